"""The multigrid path: coarse levels first, a keyed random order in each, and the offsets to nearby nodes.

A node's place in the path follows from its indices alone, so ranks agree on it without a message.
A level's nodes within one box form a *group*, and have one turn. Usually a box holds one node.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hpcsim.compiled import inline, kernel
from hpcsim.compiled.lanes import WIDE, Vector, at, maximum
from hpcsim.geometry.grid import Grid
from hpcsim.random.keys import shuffled

Index = Vector  # A node's index along one axis, or those of several nodes in lanes.


class MultigridPath(NamedTuple):
    """The random multigrid order in which sequential simulation visits the nodes of a grid."""

    key: int
    shape: np.ndarray  # [axis], in nodes
    strides: np.ndarray  # [level, axis], from the finest level
    shift: int  # Level l holds the nodes whose indices plus `shift` are multiples of its strides.
    levels: np.ndarray  # [axis, index]: the coarsest level that has this index
    sides: np.ndarray  # [level, axis]: the sides of the box that holds one group, in nodes


def lay_path(
    grid: Grid, nearness: np.ndarray, key: int, most: Callable[[int], int] = lambda _: 1
) -> MultigridPath:
    """Return the multigrid path over a grid, whose random order follows from `key`.

    Each coarser level doubles the strides that are shortest in the variogram's metric `nearness`, so that
    levels are about isotropic in it. `most(n)` gives the most nodes in a group, for a level that has one in n
    of the grid's nodes.
    """
    shape = grid.node_shape
    steps = np.linalg.norm(nearness @ grid.node_steps.T, axis=0)
    strides = [np.ones(3, np.int64)]
    while (can_grow := 2 * strides[-1] < shape).any():
        lengths = steps * strides[-1]
        strides.append(strides[-1] * np.where(can_grow & (lengths <= 1.9 * lengths[can_grow].min()), 2, 1))
    shift = (key >> 20) % int(strides[-1].max())
    on_level = (np.arange(shape.max()) + shift) % np.array(strides)[1:, :, None] == 0
    sides = [
        _box_sides(own, coarser, steps, shape, most(int(own.prod())))
        for own, coarser in zip(strides, [*strides[1:], None], strict=True)
    ]
    return MultigridPath(
        key, shape, np.array(strides), shift, on_level.sum(axis=0, dtype=np.int8), np.array(sides)
    )


def _box_sides(
    strides: np.ndarray, coarser: np.ndarray | None, steps: np.ndarray, shape: np.ndarray, most: int
) -> np.ndarray:
    """Return the sides, in nodes, of the box that holds one group on the level with these `strides`.

    The shortest side is doubled for as long as the box has no more than `most` nodes that the `coarser` level
    lacks.
    """
    sides = strides
    while most > 1 and (sides < shape).any():
        trial = sides.copy()
        trial[np.where(sides < shape, steps * sides, np.inf).argmin()] *= 2
        if (trial // strides).prod() - (0 if coarser is None else (trial // coarser).prod()) > most:
            break
        sides = trial
    return sides


@inline
def level_at(levels: np.ndarray, x: int, y: int, z: int) -> int:
    """Return the level of the node with indices (x, y, z), which is the coarsest one that contains it."""
    n = levels.shape[1]
    return min(at(levels, x), at(levels, n + y), at(levels, 2 * n + z))


@inline
def corner_of(path: MultigridPath, level: int, x: Index, y: Index, z: Index) -> tuple[Index, Index, Index]:
    """Return the lowest corner of the box of a node's group on this `level`. It may lie outside the grid."""
    sides, shift = path.sides, path.shift
    return (
        ((x + shift) & -at(sides, 3 * level)) - shift,
        ((y + shift) & -at(sides, 3 * level + 1)) - shift,
        ((z + shift) & -at(sides, 3 * level + 2)) - shift,
    )


@inline
def turn_of(path: MultigridPath, level: int, x: Index, y: Index, z: Index) -> Index:
    """Return a node's turn: the random number in whose increasing order its `level` is visited.

    All the nodes of one group have the same turn.
    """
    a, b, c = corner_of(path, level, x, y, z)
    number = maximum(a, 0) + at(path.shape, 0) * (maximum(b, 0) + at(path.shape, 1) * maximum(c, 0))
    return shuffled(path.key, number)


@inline
def is_earlier(path: MultigridPath, level: int, turn: int, x: Index, y: Index, z: Index) -> Index:
    """Say whether the path visits the node (x, y, z) before the group that has this `level` and `turn`.

    The node must be of that level or a coarser one.
    """
    strides, shift, coarser = path.strides, path.shift, min(level + 1, len(path.strides) - 1)
    off_coarser = (
        ((x + shift) & (at(strides, 3 * coarser) - 1))
        | ((y + shift) & (at(strides, 3 * coarser + 1) - 1))
        | ((z + shift) & (at(strides, 3 * coarser + 2) - 1))
        | np.int64(coarser == level)
    )
    return (off_coarser == 0) | (turn_of(path, level, x, y, z) < turn)


@kernel
def node_levels(path: MultigridPath, nodes: np.ndarray) -> np.ndarray:
    """Return the multigrid level of each of the nodes with these numbers. The finest level is 0."""
    levels = np.empty(len(nodes), np.int8)
    for row in range(len(nodes)):
        rest, x = divmod(nodes[row], path.shape[0])
        z, y = divmod(rest, path.shape[1])
        levels[row] = level_at(path.levels, x, y, z)
    return levels


