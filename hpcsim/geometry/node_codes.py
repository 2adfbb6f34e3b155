"""Domains that differ within blocks: a code for every node."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from math import prod
from typing import NamedTuple

import numpy as np

from hpcsim.geometry.fields import BlockField
from hpcsim.geometry.grid import Grid
from hpcsim.geometry.masks import mask_by_elevation
from hpcsim.geometry.windows import Window, shape_of, tile_window, tiles_meeting, window_of

_LEAST_POINTS = 4  # The fewest along each side of a block, to measure its share in a zone.


class Flagged(NamedTuple):
    """The domain codes of one tile's nodes, as a table of patterns and a pattern for each block."""

    tile: int
    table: np.ndarray  # int16 [pattern, node]
    patterns: np.ndarray  # Each block's row of `table`, or a single one for all.


class Shapes(ABC):
    """Bodies in space, such as wireframes or sub-blocks, that give a code to the nodes of any grid."""

    @abstractmethod
    def flagger(self, grid: Grid) -> Callable[[int], np.ndarray]:
        """Return a function from a tile's number to its nodes' int16 codes (z, y, x), with -1 for none."""

    @abstractmethod
    def volumes(self, grid: Grid, count: int) -> np.ndarray:
        """Return the true volume within the grid of each of `count` codes, or NaN if it is not measured."""

    def exact_discretization(self, grid: Grid) -> tuple[int, ...] | None:
        """Return the fewest nodes along a block's sides that follow the bodies exactly, or None."""
        return None

    def flag(self, grid: Grid, share: slice = slice(None)) -> Iterator[Flagged]:
        """Return an iterator over the node codes of each tile, for this `share` of the grid's tiles."""
        nodes, tiles = self.flagger(grid), [*tiles_meeting(grid, window_of(grid.box))]
        return (as_patterns(grid, tile, nodes(tile)) for tile, _ in tiles[share])

    def counted_volumes(self, grid: Grid, count: int) -> np.ndarray:
        """Return the volume of each of `count` codes, as found by counting the grid's nodes."""
        nodes, tiles = self.flagger(grid), tiles_meeting(grid, window_of(grid.box))
        counts = sum(np.bincount(nodes(tile).ravel() + 1, minlength=count + 1)[1:] for tile, _ in tiles)
        return np.multiply(counts, prod(grid.node_spacing))


