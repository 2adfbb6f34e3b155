"""The separator and the column names of a text table, found from its first lines."""

import re
from collections import Counter
from dataclasses import dataclass, field
from itertools import islice, takewhile
from pathlib import Path

from hpcsim.errors import InputError, counted
from hpcsim.io.tables.cells import BLANKS, SEPARATORS, is_comment, is_missing, is_number, is_word, split

_UNIT = re.compile(
    r"[(\[].*[)\]]|[ck]?m[23\xb2\xb3]?|mm|ft|feet|met(?:er|re)s?|masl|(?:wt\.? ?)?%|pct|percent|pp[mbt]"
    r"|gpt|opt|deg(?:rees)?|\xb0|(?-i:k?g|t)|[a-z\xb5]{1,3}/[a-z]{1,3}[23\xb2\xb3]?|units?:?|text|code",
    re.I,
)
_UNSPLIT = re.compile(r"[\t;|]|^[-+.,\d ]+$")
Rows = dict[int, list[str]]
"""Rows that are not empty, by the line on which each ends."""


@dataclass(frozen=True)
class Header:
    """A table's column names, and how its text is laid out: the separator and where the rows start."""

    names: list[str]
    separator: str = ""
    start: int = 0
    """How many lines come before the rows."""
    notes: list[str] = field(default_factory=list)
    geoeas: bool = False
    stated_grid: tuple[float, ...] = ()
    """The grid that a Geo-EAS header states: nx, ny, nz, and perhaps the origin and the spacing."""

    @property
    def named(self) -> int:
        """The number of the last column that has a name."""
        return max((n for n, name in enumerate(self.names, 1) if name), default=len(self.names))


def delimited_header(head: list[str], separator: str | None, path: Path) -> Header:
    """Return the header of a delimited text table, from its first lines, `head`.

    Unless the `separator` is given, each is tried. The one that wins finds the most numbers under a header,
    and leaves the fewest cells unsplit.
    """
    if declared := re.fullmatch(r'"?sep=(.)"?[,;\s]*', head[0], re.I):
        head = ["\n", *head[1:]]
        separator = separator or (declared[1] if declared[1] in SEPARATORS else None)
    readings = []
    for each in separator or SEPARATORS:
        filled = (n for n, line in enumerate(head, 1) if line.strip(" \t\n" + each))
        sample = split(head[: max(islice(filled, 200), default=0)], each)
        rows = {line: [*map(str.strip, row)] for line, row in sample.items() if "".join(row).strip()}
        if not rows or not (header := _header(rows, each, guessed=not separator)):
            continue
        body, width, named = [rows[n] for n in rows if n > header.start], len(header.names), header.named
        fitting = [row for row in body if len(row) >= named and not any(row[width:])]
        cells = [cell for row in fitting for cell in row]
        unsplit = sum(bool(_UNSPLIT.search(cell)) and is_word(cell) for cell in cells)
        readings.append(((sum(map(is_number, cells)), -unsplit, width > 1), header))
        if each == "\t" and not unsplit and fitting == body:
            break  # Blanks would drop empty cells, and cut names such as "Zone 1".
    if not readings:
        remedy = "Give a row of column names and rows of values below it, and close every quotation mark."
        raise InputError("no table was found in the file", remedy, path)
    return max(readings, key=lambda reading: reading[0])[1]


