"""Fits that are shared out over ranks, and give the same notes and first error as on one rank."""

from collections.abc import Callable, Iterator, Sequence
from copy import copy
from dataclasses import replace
from typing import TypeVar

from hpcsim.errors import InputError
from hpcsim.inputs.reading import Inputs
from hpcsim.journal import Note, SilentJournal
from hpcsim.parallel.team import Team

T = TypeVar("T")
Task = Callable[[Inputs], T]


def shared_fits(
    tasks: Sequence[Task[T]], read: Callable[[], Inputs], team: Team | None
) -> Callable[[], Iterator[T]]:
    """Share the `tasks` out over the ranks, and return a function that yields their fits. Collective.

    Only rank 0 calls `read`, and only it may call that function. The fits come in the tasks' order. Each
    one's notes are logged, or its error is raised, as it is yielded.
    """
    if not team or (ranks := min(team.size, len(tasks))) < 2:
        return lambda: (task(read()) for task in tasks)
    own = []
    if team.rank < ranks:
        sends = [team.post(read(), rank) for rank in range(1, ranks if team.leads else 0)]
        inputs = read() if team.leads else team.receive(0)
        for send in sends:
            send.wait()
        own = [_outcome(task, inputs) for task in tasks[team.rank :: ranks]]
    outcomes = team.gather(own)

    def told() -> Iterator[T]:
        for number in range(len(tasks)):
            outcome, notes = outcomes[number % ranks][number // ranks]
            for note in notes:
                read().journal.add(note)
            if isinstance(outcome, InputError):
                raise outcome
            yield outcome

    return told


def all_fits(tasks: Sequence[Task[T]], read: Callable[[], Inputs], team: Team) -> list[T]:
    """Share the `tasks` out over the ranks, and return all their fits, in order, on every rank."""
    fits = shared_fits(tasks, read, team)
    return team.on_leader(lambda: [*fits()])


def _outcome(task: Task[T], inputs: Inputs) -> tuple[T | InputError, list[Note]]:
    """Run one `task` and log nothing. Return its fit or its error, and its notes."""
    journal, table = SilentJournal(), copy(inputs.table)
    if table:
        table.journal = journal
    try:
        return task(replace(inputs, journal=journal, table=table)), journal.entries
    except InputError as error:
        return error, journal.entries
