"""Errors that the user can put right."""

from collections.abc import Iterable
from difflib import get_close_matches
from pathlib import Path


class InputError(Exception):
    """Bad input. The command line prints it as one message and exits with code 2."""

    def __init__(self, cause: str, remedy: str, file: Path | str | None = None, place: str | None = None):
        super().__init__(cause, remedy, file, place)
        self.cause, self.remedy, self.file, self.place = cause, remedy, file, place

    def __str__(self) -> str:
        where = ", ".join(str(part) for part in (self.file, self.place) if part)
        return f"{where + ': ' if where else ''}{self.cause}. {self.remedy}"


def suggest(word: str, known: Iterable[str], noun: str = "names") -> str:
    """A remedy for a misspelt `word`: the nearest known one, or else the list."""
    by_folded = {name.casefold(): name for name in known}
    if close := get_close_matches(word.casefold(), by_folded, n=1):
        return f"Did you mean {by_folded[close[0]]!r}?"
    names = [repr(name) for name in by_folded.values()]
    return f"The known {noun} are {', '.join(names[:30])}{', ...' if len(names) > 30 else ''}."
