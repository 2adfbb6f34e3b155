"""Where in a job file, or on the command line, a key was given."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from hpcsim.errors import override

Key = tuple[str | int, ...]


@dataclass(frozen=True)
class Origin:
    """The source of a job, which lets an error point at the line or the override that gave a key."""

    path: Path | None = None
    text: str = ""
    overridden: tuple[Key, ...] = ()
    folder: Path = field(default_factory=Path.cwd)  # Absolute: what the job's paths are relative to.
    # For a GSLIB parameter file: the line of each key, and remarks as (line, text, remedy).
    # A remark with a remedy is a warning.
    lines: dict[Key, int] = field(default_factory=dict)
    remarks: tuple[tuple[int, str, str], ...] = ()

    def place(self, key: Key) -> str:
        """Return where a key was given, for a message: as an override, or as its line and dotted name."""
        if self._is_overridden(key):
            return override(dotted(key))
        return f"line {line}, {dotted(key)}" if (line := self._line(key)) else dotted(key)

    def _is_overridden(self, key: Key) -> bool:
        return any(key[: len(given)] == given for given in self.overridden)

    def _line(self, key: Key) -> int | None:
        """Return the first line that gives the key, or else the innermost table that holds it."""
        best, depth = None, 0
        for number, given in (*_keys_by_line(self.text), *((n, k) for k, n in self.lines.items())):
            if len(given) > depth and given == key[: len(given)]:
                best, depth = number, len(given)
        return best


def dotted(key: Key) -> str:
    """Return a key as a user writes it, such as domains.wireframes[1].file."""
    return "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in key).lstrip(".")


def _keys_by_line(text: str) -> Iterator[tuple[int, Key]]:
    """Yield the line number and full key of each table and key in a TOML text.

    Tables in a list are numbered from 0, in either of TOML's two forms.
    """
    table: Key = ()
    latest: Key = ()
    entries: Counter[Key] = Counter()
    for number, line in enumerate(text.split("\n"), 1):
        if header := re.match(r"\s*\[(\[?)([^\[\]]+)\]\]?\s*(#|$)", line):
            table = _parts(header[2])
            if header[1]:
                entries[table] += 1
                table = (*table, entries[table] - 1)
            yield number, table
            continue
        if entry := re.match(r"\s*([^=#{\[]+)=", line):
            latest = table + _parts(entry[1])
            yield number, latest
        for _ in range(line.partition("#")[0].count("{")):
            yield number, (*latest, entries[latest])
            entries[latest] += 1


def _parts(dotted: str) -> Key:
    """Split a dotted TOML key into its names, without their quotes."""
    return tuple(part.strip("\"'") for part in re.findall(r"\"[^\"]*\"|'[^']*'|[^.\s]+", dotted))
