"""One column of a table, as the file has it."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from hpcsim.errors import InputError
from hpcsim.io.tables.cells import shown
from hpcsim.io.tables.header import Header

if TYPE_CHECKING:
    import pyarrow as pa


class ColumnHolder(Protocol):
    """What the readers of a column need of its table: to find the decimal mark, and to word messages."""

    path: Path
    decimal: str | None
    layout: Header
    lines: np.ndarray  # Of each row, in the file.
    columns: list["Column"]
    notes: list[str]
    warnings: list[str]

    def line(self, row: int | np.integer) -> str: ...


@dataclass
class Column:
    """Cells as numbers or as text, and what messages about them need."""

    table: ColumnHolder
    name: str
    """With the column's number, if another has the same name."""
    cells: "pa.Array"
    originals: Sequence[Any] = ()
    """What the text spells, where a sheet or a DataFrame may store numbers among texts such as "<0.01"."""

    def distinct(self) -> tuple[list[str], np.ndarray]:
        """Return the different cells, and each row's index among them."""
        found = self.cells.dictionary_encode("encode")
        texts = found.dictionary.cast("large_string").to_pylist()
        return [text or "" for text in texts], np.from_dlpack(found.indices)

    def note(self, text: str, *, warning: bool = False) -> None:
        said = self.table.warnings if warning else self.table.notes
        if (text := f"Column {self.name!r}: {text}.") not in said:
            said.append(text)

    def error(self, row: int | np.integer, cause: str, remedy: str) -> InputError:
        """Return the refusal of one cell, which takes the place of {} in the `cause`."""
        cause = cause.replace("{}", shown(str(self.cells[int(row)])), 1)
        place = f"{self.table.line(row)}, column {self.name!r}"
        return InputError(cause, remedy, self.table.path, place)
