"""The mask of the ground between samples, at whatever angle their holes lie."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from hpcsim.compiled import kernel
from hpcsim.geometry.bins import Bins
from hpcsim.geometry.fields import BlockField
from hpcsim.geometry.masks import near_points
from hpcsim.geometry.windows import tiling

_CELLS_IN_GAP = 12  # One sample stands for all in a cell, since those down a hole add little to the shape.
# Samples are moved at random by this share of the gap, since regular patterns have no single triangulation.
_JOGGLE = 1e-5
_SLACK = 1e-3  # In blocks: a centre on a face is inside, wherever the joggle has moved that.


def near_or_between(mask: BlockField, points: np.ndarray, distance: float, gap: float | None) -> BlockField:
    """Return the blocks within `distance` of any of the `points`, or between points at most `gap` apart.

    The result is a mask. Only the tiles in which `mask` has some block are looked at.
    """
    near = near_points(mask, points, distance)
    if not gap:
        return near
    return near.map(np.logical_or, _within(mask, _simplices(points[:, : mask.grid.dimension], gap)))


def _simplices(points: np.ndarray, gap: float) -> np.ndarray:
    """Return the corners [simplex, corner, axis] of the Delaunay simplices that have no edge over `gap`.

    They are triangles for points [n, 2], and tetrahedra for points [n, 3].
    """
    from scipy.spatial import Delaunay

    dimension, points = points.shape[1], np.unique(points, axis=0)
    low = points.min(axis=0)
    cells = np.floor((points - low) * _CELLS_IN_GAP / gap)
    points = points[np.unique(cells, axis=0, return_index=True)[1]]
    if len(points) <= dimension:
        return np.zeros((0, dimension + 1, dimension))
    joggled = points - low + _JOGGLE * gap * np.random.default_rng(0).uniform(-1, 1, points.shape)
    corners = Delaunay(joggled, qhull_options="QJ" if len(points) > dimension + 1 else None).simplices
    for first, second in combinations(range(dimension + 1), 2):
        lengths = np.linalg.norm(points[corners[:, first]] - points[corners[:, second]], axis=1)
        corners = corners[lengths <= gap * (1 + 1e-9)]
    return points[corners]


def _within(mask: BlockField, simplices: np.ndarray) -> BlockField:
    """Return the mask of the blocks whose centres lie in any of the `simplices`.

    Only the tiles in which `mask` has some block are looked at.
    """
    grid, layout, (count, sides, dimension) = mask.grid, tiling(mask.grid), simplices.shape
    points = np.pad(simplices.reshape(-1, dimension), ((0, 0), (0, 3 - dimension)))
    corners = grid.to_indices(points).reshape(count, sides, 3)
    corners = corners[np.abs(np.linalg.det((corners[:, 1:] - corners[:, :1])[..., :dimension])) > 1e-9]
    # A point's barycentric coordinates are linear in it, and none is negative inside.
    inverses = np.linalg.inv(np.insert((corners - corners[:, :1])[..., :dimension], 0, 1.0, axis=2))
    faces = np.pad(inverses.transpose(0, 2, 1), ((0, 0), (0, 0), (0, 3 - dimension)))
    faces /= np.linalg.norm(faces[..., 1:], axis=2, keepdims=True)
    faces[..., 0] += _SLACK - (faces[..., 1:] * corners[:, :1]).sum(axis=2)
    lows, highs = np.ceil(corners.min(axis=1) - _SLACK), np.floor(corners.max(axis=1) + _SLACK) + 1
    bins = Bins.of(lows // layout.sides, (highs - 1) // layout.sides + 1, layout.counts)
    boxes = np.stack([lows, highs], axis=1).clip(0, grid.shape).astype(np.int64)

    def tiles() -> Iterator[tuple[int, np.ndarray]]:
        for tile in np.flatnonzero((np.diff(bins.starts) > 0) & (mask.tile_counts > 0)).tolist():
            inside, own = np.zeros(layout.shapes[tile, ::-1], bool), bins.of_cell(tile)
            _paint(faces[own], boxes[own], layout.corners[tile].astype(np.int64), inside)
            yield tile, inside

    return BlockField.of_tiles(grid, tiles(), np.False_)


@kernel
def _paint(faces: np.ndarray, boxes: np.ndarray, corner: np.ndarray, inside: np.ndarray) -> None:
    """Set `inside` (z, y, x) for the blocks of one tile whose centres lie in any simplex.

    `faces` [simplex, face, 4] holds a, b, c and d such that a + b x + c y + d z >= 0 on a face's inner side.
    `boxes` are the simplices' bounding boxes, and `corner` is the tile's first block, both in block indices.
    """
    nz, ny, nx = inside.shape
    for simplex in range(len(faces)):
        low, high = boxes[simplex, 0], boxes[simplex, 1]
        for k in range(max(low[2], corner[2]), min(high[2], corner[2] + nz)):
            for j in range(max(low[1], corner[1]), min(high[1], corner[1] + ny)):
                first, last = float(max(low[0], corner[0])), float(min(high[0], corner[0] + nx) - 1)
                for face in faces[simplex]:
                    rest = face[0] + face[2] * j + face[3] * k
                    if face[1] > 1e-12:
                        first = max(first, -rest / face[1])
                    elif face[1] < -1e-12:
                        last = min(last, -rest / face[1])
                    elif rest < 0:
                        last = -1.0
                if first <= last:
                    for i in range(int(np.ceil(first)), int(np.floor(last)) + 1):
                        inside[k - corner[2], j - corner[1], i - corner[0]] = True