_LARGEST_BOX = 1_000_000


class Ruler(NamedTuple):
    """The metric and search ellipsoid by which nodes are ranked, for offsets given in node indices."""

    nearness: np.ndarray  # [3, 3]: ranks offsets
    ellipsoid: np.ndarray  # [3, 3]: an offset counts if its image is no longer than 1
    widths: np.ndarray  # [axis]: half the box around the offsets at distance 1
    limits: np.ndarray  # [axis]: no offset that counts is longer
    farthest: float  # No offset that counts is more distant than this, by `nearness`.


class Templates(NamedTuple):
    """The search template of each level of the path: the offsets to nearby nodes, nearest first."""

    # [axis, entry], from the corner of a group's box. Each level is padded to a multiple of WIDE entries.
    offsets: np.ndarray
    starts: np.ndarray  # [level + 1]: where each level's entries begin
    radii: np.ndarray  # [level]: every offset up to this distance is listed


@inline
def _squared_length(matrix: np.ndarray, x: int, y: int, z: int) -> float:
    total = 0.0
    for axis in range(3):
        total += (matrix[axis, 0] * x + matrix[axis, 1] * y + matrix[axis, 2] * z) ** 2
    return total


@inline
def squared_distance(path: MultigridPath, ruler: Ruler, level: int, x: int, y: int, z: int) -> float:
    """Return the squared distance from a group to the node at the offset (x, y, z) from its box's corner.

    It is measured from the box's nearest node, and is infinite beyond the search ellipsoid.
    """
    strides, sides, least, lag = path.strides, path.sides, np.inf, (x, y, z)
    for c in range(0, sides[level, 2], strides[level, 2]):
        for b in range(0, sides[level, 1], strides[level, 1]):
            for a in range(0, sides[level, 0], strides[level, 0]):
                d2 = _squared_length(ruler.nearness, x - a, y - b, z - c)
                if d2 < least:
                    least, lag = d2, (x - a, y - b, z - c)
    return least if _squared_length(ruler.ellipsoid, lag[0], lag[1], lag[2]) <= 1 + 1e-9 else np.inf


def make_ruler(grid: Grid, nearness: np.ndarray, ellipsoid: np.ndarray) -> Ruler:
    """Return a grid's `Ruler`, from the matrices of the metric and the search ellipsoid in world units."""
    nearness, ellipsoid = nearness @ grid.node_steps.T, ellipsoid @ grid.node_steps.T
    widths, spans = (
        np.linalg.norm(np.linalg.inv(matrix), axis=1) * (1 + 1e-6) for matrix in (nearness, ellipsoid)
    )
    limits = np.minimum(spans, grid.node_shape - 1).astype(np.int64)
    return Ruler(nearness, ellipsoid, widths, limits, float(np.linalg.norm(nearness, axis=0) @ limits) * 1.01)


def make_templates(path: MultigridPath, ruler: Ruler, length: int) -> Templates:
    """Return each level's search template, with at least `length` offsets if that many are in reach."""
    lists, radii = [], []
    for level, strides in enumerate(path.strides):
        steps = np.linalg.norm(ruler.nearness, axis=0) * strides
        radius, trial = 0.0, max(float(steps.min()), ruler.farthest * 1e-12)
        offsets, distances = np.zeros((0, 3), np.int64), np.zeros(0)
        while len(offsets) < length and radius < ruler.farthest:
            half = np.minimum(ruler.widths * trial, ruler.limits).astype(np.int64) // strides
            if (2.0 * half + 1).prod() > _LARGEST_BOX:
                break
            offsets, distances = _within(path, ruler, level, half, trial)
            radius, trial = trial, trial * (2.0 if 8 * len(offsets) < length else 1.3)
        outside = np.tile(2 * path.shape + path.sides[level], (-len(offsets) % WIDE, 1))
        lists.append(np.concatenate([offsets[np.argsort(distances, kind="stable")], outside]))
        radii.append(radius)
    return Templates(np.concatenate(lists).T.copy(), np.cumsum([0, *map(len, lists)]), np.array(radii))


@kernel
def _within(
    path: MultigridPath, ruler: Ruler, level: int, half: np.ndarray, radius: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return a level's offsets within `radius` and the search ellipsoid, and their squared distances.

    They come in the order of node numbers. `half` [axis] bounds the search, in the level's strides.
    """
    strides, sides, size = path.strides[level], path.sides[level], 1
    for axis in range(3):
        size *= 2 * half[axis] + sides[axis] // strides[axis]
    offsets, distances, count = np.empty((size, 3), np.int64), np.empty(size), 0
    for z in range(-half[2] * strides[2], half[2] * strides[2] + sides[2], strides[2]):
        for y in range(-half[1] * strides[1], half[1] * strides[1] + sides[1], strides[1]):
            for x in range(-half[0] * strides[0], half[0] * strides[0] + sides[0], strides[0]):
                d2 = squared_distance(path, ruler, level, x, y, z)
                if d2 <= radius * radius:
                    offsets[count, 0], offsets[count, 1], offsets[count, 2], distances[count] = x, y, z, d2
                    count += 1
    return offsets[:count], distances[:count]
