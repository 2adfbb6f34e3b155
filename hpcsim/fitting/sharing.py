"""Fits on several ranks, with the notes and the first error that one rank would have given."""

from collections.abc import Callable, Iterator, Sequence
from copy import copy
from dataclasses import replace
from typing import TypeVar

from hpcsim.errors import InputError
from hpcsim.inputs.reading import Inputs
from hpcsim.journal import Journal, Note
from hpcsim.parallel.team import Team

T = TypeVar("T")
Task = Callable[[Inputs], T]


class KeptJournal(Journal):
    """Keeps its notes and logs none, so that rank 0 can tell them later, in their turn."""

    def add(self, note: Note) -> None:
        self.entries.append(note)


def shared_fits(
    tasks: Sequence[Task[T]], read: Callable[[], Inputs], team: Team | None
) -> Callable[[], Iterator[T]]:
    """Collective. Rank 0 has `read` the inputs, and calls what is returned to get the fits in order."""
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
    """As `shared_fits`, and every rank gets them."""
    fits = shared_fits(tasks, read, team)
    return team.on_leader(lambda: [*fits()])


def _outcome(task: Task[T], inputs: Inputs) -> tuple[T | InputError, list[Note]]:
    journal, table = KeptJournal(), copy(inputs.table)
    if table:
        table.journal = journal
    try:
        return task(replace(inputs, journal=journal, table=table)), journal.entries
    except InputError as error:
        return error, journal.entries
