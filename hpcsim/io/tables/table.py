"""A table whose columns stay as the file has them until they are asked for as numbers or labels."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from hpcsim.errors import InputError, counted, suggest
from hpcsim.io.tables.cells import UNCALCULATED, shown
from hpcsim.io.tables.header import Header
from hpcsim.io.tables.labels import read_labels
from hpcsim.io.tables.names import folded, matching
from hpcsim.io.tables.numbers import Evidence, Kind, Negative, read_numbers

if TYPE_CHECKING:
    from hpcsim.io.tables.column import Column


class Table:
    """Columns go by name or by number from 1.

    `notes` says what was detected, dropped or changed, and `warnings` whatever of that may change a result.
    """

    def __init__(self, path: Path, decimal: str | None):
        if decimal not in (None, ".", ","):
            raise InputError(f"{decimal!r} is not a decimal mark", 'Set `decimal` to "." or ",".', path)
        self.path, self.decimal = path, decimal
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.empty_lines = np.empty(0, np.int64)

    def fill(self, layout: Header, columns: list["Column"], lines: np.ndarray) -> "Table":
        if not columns or not len(lines):
            raise InputError("the table has no rows of values", "Export it again, with its rows.", self.path)
        names = list(layout.names)
        while len(names) > 1 and not names[-1] and not "".join(columns[len(names) - 1].distinct()[0]).strip():
            del names[-1]
        self.layout, self._columns, self.lines = layout, columns[: len(names)], lines
        self.names = [" ".join(name.split()) or f"column {n}" for n, name in enumerate(names, 1)]
        counts = Counter(self.names)
        self._distinct_names = [
            name if counts[name] == 1 else f"{name} (column {n})" for n, name in enumerate(self.names, 1)
        ]
        return self

    def __len__(self) -> int:
        return len(self.lines)

    def has(self, column: str | int) -> bool:
        return bool(self._matching(column))

    def find(self, column: str | int) -> str:
        """The column's name, in a form that finds it again even if another column shares it."""
        return self._distinct_names[self._position(column)]

    def numbers(
        self,
        column: str | int,
        *,
        kind: Kind = "grade",
        missing: Sequence[float | str] = (),
        negative: Negative | None = None,
    ) -> np.ndarray:
        """The values as float64, NaN where missing. `negative` is for those that are no missing marks."""
        return read_numbers(self._field(column), kind, missing, negative)

    def labels(self, column: str | int, *, missing: Sequence[float | str] = ()) -> np.ndarray:
        """The values as an object array of str, "" where missing, with one spelling for each label."""
        return read_labels(self._field(column), missing)

    @cached_property
    def evidence(self) -> Evidence:
        """What the starts of all columns show about decimal marks."""
        from hpcsim.io.tables.column import joined

        return Evidence(joined(column.take(column.typed()[:30_000]) for column in self._columns))

    def _field(self, column: str | int) -> "Field":
        at = self._position(column)
        field = Field(self, self._distinct_names[at], self._columns[at])
        if (row := field.column.find(UNCALCULATED)) >= 0:
            remedy = "Have a spreadsheet program recalculate the file and save it, or paste the values."
            raise InputError("a formula has no calculated result", remedy, self.path, field.place(row))
        return field

    def _matching(self, column: str | int) -> list[int]:
        if not isinstance(column, str):
            return [column - 1] if 1 <= column <= len(self.names) else []
        if column in self._distinct_names:
            return [self._distinct_names.index(column)]
        return matching(column, self.names)

    def _position(self, column: str | int) -> int:
        found = self._matching(column)
        if not isinstance(column, str):
            if not found:
                remedy = f"The table has {counted(len(self.names), 'column')}, numbered from 1."
                raise InputError(f"there is no column {column}", remedy, self.path)
            return found[0]
        if not found:
            raise InputError(f"there is no column {column!r}", self._suggestion(column), self.path)
        if len(found) > 1:
            listed = " and ".join(f"column {at + 1} ({self.names[at]!r})" for at in found[:4])
            raise InputError(
                f"{column!r} fits {listed}", "Rename one, or give the column's number.", self.path
            )
        name = self._distinct_names[found[0]]
        if folded(name) != folded(column):
            _add(self.notes, f"Took column {name!r} for {column!r}.")
        return found[0]

    def _suggestion(self, column: str) -> str:
        longer = [name for name in self.names if folded(name).startswith(folded(column))]
        remedy = (
            f"Did you mean {longer[0]!r}?" if len(longer) == 1 else suggest(column, self.names, "columns")
        )
        if len(self.names) == 1 and self.layout.separator:
            return f"{remedy} The file was read as one column: remove any title, or set `separator`."
        return remedy


@dataclass(frozen=True)
class Field:
    """A column that was asked for, with what its messages need."""

    table: Table
    name: str
    column: "Column"

    def line(self, row: int | np.integer) -> int:
        return self.table.lines[row]

    def place(self, row: int | np.integer) -> str:
        return f"line {self.line(row)}, column {self.name!r}"

    def note(self, text: str) -> None:
        _add(self.table.notes, f"Column {self.name!r}: {text}.")

    def warn(self, text: str) -> None:
        _add(self.table.warnings, f"Column {self.name!r}: {text}.")

    def error(self, row: int | np.integer, fault: str, remedy: str) -> InputError:
        return InputError(f"{shown(self.column[row])} {fault}", remedy, self.table.path, self.place(row))


def _add(texts: list[str], text: str) -> None:
    if text not in texts:
        texts.append(text)