def _header(rows: Rows, separator: str, guessed: bool) -> Header | None:
    """Return the header of `rows` that were split at `separator`, or None if they make no table.

    The later rows show how wide the table is, and which of its columns hold numbers. A separator that is only
    `guessed` needs more evidence.
    """
    listed = list(rows.values())
    later = [row for row in listed[len(rows) // 2 :] if not is_comment(row)] or listed
    widths = Counter(len(row) for row in later if sum(map(bool, row)) > 1)
    width, votes = widths.most_common(1)[0] if widths else (len(listed[0]), 0)
    if width == 1 or (len(listed[0]) == 1 and 2 * votes < len(later) - 1):
        return None if guessed and separator != "," else _one_column(rows, separator)
    columns = ([row[n] for row in later if n < len(row)] for n in range(width))
    numeric = [n for n, c in enumerate(columns) if 2 * sum(map(is_number, c)) > sum(map(is_word, c))]
    if guessed and separator == BLANKS and len(numeric) < (2 if width == 2 else 1):
        return None
    notes = [f"Columns are separated by {SEPARATORS[separator]}."] if guessed and separator != "," else []
    if not (line := _line_of_names(rows, numeric, width, separator)):
        notes.append("No row of column names was found, so columns go by number.")
        comments = takewhile(lambda n: is_comment(rows[n]), rows)
        return Header([""] * width, separator, max(comments, default=0), notes)
    if above := sum(n < line for n in rows):
        notes.append(f"Skipped {counted(above, 'row')} above the column names on line {line}.")
    names, below = _names(rows[line], separator), min((n for n in rows if n > line), default=0)
    if below and _is_units(rows[below], numeric):
        return Header(names, separator, below, [*notes, f"Skipped line {below}, which holds units."])
    return Header(names, separator, line, notes)


def _line_of_names(rows: Rows, numeric: list[int], width: int, separator: str) -> int:
    """Return the line of the column names: that with the most words above the `numeric` columns, or 0."""
    best, best_rank, numbers_since = 0, (0, 0, False), False
    for line, row in rows.items():
        names = _names(row, separator)
        above = [names[n] for n in numeric if n < len(names)] if numeric else names
        numbers, words = sum(map(is_number, above)) if numeric else 0, sum(map(is_word, above))
        if numbers > 1 and not words and 2 * sum(map(bool, row)) > width > 2 and not is_comment(row):
            break  # The values have begun.
        if words or not numeric or not (best or any(map(is_number, row))):
            words = sum(map(bool, above)) - numbers  # NA and ND may be sodium and neodymium.
        rank = (-any(names[width:]), words, not is_comment(row))
        may_name = words and (words >= numbers or words > 1) and not (best and _is_units(row, numeric))
        numbers_since |= numbers > 0
        # Of equals the last is taken: a title or a row of groups comes before the names.
        follows = rank == best_rank and numeric and not numbers_since
        if may_name and (not best or rank > best_rank or follows):
            best, best_rank, numbers_since = line, rank, False
    return best


def _names(row: list[str], separator: str) -> list[str]:
    """Return a row's cells as column names, without any leading #, such as numpy's savetxt writes."""
    names = [" ".join(cell.split()) for cell in row]
    if separator == BLANKS and names[0] == "#":
        return names[1:]
    return [names[0].lstrip("# ") or names[0], *names[1:]]


def _is_units(row: list[str], numeric: list[int]) -> bool:
    """Say whether a row holds the units of the `numeric` columns, such as m or g/t, and no values."""
    if not (stated := [cell for cell in row if not is_missing(cell)]):
        return set(row) == {"", "-"}
    if any(map(is_number, stated)) or not any(_UNIT.fullmatch(row[n]) for n in numeric if n < len(row)):
        return False
    return 2 * sum(bool(_UNIT.fullmatch(cell)) for cell in stated) > len(stated)


def _one_column(rows: Rows, separator: str) -> Header | None:
    """Return the header of a table with a single column, or None if all its rows are comments."""
    if not (lines := [line for line, row in rows.items() if not is_comment(row)]):
        return None
    values = [rows[line][0] for line in lines]
    words = [n for n, value in enumerate(values) if is_word(value)]
    # Above a column of numbers, every word but the last is a title.
    titled = 1 < len(words) <= 5 and words[-1] == len(words) - 1 and len(values) > 2 * len(words)
    at = words[-1] if titled and any(map(is_number, values)) else 0
    if not is_word(values[at]) or values[at] in values[at + 1 :]:
        return Header([""], separator, 0, ["No column name was found, so the column goes by number."])
    note = f"Took {values[at][:40]!r} on line {lines[at]} for the column's name."
    return Header(rows[lines[at]], separator, lines[at], [note])
