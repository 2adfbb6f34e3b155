"""Each Gaussian field's variogram model, as TOML too, and the experimental variograms to set beside it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hpcsim.analysis.declustering import near_ground, samples_for_variogram, samples_to_decluster
from hpcsim.analysis.variograms.classes import CannotFit
from hpcsim.analysis.variograms.curves import VariogramCurve
from hpcsim.analysis.variograms.experimental import Experimental
from hpcsim.analysis.variograms.from_table import formula_for_tables
from hpcsim.analysis.variograms.local import curves_in
from hpcsim.covariance.model import Covariance
from hpcsim.exploration.continuity import bigaussian_ratios, lag_maps
from hpcsim.exploration.findings import FieldContinuity, LagMap, OfferedFormula
from hpcsim.fitting.local_keys import layers
from hpcsim.io.tables import label_key
from hpcsim.job.schema import Job
from hpcsim.job.toml_text import variogram_table
from hpcsim.model.grades import GradeModel
from hpcsim.model.model import Model


@dataclass(frozen=True, eq=False)
class FieldSamples:
    """The samples of one Gaussian field that its experimental variograms are measured on."""

    grades: GradeModel
    field: int
    dimension: int
    points: np.ndarray
    scores: np.ndarray
    holes: np.ndarray

    @classmethod
    def all_of(cls, model: Model, grades: GradeModel) -> Iterator["FieldSamples"]:
        """Yield the samples of each Gaussian field of `grades`, without those far from the domain."""
        samples = grades.samples
        chosen = samples_to_decluster(
            near_ground(samples.points, model.categories.possible(grades.code)), samples.values
        )
        for field in range(len(grades.covariances)):
            known = np.isfinite(grades.scores[:, field]) & samples_for_variogram(
                chosen | (samples.weights > 0)
            )
            own = samples.points[known], grades.unseen_scores[known, field], samples.hole_numbers[known]
            yield cls(grades, field, model.grid.dimension, *own)

    @property
    def covariance(self) -> Covariance:
        return self.grades.covariances[self.field]

    def curves(self) -> list[VariogramCurve]:
        """Return the experimental variograms along the model's axes, and down the holes."""
        if len(self.points) < 2:
            return []
        try:
            curves = curves_in(
                self.points, self.scores, self.holes, self.dimension, self.covariance, self.grades.orientation
            )
        except CannotFit:
            return []
        return [curve for curve in curves if curve.experimental.pairs.any()]

    def maps(self) -> list[LagMap]:
        """Return the variogram maps. There are none under a local orientation, or with one sample."""
        return lag_maps(self.points, self.scores, self.covariance, self.dimension) if self._has_lags else []

    def bigaussian(self) -> dict[str, Experimental]:
        """Return the madogram over the root of the variogram, by direction, to check for bigaussianity."""
        return (
            bigaussian_ratios(self.points, self.scores, self.holes, self.covariance) if self._has_lags else {}
        )

    @property
    def _has_lags(self) -> bool:
        """Whether there is a pair of samples, and no local orientation changes what a lag means by place."""
        return len(self.points) > 1 and not self.grades.orientation


def continuity_of(job: Job, model: Model, grades: GradeModel, field: int) -> FieldContinuity:
    """Return a Gaussian field's variogram model, in words and as TOML, without experimental variograms."""
    name, covariance, dimension = grades.fields[field], grades.covariances[field], model.grid.dimension
    step = grades.transform.trend
    of_residuals = bool(step and (grades.transform.mixes or step.trends[field]))
    place, formula = _variogram_key(job, model, grades, name), None
    toml = variogram_table(place, covariance.as_table(dimension), of_residuals)
    if found := formula_for_tables(covariance, dimension):
        text = variogram_table(place, found.covariance.as_table(dimension), of_residuals)
        formula = OfferedFormula(
            found.covariance, found.covariance.describe(dimension), text, found.gap, dimension
        )
    fitted = grades.fitted and not _is_given(job, grades, name)
    return FieldContinuity(
        name, covariance, covariance.describe(dimension), toml, fitted, bool(grades.orientation), formula
    )


def _is_given(job: Job, grades: GradeModel, field: str) -> bool:
    """Say whether the field is a variable whose variogram the job gives. Other fields may be fitted."""
    if grades.fields != grades.variables:
        return False
    tables = layers(("variables", field), job.variables[field], grades.domain)
    return any(table.variogram for _, table in tables)


def _variogram_key(job: Job, model: Model, grades: GradeModel, field: str) -> tuple[str, ...]:
    """Return the path of keys under which a job would give this field's variogram.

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
