"""statement.xlsx: the statement at each cutoff, its notes, and the report's other tables."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from openpyxl import Workbook
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, Cell, WriteOnlyCell
from openpyxl.styles import Border, Font, Side
from openpyxl.utils import get_column_letter

from hpcsim.analysis.risk.results import Risk
from hpcsim.analysis.risk.statement import ALL, MEASURED_AND_INDICATED, Statement, figures
from hpcsim.errors import counted
from hpcsim.io.spreadsheet import Row
from hpcsim.report.pages.statement_tables import (
    HEADINGS,
    cutoff_titles,
    labels,
    present_values,
    quantities,
    shown_lines,
    valued_ore,
)

_BOLD, _RULE = Font(name="Calibri", size=11, bold=True), Border(bottom=Side("thin"))


def write_statement(
    path: Path, statement: Statement, risk: Risk, title: str, tables: Mapping[str, Sequence[Row]]
) -> None:
    """Each of the `tables` has its header first, and gets a sheet."""
    book, lines = Workbook(write_only=True), shown_lines(statement)
    sheet = _sheet(book, "Statement", [16, 16, 22, *[11] * 4 * (1 + 2 * len(statement.grades))], "D1")
    sheet.append([_cell(sheet, title, True)])
    warnings = [each for each in risk.notes if each.startswith("warning: ")]
    basis = (
        f"From {risk.realizations:,} realizations. Mean tonnes and metal add up; percentiles do not. A mean "
        f"grade is that of the realizations, and may differ from metal over tonnes. Notes has "
        f"{counted(len(warnings), 'warning')}."
    )
    sheet.append([_cell(sheet, basis)])
    for at, heading in enumerate(cutoff_titles(statement)):
        columns = quantities(statement, lines, at, risk.tonnes_unit)
        sheet.append([])
        sheet.append(
            [
                _cell(sheet, text, True)
                for text in (
                    heading,
                    None,
                    None,
                    *(text for each in columns for text in (each.heading, None, None, None)),
                )
            ]
        )
        sheet.append(
            [
                _cell(sheet, text, True, border=_RULE)
                for text in ("Zone", "Domain", "Class", *HEADINGS * len(columns))
            ]
        )
        formats = [_digits(each.figures) for each in columns]
        for row, line in enumerate(lines):
            is_total = line.category == MEASURED_AND_INDICATED or line.category == line.domain == ALL
            cells = [_cell(sheet, text, is_total) for text in labels(line)]
            for each, digits in zip(columns, formats, strict=True):
                cells += [
                    _cell(sheet, value, is_total, number_format=digits)
                    for value in each.figures[:, row].tolist()
                ]
            sheet.append(cells)
    _add_present_values(book, statement)
    sheet = _sheet(book, "Notes", [160])
    for note in dict.fromkeys(warnings + risk.notes):
        sheet.append([_cell(sheet, note, note in warnings)])
    for name, (header, *rows) in tables.items():
        sheet = _sheet(book, name, [max(len(str(each)) + 2, 14) for each in header], "A2")
        sheet.append([_cell(sheet, each, True, border=_RULE) for each in header])
        for own in rows:
            sheet.append([_cell(sheet, each) for each in own])
    book.save(path)


def _add_present_values(book: Workbook, statement: Statement) -> None:
    """Add a sheet with any net present values, and beside them what the uncounted classes would add."""
    if not (values := present_values(statement)):
        return
    columns = np.vstack([figures(each) for each in values.values()])
    sheet = _sheet(book, "Net present value", [36, *[16] * len(columns)], "B3")
    titles = valued_ore(statement), *(text for each in values for text in (each, None, None, None))
    sheet.append([_cell(sheet, text, True) for text in titles])
    sheet.append([_cell(sheet, text, True, border=_RULE) for text in ("Cutoff", *HEADINGS * len(values))])
    for cutoff, row in zip(cutoff_titles(statement), columns.T.tolist(), strict=True):
        sheet.append([_cell(sheet, each, number_format=_digits(columns)) for each in (cutoff, *row)])


def _sheet(book: Workbook, name: str, widths: list[int], frozen: str | None = None) -> Any:
    sheet = book.create_sheet(name)
    sheet.freeze_panes = frozen
    for number, width in enumerate(widths, 1):
        sheet.column_dimensions[get_column_letter(number)].width = width
    return sheet


def _cell(sheet: Any, value: str | float | None, is_bold: bool = False, **style: Any) -> Cell:
    """A text stays one, even if it looks like a formula."""
    if isinstance(value, str):
        cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub(" ", value.encode(errors="replace").decode()))
        if cell.data_type != "s":
            cell.data_type, cell.quotePrefix = "s", True
    else:
        cell = WriteOnlyCell(sheet, value if value == value else None)
    for name, own in (style | {"font": _BOLD} if is_bold else style).items():
        setattr(cell, name, own)
    return cell


def _digits(values: np.ndarray) -> str:
    """A format that shows four digits of the largest."""
    largest = np.abs(values[np.isfinite(values)]).max(initial=0) or 1.0
    return f"#,##0.{'0' * max(0, 3 - int(np.floor(np.log10(largest))))}".rstrip(".")