@dataclass(frozen=True, eq=False)
class NodeCodes:
    """A domain code for every node of a grid, with -1 for no domain.

    Blocks share few patterns of node codes, so each block holds only the number of a row of one `table`. Row
    0 has no domain, row c + 1 is wholly in domain c, and the later rows are mixed.
    """

    patterns: BlockField  # int32: each block's row of `table`
    table: np.ndarray  # int16 [pattern, node], with a block's nodes x fastest
    count: int  # The number of domains.

    @classmethod
    def of(cls, patterns: BlockField, table: np.ndarray, count: int) -> "NodeCodes":
        """Return the codes from a `table` whose rows may be in any order, repeated or unused.

        `patterns` has each block's row of that table, and `count` is the number of domains.
        """
        is_used = np.zeros(len(table), bool)
        is_used[patterns.values] = True
        table, rows = _distinct_rows(np.where(is_used[:, None], table, np.int16(-1)), np.arange(-1, count))
        return cls(patterns.map(rows.take), table, count)

    @classmethod
    def of_tiles(cls, grid: Grid, tiles: Iterable[Flagged], count: int) -> "NodeCodes":
        """Return the codes of a grid from those of some `tiles`. Other tiles have no domain."""
        tables = [np.full((1, grid.nodes_per_block), -1, np.int16)]

        def numbered(first: int = 1) -> Iterator[tuple[int, np.ndarray]]:
            for tile, table, own in tiles:
                yield tile, first + own.astype(np.int32)
                tables.append(table)
                first += len(table)

        return cls.of(BlockField.of_tiles(grid, numbered(), np.int32(0)), np.vstack(tables), count)

    @classmethod
    def of_mask(cls, mask: BlockField) -> "NodeCodes":
        """Return the code 0 for all the nodes of the blocks of `mask`, and -1 for all others."""
        table = np.array([[-1], [0]], np.int16).repeat(mask.grid.nodes_per_block, axis=1)
        return cls(mask.map(lambda own: own.astype(np.int32)), table, 1)

    @property
    def nbytes(self) -> int:
        return self.patterns.nbytes + self.table.nbytes

    @property
    def grid(self) -> Grid:
        return self.patterns.grid

    @cached_property
    def mixed(self) -> BlockField:
        """The mask of the blocks whose nodes do not all have the same code."""
        return self.patterns.map(np.greater, self.count)

    @cached_property
    def shares(self) -> BlockField:
        """The fraction of each block's nodes that are in some domain."""
        return self._by_pattern((self.table >= 0).mean(axis=1))

    @property
    def has_contact(self) -> BlockField:
        """The mask of the blocks with nodes in several domains."""
        return self._by_pattern(
            ((self.table >= 0) & (self.table < self.table.max(axis=1)[:, None])).any(axis=1)
        )

    def commonest(self) -> BlockField:
        """Return the domain that has the most nodes in each block, or -1 if no node has a domain."""
        codes, most = np.full(len(self.table), -1, np.int16), np.zeros(len(self.table), np.int64)
        for code in range(self.count):
            votes = (self.table == code).sum(axis=1)
            codes[votes > most], most = code, np.maximum(most, votes)
        return self._by_pattern(codes)

    def holding(self, code: int) -> BlockField:
        """Return the mask of the blocks in which some node has this `code`."""
        return self._by_pattern((self.table == code).any(axis=1))

    def mean(self, values: np.ndarray) -> BlockField:
        """Return each block's mean of `values` [domain] over its nodes that have a domain, or NaN."""
        sums = np.append(values[: self.count], 0)[self.table].sum(axis=1)
        with np.errstate(invalid="ignore"):
            return self._by_pattern(sums / (self.table >= 0).sum(axis=1))

    def volumes(self) -> np.ndarray:
        """Return the volume of each domain, by counting its nodes."""
        uses = np.bincount(self.patterns.values, self.patterns.lengths, len(self.table))
        uses = uses.repeat(self.table.shape[1])
        return np.bincount(self.table.ravel() + 1, uses, self.count + 1)[1:] * prod(self.grid.node_spacing)

    def at(self, points: np.ndarray) -> np.ndarray:
        """Return the code of the node whose cell holds each point, or -1 outside the grid."""
        grid, codes = self.grid, np.full(len(points), -1, np.int16)
        nodes, (dx, dy, _) = grid.node_of(points), grid.discretization
        blocks, inner = np.divmod(grid.node_indices(nodes[nodes >= 0]), grid.discretization)
        codes[nodes >= 0] = self.table[self.patterns.at(blocks), inner @ np.array([1, dx, dx * dy])]
        return codes

    def recoded(self, codes: np.ndarray, kept: BlockField) -> "NodeCodes":
        """Return these codes with each code c replaced by `codes[c]`, and dropped outside the mask `kept`.

        The last entry of `codes` is for the nodes that have no domain.
        """
        return self.of(self.patterns.only(kept, 0), codes[self.table], int(codes.max()) + 1)

    def outside(self) -> "NodeCodes":
        """Return the code 0 for the nodes that have no domain, and -1 for those that have one."""
        return self.of(self.patterns, np.where(self.table < 0, np.int16(0), np.int16(-1)), 1)

    def below(self, ground: np.ndarray) -> "NodeCodes":
        """Return these codes without the nodes above a surface `ground` (y, x), a height per column of nodes.

        Only the blocks that the surface passes through are looked at node by node.
        """
        grid = self.grid
        (nx, ny, nz), (dx, dy, dz) = grid.shape, grid.discretization
        heights, levels = ground.reshape(ny, dy, nx, dx), node_levels(grid, slice(0, nz * dz)).reshape(nz, dz)
        is_under = mask_by_elevation(grid, np.less_equal, heights.min(axis=(1, 3)), levels[:, -1])
        is_reached = mask_by_elevation(grid, np.less_equal, heights.max(axis=(1, 3)), levels[:, 0])

        def cut(tile: int, window: Window, patterns: np.ndarray) -> Flagged:
            places = np.nonzero(patterns)
            z, y, x = (index + along.start for index, along in zip(places, window, strict=True))
            is_air = (levels[z][:, :, None, None] > heights[y, :, x][:, None]).reshape(len(z), -1)
            nodes = np.where(is_air, np.int16(-1), self.table[patterns[places]])
            table, patterns[places] = _distinct_rows(nodes, np.union1d(nodes[:, 0], [-1]))
            return Flagged(tile, table, patterns)

        crossed = self.patterns.only(is_reached.map(np.greater, is_under), 0)
        cuts = self.of_tiles(grid, (cut(*each) for each in crossed.tiles()), self.count)
        patterns = is_under.map(np.where, self.patterns, cuts.patterns.map(np.add, len(self.table)))
        return self.of(patterns, np.vstack([self.table, cuts.table]), self.count)

    def _by_pattern(self, values: np.ndarray) -> BlockField:
        """Return the field in which each block has its pattern's entry of `values` [pattern]."""
        return self.patterns.map(partial(np.take, values))


