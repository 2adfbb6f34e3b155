"""The rows of a mine's block model, as boxes of any size along the axes of the job's grid."""

from collections.abc import Callable
from dataclasses import dataclass
from math import prod
from typing import NamedTuple

import numpy as np

from hpcsim.compiled import kernel
from hpcsim.geometry.bins import Bins
from hpcsim.geometry.grid import Grid
from hpcsim.geometry.node_codes import NodeCodes, Shapes, node_window
from hpcsim.geometry.windows import shape_of, tile_window

_ROUNDING = 2e-3  # How far rounded coordinates may move a face, as a share of a block.
_MOST_SPLITS, _RUN = 64, 2**16


class Overlaps(NamedTuple):
    """The pairs of a sub-block and a block of the grid that overlap, sorted by block."""

    boxes: np.ndarray
    blocks: np.ndarray
    shares: np.ndarray  # The fraction of the block's volume that the box fills.


@dataclass(frozen=True, eq=False)
class SubBlocks(Shapes):
    """The rows of a sub-blocked model, as boxes along the grid's axes, each with a code.

    `lows` and `highs` [box, 3] are their corners, in blocks from the grid's lowest corner.
    """

    lows: np.ndarray
    highs: np.ndarray
    codes: np.ndarray  # [box], -1 for none

    @classmethod
    def of(cls, grid: Grid, centres: np.ndarray, sizes: np.ndarray, codes: np.ndarray) -> "SubBlocks":
        """Return the boxes with these `centres` and `sizes` [box, 3], which are in map units."""
        middles, halves = (grid.to_indices(centres) + 0.5).clip(-1e9, 1e9), sizes / grid.spacing / 2
        return cls(middles - halves, middles + halves, codes)

    def flagger(self, grid: Grid) -> Callable[[int], np.ndarray]:
        """Return a function from a tile's number to the code (z, y, x) of the box that holds each node.

        Where boxes overlap the later counts, and a node in no box has -1.
        """
        lows, highs = (np.ceil(each - 0.5).clip(0, grid.node_shape) for each in self._in_nodes(grid))
        sides = np.multiply(grid.tile_shape, grid.discretization)
        bins = Bins.of(lows // sides, np.ceil(highs / sides), -(-grid.node_shape // sides))
        corners, codes = np.array([lows, highs], np.int64), self.codes.astype(np.int16)

        def nodes(tile: int) -> np.ndarray:
            window, own = node_window(grid, tile_window(grid, tile)), bins.of_cell(tile)
            found = np.full(shape_of(window), -1, np.int16)
            _paint((corners[:, own] - [each.start for each in window[::-1]]).clip(0), codes[own], found)
            return found

        return nodes

    def volumes(self, grid: Grid, count: int) -> np.ndarray:
        """Return the volume within the grid of the boxes that have each of `count` codes."""
        beyond = np.array([-self.lows, self.highs - grid.shape])
        sizes = (
            (self.highs - self.lows - np.sum(beyond * (beyond > self._slack), axis=0)).clip(0).prod(axis=1)
        )
        return np.bincount(self.codes + 1, sizes, count + 1)[1:] * prod(grid.spacing)

    def exact_discretization(self, grid: Grid) -> tuple[int, ...] | None:
        """Return the fewest nodes along a block's sides whose cells fit the boxes' faces, or None."""
        own, counts = self.codes >= 0, []
        for axis, (length, slack) in enumerate(zip(grid.shape, self._slack, strict=True)):
            faces = np.append(self.lows[own, axis], self.highs[own, axis]).clip(0, length) % 1
            faces = np.unique(faces.round(4))
            splits = range(1, min(_MOST_SPLITS, int(0.25 / slack)) + 1)
            counts.append(
                next((n for n in splits if (abs(faces * n - np.rint(faces * n)) <= slack * n).all()), 0)
            )
        return tuple(counts) if all(counts) else None

    def overlaps(self, grid: Grid, nodes: NodeCodes | None = None) -> Overlaps:
        """Return each overlap of a box with a block of the grid, and the share of the block that it fills.

        If `nodes` are given, only the cells of the nodes that have a domain count.
        """
        lows, highs = (each / grid.discretization for each in self._in_nodes(grid))
        first, last = (each.clip(0, grid.shape).astype(np.int64) for each in (np.floor(lows), np.ceil(highs)))
        counts = (sides := (last - first).clip(0)).prod(axis=1)
        boxes = np.arange(len(counts)).repeat(counts)
        rest, x = np.divmod(np.arange(len(boxes)) - (counts.cumsum() - counts)[boxes], sides[boxes, 0])
        z, y = np.divmod(rest, sides[boxes, 1])
        blocks = np.ravel_multi_index(
            (z + first[boxes, 2], y + first[boxes, 1], x + first[boxes, 0]), grid.shape[::-1]
        )
        order = np.argsort(blocks, kind="stable")
        boxes, blocks = boxes[order], blocks[order]
        corners = grid.block_indices(blocks)
        lows, highs = (lows[boxes] - corners).clip(0, 1), (highs[boxes] - corners).clip(0, 1)
        shares = (highs - lows).prod(axis=1)
        if nodes:
            patterns, is_active = nodes.patterns.at(corners), nodes.table >= 0
            shares[patterns == 0], mixed = 0, np.flatnonzero(patterns > nodes.count)
            for rows in np.array_split(mixed, len(mixed) * grid.nodes_per_block // (64 * _RUN) + 1):
                lengths = (
                    np.diff(np.linspace(0, 1, n + 1).clip(lows[rows, axis, None], highs[rows, axis, None]))
                    for axis, n in enumerate(grid.discretization)
                )
                cells = is_active[patterns[rows]].reshape(-1, *grid.discretization[::-1])
                shares[rows] = np.einsum("nx,ny,nz,nzyx->n", *lengths, cells)
        return Overlaps(*(each[shares > 1e-9] for each in (boxes, blocks, shares)))

    @property
    def _slack(self) -> np.ndarray:
        """The distance along each axis, in blocks, by which rounding may have moved a face."""
        return np.clip(0.01 * (self.highs - self.lows).min(axis=0), _ROUNDING, 0.05)

    def _in_nodes(self, grid: Grid) -> list[np.ndarray]:
        """Return the boxes' low and high corners, in node spacings from the grid's lowest corner.

        A face that misses a node or its cell's face by rounding is put on it.
        """
        slack = np.minimum(self._slack * grid.discretization, 0.1)
        faces = (each * grid.discretization for each in (self.lows, self.highs))
        return [np.where(abs(each - (near := np.rint(2 * each) / 2)) <= slack, near, each) for each in faces]


@kernel
def _paint(corners: np.ndarray, codes: np.ndarray, nodes: np.ndarray) -> None:
    """Write each box's code, unless it is -1, into `nodes` (z, y, x) between its `corners` [2, box, 3]."""
    for box in range(len(codes)):
        low, high = corners[0, box], corners[1, box]
        if codes[box] >= 0:
            nodes[low[2] : high[2], low[1] : high[1], low[0] : high[0]] = codes[box]


def azimuth_of(centres: np.ndarray, sizes: np.ndarray | None) -> float | None:
    """Return the azimuth to which a block model is rotated, in degrees, or None if it cannot be told.

    It is found from the steps between blocks of one size on one level. It is within 45 degrees of 0, unless
    blocks are longer one way than the other.
    """
    if sizes is None:
        return _azimuth_of_like(centres, None)
    sides, found = sizes[:, 0] + 1j * sizes[:, 1], []
    for own in (sides, sides[sides.real != sides.imag]):  # Only oblong blocks tell x from y.
        if len(own):
            keys, counts = np.unique(own, return_counts=True)
            found.append(_azimuth_of_like(centres[sides == keys[counts.argmax()]], keys[counts.argmax()]))
    if found[0] is None or found[-1] is None:
        return found[0] if found[-1] is None else found[-1]
    return round(found[0] + 90 * round((found[-1] - found[0]) / 90), 4)


def _azimuth_of_like(centres: np.ndarray, side: complex | None) -> float | None:
    """Return the azimuth of the rows in which blocks of one size lie, or None if they form none.

    `side` is the blocks' size as dx + i dy, if it is known.
    """
    from scipy.spatial import KDTree

    points = centres[np.argsort(centres[:, 2], kind="stable")[:100_000]] - centres[0]
    points = np.unique(points * [1, 1, 1e6], axis=0)
    if len(points) < 4:
        return None
    gaps, others = (each[:, 1:] for each in KDTree(points).query(points, min(5, len(points))))
    step = np.quantile(gaps[:, 0], 0.1) if side is None else min(side.real, side.imag)
    rows, slots = np.nonzero(abs(gaps - step) < 0.01 * step)
    steps = (points[others[rows, slots], :2] - points[rows, :2]) @ [1, 1j]
    if len(steps) < 4 or abs(rough := np.mean((steps / abs(steps)) ** 4)) < 0.9:
        return None
    # Turned to one direction, the steps along a row add up to its length, which rounding hardly changes.
    quarters = np.rint((np.angle(steps) - np.angle(rough) / 4) / (np.pi / 2))
    azimuth = -np.degrees(np.angle(np.sum(steps / 1j**quarters)))
    if (
        side is not None
        and side.real != side.imag
        and (np.mean(quarters % 2) > 0.5) == (side.real < side.imag)
    ):
        azimuth += 90 if azimuth <= 0 else -90
    return round(float(azimuth), 4) + 0.0
