"""The few warnings that matter: merged by topic, ranked by effect, and cut to a short list.

Every command and every page shows its warnings through `Digest.of`. A command does so by running within
`digesting`, which holds its warnings back until `show_warnings` is called or the command ends.
"""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import NamedTuple

from hpcsim.errors import by_caller, counted, option
from hpcsim.journal import Note, log

MOST_SHOWN = 5
LEAST_EFFECT = 0.02  # A warning that moves the figures by a smaller share does not matter.
LESSER = 25  # The logging level of the warnings that are not shown. It lies between INFO and WARNING.
_UNKNOWN_EFFECT = 0.05  # Where a warning ranks if its effect is not known, or if it moves no figure.
_RANGE_SHARE = 0.2  # P10 and P90 seldom lie farther from the mean, so an error in the range moves them less.
_MOST_SUBJECTS = 6

# The share of the resource, from 0 to 1, that a warning's subject stands for.
Weigher = Callable[[Note], float]


class Concern(NamedTuple):
    """The warnings of one topic, which are shown as one."""

    notes: Sequence[Note]  # The weightiest comes first.
    rank: float  # About the share by which they together move the resource's figures.

    @property
    def lead(self) -> Note:
        """The warning that speaks for the others."""
        return self.notes[0]

    @property
    def repeats(self) -> str:
        """A sentence that names the other subjects of this topic. It is empty for a single warning."""
        if not (others := self.notes[1:]):
            return ""
        subjects = dict.fromkeys(each.subject for each in others)
        if not (names := [each for each in subjects if each and each != self.lead.subject]):
            return f"There {'is' if len(others) == 1 else 'are'} {len(others):,} more of this kind."
        if len(names) > _MOST_SUBJECTS:
            names[_MOST_SUBJECTS - 1 :] = [f"and {len(names) - _MOST_SUBJECTS + 1:,} more"]
        return f"Likewise for {'; '.join(names)}."


class Digest(NamedTuple):
    """All the warnings of a command or a page, by topic, with the greatest effect first."""

    concerns: Sequence[Concern]

    @classmethod
    def of(cls, notes: Iterable[Note], weigh: Weigher | None = None) -> "Digest":
        """Merge and rank the warnings among the `notes`. Unless weighed, each subject counts in full."""
        topics: dict[str, list[Note]] = {}
        for note in dict.fromkeys(each for each in notes if each.is_warning):
            topics.setdefault(note.topic or note.text, []).append(note)
        concerns = [_merged(own, weigh) for own in topics.values()]
        return cls(sorted(concerns, key=lambda each: -each.rank))

    @property
    def serious(self) -> list[Concern]:
        """The concerns that matter, however many they are."""
        return [each for each in self.concerns if each.rank >= LEAST_EFFECT]

    @property
    def shown(self) -> list[Concern]:
        """The concerns that a terminal or a page's first screen gives."""
        return self.serious[:MOST_SHOWN]

    @property
    def rest(self) -> list[Concern]:
        """The concerns that are left to the log and to a page's detail."""
        return [*self.concerns[len(self.shown) :]]


def describe_rest(concerns: Sequence[Concern]) -> str:
    """Return a sentence that counts the warnings that are not shown, and says whether any of them matters."""
    if serious := sum(each.rank >= LEAST_EFFECT for each in concerns):
        return f"{counted(len(concerns), 'more warning')}, of which {serious:,} may matter too."
    return f"{counted(len(concerns), 'small warning')}, with little effect on the whole resource."


def _merged(notes: Sequence[Note], weigh: Weigher | None) -> Concern:
    """Return one topic's concern. Its parts add up over small domains, but never beyond the worst part."""
    ranks = {note: _rank(note, weigh(note) if weigh else 1.0) for note in notes}
    worst = max(_rank(note, 1.0) for note in notes)
    return Concern(sorted(notes, key=lambda note: -ranks[note]), min(sum(ranks.values()), worst))


def _rank(note: Note, share: float) -> float:
    """Return about how far a warning moves the resource, of which its subject has this `share`."""
    if note.effect is None:
        return max(share * _UNKNOWN_EFFECT, LEAST_EFFECT)
    return share * abs(note.effect) * (_RANGE_SHARE if note.affects == ("range",) else 1)


@dataclass(eq=False)
class _Held(logging.Filter):
    """A filter on the log that takes a command's warnings out, to be shown together."""

    weigh: Weigher | None = None
    notes: list[Note] = field(default_factory=list)
    logged: set[Note] = field(default_factory=set)

    def filter(self, record: logging.LogRecord) -> bool:
        note = getattr(record, "note", None)
        if note is None or not note.is_warning or _held.get() is not self:
            return True
        self.notes.append(note)
        return False

    def show(self, is_on_page: bool) -> None:
        """Log the warnings that have come since the last time, ranked among all so far."""
        digest, hidden = Digest.of(self.notes, self.weigh), []
        for place, concern in enumerate(digest.concerns):
            fresh = [note for note in concern.notes if note not in self.logged]
            if concern.lead in fresh and place < len(digest.shown):
                log.warning("%s", " ".join(filter(None, [fresh.pop(0).worded, concern.repeats])))
            elif len(fresh) == len(concern.notes):
                hidden.append(concern)
            for note in fresh:
                log.log(LESSER, "%s", note.worded)
        self.logged.update(self.notes)
        if hidden:
            level = logging.WARNING if hidden[0].rank >= LEAST_EFFECT else logging.INFO
            how = by_caller(shell=option("all_warnings"), python="logging.basicConfig(level=logging.INFO)")
            where = f"The page has all, and {how} prints them." if is_on_page else f"{how} prints them all."
            log.log(level, "Not shown: %s %s", describe_rest(hidden), where, extra={"counts_lesser": True})


_held: ContextVar[_Held | None] = ContextVar("held warnings", default=None)


@contextmanager
def digesting(has_page: bool = False) -> Iterator[None]:
    """Hold back the warnings of this block or function, and log their digest when it ends or fails.

    Those that matter are logged as warnings, and the rest at the level `LESSER`. A command that `has_page`
    says that they are there too. A block within another leaves all this to the outer one.
    """
    if _held.get():
        yield
        return
    token, is_on_page = _held.set(held := _Held()), False
    log.addFilter(held)
    try:
        yield
        is_on_page = has_page
    finally:
        log.removeFilter(held)
        _held.reset(token)
        held.show(is_on_page)


def show_warnings() -> None:
    """Log the digest of the warnings so far, as before a long piece of work that they may make needless."""
    if held := _held.get():
        held.show(is_on_page=False)


def weigh_warnings(weigh: Weigher) -> None:
    """Rank the present command's warnings by their subjects' shares of the resource."""
    if held := _held.get():
        held.weigh = weigh
