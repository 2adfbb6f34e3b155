"""A table whose columns stay text until they are asked for as numbers or labels."""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from hpcsim.errors import InputError, is_frame, suggest
from hpcsim.io.tables.body import JOINT, Body
from hpcsim.io.tables.cells import STORED_POINT, counted
from hpcsim.io.tables.column import Column
from hpcsim.io.tables.labels import read_labels
from hpcsim.io.tables.limits import Header
from hpcsim.io.tables.names import folded, matching
from hpcsim.io.tables.notation import Evidence, decimal_mark, patterns_of
from hpcsim.io.tables.numbers import Kind, read_numbers

_EVIDENCE_CHARACTERS = 200_000


class Table:
    """Columns go by name or by number from 1. `notes` says what was detected, dropped or changed."""

    def __init__(self, path: Path, layout: Header, body: Body, decimal: str | None, notes: list[str]):
        if decimal not in (None, ".", ","):
            raise InputError(f"{decimal!r} is not a decimal mark", 'Set `decimal` to "." or ",".', path)
        names, self._columns = list(layout.names), list(body.columns)
        while len(names) > 1 and not names[-1] and not self._columns[-1].strip(JOINT + " \t"):
            del names[-1], self._columns[-1]
        self.path, self.layout, self.notes = path, layout, notes
        self.names = [
            name.replace(STORED_POINT, ".") or f"column {number}" for number, name in enumerate(names, 1)
        ]
        self.lines, self.empty_lines = body.lines, body.empty_lines
        self._decimal = decimal

    def __len__(self) -> int:
        return len(self.lines)

    def has(self, column: str | int) -> bool:
        return bool(self._matching(column))

    def find(self, column: str | int) -> str:
        """The column's name, in a form that finds it again even if another column shares it."""
        return self._distinct_names[self._position(column)]

    def numbers(
        self, column: str | int, *, kind: Kind = "grade", missing: Sequence[float | str] = ()
    ) -> np.ndarray:
        """The values as float64, NaN where missing."""
        cells = self._column(column)

        def decimal(patterns: list[str]) -> str:
            return self._decimal or decimal_mark(
                cells, patterns, self.layout.separator, lambda: self._evidence
            )

        return read_numbers(cells, kind, missing, decimal)

    def labels(self, column: str | int, *, missing: Sequence[float | str] = ()) -> np.ndarray:
        """The values as an object array of str, "" where missing, with one spelling for each label."""
        cells = self._column(column)
        decimal_comma = ",000" in cells.text and [*(self._decimal or self._evidence.decimal)] == [","]
        return read_labels(cells, missing, decimal_comma)

    @cached_property
    def _distinct_names(self) -> list[str]:
        counts = Counter(self.names)
        return [
            name if counts[name] == 1 else f"{name} (column {number})"
            for number, name in enumerate(self.names, 1)
        ]

    @cached_property
    def _evidence(self) -> Evidence:
        """What the starts of all columns show about decimal marks."""
        patterns: set[str] = set()
        for text in self._columns:
            patterns.update(patterns_of(text[: text.find(JOINT, _EVIDENCE_CHARACTERS) + 1 or None]))
        return Evidence.of(patterns)

    def _column(self, column: str | int) -> Column:
        at = self._position(column)
        return Column(self.path, self._distinct_names[at], self._columns[at], self.lines, self.notes)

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
        if (
            folded(name) != folded(column)
            and (note := f"Took column {name!r} for {column!r}.") not in self.notes
        ):
            self.notes.append(note)
        return found[0]

    def _suggestion(self, column: str) -> str:
        longer = [name for name in self.names if folded(name).startswith(folded(column))]
        remedy = (
            f"Did you mean {longer[0]!r}?" if len(longer) == 1 else suggest(column, self.names, "columns")
        )
        if len(self.names) == 1 and not is_frame(self.path):
            return f"{remedy} The file was read as one column: remove any title, or set `separator`."
        return remedy
