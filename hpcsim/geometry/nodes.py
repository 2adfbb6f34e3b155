"""The part of a domain that one rank owns, its nodes, and its values in pieces of one tile each."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import NamedTuple

import numpy as np

from hpcsim.compiled import kernel
from hpcsim.geometry.fields import BlockField
from hpcsim.geometry.grid import Grid, turn
from hpcsim.geometry.windows import shape_of, tile_spans, tile_window, tiling


@dataclass(frozen=True, eq=False)
class Part:
    """The blocks of `mask` within `box`, such as one rank's share of a domain.

    `box` [2, 3] has the lowest and past-the-end block indices. A *row* is a node's index in the part's
    arrays. Blocks come tile by tile, and a block's nodes are in consecutive rows, so that rows that are close
    in memory are close in space.
    """

    mask: BlockField
    box: np.ndarray

    @property
    def grid(self) -> Grid:
        return self.mask.grid

    @cached_property
    def tiles(self) -> list[tuple[int, np.ndarray]]:
        """The number of each tile that has any of the part's blocks, with their flat indices within it."""
        return [(tile, np.flatnonzero(own).astype(np.uint16)) for tile, _, own in self.mask.tiles(self.box)]

    @cached_property
    def blocks(self) -> np.ndarray:
        """The numbers of the part's blocks."""
        (nx, ny, _), blocks = self.grid.shape, [np.zeros(0, np.int64)]
        for tile, places in self.tiles:
            z, y, x = np.ogrid[tile_window(self.grid, tile)]
            blocks.append((x + nx * (y + ny * z)).ravel()[places])
        return np.concatenate(blocks)

    @cached_property
    def nodes(self) -> np.ndarray:
        """The number of the node in each row."""
        grid = self.grid
        if grid.nodes_per_block == 1:
            return self.blocks
        corners = grid.block_indices(self.blocks) * grid.discretization @ grid.node_numbering
        inner = grid.node_numbering @ np.indices(grid.discretization[::-1]).reshape(3, -1)[::-1]
        return (corners[:, None] + inner).ravel()

    @cached_property
    def own(self) -> BlockField:
        """The mask of the part's blocks."""
        offsets = tiling(self.grid).offsets
        starts, stops = [np.zeros(0, np.int64)], [np.zeros(0, np.int64)]
        for tile, places in self.tiles:
            last = np.flatnonzero(np.diff(places) != 1)
            starts.append(offsets[tile] + places[np.append(0, last + 1)])
            stops.append(offsets[tile] + places[np.append(last, -1)] + 1)
        first = np.concatenate(starts)
        return BlockField.of_runs(self.grid, first, np.concatenate(stops), np.ones(len(first), bool), False)

    def places(self, indices: np.ndarray) -> np.ndarray:
        """Return the position in `blocks` of the blocks with these `indices` [n, 3], or -1 if absent."""
        return self.own.ranks(indices)

    def __len__(self) -> int:
        return len(self.blocks) * self.grid.nodes_per_block

    def split(self, nodes: int) -> Iterator["Part"]:
        """Cut this part into consecutive parts of whole tiles, each of about `nodes` nodes."""
        spans = tile_spans(self.own.tile_counts * self.grid.nodes_per_block, nodes)
        return (
            iter([self]) if len(spans) == 1 else (Part(self.own.in_tiles(each), self.box) for each in spans)
        )

    def values_of(self, field: BlockField) -> np.ndarray:
        """Return a field's value in each of the part's blocks."""
        return field.at(self.grid.block_indices(self.blocks))

    def places_of(self, inner: "Part") -> np.ndarray:
        """Return the index in `blocks` of each block of the part `inner`, or -1 if it is absent."""
        return self.places(self.grid.block_indices(inner.blocks))

    def rows_of(self, nodes: np.ndarray) -> np.ndarray:
        """Return each node's row in the part's arrays, or -1 for a node that is not in the part."""
        dx, dy, _ = self.grid.discretization
        blocks, inner = np.divmod(self.grid.node_indices(nodes), self.grid.discretization)
        places = self.places(blocks).astype(np.int64)
        rows = places * self.grid.nodes_per_block + inner @ np.array([1, dx, dx * dy])
        return np.where(places >= 0, rows, -1)


def node_points(grid: Grid, nodes: np.ndarray) -> np.ndarray:
    """Return the world coordinates [n, 3] of the nodes with these numbers."""
    return _locate(nodes, grid.node_shape, grid.first_node, grid.node_steps)


def index_points(grid: Grid, indices: np.ndarray) -> np.ndarray:
    """Return the world coordinates [n, 3] of node indices [n, 3], which may be fractional.

    Whole indices give exactly what `node_points` does.
    """
    return grid.first_node + turn(indices, grid.node_steps.T)


