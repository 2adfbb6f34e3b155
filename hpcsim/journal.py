"""What a run tells its user. The result keeps a copy."""

import logging
import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from hpcsim.errors import in_callers_terms

log = logging.getLogger("hpcsim")


class Note(NamedTuple):
    text: str
    is_warning: bool = False

    @property
    def line(self) -> str:
        return f"warning: {self.text}" if self.is_warning else self.text


class Journal:
    """Each note is kept, and logged, once. One that `is_quiet` logs only its warnings."""

    def __init__(self, is_quiet: bool = False) -> None:
        self.is_quiet = is_quiet
        self.entries: list[Note] = []

    @property
    def lines(self) -> list[str]:
        return [note.line for note in self.entries]

    def add(self, note: Note) -> None:
        if (note := note._replace(text=without_exponents(note.text))) not in self.entries:
            self.entries.append(note)
            if note.is_warning or not self.is_quiet:
                tell(note)

    def note(self, text: str) -> None:
        self.add(Note(text))

    def warn(self, text: str) -> None:
        self.add(Note(text, is_warning=True))

    def notes(self, source: str, texts: Iterable[str], warnings: Iterable[str] = ()) -> None:
        for text in texts:
            self.note(f"{source}: {text}")
        for text in warnings:
            self.warn(f"{source}: {text}")


def tell(note: Note) -> None:
    """Log a note. One that a result must not keep, as of the ranks or the caller, goes here alone."""
    log.log(logging.WARNING if note.is_warning else logging.INFO, "%s", in_callers_terms(note.text))


def without_exponents(text: str) -> str:
    """11500 for the 1.15e+04 that Python writes for a rounded number. Names such as a1e+04.csv stay."""
    number = r"(?<![^\s(\[/-])\d(\.\d+)?e[+-]0\d(?![^\s,;)\]/.]|\.\S)"
    return re.sub(number, lambda found: np.format_float_positional(float(found[0]), trim="-"), text)


def some_lines(lines: np.ndarray) -> str:
    """The first few of a file's line numbers, for a message."""
    shown = ", ".join(map(str, np.sort(lines)[:5]))
    return f"line{'s' * (len(lines) > 1)} {shown}{', ...' if len(lines) > 5 else ''}"
