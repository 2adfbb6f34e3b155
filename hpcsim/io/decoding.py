"""The decoding of a user's file from bytes to text."""

from pathlib import Path

from hpcsim.errors import InputError, table_setting

# The encodings that are tried, unless a byte-order mark names one. The last accepts every byte.
_USUAL = ["utf-8", "windows-1252", "latin-1"]


def decode(raw: bytes, path: Path, encoding: str | None = None) -> tuple[str, str]:
    """Return a file's text, with plain line ends, and the name of its encoding.

    The encoding is detected unless it is given. `path` is only for messages.
    """
    if encoding:
        remedy = (
            f'Set {table_setting("encoding")} to a name such as "utf-8", '
            '"utf-16" or "cp1252", or leave it out.'
        )
        try:
            text = raw.decode(encoding)
        except UnicodeError:
            raise InputError(f"this is not {encoding} text", remedy, path) from None
        except (LookupError, ValueError):
            raise InputError(f"the encoding {encoding!r} is unknown", remedy, path) from None
    elif raw.isascii():
        text, encoding = raw.decode(), "utf-8"
    else:
        from bs4 import UnicodeDammit  # Most files do without it, and it is slow to import.

        found = UnicodeDammit(raw, user_encodings=_USUAL)
        text, encoding = found.unicode_markup or "", found.original_encoding or "utf-8"
    text = text.replace("\ufeff", "")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text, encoding
