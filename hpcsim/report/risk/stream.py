"""The pass over a result's tiles."""

from functools import partial

import numpy as np

from hpcsim.analysis.risk.figures import schedule_risk, variable_risk
from hpcsim.analysis.risk.results import Risk
from hpcsim.analysis.risk.sums import inventory, new_sums
from hpcsim.job.schema import Job
from hpcsim.parallel.layout import in_turn
from hpcsim.parallel.team import Team
from hpcsim.report.risk.panels import classify_panels
from hpcsim.report.risk.request import Request
from hpcsim.report.risk.summary import SummaryWriter, write_maps
from hpcsim.report.risk.tiles import tile_risk
from hpcsim.results.stored import StoredResult


def measure_risk(
    request: Request, job: Job, result: StoredResult, world: Team, writer: SummaryWriter | None
) -> Risk | None:
    """Collective. Rank 0 has the `writer`, and gets the figures. It adds the tiles' sums in their order."""
    grades, names = request.grades, request.periods.names if request.periods else []
    by_grade = [new_sums(request.realizations, len(grade.edges) + 1) for grade in grades]
    by_period = [new_sums(request.realizations, len(names)) for _ in grades]
    unweighed = np.zeros(len(grades), np.int64)
    for tile, found in in_turn(world, request.tiles if grades else [], partial(tile_risk, request, result)):
        assert writer is not None
        write_maps(writer, request, tile, found)
        unweighed += found.unweighed
        for number in range(len(grades)):
            by_grade[number] += found.by_grade[number]
            by_period[number][:, found.periods] += found.by_period[number]
    panels = classify_panels(request, result, request.panel, world) if request.panel else [None] * len(grades)
    if not world.leads:
        return None
    notes = request.notes + [
        f"{count / request.realizations:,.4g} blocks per realization have {grade.name} but no density, "
        "and count for no tonnes."
        for grade, count in zip(grades, unweighed, strict=True)
        if count
    ]
    schedule = None
    if section := job.report.schedule:
        own = {g.name: inventory(sums, g.is_recovered) for g, sums in zip(grades, by_period, strict=True)}
        schedule = schedule_risk(section.file.name, tuple(names), own, request.specification)
    variables = [variable_risk(*each) for each in zip(grades, by_grade, panels, strict=True)]
    unit = "t" if job.report.density is not None else "units³" if job.dimension == 3 else "units²"
    return Risk(request.realizations, variables, schedule, unit, notes)
