"""What the page of `hpcsim explore` shows of the rock types, and of each variable and Gaussian field."""

from dataclasses import dataclass, replace

import numpy as np

from hpcsim.analysis.checks.results import Proportions
from hpcsim.analysis.checks.rock_types import of_samples
from hpcsim.analysis.declustering import automatic_weights, bearing, for_variogram, near_ground, scan_cells
from hpcsim.analysis.variograms.classes import CannotFit
from hpcsim.analysis.variograms.local import curves_in
from hpcsim.fitting.local_keys import layers
from hpcsim.io.tables import label_key
from hpcsim.job.schema import Job
from hpcsim.job.toml_text import variogram_table
from hpcsim.model.grades import GradeModel, SampleSet
from hpcsim.model.model import Model
from hpcsim.report.checks.geology import declustered_shares, modelled_shares
from hpcsim.report.pages.geology_figures import MOST_TYPES, contact_bars, indicator_plots, proportion_bars
from hpcsim.report.pages.pictures import Picture
from hpcsim.report.pages.sample_figures import MOST_DOTS, distribution, sample_maps
from hpcsim.report.pages.statistics import bigaussian_ratios, lag_maps, summary
from hpcsim.report.pages.trend_figures import trend_swaths
from hpcsim.report.pages.variogram_figures import bigaussian_check, variogram_curves, variogram_maps


@dataclass(frozen=True)
class VariableView:
    name: str
    samples: int
    holes: int
    drawn: int
    is_weighted: bool
    effective: float  # The number of samples of equal weight that the weights are worth.
    cell: list[float]
    far: int  # The samples that automatic cells leave out.
    statistics: dict[str, dict[str, float]]
    maps: Picture
    distribution: Picture


@dataclass(frozen=True)
class FieldView:
    """A figure for which there are too few pairs is None."""

    name: str
    model: str
    toml: str
    fitted: bool
    is_local: bool
    maps: Picture | None = None
    curves: Picture | None = None
    bigaussian: Picture | None = None


@dataclass(frozen=True)
class Exploration:
    """One population: variables that are simulated together, in one domain."""

    title: str
    samples: int
    variables: list[VariableView]
    fields: list[FieldView]
    trend: Picture | None


@dataclass(frozen=True)
class RockView:
    """The logged rock types. A figure for which there are too few pairs is None."""

    samples: int
    neighbours: int
    table: dict[str, dict[str, float]]
    proportions: Picture
    variograms: Picture | None
    left_off: int  # The rarest types, whose variograms are not shown.
    contacts: Picture | None


def rocks_of(model: Model) -> RockView | None:
    if not model.categories.is_drawn:
        return None
    (points, codes), holes, names = (
        model.categories.logged(),
        model.categories.logged_holes(),
        model.domains.names,
    )
    counts, declustered, modelled = (
        np.bincount(codes, minlength=len(names)),
        declustered_shares(model),
        modelled_shares(model),
    )
    contacts, curves = of_samples(names, model.coordinates.grid, points, codes)
    table = {
        name: {
            "Samples": counts[code],
            "Holes": len(np.unique(holes[codes == code])),
            "Contacts": round(contacts.samples[code].sum() * contacts.pairs),
            "Samples (%)": round(100 * counts[code] / len(codes), 1),
            "Declustered (%)": round(100 * declustered[code], 1),
            "Deterministic model (%)": round(100 * modelled[code], 1),
        }
        for code, name in enumerate(names)
    }
    proportions = Proportions(names, declustered, modelled, np.zeros((0, len(names))))
    return RockView(
        samples=len(codes),
        neighbours=contacts.pairs,
        table=table,
        proportions=proportion_bars(proportions, counts / len(codes)),
        variograms=indicator_plots(names, declustered, curves) if curves else None,
        left_off=max(len(names) - MOST_TYPES, 0),
        contacts=contact_bars(names, contacts) if contacts.samples.any() else None,
    )


