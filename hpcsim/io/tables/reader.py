"""Opening a table of any format. The libraries that read them are imported only then."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from hpcsim.errors import InputError, expect, frame_name, table_setting
from hpcsim.io import omf
from hpcsim.io.destination import expand_home
from hpcsim.io.files import read_bytes
from hpcsim.io.formats import check_format_is_supported
from hpcsim.io.meshes import holds_no_blocks
from hpcsim.io.tables.cells import SEPARATORS
from hpcsim.io.tables.table import Table
from hpcsim.io.tables.text import read_text

if TYPE_CHECKING:
    from pandas import DataFrame

TableSource: TypeAlias = "str | os.PathLike[str] | DataFrame"
_SEPARATOR_WORDS = {word[:-1]: each for each, word in SEPARATORS.items()} | {"\\t": "\t", "whitespace": " "}


def source_name(source: TableSource, argument: str) -> Path:
    """Return the path of a table's file, or for a DataFrame a name that stands for one in messages.

    `argument` is the name of the caller's argument that gave the `source`.
    """
    if isinstance(source, str | os.PathLike):
        return expand_home(source)
    from pandas import DataFrame

    expect(DataFrame, "Give a pandas DataFrame, or a file's path.", **{argument: source})
    return frame_name(argument)


def open_table(source: TableSource, argument: str, **dialect: Any) -> Table:
    """Return the table in a file or a DataFrame. The `dialect` has the keywords of `read_table`.

    `argument` is the name by which messages call a DataFrame.
    """
    if isinstance(source, str | os.PathLike):
        return read_table(expand_home(source), **dialect)
    from hpcsim.io.tables.stored import read_frame

    return read_frame(
        Table(source_name(source, argument), dialect.get("decimal"), dialect.get("has_settings", True)),
        source,
    )


def read_table(
    path: Path,
    *,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    has_settings: bool = True,
) -> Table:
    """Read a CSV, Geo-EAS, xlsx, Parquet or OMF file as a `Table`.

    The format is told from the content, and any keyword that is not given is detected. `sheet` is the name,
    or the number from 1, of a workbook's sheet or of an OMF file's block model. A caller that offers its
    user none of these settings says so with `has_settings`, and messages then do not advise them.
    """
    from hpcsim.io.tables import rows, stored

    path = Path(path)
    if separator is not None:
        separator = _SEPARATOR_WORDS.get(separator.casefold(), separator)
        if len(separator) != 1 or separator.isalnum() or separator in '"\r\n\0.-+':
            remedy = (
                f'Set {table_setting("separator")} to one character such as "," or ";", '
                'or to "tab" or "space".'
            )
            raise InputError(f"{separator!r} cannot separate columns", remedy, path)

    table, start = Table(path, decimal, has_settings), read_bytes(path, 8)
    check_format_is_supported(path)
    if start.startswith(omf.START):
        from hpcsim.io.tables.block_models import read_block_model

        return read_block_model(table, sheet)
    if path.suffix.lower() == ".omf" and start.startswith(b"PK"):
        cause = "of OMF version 2, only surfaces are read"
        raise InputError(cause, "Export a block model or a table as CSV, or as OMF version 1.", path)
    if holds_no_blocks(path):
        raise InputError("this is a mesh or a file of strings, not a table", "Export the table as CSV.", path)
    if start.startswith(b"PK\x03\x04"):
        from hpcsim.io.tables.workbook import read_sheet

        return read_sheet(table, sheet)
    if sheet is not None:
        table.notes.append(f"{table_setting('sheet')} was not used, since the file is not a spreadsheet.")
    # A text table may start with a column named PAR1.
    if start.startswith(b"PAR1") and (start[4:5] == b"\x15" or path.suffix.lower() == ".parquet"):
        return stored.read_parquet(table)
    return rows.read_rows(table, read_text(table, encoding), separator)
