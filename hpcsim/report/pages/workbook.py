"""statement.xlsx: the statement at each cutoff, its notes, and the report's other tables."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from openpyxl import Workbook
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, Cell, WriteOnlyCell
from openpyxl.styles import Border, Font, Side
from openpyxl.utils import get_column_letter

from hpcsim.digest import Digest
from hpcsim.errors import counted
from hpcsim.io.spreadsheet import Row
from hpcsim.journal import Note
from hpcsim.report.pages.risk_tables import HEADINGS, headed
from hpcsim.report.pages.scales import Scales, supported_decimals
from hpcsim.report.pages.statement_tables import (
    ShownStatement,
    cutoff_titles,
    describe_basis,
    money_unit,
    titled_values,
    valued_ore,
)
from hpcsim.resource.assessment import Assessment
from hpcsim.resource.figures import figures
from hpcsim.resource.groupings import ALL
from hpcsim.resource.statement import MEASURED_AND_INDICATED

_BOLD, _RULE = Font(name="Calibri", size=11, bold=True), Border(bottom=Side("thin"))


def write_workbook(
    path: Path,
    assessment: Assessment,
    scales: Scales,
    notes: Sequence[Note],
    tables: Mapping[str, Sequence[Row]],
) -> None:
    """Write the statement, the `notes`, and a sheet for each of the `tables`, with its header first."""
    book, warnings = (
        Workbook(write_only=True),
        [note for each in Digest.of(notes).concerns for note in each.notes],
    )
    for shown in ShownStatement.all_of(assessment, scales):
        support = "the grid's blocks, with no wall rock" if shown.is_in_situ else describe_basis(shown.terms)
        basis = (
            f"{shown.title}, in {support}. From {assessment.realizations:,} realizations. "
            "Mean tonnes and metal add up, but for rounding; percentiles do not. "
            f"Notes has {counted(len(warnings), 'warning')}."
        )
        _add_statement(book, shown, basis)
    _add_present_values(book, assessment)
    sheet = _sheet(book, "Notes", [160])
    for note in dict.fromkeys([*warnings, *notes]):
        sheet.append([_cell(sheet, note.line, note.is_warning)])
    for name, (header, *rows) in tables.items():
        sheet = _sheet(book, name, [max(len(str(each)) + 2, 14) for each in header], "A2")
        sheet.append([_cell(sheet, each, True, border=_RULE) for each in header])
        for own in rows:
            sheet.append([_cell(sheet, each) for each in own])
    book.save(path)


def _add_statement(book: Workbook, shown: ShownStatement, basis: str) -> None:
    """Add a sheet with the statement at each cutoff, below the sentence `basis` that says what it counts."""
    widths = [16, 16, 22, *[11] * 4 * (1 + 2 * len(shown.terms.variables))]
    sheet = _sheet(book, "In situ" if shown.is_in_situ else "Statement", widths, "D1")
    sheet.append([_cell(sheet, shown.terms.title, True)])
    sheet.append([_cell(sheet, basis)])
    for at, heading in enumerate(cutoff_titles(shown.terms)):
        columns = shown.quantities(shown.lines, at)
        titles = heading, None, None, *(text for each in columns for text in (each.heading, None, None, None))
        sheet.append([])
        sheet.append([_cell(sheet, text, True) for text in titles])
        names = "Zone", "Domain", "Class", *HEADINGS * len(columns)
        sheet.append([_cell(sheet, text, True, border=_RULE) for text in names])
        for row, line in enumerate(shown.lines):
            is_total = line.category == MEASURED_AND_INDICATED or line.category == line.domain == ALL
            numbers = (cell for each in columns for cell in _figures(sheet, each.figures[:, row], is_total))
            sheet.append([*(_cell(sheet, text, is_total) for text in shown.labels(line)), *numbers])


def _add_present_values(book: Workbook, assessment: Assessment) -> None:
    """Add a sheet with any net present values, and beside them what the uncounted classes would add."""
    if not (values := titled_values(assessment.plans)):
        return
    terms, unit = assessment.terms, money_unit(assessment.plans)
    sheet = _sheet(book, "Net present value", [36, *[16] * 4 * len(values)], "B3")
    titles = (
        valued_ore(terms),
        *(text for each in values for text in (headed(each, unit.name), None, None, None)),
    )
    sheet.append([_cell(sheet, text, True) for text in titles])
    sheet.append([_cell(sheet, text, True, border=_RULE) for text in ("Cutoff", *HEADINGS * len(values))])
    for at, cutoff in enumerate(cutoff_titles(terms)):
        numbers = (cell for own in values.values() for cell in _figures(sheet, figures(own[at]) / unit.size))
        sheet.append([_cell(sheet, cutoff), *numbers])


def _figures(sheet: Any, values: np.ndarray, is_bold: bool = False) -> list[Cell]:
    """Return cells that show a mean and its percentiles as the page does.

    They keep their hidden digits, unless they are rounded to tens or more, which no format can show.
    """
    decimals = int(supported_decimals(values[:, None])[0])
    shown = f"#,##0.{'0' * decimals}" if decimals > 0 else "#,##0"
    kept = values.round(decimals) if decimals < 0 else values
    return [_cell(sheet, each, is_bold, number_format=shown) for each in kept.tolist()]


def _sheet(book: Workbook, name: str, widths: list[int], frozen: str | None = None) -> Any:
    """Add a sheet with columns of these `widths`. Rows and columns before the cell `frozen` do not scroll."""
    sheet = book.create_sheet(name)
    sheet.freeze_panes = frozen
    for number, width in enumerate(widths, 1):
        sheet.column_dimensions[get_column_letter(number)].width = width
    return sheet


def _cell(sheet: Any, value: str | float | None, is_bold: bool = False, **style: Any) -> Cell:
    """Return a cell for a value. Text stays text even if it looks like a formula, and NaN leaves it empty."""
    if isinstance(value, str):
        cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub(" ", value.encode(errors="replace").decode()))
        if cell.data_type != "s":
            cell.data_type, cell.quotePrefix = "s", True
    else:
        cell = WriteOnlyCell(sheet, value if value == value else None)
    for name, own in (style | {"font": _BOLD} if is_bold else style).items():
        setattr(cell, name, own)
    return cell
