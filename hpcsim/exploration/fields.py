"""This module sets each Gaussian field's variogram model beside its samples, and writes it as TOML."""

from dataclasses import replace

import numpy as np

from hpcsim.analysis.declustering import for_variogram
from hpcsim.analysis.variograms.classes import CannotFit
from hpcsim.analysis.variograms.local import curves_in
from hpcsim.exploration.continuity import bigaussian_ratios, lag_maps
from hpcsim.exploration.findings import FieldContinuity
from hpcsim.fitting.local_keys import layers
from hpcsim.io.tables import label_key
from hpcsim.job.schema import Job
from hpcsim.job.toml_text import variogram_table
from hpcsim.model.grades import GradeModel
from hpcsim.model.model import Model


def continuity_of(
    job: Job, model: Model, grades: GradeModel, field: int, chosen: np.ndarray
) -> FieldContinuity:
    """Return a field's model and experimental variograms. `chosen` marks the samples near the ground."""
    name, covariance, dimension = grades.fields[field], grades.covariances[field], model.grid.dimension
    step = grades.transform.trend
    of_residuals = bool(step and (grades.transform.mixes or step.trends[field]))
    toml = variogram_table(_place(job, model, grades, name), covariance.as_table(dimension), of_residuals)
    samples, fitted = grades.samples, grades.fitted and not _is_given(job, grades, name)
    found = FieldContinuity(
        name, covariance, covariance.describe(dimension), toml, fitted, bool(grades.orientation)
    )
    known = np.isfinite(grades.scores[:, field]) & for_variogram(chosen | (samples.weights > 0))
    points, scores, holes = (
        samples.points[known],
        grades.unseen_scores[known, field],
        samples.hole_numbers[known],
    )
    if len(points) < 2:
        return found
    try:
        curves = curves_in(points, scores, holes, dimension, covariance, grades.orientation)
    except CannotFit:
        curves = []
    return replace(
        found,
        maps=[] if grades.orientation else lag_maps(points, scores, covariance, dimension),
        curves=[curve for curve in curves if curve.experimental.pairs.any()],
        bigaussian={} if grades.orientation else bigaussian_ratios(points, scores, holes, covariance),
    )


def _is_given(job: Job, grades: GradeModel, field: str) -> bool:
    """Say whether the field is a variable with its own variogram, which others of its set may lack."""
    if grades.fields != grades.variables:
        return False
    tables = layers(("variables", field), job.variables[field], grades.domain)
    return any(table.variogram for _, table in tables)


def _place(job: Job, model: Model, grades: GradeModel, field: str) -> tuple[str, ...]:
    """Return the key of a field's variogram in the job.

    A domain keeps the job's spelling, since a second spelling would be refused.
    """
    section, domain = job.multivariate, grades.domain
    if section and grades.fields != grades.variables:
        table, given, key = ["multivariate"], list(section.domains), "variograms"
    else:
        table, given, key = ["variables", field], list(job.variables[field].domains), "variogram"
    if model.domains.is_named:
        table += ["domains", {label_key(name): name for name in given}.get(label_key(domain), domain)]
    return *table, key
