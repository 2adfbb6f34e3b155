"""The rock that is there to be mined, as far as it is the same in all realizations.

Each node of it has a *kind*: its fixed domain, or wall rock. Where rock types are simulated, all the
simulated ground is of kind 0. Air, unknown ground and mined-out ground have no kind, and weigh nothing.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hpcsim.geometry.fields import BlockField
from hpcsim.geometry.grid import Grid
from hpcsim.geometry.node_codes import NodeCodes, zone_grid
from hpcsim.geometry.windows import Window
from hpcsim.model.model import Model
from hpcsim.resource.boxes import ONE_BLOCK, Size, filled_boxes
from hpcsim.resource.sums import spread

_ROUNDING = 1e-12  # What may be left of a block's share when all of it is taken.


class Portions(NamedTuple):
    """A list of portions of blocks. A portion is a block's ground that has one kind and one label.

    They are in the order of their blocks' places, and then of their kinds.
    """

    places: np.ndarray
    kinds: np.ndarray
    labels: np.ndarray
    shares: np.ndarray  # Of the block's volume.


@dataclass(frozen=True, eq=False)
class Division:
    """The division of every block of the grid into portions of ground, each with a kind and a label.

    Blocks that divide alike have one pattern, and the portions are listed once per pattern.
    """

    patterns: BlockField  # int32
    table: Portions  # Its places are patterns.

    @classmethod
    def of_nodes(cls, patterns: BlockField, kinds: np.ndarray, labels: np.ndarray) -> "Division":
        """Return the division that counts the nodes [pattern, node] by their `kinds` and `labels`.

        Nodes of a negative kind are left out.
        """
        owners, nodes = np.nonzero(kinds >= 0)
        sides = len(kinds), int(kinds.max(initial=0)) + 1, int(labels.max(initial=0)) + 1
        keys = np.ravel_multi_index((owners, kinds[owners, nodes], labels[owners, nodes]), sides)
        keys, counts = np.unique(keys, return_counts=True)
        return cls(patterns, Portions._make((*np.unravel_index(keys, sides), counts / kinds.shape[1])))

    @classmethod
    def of_blocks(cls, grid: Grid, portions: Portions) -> "Division":
        """Return the division into these `portions`, whose places are the numbers of blocks."""
        order = np.lexsort((portions.labels, portions.kinds, portions.places))
        blocks, owners = np.unique(portions.places[order], return_inverse=True)
        patterns = BlockField.of_blocks(grid, blocks, np.arange(1, len(blocks) + 1, dtype=np.int32), 0)
        return cls(patterns, Portions(owners + 1, *(each[order] for each in portions[1:])))

    def relabelled(self, taken: Portions, labels: np.ndarray) -> "Division":
        """Return the division in which the portions that are `taken` have the new `labels`.

        The places of those portions are the numbers of blocks.
        """
        blocks = np.unique(taken.places)
        patterns, table = self.patterns.at_blocks(blocks), self.table
        owners, rows = spread(self._starts[patterns], self._counts[patterns])
        own = Portions(blocks[owners], *(each[rows] for each in table[1:]))
        changes = own, taken._replace(shares=-taken.shares), taken._replace(labels=labels)
        *keys, shares = map(np.concatenate, zip(*changes, strict=True))
        sides = [int(each.max()) + 1 for each in keys]
        distinct, which = np.unique(np.ravel_multi_index(keys, sides), return_inverse=True)
        is_left = (shares := np.bincount(which, shares)) > _ROUNDING
        left = Portions._make((*np.unravel_index(distinct[is_left], sides), shares[is_left]))
        cut, first = Division.of_blocks(self.patterns.grid, left), len(self._counts)
        is_earlier = table.places < first
        added = cut.table._replace(places=cut.table.places + first)
        return Division(
            cut.patterns.map(lambda new, old: np.where(new > 0, new + np.int32(first), old), self.patterns),
            Portions._make(np.append(old[is_earlier], new) for old, new in zip(table, added, strict=True)),
        )

    @property
    def nbytes(self) -> int:
        return self.patterns.nbytes + sum(each.nbytes for each in self.table)

    def read(self, window: Window) -> Portions:
        """Return the portions of a window's blocks, whose places are counted within the window."""
        patterns = self.patterns.read(window).ravel()
        blocks = np.flatnonzero((self._counts > 0)[patterns])
        owners, rows = spread(self._starts[patterns[blocks]], self._counts[patterns[blocks]])
        return Portions(blocks[owners], *(each[rows] for each in self.table[1:]))

    def total(self, is_counted: np.ndarray) -> BlockField:
        """Return each block's share in those portions of the `table` that are counted."""
        shares = np.bincount(self.table.places, self.table.shares * is_counted, len(self._starts))
        return self.patterns.map(shares.take)

    @cached_property
    def _starts(self) -> np.ndarray:
        return self.table.places.searchsorted(np.arange(int(self.patterns.values.max()) + 2))

    @cached_property
    def _counts(self) -> np.ndarray:
        return np.diff(self._starts)


class LabelledNodes(NamedTuple):
    """The kind and the label of each node, as a pattern for each block and two tables [pattern, node]."""

    patterns: BlockField
    kinds: np.ndarray
    labels: np.ndarray

    @property
    def division(self) -> Division:
        """The division of the blocks that results from counting these nodes."""
        return Division.of_nodes(*self)


