"""Reading a table: text, then layout, then rows."""

from itertools import islice
from pathlib import Path

from hpcsim.errors import InputError
from hpcsim.io.tables.body import lines_of, read_body
from hpcsim.io.tables.cells import SEPARATORS
from hpcsim.io.tables.delimited import delimited_layout
from hpcsim.io.tables.geoeas import geoeas_layout
from hpcsim.io.tables.table import Table
from hpcsim.io.tables.text import read_text

_HEAD_LINES = 10_100  # The longest Geo-EAS header, and some rows.
_SEPARATOR_WORDS = {word[:-1]: each for each, word in SEPARATORS.items()} | {"\\t": "\t", "whitespace": " "}


def read_table(
    path: Path,
    *,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> Table:
    """Read CSV or Geo-EAS, told apart by content. What the keywords leave open is detected."""
    path = Path(path)
    if separator is not None:
        separator = _SEPARATOR_WORDS.get(separator.casefold(), separator)
        if len(separator) != 1 or separator.isalnum() or separator in '"\r\n\0.-+':
            remedy = 'Set `separator` to one character such as "," or ";", or to "tab" or "space".'
            raise InputError(f"{separator!r} cannot separate columns", remedy, path)
    if decimal not in (None, ".", ","):
        raise InputError(f"{decimal!r} is not a decimal mark", 'Set `decimal` to "." or ",".', path)

    notes: list[str] = []
    text = read_text(path, encoding, notes)
    head = list(islice(lines_of(text), _HEAD_LINES))
    layout = geoeas_layout(head, separator, path) or delimited_layout(head, separator, path)
    notes += layout.notes
    return Table(path, layout, read_body(text, layout, path, notes), decimal, notes)
