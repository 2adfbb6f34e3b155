"""The arrangement of ranks as groups x parts, and the routing of tiles and tasks among them."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from numbers import Integral
from typing import TypeVar

import numpy as np

from hpcsim.errors import InputError, counted, option
from hpcsim.geometry.nodes import Piece
from hpcsim.parallel.team import Team


@dataclass(frozen=True)
class RankLayout:
    """The ranks, arranged as groups x parts.

    Each group takes a share of the realizations, and the ranks within a group split the grid.
    """

    world: Team
    parts: Team  # The ranks of this rank's group.
    groups: int

    @classmethod
    def arrange(cls, world: Team, groups: int) -> "RankLayout":
        """Split the `world` into `groups` equal groups of consecutive ranks. All ranks must call this."""
        check_groups(world.size, groups)
        return cls(world, world.split(world.rank // (world.size // groups)), groups)

    @property
    def group(self) -> int:
        """The number of this rank's group."""
        return self.world.rank // self.parts.size


def check_groups(ranks: int | None, groups: int | None) -> None:
    """Refuse `groups` that the ranks cannot form. Either number may be still to be chosen."""
    if not (groups is None or (isinstance(groups, Integral) and groups >= 1)):
        raise InputError(
            f"ranks cannot form {groups!r} groups", "Give a whole number from 1.", place=option("groups")
        )
    if ranks and groups and ranks % groups:
        choices = ", ".join(str(n) for n in range(1, ranks + 1) if ranks % n == 0)
        raise InputError(
            f"{counted(ranks, 'rank')} cannot form {groups} equal groups",
            f"Choose one of {choices}, or give {option('ranks')} or mpiexec a multiple of the groups.",
            place=option("groups"),
        )


Routed = tuple[int, int, list[Piece]]  # A group, a tile, and all the pieces that the group has of it.


def route_tiles(
    layout: RankLayout, pieces: list[Piece], tiles: np.ndarray, groups: list[int], writers: int
) -> Iterator[Routed]:
    """Bring all the pieces of each tile to one rank, and yield the tiles that come to this rank.

    Each is yielded as its group, its number and its pieces. Every one of the `tiles` of each of the `groups`
    is yielded on some rank, even if it has no pieces. With one writer, that is rank 0. Otherwise it is the
    rank that has most of the tile, so that few blocks travel. All ranks must run this to its end.
    """
    world, own, size = layout.world, defaultdict[int, list[Piece]](list), int(tiles[-1]) + 1
    for piece in pieces:
        own[layout.group * size + piece.tile].append(piece)
    held = np.array(
        [(key, world.rank, sum(len(each.places) for each in some)) for key, some in own.items()], np.int64
    )
    keys, ranks, counts = np.vstack(world.all_gather(held.reshape(-1, 3))).T
    # Of ranks that have as much, each gets a like number of tiles.
    order = np.lexsort(((keys * 40503 + ranks) ** 2 * 2654435761 >> 20 & 1023, -counts, keys))
    keys, ranks = keys[order], ranks[order]
    is_first = np.diff(keys, prepend=-1) > 0
    owners = ranks[is_first][is_first.cumsum() - 1] * (writers > 1)
    is_sent = (ranks == world.rank) & (owners != world.rank)
    sends = [
        world.post(own.pop(key), rank)
        for key, rank in zip(keys[is_sent].tolist(), owners[is_sent].tolist(), strict=True)
    ]
    senders = defaultdict[int, list[int]](list)
    is_due = (owners == world.rank) & (ranks != world.rank)
    for key, rank in zip(keys[is_due].tolist(), ranks[is_due].tolist(), strict=True):
        senders[key].append(rank)
    # Shared tiles come first, since a library may move a message only while its sender waits in MPI too.
    for key, others in senders.items():
        yield *divmod(key, size), own.pop(key, []) + [each for rank in others for each in world.receive(rank)]
    for send in sends:
        send.wait()
    yield from ((*divmod(key, size), own[key]) for key in sorted(own))
    unheld = np.setdiff1d(np.add.outer(np.multiply(groups, size), tiles), keys)
    for key in unheld[world.rank :: writers].tolist() if world.rank < writers else ():
        yield key // size, key % size, []


T = TypeVar("T")
U = TypeVar("U")


def in_turn(team: Team | None, tasks: Iterable[T], work: Callable[[T], U]) -> Iterator[tuple[T, U]]:
    """Share `tasks` among the ranks in turn, and yield each with the outcome of its `work` on rank 0.

    Other ranks yield nothing, but must run this to its end. With no team, this process does all the tasks.
    """
    if team is None:
        yield from ((task, work(task)) for task in tasks)
        return
    remaining = iter(tasks)
    while turn := list(islice(remaining, team.size)):
        if team.leads:
            for rank, task in enumerate(turn):
                yield task, team.receive(rank) if rank else work(task)
        elif team.rank < len(turn):
            team.send(work(turn[team.rank]), 0)