@dataclass(frozen=True, eq=False)
class MinableGround:
    """The rock that is there to be mined, as each node's kind: its fixed domain, or wall rock."""

    nodes: NodeCodes

    @classmethod
    def of(cls, model: Model, unit: Size = ONE_BLOCK) -> "MinableGround":
        """Return a model's simulated ground, with the wall rock that shares a mining `unit` with it."""
        domains, is_drawn = model.domains, model.categories.is_drawn
        wall = 1 if is_drawn else len(domains.names)
        if domains.nodes:
            patterns, table = domains.nodes.patterns, domains.nodes.table
        else:
            patterns = domains.codes.map(lambda codes: codes + np.int32(1))
            codes = np.arange(-1, len(domains.names), dtype=np.int16)
            table = codes[:, None].repeat(model.grid.nodes_per_block, axis=1)
        nodes = NodeCodes(patterns, table.clip(max=wall - 1), wall)
        if not domains.wall:
            return cls(NodeCodes.of(nodes.patterns, nodes.table, wall + 1))
        near = domains.wall.patterns.only(filled_boxes(domains.active, unit), 0)
        patterns, kinds, walls = _overlaid(nodes, replace(domains.wall, patterns=near))
        return cls(NodeCodes.of(patterns, np.where((kinds < 0) & (walls >= 0), wall, kinds), wall + 1))

    @property
    def wall(self) -> int:
        """The number of the kind that is wall rock, which is the last."""
        return self.nodes.count - 1

    @property
    def blocks(self) -> BlockField:
        """The mask of the blocks that have any rock to mine."""
        return self.nodes.patterns.map(np.greater, 0)

    @cached_property
    def division(self) -> Division:
        """The division of the blocks by kind alone."""
        return Division.of_nodes(self.nodes.patterns, self.nodes.table, np.zeros_like(self.nodes.table))

    @cached_property
    def kinds(self) -> list[int]:
        """The kinds that some block has."""
        table = self.division.table
        return np.unique(table.kinds[np.isin(table.places, self.nodes.patterns.values)]).tolist()

    def of_kinds(self, kinds: Sequence[int]) -> NodeCodes:
        """Return codes that are 0 at the nodes of these `kinds`, and -1 at all others."""
        return NodeCodes.of(self.nodes.patterns, np.isin(self.nodes.table, kinds) - np.int16(1), 1)

    def without(self, mined: NodeCodes, unit: Size = ONE_BLOCK) -> "MinableGround":
        """Return the ground that is left when the nodes that have a code in `mined` are taken away.

        Wall rock is left only in a mining `unit` that still has simulated ground.
        """
        patterns, kinds, marks = _overlaid(self.nodes, mined)
        kinds = np.where(marks < 0, kinds, np.int16(-1))
        is_simulated = ((kinds >= 0) & (kinds != self.wall)).any(axis=1)
        near = filled_boxes(patterns.map(is_simulated.take), unit)
        return MinableGround(NodeCodes.of(patterns.only(near, 0), kinds, self.nodes.count))

    def divided(self, zones: Sequence[NodeCodes]) -> Division:
        """Return each block's shares in the `zones`, labelled 0, 1 and so on, and last outside them all."""
        return self.labelled(zones).division

    def labelled(self, zones: Sequence[NodeCodes]) -> LabelledNodes:
        """Return each node's kind, and the number of the first zone that holds it, or else len(zones)."""
        owners = (
            zones[0] if zones else NodeCodes.of_mask(BlockField.full(zone_grid(self.nodes.grid), np.False_))
        )
        for number, zone in enumerate(zones[1:], 1):
            patterns, earlier, own = _overlaid(owners, zone)
            owners = NodeCodes.of(patterns, np.where((earlier < 0) & (own >= 0), number, earlier), number + 1)
        patterns, kinds, labels = _overlaid(self.nodes, owners)
        return LabelledNodes(patterns, kinds, np.where(labels < 0, len(zones), labels))

    def simulated_blocks(self, division: Division, labels: int) -> np.ndarray:
        """Return the simulated volume, in blocks, that has each label of a `division`.

        `labels` is the number of labels. Wall rock is not counted.
        """
        patterns, table = division.patterns, division.table
        uses = np.bincount(patterns.values, patterns.lengths, table.places.max(initial=0) + 1)
        return np.bincount(
            table.labels, uses[table.places] * table.shares * (table.kinds != self.wall), labels
        )

    @cached_property
    def simulated_total(self) -> float:
        """The simulated volume, in blocks."""
        return float(self.simulated_blocks(self.division, 1)[0])

    def has_wall(self, model: Model) -> bool:
        """Return whether any of this ground can be wall rock, in some realization of its `model`."""
        return bool(model.categories.barren) or self.wall in self.kinds


def _overlaid(coarse: NodeCodes, fine: NodeCodes) -> tuple[BlockField, np.ndarray, np.ndarray]:
    """Return the patterns of two sets of node codes together, and each set's table [pattern, fine node].

    Each cell of the `coarse` nodes must be a whole number of the `fine` ones.
    """
    width, sides = len(fine.table), coarse.grid.discretization[::-1]
    pairs = coarse.patterns.map(lambda own, other: own.astype(np.int64) * width + other, fine.patterns)
    used = np.union1d(pairs.values, [0])
    patterns = replace(pairs.map(lambda own: np.asarray(used.searchsorted(own), np.int32)), grid=fine.grid)
    splits = np.ones(np.floor_divide(fine.grid.discretization[::-1], sides), int)
    cells = np.kron(np.arange(coarse.grid.nodes_per_block).reshape(sides), splits).ravel()
    return patterns, coarse.table[used // width].take(cells, axis=1), fine.table[used % width]
