"""What a column's numbers mean: missing marks, detection limits and negative values."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from hpcsim.errors import counted, rounded, table_setting, table_verb
from hpcsim.io.tables.cells import HUGE, MISSING_NUMBERS, missing_marks
from hpcsim.io.tables.column import Column
from hpcsim.io.tables.remarks import share_of_sum, shift_without

Kind = Literal["grade", "coordinate", "signed"]
Negative = Literal["keep", "missing", "detection-limit"]
_LIMITS = {  # The topic and the remedy of the warning about each sign.
    "<": ("Assays are below the detection limit", "If half the limit does not suit, write numbers instead."),
    ">": ("Assays are above the upper limit", "Replace them with the laboratory's over-limit assays."),
}


def read_numbers(
    column: Column, kind: Kind, missing: Sequence[float | str], negative: Negative | None
) -> np.ndarray:
    """Return a column's numbers, with NaN for missing values. See `Table.numbers` for the arguments."""
    from hpcsim.io.tables.decimals import parse

    words, marks = missing_marks(missing)
    values, limits = parse(column, words)
    marked = np.isin(values, [] if kind == "coordinate" else marks) | (np.abs(values) >= HUGE)
    if marked.any():
        seen = ", ".join(rounded(mark) for mark in np.unique(values[marked])[:5])
        column.note(f"{counted(int(marked.sum()), 'cell')} with {seen} counted as missing")
        values[marked] = np.nan
    for sign, rows in limits.items():
        if not len(rows := rows[~marked[rows]]):
            continue
        if kind != "grade" or values[rows].min() < 0:
            remedy = "Give a number, or leave the cell empty."
            raise column.error(rows[values[rows].argmin()], "{} is a limit, not a value", remedy)
        factor, meaning = (0.5, "half the limit") if sign == "<" else (1, "the limit")
        values[rows] *= factor
        count, line = counted(len(rows), "value"), column.table.line(rows[0])
        column.warn(
            f"{count} with {sign!r} became {meaning} ({line})",
            affects=("grade", "metal"),
            effect=share_of_sum(values, rows),
            remedy=_LIMITS[sign][1],
            topic=_LIMITS[sign][0],
        )
    if negative in ("missing", "detection-limit"):
        values[values < 0] *= np.nan if negative == "missing" else -0.5
    elif negative is None and kind != "signed" and (values < 0).any():
        _doubt_negatives(column, values, kind)
    return values


def _doubt_negatives(column: "Column", values: np.ndarray, kind: Kind) -> None:
    """Warn of negative values, or refuse them if they look like an undeclared mark for no value."""
    rows = np.flatnonzero(values < 0)
    lowest, count = values[rows].min(), counted(len(rows), "negative value")
    alone, line = lowest == values[rows].max(), column.table.line(rows[0])
    if kind == "coordinate":
        if alone and lowest in MISSING_NUMBERS:
            column.warn(
                f"{rounded(lowest)} on {line} was kept as a coordinate, though it often marks no value",
                effect=len(rows) / len(values),
                remedy="If the place is unknown, leave the cell empty.",
                topic="A coordinate looks like a mark for no value",
            )
    elif alone and len(rows) > 1 and (lowest.is_integer() or lowest < -9):
        cause = f"{{}} occurs {len(rows):,} times as the only negative value, like a mark for missing values"
        declare = column.table.advice(
            f"{table_verb()} {table_setting('missing', [lowest])}", "leave those cells empty"
        )
        raise column.error(rows[0], cause, f"If it is one, {declare}; if not, correct it.")
    else:
        declare = column.table.advice(f"list them in {table_setting('missing')}", "leave those cells empty")
        column.warn(
            f"kept {count}, down to {rounded(lowest)}",
            affects=("grade", "metal"),
            effect=shift_without(values, values < 0),
            remedy=f"If they mark no value, {declare}. Write a detection limit as in <0.01.",
            topic="Negative grades are used as they stand",
        )
