"""What the page of `hpcsim explore` shows of the rock types, and of each variable and Gaussian field."""

from dataclasses import dataclass, replace

import numpy as np

from hpcsim.analysis.checks.results import Proportions
from hpcsim.analysis.checks.rock_types import of_samples
from hpcsim.analysis.declustering import bearing, for_variogram, near_ground
from hpcsim.analysis.variograms.classes import CannotFit
from hpcsim.analysis.variograms.local import curves_in
from hpcsim.fitting.local_keys import layers
from hpcsim.io.tables import label_key
from hpcsim.job.schema import Job
from hpcsim.job.toml_text import variogram_table
from hpcsim.model.grades import GradeModel
from hpcsim.model.model import Model
from hpcsim.report.checks.geology import declustered_shares, modelled_shares
from hpcsim.report.pages.assays import Assays, cap_table, loadings
from hpcsim.report.pages.comparison_figures import correlation_table
from hpcsim.report.pages.geology_figures import MOST_TYPES, contact_bars, indicator_plots, proportion_bars
from hpcsim.report.pages.pictures import Picture
from hpcsim.report.pages.sample_figures import MOST_DOTS, distribution, probability_plot, sample_maps
from hpcsim.report.pages.statistics import bigaussian_ratios, lag_maps, summary
from hpcsim.report.pages.trend_figures import trend_swaths
from hpcsim.report.pages.variogram_figures import bigaussian_check, variogram_curves, variogram_maps


@dataclass(frozen=True)
class VariableView:
    name: str
    samples: int
    holes: int
    drawn: int
    declustering: str  # The job's, or "weights" for a column of them.
    effective: float  # The number of samples of equal weight that the weights are worth.
    cell: list[float]
    is_cell_given: bool
    far: int  # The samples that automatic cells leave out.
    zeros: int
    statistics: dict[str, dict[str, float]]
    maps: Picture
    distribution: Picture
    probability: Picture | None
    caps: dict[str, dict[str, float]]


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
    loadings: Picture | None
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


def _view_variable(assays: Assays, dimension: int) -> VariableView:
    raw, weights, rules = assays.raw, assays.weights, assays.rules
    label = f"{assays.name} ({assays.units})" if assays.units else assays.name
    weighting = "Declustered" if assays.is_weighted else "Declustered, not used"
    statistics = {"Raw": summary(raw, np.ones(len(raw)))}
    if (assays.capped != raw).any():
        statistics["Capped"] = summary(assays.capped, np.ones(len(raw)))
        weighting = f"Capped, {weighting.lower()}"
    is_grade = raw.min() >= 0 and np.ptp(assays.weighed[0]) > 0  # Other values have no logarithm, or metal.
    return VariableView(
        name=assays.name,
        samples=len(raw),
        holes=len(set(assays.holes.tolist()) - {""}),
        drawn=min(len(raw), MOST_DOTS),
        declustering="weights" if rules.weights is not None else rules.declustering,
        effective=weights.sum() ** 2 / np.square(weights).sum(),
        cell=assays.scan.best[:dimension].tolist(),
        is_cell_given=bool(rules.cell_size),
        far=assays.far,
        zeros=int(np.count_nonzero(raw == 0)),
        statistics=statistics | {weighting: summary(assays.capped, weights)},
        maps=sample_maps(assays.points, raw, dimension, label),
        distribution=distribution(assays, weighting, label),
        probability=probability_plot(assays, label) if is_grade else None,
        caps=cap_table(assays) if is_grade else {},
    )


def _view_field(job: Job, model: Model, grades: GradeModel, field: int, chosen: np.ndarray) -> FieldView:
    name, covariance, dimension = grades.fields[field], grades.covariances[field], model.grid.dimension
    step = grades.transform.trend
    of_residuals = bool(step and (grades.transform.mixes or step.trends[field]))
    toml = variogram_table(_place(job, model, grades, name), covariance.as_table(dimension), of_residuals)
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


def exploration_of(job: Job, model: Model, grades: GradeModel, assays: list[Assays]) -> Exploration:
    samples, table = grades.samples, None
    chosen = bearing(near_ground(samples.points, model.categories.possible(grades.code)), samples.values)
    variables = [_view_variable(each, model.grid.dimension) for each in assays]
    if grades.fields != grades.variables:
        table = correlation_table(loadings(grades), grades.variables, grades.fields, "Loading")
    fields = [_view_field(job, model, grades, field, chosen) for field in range(len(grades.covariances))]
    trend = trend_swaths(grades, model.coordinates.grid) if grades.transform.trend else None
    return Exploration(model.title(grades), len(samples), variables, table, fields, trend)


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
