"""A column read as numbers: decimal marks, detection limits and missing values."""

from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Literal

import numpy as np

from hpcsim.errors import counted
from hpcsim.io.tables.cells import HUGE, MISSING_NUMBERS, missing_marks, shown

if TYPE_CHECKING:
    from hpcsim.io.tables.column import Column
    from hpcsim.io.tables.table import Field

Kind = Literal["grade", "coordinate", "signed"]
Negative = Literal["keep", "missing", "detection-limit"]
_OTHER = {".": ",", ",": "."}
_NAMES = {".": "point", ",": "comma"}


def _grammar(mark: str) -> str:
    groups = "|".join(rf"([{each}]\d\d\d)+" for each in _OTHER[mark] + " '")
    return rf"^([<>]=? *)?[-+]?((\d+|([1-9]|\d\d\d?)({groups}))([{mark}]\d*)?|[{mark}]\d+)([eEdD][-+]?\d+)?$"


class Evidence:
    """For each mark, the first cell where it is decimal (0,5), separates thousands (1,234.5), or either."""

    def __init__(self, cells: "Column"):
        self.fits = fits = {mark: cells.matches(_grammar(mark)) for mark in _OTHER}
        has = {mark: cells.contains(mark) for mark in _OTHER}

        def first(own: bool, other: bool) -> dict[str, int]:
            found = {m: has[m] & (fits[m] == own) & (fits[_OTHER[m]] == other) for m in _OTHER}
            return {mark: int(rows.argmax()) for mark, rows in found.items() if rows.any()}

        self.decimal, self.thousands, self.doubtful = (
            first(True, False),
            first(False, True),
            first(True, True),
        )


def read_numbers(
    field: "Field", kind: Kind, missing: Sequence[float | str], negative: Negative | None
) -> np.ndarray:
    words, marks = missing_marks(missing)
    stored, rows = field.column.stored, field.column.typed(but=words)
    values = np.full(len(field.table), np.nan) if stored is None else stored.astype(float)
    if np.isinf(values).any():
        raise field.error(
            np.isinf(values).argmax(), "is not a number", "Correct the cell, or leave it empty."
        )
    cells, limits = field.column.take(rows), {}
    if (parsed := _plain_numbers(field, cells)) is None:
        parsed = _any_numbers(field, cells, rows)
        limits = {sign: rows[cells.matches(f"^{sign}")] for sign in "<>"}
    values[rows] = parsed

    marked = np.isin(values, [] if kind == "coordinate" else marks) | (np.abs(values) >= HUGE)
    if marked.any():
        seen = ", ".join(f"{mark:g}" for mark in np.unique(values[marked])[:5])
        field.note(f"{counted(int(marked.sum()), 'cell')} with {seen} counted as missing")
        values[marked] = np.nan
    for sign, rows in limits.items():
        if not len(rows := rows[~marked[rows]]):
            continue
        if kind != "grade" or values[rows].min() < 0:
            remedy = "Give a number, or leave the cell empty."
            raise field.error(rows[values[rows].argmin()], "is a limit, not a value", remedy)
        factor, meaning = (0.5, "half the limit") if sign == "<" else (1, "the limit")
        values[rows] *= factor
        field.warn(
            f"{counted(len(rows), 'value')} with {sign!r} became {meaning} (line {field.line(rows[0])})"
        )
    if (negative or kind != "signed") and len(rows := np.flatnonzero(values < 0)):
        _treat_negatives(field, values, rows, kind, negative)
    return values


def _plain_numbers(field: "Field", cells: "Column") -> np.ndarray | None:
    """The values, if each cell is a bare number and the first ones leave no doubt of the decimal mark."""
    has = {mark for mark in _OTHER if ord(mark) in cells.letters}
    known = field.table.decimal or Evidence(cells.take(np.arange(min(len(cells.array), 200)))).decimal
    if cells.is_ascii and len(has) < 2 and has <= {*known}:
        with suppress(ValueError):
            if np.isfinite(values := cells.floats(comma="," in has)).all():
                if "," in has:
                    field.note("read with decimal commas")
                return values
    return None


