"""One sheet of an xlsx workbook as tab-separated text, a line for each of its rows."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from datetime import datetime
from itertools import islice
from pathlib import Path
from typing import Any

from hpcsim.errors import InputError, suggest
from hpcsim.io.tables.cells import CONTROLS, STORED_POINT, counted
from hpcsim.io.tables.limits import check_shape, check_size
from hpcsim.io.tables.names import folded

# A formula that gave an empty text has t="str".
_UNCALCULATED = re.compile(
    rb'<c r="([A-Z]+[0-9]+)"(?![^<>]*t="str")[^<>]*><f(?:[^<>]*/>|[^<>]*>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>'
)
_MERGED = re.compile(rb'mergeCell ref="([A-Z]{1,3})([0-9]{1,7}):[A-Z]{1,3}([0-9]{1,7})"')


def sheet_text(path: Path, wanted: str | int | None, notes: list[str]) -> str:
    from openpyxl import load_workbook

    try:
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            with zipfile.ZipFile(file) as archive:
                check_size(sum(part.file_size for part in archive.infolist()), "bytes", path)
                if not any(name.endswith("workbook.xml") for name in archive.namelist()):
                    remedy = "Unpack it, or save the table as xlsx or CSV."
                    raise InputError("this is a zip archive, but not an xlsx spreadsheet", remedy, path)
            with closing(load_workbook(file, read_only=True, data_only=True, keep_links=False)) as book:
                sheet = _choose(book.worksheets, wanted, path)
                notes.append(f"Read the sheet {sheet.title!r}; its rows are called lines.")
                return _text(sheet, path, notes)
    except InputError:
        raise
    except Exception as error:  # On a damaged file, openpyxl passes on whatever its parts raise.
        cause = f"the spreadsheet is damaged ({str(error)[:100]!r})"
        raise InputError(cause, "Save it again, as xlsx or CSV.", path) from None


def _choose(sheets: list[Any], wanted: str | int | None, path: Path) -> Any:
    for sheet in sheets:
        sheet.reset_dimensions()  # Some programs state too few rows, and the rest would be lost.
    titles = [sheet.title for sheet in sheets]
    if wanted is None:
        filled = [sheet for sheet in sheets if any(any(map(_spelled, row)) for row in _values(sheet, path))]
        filled = [sheet for sheet in filled if sheet.sheet_state == "visible"] or filled
        filled = [sheet for sheet in filled if not _is_prose(sheet, path)] or filled
        if not filled:
            raise InputError("the spreadsheet is empty", "Export the table again.", path)
        if len(filled) > 1:
            remedy = f"Set `sheet` to one of {', '.join(repr(sheet.title) for sheet in filled[:30])}."
            raise InputError(f"the spreadsheet has {len(filled)} sheets with content", remedy, path)
        return filled[0]
    if isinstance(wanted, str):
        found = [sheet for sheet in sheets if sheet.title == wanted]
        found = found or [sheet for sheet in sheets if folded(sheet.title) == folded(wanted)]
        if len(found) != 1:
            raise InputError(f"there is no sheet {wanted!r}", suggest(wanted, titles, "sheets"), path)
        return found[0]
    if not 1 <= wanted <= len(sheets):
        remedy = (
            f"Set `sheet` to a number from 1, or to a name in quotes: {', '.join(map(repr, titles[:30]))}."
        )
        raise InputError(f"there is no sheet number {wanted}", remedy, path)
    return sheets[wanted - 1]


def _is_prose(sheet: Any, path: Path) -> bool:
    """A few distinct lines of text alone, with a sentence among them, as on a "Read me" sheet."""
    rows = [[value for value in row if value is not None] for row in islice(_values(sheet, path), 50)]
    if len(rows) == 50 or any(len(row) > 1 or not isinstance(row[0], str) for row in rows if row):
        return False
    lines = [row[0] for row in rows if row]
    return len(set(lines)) == len(lines) and any(len(line.split()) > 2 for line in lines)


def _values(sheet: Any, path: Path) -> Iterator[tuple[Any, ...]]:
    for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
        check_size(number, "rows in a sheet", path)
        yield row


def _text(sheet: Any, path: Path, notes: list[str]) -> str:
    merged = _inspect(sheet, path)
    lines: list[str] = []
    width = copies = 0
    percentages: dict[str, None] = {}
    spreading: list[tuple[int, int, str]] = []
    for number, row in enumerate(sheet.iter_rows(), 1):
        check_size(number, "rows in a sheet", path)
        cells = [_spelled(cell.value) for cell in row]
        for cell in row:
            if isinstance(cell.value, int | float) and cell.has_style and cell.number_format.endswith("0%"):
                percentages[cell.column_letter] = None
        spreading = [each for each in spreading if number <= each[1]]
        for at, _, value in spreading:
            cells += [""] * (at + 1 - len(cells))
            cells[at] = value
        copies += len(spreading)
        spreading += [(at, end, cells[at]) for at, end in merged.get(number, ()) if any(cells[at : at + 1])]
        lines.append("\t".join(cells).rstrip("\t"))
        width = max(width, lines[-1].count("\t") + 1)
        check_shape(number, width, path)
    if not any(lines):
        raise InputError(f"the sheet {sheet.title!r} is empty", "Set `sheet` to another.", path)
    if copies:
        notes.append(f"Gave {counted(copies, 'merged cell')} the value of the cell above.")
    if percentages:
        notes.append(f"Percentages in column {', '.join(percentages)} were read as stored: 55% is 0.55.")
    return "".join(line + "\t" * (width - 1 - line.count("\t")) + "\n" for line in lines)


def _inspect(sheet: Any, path: Path) -> dict[int, list[tuple[int, int]]]:
    """Cells merged downwards, as column and last row by first row. Formulas without a result are refused.

    When it streams a sheet, openpyxl gives both as empty cells.
    """
    from openpyxl.utils import column_index_from_string

    ranges, overlap = set(), b""
    with sheet._get_source() as source:
        while piece := source.read(1_000_000):
            text = overlap + piece
            if b"<f" in text and (found := _UNCALCULATED.search(text)):
                remedy = "Open the file in a spreadsheet program and save it, or paste the values."
                raise InputError("a formula has no saved result", remedy, path, f"cell {found[1].decode()}")
            ranges.update(_MERGED.findall(text))
            overlap = piece[-50_000:]
    merged: dict[int, list[tuple[int, int]]] = {}
    for letters, first, last in ranges:
        merged.setdefault(int(first), []).append((column_index_from_string(letters.decode()) - 1, int(last)))
    return merged


def _spelled(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        return repr(value).removesuffix(".0").replace(".", STORED_POINT)
    if isinstance(value, datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    text = re.sub(CONTROLS, " ", str(value)).strip()
    return '"' + text.replace('"', '""') + '"' if '"' in text else text
