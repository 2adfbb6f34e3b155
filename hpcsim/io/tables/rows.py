"""The rows of a text table. Arrow splits them; only the odd ones are looked at one by one."""

import re
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from hpcsim.errors import InputError, counted, line_at, table_setting
from hpcsim.io.tables.cells import BLANKS, is_comment, is_number, is_word, shown, split
from hpcsim.io.tables.decimals import matches
from hpcsim.io.tables.geoeas import geoeas_header
from hpcsim.io.tables.header import Header, Rows, delimited_header
from hpcsim.io.tables.limits import MOST, check_shape, check_size
from hpcsim.io.tables.remarks import share_of_sum
from hpcsim.io.tables.table import Table

_SUMMARIES: dict[str, Any] = {"(grand |sub-?)?totals?|sum": np.sum, "mean|average": np.mean, "count": len}
_SUMMARIES |= {"min(imum)?": np.min, "max(imum)?": np.max}
_UNSPLIT_NUMBERS = re.compile(r"\d[\s,;]+[-.\d]+[\s,;]+[-.\d]")
_PLAIN = re.compile(r"^-?\d+[.,]?(\d*)$", re.ASCII)
_VULCAN = "(?i:variable (description|type|default)s?:?)"
_REMARKS = "text below the table"


def read_rows(table: Table, text: str, separator: str | None) -> Table:
    """Fill `table` from the text of a CSV or Geo-EAS file, and return it.

    Empty rows, comments, repeated headers and closing totals are skipped, and the table's notes and warnings
    say so.
    """
    table.layout = header = _header(text, separator, table.path)
    table.notes += header.notes
    cells, lines, ragged = _split(table, text)
    skipped = _skipped(table, cells, lines, ragged)
    if skipped:
        kept = np.flatnonzero(~np.isin(lines, np.concatenate(list(skipped.values()))))
        cells, lines = [each.take(pa.array(kept)) for each in cells], lines[kept]
    if len(lines) and _REMARKS in skipped and (line := skipped[_REMARKS][0]) < lines[-1]:
        raise _miscount(table, line, ragged[line])
    while len(lines) > 1 and len(cells) > 1 and _is_summary(table, cells, lines[-1]):
        table.warn(
            f"Skipped {line_at(table.path, lines[-1])}: a summary of the rows above.",
            effect=1 / len(lines),
            remedy="If it is a sample, move it up among the others.",
            topic="A last row was skipped as a summary",
        )
        cells, lines = [each[:-1] for each in cells], lines[:-1]
    table.fill(header, cells, lines)
    if ragged:
        _check_ragged(table, ragged, filled=matches(cells[header.named - 1], "."))
    table.empty_lines = np.array(skipped.pop("empty", []), np.int64)
    for reason, found in skipped.items():
        table.notes.append(
            f"Skipped {counted(len(found), 'row')} from {line_at(table.path, found[0])}: {reason}."
        )
    if gaps := [line for line in table.empty_lines if lines[0] < line < lines[-1]]:
        table.notes.append(
            f"Found {counted(len(gaps), 'empty row')} among the values, from {line_at(table.path, gaps[0])}."
        )
    return table


def _header(text: str, separator: str | None, path: Path) -> Header:
    """Return the header of a Geo-EAS or delimited text, and refuse lines with too many columns.

    It looks at as many lines as the longest Geo-EAS header needs.
    """
    head = [line + "\n" for line in text[:20_000_000].split("\n", 10_100)[:10_100]]
    for number, line in enumerate(head, 1):
        if len(line) >= MOST["columns"]:
            gaps = max(map(line.count, "\t;|")) or line.count(",") or len(line.split()) - 1
            check_size(gaps + 1, "columns", path, f"line {number}")
    return geoeas_header(head, separator, path) or delimited_header(head, separator, path)


