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
    """The blocks of `mask` within `box`: the lowest and past-the-end block indices [2, 3].

    A *row* is a place in the part's arrays. Blocks come tile by tile, and a block's nodes are in
    consecutive rows, so that rows that are close in memory are close in space.
    """

    mask: BlockField
    box: np.ndarray

    @property
    def grid(self) -> Grid:
        return self.mask.grid

    @cached_property
    def tiles(self) -> list[tuple[int, np.ndarray]]:
        """Each tile that has any of the blocks, with their flat places in it."""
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
        """Each block's place in `blocks` or -1, from its indices [n, 3]."""
        return self.own.ranks(indices)

    def __len__(self) -> int:
        return len(self.blocks) * self.grid.nodes_per_block

    def split(self, nodes: int) -> Iterator["Part"]:
        """Parts that have these blocks in turn, each in whole tiles with about so many `nodes`."""
        spans = tile_spans(self.own.tile_counts * self.grid.nodes_per_block, nodes)
        return (
            iter([self]) if len(spans) == 1 else (Part(self.own.in_tiles(each), self.box) for each in spans)
        )

    def values_of(self, field: BlockField) -> np.ndarray:
        """In the part's blocks."""
        return field.at(self.grid.block_indices(self.blocks))

    def places_of(self, inner: "Part") -> np.ndarray:
        """Each of `inner`'s blocks' place among these, or -1."""
        return self.places(self.grid.block_indices(inner.blocks))

    def rows_of(self, nodes: np.ndarray) -> np.ndarray:
        """The row of each node, or -1 for one that is not in the part."""
        dx, dy, _ = self.grid.discretization
        blocks, inner = np.divmod(self.grid.node_indices(nodes), self.grid.discretization)
        places = self.places(blocks).astype(np.int64)
        rows = places * self.grid.nodes_per_block + inner @ np.array([1, dx, dx * dy])
        return np.where(places >= 0, rows, -1)


def node_points(grid: Grid, nodes: np.ndarray) -> np.ndarray:
    """The coordinates [n, 3] of nodes."""
    return _locate(nodes, grid.node_shape, grid.first_node, grid.node_steps)


def index_points(grid: Grid, indices: np.ndarray) -> np.ndarray:
    """The coordinates of node indices [n, 3], which may be fractional. Whole ones round as `node_points`."""
    return grid.first_node + turn(indices, grid.node_steps.T)


def column_points(grid: Grid, y: slice, x: slice) -> np.ndarray:
    """The lowest nodes [n, 3] of a window of columns of nodes, x fastest."""
    return index_points(grid, np.mgrid[0:1, y, x].reshape(3, -1)[::-1].T)


def snap_to_nodes(grid: Grid, points: np.ndarray, always: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """Give points that lie on a node but for rounding (or `always`) that node's very coordinates.

    Returns the points and their nodes, with -1 for those on none.
    """
    nodes = grid.node_of(points)
    centres = node_points(grid, np.maximum(nodes, 0))
    tolerance = 1e-7 * grid.node_spacing[: grid.dimension].min() + 1e-15 * np.abs(grid.extent()).max()
    on_node = (nodes >= 0) & (always | (np.abs(points - centres).max(axis=1, initial=0.0) <= tolerance))
    return np.where(on_node[:, None], centres, points), np.where(on_node, nodes, -1)


def moved_to_nodes(grid: Grid, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give each node the nearest of the points in its cell. Points outside the grid stay.

    Returns the points that are kept and their new places, in the order of those places.
    """
    moved = snap_to_nodes(grid, points, always=True)[0] + 0.0
    order = np.lexsort((np.linalg.norm(moved - points, axis=1), *moved.T))
    kept = order[np.diff(moved[order], axis=0, prepend=np.nan).any(axis=1)]
    return kept, moved[kept]


@kernel
def _locate(nodes: np.ndarray, shape: np.ndarray, first: np.ndarray, steps: np.ndarray) -> np.ndarray:
    points = np.empty((len(nodes), 3))
    for row in range(len(nodes)):
        rest, x = divmod(nodes[row], shape[0])
        z, y = divmod(rest, shape[1])
        for axis in range(3):
            points[row, axis] = first[axis] + (x * steps[0, axis] + y * steps[1, axis] + z * steps[2, axis])
    return points


class Minority(NamedTuple):
    """How many nodes of a block are in each category other than its commonest, where any are."""

    keys: np.ndarray  # Flat indices into [place of the block, realization, category].
    nodes: np.ndarray


class CutParts(NamedTuple):
    """The grades of each category in those blocks of a tile that hold several with grades.

    Entries go by realization, then by place, and then by category.
    """

    counts: np.ndarray  # [realization]: how many entries each has
    places: np.ndarray  # uint16 [entry]: flat positions in the tile, x fastest
    codes: np.ndarray  # int16 [entry]
    values: np.ndarray  # float32 [variable, entry]

    @property
    def rows(self) -> np.ndarray:
        """Each entry's position among the realizations."""
        return np.arange(len(self.counts)).repeat(self.counts)


class Piece(NamedTuple):
    """Some blocks of one tile, for a batch of realizations."""

    tile: int
    places: np.ndarray  # [block]: increasing flat positions in the tile, x fastest
    values: np.ndarray  # [variable, realization, block]
    minority: Minority | None = None
    cut: CutParts | None = None


def cut_into_pieces(part: Part, values: np.ndarray) -> list[Piece]:
    """From `values` [variable, realization, block] over all the part's blocks."""
    pieces, first = [], 0
    for tile, places in part.tiles:
        pieces.append(Piece(tile, places, values[:, :, first : (first := first + len(places))].copy()))
    return pieces


def assemble(grid: Grid, pieces: list[Piece], under: np.ndarray | None = None) -> np.ndarray:
    """One tile's values [variable, realization, z, y, x]. The pieces cover NaN, or what lies `under` them."""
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
    for variable in range(source.shape[0]):
        for realization in range(source.shape[1]):
            for block in range(len(places)):
                target[variable, realization, places[block]] = source[variable, realization, block]
