"""The separator and the column names of a text table, found from its first lines."""

import re
from collections import Counter
from dataclasses import dataclass, field
from itertools import accumulate, islice
from pathlib import Path

from hpcsim.errors import InputError, counted
from hpcsim.io.tables.cells import (
    BLANKS,
    SEPARATORS,
    is_comment,
    is_missing,
    is_number,
    is_word,
    shown,
    split,
)
from hpcsim.io.tables.limits import MOST, check_size

_UNIT = re.compile(
    r"[(\[].*[)\]]|[ck]?m[23\xb2\xb3]?|mm|ft|feet|met(?:er|re)s?|masl|(?:wt\.? ?)?%|pct|percent|pp[mbt]"
    r"|gpt|opt|deg(?:rees)?|\xb0|(?-i:k?g|t)|[a-z\xb5]{1,3}/[a-z]{1,3}[23\xb2\xb3]?|units?:?|text|code",
    re.I,
)
_UNSPLIT = re.compile(r"[\t;|]|^[-+.,\d ]+$")
Rows = list[list[str]]


@dataclass(frozen=True)
class Header:
    names: list[str]
    separator: str
    """Empty for Parquet and DataFrames."""
    start: int
    """How many lines come before the rows."""
    notes: list[str] = field(default_factory=list)
    geoeas: bool = False
    stated_grid: tuple[float, ...] = ()
    """From a Geo-EAS header: nx, ny, nz, and perhaps the origin and the spacing."""


def first_lines(text: str, path: Path) -> list[str]:
    """The longest Geo-EAS header and some rows. Very wide rows are refused before they are split."""
    head = [line + "\n" for line in text[:20_000_000].split("\n", 10_100)[:10_100]]
    for number, line in enumerate(head, 1):
        if len(line) >= MOST["columns"]:
            gaps = max(map(line.count, "\t;|")) or line.count(",") or len(line.split()) - 1
            check_size(gaps + 1, "columns", path, f"line {number}")
    return head


def delimited_header(head: list[str], separator: str | None, path: Path) -> Header:
    """The reading that finds the most numbers under a header, and leaves the fewest cells unsplit."""
    if declared := re.fullmatch(r'"?sep=(.)"?[,;\s]*', head[0], re.I):
        head = ["\n", *head[1:]]
        separator = separator or (declared[1] if declared[1] in SEPARATORS else None)
    sample, readings = "".join(head), []
    candidates = [separator] if separator else [each for each in SEPARATORS if each in sample or each in ", "]
    for each in candidates:
        rows, ends = _sample(head, each)
        if not rows or not (header := _read(rows, ends, each, guessed=not separator)):
            continue
        body, width = (
            [row for row, end in zip(rows, ends, strict=True) if end > header.start],
            len(header.names),
        )
        named = max((n for n, name in enumerate(header.names, 1) if name), default=width)
        fitting = [row for row in body if len(row) >= named and not any(row[width:])]
        cells = [cell for row in (fitting if width > 1 else body) for cell in row[:width]]
        unsplit = sum(bool(_UNSPLIT.search(cell)) and is_word(cell) for cell in cells)
        readings.append(
            ((sum(is_number(cell) for row in fitting for cell in row), -unsplit, width > 1), header)
        )
        if each == "\t" != separator and not unsplit and fitting == body:
            candidates.remove(BLANKS)  # They would drop empty cells, and cut names such as "Zone 1".
    if not readings:
        remedy = "Give a row of column names and rows of values below it, and close every quotation mark."
        raise InputError("no table was found in the file", remedy, path)
    return max(readings, key=lambda reading: reading[0])[1]


def _sample(head: list[str], separator: str) -> tuple[Rows, list[int]]:
    """The first rows that are not empty, and the line on which each ends."""
    filled = (n for n, line in enumerate(head, 1) if line.strip(" \t\n" + separator))
    rows = split(head[: max(islice(filled, 200), default=0)], separator)
    ends = accumulate(1 + "".join(row).count("\n") for row in rows)
    found = {end: [*map(str.strip, row)] for end, row in zip(ends, rows, strict=True) if "".join(row).strip()}
    for row in found.values():
        if separator == BLANKS and row[0] == "#":
            row[:2] = ["".join(row[:2])]
    return list(found.values()), list(found)