def node_window(grid: Grid, window: Window) -> Window:
    """Return the window of nodes (z, y, x) that a window of blocks covers."""
    pairs = zip(window, grid.discretization[::-1], strict=True)
    return tuple(slice(along.start * n, along.stop * n) for along, n in pairs)


def node_levels(grid: Grid, layers: slice) -> np.ndarray:
    """Return the elevation of each of these layers of nodes."""
    return grid.first_node[2] + grid.node_spacing[2] * np.arange(layers.start, layers.stop)


def as_patterns(grid: Grid, tile: int, nodes: np.ndarray) -> Flagged:
    """Turn the codes (z, y, x) of a tile's nodes into a pattern for each of its blocks."""
    if (nodes == nodes.flat[0]).all():
        return Flagged(tile, np.full((1, grid.nodes_per_block), nodes.flat[0]), np.zeros((), np.uint16))
    shape = shape_of(tile_window(grid, tile))
    sides = np.column_stack([shape, grid.discretization[::-1]]).ravel()
    blocks = nodes.reshape(sides).transpose(0, 2, 4, 1, 3, 5).reshape(prod(shape), -1)
    table, rows = _distinct_rows(blocks, np.unique(blocks[:, 0]))
    return Flagged(tile, table, rows.reshape(shape).astype(np.uint32 if len(table) > 2**16 else np.uint16))


def _distinct_rows(blocks: np.ndarray, codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a table of the patterns in `blocks` [block, node], and each block's row in it.

    The table starts with a uniform row for each of the sorted `codes`. The distinct mixed rows follow.
    """
    is_mixed, width = (blocks != blocks[:, :1]).any(axis=1), blocks.shape[1]
    mixed, which = np.unique(blocks[is_mixed].view(f"V{2 * width}").ravel(), return_inverse=True)
    rows = codes.searchsorted(blocks[:, 0]).astype(np.int32)
    rows[is_mixed] = len(codes) + which
    whole = codes.astype(np.int16)[:, None].repeat(width, axis=1)
    return np.vstack([whole, mixed.view(np.int16).reshape(-1, width)]), rows


def zone_grid(grid: Grid) -> Grid:
    """Return the grid with each cell split until a block has enough points to measure its share in a zone."""
    x, y, z = (n * -(-_LEAST_POINTS // n) for n in grid.discretization)
    return replace(grid, discretization=(x, y, z if grid.dimension == 3 else grid.discretization[2]))
