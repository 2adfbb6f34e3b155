"""The page of `hpcsim report`."""

from dataclasses import dataclass
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any

from netCDF4 import Dataset

from hpcsim.analysis.checks.results import Validation
from hpcsim.analysis.risk.results import Risk, VariableRisk
from hpcsim.analysis.risk.statement import ALL, Statement
from hpcsim.inputs.reading import input_files
from hpcsim.job.schema import Job
from hpcsim.report.pages import risk_maps, risk_tables, statement_tables
from hpcsim.report.pages.composites import Composites
from hpcsim.report.pages.cuts import Cut, axis_labels, choose_cuts
from hpcsim.report.pages.headline import doubts, headline, main_cutoff, scope
from hpcsim.report.pages.page import render_page, viewer_scripts
from hpcsim.report.pages.pictures import Picture
from hpcsim.report.pages.risk_figures import grade_tonnage, schedule_plots
from hpcsim.report.pages.risk_tables import PageTable
from hpcsim.report.pages.validation_figures import validation_exhibits
from hpcsim.report.pages.viewer import viewer_data
from hpcsim.report.risk.variables import Variables
from hpcsim.report.support import are_points, describe_support
from hpcsim.results.format import VOLUME, read_notes
from hpcsim.results.stored import StoredResult

PAGE_BYTES = 14e6  # The viewer takes what the rest leaves of this,
_VIEWER_BYTES = 0.5e6, 7e6  # within these limits.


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
    job: Job,
    risk: Risk,
    validation: Validation,
    summary: Path,
    title: str,
    statement: Statement | None,
    derived: Variables,
) -> str:
    """`summary` is summary.nc."""
    model, grid, samples = result.model, result.grid, Composites.of(result.model, derived)
    cuts = [each.with_samples(grid, samples.indices) for each in choose_cuts(result.file)]
    units, log = {each.name: each.units for each in risk.variables}, read_notes(result.file)
    includes, leaves_out = scope(model, job)
    files = [*input_files(job).values(), *job.report.files]
    with Dataset(summary.absolute()) as maps:
        maps.set_auto_maskandscale(False)
        variables = [
            _VariableView(
                variable,
                risk_tables.cutoff_table(variable, risk.tonnes_unit),
                risk_tables.kriged_table(variable, risk.tonnes_unit),
                grade_tonnage(variable, risk.tonnes_unit),
                risk_maps.grade_maps(
                    result.file, maps, cuts, variable, derived, samples.values[variable.name]
                ),
                risk_maps.panel_maps(grid, cuts, variable.panels) if variable.panels else None,
            )
            for variable in risk.variables
        ]
        page = partial(
            render_page,
            "report.html",
            viewer_scripts(),
            title=title,
            today="{0.day} {0:%B %Y}".format(date.today()),
            inputs=[*dict.fromkeys(each.name for each in files)],
            seed=model.ensemble.seed,
            method=model.method.title if model.sets else "",
            headline=headline(risk, statement),
            doubts=doubts(model, risk, validation, log),
            includes=includes,
            leaves_out=leaves_out,
            statement=_statement(statement, risk, maps, cuts) if statement else None,
            grid=grid,
            support=describe_support(model),
            are_points=are_points(model),
            risk=risk,
            variables=variables,
            ranking=risk_tables.ranking_table(risk),
            specification=risk_maps.specification_map(maps, cuts),
            geology=_geology(result, cuts, samples),
            schedule=_schedule(risk),
            validation=validation,
            chapters=validation_exhibits(
                validation, units, dict(zip("xyz", axis_labels(grid.azimuth), strict=True))
            ),
            log=[note.line for note in log],
        )
        room = min(max(PAGE_BYTES - len(page(viewer={})), _VIEWER_BYTES[0]), _VIEWER_BYTES[1])
        first = statement.primary.name if statement else ""
        return page(viewer=viewer_data(result, maps, risk, derived, samples, first, room))


def _statement(statement: Statement, risk: Risk, summary: Dataset, cuts: list[Cut]) -> dict[str, Any]:
    unit, cutoffs = risk.tonnes_unit, statement_tables.cutoff_titles(statement)
    first = sorted(risk.variables, key=lambda each: each.name != statement.primary.name)
    domains = {line.domain for line in statement.lines} - {ALL}
    return {
        "primary": statement.primary.name,
        "main": main_cutoff(first[0]),
        "cutoffs": cutoffs,
        "tables": [statement_tables.resource_table(statement, at, unit) for at in range(len(cutoffs))],
        "by_domain": [
            statement_tables.resource_table(statement, at, unit, by_domain=True)
            for at in range(len(cutoffs) if len(domains) > 1 else 0)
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


def _geology(result: StoredResult, cuts: list[Cut], samples: Composites) -> dict[str, Any] | None:
    if VOLUME not in result.file.variables:
        return None
    names = list(result.model.domains.names)
    return {
        "table": risk_tables.volume_table(names, result.file[VOLUME][:], result.grid),
        "caveats": result.model.categories.caveats,
        "maps": risk_maps.geology_maps(result.file, cuts, names, samples.codes),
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
