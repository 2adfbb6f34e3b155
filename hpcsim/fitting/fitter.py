"""The order of the steps by which a set of grades is fitted in one domain."""

from dataclasses import replace
from functools import partial

import numpy as np

from hpcsim.analysis.declustering import samples_for_variogram
from hpcsim.covariance.model import Covariance
from hpcsim.fitting.histogram import with_uncertain_histogram
from hpcsim.fitting.imputation import (
    Company,
    completed,
    imputed_anew,
    marked_as_imputed,
    with_imputed_samples,
)
from hpcsim.fitting.proximity import check_proximity
from hpcsim.fitting.secondary import with_secondary
from hpcsim.fitting.sets import GradeSet
from hpcsim.fitting.spikes import with_own_orders
from hpcsim.fitting.transform import fit_transform
from hpcsim.fitting.variography import Variographer
from hpcsim.fitting.weights import in_histogram, weighted
from hpcsim.model.grades import GradeModel, SampleSet
from hpcsim.transforms.chain import Chain


def fit_grades(grade_set: GradeSet, company: Company | None = None) -> GradeModel:
    """Fit the grades' weights, transform, covariances and mean, and then what varies between realizations.

    A grade that is alone in its set may have a `company` of others that it is correlated with.
    """
    inputs, first, leader = grade_set.inputs, grade_set.first, grade_set.leader()
    for member in grade_set.members:
        member.check_rules()
    samples = grade_set.read_unclipped(leader.rules.weights)
    grade_set.check_count(samples)

    samples, is_assayed = with_imputed_samples(samples, company)
    composer = grade_set.composer
    start = Chain((composer.log_ratio(samples.values[:, grade_set.assayed]),) if composer else ())
    values, imputer = completed(grade_set, samples, start)

    samples = _weighted(grade_set, samples, values)
    for member, column in zip(grade_set.members, samples.values.T, strict=True):
        member.describe(replace(samples, values=column[:, None]).take(np.isfinite(column) & is_assayed))

    chain, scores, unseen, histogram = fit_transform(grade_set, samples, values, start)
    samples = first.clipped(samples)
    grades = GradeModel(
        grade_set.names,
        grade_set.domain,
        grade_set.code,
        samples,
        scores,
        _covariances(grade_set, chain, samples.take(is_assayed), unseen[is_assayed]),
        chain,
        grade_set.agreed("search").neighbours,
        leader.mean,
        fitted=any(given is None for _, given in grade_set.variograms(scores.shape[1])),
        masses=tuple(grade_set.masses.items()),
        orientation=grade_set.orientation,
    )
    first.warn_unless_gaussian(samples, grades.covariances[0])
    check_proximity(inputs, grades, grade_set.title)

    if company and company.imputed:
        grades = marked_as_imputed(grades, is_assayed, company.draws)
    if imputer and inputs.job.imputes_anew:
        grades = imputed_anew(grade_set, grades, imputer, values)
    if section := inputs.job.variables[first.name].secondary:
        grades = with_secondary(inputs, section, grades, histogram)
    grades = with_own_orders(inputs, grades)
    if first.is_gaussian or first.rules.reference:
        first.warn_of_certain_histogram()
        return grades
    loadings = dict(zip(company.names, company.loadings, strict=True)) if company else None
    return with_uncertain_histogram(inputs, grades, loadings)


def _weighted(grade_set: GradeSet, samples: SampleSet, values: np.ndarray) -> SampleSet:
    """Return the samples with their weights in the histogram. `values` are theirs, with none missing."""
    leader = grade_set.leader()
    if leader.is_gaussian:
        return samples
    if leader.rules.reference:
        return replace(samples, weights=np.ones(len(samples)) / max(len(samples), 1))
    guide = partial(leader.guide, replace(samples, values=values[:, [grade_set.members.index(leader)]]))
    return weighted(grade_set.inputs, grade_set.title, grade_set.code, leader.rules, samples, guide)


def _covariances(
    grade_set: GradeSet, chain: Chain, samples: SampleSet, scores: np.ndarray
) -> tuple[Covariance, ...]:
    """Return each field's covariance, as it is given or else fitted to its `scores` [sample, field]."""
    inputs, count, has_unit_sill = grade_set.inputs, scores.shape[1], not grade_set.first.is_gaussian
    own, found = samples_for_variogram(in_histogram(grade_set.leader().rules, samples)), []
    could_detrend = grade_set.first.can_have_trend and all(
        key == "none" for _, key in grade_set.trends(count)
    )
    grades = ", ".join(grade_set.names)
    for number, (key, given) in enumerate(grade_set.variograms(count)):
        name = f"factor {number + 1} of {grades}" if chain.mixes else grade_set.names[number]
        title, column = inputs.domains.title(name, grade_set.code), scores[own, number]
        variographer = Variographer(
            inputs, title, key, samples.take(own), column, has_unit_sill, grade_set.orientation, could_detrend
        )
        found.append(variographer.covariance(given))
    return tuple(found)
