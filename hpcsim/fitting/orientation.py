"""From a variable's `orientation` key to a frame for every block of a domain."""

import numpy as np

from hpcsim.errors import InputError, counted
from hpcsim.fitting.block_values import domain_values
from hpcsim.fitting.surroundings import spread_out
from hpcsim.geometry.ellipsoid import Ellipsoid, angles_of
from hpcsim.geometry.fields import BlockField
from hpcsim.geometry.grid import Grid, describe_extent
from hpcsim.geometry.lattices import cropped
from hpcsim.geometry.meshes import Mesh
from hpcsim.geometry.orientation import Orientation
from hpcsim.inputs.domains import read_surface
from hpcsim.inputs.reading import Inputs
from hpcsim.io.meshes import is_mesh, read_mesh
from hpcsim.job.schema import OrientationSection, SurfaceFile
from hpcsim.kriging.search import Neighbourhood, SampleSearch

_ROUNDED, _NEAREST, _RUN = 100, 4, 2**16
_ACROSS = np.cos(np.radians(30))


def read_orientation(inputs: Inputs, section: OrientationSection, code: int, title: str) -> Orientation:
    if section.surfaces:
        orientation = _along_surfaces(inputs, section, inputs.categories.possible(code), title)
    else:
        orientation = _from_angles(inputs, section, code)
    inputs.journal.note(
        f"{title}: the anisotropy has {counted(len(orientation.frames), 'local orientation')}"
    )
    return orientation


def _from_angles(inputs: Inputs, section: OrientationSection, code: int) -> Orientation:
    from scipy.spatial.transform import Rotation

    assert section.file is not None
    given = {n: column for n, column in enumerate((section.azimuth, section.dip, section.roll)) if column}
    mask, values = domain_values(inputs, section, [*given.values()], code, "orientation", is_angle=True)
    angles, name = np.zeros((mask.count, 3)), section.file.name
    angles[:, [*given]] = values.T
    if (np.abs(angles) > [360, 90, 360]).any():
        cause = "an azimuth or a roll is beyond 360 degrees, or a dip beyond 90"
        raise InputError(
            cause, "Check the columns, and list any mark for no value in `missing`.", section.file
        )
    if angles[:, 1].min() >= 0 and angles[:, 1].mean() > 1:
        inputs.journal.warn(
            f"{name}: no dip is negative, so all point up along their azimuths. Down is negative."
        )
    if np.ptp(angles[:, 0]) > 1 and np.abs(angles).max() < 2 * np.pi + 0.01:
        inputs.journal.warn(f"{name}: no angle is above 6.3. They are read as degrees, not as radians.")
    tenths = np.rint(10 * angles).astype(np.int64) + 3600
    _, first, codes = np.unique(tenths @ [2**26, 2**13, 1], return_index=True, return_inverse=True)
    turns = Rotation.from_euler("ZYX", (tenths[first] - 3600) / [-10, -10, 10] + [90, 0, 0], degrees=True)
    return Orientation.of_axes(*spread_out(mask, codes.astype(np.int32)), turns.as_matrix().swapaxes(1, 2))


def _along_surfaces(inputs: Inputs, section: OrientationSection, mask: BlockField, title: str) -> Orientation:
    """The third axis is the mean of the surfaces' normals, as tensors, by inverse distance."""
    lattice, blocks = cropped(inputs.grid, mask.box), mask.blocks()
    spread = [
        _mesh(inputs, each, lattice).even_points(sorted(lattice.spacing)[1] / 1.5)[:2]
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
                "blocks, so it hardly fixes a direction along them. Check it: a dip is negative down."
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


def _mesh(inputs: Inputs, section: SurfaceFile, lattice: Grid) -> Mesh:
    """Unlike a topography it may overhang, or be closed."""
    from scipy.spatial import Delaunay, QhullError

    if is_mesh(section.file):
        mesh = read_mesh(section.file, section.element).mesh
    else:
        points = read_surface(section, inputs.journal).points
        try:
            mesh = Mesh(points, Delaunay(points[:, :2] - points[0, :2]).simplices)
        except QhullError:
            raise InputError(
                "the points make no surface in plan", "Give more, or a mesh.", section.file
            ) from None
    if not mesh.areas.any():
        raise InputError("the surface has no area", "Export the mesh again.", section.file)
    (low, high), (first, last) = lattice.extent(), mesh.extent
    if (np.maximum(first - high, low - last) > (high - low).max()).any():
        spans = (describe_extent(each, 3) for each in (mesh.extent, lattice.extent()))
        extents = "it spans {}, and the blocks {}".format(*spans)
        raise InputError(
            f"the surface is far from the blocks: {extents}", "Check its coordinates.", section.file
        )
    return mesh
