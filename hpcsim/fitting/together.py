"""Correlated grades outside `[multivariate]`, which are drawn together while each keeps its own model.

They are found from their samples, before any is fitted. A grade is then imputed where only its companions
were assayed, and its histogram varies with theirs. Once all are fitted, their random numbers are linked.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from hpcsim.analysis.correlation import (
    LEAST_TOGETHER,
    coherence,
    loadings_for,
    rank_correlations,
    score_correlations,
    structural_correlation,
)
from hpcsim.analysis.imputation import Imputer
from hpcsim.errors import counted
from hpcsim.fitting.grades import Modeller
from hpcsim.fitting.imputation import Company
from hpcsim.fitting.sets import GradeSet
from hpcsim.geometry.ellipsoid import half_widths
from hpcsim.inputs.reading import Inputs
from hpcsim.kriging.local import averaged_over_frames
from hpcsim.kriging.search import place_keys
from hpcsim.methods.problem import Link
from hpcsim.model.grades import GradeModel, SampleSet

_LEAST_ASSAYED = 0.1  # A grade that a smaller share of the samples have is not imputed at the others.


def find_companies(inputs: Inputs, code: int) -> dict[str, Company]:
    """Return, for each grade that is correlated with another in this domain, its group of such grades.

    The grades of `[multivariate]` are left out.
    """
    job = inputs.job
    names = sorted(job.variables.keys() - (job.multivariate.members if job.multivariate else ()))
    if not (job.simulation.joint and inputs.table and len(names) > 1):
        return {}
    sets = [GradeSet(inputs, code, name) for name in names]
    samples = _side_by_side([each.read() for each in sets])
    correlations, is_notable = score_correlations(samples.values)
    companies: dict[str, Company] = {}
    for group in _groups(is_notable):
        own = replace(samples, values=samples.values[:, group])
        loadings = loadings_for(correlations[np.ix_(group, group)])
        companies |= _companies(inputs, [sets[n].first for n in group], own, loadings)
    return companies


def _side_by_side(sets: Sequence[SampleSet]) -> SampleSet:
    """Return every position that has any of the grades, with a column for each and NaN where it has none."""
    rows = SampleSet.joined(*sets)
    _, firsts, places = np.unique(place_keys(rows.points), return_index=True, return_inverse=True)
    values = np.full((len(firsts), len(sets)), np.nan)
    values[places, np.repeat(np.arange(len(sets)), [*map(len, sets)])] = rows.values[:, 0]
    samples = replace(rows.take(firsts), values=values)
    return samples.take(np.lexsort(samples.points.T))


def _groups(is_notable: np.ndarray) -> Iterator[list[int]]:
    """Yield each group of two or more grades that notable correlations connect."""
    labels = np.arange(len(is_notable))
    for i, j in np.argwhere(is_notable):
        labels[labels == labels[j]] = labels[i]
    for label in np.flatnonzero(np.bincount(labels) > 1):
        yield np.flatnonzero(labels == label).tolist()


def _companies(
    inputs: Inputs, modellers: list[Modeller], samples: SampleSet, loadings: np.ndarray
) -> dict[str, Company]:
    """Return the `Company` of each grade of one correlated group, with any samples imputed for it."""
    job, names = inputs.job, tuple(each.name for each in modellers)
    samples = samples.take(np.isfinite(samples.values).any(axis=1))
    lacks = np.isnan(samples.values)
    companies = {name: Company(names, tuple(row)) for name, row in zip(names, loadings.tolist(), strict=True)}
    wanting = [
        n
        for n, each in enumerate(modellers)
        if each.can_be_imputed and 0 < lacks[:, n].mean() <= 1 - _LEAST_ASSAYED
    ]
    if not wanting:
        return companies
    imputer = Imputer(samples.points, samples.values, samples.named_holes, inputs.grid.dimension)
    single, draws = imputer.single(), None
    if job.has_uncertain_histogram:
        keys = [job.ensemble.key("imputation", each.name, each.domain.casefold()) for each in modellers]
        draws = imputer.draws(keys, job.ensemble.realizations, job.ensemble.hypercube)
    for n in wanting:
        imputed = replace(samples, values=single[:, [n]]).take(lacks[:, n])
        own = None if draws is None else draws[lacks[imputer.partial, n], :, n].astype(np.float32)
        companies[names[n]] = companies[names[n]]._replace(imputed=imputed, draws=own)
        inputs.journal.note(
            f"{modellers[n].title}: imputed at {counted(len(imputed), 'sample')} ({lacks[:, n].mean():.0%}) "
            "where only correlated grades were assayed"
        )
    return companies


def linked(
    inputs: Inputs, sets: list[list[GradeModel]], companies: Mapping[int, Mapping[str, Company]]
) -> list[list[GradeModel]]:
    """Link the random numbers within each group of correlated grades. `companies` has them by domain."""
    fitted = {(each.variables[0], each.code): each for some in sets for each in some}
    for code, own in companies.items():
        for names in dict.fromkeys(each.names for each in own.values()):
            group = [fitted[name, code] for name in names]
            fitted |= {(each.variables[0], code): each for each in _linked(inputs, group)}
    return [[fitted[each.variables[0], each.code] for each in some] for some in sets]


def _linked(inputs: Inputs, group: list[GradeModel]) -> list[GradeModel]:
    """Return one correlated `group` of grades, with the links that give them their samples' correlations."""
    names, of_deviates = tuple(each.variables[0] for each in group), np.eye(len(group))
    for (i, first), (j, second) in combinations(enumerate(group), 2):
        if (wanted := node_correlation(first, second)) is not None:
            # Unlike variograms weaken the correlation of the deviates, which must make up for that.
            models = [averaged_over_frames(each.covariances[0], each.orientation) for each in (first, second)]
            of_deviates[i, j] = of_deviates[j, i] = np.clip(
                wanted / coherence(models, inputs.grid.dimension), -1, 1
            )
            _note_correlation(inputs, first, second, wanted)
    covariances, box = tuple(dict.fromkeys(each.covariances[0] for each in group)), _box(inputs, group)
    rows = loadings_for(of_deviates).tolist()
    return [
        replace(each, link=Link(names, tuple(row), covariances, box))
        for each, row in zip(group, rows, strict=True)
    ]


