"""The page of `hpcsim report`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from netCDF4 import Dataset

from hpcsim.analysis.checks.results import Validation
from hpcsim.analysis.risk.results import Risk, VariableRisk
from hpcsim.io.stored import StoredResult
from hpcsim.job.schema import Job
from hpcsim.report import risk_maps, risk_tables
from hpcsim.report.cuts import Cut, axis_labels, choose_cuts
from hpcsim.report.exhibits import validation_exhibits
from hpcsim.report.page import render_page
from hpcsim.report.pictures import Picture
from hpcsim.report.risk_figures import grade_tonnage, schedule_plots
from hpcsim.report.risk_tables import Table


@dataclass(frozen=True)
class _VariableView:
    risk: VariableRisk
    table: Table
    curves: Picture
    maps: dict[str, Picture]
    panels: Picture | None


def render_report(result: StoredResult, job: Job, risk: Risk, validation: Validation, summary: Path) -> str:
    """`summary` is summary.nc. Of it and of the result, only the planes that are drawn are read."""
    cuts = choose_cuts(result.file)
    with Dataset(summary.absolute()) as maps:
        maps.set_auto_maskandscale(False)
        variables = [
            _VariableView(
                variable,
                risk_tables.cutoff_table(variable, risk.tonnes_unit),
                grade_tonnage(variable, risk.tonnes_unit),
                risk_maps.grade_maps(result.file, maps, cuts, variable),
                risk_maps.panel_maps(result.grid, cuts, variable.panels) if variable.panels else None,
            )
            for variable in risk.variables
        ]
        specification = risk_maps.specification_map(maps, cuts)
    units = {name: variable.units for name, variable in job.variables.items()}
    labels = dict(zip("xyz", axis_labels(result.grid.azimuth), strict=True))
    log = getattr(result.file, "log", "").splitlines()
    return render_page(
        "report.html",
        title=f"Report on {result.path.name}",
        grid=result.grid,
        method=job.simulation.method,
        risk=risk,
        variables=variables,
        ranking=risk_tables.ranking_table(risk),
        specification=specification,
        geology=_geology(result, cuts),
        schedule=_schedule(risk),
        validation=validation,
        chapters=validation_exhibits(validation, units, labels),
        log=log,
        logged=sum(line.startswith("warning: ") for line in log),
    )


def _geology(result: StoredResult, cuts: list[Cut]) -> dict[str, Any] | None:
    if "geology_volume" not in result.file.variables or "category" not in result.file.dimensions:
        return None
    names = [str(name) for name in result.file["category"][:]]
    return {
        "table": risk_tables.volume_table(names, result.file["geology_volume"][:], result.grid.dimension),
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
