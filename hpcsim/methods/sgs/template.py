"""Per level of the path, the offsets to nearby nodes, nearest first."""

from typing import NamedTuple

import numpy as np

from hpcsim.compiled import inline, kernel
from hpcsim.geometry.grid import Grid
from hpcsim.methods.sgs.path import Path

_LARGEST_BOX = 1_000_000


class Ruler(NamedTuple):
    """Distances between nodes, from the differences of their indices."""

    nearness: np.ndarray  # [3, 3]: ranks offsets
    ellipsoid: np.ndarray  # [3, 3]: an offset counts if its image is no longer than 1
    widths: np.ndarray  # [axis]: half the box around the offsets at distance 1
    limits: np.ndarray  # [axis]: no offset that counts is longer
    farthest: float  # Nor more distant.


class Templates(NamedTuple):
    offsets: np.ndarray  # [entry, axis]
    starts: np.ndarray  # [level + 1]
    radii: np.ndarray  # [level]: every offset up to this distance is listed


@inline
def squared_length(matrix: np.ndarray, x: int, y: int, z: int) -> float:
    total = 0.0
    for axis in range(3):
        total += (matrix[axis, 0] * x + matrix[axis, 1] * y + matrix[axis, 2] * z) ** 2
    return total


@inline
def in_ellipsoid(ellipsoid: np.ndarray, x: int, y: int, z: int) -> bool:
    return squared_length(ellipsoid, x, y, z) <= 1 + 1e-9


def make_ruler(grid: Grid, nearness: np.ndarray, ellipsoid: np.ndarray) -> Ruler:
    nearness, ellipsoid = nearness @ grid.node_steps.T, ellipsoid @ grid.node_steps.T
    widths, spans = (
        np.linalg.norm(np.linalg.inv(matrix), axis=1) * (1 + 1e-6) for matrix in (nearness, ellipsoid)
    )
    limits = np.minimum(spans, grid.node_shape - 1).astype(np.int64)
    return Ruler(nearness, ellipsoid, widths, limits, float(np.linalg.norm(nearness, axis=0) @ limits) * 1.01)


def make_templates(path: Path, ruler: Ruler, length: int) -> Templates:
    """Templates of `length` offsets or somewhat more, or of all there are."""
    lists, radii = [], []
    for strides in path.strides:
        steps = np.linalg.norm(ruler.nearness, axis=0) * strides
        radius, trial = 0.0, max(float(steps.min()), ruler.farthest * 1e-12)
        offsets, distances = np.zeros((0, 3), np.int64), np.zeros(0)
        while len(offsets) < length and radius < ruler.farthest:
            half = np.minimum(ruler.widths * trial, ruler.limits).astype(np.int64) // strides
            if (2.0 * half + 1).prod() > _LARGEST_BOX:
                break
            offsets, distances = _within(ruler, strides, half, trial)
            radius, trial = trial, trial * (2.0 if 8 * len(offsets) < length else 1.3)
        lists.append(offsets[np.argsort(distances, kind="stable")])
        radii.append(radius)
    return Templates(np.concatenate(lists), np.cumsum([0, *map(len, lists)]), np.array(radii))


@kernel
def _within(
    ruler: Ruler, strides: np.ndarray, half: np.ndarray, radius: float
) -> tuple[np.ndarray, np.ndarray]:
    """The offsets that count within `radius`, in the order of node numbers, and their squared distances."""
    size = (2 * half[0] + 1) * (2 * half[1] + 1) * (2 * half[2] + 1)
    offsets, distances, count = np.empty((size, 3), np.int64), np.empty(size), 0
    for z in range(-half[2] * strides[2], half[2] * strides[2] + 1, strides[2]):
        for y in range(-half[1] * strides[1], half[1] * strides[1] + 1, strides[1]):
            for x in range(-half[0] * strides[0], half[0] * strides[0] + 1, strides[0]):
                d2 = squared_length(ruler.nearness, x, y, z)
                if d2 <= radius * radius and (x | y | z) != 0 and in_ellipsoid(ruler.ellipsoid, x, y, z):
                    offsets[count, 0], offsets[count, 1], offsets[count, 2], distances[count] = x, y, z, d2
                    count += 1
    return offsets[:count], distances[:count]