def _split(table: Table, text: str) -> tuple[list[pa.Array], np.ndarray, Rows]:
    """Split the text below the header into cells.

    Return the stripped cells by column, each row's line, and the ragged rows by line. Those have too many or
    too few cells, and were cut or padded to fit the columns.
    """
    start, separator, width = table.layout.start, table.layout.separator, len(table.layout.names)
    text = (text if text.endswith("\n") else text + "\n").split("\n", start)[-1] or "\n"
    check_shape(count := text.count("\n"), width, table.path)
    if separator == BLANKS:
        text = "\n".join([" ".join(line.split()) for line in text.split("\n")])
    elif '"' in text and ' "' in text:  # For Arrow, a quoted cell has no spaces before it.
        text = re.sub(f'(?<![^\n{re.escape(separator)}]) *((?:"[^"]*")+)', r"\1", text)
    if not separator.isascii():  # Arrow takes one byte.
        text, separator = text.replace(separator, "\x1f"), "\x1f"
    names, ragged = [str(n) for n in range(width)], {}

    def put_aside(row: Any) -> str:
        ragged[row.number - 1] = split([row.text], separator).get(1, [row.text])
        return "skip"

    regular = csv.read_csv(
        pa.BufferReader(text.encode()),
        csv.ReadOptions(column_names=names, use_threads=False, block_size=1 << 30),
        csv.ParseOptions(
            delimiter=separator,
            newlines_in_values=True,
            ignore_empty_lines=False,
            invalid_row_handler=put_aside,
        ),
        csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string()), check_utf8=False),
    )
    padded = [
        pa.array([row[n] if n < len(row) else "" for row in ragged.values()], pa.large_string())
        for n in range(width)
    ]
    cells = [pa.concat_arrays([*each.chunks, rest]) for each, rest in zip(regular, padded, strict=True)]
    places = np.arange(len(cells[0]))
    if ragged:
        order = pa.array(np.argsort(np.append(np.delete(places, list(ragged)), list(ragged))))
        cells = [each.take(order) for each in cells]
    lines = start + 1 + places
    if len(lines) < count or '"' in text[text.rfind("\n", 0, -1) + 1 :]:
        _count_line_breaks(cells, lines, separator, table.path)
    for each in cells:
        lengths = np.asarray(pc.binary_length(each))
        check_size(lengths.max(), "characters in a cell", table.path, f"line {lines[lengths.argmax()]}")
    by_line = {int(lines[at]): [*map(str.strip, row)] for at, row in ragged.items()}
    return [*map(pc.utf8_trim_whitespace, cells)], lines, by_line


def _count_line_breaks(cells: list[pa.Array], lines: np.ndarray, separator: str, path: Path) -> None:
    """Correct `lines` in place for quoted cells that span several lines, and refuse an unclosed quote.

    A stray quotation mark would swallow the rows after it.
    """
    breaks = sum(np.asarray(pc.count_substring(each, "\n")) for each in cells)
    lines += np.cumsum(breaks) - breaks
    for at in np.flatnonzero(breaks):
        later = [line for each in cells for line in str(each[at]).split("\n")[1:]]
        if any(line.count(separator) >= len(cells) - 1 for line in later):
            cause, remedy = "a quoted cell does not end in its row", "Close or remove the quotation mark."
            raise InputError(cause, remedy, path, f"line {lines[at]}")


def _skipped(table: Table, cells: list[pa.Array], lines: np.ndarray, ragged: Rows) -> dict[str, list[int]]:
    """Return the lines that hold no values, by the reason for skipping them.

    Only ragged rows and those with an odd first cell are looked at.
    """
    header, width, skipped = table.layout, len(cells), defaultdict(list)
    is_name = np.asarray(pc.starts_with(cells[0], header.names[0] or "\0"))
    odd = np.flatnonzero(is_name | matches(cells[0], f"^($|#|//|{_VULCAN})"))
    rows = zip(lines[odd].tolist(), *(each.take(pa.array(odd)).to_pylist() for each in cells), strict=True)
    for line, row in sorted(({line: row for line, *row in rows} | ragged).items()):
        holds_values = 1 < len(row) == width and row[0] != "#" and any(map(is_number, row))
        if not any(row):
            skipped["empty"].append(line)
        elif re.fullmatch(_VULCAN, row[0]):
            skipped["Vulcan's descriptions of the columns"].append(line)
        elif is_comment(row) and not holds_values:  # A hole may be named #A1.
            skipped["comments"].append(line)
        elif width > 1 and [" ".join(cell.split()) for cell in row] == header.names:
            skipped["the column names again"].append(line)
        elif len(row) == 1 < width and is_word(row[0]) and not _UNSPLIT_NUMBERS.search(row[0]):
            skipped[_REMARKS].append(line)
        elif any(row[width:]) or (not row[-1] and any(header.names[len(row) :])):
            raise _miscount(table, line, row)
    return skipped