def _any_numbers(field: "Field", cells: "Column", rows: np.ndarray) -> np.ndarray:
    own = Evidence(cells)
    mark = field.table.decimal or _decimal_mark(field, cells, rows, own)
    other = _OTHER[mark]
    if not own.fits[mark].all():
        if own.fits[other][at := own.fits[mark].argmin()]:
            fault = f"is not a number with a decimal {_NAMES[mark]}"
            raise field.error(rows[at], fault, f'Correct the cell, or set `decimal` to "{other}".')
        remedy = "Correct the cell, or list it in `missing` if it stands for no value."
        raise field.error(rows[at], "is not a number", remedy)
    if mark == "," and mark in own.decimal | own.doubtful:
        field.note("read with decimal commas")
    if other in own.thousands | own.doubtful:
        field.warn(f"{_NAMES[other]}s were read as separating thousands")
    return cells.replaced(f"[{other} '<>=+]", "").replaced("[dD]", "e").floats(comma=mark == ",")


def _decimal_mark(field: "Field", cells: "Column", rows: np.ndarray, own: Evidence) -> str:
    """Where the column's own cells leave a doubt, the other columns are consulted."""
    table, separator = field.table, field.table.layout.separator
    if len(own.decimal) == 2:
        first, second = rows[sorted(own.decimal.values())]
        fault = f"has another decimal mark than {shown(field.column[first])} on line {field.line(first)}"
        raise field.error(second, fault, "Use one decimal mark in the whole column.")
    if own.decimal:
        (mark,) = own.decimal
    elif len(own.thousands) == 1 and own.thousands.keys().isdisjoint(table.evidence.decimal):
        mark = _OTHER[next(iter(own.thousands))]
    elif not own.doubtful:
        return "," if "," in own.thousands and [*table.evidence.decimal] == [","] else "."
    elif len(table.evidence.decimal) == 1:
        (mark,) = table.evidence.decimal
    else:
        is_usual = separator == "," or (separator != ";" and not table.evidence.decimal)
        mark = "." if is_usual and "," not in own.doubtful else ""
    for doubt in sorted(own.doubtful.keys() - {mark} - (own.thousands.keys() if mark else set())):
        # 1,234 is a thousand and more if the numbers around it are, and not a decimal typed in another habit.
        is_grouped = (
            mark
            and not cells.matches(r"^[-+]?\d{4}").any()
            and (
                doubt in table.evidence.thousands
                or (doubt == separator == "," and not own.decimal)
                or cells.matches(rf"^\d{{3}}([{mark}]\d*)?$").any()
            )
        )
        if not is_grouped:
            fault = f"is ambiguous: its {_NAMES[doubt]} may be a decimal mark or separate thousands"
            remedy = 'Set `decimal` to "." or ",", whichever is the file\'s decimal mark.'
            raise field.error(rows[own.doubtful[doubt]], fault, remedy)
    return mark


def _treat_negatives(
    field: "Field", values: np.ndarray, rows: np.ndarray, kind: Kind, negative: Negative | None
) -> None:
    """Unless the caller says what they are, look for a missing mark that nobody declared."""
    lowest, count = values[rows].min(), counted(len(rows), "negative value")
    alone = lowest == values[rows].max()
    if negative == "keep":
        field.note(f"kept {count}, down to {lowest:g}")
    elif negative:
        factor, meaning = (np.nan, "missing") if negative == "missing" else (-0.5, "half the detection limit")
        values[rows] *= factor
        field.note(f"{count} became {meaning} (line {field.line(rows[0])})")
    elif kind == "coordinate":
        if alone and lowest in MISSING_NUMBERS:
            field.warn(f"{lowest:g} on line {field.line(rows[0])} was kept as a coordinate")
    elif alone and len(rows) > 1 and (lowest.is_integer() or lowest < -9):
        fault = f"occurs {len(rows):,} times as the only negative value, like a mark for missing values"
        raise field.error(
            rows[0], fault, f"If it is one, set `missing = [{lowest:.15g}]`; if not, correct it."
        )
    else:
        field.warn(f"kept {count}, down to {lowest:g}; list marks in `missing`")
