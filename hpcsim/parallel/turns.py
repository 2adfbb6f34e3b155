"""A few long tasks of several kinds, which the ranks share without waiting for each other."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

from hpcsim.parallel.team import Team

T = TypeVar("T")
U = TypeVar("U")


class Turns:
    """The tasks that are listed within `taking_turns`, each with the list that awaits its outcome."""

    def __init__(self) -> None:
        self.tasks: list[tuple[Callable[[], Any], list[Any]]] = []

    def map(self, work: Callable[[T], U], items: Iterable[T]) -> list[U]:
        """Return a list that will hold the outcome of `work` for each item. It is empty until then."""
        outcomes: list[U] = []
        self.tasks += [(partial(work, item), outcomes) for item in items]
        return outcomes


@contextmanager
def taking_turns(team: Team | None) -> Iterator[Turns]:
    """Deal the tasks that a block lists among the ranks, and fill their lists on rank 0 when it ends.

    Every rank must list the same tasks, and the longest kinds should come first.
    """
    team = team or Team.alone()
    yield (turns := Turns())
    own = turns.tasks[team.rank :: team.size]
    by_rank = team.gather(team.on_each(lambda: [task() for task, _ in own]))
    for number, (_, outcomes) in enumerate(turns.tasks if team.leads else ()):
        turn, rank = divmod(number, team.size)
        outcomes.append(by_rank[rank][turn])
