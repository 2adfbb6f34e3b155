"""A rank's share of a domain: the partition into compact boxes, and copies of values that other ranks own."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hpcsim.geometry.fields import BlockField, bounding_box
from hpcsim.geometry.grid import Grid
from hpcsim.geometry.nodes import Part
from hpcsim.parallel.team import Messages, Team
from hpcsim.timing import HALO_BYTES, HALO_NODES, clock


@dataclass(frozen=True, eq=False)
class Partition:
    """A split of a grid into boxes with equal work, one for each rank, by recursive bisection.

    The numbered `parts` share the `work` within `bounds`. A half is cut only when it is asked for, so a rank
    pays for little more than its own neighbourhood.
    """

    work: BlockField  # A mask, or a whole number for each block.
    bounds: np.ndarray  # [2, 3]: the lowest and past-the-end block indices
    parts: range
    axes: int = 3  # The number of axes, from x on, that may be cut.

    @classmethod
    def of(cls, work: BlockField, parts: int, axes: int = 3) -> "Partition":
        """Return the partition of the whole grid into `parts` boxes, cut along its first `axes` axes."""
        return cls(work, work.grid.box, range(parts), axes)

    def part(self, mask: BlockField, number: int) -> Part:
        """Return the blocks of `mask` that lie in the box of the part with this `number`."""
        if len(self.parts) == 1:
            return Part(mask, bounding_box(self.work.profiles(self.bounds)))
        lower, upper = self._cut.halves
        return (upper if number in upper.parts else lower).part(mask, number)

    def owners(self, indices: np.ndarray) -> np.ndarray:
        """Return the number of the part that owns each active block, from its `indices` [n, 3]."""
        owners = np.full(len(indices), self.parts[0])
        if len(self.parts) > 1 and len(indices):
            axis, place, (lower, upper) = self._cut
            above = indices[:, axis] >= place
            owners[~above], owners[above] = lower.owners(indices[~above]), upper.owners(indices[above])
        return owners

    @cached_property
    def _cut(self) -> "_Cut":
        """The plane that best balances the two halves of the parts, while crossing few blocks."""
        profiles, parts = self.work.profiles(self.bounds), self.parts
        box, total, below = bounding_box(profiles), int(profiles[0].sum()), len(parts) // 2
        profiles = [profile[low:high] for profile, low, high in zip(profiles, *box, strict=True)]
        choices = [(0.0, 0, 0)] if total == 0 else []
        for axis, profile in enumerate(profiles[: self.axes] if total else ()):
            misses = np.abs(np.concatenate([[0], np.cumsum(profile)]) - total * below / len(parts))
            place = int(misses.argmin())
            # Work that a cut wastes, in blocks: the imbalance, and some of the nodes on the face.
            face = profile[max(place - 1, 0) : place + 1].max() / self.work.grid.discretization[axis]
            choices.append((2 * misses[place] + 4 * face, axis, place))
        _, axis, place = min(choices)
        lower, upper = box.copy(), box.copy()
        lower[1, axis] = upper[0, axis] = cut = box[0, axis] + place
        halves = (
            replace(self, bounds=lower, parts=parts[:below]),
            replace(self, bounds=upper, parts=parts[below:]),
        )
        return _Cut(axis, int(cut), halves)


class _Cut(NamedTuple):
    """A plane across one axis at a block index, and the partitions on its two sides."""

    axis: int
    place: int
    halves: tuple[Partition, Partition]  # The blocks below `place`, and those from it on.


class Rows(NamedTuple):
    """Rows of an array, each with the rank that it goes to or comes from, sorted by that rank."""

    rows: np.ndarray
    peers: np.ndarray

    def where(self, is_kept: np.ndarray) -> "Rows":
        """Return the rows for which `is_kept` is true, with their ranks."""
        return Rows(self.rows[is_kept], self.peers[is_kept])

    def messages(self) -> Messages:
        """Return each rank with the start and the stop of its run of these rows."""
        if not len(peers := self.peers):
            return []
        starts = [0, *((peers[1:] != peers[:-1]).nonzero()[0] + 1).tolist()]
        return [*zip(peers[starts].tolist(), starts, [*starts[1:], len(peers)], strict=True)]


class Halo:
    """The exchange of border values: the rows that go to other ranks, and those that they fill here."""

    def __init__(self, team: Team, sends: Rows, receives: Rows):
        self.team, self.sends, self.receives = team, sends, receives
        self._out, self._in = sends.messages(), receives.messages()
        self._foreign = sum(stop - start for peer, start, stop in self._in if peer != team.rank)

    def fill(self, values: np.ndarray, source: np.ndarray | None = None) -> None:
        """Copy the owners' values into the halo rows of `values`, and send them what they need in turn.

        What is sent comes from `source`, or by default from `values`. This rank's peers must call it too.
        """
        if self._out or self._in:
            with clock.phase("halo"):
                outgoing = (values if source is None else source).take(self.sends.rows, axis=0)
                incoming = np.empty((len(self.receives.rows), *values.shape[1:]), values.dtype)
                self.team.swap(outgoing, self._out, incoming, self._in)
                values[self.receives.rows] = incoming
                clock.counts[HALO_BYTES] += self._foreign * values[:1].nbytes

    def where(self, sent: np.ndarray, received: np.ndarray) -> "Halo":
        """Return the halo of only those rows that the masks `sent` and `received` keep.

        The two ranks at the ends of each row must choose alike.
        """
        return Halo(self.team, self.sends.where(sent), self.receives.where(received))


@dataclass(frozen=True, eq=False)
class Share:
    """One rank's share of a domain that a team has split."""

    team: Team
    mask: BlockField
    partition: Partition

    @classmethod
    def of(cls, team: Team, mask: BlockField, axes: int = 3, work: BlockField | None = None) -> "Share":
        """Split the blocks of `mask` among the `team`, and return this rank's share.

        With 2 `axes`, each rank has whole columns. `work` gives each block a whole number to balance, where
        blocks differ in cost.
        """
        return cls(team, mask, Partition.of(work or mask, team.size, axes))

    @property
    def grid(self) -> Grid:
        return self.mask.grid

    @cached_property
    def part(self) -> Part:
        """The blocks that this rank owns."""
        return self.partition.part(self.mask, self.team.rank)

    def within(self, mask: BlockField) -> "Share":
        """Return the share of only those blocks that are also in `mask`. Each keeps its owner."""
        return Share(self.team, mask.only(self.mask, False), self.partition)

    def gathered(self, blocks: np.ndarray, values: np.ndarray, blank: int) -> BlockField:
        """Return, on every rank, the field that has each rank's `values` in its own `blocks`.

        Other blocks are `blank`. All ranks must call this.
        """
        own = BlockField.of_blocks(self.grid, blocks, values, blank)
        runs = self.team.all_gather(
            [each[own.values != blank] for each in (own.starts, own.stops, own.values)]
        )
        starts, stops, found = map(np.concatenate, zip(*runs, strict=True))
        return BlockField.of_runs(self.grid, starts, stops, found, blank)

    def halo(self, nodes: np.ndarray, first_row: int) -> Halo:
        """Return the halo that copies the values of active `nodes` into the rows from `first_row` on.

        All ranks must call this, since each tells the owners which nodes it wants.
        """
        return self.connect(nodes, first_row + np.arange(len(nodes)), self.part.rows_of)

    def owners(self, nodes: np.ndarray) -> np.ndarray:
        """Return the rank that owns each of the active `nodes`."""
        return self.partition.owners(self.grid.node_indices(nodes) // self.grid.discretization)

    def connect(
        self, nodes: np.ndarray, rows: np.ndarray, rows_of: Callable[[np.ndarray], np.ndarray]
    ) -> Halo:
        """Return the halo that copies the values of `nodes` from their owners into these `rows`.

        An owner finds its own nodes' rows with `rows_of`. All ranks must call this.
        """
        with clock.phase("halo"):
            order = np.argsort(owners := self.owners(nodes), kind="stable")
            receives = Rows(rows[order], owners[order])
            wanted, peers = self.team.deliver(nodes[order], receives.messages())
            clock.counts[HALO_NODES] += int(np.count_nonzero(owners != self.team.rank))
            return Halo(self.team, Rows(rows_of(wanted), peers), receives)
