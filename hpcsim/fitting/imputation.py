"""The assays that samples lack: drawn once for the fit, and then anew for each realization."""

from collections.abc import Callable
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from hpcsim.analysis.imputation import Imputer
from hpcsim.errors import counted
from hpcsim.fitting.fractions import FractionComposer
from hpcsim.fitting.sets import GradeSet
from hpcsim.methods.problem import Variation
from hpcsim.model.grades import GradeModel, SampleSet
from hpcsim.transforms.chain import Chain
from hpcsim.transforms.fractions import FractionRatios
from hpcsim.transforms.logratio import LogRatio

_LEAST_TOGETHER = 10  # A correlation needs this many samples that have both variables.
# The sum of two like grades has this much more spread if they are fully correlated than if they are not.
_UNKNOWN_CORRELATION = 2**0.5 - 1


class Company(NamedTuple):
    """A group of correlated grades that are drawn together, as one of them sees it."""

    names: tuple[str, ...]  # The names of all the grades of the group.
    loadings: tuple[float, ...]  # The weight of each one's random numbers in its histogram.
    imputed: SampleSet | None = None  # The places where only the others were assayed, with one draw each.
    draws: np.ndarray | None = None  # [imputed sample, realization], if each realization has its own.


class Completed(NamedTuple):
    """The values [sample, grade] that a transform is fitted to, and what drew any that were missing."""

    values: np.ndarray
    imputer: Imputer | None


def completed(grade_set: GradeSet, samples: SampleSet, chain: Chain) -> Completed:
    """Return the samples' values in a form that the transform `chain` can take.

    Missing values of joint grades are imputed and, for log-ratios, zeros are replaced.
    """
    inputs, measured, imputer = grade_set.inputs, samples.values[:, grade_set.assayed], None
    values = measured
    if grade_set.section and (lacking := np.isnan(values).sum(axis=0)).any():
        imputer = Imputer(samples.points, values, samples.named_holes, inputs.grid.dimension)
        values, pairs = imputer.single(), zip(grade_set.names[grade_set.assayed], lacking, strict=True)
        counts = ", ".join(f"{name} {n:,} ({n / len(samples):.0%})" for name, n in pairs if n)
        inputs.journal.note(
            f"{grade_set.title}: of {len(samples):,} samples, values are imputed for {counts}"
        )
        _warn_of_strangers(grade_set, np.isfinite(measured))
    if grade_set.composer:
        values = _cleaned(grade_set, chain, measured, values, inputs.journal.note)
    return Completed(values, imputer)


def _cleaned(
    grade_set: GradeSet,
    chain: Chain,
    measured: np.ndarray,
    filled: np.ndarray,
    note: Callable[[str], None],
    samples: int | None = None,
) -> np.ndarray:
    """Return the `filled` assays as the log-ratios that open the `chain` can take them."""
    composer, closure = grade_set.composer, chain.steps[0]
    if isinstance(composer, FractionComposer):
        assert isinstance(closure, FractionRatios)
        return composer.cleaned(closure, measured, filled, note, samples)
    assert composer is not None
    assert isinstance(closure, LogRatio)
    return composer.cleaned(closure, measured, filled, note, samples)


def _warn_of_strangers(grade_set: GradeSet, known: np.ndarray) -> None:
    """Warn of each pair of joint grades that too few samples have both of. `known` marks the assays."""
    for (i, first), (j, second) in combinations(enumerate(grade_set.names[grade_set.assayed]), 2):
        if (count := np.count_nonzero(known[:, i] & known[:, j])) < _LEAST_TOGETHER:
            grade_set.inputs.journal.warn(
                f"{grade_set.title}: {first} and {second} are both measured in only "
                f"{counted(count, 'sample')}, so their simulated correlation cannot be trusted.",
                subject=grade_set.title,
                affects=("range",),
                effect=_UNKNOWN_CORRELATION,
                answer="multivariate.variables",
                remedy="Assay some samples for both, or take one of them out of multivariate.variables.",
                topic="Grades that are simulated together were seldom assayed together",
            )


def imputed_anew(grade_set: GradeSet, grades: GradeModel, imputer: Imputer, single: np.ndarray) -> GradeModel:
    """Give each realization its own scores for the samples that lack one of the joint grades.

    `single` has the values that the transform was fitted to.
    """
    measured, names = grades.samples.values[:, grade_set.assayed], grades.variables[grade_set.assayed]
    chain, ensemble = grades.transform, grade_set.inputs.job.ensemble
    is_partial, count = np.isnan(measured).any(axis=1), ensemble.realizations
    keys = [ensemble.key("imputation", name, grades.domain.casefold()) for name in names]
    values = imputer.draws(keys, count, ensemble.hypercube).reshape(-1, len(names))
    if grade_set.composer:
        # The samples themselves come too, since they show what sums and least values are usual.
        both = (
            np.vstack([measured, measured[is_partial].repeat(count, axis=0)]),
            np.vstack([imputer.single(), values]),
        )
        values = _cleaned(grade_set, chain, *both, lambda text: None, len(measured))[len(measured) :]
    # A draw beyond the tables could not be back-transformed, and neither could its measured values.
    fitted = single[is_partial].repeat(count, axis=0)
    levels = chain.levels(grades.samples.points[is_partial])
    can_return = ~chain.reaching(single[is_partial], levels)[1].repeat(count)
    levels = levels.repeat(count, axis=1)
    for share in (0.75, 0.5, 0.5, 0):
        rows = np.flatnonzero(chain.reaching(values, levels)[1] & can_return)
        values[rows] = fitted[rows] + share * (values[rows] - fitted[rows])
    imputed = np.moveaxis(chain.apply(values, levels).reshape(-1, count, len(grades.covariances)), 2, 0)
    tables = np.zeros((len(imputed), count, 0), np.float32)
    slots = np.where(is_partial, np.cumsum(is_partial) - 1, -1)
    variation = Variation(tables, np.ascontiguousarray(imputed, np.float32), slots)
    return replace(grades, variation=variation)


def with_imputed_samples(samples: SampleSet, company: Company | None) -> tuple[SampleSet, np.ndarray]:
    """Add the samples that were imputed for a grade from its `company` of correlated grades.

    Return all the samples, and a mask of the ones that were assayed.
    """
    if not (company and company.imputed):
        return samples, np.ones(len(samples), bool)
    both = SampleSet.joined(samples, company.imputed)
    order = np.lexsort(both.points.T)
    return both.take(order), order < len(samples)


def marked_as_imputed(grades: GradeModel, is_assayed: np.ndarray, draws: np.ndarray | None) -> GradeModel:
    """Mark the imputed samples as having no assay, and give them each realization's own scores, if any."""
    samples, chain, variation = grades.samples, grades.transform, None
    if draws is not None:
        count = draws.shape[1]
        levels = chain.levels(samples.points[~is_assayed]).repeat(count, axis=1)
        scores = chain.apply(draws.reshape(-1, 1).astype(float), levels).reshape(1, -1, count)
        slots = np.where(is_assayed, -1, np.cumsum(~is_assayed) - 1)
        variation = Variation(np.zeros((1, count, 0), np.float32), scores.astype(np.float32), slots)
    values = np.where(is_assayed[:, None], samples.values, np.nan)
    return replace(grades, samples=replace(samples, values=values), variation=variation)