def _read(rows: Rows, ends: list[int], separator: str, guessed: bool) -> Header | None:
    later = [row for row in rows[len(rows) // 2 :] if not is_comment(row)] or rows
    widths = Counter(len(row) for row in later if _filled(row) > 1)
    width, votes = widths.most_common(1)[0] if widths else (len(rows[0]), 0)
    if width == 1 or (len(rows[0]) == 1 and 2 * votes < len(later) - 1):
        return None if guessed and separator != "," else _one_column(rows, ends, separator)
    columns = ([row[n] for row in later if n < len(row)] for n in range(width))
    numeric = [
        n for n, cells in enumerate(columns) if 2 * sum(map(is_number, cells)) > sum(map(is_word, cells))
    ]
    if guessed and separator == BLANKS and len(numeric) < (2 if width == 2 else 1):
        return None
    notes = [] if separator == "," else [f"Columns are separated by {SEPARATORS.get(separator, separator)}."]
    if (at := _row_of_names(rows, numeric, width)) is None:
        first = next((n for n, row in enumerate(rows) if not is_comment(row)), 0)
        notes.append("No row of column names was found, so columns go by number.")
        return Header([""] * width, separator, ends[first - 1] if first else 0, notes)
    if at:
        notes.append(f"Skipped {counted(at, 'row')} above the column names on line {ends[at]}.")
    if has_units := at + 1 < len(rows) and _is_units(rows[at + 1], numeric):
        notes.append(f"Skipped line {ends[at + 1]}, which holds units.")
    return Header(_names(rows[at]), separator, ends[at + has_units], notes)


def _row_of_names(rows: Rows, numeric: list[int], width: int) -> int | None:
    """The row with the most words above columns of numbers."""
    best, best_rank, numbers_since = None, (0, 0, False), False
    for at, row in enumerate(rows):
        above, names = [row[n] for n in numeric if n < len(row)], _names(row)
        numbers, words = sum(map(is_number, above)), sum(map(is_word, above))
        if width > 2 and numbers > 1 and not words and 2 * _filled(row) > width and not is_comment(row):
            break  # The rows have begun.
        if not numeric:
            words = _filled(row)
        elif words or (best is None and not any(map(is_number, row))):
            # NA and ND may be sodium and neodymium.
            words = sum(bool(names[n]) and not is_number(names[n]) for n in numeric if n < len(names))
        rank = (-any(names[width:]), words, not is_comment(row))
        if words and (words >= numbers or words > 1) and (best is None or not _is_units(row, numeric)):
            # Of equals the last is taken: a title or a row of groups comes before the names.
            follows = rank == best_rank and bool(numeric) and not numbers_since and not numbers
            if best is None or rank > best_rank or follows:
                best, best_rank, numbers_since = at, rank, False
                continue
        numbers_since |= numbers > 0
    return best


def _filled(row: list[str]) -> int:
    return sum(map(bool, row))


def _names(row: list[str]) -> list[str]:
    names = [" ".join(cell.split()) for cell in row]
    return [names[0].lstrip("# ") or names[0], *names[1:]]


def _is_units(row: list[str], numeric: list[int]) -> bool:
    if not (stated := [cell for cell in row if not is_missing(cell)]):
        return set(row) == {"", "-"}
    if any(map(is_number, stated)) or not any(_UNIT.fullmatch(row[n]) for n in numeric if n < len(row)):
        return False
    return 2 * sum(bool(_UNIT.fullmatch(cell)) for cell in stated) > len(stated)


def _one_column(rows: Rows, ends: list[int], separator: str) -> Header | None:
    if not (places := [n for n, row in enumerate(rows) if not is_comment(row)]):
        return None
    values = [rows[n][0] for n in places]
    words = [n for n, value in enumerate(values) if is_word(value)]
    # Above a column of numbers, every word but the last is a title.
    titled = 1 < len(words) <= 5 and words[-1] == len(words) - 1 and len(values) > 2 * len(words)
    at = words[-1] if titled and any(map(is_number, values)) else 0
    if not is_word(values[at]) or values[at] in values[at + 1 :]:
        return Header([""], separator, 0, ["No column name was found, so the column goes by number."])
    row, line = rows[places[at]], ends[places[at]]
    return Header(row, separator, line, [f"Took {shown(row[0])} on line {line} for the column's name."])
