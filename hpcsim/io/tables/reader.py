"""Reading a table: text, then layout, then rows."""

import os
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from hpcsim.errors import InputError, expect, frame_name
from hpcsim.io.destination import expanded
from hpcsim.io.tables.body import lines_of, read_body
from hpcsim.io.tables.cells import SEPARATORS
from hpcsim.io.tables.delimited import delimited_layout
from hpcsim.io.tables.geoeas import geoeas_layout
from hpcsim.io.tables.limits import Header, check_shape, check_widths
from hpcsim.io.tables.parquet import read_frame, read_parquet
from hpcsim.io.tables.table import Table
from hpcsim.io.tables.text import read_bytes, read_text
from hpcsim.io.tables.workbook import sheet_text

if TYPE_CHECKING:
    from pandas import DataFrame

TableSource: TypeAlias = "str | os.PathLike[str] | DataFrame"
_HEAD_LINES = 10_100  # The longest Geo-EAS header, and some rows.
_SEPARATOR_WORDS = {word[:-1]: each for each, word in SEPARATORS.items()} | {"\\t": "\t", "whitespace": " "}


def source_name(source: TableSource, argument: str) -> Path:
    """A file's path, or what stands for one in messages where the caller's `argument` is a DataFrame."""
    if isinstance(source, str | os.PathLike):
        return expanded(source)
    from pandas import DataFrame

    expect(DataFrame, "Give a pandas DataFrame, or a file's path.", **{argument: source})
    return frame_name(argument)


def open_table(source: TableSource, argument: str, **dialect: Any) -> Table:
    """As `read_table`, of a file or a DataFrame."""
    if isinstance(source, str | os.PathLike):
        return read_table(expanded(source), **dialect)
    path, notes = source_name(source, argument), list[str]()
    return Table(path, *read_frame(source, path, notes), dialect.get("decimal"), notes)


def read_table(
    path: Path,
    *,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> Table:
    """Read CSV, Geo-EAS, xlsx or Parquet, told apart by content. What the keywords leave open is detected."""
    path = Path(path)
    if separator is not None:
        separator = _SEPARATOR_WORDS.get(separator.casefold(), separator)
        if len(separator) != 1 or separator.isalnum() or separator in '"\r\n\0.-+':
            remedy = 'Set `separator` to one character such as "," or ";", or to "tab" or "space".'
            raise InputError(f"{separator!r} cannot separate columns", remedy, path)

    notes: list[str] = []
    start = read_bytes(path, 8)
    if start.startswith(b"PK\x03\x04"):
        text = sheet_text(path, sheet, notes)
        layout = _layout(text, "\t", path)
        layout = replace(layout, notes=[note for note in layout.notes if "separated by" not in note])
    else:
        if sheet is not None:
            notes.append("`sheet` was not used, since the file is not a spreadsheet.")
        # A text table may start with a column named PAR1.
        if start.startswith(b"PAR1") and (start[4:5] == b"\x15" or path.suffix.lower() == ".parquet"):
            return Table(path, *read_parquet(path, notes), decimal, notes)
        text = read_text(path, encoding, notes)
        layout = _layout(text, separator, path)
    notes += layout.notes
    return Table(path, layout, read_body(text, layout, path, notes), decimal, notes)


def _layout(text: str, separator: str | None, path: Path) -> Header:
    head = list(islice(lines_of(text), _HEAD_LINES))
    check_widths(head, path)
    layout = geoeas_layout(head, separator, path) or delimited_layout(head, separator, path)
    check_shape(text.count("\n") - layout.start, len(layout.names), path)
    return layout
