"""The local axes of a variable's anisotropy in each block of a domain, from its `orientation` key."""

import numpy as np

from hpcsim.errors import counted
from hpcsim.fitting.surroundings import spread_out
from hpcsim.geometry.ellipsoid import Ellipsoid, angles_of
from hpcsim.geometry.fields import BlockField
from hpcsim.geometry.lattices import cropped
from hpcsim.geometry.orientation import Orientation
from hpcsim.inputs.orientation import axes_of_angles, read_angles, read_guiding_surface
from hpcsim.inputs.reading import Inputs
from hpcsim.job.schema import OrientationSection
from hpcsim.kriging.search import Neighbourhood, SampleSearch

_ROUNDED, _NEAREST, _RUN = 100, 4, 2**16
_ACROSS = np.cos(np.radians(30))


def local_orientation(inputs: Inputs, section: OrientationSection, code: int, title: str) -> Orientation:
    """Return the frames that the job's surfaces or angles give a domain."""
    if section.surfaces:
        orientation = _along_surfaces(inputs, section, inputs.categories.possible(code), title)
    else:
        orientation = _from_angles(inputs, section, code)
    inputs.journal.note(
        f"{title}: the anisotropy has {counted(len(orientation.frames), 'local orientation')}"
    )
    return orientation


def _from_angles(inputs: Inputs, section: OrientationSection, code: int) -> Orientation:
    """Return the orientation that a file of angles gives, rounded so that many blocks share a frame."""
    mask, angles = read_angles(inputs, section, code)
    tenths = np.rint(10 * angles).astype(np.int64) + 3600
    _, first, codes = np.unique(tenths @ [2**26, 2**13, 1], return_index=True, return_inverse=True)
    axes = axes_of_angles((tenths[first] - 3600) / 10)
    return Orientation.of_axes(*spread_out(mask, codes.astype(np.int32)), axes)


def _along_surfaces(inputs: Inputs, section: OrientationSection, mask: BlockField, title: str) -> Orientation:
    """Return an orientation that follows the job's surfaces, in the blocks of the `mask`.

    A block's third axis is the mean of the surfaces' nearest normals, as tensors weighted by inverse
    distance. Its first axis follows the given axis, or else the fold axis.
    """
    lattice, blocks = cropped(inputs.grid, mask.box), mask.blocks()
    spread = [
        read_guiding_surface(inputs, each, lattice).even_points(sorted(lattice.spacing)[1] / 1.5)[:2]
        for each in section.surfaces
    ]
    searches = [SampleSearch(points, Neighbourhood(np.eye(3))) for points, _ in spread]
    keys = np.empty(len(blocks), np.int64)
    places, least = (2 * _ROUNDED + 1) ** np.arange(3), min(lattice.spacing) / 2
    for start in range(0, len(blocks), _RUN):
        centres = lattice.to_world(mask.grid.block_indices(blocks[start : start + _RUN]) - mask.box[0])
        tensors = np.zeros((len(centres), 3, 3))
        for search, (points, normals) in zip(searches, spread, strict=True):
            found = search.find(centres, _NEAREST)
            distances = np.linalg.norm(points[found] - centres[:, None], axis=2)
            tensors += (normals[found] / (distances + least)[..., None]).swapaxes(1, 2) @ normals[found]
        normal = np.linalg.eigh(tensors)[1][..., 2]
        keys[start : start + _RUN] = (np.rint(_ROUNDED * normal).astype(np.int64) + _ROUNDED) @ places
    keys, which, counts = np.unique(keys, return_inverse=True, return_counts=True)
    third = keys[:, None] // places % (2 * _ROUNDED + 1) - float(_ROUNDED)
    third /= np.linalg.norm(third, axis=1, keepdims=True)
    if section.axis:
        axis = Ellipsoid.of((1, 1, 1), section.axis).axes[0]
        if (share := np.average(np.abs(third @ axis) > _ACROSS, weights=counts)) > 0.5:
            inputs.journal.warn(
                f"{title}: the axis is within 30 degrees of the surfaces' normal in {share:.0%} of the "
                "blocks, so it hardly fixes a direction along them.",
                subject=title,
                affects=("range",),
                effect=share,
                remedy="Check orientation.axis. A dip is negative downwards.",
                topic="The axis of the orientation points across the surfaces",
            )
    else:  # The fold axis lies most nearly in all the planes. One plane leaves its strike.
        axis = np.linalg.eigh((third.T * counts) @ third / counts.sum() + np.diag([2e-5, 0, 1e-4]))[1][:, 0]
        azimuth, dip, _ = angles_of(np.array([axis, axis]))
        inputs.journal.note(
            f"{title}: the major axis follows the fold axis, at axis = [{azimuth:.0f}, {dip:z.0f}]"
        )
    minor = np.cross(third, axis + 1e-6 * np.array([0.3, 0.5, 0.8]))
    minor /= np.linalg.norm(minor, axis=1, keepdims=True)
    return Orientation.of_axes(
        *spread_out(mask, which.astype(np.int32)), np.stack([np.cross(minor, third), minor, third], axis=1)
    )
