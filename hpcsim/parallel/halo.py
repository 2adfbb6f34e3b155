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
    """Recursive bisection: `parts` share the `work` within `bounds`.

    A half is cut only when it is asked for, so a rank pays for little more than its own neighbourhood.
    """

    work: BlockField  # A mask, or a whole number for each block.
    bounds: np.ndarray
    parts: range
    axes: int = 3  # Only the first so many are cut.

    @classmethod
    def of(cls, work: BlockField, parts: int, axes: int = 3) -> "Partition":
        return cls(work, work.grid.box, range(parts), axes)

    def part(self, mask: BlockField, number: int) -> Part:
        if len(self.parts) == 1:
            return Part(mask, bounding_box(self.work.profiles(self.bounds)))
        lower, upper = self._cut.halves
        return (upper if number in upper.parts else lower).part(mask, number)

    def owners(self, indices: np.ndarray) -> np.ndarray:
        """The part of each active block, from its indices [n, 3]."""
        owners = np.full(len(indices), self.parts[0])
        if len(self.parts) > 1 and len(indices):
            axis, place, (lower, upper) = self._cut
            above = indices[:, axis] >= place
            owners[~above], owners[above] = lower.owners(indices[~above]), upper.owners(indices[above])
        return owners

    @cached_property
    def _cut(self) -> "_Cut":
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
    axis: int
    place: int
    halves: tuple[Partition, Partition]  # Below it, and from it on.


class Rows(NamedTuple):
    """Rows of an array, each with the rank that it goes to or comes from. The ranks do not fall."""

    rows: np.ndarray
    peers: np.ndarray

    def where(self, is_kept: np.ndarray) -> "Rows":
        return Rows(self.rows[is_kept], self.peers[is_kept])

    def messages(self) -> Messages:
        if not len(peers := self.peers):
            return []
        starts = [0, *((peers[1:] != peers[:-1]).nonzero()[0] + 1).tolist()]
        return [*zip(peers[starts].tolist(), starts, [*starts[1:], len(peers)], strict=True)]


class Halo:
    """The rows of an array that go to other ranks, and the rows that their values fill."""

    def __init__(self, team: Team, sends: Rows, receives: Rows):
        self.team, self.sends, self.receives = team, sends, receives
        self._out, self._in = sends.messages(), receives.messages()
        self._foreign = sum(stop - start for peer, start, stop in self._in if peer != team.rank)

    def fill(self, values: np.ndarray, source: np.ndarray | None = None) -> None:
        """Bring the halo rows of `values` up to date, from rows of `source` if given. Peers do the same."""
        if self._out or self._in:
            with clock.phase("halo"):
                outgoing = (values if source is None else source).take(self.sends.rows, axis=0)
                incoming = np.empty((len(self.receives.rows), *values.shape[1:]), values.dtype)
                self.team.swap(outgoing, self._out, incoming, self._in)
                values[self.receives.rows] = incoming
                clock.counts[HALO_BYTES] += self._foreign * values[:1].nbytes

    def where(self, sent: np.ndarray, received: np.ndarray) -> "Halo":
        """Of some of the `sends` and the `receives`, which both ends must choose alike."""
        return Halo(self.team, self.sends.where(sent), self.receives.where(received))


@dataclass(frozen=True, eq=False)
class Share:
    """One rank's share of a domain that a team has split."""

    team: Team
    mask: BlockField
    partition: Partition

    @classmethod
    def of(cls, team: Team, mask: BlockField, axes: int = 3, work: BlockField | None = None) -> "Share":
        """With 2 `axes`, parts have whole columns. `work` has whole numbers to balance, if blocks differ."""
        return cls(team, mask, Partition.of(work or mask, team.size, axes))

    @property
    def grid(self) -> Grid:
        return self.mask.grid

    @cached_property
    def part(self) -> Part:
        return self.partition.part(self.mask, self.team.rank)

    def within(self, mask: BlockField) -> "Share":
        """Those of these blocks that `mask` has too, with the same owners."""
        return Share(self.team, mask.only(self.mask, False), self.partition)

    def gathered(self, blocks: np.ndarray, values: np.ndarray, blank: int) -> BlockField:
        """The field with each rank's `values` in its own `blocks`. Collective."""
        own = BlockField.of_blocks(self.grid, blocks, values, blank)
        runs = self.team.all_gather(
            [each[own.values != blank] for each in (own.starts, own.stops, own.values)]
        )
        starts, stops, found = map(np.concatenate, zip(*runs, strict=True))
        return BlockField.of_runs(self.grid, starts, stops, found, blank)

    def halo(self, nodes: np.ndarray, first_row: int) -> Halo:
        """Agree with their owners that the active `nodes` fill the rows from `first_row` on. Collective."""
        return self.connect(nodes, first_row + np.arange(len(nodes)), self.part.rows_of)

    def owners(self, nodes: np.ndarray) -> np.ndarray:
        return self.partition.owners(self.grid.node_indices(nodes) // self.grid.discretization)

    def connect(
        self, nodes: np.ndarray, rows: np.ndarray, rows_of: Callable[[np.ndarray], np.ndarray]
    ) -> Halo:
        """As `halo`, where `nodes` fill `rows`, and an owner finds its own nodes with `rows_of`."""
        with clock.phase("halo"):
            order = np.argsort(owners := self.owners(nodes), kind="stable")
            receives = Rows(rows[order], owners[order])
            wanted, peers = self.team.deliver(nodes[order], receives.messages())
            clock.counts[HALO_NODES] += int(np.count_nonzero(owners != self.team.rank))
            return Halo(self.team, Rows(rows_of(wanted), peers), receives)