def _is_summary(table: Table, cells: list[pa.Array], line: int) -> bool:
    """Say whether the last row is a remark or a total, and not a sample.

    A row that could be a sound sample stays, since a hole may be named MAX.
    """
    row, above = [str(each[-1]) for each in cells], [each[:-1] for each in cells]
    at, word = next(((at, cell) for at, cell in enumerate(row) if cell), (0, ""))
    summary = [f for name, f in _SUMMARIES.items() if re.fullmatch(name, word.strip(" :"), re.I)]
    is_remark = len(row) > 2 and is_word(word) and not any(row[1:])
    if not (summary or is_remark) or word in above[at].unique().to_pylist():
        return False
    lacking = sum(not cell and matches(each, ".").all() for cell, each in zip(row, above, strict=True))
    if is_remark or lacking > 1 or (is_number(str(above[at][0])) and is_number(str(above[at][-1]))):
        return True
    checks = [_sums_up(summary[0], *pair) for pair in zip(row, above, strict=True) if is_number(pair[0])]
    if not all(checks):
        columns = (_plain_numbers(each) for cell, each in zip(row, cells, strict=True) if _PLAIN.match(cell))
        table.warn(
            f"Kept {line_at(table.path, line)}, named {shown(word)}, as a row of data.",
            effect=max((share_of_sum(each, np.array([-1])) for each in columns), default=1 / len(cells[0])),
            remedy="Delete it if it sums up the rows above.",
            topic="A last row that may be a summary is used as data",
        )
    return bool(checks) and all(checks)


def _sums_up(summary: Any, cell: str, above: pa.Array) -> bool:
    """Say whether a cell equals the function `summary` of the numbers `above` it, to its last digit."""
    if not (match := _PLAIN.match(cell)) or not len(numbers := _plain_numbers(above)):
        return False
    result = summary(numbers)
    return bool(np.isclose(result, float(cell.replace(",", ".")), 1e-12, 0.51 * 0.1 ** len(match[1])))


def _plain_numbers(cells: pa.Array) -> np.ndarray:
    """Return the values of those cells that are plain decimal numbers, with either decimal mark."""
    numbers = cells.filter(pc.match_substring_regex(cells, _PLAIN.pattern))
    return np.asarray(pc.replace_substring(numbers, ",", ".").cast(pa.float64()))


def _check_ragged(table: Table, ragged: Rows, filled: np.ndarray) -> None:
    """Refuse rows with too few or too many cells, unless empty last cells are the likely cause.

    `filled` says which rows have something in the last named column.
    """
    header, lines = table.layout, table.lines
    sizes = np.array([len(ragged.get(line, header.names)) for line in lines.tolist()])
    if len(short := lines[sizes < header.named]):
        # A program that leaves out empty last cells does so in every row that has them.
        always = 1 < len(short) == np.count_nonzero(~filled)
        if header.geoeas or header.separator == BLANKS or not (always or filled.mean() < 0.5):
            raise _miscount(table, short[0], ragged[short[0]])
        table.warn(
            f"{counted(len(short), 'row')} from line {short[0]} ended early; "
            "the cells left out were taken to be the last ones, and empty.",
            effect=len(short) / len(lines),
            remedy="If other cells were left out, give every row all its cells.",
            topic="Rows have too few cells",
        )
    if filled.mean() <= 0.5 and len(long := lines[filled & (sizes > max(sizes.min(), len(header.names)))]):
        raise _miscount(table, long[0], ragged[long[0]])


def _miscount(table: Table, line: int, row: list[str]) -> InputError:
    """Return the refusal of a row that does not have as many cells as the table has columns."""
    names = table.layout.names
    remedy = "Give every row all its cells, with NA or -999 where a value is missing"
    if len(row) > len(names):
        remedy = "Put quotation marks around cells that hold the separator, such as decimal commas"
    cause = f"the row has {counted(len(row), 'cell')}, but the table has {counted(len(names), 'column')}"
    cause += f", the last named {shown(names[-1])}" if names[-1] else ""
    remedy = table.advice(f"{remedy}, or set {table_setting('separator')}.", f"{remedy}.")
    return InputError(cause, remedy, table.path, f"line {line}")
