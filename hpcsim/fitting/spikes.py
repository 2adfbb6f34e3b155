"""The order of equal values within a spike, as at a detection limit or a cap.

The table of normal scores is flat over a spike, so a sample there tells only that its score lies in that
interval. `in_typical_order` gives the one order that trends, factors and variograms are fitted to, and
`with_own_orders` then gives each realization its own.
"""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hpcsim.analysis.declustering import samples_for_variogram
from hpcsim.analysis.oddities import spikes
from hpcsim.covariance.model import Covariance
from hpcsim.errors import counted
from hpcsim.geometry.orientation import Orientation
from hpcsim.inputs.reading import Inputs
from hpcsim.kriging.censored import CensoredSampler
from hpcsim.kriging.means import LocalMean
from hpcsim.kriging.search import nearest, shape_keys
from hpcsim.methods.problem import Variation
from hpcsim.model.grades import GradeModel, SampleSet
from hpcsim.random.keys import stream_key
from hpcsim.transforms.chain import Chain, Scores
from hpcsim.transforms.normal_score import NormalScore

_ROUNDS = 3  # Each fits a variogram to one order, and draws the next order with it.
_GROUPS, _GROUP = 250, 16  # Among many samples, the variogram rests on this many groups of this size.
_MARGIN = 1e-4  # Draws stay so far inside their interval, so that no rounding takes one out of it.


class Intervals(NamedTuple):
    """The samples of one variable that are in a spike, and the scores between which each lies."""

    rows: np.ndarray
    lows: np.ndarray
    highs: np.ndarray

    @classmethod
    def of(cls, table: NormalScore, values: np.ndarray, weights: np.ndarray) -> "Intervals":
        """Find the spikes of all `values`, or of the weighted ones, over which the `table` is flat."""
        is_known = np.isfinite(values)
        found = [value for some in (is_known, is_known & (weights > 0)) for value, _ in spikes(values[some])]
        rows = np.flatnonzero(np.isin(values, found))
        within = values[rows].clip(*table.values[[0, -1]])  # A reference's extremes stand for all beyond.
        lows = table.scores[np.searchsorted(table.values, within, "left")] + _MARGIN
        highs = table.scores[np.searchsorted(table.values, within, "right") - 1] - _MARGIN
        return cls(*(each[lows < highs] for each in (rows, lows, highs)))

    def among(self, chosen: np.ndarray) -> "Intervals":
        """Return the intervals of the `chosen` samples alone, with their rows renumbered among themselves.

        `chosen` are increasing indices.
        """
        is_kept = np.isin(self.rows, chosen)
        return Intervals(np.searchsorted(chosen, self.rows[is_kept]), self.lows[is_kept], self.highs[is_kept])

    def draw(
        self,
        points: np.ndarray,
        scores: np.ndarray,
        covariance: Covariance,
        orientation: Orientation | None,
        key: int,
        count: int = 1,
    ) -> np.ndarray:
        """Draw the scores of the samples in spikes, each within its interval, as float32 [row, realization].

        They are conditioned on the `scores` [sample] of the other samples.
        """
        if not len(self.rows):
            return np.zeros((0, count), np.float32)
        sampler = CensoredSampler(points, self.rows, covariance, orientation)
        return sampler.draw_between(key, range(count), scores, self.lows, self.highs)

    def reordered(
        self,
        samples: SampleSet,
        scores: np.ndarray,
        covariance: Covariance,
        frames: Orientation | None,
        key: int,
    ) -> np.ndarray:
        """Return the `scores` with each spike in the order of one draw, and spread as normal scores are.

        The draw itself would have too little variance under a variogram that is still too smooth.
        """
        from scipy.special import ndtr, ndtri

        drawn, scores = self.draw(samples.points, scores, covariance, frames, key)[:, 0], scores.copy()
        for low, high in np.unique(np.column_stack([self.lows, self.highs]), axis=0):
            rows = self.rows[self.lows == low][np.argsort(drawn[self.lows == low], kind="stable")]
            weights = samples.weights[rows] + 1e-12
            shares = (np.cumsum(weights) - weights / 2) / weights.sum()
            scores[rows] = ndtri(ndtr(low) + shares * (ndtr(high) - ndtr(low))).astype(np.float32)
        return scores


