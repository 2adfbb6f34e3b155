"""Where in a job file, or on the command line, a key was given."""

import re
from dataclasses import dataclass
from pathlib import Path

Key = tuple[str | int, ...]


@dataclass(frozen=True)
class Origin:
    path: Path | None = None
    text: str = ""
    overridden: tuple[Key, ...] = ()

    def place(self, key: Key) -> str:
        name = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in key).lstrip(".")
        if any(key[: len(given)] == given for given in self.overridden):
            return f"--set {name}"
        line = self._line(key)
        return f"line {line}, {name}" if line else name

    def _line(self, key: Key) -> int | None:
        """The first line that gives the longest beginning of the key."""
        wanted = [part for part in key if isinstance(part, str)]
        table: list[str] = []
        best, depth = None, 0
        for number, line in enumerate(self.text.split("\n"), 1):
            if header := re.match(r"\s*\[\[?([^\[\]]+)\]\]?\s*(#|$)", line):
                given = table = _parts(header[1])
            elif entry := re.match(r"\s*([^=#{\[]+)=", line):
                given = table + _parts(entry[1])
            else:
                continue
            if len(given) > depth and given == wanted[: len(given)]:
                best, depth = number, len(given)
        return best


def _parts(dotted: str) -> list[str]:
    return [part.strip("\"'") for part in re.findall(r"\"[^\"]*\"|'[^']*'|[^.\s]+", dotted)]
