"""One column of a table, as the file has it."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, Unpack

import numpy as np

from hpcsim.errors import InputError
from hpcsim.io.tables.cells import shown
from hpcsim.io.tables.header import Header
from hpcsim.journal import Details

if TYPE_CHECKING:
    import pyarrow as pa


class ColumnHolder(Protocol):
    """The parts of a `Table` that the readers of a column use, for its decimal mark and for messages."""

    path: Path
    decimal: str | None
    layout: Header
    lines: np.ndarray  # Each row's line in the file.
    columns: list["Column"]
    notes: list[str]

    def line(self, row: int | np.integer) -> str: ...

    def warn(self, text: str, **details: Unpack[Details]) -> None: ...

    def advice(self, with_settings: str, without: str) -> str: ...


@dataclass
class Column:
    """One column's cells, as numbers or as text, with its name and its table for messages."""

    table: ColumnHolder
    name: str
    """The name, followed by the column's number if another column has the same name."""
    cells: "pa.Array"
    originals: Sequence[Any] = ()
    """The values as stored, where a sheet or a DataFrame may mix numbers with texts such as "<0.01"."""

    def distinct(self) -> tuple[list[str], np.ndarray]:
        """Return the different cells, and each row's index among them."""
        found = self.cells.dictionary_encode("encode")
        texts = found.dictionary.cast("large_string").to_pylist()
        return [text or "" for text in texts], np.from_dlpack(found.indices)

    def note(self, text: str) -> None:
        """Add a note about this column to its table, unless it is there already."""
        if (text := f"Column {self.name!r}: {text}.") not in self.table.notes:
            self.table.notes.append(text)

    def warn(self, text: str, **details: Unpack[Details]) -> None:
        """Add a warning about this column to its table, unless it is there already."""
        self.table.warn(f"Column {self.name!r}: {text}.", **details)

    def error(self, row: int | np.integer, cause: str, remedy: str) -> InputError:
        """Return the refusal of one cell, which takes the place of {} in the `cause`."""
        cause = cause.replace("{}", shown(str(self.cells[int(row)])), 1)
        place = f"{self.table.line(row)}, column {self.name!r}"
        return InputError(cause, remedy, self.table.path, place)