def _note_correlation(inputs: Inputs, first: GradeModel, second: GradeModel, wanted: float) -> None:
    """Note two grades' correlation in the samples, and the `wanted` one of the parts that are simulated."""
    title = inputs.domains.title(f"{first.variables[0]} and {second.variables[0]}", first.code)
    both = _side_by_side([first.samples, second.samples]).values
    rank = rank_correlations(both, np.ones(len(both)))[0, 1]
    removed = [f"the trend of {each.variables[0]}" for each in (first, second) if each.transform.trend]
    if first.cells:
        removed.append("the nuggets")
    without = f", without {' and '.join(removed)}," if removed else ""
    inputs.journal.note(
        f"{title}: simulated together. Their rank correlation is {rank:.2f} in the samples, and their normal "
        f"scores{without} have a correlation of {wanted:.2f}"
    )


def with_new_boxes(inputs: Inputs, sets: list[list[GradeModel]]) -> list[list[GradeModel]]:
    """Return the grade models with the box of each link fitted anew to its correlated grades' samples."""
    every = {(each.variables[0], each.code): each for some in sets for each in some}

    def boxed(grades: GradeModel) -> GradeModel:
        if not (link := grades.link) or not inputs.categories.possible(grades.code).count:
            return grades
        box = _box(inputs, [every[name, grades.code] for name in link.names])
        return replace(grades, link=replace(link, box=box))

    return [[*map(boxed, some)] for some in sets]


def node_correlation(first: GradeModel, second: GradeModel) -> float | None:
    """Return the correlation that the samples show for two grades' nodes, or None if too few have both.

    The nugget averages out of a cell, so cells have the correlation of the structures alone.
    """
    sets = [
        replace(each.samples, values=each.unseen_scores).take(np.isfinite(each.samples.values[:, 0]))
        for each in (first, second)
    ]
    both = _side_by_side(sets)
    both = both.take(np.isfinite(both.values).all(axis=1))
    if len(both) < LEAST_TOGETHER or not np.ptp(both.values, axis=0).all():
        return None
    if not first.cells:
        return float(np.corrcoef(both.values.T)[0, 1])
    models = [averaged_over_frames(each.covariances[0], each.orientation) for each in (first, second)]
    return structural_correlation(both.points, both.values, models)


def _box(inputs: Inputs, group: list[GradeModel]) -> np.ndarray:
    """Return the lowest and highest node indices of the samples that any grade's search reaches."""
    grid, reached = inputs.grid, []
    low, high = inputs.categories.possible(group[0].code).box * grid.discretization
    for each in group:
        spans = (
            half_widths(each.search.ellipsoid(each.covariances[0]).matrix, grid.axes) / grid.node_spacing + 1
        )
        reached.append(grid.to_node_indices(each.conditioning.samples.points).clip(low - spans, high + spans))
    indices = np.vstack(reached) if any(map(len, reached)) else np.array([low])
    return np.array([indices.min(axis=0), indices.max(axis=0)])
