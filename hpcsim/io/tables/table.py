"""A table whose columns stay as the file has them until they are asked for as numbers or labels."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Unpack

import numpy as np

from hpcsim.errors import InputError, counted, line_at, suggest, table_setting
from hpcsim.io.tables.column import Column
from hpcsim.io.tables.header import Header
from hpcsim.io.tables.labels import read_labels
from hpcsim.io.tables.names import folded, matching
from hpcsim.io.tables.numbers import Kind, Negative, read_numbers
from hpcsim.journal import Details, Note

if TYPE_CHECKING:
    import pyarrow as pa

UNCALCULATED = "#FORMULA!"
"""Stands in a sheet for a formula that has no result."""


class SeveralSheets(InputError):
    """A workbook was opened without the name of a sheet."""

    titles: Sequence[str] = ()


class Table:
    """A user's table, whose columns are read as numbers or as labels when they are asked for.

    Columns go by name or by number from 1. `lines` has each row's line in the file, for messages. `notes`
    says what was detected, dropped or changed, and `warnings` whatever of that may change a result.
    `has_settings` is false where the user cannot give `missing`, `decimal` and the like for this table.
    """

    def __init__(self, path: Path, decimal: str | None, has_settings: bool = True):
        if decimal not in (None, ".", ","):
            raise InputError(
                f"{decimal!r} is not a decimal mark", f'Set {table_setting("decimal")} to "." or ",".', path
            )
        self.path, self.decimal, self.has_settings = path, decimal, has_settings
        self.notes: list[str] = []
        self.warnings: list[Note] = []
        self.empty_lines = np.empty(0, np.int64)

    def fill(self, layout: Header, cells: list["pa.Array"], lines: np.ndarray) -> "Table":
        """Give the table its header, its `cells` by column and each row's line, and return it."""
        if not cells or not len(lines):
            raise InputError("the table has no rows of values", "Export it again, with its rows.", self.path)
        self.layout, self.lines = layout, lines
        self.names = [" ".join(name.split()) or f"column {n}" for n, name in enumerate(layout.names, 1)]
        counts = Counter(self.names)
        self.columns = [
            Column(self, name if counts[name] == 1 else f"{name} (column {at + 1})", cells[at])
            for at, name in enumerate(self.names)
        ]
        for name in reversed(layout.names[1:]):  # Separators at the ends of rows make no columns.
            if name or any(self.columns[-1].distinct()[0]):
                break
            del self.names[-1], self.columns[-1]
        return self

    def __len__(self) -> int:
        return len(self.lines)

    def line(self, row: int | np.integer) -> str:
        """Name a row's place for a message, as "line 12" of a file or "row 10" of a DataFrame."""
        return line_at(self.path, self.lines[row])

    def warn(self, text: str, **details: Unpack[Details]) -> None:
        """Add a warning to the table, unless it is there already."""
        if (warning := Note(text, "warning", **details)) not in self.warnings:
            self.warnings.append(warning)

    def advice(self, with_settings: str, without: str) -> str:
        """Return a remedy that names a setting of the reader, or the other if the user has no settings."""
        return with_settings if self.has_settings else without

    def has(self, column: str | int) -> bool:
        """Say whether any column matches this name or number."""
        return bool(self._matching(column))

    def find(self, column: str | int) -> str:
        """Return the name of the one column that a name or a number matches. Refuse none, or several.

        The name is in a form that matches only that column, even where another has the same heading.
        """
        return self._column(column).name

    def numbers(
        self,
        column: str | int,
        *,
        kind: Kind = "grade",
        missing: Sequence[float | str] = (),
        negative: Negative | None = None,
    ) -> np.ndarray:
        """Return a column's values as float64, with NaN where they are missing.

        In the `kind` "grade", a limit such as <0.01 becomes half of it, >10 becomes 10, and negative values
        are questioned. A "signed" column may be negative. In a "coordinate", a number such as -99 is no mark
        for a missing value. `missing` lists further such marks.

        `negative` says what becomes of negative values that are no marks: they are kept, are missing, or are
        detection limits and count as half their size. A caller that gives it also tells the user.
        """
        return read_numbers(self._calculated(column), kind, missing, negative)

    def labels(self, column: str | int, *, missing: Sequence[float | str] = ()) -> np.ndarray:
        """Return a column as an object array of str, with one spelling for each label and "" for none."""
        return read_labels(self._calculated(column), missing)

    def cells(self, column: str | int) -> list[str]:
        """Return a column's cells as text, as the file spells them."""
        texts, which = self._column(column).distinct()
        return np.array(texts, object)[which].tolist()

    def _calculated(self, wanted: str | int) -> Column:
        """Return a column, or refuse it if it has a spreadsheet formula without a stored result."""
        column = self._column(wanted)
        if UNCALCULATED in column.originals:
            remedy = "Have a spreadsheet program recalculate the file and save it, or paste the values."
            row = column.originals.index(UNCALCULATED)
            raise column.error(row, "a formula has no calculated result", remedy)
        return column

    def _matching(self, wanted: str | int) -> list[int]:
        """Return the indices of the columns that a name, or a number from 1, can mean."""
        if not isinstance(wanted, str):
            return [wanted - 1] if 1 <= wanted <= len(self.names) else []
        exact = [at for at, column in enumerate(self.columns) if column.name == wanted]
        return exact or matching(wanted, self.names)

    def _column(self, wanted: str | int) -> Column:
        if not (found := self._matching(wanted)):
            raise InputError(f"there is no column {wanted!r}", self._suggestion(wanted), self.path)
        if len(found) > 1:
            listed = " and ".join(f"column {at + 1} ({self.names[at]!r})" for at in found[:4])
            remedy = "Rename one, or give the column's number."
            raise InputError(f"{wanted!r} fits {listed}", remedy, self.path)
        column = self.columns[found[0]]
        note = f"Took column {column.name!r} for {wanted!r}."
        if isinstance(wanted, str) and folded(column.name) != folded(wanted) and note not in self.notes:
            self.notes.append(note)
        return column

    def _suggestion(self, wanted: str | int) -> str:
        """Return the advice for a column that was not found."""
        if not isinstance(wanted, str):
            return f"The table has {counted(len(self.names), 'column')}, numbered from 1."
        longer = [name for name in self.names if folded(name).startswith(folded(wanted))]
        hint = f"Did you mean {longer[0]!r}?" if len(longer) == 1 else suggest(wanted, self.names, "columns")
        if len(self.names) == 1 and self.layout.separator:
            other = self.advice(f"set {table_setting('separator')}", "save it as CSV with commas")
            return f"{hint} The file was read as one column: remove any title, or {other}."
        return hint
