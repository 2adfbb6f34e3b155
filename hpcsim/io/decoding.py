"""From the bytes of a user's file to text."""

import codecs
from pathlib import Path

from charset_normalizer import from_bytes

from hpcsim.errors import InputError

_USUAL = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "cp1252"]


def decode(raw: bytes, path: Path, remedy: str, encoding: str | None = None) -> tuple[str, str]:
    """The text, with plain line ends, and the name of its encoding."""
    try:
        allowed = [codecs.lookup(encoding).name.removesuffix("-sig")] if encoding else _USUAL
    except (LookupError, ValueError):
        remedy = 'Set `encoding` to a name such as "utf-8", "utf-16" or "cp1252", or leave it out.'
        raise InputError(f"the encoding {encoding!r} is unknown", remedy, path) from None
    matches = from_bytes(raw, cp_isolation=allowed, threshold=1.0)
    # Names full of symbols can rank Windows-1252 first, but accents are not valid UTF-8 by chance.
    found = next((each for each in matches if each.encoding == "utf_8" and b"\0" not in raw), matches.best())
    if found is None:
        raise InputError(f"this is not {encoding or 'UTF-8, UTF-16 or Windows-1252'} text", remedy, path)
    text = str(found).replace("\ufeff", "")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text, found.encoding
