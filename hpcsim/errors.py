"""Errors that the user can put right."""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from pathlib import Path
from typing import Any, SupportsInt

_caller = {"is_shell": False}
_SWITCHES = "overwrite|restart|keep_outlying|keep_past_end|no_rock"
_OPTIONS = (
    "output|memory|groups|ranks|shard|cutoffs|schedule|validation|format|missing|variables|realizations|summary"
    "|length|min_length|dip_down|survey|grades|separator|decimal|encoding"
    "|intervals|dip_from|negative|unsampled|remainders|prefer|codes|rock|onto|sheet"
)
_IN_PYTHON = (
    (rf"(?<=ive )--({_SWITCHES})\b", r"\1=True"),
    (r"(?:--column |(?<=as in )(?=\S+=NAME))([\w.]+)=(\w+)", r'columns={"\1": "\2"}'),
    (r"--(negative|dip_from|remainders) (detection-limit|vertical|level|merge)\b", r'\1="\2"'),
    (r"--(unsampled|min_length) 0\b", r"\1=0"),
    (r"--missing (-?[\d.]*\d)", r"missing=[\1]"),
    (r"(?<= )(0,3-5|2GB|500MB)\b", r'"\1"'),
    (r"Give I/N,", "Give (I, N),"),
    (r"with mpiexec -n", "as MPI ranks"),
    (r"--column\b", "`columns`"),
    (r"--set (?=[\w\"]+[.=])", "override "),
    (r"--set\b", "`overrides`"),
    (rf"--({_SWITCHES}|{_OPTIONS})\b", r"`\1`"),
    (r"`hpcsim report`", "`hpcsim.make_report`"),
    (r"`hpcsim (run|check|explore)`", r"`hpcsim.\1`"),
)


class InputError(Exception):
    """Bad input. The command line prints it as one message and exits with code 2.

    It has the `cause`, the `remedy`, and where these are known the `file` and the `place` in it.
    """

    def __init__(self, cause: str, remedy: str, file: Path | str | None = None, place: str | None = None):
        cause, remedy = in_callers_terms(cause, file), in_callers_terms(remedy, file)
        place = place and in_callers_terms(place, file)
        super().__init__(cause, remedy, file, place)
        self.cause, self.remedy, self.file, self.place = cause, remedy, file, place

    def __str__(self) -> str:
        where = ", ".join(str(part) for part in (self.file, self.place) if part)
        return f"{where + ': ' if where else ''}{self.cause}. {self.remedy}"


@contextmanager
def called_from_shell() -> Iterator[None]:
    _caller["is_shell"] = True
    try:
        yield
    finally:
        _caller["is_shell"] = False


def in_callers_terms(text: str, file: Path | str | None = None) -> str:
    """Messages name the command line's options. A caller in Python gets the arguments' names instead."""
    if _caller["is_shell"]:
        return text
    if is_frame(file) or re.search(r"<(samples|collar|survey|assay|intervals\d+)>", text):
        text = re.sub(r"\bline(?=s? \d)", "row", text)
    text = re.sub(r"(?<!')--(min|dip|no|keep)-(?=length|down|from|rock|outlying)", r"--\1_", text)
    text = re.sub(r"(?<!')--keep-past-end", "--keep_past_end", text)
    for option, argument in _IN_PYTHON:
        text = re.sub(f"(?<!'){option}", argument, text)  # What stands in quotes is the user's own text.
    return text


def expect(kind: Any, remedy: str, **arguments: object) -> None:
    """Refuse a caller's arguments that are not of this `kind`."""
    for name, value in arguments.items():
        if not isinstance(value, kind):
            raise InputError(f"this is of type {type(value).__name__}", remedy, place=f"`{name}`")


def as_texts(given: object) -> list[str]:
    """An argument that may be one value, several or None."""
    several = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    return [str(each) for each in several if each is not None]


def frame_name(argument: str) -> Path:
    """What stands for a file's name where a table is a DataFrame."""
    return Path(f"<{argument}>")


def is_frame(file: Path | str | None) -> bool:
    return bool(re.fullmatch(r"<\w+>", str(file)))


def suggest(word: str, known: Iterable[str], noun: str = "names") -> str:
    """A remedy for a misspelt `word`: the nearest known one, or else the list."""
    by_folded = {name.casefold(): name for name in known}
    if close := get_close_matches(word.casefold(), by_folded, n=1):
        return f"Did you mean {by_folded[close[0]]!r}?"
    names = [repr(name) for name in by_folded.values()]
    return f"The known {noun} are {', '.join(names[:30])}{', ...' if len(names) > 30 else ''}."


def counted(count: SupportsInt, noun: str) -> str:
    return f"{int(count):,} {noun}{'' if count == 1 else 's'}"


def check_platform() -> None:
    if os.name == "nt":
        raise InputError("hpcsim runs on Linux and macOS", "On Windows, install it within WSL 2.")
