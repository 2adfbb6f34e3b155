"""The report's files of tables: CSV, and the workbook."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from hpcsim.io.meshes.writing import write_dxf
from hpcsim.io.spreadsheet import write_csv
from hpcsim.journal import Note
from hpcsim.report import folder
from hpcsim.report.pages.scales import Scales
from hpcsim.resource import tables
from hpcsim.resource.assessment import Assessment

# The tables that the workbook has too, and their sheets.
_SHEETS = {
    folder.STATEMENT: "All figures",
    folder.IN_SITU: "All figures in situ",
    folder.GRADE_CONTROL: "Grade control",
    folder.NEAREST: "Nearest neighbour",
    folder.INTERCEPTS: "Intercepts",
    folder.EVIDENCE: "Classification",
    folder.ORE_SCHEDULE: "Ore schedule",
    folder.CASH_FLOW: "Cash flow",
    folder.RECONCILIATION: "Reconciliation",
    **{table: name.capitalize() for name, (table, _) in folder.DESIGN_FILES.items()},
}


def write_tables(
    paths: Mapping[str, Path], assessment: Assessment, scales: Scales, notes: Sequence[Note]
) -> None:
    """Write each table that `paths` names, and the solids of any pit shell or stopes.

    The workbook is often passed on without the page, so it also gets all the `notes`.
    """
    terms = assessment.terms
    makers: dict[str, Callable[[], tables.Rows]] = {
        folder.GRADE_TONNAGE: lambda: tables.grade_tonnage_rows(assessment.in_situ_curves),
        folder.EVIDENCE: lambda: tables.evidence_rows(assessment),
        folder.ORE_SCHEDULE: lambda: tables.ore_schedule_rows(assessment),
        folder.CASH_FLOW: lambda: tables.cash_flow_rows(assessment),
    }
    if schedule := assessment.schedule:
        makers[folder.SCHEDULE] = lambda: tables.schedule_rows(schedule)
    if statement := assessment.statement:
        makers[folder.STATEMENT] = lambda: tables.statement_rows(statement, terms)
    if in_situ := assessment.in_situ_statement:
        makers[folder.IN_SITU] = lambda: tables.statement_rows(in_situ, terms)
    if control := assessment.control:
        makers[folder.GRADE_CONTROL] = control.rows
    if nearest := assessment.nearest:
        makers[folder.NEAREST] = lambda: tables.nearest_rows(nearest, terms)
    if intercepts := assessment.intercepts:
        makers[folder.INTERCEPTS] = lambda: tables.intercept_rows(intercepts, terms)
    if reconciliation := assessment.reconciliation:
        makers[folder.RECONCILIATION] = lambda: tables.reconciliation_rows(reconciliation)
    for design in terms.designs:
        table, solid = folder.DESIGN_FILES[design.name]
        makers[table] = design.rows
        with paths[solid].open("wb") as file:
            write_dxf([(design.name, design.solid)], file)
    for name in makers.keys() & paths.keys():
        rows = makers[name]()
        write_csv(paths[name], [*map(str, next(rows))], rows)
    if folder.WORKBOOK in paths:
        from hpcsim.report.pages.workbook import write_workbook

        sheets = {title: [*makers[name]()] for name, title in _SHEETS.items() if name in paths}
        write_workbook(paths[folder.WORKBOOK], assessment, scales, notes, sheets)