def _view_variable(
    name: str, units: str | None, samples: SampleSet, values: np.ndarray, dimension: int, chosen: np.ndarray
) -> VariableView:
    """Where the job's weights are all alike, cells on the `chosen` show what declustering would do."""
    points, weights = samples.points, samples.weights
    label = f"{name} ({units})" if units else name
    scan, is_weighted = scan_cells(points[chosen], values[chosen], dimension), bool(np.ptp(weights) > 0)
    weighting = "Declustered" if is_weighted else "Cell weights, not used"
    if not is_weighted:
        weights = automatic_weights(points, dimension, chosen)[0]
    return VariableView(
        name=name,
        samples=len(values),
        holes=len(set(samples.holes.tolist()) - {""}),
        drawn=min(len(values), MOST_DOTS),
        is_weighted=is_weighted,
        effective=weights.sum() ** 2 / np.square(weights).sum(),
        cell=scan.best[:dimension].tolist(),
        far=int(np.count_nonzero(~chosen)),
        statistics={"Raw": summary(values, np.ones(len(values))), weighting: summary(values, weights)},
        maps=sample_maps(points, values, dimension, label),
        distribution=distribution(values, weights, weighting, scan, label),
    )


def _view_field(job: Job, model: Model, grades: GradeModel, field: int, chosen: np.ndarray) -> FieldView:
    name, covariance, dimension = grades.fields[field], grades.covariances[field], model.grid.dimension
    toml = variogram_table(_place(job, model, grades, name), covariance.as_table(dimension))
    samples, fitted = grades.samples, grades.fitted and not _is_given(job, grades, name)
    view = FieldView(name, covariance.describe(dimension), toml, fitted, bool(grades.orientation))
    known = np.isfinite(grades.scores[:, field]) & for_variogram(chosen | (samples.weights > 0))
    points, scores, holes = (
        samples.points[known],
        grades.unseen_scores[known, field],
        samples.hole_numbers[known],
    )
    if len(points) < 2:
        return view
    maps = None if grades.orientation else lag_maps(points, scores, covariance, dimension)
    try:
        curves = curves_in(points, scores, holes, dimension, covariance, grades.orientation)
    except CannotFit:
        curves = []
    curves = [curve for curve in curves if curve.experimental.pairs.any()]
    ratios = None if grades.orientation else bigaussian_ratios(points, scores, holes, covariance)
    return replace(
        view,
        maps=variogram_maps(maps, covariance) if maps else None,
        curves=variogram_curves(curves, covariance) if curves else None,
        bigaussian=bigaussian_check(ratios) if ratios else None,
    )


def exploration_of(job: Job, model: Model, grades: GradeModel) -> Exploration:
    samples, dimension, variables = grades.samples, model.grid.dimension, []
    chosen = bearing(near_ground(samples.points, model.categories.possible(grades.code)), samples.values)
    for name, values in zip(grades.variables, samples.values.T, strict=True):
        if (known := np.isfinite(values)).any():
            own, units = samples.take(known), job.variables[name].units
            variables.append(_view_variable(name, units, own, values[known], dimension, chosen[known]))
    fields = [_view_field(job, model, grades, field, chosen) for field in range(len(grades.covariances))]
    trend = trend_swaths(grades, model.coordinates.grid) if grades.transform.trend else None
    return Exploration(model.title(grades), len(samples), variables, fields, trend)


def _is_given(job: Job, grades: GradeModel, field: str) -> bool:
    """Whether the field is a variable with its own variogram, which others of its set may lack."""
    if grades.fields != grades.variables:
        return False
    tables = layers(("variables", field), job.variables[field], grades.domain)
    return any(table.variogram for _, table in tables)


def _place(job: Job, model: Model, grades: GradeModel, field: str) -> tuple[str, ...]:
    """The key of a variogram. A domain keeps the job's spelling, since a second one would be refused."""
    section, domain = job.multivariate, grades.domain
    if section and grades.fields != grades.variables:
        table, given, key = ["multivariate"], list(section.domains), "variograms"
    else:
        table, given, key = ["variables", field], list(job.variables[field].domains), "variogram"
    if model.domains.is_named:
        table += ["domains", {label_key(name): name for name in given}.get(label_key(domain), domain)]
    return *table, key
