"""A column read as numbers: notation, detection limits and missing values."""

from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np

from hpcsim.io.tables.body import JOINT
from hpcsim.io.tables.cells import HUGE, MISSING_NUMBERS, STORED_POINT, counted, plain
from hpcsim.io.tables.column import Column, missing_marks
from hpcsim.io.tables.notation import GRAMMARS, MARK_NAMES, OTHER_MARK, patterns_of

Kind = Literal["grade", "coordinate", "signed"]
Negative = Literal["keep", "missing", "detection-limit"]


def read_numbers(
    column: Column,
    kind: Kind,
    missing: Sequence[float | str],
    decimal: Callable[[list[str]], str],
    negative: Negative | None,
) -> np.ndarray:
    """`decimal` gives the decimal mark from the cells' patterns."""
    words, marks = missing_marks(missing)
    patterns = patterns_of(column.text)
    mark = decimal(patterns)
    distinct = set(patterns)
    readable = {pattern for pattern in distinct if GRAMMARS[mark].fullmatch(pattern.strip())}

    def rows_with(chosen: set[str]) -> np.ndarray:
        if not chosen:
            return np.empty(0, dtype=np.int64)
        return np.flatnonzero(np.fromiter(map(chosen.__contains__, patterns), bool, len(patterns)))

    # The user's own marks may look like numbers, as "<0.01" does.
    marked = set(patterns_of(JOINT.join(words)))
    doubtful = {pattern for pattern in distinct if pattern not in readable or pattern.strip() in marked}
    to_python = str.maketrans(mark + STORED_POINT + "dD", "..ee", OTHER_MARK[mark] + " '<>=")
    cells = plain(column.text).translate(to_python).split(JOINT)
    for row in rows_with(doubtful).tolist():
        if plain(column.cells[row]).strip().casefold() in words:
            cells[row] = "nan"
        elif patterns[row] not in readable:
            _refuse(column, row, patterns[row], mark)
    values = np.fromiter(map(float, map(str.strip, cells)), np.float64, len(cells))

    if mark == "," and any("," in pattern for pattern in readable):
        column.note("read with decimal commas")
    if any(OTHER_MARK[mark] in pattern for pattern in readable):
        column.note(f"{MARK_NAMES[OTHER_MARK[mark]]}s were read as separating thousands")
    _blank_marks(column, values, [] if kind == "coordinate" else [*MISSING_NUMBERS, *marks])
    for sign, factor, meaning in (("<", 0.5, "half the limit"), (">", 1.0, "the limit")):
        rows = rows_with({pattern for pattern in readable if sign in pattern})
        if not len(rows := rows[~np.isnan(values[rows])]):
            continue
        if kind != "grade" or values[rows].min() < 0:
            row = int(rows[values[rows].argmin()])
            raise column.error(row, "is a limit, not a value", "Give a number, or leave the cell empty.")
        values[rows] *= factor
        column.note(
            f"{counted(len(rows), 'value')} with {sign!r} became {meaning} (line {column.lines[rows[0]]})"
        )
    if negative is None:
        _check_negatives(column, values, kind)
    elif negative != "keep":
        values[values < 0] *= np.nan if negative == "missing" else -0.5
    return values


def _refuse(column: Column, row: int, pattern: str, mark: str) -> None:
    if GRAMMARS[OTHER_MARK[mark]].fullmatch(pattern.strip()):
        fault = f"is not a number with a decimal {MARK_NAMES[mark]}"
        raise column.error(row, fault, f'Correct the cell, or set `decimal` to "{OTHER_MARK[mark]}".')
    remedy = "Correct the cell, or list it in `missing` if it stands for no value."
    raise column.error(row, "is not a number", remedy)


def _blank_marks(column: Column, values: np.ndarray, marks: list[float]) -> None:
    marked = np.isin(values, marks) | (np.abs(values) >= HUGE)
    if marked.any():
        seen = ", ".join(f"{mark:g}" for mark in np.unique(values[marked])[:5])
        column.note(f"{counted(int(marked.sum()), 'cell')} with {seen} counted as missing")
        values[marked] = np.nan


def _check_negatives(column: Column, values: np.ndarray, kind: Kind) -> None:
    """A mark for missing values that nobody declared would be simulated as a grade."""
    rows = np.flatnonzero(values < 0)
    if kind == "signed" or not len(rows):
        return
    lowest = values[rows].min()
    alone = lowest == values[rows].max()
    if kind == "coordinate":
        if alone and lowest in MISSING_NUMBERS:
            column.note(f"{lowest:g} on line {column.lines[rows[0]]} was kept as a coordinate")
    elif alone and len(rows) > 1 and (lowest.is_integer() or lowest < -9):
        fault = f"occurs {len(rows):,} times as the only negative value, like a mark for missing values"
        raise column.error(
            int(rows[0]), fault, f"If it is one, set `missing = [{lowest:.15g}]`; if not, correct it."
        )
    else:
        column.note(
            f"kept {counted(len(rows), 'negative value')}, down to {lowest:g}; list marks in `missing`"
        )