def column_points(grid: Grid, y: slice, x: slice) -> np.ndarray:
    """Return the world coordinates [n, 3] of each column's lowest node in a window of nodes, x fastest."""
    return index_points(grid, np.mgrid[0:1, y, x].reshape(3, -1)[::-1].T)


def snap_to_nodes(grid: Grid, points: np.ndarray, always: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """Move the points that miss a node only by rounding onto that node.

    With `always`, every point in the grid moves to its nearest node. Return the points and the number of each
    one's node, with -1 for those on none.
    """
    nodes = grid.node_of(points)
    centres = node_points(grid, np.maximum(nodes, 0))
    tolerance = 1e-7 * grid.node_spacing[: grid.dimension].min() + 1e-15 * np.abs(grid.extent()).max()
    on_node = (nodes >= 0) & (always | (np.abs(points - centres).max(axis=1, initial=0.0) <= tolerance))
    return np.where(on_node[:, None], centres, points), np.where(on_node, nodes, -1)


def moved_to_nodes(grid: Grid, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Move points to their nearest nodes, and keep only the closest point at each node.

    Points outside the grid stay where they are. Return the indices of the kept points and their new
    coordinates, sorted by those coordinates.
    """
    moved = snap_to_nodes(grid, points, always=True)[0] + 0.0
    order = np.lexsort((np.linalg.norm(moved - points, axis=1), *moved.T))
    kept = order[np.diff(moved[order], axis=0, prepend=np.nan).any(axis=1)]
    return kept, moved[kept]


@kernel
def _locate(nodes: np.ndarray, shape: np.ndarray, first: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Return the coordinates [n, 3] of numbered `nodes`, given node 0's and the `steps` between nodes."""
    points = np.empty((len(nodes), 3))
    for row in range(len(nodes)):
        rest, x = divmod(nodes[row], shape[0])
        z, y = divmod(rest, shape[1])
        for axis in range(3):
            points[row, axis] = first[axis] + (x * steps[0, axis] + y * steps[1, axis] + z * steps[2, axis])
    return points


class Minority(NamedTuple):
    """The counts of a block's nodes in categories other than its commonest, listed where not 0."""

    keys: np.ndarray  # Flat indices into [place of the block, realization, category].
    nodes: np.ndarray  # The count for each key.


class CutParts(NamedTuple):
    """The grades by category in those blocks of a tile that hold several categories with grades.

    An *entry* is one category of one block in one realization. Entries are sorted by realization, then by the
    block's flat index in the tile, and then by category.
    """

    counts: np.ndarray  # [realization]: how many entries each has
    places: np.ndarray  # uint16 [entry]: flat positions in the tile, x fastest
    codes: np.ndarray  # int16 [entry]
    values: np.ndarray  # float32 [variable, entry]

    @property
    def rows(self) -> np.ndarray:
        """The index of the realization that each listed grade belongs to, counted within the batch."""
        return np.arange(len(self.counts)).repeat(self.counts)


class Piece(NamedTuple):
    """The simulated values of some blocks of one tile, for a batch of realizations."""

    tile: int
    places: np.ndarray  # [block]: increasing flat positions in the tile, x fastest
    values: np.ndarray  # [variable, realization, block]
    minority: Minority | None = None
    cut: CutParts | None = None


def cut_into_pieces(part: Part, values: np.ndarray) -> list[Piece]:
    """Return a part's `values` [variable, realization, block] as one `Piece` for each of its tiles."""
    pieces, first = [], 0
    for tile, places in part.tiles:
        pieces.append(Piece(tile, places, values[:, :, first : (first := first + len(places))].copy()))
    return pieces


def assemble(grid: Grid, pieces: list[Piece], under: np.ndarray | None = None) -> np.ndarray:
    """Return one tile's values [variable, realization, z, y, x], put together from its `pieces`.

    Blocks that no piece has are NaN. If `under` is given, the pieces are written into it instead.
    """
    if under is None:
        shape = shape_of(tile_window(grid, pieces[0].tile))
        first = pieces[0].values
        if len(pieces[0].places) == prod(shape):
            return first.reshape(*first.shape[:2], *shape)
        under = np.full((*first.shape[:2], *shape), np.nan, first.dtype)
    for piece in pieces:
        _scatter(piece.values, piece.places, under.reshape(*under.shape[:2], -1))
    return under


@kernel
def _scatter(source: np.ndarray, places: np.ndarray, target: np.ndarray) -> None:
    """Copy `source` [variable, realization, block] to the indices `places` on the last axis of `target`."""
    for variable in range(source.shape[0]):
        for realization in range(source.shape[1]):
            for block in range(len(places)):
                target[variable, realization, places[block]] = source[variable, realization, block]
