"""The notes and warnings that a command gives its user. A result keeps those of its run."""

import logging
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from heapq import nsmallest
from math import isfinite
from pathlib import Path
from typing import Literal, TypedDict, Unpack

from hpcsim.errors import line_word, option, rounded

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
            effect=float(effect) if effect is not None and isfinite(effect) else None,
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
        if self.effect >= 1:
            size = f"a factor of about {rounded(1 + self.effect, 2)}"
        else:
            size = f"about {rounded(100 * self.effect, 2 if self.effect >= 0.1 else 1)}%"
            size = size if self.effect >= 0.0095 else "under 1%"
        return f"It may move the {figures} by {size}."

    @property
    def full(self) -> str:
        """The whole message: what is wrong, what that does to the figures, and what to do."""
        rest = " ".join(filter(None, [self.consequence, self.remedy]))
        return f"{self.text.removesuffix('.')}. {rest}" if rest else self.text

    @property
    def line(self) -> str:
        """The note as a line of a stored log, which is the same for every caller."""
        return f"warning: {self.full}" if self.is_warning else self.full

    @property
    def worded(self) -> str:
        """The full message, with any option that answers it, as the present caller spells that."""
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
    """A list of notes, each of which is logged when it is first added.

    A journal that `is_quiet` logs only its warnings. `hpcsim.digest` decides which warnings are shown.
    """

    def __init__(self, is_quiet: bool = False) -> None:
        self.is_quiet = is_quiet
        self.entries: list[Note] = []

    @property
    def lines(self) -> list[str]:
        """The notes as the lines of a stored log."""
        return [note.line for note in self.entries]

    def add(self, note: Note) -> None:
        """Keep a note and log it, unless it is here already."""
        if note not in self.entries:
            self.entries.append(note)
            if note.is_warning or not self.is_quiet:
                log_note(note)

    def note(self, text: str, **details: Unpack[Details]) -> None:
        """Add a plain note, which asks nothing of the user."""
        self.add(Note(text, **details))

    def warn(self, text: str, **details: Unpack[Details]) -> None:
        """Add a warning. It needs a `remedy`, and an `effect` if it moves any figure."""
        self.add(Note(text, "warning", **details))

    def notes(self, source: str, texts: Iterable[str]) -> None:
        """Add plain notes on a file or other `source`, each headed by that name."""
        for text in texts:
            self.add(Note(text).about(source))


class SilentJournal(Journal):
    """A journal that keeps its notes and logs none, for work whose notes are logged at another time."""

    def add(self, note: Note) -> None:
        self.entries.append(note)


def log_note(note: Note) -> None:
    """Log a note without keeping it, as for one that depends on the ranks and so suits no result."""
    log.log(logging.WARNING if note.is_warning else logging.INFO, "%s", note.worded, extra={"note": note})


def some_lines(lines: Collection[int], file: Path | str | None) -> str:
    """Name the first few of these `lines` of a table's `file`, or of these rows of a DataFrame."""
    shown = ", ".join(map(str, nsmallest(5, lines)))
    return f"{line_word(file)}{'s' if len(lines) > 1 else ''} {shown}{', ...' if len(lines) > 5 else ''}"
