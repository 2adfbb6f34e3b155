"""One column as text, with what its messages need."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from hpcsim.errors import InputError
from hpcsim.io.tables.body import JOINT
from hpcsim.io.tables.cells import MISSING_WORDS, STORED_POINT, is_number, plain, shown


@dataclass(frozen=True)
class Column:
    path: Path
    name: str
    text: str
    lines: np.ndarray
    notes: list[str]

    @cached_property
    def cells(self) -> list[str]:
        return self.text.replace(STORED_POINT, ".").split(JOINT)

    def note(self, text: str) -> None:
        if (note := f"Column {self.name!r}: {text}.") not in self.notes:
            self.notes.append(note)

    def error(self, row: int, fault: str, remedy: str) -> InputError:
        place = f"line {self.lines[row]}, column {self.name!r}"
        return InputError(f"{shown(self.cells[row])} {fault}", remedy, self.path, place)


def first_row(cells: Sequence[str], test: Callable[[str], object]) -> int:
    return next(row for row, cell in enumerate(cells) if test(cell))


def missing_marks(missing: Sequence[float | str]) -> tuple[frozenset[str], list[float]]:
    """The folded words that mean "no value", and the user's numbers that do."""
    words, numbers = set(MISSING_WORDS), []
    for mark in missing:
        if not isinstance(mark, str):
            numbers.append(float(mark))
            continue
        try:
            numbers.append(float(plain(mark).replace(",", ".") if is_number(mark) else "not a number"))
        except ValueError:
            words.add(plain(mark).strip().casefold())
    return frozenset(words), numbers
