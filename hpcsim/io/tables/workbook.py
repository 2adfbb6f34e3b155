"""The cells of one sheet of an xlsx workbook."""

import re
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing
from datetime import datetime
from itertools import islice
from pathlib import Path
from typing import Any

from hpcsim.errors import InputError, counted, suggest
from hpcsim.io.tables.cells import CONTROLS, UNCALCULATED
from hpcsim.io.tables.limits import check_shape, check_size
from hpcsim.io.tables.names import folded
from hpcsim.io.tables.table import Table


def sheet_rows(table: Table, wanted: str | int | None) -> list[list[Any]]:
    from openpyxl import load_workbook

    path = table.path
    try:
        with (
            path.open("rb") as file,
            zipfile.ZipFile(file) as archive,
            warnings.catch_warnings(action="ignore"),
        ):
            check_size(sum(part.file_size for part in archive.infolist()), "bytes", path)
            if not (index := [name for name in archive.namelist() if name.endswith("workbook.xml")]):
                remedy = "Unpack it, or save the table as xlsx or CSV."
                raise InputError("this is a zip archive, but not an xlsx spreadsheet", remedy, path)
            with closing(load_workbook(file, read_only=True, data_only=True, keep_links=False)) as book:
                sheet = _choose(book.worksheets, wanted, path)
                table.notes.append(f"Read the sheet {sheet.title!r}; its rows are called lines.")
                rows, xml = _rows(sheet, table), archive.read(sheet._worksheet_path)
            if re.search(rb"<(?:\w+:)?f[\s>/]", xml):
                # A program that cannot calculate stores 0, and leaves it to the next one that opens the file.
                stale = re.search(
                    rb'fullCalcOnLoad="(1|true)"|calcOnSave="(0|false)"', archive.read(index[0])
                )
                with closing(load_workbook(file, read_only=True, keep_links=False)) as book:
                    _mark_uncalculated(rows, book[sheet.title], bool(stale))
            _fill_merged(rows, xml, table.notes)
            return rows
    except InputError:
        raise
    except Exception as error:  # On a damaged file, openpyxl passes on whatever its parts raise.
        cause = f"the spreadsheet is damaged ({str(error)[:100]!r})"
        raise InputError(cause, "Save it again, as xlsx or CSV.", path) from None


def spelled(value: Any) -> str:
    if isinstance(value, datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    text = "" if value is None else CONTROLS.sub(" ", str(value)).strip()
    return text.removesuffix(".0") if isinstance(value, float) else text


def _choose(sheets: list[Any], wanted: str | int | None, path: Path) -> Any:
    for sheet in sheets:
        sheet.reset_dimensions()  # Some programs state too few rows, and the rest would be lost.
    titles = [sheet.title for sheet in sheets]
    if wanted is None:
        filled = [sheet for sheet in sheets if any(any(map(spelled, row)) for row in _values(sheet, path))]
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


def _rows(sheet: Any, table: Table) -> list[list[Any]]:
    rows, width, percentages = [], 0, dict[str, None]()
    for number, cells in enumerate(sheet.iter_rows(), 1):
        row = ["" if cell.value is None and cell.data_type == "str" else cell.value for cell in cells]
        while row and row[-1] is None:
            del row[-1]
        rows.append(row)
        check_size(number, "rows in a sheet", table.path)
        check_shape(number, width := max(width, len(row)), table.path)
        for cell in cells:
            if isinstance(cell.value, int | float) and cell.has_style and cell.number_format.endswith("0%"):
                percentages[cell.column_letter] = None
    if not width:
        raise InputError(f"the sheet {sheet.title!r} is empty", "Set `sheet` to another.", table.path)
    if percentages:
        table.warnings.append(
            f"Percentages in column {', '.join(percentages)} were read as stored: 55% is 0.55."
        )
    return rows


def _mark_uncalculated(rows: list[list[Any]], formulas: Any, stale: bool) -> None:
    """Formulas with no result and, if the results are `stale`, those of a column that has only zeros."""
    formulas.reset_dimensions()
    by_column = defaultdict(list)
    for row, cells in zip(rows, formulas.iter_rows(), strict=True):
        for at in (at for at, cell in enumerate(cells) if cell.data_type == "f"):
            row += [None] * (at + 1 - len(row))
            by_column[at].append(row)
    for at, found in by_column.items():
        only_zeros = stale and not any(row[at] for row in found)
        for row in found:
            if only_zeros or row[at] is None:
                row[at] = UNCALCULATED


def _fill_merged(rows: list[list[Any]], xml: bytes, notes: list[str]) -> None:
    """When it streams a sheet, openpyxl gives merged cells as empty ones."""
    from openpyxl.utils import range_boundaries

    copies = 0
    for cells in re.findall(rb'mergeCell ref="([A-Z]+[0-9]+:[A-Z]+[0-9]+)"', xml):
        column, top, _, bottom = range_boundaries(cells.decode())
        if top <= len(rows) and any(map(spelled, value := rows[top - 1][column - 1 : column])):
            for row in rows[top:bottom]:
                row[column - 1 : column] = value
                copies += 1
    if copies:
        notes.append(f"Gave {counted(copies, 'merged cell')} the value of the cell above.")
