"""The multigrid path: coarse levels first, a keyed random order in each, and the offsets to nearby nodes.

A node's place in the path follows from its indices alone, so ranks agree on it without a message.
"""

from typing import NamedTuple

import numpy as np

from hpcsim.compiled import inline, kernel
from hpcsim.compiled.lanes import at
from hpcsim.geometry.grid import Grid
from hpcsim.random.keys import shuffled


class Path(NamedTuple):
    key: int
    shape: np.ndarray  # [axis], in nodes
    strides: np.ndarray  # [level, axis], from the finest level
    shift: int  # Level l holds the nodes whose indices plus `shift` are multiples of its strides.
    levels: np.ndarray  # [axis, index]: the coarsest level that has this index


def lay_path(grid: Grid, nearness: np.ndarray, key: int) -> Path:
    """Each level doubles the shortest steps, so that levels are even in the variogram's terms."""
    shape = grid.node_shape
    steps = np.linalg.norm(nearness @ grid.node_steps.T, axis=0)
    strides = [np.ones(3, np.int64)]
    while (can_grow := 2 * strides[-1] < shape).any():
        lengths = steps * strides[-1]
        strides.append(strides[-1] * np.where(can_grow & (lengths <= 1.9 * lengths[can_grow].min()), 2, 1))
    shift = (key >> 20) % int(strides[-1].max())
    on_level = (np.arange(shape.max()) + shift) % np.array(strides)[1:, :, None] == 0
    return Path(key, shape, np.array(strides), shift, on_level.sum(axis=0, dtype=np.int8))


@inline
def level_at(levels: np.ndarray, x: int, y: int, z: int) -> int:
    n = levels.shape[1]
    return min(at(levels, x), at(levels, n + y), at(levels, 2 * n + z))


@inline
def turn_of(key: int, level: int, node: int) -> int:
    """Nodes are visited by increasing turn."""
    return shuffled(key, node) - (np.int64(level) << 56)


@kernel
def node_levels(path: Path, nodes: np.ndarray) -> np.ndarray:
    levels = np.empty(len(nodes), np.int8)
    for row in range(len(nodes)):
        rest, x = divmod(nodes[row], path.shape[0])
        z, y = divmod(rest, path.shape[1])
        levels[row] = level_at(path.levels, x, y, z)
    return levels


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