def in_typical_order(
    samples: SampleSet,
    values: np.ndarray,
    table: NormalScore,
    scores: np.ndarray,
    dimension: int,
    orientation: Orientation | None = None,
) -> np.ndarray:
    """Return the `scores` of the `values` [sample], with those in any spike drawn from a fitted model.

    Ranking equal values by their neighbours is too smooth, and a variogram that is fitted to that has too
    low a nugget. So a quick variogram is fitted to the order, and the order drawn from that variogram, in
    turn: a stochastic EM. The draws do not depend on the job's seed, and so no fit does.
    """
    from hpcsim.analysis.variograms.classes import CannotFit

    intervals = Intervals.of(table, values, samples.weights)
    if not len(intervals.rows):
        return scores
    chosen = _for_quick_fit(samples)
    some, own, drawn = samples.take(chosen), intervals.among(chosen), scores[chosen]
    keys = [stream_key(0, "typical order", number) for number in range(_ROUNDS)]
    try:
        covariance = _quick_fit(some, drawn, dimension, orientation)
        for key in keys[1:]:
            drawn = own.reordered(some, drawn, covariance, orientation, key)
            covariance = _quick_fit(some, drawn, dimension, orientation)
    except CannotFit:  # Then the job gives the variogram, or is refused for the same reason.
        return scores
    return intervals.reordered(samples, scores, covariance, orientation, keys[0])


def _for_quick_fit(samples: SampleSet) -> np.ndarray:
    """Return the rows of the samples to fit a quick variogram to.

    If there are many, these are scattered groups of neighbours, which keep both short and long lags.
    """
    points, rows = samples.points, np.flatnonzero(samples_for_variogram(samples.weights > 0))
    if len(rows) <= _GROUPS * _GROUP:
        return rows
    centres = points[rows[np.argsort(shape_keys(points[rows]))[:_GROUPS]]]
    return rows[np.unique(nearest(points[rows], centres, _GROUP))]


def _quick_fit(
    samples: SampleSet, scores: np.ndarray, dimension: int, orientation: Orientation | None
) -> Covariance:
    """Return a quickly fitted covariance of the `scores`, in any local `orientation`."""
    from hpcsim.analysis.variograms.classes import FitSamples
    from hpcsim.analysis.variograms.fit import quick_covariance
    from hpcsim.analysis.variograms.local import fit_locally

    given = samples.points, scores, samples.named_holes, dimension
    if orientation:
        return fit_locally(FitSamples.of(*given), orientation, 1.0).covariance
    return quick_covariance(*given)


def with_own_orders(inputs: Inputs, grades: GradeModel) -> GradeModel:
    """Return the `grades` with each realization's own scores for the samples in spikes.

    Where the transform mixes variables, each variable's order is drawn before the mixing, by a variogram of
    its own, as was the order that the mixing was fitted to. Log-ratios come before any scores, so they take
    the value of a spike as measured.
    """
    from hpcsim.analysis.variograms.classes import CannotFit

    steps, samples = grades.transform.steps, grades.samples
    if not (steps and isinstance(steps[0], Scores)):
        return grades
    columns = zip(steps[0].tables, samples.values.T, strict=True)
    found = [Intervals.of(table, values, samples.weights) for table, values in columns]
    if not len(rows := np.unique(np.concatenate([each.rows for each in found]))):
        return grades
    mixing, draws = Chain(steps[2 if grades.transform.trend else 1 :]), {}
    unmixed = _unmixed(mixing, grades.scores)
    for column, (name, intervals) in enumerate(zip(grades.variables, found, strict=True)):
        if len(intervals.rows):
            with suppress(CannotFit):  # Too few samples then keep their one order.
                draws[column] = _own_scores(inputs, grades, column, unmixed[:, column], intervals)
                inputs.journal.note(
                    f"{inputs.domains.title(name, grades.code)}: each realization draws its own order "
                    f"for the {counted(len(intervals.rows), 'sample')} in spikes"
                )
    variation = _with_slots(grades, rows, inputs.job.ensemble.realizations)
    slots, places = variation.slots[rows], [np.searchsorted(rows, each.rows) for each in found]
    # One realization at a time takes little memory, and rounds alike however many there are.
    for number, fields in enumerate(variation.imputed.T):
        values = _unmixed(mixing, fields[slots])
        for column, drawn in draws.items():
            values[places[column], column] = drawn[:, number]
        factors, can_return = _mixed(mixing, values)
        fields[slots[can_return]] = factors[can_return]
    return replace(grades, variation=variation)


