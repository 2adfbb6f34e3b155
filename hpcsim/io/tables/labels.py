"""A column read as names: of holes, domains or rock types."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from hpcsim.errors import counted
from hpcsim.io.tables.cells import CONTROLS, HUGE, missing_marks, plain, shown

if TYPE_CHECKING:
    from hpcsim.io.tables.table import Field

# Only what a program writes for a whole number: 007, 1E5 and 1.10 are names.
_WHOLE = re.compile(r"([-+]?(?:0|[1-9][0-9]{0,17}))(?:\.0*|,0{1,2}|,0{4,})?")
_SCIENTIFIC = re.compile(r"[-+]?(?:[0-9]?[.,][0-9]+[eE][-+]?|[0-9]\.?[eE][-+])[0-9]{1,3}")
_DECIMAL = re.compile(r"[-+]?[0-9]{1,18}(?:\.[0-9]*)?")
_BARE_POWER = re.compile(r"[-+]?[0-9]+\.?e[0-9]+")


def label_key(text: str) -> str:
    """The key by which labels from different files and from the job are matched."""
    return _tidy(unicodedata.normalize("NFKC", plain(text))).casefold()


def read_labels(field: "Field", missing: Sequence[float | str]) -> np.ndarray:
    cells, codes = field.column.distinct()
    if any(",000" in cell for cell in cells) and [*(field.table.decimal or field.table.evidence.decimal)] == [
        ","
    ]:
        cells = [re.sub(r"^(\s*-?\d+),000\s*$", r"\1", cell) for cell in cells]
    tidy = [_tidy(CONTROLS.sub(" ", cell)) for cell in cells]
    keys, spellings = list(map(label_key, tidy)), defaultdict[str, Counter[str]](Counter)
    for key, spelling, count in zip(keys, tidy, np.bincount(codes).tolist(), strict=True):
        spellings[key][spelling] += count

    chosen = dict.fromkeys(_missing_keys(set(spellings), missing), "")
    if marks := sorted(key for key in chosen if key):
        count = sum(spellings[key].total() for key in marks)
        seen = ", ".join(shown(min(spellings[key])) for key in marks[:5])
        field.note(f"{counted(count, 'cell')} with {seen} counted as missing")
    merged = []
    for key in sorted(spellings.keys() - chosen.keys()):
        chosen[key] = min((-count, spelling) for spelling, count in spellings[key].items())[1]
        merged += [
            f"{shown(other)} as {shown(chosen[key])}" for other in spellings[key].keys() - {chosen[key]}
        ]
    if merged:
        field.note(f"read {', '.join(sorted(merged)[:5])}{', and more like these' * (len(merged) > 5)}")
    if near := [key for key in chosen if key.endswith(".") and chosen[key] and chosen.get(key[:-1])]:
        field.warn(f"{shown(chosen[near[0]])} and {shown(chosen[near[0][:-1]])} were kept apart")
    return np.array([chosen[key] for key in keys], object)[codes]


def _tidy(text: str) -> str:
    text = " ".join(text.split())
    if whole := _WHOLE.fullmatch(text):
        return str(int(whole[1]))
    value = float(text.replace(",", ".")) if _SCIENTIFIC.fullmatch(text) else np.nan
    return str(int(value)) if abs(value) < 1e15 and value.is_integer() else text


def _missing_keys(keys: set[str], missing: Sequence[float | str]) -> set[str]:
    words, marks = missing_marks(missing)
    found = keys & {label_key(word) for word in words}
    numeric = {key for key in keys if _DECIMAL.fullmatch(key) or _SCIENTIFIC.fullmatch(key)}
    # 1E31 is a mark among numbers, and a name among names.
    if len(rest := keys - numeric - found) == 1:
        numeric |= set(filter(_BARE_POWER.fullmatch, rest))
    values = {key: float(key.replace(",", ".")) for key in numeric}
    return found | {key for key, value in values.items() if value in marks or abs(value) >= HUGE}
