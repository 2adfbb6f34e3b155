"""Ranks as groups x parts, and the orders in which they hand their work to rank 0."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from numbers import Integral
from typing import TypeVar

from hpcsim.errors import InputError
from hpcsim.geometry.nodes import Piece
from hpcsim.parallel.team import Team


@dataclass(frozen=True)
class Layout:
    """A group takes a share of the realizations, and its parts split the grid."""

    world: Team
    parts: Team  # The ranks of this rank's group.
    groups: int

    @classmethod
    def arrange(cls, world: Team, groups: int | None = None) -> "Layout":
        """By default there is one group, since each group repeats the search and the kriging."""
        groups = 1 if groups is None else groups
        if not isinstance(groups, Integral) or groups < 1 or world.size % groups:
            choices = ", ".join(str(n) for n in range(1, world.size + 1) if world.size % n == 0)
            raise InputError(
                f"{world.size} rank{'s' * (world.size > 1)} cannot form {groups!r} equal groups",
                f"Choose one of {choices}, or start a multiple of the groups with mpiexec -n.",
                place="--groups",
            )
        return cls(world, world.split(world.rank // (world.size // groups)), groups)

    @property
    def group(self) -> int:
        return self.world.rank // self.parts.size


def gather_tiles(layout: Layout, pieces: list[Piece]) -> Iterator[tuple[int, int, list[Piece]]]:
    """On rank 0, yield (group, tile, all its pieces). The other ranks send theirs and yield nothing."""
    world = layout.world
    own: dict[int, list[Piece]] = defaultdict(list)
    for piece in pieces:
        own[piece.tile].append(piece)
    holders: dict[tuple[int, int], list[int]] = defaultdict(list)
    for rank, tiles in enumerate(world.gather(list(own))):
        for tile in tiles:
            holders[rank // layout.parts.size, tile].append(rank)
    if not world.leads:
        for tile in sorted(own):
            world.send(own[tile], 0)
    for (group, tile), ranks in sorted(holders.items()):
        yield group, tile, [piece for rank in ranks for piece in (world.receive(rank) if rank else own[tile])]


T = TypeVar("T")
U = TypeVar("U")


def in_turn(team: Team, tasks: Iterable[T], work: Callable[[T], U]) -> Iterator[tuple[T, U]]:
    """Collective. Gives each task with its outcome on rank 0, and nothing elsewhere."""
    remaining = iter(tasks)
    while turn := list(islice(remaining, team.size)):
        if team.leads:
            for rank, task in enumerate(turn):
                yield task, team.receive(rank) if rank else work(task)
        elif team.rank < len(turn):
            team.send(work(turn[team.rank]), 0)
