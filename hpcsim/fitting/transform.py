"""Fitting the transform of a set of grades: normal scores, then any trend, then any factors."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hpcsim.analysis.declustering import despiked_scores
from hpcsim.analysis.spacing import nearest_gaps
from hpcsim.errors import rounded
from hpcsim.fitting.grades import Modeller
from hpcsim.fitting.sets import GradeSet
from hpcsim.fitting.spikes import in_typical_order
from hpcsim.fitting.trends import detrending, warn_of_lost_trend
from hpcsim.fitting.weights import in_histogram
from hpcsim.model.grades import SampleSet
from hpcsim.transforms.chain import Chain, Scores, Step
from hpcsim.transforms.mixing import Mixing, Pursuit, pairs_at
from hpcsim.transforms.normal_score import NormalScore
from hpcsim.transforms.trend import Detrending


class Transformed(NamedTuple):
    """A fitted transform, and the samples' Gaussian values [sample, field] under it."""

    chain: Chain
    scores: np.ndarray
    unseen: np.ndarray  # The scores under the trend that the other holes give. Variograms take these.
    histogram: NormalScore | None  # The first column's histogram, without tails.


def fit_transform(grade_set: GradeSet, samples: SampleSet, values: np.ndarray, start: Chain) -> Transformed:
    """Fit the steps that follow `start` to the weighted `samples`, whose complete `values` are given.

    A sample that is far from the ground has no weight. It still informs the trend of a grade that is alone,
    but the transform of joint grades is fitted without it.
    """
    is_joint = grade_set.section is not None
    is_used = in_histogram(grade_set.leader().rules, samples) | (not is_joint)
    builder = _Builder(grade_set, samples.take(is_used), start, start.apply(values[is_used]))
    histogram = None if grade_set.first.is_gaussian else builder.add_scores(_owners(grade_set, builder.count))
    trended = builder.values
    builder.add_trend()
    builder.add_factors()
    chain, scores = Chain(tuple(builder.steps)), builder.values
    if not is_used.all():
        scores = chain.apply(values, chain.levels(samples.points))
        scores[is_used] = builder.values
    if not chain.trend:
        return Transformed(chain, scores, scores, histogram)
    rest = Chain((chain.trend,))
    if is_joint:  # Go back from the scores, since the values have no order within a spike.
        rest, trended = chain.with_trend(scores, chain.levels(samples.points))
    unseen = rest.apply(trended, chain.levels(samples.points, samples.folds(chain.origin)))
    return Transformed(chain, scores, unseen, histogram)


def _owners(grade_set: GradeSet, count: int) -> list[Modeller | None]:
    """Return the variable that each of the transform's `count` columns holds, or None for a log-ratio."""
    if not grade_set.composer:
        return [*grade_set.members]
    return [*[None] * (count - 1), grade_set.members[-1] if grade_set.has_recovery else None]


class _Builder:
    """A transform in the making, with the samples' `values` as the steps so far have left them."""

    def __init__(self, grade_set: GradeSet, samples: SampleSet, start: Chain, values: np.ndarray):
        self.grade_set, self.inputs, self.samples = grade_set, grade_set.inputs, samples
        self.steps: list[Step | Detrending] = [*start.steps]
        self.values, self.count = values, values.shape[1]

    def add_scores(self, owners: list[Modeller | None]) -> NormalScore:
        """Add a normal-score step for every column, and return the first column's histogram.

        `owners` are the columns' variables, whose keys may give a reference distribution and tails.
        """
        histograms, tables, columns = [], [], []
        for owner, values in zip(owners, self.values.T, strict=True):
            histogram, scores = (owner and owner.by_reference(self.samples, values)) or self._scored(values)
            table = owner.with_tails(histogram) if owner else histogram
            # Among joint grades, a spike at a limit may reach into the tail beyond it.
            bounds = table if self.grade_set.section else histogram
            where = self.inputs.grid.dimension, self.grade_set.orientation
            columns.append(in_typical_order(self.samples, values, bounds, scores, *where))
            histograms.append(histogram)
            tables.append(table)
        self.steps.append(Scores(tuple(tables)))
        self.values = np.column_stack(columns)
        return histograms[0]

    def add_trend(self) -> None:
        """Add the step that removes the trends, if any column has one. Warn of any that are passed over."""
        keys = self.grade_set.trends(self.count)
        for column in np.flatnonzero(self.grade_set.lost_trends(self.count)).tolist():
            own = self.samples.values[:, slice(None) if self.grade_set.composer else [column]]
            name, samples = keys[column][0], replace(self.samples, values=own)
            reach = self.grade_set.given_reach(self.count, column)
            warn_of_lost_trend(self.inputs, self.grade_set.code, name, samples, self.values[:, column], reach)
        if step := detrending(self.inputs, self.grade_set.code, keys, self.samples, self.values):
            self.steps.append(step)
            self.values = step.apply(self.values, step.levels(self.samples.points))

    def add_factors(self) -> None:
        """Add the steps that make joint grades independent, and the normal scores of those factors."""
        section, weights = self.grade_set.section, self.samples.weights
        if section is None or section.factors == "none":
            return
        self._add(Mixing.sphering(self.values, weights))
        if section.factors == "ppmt":
            self._add(Pursuit.fit(self.values, weights, section.steps))
            self._add(Mixing.sphering(self.values, weights))
        if section.factors != "pca":
            self._add(Mixing.autocorrelation(self.values, self._pairs(section.lag)))
        self.add_scores([None] * self.count)

    def _add(self, step: Step) -> None:
        self.steps.append(step)
        self.values = step.apply(self.values)

    def _scored(self, values: np.ndarray) -> tuple[NormalScore, np.ndarray]:
        """Return the histogram of the samples that count in it, and the scores of all."""
        points, weights = self.samples.points, self.samples.weights
        own = in_histogram(self.grade_set.leader().rules, self.samples)
        histogram, weighed = despiked_scores(points[own], values[own], weights[own])
        scores = histogram.apply(values)
        scores[own] = weighed
        return histogram, scores

    def _pairs(self, lag: float | None) -> np.ndarray:
        """Return the pairs of samples at which the factors are to be uncorrelated too."""
        points, title = self.samples.points, self.grade_set.title
        lag = lag or float(f"{2 * np.median(nearest_gaps(points)):.3g}")
        pairs = pairs_at(points, lag)
        if len(pairs) < 2 * len(self.grade_set.names):
            cause = f"{len(pairs) // 2} pairs of samples of {title} are about {rounded(lag)} apart"
            remedy = "Give a lag near the spacing of the samples."
            raise self.inputs.job.refuse(("multivariate", "lag"), cause, remedy)
        self.inputs.journal.note(f"{title}: the factors are decorrelated at a lag of {rounded(lag)}")
        return pairs
