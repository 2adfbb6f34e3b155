"""The reading of a text table's file, within the limits on size."""

import re

from hpcsim.errors import InputError, table_setting
from hpcsim.io.decoding import decode
from hpcsim.io.files import read_bytes
from hpcsim.io.tables.limits import check_file
from hpcsim.io.tables.table import Table

_NOT_TEXT = {
    b"\xd0\xcf\x11\xe0": "an old (xls) or password-protected spreadsheet",
    b"\x1f\x8b": "a gzip archive",
    b"\x89HDF": "a NetCDF or HDF5 file",
    b"%PDF": "a PDF document",
}


def read_text(table: Table, encoding: str | None) -> str:
    """Return the decoded text of a table's file, and refuse one that is binary, empty or too large.

    If an encoding other than UTF-8 is detected, a line is added to the table's notes.
    """
    path = table.path
    for start, kind in _NOT_TEXT.items():
        if read_bytes(path, len(start)) == start:
            raise InputError(f"this is {kind}, not a text table", "Save the table as CSV or xlsx.", path)
    check_file(path)
    recode = table.advice(f"set {table_setting('encoding')}", "save the table as CSV in UTF-8")
    text, found = decode(read_bytes(path), path, encoding)
    if not encoding and found != "utf-8":
        table.notes.append(f"The text was read as {found}. If names look wrong, {recode}.")
    text = text.rstrip("\0\x1a")
    if (at := text.find("\0")) >= 0:
        remedy = "Save the table again as CSV in UTF-8" + table.advice(f", or {recode}.", ".")
        line = text.count("\n", 0, at) + 1
        raise InputError(
            "the file holds binary data, or is UTF-16 with no byte-order mark", remedy, path, f"line {line}"
        )
    if not text or text.isspace():
        raise InputError("the file is empty", "Export the table again.", path)
    return re.sub(r"(?m)^```\w*$", "", text) if "`" in text else text
