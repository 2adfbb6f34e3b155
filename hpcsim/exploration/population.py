"""This module explores one population: the variables that are simulated together in one domain."""

from hpcsim.analysis.declustering import bearing, near_ground
from hpcsim.exploration.assays import Assays
from hpcsim.exploration.factors import loadings
from hpcsim.exploration.fields import continuity_of
from hpcsim.exploration.findings import Exploration, Loadings
from hpcsim.exploration.trends import swaths_of
from hpcsim.exploration.variables import summary_of
from hpcsim.job.schema import Job
from hpcsim.model.grades import GradeModel
from hpcsim.model.model import Model


def exploration_of(job: Job, model: Model, grades: GradeModel, assays: list[Assays]) -> Exploration:
    """Return what the samples show of a population's variables, factors, variograms and trend."""
    samples, has_factors = grades.samples, grades.fields != grades.variables
    chosen = bearing(near_ground(samples.points, model.categories.possible(grades.code)), samples.values)
    return Exploration(
        title=model.title(grades),
        samples=len(samples),
        variables=[summary_of(each, model.grid.dimension) for each in assays],
        loadings=Loadings(grades.variables, grades.fields, loadings(grades)) if has_factors else None,
        fields=[continuity_of(job, model, grades, field, chosen) for field in range(len(grades.covariances))],
        swaths=swaths_of(grades, model.coordinates.grid),
    )
