"""The exploration of each population: the variables that are simulated together in one domain."""

from dataclasses import replace
from functools import partial

from hpcsim.exploration.assays import Assays, assays_of
from hpcsim.exploration.factors import loadings
from hpcsim.exploration.fields import FieldSamples, continuity_of
from hpcsim.exploration.findings import Exploration, FieldContinuity, Loadings
from hpcsim.exploration.trends import swaths_of
from hpcsim.exploration.variables import summary_of
from hpcsim.inputs.reading import Inputs
from hpcsim.model.grades import GradeModel
from hpcsim.model.model import Model
from hpcsim.parallel.team import Team
from hpcsim.parallel.turns import taking_turns


def explorations_of(
    inputs: Inputs, model: Model, team: Team | None = None
) -> tuple[list[Exploration], list[Assays]]:
    """Return what the samples show of each population, and the assays of them all.

    The ranks of a `team` share the work. All must call this, and all but rank 0 get empty lists.
    """
    fields = [each for grades in model.grades for each in FieldSamples.all_of(model, grades)]
    with taking_turns(team) as turns:
        maps = turns.map(FieldSamples.maps, fields)
        ratios = turns.map(FieldSamples.bigaussian, fields)
        curves = turns.map(FieldSamples.curves, fields)
        assays = turns.map(partial(assays_of, inputs, model), model.grades)
    if team and not team.leads:
        return [], []
    continuities: dict[GradeModel, list[FieldContinuity]] = {grades: [] for grades in model.grades}
    for at, each in enumerate(fields):
        found = continuity_of(inputs.job, model, each.grades, each.field)
        continuities[each.grades].append(
            replace(found, maps=maps[at], curves=curves[at], bigaussian=ratios[at])
        )
    explorations = [
        _exploration(model, grades, own, continuities[grades])
        for grades, own in zip(model.grades, assays, strict=True)
    ]
    return explorations, [each for own in assays for each in own]


def _exploration(
    model: Model, grades: GradeModel, assays: list[Assays], fields: list[FieldContinuity]
) -> Exploration:
    has_factors = grades.fields != grades.variables
    return Exploration(
        title=model.title(grades),
        samples=len(grades.samples),
        variables=[summary_of(each, model.grid.dimension) for each in assays],
        loadings=Loadings(grades.variables, grades.fields, loadings(grades)) if has_factors else None,
        fields=fields,
        swaths=swaths_of(grades, model.coordinates.grid),
    )
