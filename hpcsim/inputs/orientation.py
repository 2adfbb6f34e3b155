"""The files of a local orientation: angles for every block, or surfaces that the grades follow."""

from functools import partial

import numpy as np

from hpcsim.errors import InputError
from hpcsim.geometry.fields import BlockField
from hpcsim.geometry.grid import Grid, describe_extent
from hpcsim.geometry.meshes import Mesh
from hpcsim.inputs.block_values import domain_values
from hpcsim.inputs.domains import read_surface
from hpcsim.inputs.reading import Inputs
from hpcsim.io.meshes import is_mesh, read_mesh
from hpcsim.job.schema import OrientationSection, SurfaceFile

_LARGEST = np.array([360, 90, 360])  # The largest azimuth, dip and roll that are accepted, either way.
_WRONG_ANGLES = 0.1  # On the folded truths of the benchmarks, the right angles improve totals by this much.


def read_angles(inputs: Inputs, section: OrientationSection, code: int) -> tuple[BlockField, np.ndarray]:
    """Return the mask of a domain's blocks that have angles, and their azimuth, dip and roll [block, 3]."""
    assert section.file is not None
    given = {n: column for n, column in enumerate((section.azimuth, section.dip, section.roll)) if column}
    average = partial(_mean_angles, given=[*given])
    mask, values = domain_values(inputs, section, [*given.values()], code, "orientation", average)
    angles, name = np.zeros((mask.count, 3)), section.file.name
    # The means of sub-blocks have all three angles, whichever columns are given.
    angles[:, [*given] if len(values) < 3 else slice(None)] = values.T
    if (np.abs(angles) > _LARGEST).any():
        cause = "an azimuth or a roll is beyond 360 degrees, or a dip beyond 90"
        raise InputError(
            cause, "Check the columns, and list any mark for no value in `missing`.", section.file
        )
    if angles[:, 1].min() >= 0 and angles[:, 1].mean() > 1:
        inputs.journal.warn(
            f"{name}: no dip is negative, so all point up along their azimuths.",
            subject=name,
            affects=("range",),
            effect=_WRONG_ANGLES,
            remedy="Down is negative, so change their sign if they point down.",
            topic="All dips of an orientation point up",
        )
    if np.ptp(angles[:, 0]) > 1 and np.abs(angles).max() < 2 * np.pi + 0.01:
        inputs.journal.warn(
            f"{name}: no angle is above 6.3. They are read as degrees, not as radians.",
            subject=name,
            affects=("range",),
            effect=_WRONG_ANGLES,
            remedy="If they are radians, convert them to degrees.",
            topic="The angles of an orientation look like radians",
        )
    return mask, angles


def axes_of_angles(angles: np.ndarray) -> np.ndarray:
    """Return the major, minor and third axis [n, axis, 3] of each azimuth, dip and roll [n, 3]."""
    from scipy.spatial.transform import Rotation

    return (
        Rotation.from_euler("ZYX", angles * [-1, -1, 1] + [90, 0, 0], degrees=True).as_matrix().swapaxes(1, 2)
    )


def _mean_angles(values: np.ndarray, volumes: np.ndarray, starts: np.ndarray, given: list[int]) -> np.ndarray:
    """Average the sub-blocks of each block as directions, so that azimuths of 350 and 10 give 0.

    The plane is averaged first, and then the major axis within it. `given` says which of the azimuth, dip
    and roll the columns are. The result has all three, since planes with no roll may have a mean with one.
    """
    angles = np.zeros((len(values), 3))
    angles[:, given] = values
    owners = np.arange(len(starts)).repeat(np.diff(starts, append=len(values)))
    is_absurd = (np.abs(angles) > _LARGEST).any(axis=1)
    # A block starts with its largest part's angles, or with any that are out of range and will be refused.
    means = angles[np.lexsort((-volumes, ~is_absurd, owners))[starts]]
    is_mixed = np.logical_or.reduceat((angles != means[owners]).any(axis=1), starts)
    is_mixed &= ~np.logical_or.reduceat(is_absurd, starts)
    if not is_mixed.any():
        return means
    parts = np.flatnonzero(is_mixed[owners])
    axes, firsts = axes_of_angles(angles[parts]), np.flatnonzero(np.diff(owners[parts], prepend=-1))
    largest = axes_of_angles(means[is_mixed])
    third = _mean_axis(axes[:, 2], volumes[parts], firsts, largest[:, 2])
    normals = third.repeat(np.diff(firsts, append=len(parts)), axis=0)
    in_plane = axes[:, 0] - normals * np.sum(axes[:, 0] * normals, axis=1, keepdims=True)
    major = _mean_axis(in_plane, volumes[parts], firsts, largest[:, 0])
    means[is_mixed] = _angles_of_axes(major, np.cross(third, major))
    return means


def _mean_axis(axes: np.ndarray, volumes: np.ndarray, starts: np.ndarray, ways: np.ndarray) -> np.ndarray:
    """Return each block's mean axis [block, 3], pointing along its one of `ways`.

    An axis is the same as its opposite, so the axes [part, 3] are averaged as tensors.
    """
    tensors = np.add.reduceat(np.einsum("n,ni,nj->nij", volumes, axes, axes), starts)
    found = np.linalg.eigh(tensors)[1][..., 2]
    return np.where(np.sum(found * ways, axis=1, keepdims=True) < 0, -found, found)


def _angles_of_axes(major: np.ndarray, minor: np.ndarray) -> np.ndarray:
    """Return the azimuth, dip and roll [n, 3] of unit axes [n, 3]."""
    azimuth, dip = np.arctan2(major[:, 0], major[:, 1]), np.arcsin(major[:, 2].clip(-1, 1))
    angles = np.degrees(np.column_stack([azimuth, dip, np.zeros(len(major))]))
    along = np.einsum("nai,ni->na", axes_of_angles(angles), minor)
    angles[:, 2] = np.degrees(np.arctan2(along[:, 2], along[:, 1]))
    return angles


def read_guiding_surface(inputs: Inputs, section: SurfaceFile, lattice: Grid) -> Mesh:
    """Read a surface that the grades follow, and refuse it if it is far from the `lattice` of blocks.

    Unlike a topography it may overhang, or be closed.
    """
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