def _unmixed(mixing: Chain, factors: np.ndarray) -> np.ndarray:
    """Take `factors` [sample, field] back to each variable's own Gaussian values."""
    return np.array(mixing.back_transform_fields(list(np.array(factors.T, np.float32, order="C"))), float).T


def _mixed(mixing: Chain, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the factors of `values` [sample, variable], and which samples' factors transform back to them.

    The few that pass the ends of the factors' tables do not, and would spoil the sample's other grades.
    """
    if not (mixing.steps and isinstance(last := mixing.steps[-1], Scores)):
        return mixing.apply(values), np.ones(len(values), bool)
    values = Chain(mixing.steps[:-1]).apply(values)
    low, high = np.transpose([table.values[[0, -1]] for table in last.tables])
    return last.apply(values), ((low <= values) & (values <= high)).all(axis=1)


def _with_slots(grades: GradeModel, rows: np.ndarray, count: int) -> Variation:
    """Return the grades' variation, with room for these `rows` of the samples to differ by realization.

    Each new slot starts with the sample's one score, in all `count` realizations.
    """
    fields, old = len(grades.covariances), grades.variation
    slots = old.slots.copy() if old else np.full(len(grades.samples), -1)
    held, fresh = old.imputed.shape[1] if old else 0, rows[slots[rows] < 0]
    slots[fresh] = held + np.arange(len(fresh))
    imputed = np.empty((fields, held + len(fresh), count), np.float32)
    imputed[:, held:] = grades.scores[fresh].T[..., None]
    if old:
        imputed[:, :held] = old.imputed
    return Variation(old.tables if old else np.zeros((fields, count, 0), np.float32), imputed, slots)


def _own_scores(
    inputs: Inputs, grades: GradeModel, column: int, scores: np.ndarray, intervals: Intervals
) -> np.ndarray:
    """Draw one variable's Gaussian values [row, realization], given its `scores` where it is measured."""
    samples, chain, ensemble = grades.samples, grades.transform, inputs.job.ensemble
    (rows, lows, highs), covariance = intervals, grades.covariances[column]
    measured = np.flatnonzero(np.isfinite(samples.values[:, column]))
    if chain.mixes:
        chosen = measured[_for_quick_fit(samples.take(measured))]
        covariance = _quick_fit(
            samples.take(chosen), scores[chosen], inputs.grid.dimension, grades.orientation
        )
    if chain.trend and (trend := chain.trend.trends[column]):
        levels = chain.levels(samples.points[rows])[column]
        lows, highs = (trend.residuals(each, levels) for each in (lows, highs))
    means = grades.mean.samples if isinstance(grades.mean, LocalMean) else np.zeros(len(samples))
    centred = Intervals(rows, lows - means[rows], highs - means[rows]).among(measured)
    key = ensemble.key("spikes", grades.variables[column], grades.domain.casefold())
    points, residuals = samples.points[measured], (scores - means)[measured]
    drawn = centred.draw(points, residuals, covariance, grades.orientation, key, ensemble.realizations)
    drawn += means[rows, None].astype(np.float32)
    return drawn
