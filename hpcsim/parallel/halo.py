"""A rank's share of a domain: the partition into compact boxes, and copies of values that other ranks own."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcsim.geometry.fields import BlockField, bounding_box
from hpcsim.geometry.grid import Grid
from hpcsim.geometry.nodes import Part
from hpcsim.parallel.team import Team
from hpcsim.timing import clock


@dataclass(frozen=True, eq=False)
class Partition:
    """Recursive bisection: `parts` share `box`. Those of `halves[0]` lie below `cut` along `axis`."""

    parts: range
    box: np.ndarray
    axis: int = 0
    cut: int = 0
    halves: tuple["Partition", ...] = ()

    @classmethod
    def of(cls, work: BlockField, parts: int, axes: int = 3) -> "Partition":
        """`work` is a mask, or a whole number for each block. Only the first `axes` are cut."""
        return _bisect(work, work.grid.box, range(parts), axes)

    def part(self, mask: BlockField, number: int) -> Part:
        if not self.halves:
            return Part(mask, self.box)
        return self.halves[number in self.halves[1].parts].part(mask, number)

    def owners(self, indices: np.ndarray) -> np.ndarray:
        """The part of each active block, from its indices [n, 3]."""
        owners = np.full(len(indices), self.parts[0])
        if self.halves and len(indices):
            above = indices[:, self.axis] >= self.cut
            owners[~above] = self.halves[0].owners(indices[~above])
            owners[above] = self.halves[1].owners(indices[above])
        return owners


def _bisect(work: BlockField, box: np.ndarray, parts: range, axes: int) -> Partition:
    profiles = work.profiles(box)
    box, total = bounding_box(profiles), int(profiles[0].sum())
    profiles = [profile[low:high] for profile, low, high in zip(profiles, *box, strict=True)]
    if len(parts) == 1:
        return Partition(parts, box)
    below = len(parts) // 2
    choices = [(0.0, 0, 0)] if total == 0 else []
    for axis, profile in enumerate(profiles[:axes] if total else ()):
        misses = np.abs(np.concatenate([[0], np.cumsum(profile)]) - total * below / len(parts))
        place = int(misses.argmin())
        # Work that a cut wastes, in blocks: the imbalance, and some of the nodes on the face.
        face = profile[max(place - 1, 0) : place + 1].max() / work.grid.discretization[axis]
        choices.append((2 * misses[place] + 4 * face, axis, place))
    _, axis, place = min(choices)
    lower, upper = box.copy(), box.copy()
    lower[1, axis] = upper[0, axis] = cut = box[0, axis] + place
    halves = _bisect(work, lower, parts[:below], axes), _bisect(work, upper, parts[below:], axes)
    return Partition(parts, box, axis, int(cut), halves)


HALO_NODES, HALO_BYTES = "halo_nodes", "halo_bytes"


@dataclass(frozen=True)
class Halo:
    """Per peer, the rows of an array that go to it, and the rows that its values fill."""

    team: Team
    sends: dict[int, np.ndarray]
    receives: dict[int, np.ndarray]

    def fill(self, values: np.ndarray, source: np.ndarray | None = None) -> None:
        """Bring the halo rows of `values` up to date, from rows of `source` if given. Peers do the same."""
        source = values if source is None else source
        if not (self.sends or self.receives):
            return
        with clock.phase("halo"):
            shape = values.shape[1:]
            incoming = {
                peer: np.empty((len(rows), *shape), values.dtype) for peer, rows in self.receives.items()
            }
            self.team.swap({peer: source.take(rows, axis=0) for peer, rows in self.sends.items()}, incoming)
            for peer, rows in self.receives.items():
                values[rows] = incoming[peer]
                clock.counts[HALO_BYTES] += incoming[peer].nbytes * (peer != self.team.rank)

    def where(self, chosen: Callable[[np.ndarray], np.ndarray]) -> "Halo":
        """The share of the halo for which `chosen(rows)` holds. It must hold alike at both ends."""

        def kept(lists: dict[int, np.ndarray]) -> dict[int, np.ndarray]:
            return {peer: some for peer, rows in lists.items() if len(some := rows[chosen(rows)])}

        return Halo(self.team, kept(self.sends), kept(self.receives))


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
        """Some of these blocks, with the same owners."""
        return Share(self.team, mask, self.partition)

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
            owners = self.owners(nodes)
            places = {int(peer): np.flatnonzero(owners == peer) for peer in np.unique(owners)}
            asked = self.team.deliver({peer: nodes[some] for peer, some in places.items()})
            clock.counts[HALO_NODES] += int(np.count_nonzero(owners != self.team.rank))
            sends = {peer: rows_of(wanted) for peer, wanted in asked.items()}
            return Halo(self.team, sends, {peer: rows[some] for peer, some in places.items()})
