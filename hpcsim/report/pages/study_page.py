"""The page of `hpcsim report`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from netCDF4 import Dataset

from hpcsim.analysis.checks.results import Validation
from hpcsim.analysis.risk.results import Risk, VariableRisk
from hpcsim.analysis.risk.statement import ALL, Statement
from hpcsim.report.pages import risk_maps, risk_tables, statement_tables
from hpcsim.report.pages.cuts import Cut, axis_labels, choose_cuts
from hpcsim.report.pages.page import render_page
from hpcsim.report.pages.pictures import Picture
from hpcsim.report.pages.risk_figures import grade_tonnage, schedule_plots
from hpcsim.report.pages.risk_tables import PageTable
from hpcsim.report.pages.validation_figures import validation_exhibits
from hpcsim.report.risk.variables import Variables
from hpcsim.report.support import describe_support
from hpcsim.results.format import VOLUME, read_notes
from hpcsim.results.stored import StoredResult


@dataclass(frozen=True)
class _VariableView:
    risk: VariableRisk
    table: PageTable
    kriged: PageTable | None
    curves: Picture
    maps: dict[str, Picture]
    panels: Picture | None


def render_report(
    result: StoredResult,
    risk: Risk,
    validation: Validation,
    summary: Path,
    title: str,
    statement: Statement | None,
    derived: Variables,
) -> str:
    """`summary` is summary.nc. Of it and of the result, only the planes that are drawn are read."""
    cuts = choose_cuts(result.file)
    with Dataset(summary.absolute()) as maps:
        maps.set_auto_maskandscale(False)
        variables = [
            _VariableView(
                variable,
                risk_tables.cutoff_table(variable, risk.tonnes_unit),
                risk_tables.kriged_table(variable, risk.tonnes_unit),
                grade_tonnage(variable, risk.tonnes_unit),
                risk_maps.grade_maps(result.file, maps, cuts, variable, derived),
                risk_maps.panel_maps(result.grid, cuts, variable.panels) if variable.panels else None,
            )
            for variable in risk.variables
        ]
        specification = risk_maps.specification_map(maps, cuts)
        stated = _statement(statement, risk, maps, cuts) if statement else None
    units = {each.name: each.units for each in risk.variables}
    labels = dict(zip("xyz", axis_labels(result.grid.azimuth), strict=True))
    log = read_notes(result.file)
    support, support_warning = describe_support(result.model)
    return render_page(
        "report.html",
        title=title,
        statement=stated,
        grid=result.grid,
        method=result.model.method.name,
        support=support,
        support_warning=support_warning,
        risk=risk,
        variables=variables,
        ranking=risk_tables.ranking_table(risk),
        specification=specification,
        geology=_geology(result, cuts),
        schedule=_schedule(risk),
        validation=validation,
        chapters=validation_exhibits(validation, units, labels),
        log=[note.line for note in log],
        logged=sum(note.is_warning for note in log),
    )


def _statement(statement: Statement, risk: Risk, summary: Dataset, cuts: list[Cut]) -> dict[str, Any]:
    unit, cutoffs = risk.tonnes_unit, statement_tables.cutoff_titles(statement)
    first = sorted(risk.variables, key=lambda each: each.name != statement.primary.name)
    return {
        "primary": statement.primary.name,
        "cutoffs": cutoffs,
        "tables": [statement_tables.resource_table(statement, at, unit) for at in range(len(cutoffs))],
        "by_domain": [
            statement_tables.resource_table(statement, at, unit, by_domain=True)
            for at in range(len(cutoffs) if any(line.domain != ALL for line in statement.lines) else 0)
        ],
        "evidence": statement_tables.evidence_tables(statement, unit),
        "classes": risk_maps.class_maps(summary, cuts),
        "profit": risk_maps.profit_maps(summary, cuts),
        "plans": [statement_tables.plan_table(statement, each, unit) for each in statement.mining],
        "plots": schedule_plots(statement.mining[0].ore, first, unit, statement.mining[0])
        if statement.mining
        else None,
        "present_value": statement_tables.value_table(statement),
    }


def _geology(result: StoredResult, cuts: list[Cut]) -> dict[str, Any] | None:
    if VOLUME not in result.file.variables:
        return None
    names = list(result.model.domains.names)
    return {
        "table": risk_tables.volume_table(names, result.file[VOLUME][:], result.grid.dimension),
        "caveats": result.model.categories.caveats,
        "maps": risk_maps.geology_maps(result.file, cuts, names),
    }


def _schedule(risk: Risk) -> dict[str, Any] | None:
    schedule, unit = risk.schedule, risk.tonnes_unit
    if schedule is None or not schedule.periods or not schedule.variables:
        return None
    variables = [variable for variable in risk.variables if variable.name in schedule.variables]
    return {
        "source": schedule.source,
        "plots": schedule_plots(schedule, variables, unit),
        "tables": {each.name: risk_tables.period_table(schedule, each, unit) for each in variables},
        "specification": risk_tables.specification_table(schedule),
    }
