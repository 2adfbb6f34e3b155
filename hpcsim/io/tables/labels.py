"""A column read as names: of holes, domains or rock types."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

import numpy as np

from hpcsim.io.tables.cells import HUGE, MISSING_NUMBERS, counted, plain, shown
from hpcsim.io.tables.column import Column, missing_marks

# Only what a program writes for a whole number: 007, 1E5 and 1.10 are names.
_WHOLE = re.compile(r"([-+]?(?:0|[1-9][0-9]{0,17}))(?:\.0*|,0{1,2}|,0{4,})?")
_SCIENTIFIC = re.compile(r"[-+]?(?:[0-9]?[.,][0-9]+[eE][-+]?|[0-9]\.?[eE][-+])[0-9]{1,3}")
_DECIMAL = re.compile(r"[-+]?[0-9]{1,18}(?:\.[0-9]*)?")
_BARE_POWER = re.compile(r"[-+]?[0-9]+\.?e[0-9]+")


def label_key(text: str) -> str:
    """The key by which labels from different files and from the job are matched."""
    return _tidy(unicodedata.normalize("NFKC", plain(text))).casefold()


def read_labels(column: Column, missing: Sequence[float | str], decimal_comma: bool) -> np.ndarray:
    counts = Counter(column.cells)
    tidy = {
        cell: _tidy(re.sub(r"^(\s*-?\d+),000\s*$", r"\1", cell) if decimal_comma else cell) for cell in counts
    }
    spellings: dict[str, Counter[str]] = {}
    keys = {cell: label_key(spelling) for cell, spelling in tidy.items()}
    for cell, count in counts.items():
        spellings.setdefault(keys[cell], Counter())[tidy[cell]] += count

    chosen = dict.fromkeys(_missing_keys(set(spellings), missing), "")
    if marks := sorted(key for key in chosen if key):
        cells = sum(spellings[key].total() for key in marks)
        seen = ", ".join(shown(min(spellings[key])) for key in marks[:5])
        column.note(f"{counted(cells, 'cell')} with {seen} counted as missing")
    merged = []
    for key in sorted(spellings.keys() - chosen.keys()):
        chosen[key] = min((-count, spelling) for spelling, count in spellings[key].items())[1]
        merged += [
            f"{shown(other)} as {shown(chosen[key])}" for other in spellings[key] if other != chosen[key]
        ]
    if merged:
        column.note(f"read {', '.join(sorted(merged)[:5])}{', and more like these' * (len(merged) > 5)}")
    if near := [key for key in chosen if key.endswith(".") and chosen[key] and chosen.get(key[:-1])]:
        column.note(f"{shown(chosen[near[0]])} and {shown(chosen[near[0][:-1]])} were kept apart")
    by_cell = {cell: chosen[key] for cell, key in keys.items()}
    return np.fromiter(map(by_cell.__getitem__, column.cells), object, len(column.cells))


def _tidy(text: str) -> str:
    text = " ".join(text.split())
    if whole := _WHOLE.fullmatch(text):
        return str(int(whole[1]))
    if (
        _SCIENTIFIC.fullmatch(text)
        and abs(value := float(text.replace(",", "."))) < 1e15
        and value.is_integer()
    ):
        return str(int(value))
    return text


def _missing_keys(keys: set[str], missing: Sequence[float | str]) -> set[str]:
    words, numbers = missing_marks(missing)
    marks = {*MISSING_NUMBERS, *numbers}
    found = keys & {label_key(word) for word in words}
    numeric = {key for key in keys if _DECIMAL.fullmatch(key) or _SCIENTIFIC.fullmatch(key)}
    # 1E31 is a mark among numbers, and a name among names.
    if len(rest := keys - numeric - found) == 1:
        numeric |= set(filter(_BARE_POWER.fullmatch, rest))
    values = {key: float(key.replace(",", ".")) for key in numeric}
    return found | {key for key, value in values.items() if value in marks or abs(value) >= HUGE}
