"""Errors that the user can put right, and the words that messages are made of.

A message is final when it is made: nothing rewrites or searches its text. What the command line and Python
spell differently comes from `option`, `override`, `command` and `by_caller`. These word it for whoever is
calling at that moment, so they belong in functions, and never in a module's constants.
"""

import json
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from decimal import Decimal
from difflib import get_close_matches
from pathlib import Path
from typing import Any, SupportsFloat, SupportsInt

_caller: dict[str, Any] = {
    "is_shell": False,
    "has_job": True,
    "flags": {"columns": "column", "overrides": "set"},  # The other options have their arguments' names.
}
_PYTHON_FUNCTIONS = {"report": "make_report"}  # The others have their commands' names.


class InputError(Exception):
    """Bad input. The command line prints it as one message and exits with code 2.

    It has the `cause`, the `remedy`, and where these are known the `file` and the `place` in it.
    """

    def __init__(self, cause: str, remedy: str, file: Path | str | None = None, place: str | None = None):
        super().__init__(cause, remedy, file, place)
        self.cause, self.remedy, self.file, self.place = cause, remedy, file, place

    def __str__(self) -> str:
        where = ", ".join(str(part) for part in (self.file, self.place) if part)
        return f"{where + ': ' if where else ''}{self.cause}. {self.remedy}"


@contextmanager
def _caller_being(**state: object) -> Iterator[None]:
    """Change what is known of the caller, for the length of a block."""
    before = _caller.copy()
    _caller.update(state)
    try:
        yield
    finally:
        _caller.update(before)


def called_from_shell() -> AbstractContextManager[None]:
    """Word the messages that are made within this block for the command line, and not for Python."""
    return _caller_being(is_shell=True)


def called_without_job() -> AbstractContextManager[None]:
    """Make `table_setting` name options within this block, for a tool that has no job to set them in."""
    return _caller_being(has_job=False)


def option_renamed(name: str, flag: str) -> AbstractContextManager[None]:
    """Spell the option `name` as `flag` within this block, for a command that checks another's options."""
    return _caller_being(flags=_caller["flags"] | {name: flag})


def by_caller(*, shell: str, python: str) -> str:
    """Return whichever of two wordings suits the caller."""
    return shell if _caller["is_shell"] else python


def option(name: str, value: object = None) -> str:
    """Spell an option for the caller, by the `name` and any `value` that it has in Python.

    option("min_length")               --min-length        `min_length`
    option("overwrite", True)          --overwrite         overwrite=True
    option("negative", "keep")         --negative keep     negative="keep"
    option("missing", [-99])           --missing -99       missing=[-99]
    option("columns", {"x": "NAME"})   --column x=NAME     columns={"x": "NAME"}
    """
    flag = f"--{_caller['flags'].get(name, name).replace('_', '-')}"
    if value is None:
        return by_caller(shell=flag, python=f"`{name}`")
    if value is True:
        return by_caller(shell=flag, python=f"{name}=True")
    value = _plain(value)
    if isinstance(value, dict):
        shell = " ".join(f"{flag} {key}={each}" for key, each in value.items())
    else:
        shell = f"{flag} {','.join(as_texts(value))}"
    return by_caller(shell=shell, python=f"{name}={json.dumps(value, ensure_ascii=False)}")


def _plain(value: object) -> object:
    """Return a value as a user would type it, with -99 for -99.0."""
    if isinstance(value, list):
        return [*map(_plain, value)]
    return int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 1e15 else value


def option_text(text: str) -> str:
    """Spell an option's value, such as 2GB, which only Python puts in quotes."""
    return by_caller(shell=text, python=f'"{text}"')


def override(setting: str) -> str:
    """Spell the overriding of a job's key. `setting` is KEY or KEY=VALUE."""
    return by_caller(shell=f"{option('overrides')} {setting}", python=f"override {setting}")


def command(name: str) -> str:
    """Spell a command for the caller, as `hpcsim report` or as `hpcsim.make_report`."""
    return by_caller(shell=f"`hpcsim {name}`", python=f"`hpcsim.{_PYTHON_FUNCTIONS.get(name, name)}`")


def table_setting(name: str, value: object = None) -> str:
    """Spell a setting of how a table is read: a job's key, or an option within `called_without_job`."""
    if not _caller["has_job"]:
        return option(name, value)
    return f"`{name}`" if value is None else f"`{name} = {json.dumps(_plain(value), ensure_ascii=False)}`"


def table_verb() -> str:
    """Return what a user does with a `table_setting`: a key is set, and an option is given."""
    return "set" if _caller["has_job"] else "give"


def expect(kind: Any, remedy: str, **arguments: object) -> None:
    """Refuse a caller's arguments that are not of this `kind`."""
    for name, value in arguments.items():
        if not isinstance(value, kind):
            raise InputError(f"this is of type {type(value).__name__}", remedy, place=f"`{name}`")


def as_texts(given: object) -> list[str]:
    """Return an argument that may be one value, several or None as a list of texts."""
    several = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    return [str(each) for each in several if each is not None]


def frame_name(argument: str) -> Path:
    """Return what stands for a file's name in messages, where this `argument` is a DataFrame."""
    return Path(f"<{argument}>")


def is_frame(file: Path | str | None) -> bool:
    """Return whether a table's `file` is the name that `frame_name` gives a DataFrame."""
    return bool(re.fullmatch(r"<\w+>", str(file)))


def line_word(file: Path | str | None) -> str:
    """Return "row" if `file` is the name that stands for a DataFrame, and otherwise "line", for messages."""
    return "row" if is_frame(file) else "line"


def line_at(file: Path | str | None, number: SupportsInt) -> str:
    """Name a place in a table, as "line 12" in a file or as "row 12" in a DataFrame."""
    return f"{line_word(file)} {int(number)}"


def suggest(word: str, known: Iterable[str], noun: str = "names") -> str:
    """Return a remedy for a misspelt `word`: the nearest known one, or else the list of them."""
    by_folded = {name.casefold(): name for name in known}
    if close := get_close_matches(word.casefold(), by_folded, n=1):
        return f"Did you mean {by_folded[close[0]]!r}?"
    names = [repr(name) for name in by_folded.values()]
    return f"The known {noun} are {', '.join(names[:30])}{', ...' if len(names) > 30 else ''}."


def counted(count: SupportsInt, noun: str) -> str:
    """Return a count with its noun in the right number, as "1 hole" or "1,200 holes"."""
    return f"{int(count):,} {noun}{'' if count == 1 else 's'}"


def rounded(value: SupportsFloat, digits: int = 6) -> str:
    """Write a number with `digits` significant digits: 11500 where Python writes 1.15e+04.

    Only a number that would need ten zeros or more keeps its exponent.
    """
    text = f"{float(value):.{digits}g}"
    return f"{Decimal(text):f}" if 1e-9 <= abs(float(text)) < 1e10 else text


def check_platform() -> None:
    """Refuse to run on Windows."""
    if os.name == "nt":
        raise InputError("hpcsim runs on Linux and macOS", "On Windows, install it within WSL 2.")
