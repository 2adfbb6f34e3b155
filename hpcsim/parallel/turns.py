"""Sharing out tasks whose outcomes rank 0 takes in a fixed order."""

from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import TypeVar

from hpcsim.parallel.team import Team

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
