"""A column read as names: of holes, domains or rock types."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np

from hpcsim.errors import counted
from hpcsim.io.tables.cells import CONTROLS, HUGE, missing_marks, plain, shown
from hpcsim.io.tables.column import Column

# Only what a program writes for a whole number: 007, 1E5 and 1.10 are names.
_WHOLE = re.compile(r"([-+]?(?:0|[1-9][0-9]{0,17}))(?:\.0*|,0{1,2}|,0{4,})?")
_SCIENTIFIC = re.compile(r"[-+]?(?:[0-9]?[.,][0-9]+[eE][-+]?|[0-9]\.?[eE][-+])[0-9]{1,3}")
_DECIMAL = re.compile(r"[-+]?[0-9]{1,18}(?:\.[0-9]*)?")
_BARE_POWER = re.compile(r"[-+]?[0-9]+\.?e[0-9]+")


def label_key(text: str) -> str:
    """Return the key by which labels from different files and from the job are matched.

    Case and repeated spaces do not count, and 1.0 is the same label as 1.
    """
    return _tidy(unicodedata.normalize("NFKC", plain(text))).casefold()


def read_labels(column: Column, missing: Sequence[float | str]) -> np.ndarray:
    """Return a column's cells as labels, with "" for missing ones.

    Cells with the same `label_key` all take their commonest spelling.
    """
    cells, codes = column.distinct()
    if any(",000" in cell for cell in cells):
        from hpcsim.io.tables.decimals import table_marks

        if (column.table.decimal or "".join(table_marks(column.table).decimal)) == ",":
            cells = [re.sub(r"^(-?\d+),000$", r"\1", cell) for cell in cells]
    tidy = [_tidy(CONTROLS.sub(" ", cell)) for cell in cells]
    keys, spellings = list(map(label_key, tidy)), defaultdict[str, Counter[str]](Counter)
    for key, spelling, count in zip(keys, tidy, np.bincount(codes).tolist(), strict=True):
        spellings[key][spelling] += count

    chosen = dict.fromkeys(_missing_keys(set(spellings), missing), "")
    if marks := sorted(key for key in chosen if key):
        count = sum(spellings[key].total() for key in marks)
        seen = ", ".join(shown(min(spellings[key])) for key in marks[:5])
        column.note(f"{counted(count, 'cell')} with {seen} counted as missing")
    labels = sorted(spellings.keys() - chosen.keys())
    for key in labels:
        chosen[key] = min((-count, spelling) for spelling, count in spellings[key].items())[1]
    if merged := [(each, chosen[key]) for key in labels for each in spellings[key] if each != chosen[key]]:
        seen = ", ".join(f"{shown(old)} as {shown(new)}" for old, new in sorted(merged)[:5])
        column.note(f"read {seen}, and more like these" if len(merged) > 5 else f"read {seen}")
    if near := [key for key in labels if key.endswith(".") and chosen.get(key[:-1])]:
        pair = f"{shown(chosen[near[0]])} and {shown(chosen[near[0][:-1]])}"
        rarer = sum(min(spellings[key].total(), spellings[key[:-1]].total()) for key in near)
        column.warn(
            f"{pair} were kept apart, as two names",
            effect=rarer / len(codes),
            remedy="If they are one, spell them alike.",
            topic="Names differ only by a full stop",
        )
    return np.array([chosen[key] for key in keys], object)[codes]


def _tidy(text: str) -> str:
    """Return a label with single spaces, and with a whole number such as 1.0 or 1e+00 written as 1."""
    text = " ".join(text.split())
    if whole := _WHOLE.fullmatch(text):
        return str(int(whole[1]))
    value = float(text.replace(",", ".")) if _SCIENTIFIC.fullmatch(text) else np.nan
    return str(int(value)) if abs(value) < 1e15 and value.is_integer() else text


def _missing_keys(keys: set[str], missing: Sequence[float | str]) -> set[str]:
    """Return the label `keys` that stand for no value."""
    words, marks = missing_marks(missing)
    found = keys & {label_key(word) for word in words}
    numeric = {key for key in keys if _DECIMAL.fullmatch(key) or _SCIENTIFIC.fullmatch(key)}
    # 1E31 is a mark among numbers, and a name among names.
    if len(rest := keys - numeric - found) == 1:
        numeric |= set(filter(_BARE_POWER.fullmatch, rest))
    values = {key: float(key.replace(",", ".")) for key in numeric}
    return found | {key for key, value in values.items() if value in marks or abs(value) >= HUGE}
