"""The cells of one sheet of an xlsx workbook."""

import csv
import io
import re
import warnings
from collections import defaultdict
from itertools import islice
from typing import Any
from zipfile import ZipFile

from openpyxl import load_workbook
from openpyxl.utils import range_boundaries

from hpcsim.errors import InputError, counted, suggest, table_setting
from hpcsim.io.tables.cells import is_number, spelled
from hpcsim.io.tables.limits import MOST, check_shape, check_size
from hpcsim.io.tables.names import folded
from hpcsim.io.tables.rows import read_rows
from hpcsim.io.tables.table import UNCALCULATED, SeveralSheets, Table


def read_sheet(table: Table, wanted: str | int | None) -> Table:
    """Fill `table` from the `wanted` sheet of the xlsx workbook at its path, and return it.

    The header and the rows are found as in a text file, and stored numbers are kept as they are.
    """
    path = table.path
    try:
        with path.open("rb") as file, ZipFile(file) as archive, warnings.catch_warnings(action="ignore"):
            check_size(sum(part.file_size for part in archive.infolist()), "bytes", path)
            if not (index := [name for name in archive.namelist() if name.endswith("workbook.xml")]):
                remedy = "Unpack it, or save the table as xlsx or CSV."
                raise InputError("this is a zip archive, but not an xlsx spreadsheet", remedy, path)
            sheet = _choose(_sheets(file, data_only=True), wanted, table)
            table.notes.append(f"Read the sheet {sheet.title!r}; its rows are called lines.")
            rows, xml = _rows(sheet, table), archive.read(sheet._worksheet_path)
            if re.search(rb"<(?:\w+:)?f[\s>/]", xml):
                _mark_uncalculated(rows, _sheets(file, data_only=False)[sheet.title], archive.read(index[0]))
            _fill_merged(rows, xml, table.notes)
    except InputError:
        raise
    except Exception as error:  # On a damaged file, openpyxl passes on whatever its parts raise.
        cause = f"the spreadsheet is damaged ({str(error)[:100]!r})"
        raise InputError(cause, "Save it again, as xlsx or CSV.", path) from None
    text = io.StringIO()
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(map(spelled, row) for row in rows)
    for at, column in enumerate(read_rows(table, text.getvalue(), "\t").columns):
        column.originals = [rows[line - 1][at] for line in table.lines]
    return table


def _sheets(file: io.BufferedReader, data_only: bool) -> dict[str, Any]:
    sheets = load_workbook(file, read_only=True, data_only=data_only, keep_links=False).worksheets
    for sheet in sheets:
        sheet.reset_dimensions()  # Some programs state too few rows, and the rest would be lost.
    return {sheet.title: sheet for sheet in sheets}


def _choose(sheets: dict[str, Any], wanted: str | int | None, table: Table) -> Any:
    """Return the sheet with the `wanted` name or number, or else the only one that looks like a table."""
    path = table.path
    if wanted is None:
        merits = {title: _merit(sheet) for title, sheet in sheets.items()}
        found = [title for title in sheets if merits[title] == max(merits.values())]
        if len(found) > 1 and merits[found[0]]:
            remedy = table.advice(
                f"Set {table_setting('sheet')} to one of {', '.join(map(repr, found[:30]))}.",
                "Save the wanted sheet as a file of its own.",
            )
            error = SeveralSheets(f"the spreadsheet has {len(found)} sheets with content", remedy, path)
            error.titles = found
            raise error
    elif isinstance(wanted, str):
        found = [wanted] if wanted in sheets else [each for each in sheets if folded(each) == folded(wanted)]
        if len(found) != 1:
            raise InputError(f"there is no sheet {wanted!r}", suggest(wanted, sheets, "sheets"), path)
    elif not (found := [title for number, title in enumerate(sheets, 1) if number == wanted]):
        remedy = (
            f"Set {table_setting('sheet')} to a number from 1, or to a name in quotes: "
            f"{', '.join(map(repr, sheets))}."
        )
        raise InputError(f"there is no sheet number {wanted}", remedy, path)
    return sheets[found[0]]


def _merit(sheet: Any) -> tuple[bool, ...]:
    """Return a key that is highest for the sheets most likely to hold the table.

    It is empty for an empty sheet. Otherwise it says whether the sheet is visible, and whether it is more
    than a few lines of prose, as in a "Read me".
    """
    filled = ([*filter(None, map(spelled, row))] for row in islice(sheet.values, MOST["rows in a sheet"]))
    rows = list(islice(filter(None, filled), 50))
    lines = {row[0] for row in rows if len(row) == 1 and not is_number(row[0])}
    is_prose = len(lines) == len(rows) < 50 and any(len(line.split()) > 2 for line in lines)
    return (sheet.sheet_state == "visible", not is_prose) if rows else ()


def _rows(sheet: Any, table: Table) -> list[list[Any]]:
    """Return a sheet's values, in rows of one width."""
    rows, width, percentages = [], 0, dict[str, None]()
    for number, cells in enumerate(sheet.iter_rows(), 1):
        rows.append(["" if cell.value is None and cell.data_type == "str" else cell.value for cell in cells])
        for cell in cells:
            width = width if cell.value is None else max(width, cell.column)
            if isinstance(cell.value, int | float) and cell.has_style and cell.number_format.endswith("0%"):
                percentages[cell.column_letter] = None
        check_size(number, "rows in a sheet", table.path)
        check_shape(number, width, table.path)
    if not width:
        remedy = table.advice(f"Set {table_setting('sheet')} to another.", "Export the table again.")
        raise InputError(f"the sheet {sheet.title!r} is empty", remedy, table.path)
    if letters := ", ".join(percentages):
        table.warn(
            f"Percentages in column {letters} were read as stored: 55% is 0.55.",
            affects=("grade", "metal"),
            effect=99,  # A factor of 100.
            remedy="If they are grades in percent, multiply them by 100 and format them as plain numbers.",
            topic="A sheet's percentages are read as fractions",
        )
    return [(row + [None] * width)[:width] for row in rows]


def _mark_uncalculated(rows: list[list[Any]], formulas: Any, workbook_xml: bytes) -> None:
    """Put `UNCALCULATED` in the cells of `rows` whose formulas have no real result.

    A program that cannot calculate stores no results, or stores zeros and asks the next one to do it.
    """
    is_stale = re.search(rb'fullCalcOnLoad="(1|true)"|calcOnSave="(0|false)"', workbook_xml)
    by_column = defaultdict(list)
    for row, cells in zip(rows, formulas.iter_rows(), strict=True):
        for at in (at for at, cell in enumerate(cells[: len(row)]) if cell.data_type == "f"):
            by_column[at].append(row)
    for at, found in by_column.items():
        only_zeros = is_stale and not any(row[at] for row in found)
        for row in found:
            if only_zeros or row[at] is None:
                row[at] = UNCALCULATED


def _fill_merged(rows: list[list[Any]], xml: bytes, notes: list[str]) -> None:
    """Copy the value of each merged range down the first column of that range, in `rows`.

    When it streams a sheet, openpyxl gives merged cells as empty ones.
    """
    copies = 0
    for cells in re.findall(rb'mergeCell ref="([A-Z]+[0-9]+:[A-Z]+[0-9]+)"', xml):
        column, top, _, bottom = range_boundaries(cells.decode())
        if top <= len(rows) and any(map(spelled, value := rows[top - 1][column - 1 : column])):
            for row in rows[top:bottom]:
                row[column - 1 : column] = value
                copies += 1
    if copies:
        notes.append(f"Gave {counted(copies, 'merged cell')} the value of the cell above.")
