"""The normal-score transform, and the tails that take it beyond the samples."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import erfc, sqrt
from statistics import NormalDist

import numpy as np

from hpcsim.transforms.curve import Curve, make_curve

# Distances of the knots from the last score. A power tail can start vertically, so its first knots are as
# close as float32 allows.
_LINEAR_STEPS = np.linspace(0.0, 2.0, 41)[1:] ** 2 * 1.5
_FINE_STEPS = np.linspace(0.0, 1.0, 401)[1:] ** 3 * 6 + np.arange(1, 401) * 1e-6


@dataclass(frozen=True)
class Tail:
    """The model by which a histogram is extrapolated beyond its lowest or its highest sample.

    Let `value` be that sample, s the share of the tail's probability that lies beyond z, and w the exponent.
    A linear tail is a power tail with w = 1.

    lower, power:  z = limit + (value - limit) s^(1/w)
    upper, power:  z = value + (limit - value) (1 - s)^(1/w)
    hyperbolic:    z = value s^(-1/w), which knows no limit
    """

    type: str = "linear"
    exponent: float = 1.0

    def knots(self, score: float, value: float, limit: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the scores and the values of knots that lead from the extreme sample to the `limit`.

        That sample has this `score` and `value`. Scores count outwards, so those of a lower tail are negated.
        """
        steps = _LINEAR_STEPS if self.type == "linear" else _FINE_STEPS
        scores = score + steps if limit != value else np.zeros(0)
        left = np.array([erfc(z / sqrt(2)) for z in scores]) / erfc(score / sqrt(2))
        if self.type == "hyperbolic":
            return scores, value * left ** (-1 / self.exponent)
        if self.type == "power" and limit > value:
            return scores, value + (limit - value) * (1 - left) ** (1 / self.exponent)
        return scores, limit + (value - limit) * left ** (1 / self.exponent)


@dataclass(frozen=True, eq=False)
class NormalScore:
    """A normal-score transform: a table of increasing Gaussian scores and the values that they stand for.

    The table includes any tails, and is interpolated linearly. `apply` takes values to scores, and `curve`
    takes scores back.
    """

    scores: np.ndarray
    values: np.ndarray

    @classmethod
    def fit(
        cls,
        values: np.ndarray,
        weights: np.ndarray | None = None,
        limits: tuple[float, float] | None = None,
        tie_breakers: np.ndarray | None = None,
    ) -> tuple["NormalScore", np.ndarray]:
        """Return the normal-score transform of weighted `values`, and each sample's own score.

        A sample's score is the normal quantile at the middle of its weight. Equal values rank by
        `tie_breakers`, and then by index. Between the extreme samples and any `limits`, values are linear in
        probability.
        """
        order = np.lexsort((np.zeros(len(values)) if tie_breakers is None else tie_breakers, values))
        shares = np.ones(len(values)) if weights is None else weights[order]
        middles = np.clip((np.cumsum(shares) - shares / 2) / shares.sum(), 1e-9, 1 - 1e-9)
        ranked = _distinct(np.array(list(map(NormalDist().inv_cdf, middles.tolist()))))
        scores = np.empty(len(values))
        scores[order] = ranked
        table = cls(ranked, values[order].astype(float))
        return table if limits is None else table.with_tails(limits, Tail(), Tail()), scores

    def with_tails(self, limits: Sequence[float], lower: Tail, upper: Tail) -> "NormalScore":
        """Return the table extended by these tails to the two `limits`, and flat where it would pass them."""
        least, most = self.values[[0, -1]]
        below = lower.knots(-self.scores[0], least, min(limits[0], least))
        above = upper.knots(self.scores[-1], most, max(limits[1], most))
        scores = np.concatenate([-below[0][::-1], self.scores, above[0]])
        values = np.concatenate([below[1][::-1], self.values, above[1]])
        for limit in limits:
            corner = np.float32(np.interp(limit, values, scores))
            if values[0] < limit < values[-1] and corner not in scores.astype(np.float32):
                at = np.searchsorted(scores, corner)
                scores, values = np.insert(scores, at, corner), np.insert(values, at, limit)
        return NormalScore(scores, values.clip(limits[0], limits[1]))

    @cached_property
    def curve(self) -> Curve:
        """The back-transform from scores to values, in the form that kernels evaluate."""
        return make_curve(self.scores, self.values)

    def reaching(self, values: np.ndarray) -> "NormalScore":
        """Return the table with a knot added for each of the `values` that lies beyond its ends.

        The new knots share the probability that is left in each tail.
        """
        low, high = np.unique(values[values < self.values[0]]), np.unique(values[values > self.values[-1]])
        scores = [-_beyond(-self.scores[0], len(low))[::-1], self.scores, _beyond(self.scores[-1], len(high))]
        return NormalScore(np.concatenate(scores), np.concatenate([low, self.values, high]))

    def apply(self, values: np.ndarray) -> np.ndarray:
        """Return the scores of new `values`. One that equals a run of ties gets the run's middle score."""
        first, last = (
            np.searchsorted(self.values, values, "left"),
            np.searchsorted(self.values, values, "right"),
        )
        middle = self.scores[np.minimum((first + last - 1) // 2, len(self.scores) - 1)]
        scores = np.where(last > first, middle, np.interp(values, self.values, self.scores))
        return scores.astype(np.float32).astype(float)


def tied_scores(values: np.ndarray) -> np.ndarray:
    """Return the normal scores of `values` without despiking, so that equal values get equal scores."""
    which, counts = np.unique(values, return_inverse=True, return_counts=True)[1:]
    return NormalScore.fit(np.arange(len(counts)), counts)[1][which]


def _distinct(scores: np.ndarray) -> np.ndarray:
    """Return sorted `scores` as strictly increasing multiples of 2^-20, which float32 holds exactly.

    Simulated values are float32, so this is what lets a node on a sample take back that sample's value.
    """
    steps = np.arange(len(scores))
    return (np.maximum.accumulate(np.rint(scores * 2.0**20) - steps) + steps) / 2.0**20


def _beyond(score: float, count: int) -> np.ndarray:
    """Return `count` increasing scores that cut the normal tail above `score` into equally likely parts."""
    tail = erfc(score / sqrt(2)) / 2
    scores = [-NormalDist().inv_cdf(tail * left / (count + 1)) for left in range(count, 0, -1)]
    return _distinct(np.array([score, *scores]))[1:]
