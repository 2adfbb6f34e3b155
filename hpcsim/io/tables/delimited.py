"""The separator and the header of a CSV file, found from its first lines."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from hpcsim.errors import InputError
from hpcsim.io.tables.cells import (
    BLANKS,
    SEPARATORS,
    counted,
    is_comment,
    is_missing,
    is_number,
    is_word,
    shown,
    split,
)
from hpcsim.io.tables.limits import Header

_SAMPLE_ROWS = 200
_UNIT = re.compile(
    r"[(\[].*[)\]]|[ck]?m[23\xb2\xb3]?|mm|ft|feet|met(?:er|re)s?|masl|(?:wt\.? ?)?%|pct|percent|pp[mbt]"
    r"|gpt|opt|deg(?:rees)?|\xb0|(?-i:k?g|t)|[a-z\xb5]{1,3}/[a-z]{1,3}[23\xb2\xb3]?|units?:?|text|code",
    re.I,
)
_UNSPLIT = re.compile(r"[\t;|]|^[-+.,\d ]+$")


@dataclass(frozen=True)
class _Row:
    cells: list[str]
    last_line: int

    @property
    def filled(self) -> int:
        return sum(map(bool, self.cells))


@dataclass(frozen=True)
class _Reading:
    layout: Header
    merit: tuple[int, int, bool]
    """Numbers in rows as wide as the header; fewer cells that hide a separator; several columns."""
    regular: bool = False
    """Whether every row fits the header, and no cell hides a separator."""


def delimited_layout(head: list[str], separator: str | None, path: Path) -> Header:
    """The reading that finds the most numbers under a header."""
    if declared := re.fullmatch(r'"?sep=(.)"?[,;\s]*', head[0], re.I):
        head = ["\n", *head[1:]]
        separator = separator or (declared[1] if declared[1] in SEPARATORS else None)
    sample = "".join(head)
    candidates = [separator] if separator else [each for each in SEPARATORS if each in sample or each in ", "]
    readings = [reading for each in candidates if (reading := _read(head, each, guessed=not separator))]
    if not readings:
        remedy = "Give a row of column names and rows of values below it, and close every quotation mark."
        raise InputError("no table was found in the file", remedy, path)
    if any(reading.regular and reading.layout.separator == "\t" for reading in readings):
        # Splitting at blanks would drop empty cells and cut names such as "Zone 1".
        readings = [reading for reading in readings if reading.layout.separator != BLANKS]
    return max(readings, key=lambda reading: reading.merit).layout


def _read(head: list[str], separator: str, guessed: bool) -> _Reading | None:
    if not (rows := _sample(head, separator)):
        return None
    later = [row for row in rows[len(rows) // 2 :] if not is_comment(row.cells)] or rows
    widths = Counter(len(row.cells) for row in later if row.filled > 1)
    width, votes = widths.most_common(1)[0] if widths else (len(rows[0].cells), 0)
    if width == 1 or (len(rows[0].cells) == 1 and 2 * votes < len(later) - 1):
        return None if guessed and separator != "," else _one_column(rows, separator)
    numeric = _numeric_columns(later, width)
    if guessed and separator == BLANKS and len(numeric) < (2 if width == 2 else 1):
        return None

    notes = [] if separator == "," else [f"Columns are separated by {SEPARATORS.get(separator, separator)}."]
    at = _header(rows, numeric, width)
    if at is None:
        first = next((n for n, row in enumerate(rows) if not is_comment(row.cells)), 0)
        names, start = [""] * width, rows[first - 1].last_line if first else 0
        notes.append("No row of column names was found, so columns go by number.")
    else:
        names, first = _names(rows[at].cells), at + 1
        if at:
            notes.append(f"Skipped {counted(at, 'row')} above the column names on line {rows[at].last_line}.")
        if first < len(rows) and _is_units(rows[first].cells, numeric):
            notes.append(f"Skipped line {rows[first].last_line}, which holds units.")
            first += 1
        start = rows[first - 1].last_line

    named = max((n for n, name in enumerate(names, 1) if name), default=len(names))
    fitting = [
        row.cells for row in rows[first:] if len(row.cells) >= named and not any(row.cells[len(names) :])
    ]
    cells = [cell for row in fitting for cell in row]
    unsplit = sum(bool(_UNSPLIT.search(cell)) and is_word(cell) for cell in cells)
    merit = (sum(map(is_number, cells)), -unsplit, len(names) > 1)
    return _Reading(
        Header(names, separator, start, notes=notes), merit, not unsplit and len(fitting) == len(rows) - first
    )


def _sample(head: list[str], separator: str) -> list[_Row]:
    rows, line = [], 0
    try:
        for cells in split(head, separator):
            line += 1 + sum(cell.count("\n") for cell in cells)
            if separator == BLANKS and cells[:1] == ["#"] and len(cells) > 1:
                cells = ["#" + cells[1], *cells[2:]]
            if "".join(cells).strip():
                rows.append(_Row([cell.strip() for cell in cells], line))
            if len(rows) == _SAMPLE_ROWS:
                break
    except csv.Error:
        pass  # Reported with its line when the rows are read.
    return rows


def _numeric_columns(rows: list[_Row], width: int) -> list[int]:
    votes = [0] * width
    for row in rows:
        for column, cell in enumerate(row.cells[:width]):
            votes[column] += 2 if is_number(cell) else -is_word(cell)
    return [column for column, vote in enumerate(votes) if vote > 0]


def _header(rows: list[_Row], numeric: list[int], width: int) -> int | None:
    """The row with the most words above columns of numbers."""
    best, best_rank, numbers_since = None, (0, 0, False), False
    for at, row in enumerate(rows):
        above = [row.cells[column] for column in numeric if column < len(row.cells)]
        numbers, words = sum(map(is_number, above)), sum(map(is_word, above))
        if width > 2 and numbers > 1 and not words and 2 * row.filled > width and not is_comment(row.cells):
            break  # The rows have begun.
        names = _names(row.cells)
        if not numeric:
            words = 1
        elif words or (best is None and not any(map(is_number, row.cells))):
            # NA and ND may be sodium and neodymium.
            words = sum(bool(names[n]) and not is_number(names[n]) for n in numeric if n < len(names))
        rank = (-any(names[width:]), words, not is_comment(row.cells))
        if not numeric:
            rank = (rank[0], row.filled, rank[2])
        if words and (words >= numbers or words > 1) and (best is None or not _is_units(row.cells, numeric)):
            # Of equals the last is taken: a title or a row of groups comes before the names.
            follows = rank == best_rank and bool(numeric) and not numbers_since and not numbers
            if best is None or rank > best_rank or follows:
                best, best_rank, numbers_since = at, rank, False
                continue
        numbers_since |= numbers > 0
    return best


def _names(cells: list[str]) -> list[str]:
    names = [" ".join(cell.split()) for cell in cells]
    return [names[0].lstrip("# ") or names[0], *names[1:]]


def _is_units(cells: list[str], numeric: list[int]) -> bool:
    stated = [cell for cell in cells if not is_missing(cell)]
    if not stated:
        return "" in cells and "-" in cells and set(cells) <= {"", "-"}
    if not any(_UNIT.fullmatch(cells[column]) for column in numeric if column < len(cells)):
        return False
    return not any(map(is_number, stated)) and 2 * sum(bool(_UNIT.fullmatch(c)) for c in stated) > len(stated)


def _one_column(rows: list[_Row], separator: str) -> _Reading | None:
    if not (rows := [row for row in rows if not is_comment(row.cells)]):
        return None
    values = [row.cells[0] for row in rows]
    words = [at for at, value in enumerate(values) if is_word(value)]
    # Above a column of numbers, every word but the last is a title.
    titled = 1 < len(words) <= 5 and words[-1] == len(words) - 1 and len(values) > 2 * len(words)
    at = words[-1] if titled and any(map(is_number, values)) else 0
    if not is_word(values[at]) or values[at] in values[at + 1 :]:
        layout = Header([""], separator, 0, notes=["No column name was found, so the column goes by number."])
    else:
        notes = [f"Took {shown(values[at])} on line {rows[at].last_line} for the column's name."]
        layout = Header(rows[at].cells, separator, rows[at].last_line, notes=notes)
    unsplit = sum(bool(_UNSPLIT.search(value)) and is_word(value) for value in values)
    return _Reading(
        layout, (sum(is_number(row.cells[0]) for row in rows if row.filled == 1), -unsplit, False)
    )
