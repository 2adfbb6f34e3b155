"""What a run tells its user. The result keeps a copy."""

import logging
from collections.abc import Iterable

import numpy as np

log = logging.getLogger("hpcsim")


class Journal:
    def __init__(self) -> None:
        self.lines: list[str] = []

    def note(self, text: str) -> None:
        if text not in self.lines:
            self.lines.append(text)
            log.info("%s", text)

    def warn(self, text: str) -> None:
        if f"warning: {text}" not in self.lines:
            self.lines.append(f"warning: {text}")
            log.warning("%s", text)

    def notes(self, source: str, texts: Iterable[str]) -> None:
        for text in texts:
            self.note(f"{source}: {text}")


def some_lines(lines: np.ndarray) -> str:
    """The first few of a file's line numbers, for a message."""
    shown = ", ".join(map(str, np.sort(lines)[:5]))
    return f"line{'s' * (len(lines) > 1)} {shown}{', ...' if len(lines) > 5 else ''}"
