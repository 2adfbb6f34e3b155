"""From a file's bytes to text with plain line ends."""

import codecs
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from hpcsim.errors import InputError
from hpcsim.io.tables.cells import STORED_POINT
from hpcsim.io.tables.limits import check_lines, check_size

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "UTF-32",
    codecs.BOM_UTF32_BE: "UTF-32",
    codecs.BOM_UTF16_LE: "UTF-16",
    codecs.BOM_UTF16_BE: "UTF-16",
}
_NOT_TEXT = {
    b"PK\x03\x04": "a spreadsheet or a zip archive",
    b"\xd0\xcf\x11\xe0": "an old (xls) or password-protected spreadsheet",
    b"\x1f\x8b": "a gzip archive",
    b"\x89HDF": "a NetCDF or HDF5 file",
    b"%PDF": "a PDF document",
}
# Bytes that are not UTF-8 are taken one by one, so that a file pasted together from both kinds reads well.
_STRAY_BYTES = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}


def read_bytes(path: Path, size: int = -1) -> bytes:
    with _opened(path) as file:
        return file.read(size)


@contextmanager
def _opened(path: Path) -> Iterator[BinaryIO]:
    try:
        if not path.is_file():
            cause = "this is not a file" if path.exists() else "the file does not exist"
            raise InputError(cause, "Check the path; in a job it is relative to the job file.", path)
        with path.open("rb") as file:
            yield file
    except OSError as error:
        cause = f"the file cannot be read ({error.strerror})"
        raise InputError(cause, "Check its path and permissions.", path) from None


def read_text(path: Path, encoding: str | None, notes: list[str]) -> str:
    with _opened(path) as file:
        first = file.read(4)
        for start, kind in _NOT_TEXT.items():
            if first.startswith(start):
                raise InputError(f"this is {kind}, not a text table", "Save the table as CSV or xlsx.", path)
        check_size(path.stat().st_size, "bytes", path)
        file.seek(0)
        check_lines(file, path)
        file.seek(0)
        raw = file.read()
    if encoding is None and (encoding := _wide_encoding(raw)):
        notes.append(f"The text is {encoding}.")
    text = _decode(raw, encoding, path) if encoding else _decode_narrow(raw, notes)
    text = text.replace("\ufeff", "").rstrip("\0\x1a")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if (at := max(text.find("\0"), text.find(STORED_POINT))) >= 0:
        line = text.count("\n", 0, at) + 1
        remedy = "Save the table again as CSV, or set `encoding`."
        raise InputError("the file holds binary data", remedy, path, f"line {line}")
    if "```" in text:
        text = re.sub(r"(?m)^```\w*$", "", text)
    if not text or text.isspace():
        raise InputError("the file is empty", "Export the table again.", path)
    return text


def _wide_encoding(raw: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if raw.startswith(mark):
            return encoding
    start = raw[:400]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) / 4:
        return "UTF-16-BE" if even > odd else "UTF-16-LE"
    return None


def _decode(raw: bytes, encoding: str, path: Path) -> str:
    try:
        return raw.decode(encoding)
    except UnicodeError as error:
        place = f"byte {error.start + 1}" if isinstance(error, UnicodeDecodeError) else None
        remedy = "Save the table again as UTF-8, or correct `encoding`."
        raise InputError(f"the text is not valid {encoding}", remedy, path, place) from None
    except (LookupError, ValueError):
        remedy = 'Set `encoding` to a name such as "utf-8", "utf-16" or "cp1252", or leave it out.'
        raise InputError(f"the encoding {encoding!r} is unknown", remedy, path) from None


def _decode_narrow(raw: bytes, notes: list[str]) -> str:
    try:
        return raw.decode()
    except UnicodeDecodeError:
        notes.append("The text is not UTF-8 and was read as Latin-1. If names look wrong, set `encoding`.")
        return raw.decode(errors="surrogateescape").translate(_STRAY_BYTES)
