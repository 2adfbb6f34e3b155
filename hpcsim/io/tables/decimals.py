"""The parsing of cells into numbers, with whichever decimal mark the file has."""

from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hpcsim.errors import table_setting
from hpcsim.io.tables.cells import plain, shown
from hpcsim.io.tables.column import Column, ColumnHolder

_OTHER = {".": ",", ",": "."}
_NAMES = {".": "point", ",": "comma"}


class Marks(NamedTuple):
    """The evidence on what points and commas mean in some cells.

    Each field maps a mark to the first cell in which it must be decimal (0,5), must separate thousands
    (1,234.5), or could be either (1,234).
    """

    decimal: dict[str, int]
    thousands: dict[str, int]
    doubtful: dict[str, int]


def parse(column: Column, words: Iterable[str]) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Return a column's numbers, and the rows whose cells are limits, keyed by "<" and ">".

    Cells that are among the `words` for no value, in any case, give NaN. Any other text is refused.
    """
    values, rows, text = _stored_and_typed(column, words)
    if (infinite := np.isinf(values)).any():
        raise column.error(infinite.argmax(), "{} is not a number", "Correct the cell, or leave it empty.")
    # Usually the first cells show the mark, and Arrow takes all cells as they are.
    mark = column.table.decimal or "".join(_marks(text[:200]).decimal)
    if mark == "." or not matches(text, "[.]").any():
        with suppress(pa.ArrowInvalid):
            if np.isfinite(parsed := _floats(column, text, mark)).all():
                values[rows] = parsed
                return values, {}

    mark = column.table.decimal or _decimal_mark(column, text, rows)
    other = _OTHER[mark]
    if not (fits := _fits(text, mark)).all():
        if _fits(text, other)[at := fits.argmin()]:
            cause = f"{{}} is not a number with a decimal {_NAMES[mark]}"
            choose = column.table.advice(
                f'set {table_setting("decimal")} to "{other}"', "save the table with one decimal mark"
            )
            raise column.error(rows[at], cause, f"Correct the cell, or {choose}.")
        declare = column.table.advice(f"list it in {table_setting('missing')}", "leave it empty")
        remedy = f"Correct the cell, or {declare} if it stands for no value."
        raise column.error(rows[at], "{} is not a number", remedy)
    if (is_grouped := matches(text, f"[{other}]")).any():
        _note_thousands(column, other, float(np.mean(is_grouped & _fits(text, other))))
    bare = pc.replace_substring_regex(pc.replace_substring_regex(text, f"[{other} '<>=+]", ""), "[dD]", "e")
    values[rows] = _floats(column, bare, mark)
    return values, {sign: rows[matches(text, f"^{sign}")] for sign in "<>"}


def _note_thousands(column: Column, mark: str, doubtful: float) -> None:
    """Note that a `mark` separates thousands, or warn if a `doubtful` share of cells could have decimals."""
    text = f"{_NAMES[mark]}s were read as separating thousands"
    if not doubtful:
        column.note(text)
        return
    choose = column.table.advice(
        f'set {table_setting("decimal")} to "{mark}"', "save the table with one decimal mark"
    )
    column.warn(
        text,
        effect=doubtful,
        remedy=f"If they are decimal marks, {choose}.",
        topic="Marks that could be decimal were read as separating thousands",
    )


def table_marks(table: ColumnHolder) -> Marks:
    """Return the evidence on the decimal mark in the first 30,000 cells of text of each column."""
    return _marks(pa.concat_arrays([_stored_and_typed(each, [""])[2][:30_000] for each in table.columns]))


def _stored_and_typed(column: Column, words: Iterable[str]) -> tuple[np.ndarray, np.ndarray, pa.Array]:
    """Split a column into the numbers that its file stores as such, and the text that must be parsed.

    Return the stored numbers, with NaN in the other rows, then the rows of text, and their text. Rows that
    hold one of the `words` are left out of those.
    """
    if (text := column.cells).type != pa.large_string():
        return np.asarray(text).astype(float), np.empty(0, np.int64), pa.array([], pa.large_string())
    stored = np.full(len(text), np.nan)
    if column.originals:
        stored[:] = [v if isinstance(v, float) or type(v) is int else np.nan for v in column.originals]
    if not (is_ascii := pc.all(pc.string_is_ascii(text)).as_py()):
        text = pa.array([plain(cell).strip() for cell in text.to_pylist()], pa.large_string())
    lower = pc.ascii_lower(text) if is_ascii else pc.utf8_lower(text)
    is_word = np.asarray(pc.is_in(lower, pa.array([*words], pa.large_string())))
    rows = np.flatnonzero(np.isnan(stored) & ~is_word)
    return stored, rows, text if len(rows) == len(text) else text.take(pa.array(rows))


def _floats(column: Column, text: pa.Array, mark: str) -> np.ndarray:
    """Return the numbers that `text` spells with this decimal `mark` and no separators of thousands."""
    has_commas = mark == "," and matches(text, ",").any()
    values = np.asarray((pc.replace_substring(text, ",", ".") if has_commas else text).cast(pa.float64()))
    if has_commas:
        column.note("read with decimal commas")
    return values


def _fits(text: pa.Array, mark: str) -> np.ndarray:
    """Return which cells are numbers or limits, if `mark` is the decimal mark."""
    groups = "|".join(rf"([{each}]\d\d\d)+" for each in _OTHER[mark] + " '")
    digits = rf"(\d+|([1-9]|\d\d\d?)({groups}))([{mark}]\d*)?|[{mark}]\d+"
    return matches(text, rf"^([<>]=? *)?[-+]?({digits})([eEdD][-+]?\d+)?$")


def _marks(text: pa.Array) -> Marks:
    """Return the evidence in these cells on whether a point or a comma is the decimal mark."""
    fits = {mark: _fits(text, mark) for mark in _OTHER}
    has = {mark: matches(text, f"[{mark}]") for mark in _OTHER}

    def first(own: bool, other: bool) -> dict[str, int]:
        found = {mark: has[mark] & (fits[mark] == own) & (fits[_OTHER[mark]] == other) for mark in _OTHER}
        return {mark: int(cells.argmax()) for mark, cells in found.items() if cells.any()}

    return Marks(first(True, False), first(False, True), first(True, True))


def _decimal_mark(column: Column, text: pa.Array, rows: np.ndarray) -> str:
    """Return a column's decimal mark, or refuse cells that conflict or could be read both ways.

    The column's own cells decide, or else the rest of the table. With no evidence it is a point, unless
    semicolons separate the cells.
    """
    table, separator = column.table, column.table.layout.separator
    decimal, thousands, doubtful = _marks(text)
    if len(decimal) == 2:
        first, second = rows[sorted(decimal.values())]
        cause = f"{{}} has another decimal mark than {shown(str(column.cells[first]))}"
        raise column.error(second, f"{cause} on {table.line(first)}", "Use one mark in the column.")
    if decimal.keys() >= doubtful.keys() and (decimal or not thousands):
        return next(iter(decimal), ".")
    all_decimal, all_thousands, _ = table_marks(table)
    if len(marks := list(decimal or all_decimal) or [_OTHER[each] for each in thousands]) == 1:
        mark = marks[0]
    else:
        mark = "." if "," not in doubtful and (separator == "," or not (marks or separator == ";")) else ""
    for doubt in sorted(doubtful.keys() - {mark}):
        # 1,234 is a thousand and more if the numbers around it are, and not a decimal typed in another habit.
        is_likely = not matches(text, r"^[-+]?\d{4}").any() and (
            doubt in all_thousands
            or (doubt == separator == "," and not decimal)
            or matches(text, rf"^\d{{3}}([{_OTHER[doubt]}]\d*)?$").any()
        )
        if not (mark and (doubt in thousands or is_likely)):
            cause = f"{{}} is ambiguous: its {_NAMES[doubt]} may be a decimal mark or separate thousands"
            remedy = table.advice(
                f'Set {table_setting("decimal")} to "." or ",", whichever is the file\'s decimal mark.',
                "Save the table with commas between cells, decimal points and no separators of thousands.",
            )
            raise column.error(rows[doubtful[doubt]], cause, remedy)
    return mark or "."


def matches(text: pa.Array, pattern: str) -> np.ndarray:
    """Return which cells contain a match of the regular expression `pattern`."""
    return np.asarray(pc.match_substring_regex(text, pattern))
