"""What a run tells its user. The result keeps a copy."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal, TypedDict, Unpack

import numpy as np

from hpcsim.errors import line_word, option

log = logging.getLogger("hpcsim")


Severity = Literal["note", "warning"]
Figure = Literal["tonnage", "grade", "metal", "range"]
QUANTITIES: tuple[Figure, ...] = ("tonnage", "grade", "metal")


@dataclass(frozen=True)
class Option:
    """An option of a command, by the name that it has in Python. It prints in the caller's spelling."""

    name: str

    def __str__(self) -> str:
        return option(self.name)


@dataclass(frozen=True, init=False)
class Note:
    """A message as data. Code reads its fields, and only people read its `text`.

    The text of a note that a result keeps is the same for every caller. So it spells out no option, and
    carries any in `answer`.
    """

    text: str
    severity: Severity
    subject: str | None
    """The variable, domain or file that it is about."""
    affects: tuple[Figure, ...]
    """The figures that it moves. Unless a warning says otherwise, it moves tonnage, grade and metal."""
    effect: float | None
    """By about what share it moves them, where that is known."""
    answer: str | Option | None
    """The job's key, or the option, that answers it."""
    remedy: str
    """What to do about it, in a whole sentence."""
    topic: str | None
    """What is wrong, in words that name no subject or number. Warnings with one topic are shown as one."""

    def __init__(
        self,
        text: str,
        severity: Severity = "note",
        *,
        subject: str | None = None,
        affects: Iterable[Figure] | None = None,
        effect: float | None = None,
        answer: str | Option | None = None,
        remedy: str = "",
        topic: str | None = None,
    ):
        if affects is None:
            affects = QUANTITIES if severity == "warning" else ()
        vars(self).update(
            text=text,
            severity=severity,
            subject=subject,
            affects=tuple(affects),
            effect=None if effect is None else float(effect),
            answer=answer,
            remedy=remedy,
            topic=topic,
        )

    @property
    def is_warning(self) -> bool:
        return self.severity == "warning"

    @property
    def consequence(self) -> str:
        """A sentence that says which figures the note may move and by how much, if that is known."""
        if not (self.affects and self.effect):
            return ""
        *others, last = self.affects
        figures = f"{', '.join(others)} and {last}" if others else last
        size = f"about {float(f'{100 * self.effect:.2g}'):,g}%" if self.effect >= 0.005 else "under 1%"
        return f"It may move the {figures} by {size}."

    @property
    def full(self) -> str:
        """What is wrong, what that does to the figures, and what to do."""
        rest = " ".join(filter(None, [self.consequence, self.remedy]))
        return f"{self.text.removesuffix('.')}. {rest}" if rest else self.text

    @property
    def line(self) -> str:
        """The note as a line of a stored log, which is the same for every caller."""
        return f"warning: {self.full}" if self.is_warning else self.full

    @property
    def worded(self) -> str:
        """The text, followed by any option that answers it, as the present caller spells that."""
        return f"{self.full} See {self.answer}." if isinstance(self.answer, Option) else self.full

    def about(self, subject: str) -> "Note":
        """Return the note with this `subject`, which also heads its text."""
        return replace(self, text=f"{subject}: {self.text}", subject=subject)


class Details(TypedDict, total=False):
    """The optional fields of a `Note`."""

    subject: str | None
    affects: Iterable[Figure] | None
    effect: float | None
    answer: str | Option | None
    remedy: str
    topic: str | None


class Journal:
    """Each note is kept, and logged, once. One that `is_quiet` logs only its warnings."""

    def __init__(self, is_quiet: bool = False) -> None:
        self.is_quiet = is_quiet
        self.entries: list[Note] = []

    @property
    def lines(self) -> list[str]:
        return [note.line for note in self.entries]

    def add(self, note: Note) -> None:
        if note not in self.entries:
            self.entries.append(note)
            if note.is_warning or not self.is_quiet:
                tell(note)

    def note(self, text: str, **details: Unpack[Details]) -> None:
        self.add(Note(text, **details))

    def warn(self, text: str, **details: Unpack[Details]) -> None:
        self.add(Note(text, "warning", **details))

    def notes(self, source: str, texts: Iterable[str], warnings: Iterable[str] = ()) -> None:
        for text in texts:
            self.add(Note(text).about(source))
        for text in warnings:
            self.add(Note(text, "warning").about(source))


def tell(note: Note) -> None:
    """Log a note. One that a result must not keep, as of the ranks or the caller, goes here alone."""
    log.log(logging.WARNING if note.is_warning else logging.INFO, "%s", note.worded)


def some_lines(lines: np.ndarray, file: Path | str | None) -> str:
    """Name the first few of these `lines` of a table's `file`, or of these rows of a DataFrame."""
    shown = ", ".join(map(str, np.sort(lines)[:5]))
    return f"{line_word(file)}{'s' if len(lines) > 1 else ''} {shown}{', ...' if len(lines) > 5 else ''}"
