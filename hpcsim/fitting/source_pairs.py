"""The bias and the error of a source, from close pairs of samples.

Blast holes lie in ore, so the difference between two sources' means is no bias. Samples that lie close
together have the same grade on average, and differ by as much as the variogram says.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hpcsim.covariance.model import Covariance
from hpcsim.fitting.readings import DRAWS, caps_of, grades_of, with_error
from hpcsim.fitting.sets import GradeSet
from hpcsim.geometry.grid import turn
from hpcsim.kriging.local import averaged_over_frames
from hpcsim.kriging.search import Neighbourhood, SampleSearch
from hpcsim.model.grades import GradeModel, SampleSet

LEAST_PAIRS = 20  # Trusted samples that have a close partner.
MOST_ERROR = 3.0
_ENOUGH = 40  # Trusted samples in a domain, for which pairs may be farther apart than the source's holes.
_PARTNERS = 8  # The most partners that a sample has.
_CLOSE = 0.5  # A close pair keeps this share of the covariance that the structures have at no distance.
LEAST_ERROR = 0.02
_MOST_OWN = 20_000  # Samples of the source that are paired with each other.


class Pairs(NamedTuple):
    """Close pairs of samples. The second of each is of the inexact source."""

    firsts: np.ndarray  # [pair]: indices of samples
    seconds: np.ndarray  # [pair]
    correlations: np.ndarray  # [pair, field], by the variograms


@dataclass(frozen=True, eq=False)
class SourceComparison:
    """The trusted samples of one variable in one domain, set beside the `samples` of an inexact source."""

    grade_set: GradeSet
    grades: GradeModel
    index: int  # The variable's index in its set.
    samples: SampleSet  # As they were read, and all with a value of the variable.

    @cached_property
    def is_assayed(self) -> np.ndarray:
        """A mask of the model's samples that have a value of the variable."""
        return np.isfinite(self.grades.samples.values[:, self.index])

    @cached_property
    def trusted(self) -> SampleSet:
        """The trusted samples that have a value of the variable."""
        return self.grades.samples.take(self.is_assayed)

    @cached_property
    def across(self) -> Pairs:
        """The close pairs of a trusted sample and one of the source.

        They are no farther apart than the source's own holes, unless that leaves few. A trusted sample in the
        waste beside the blast holes would otherwise be paired with ore.
        """
        seconds, distances = self._partners(self.trusted.points)
        spacings, nearest = self._own_partners[2][:, 0], np.sort(distances[:, 0])
        reach = max(np.median(spacings) if len(spacings) else 0, nearest[:_ENOUGH].max(initial=0))
        return self._close(
            self.trusted.points, np.arange(len(seconds)), np.where(distances <= reach, seconds, -1)
        )

    @cached_property
    def within(self) -> Pairs:
        """The close pairs of the source's own samples, but for those of one hole, which may err alike."""
        return self._close(self.samples.points, *self._own_partners[:2])

    def capped(self, values: np.ndarray) -> np.ndarray:
        """Return the `values` cut to the variable's cap, if it has one."""
        return np.minimum(values, caps_of(self.grade_set)[self.index])

    def paired(self, bias: float) -> np.ndarray:
        """Return an array [3, sample] for the trusted samples that have close partners of the source.

        The rows are their grades, their partners' mean divided by the `bias`, and the number of those
        partners.
        """
        firsts, seconds, _ = self.across
        own, which, counts = np.unique(firsts, return_inverse=True, return_counts=True)
        sums = np.bincount(which, self.capped(self.samples.values[seconds, self.index] / bias))
        return np.array([self.trusted.values[own, self.index], sums / counts, counts])

    @cached_property
    def _covariances(self) -> list[Covariance]:
        return [averaged_over_frames(each, self.grades.orientation).unit for each in self.grades.covariances]

    @property
    def _judges(self) -> list[Covariance]:
        """The covariances of the fields that make up the variable, by which pairs count as close."""
        return self._covariances if self.grades.transform.mixes else [self._covariances[self.index]]

    @cached_property
    def _own_partners(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Some of the source's samples, their nearest partners in other holes, and those distances."""
        chosen = np.arange(0, len(self.samples), len(self.samples) // _MOST_OWN + 1)
        return chosen, *self._partners(self.samples.points[chosen], self.samples.hole_numbers[chosen])

    def _partners(
        self, targets: np.ndarray, barred: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the source's nearest samples [target, k] outside the `barred` holes, and their distances."""
        points, metric = self.samples.points, self._judges[0].nearness()
        if not (len(targets) and len(points)):
            return np.full((len(targets), 1), -1), np.full((len(targets), 1), np.inf)
        search = SampleSearch(points, Neighbourhood(metric), self.samples.hole_numbers)
        found = search.find(targets, min(_PARTNERS, len(points)), barred)
        distances = np.linalg.norm(turn((points[found] - targets[:, None]).reshape(-1, 3), metric), axis=1)
        return found, np.where(found >= 0, distances.reshape(found.shape), np.inf)

    def _close(self, points: np.ndarray, chosen: np.ndarray, partners: np.ndarray) -> Pairs:
        """Pair the `chosen` among `points` with those of their `partners` that are close to them."""
        firsts, seconds = chosen[np.nonzero(partners >= 0)[0]], partners[partners >= 0]
        lags = self.samples.points[seconds] - points[firsts]
        kept = sum(each(lags) for each in self._judges)
        is_close = (kept > 0) & (kept >= _CLOSE * sum(1 - each.nugget for each in self._judges))
        correlations = np.column_stack([each(lags[is_close]) for each in self._covariances]).clip(-1, 1)
        return Pairs(firsts[is_close], seconds[is_close], correlations)


class Ratio(NamedTuple):
    """The source's mean grade over that of the trusted samples, in close pairs."""

    value: float  # NaN without pairs, or if either has no metal.
    doubt: float  # Its relative standard error.
    pairs: int


def fit_bias(comparisons: Sequence[SourceComparison]) -> Ratio:
    """Return the factor that gives the source's samples the mean of the trusted ones beside them."""
    bias = 1.0
    for _ in range(8):  # A cap holds for the corrected grades, which depend on the bias.
        rows = np.hstack([each.paired(bias) for each in comparisons])
        trusted, partners = rows[:2] * rows[2]  # A sample at the edge of the source's ground counts for less.
        if not (trusted.sum() > 0 and partners.sum() > 0):
            return Ratio(np.nan, np.nan, len(trusted))
        bias *= partners.sum() / trusted.sum()
    # The samples of one hole err alike, so each hole is one piece of evidence.
    holes = SampleSet.joined(*(each.trusted.take(np.unique(each.across.firsts)) for each in comparisons))
    misses = np.bincount(holes.hole_numbers, partners - trusted)
    doubt = max(np.linalg.norm(misses), np.linalg.norm(partners - trusted)) / trusted.sum()
    return Ratio(float(bias), float(doubt), len(trusted))


def pairs_for_error(comparisons: Sequence[SourceComparison]) -> int:
    """Count the samples that have a close partner of the source."""
    return sum(len(np.unique(pairs.firsts)) for each in comparisons for pairs in (each.across, each.within))


def fit_error(comparisons: Sequence[SourceComparison], bias: float) -> float:
    """Return the error at which the model's close pairs differ as much as the real ones do."""
    total = sum(len(each.across.firsts) + len(each.within.firsts) for each in comparisons)
    rng, observed, models = np.random.default_rng(0), 0.0, []
    for each in comparisons:
        values = each.capped(each.samples.values[:, each.index] / bias)
        trusted = each.trusted.values[:, each.index]
        for pairs, firsts, has_error in ((each.across, trusted, False), (each.within, values, True)):
            if count := len(pairs.firsts):
                observed += count * _difference(firsts[pairs.firsts], values[pairs.seconds])
                exact = _drawn_pairs(each, pairs, DRAWS // 2 * count // total + 100, rng)
                models.append(
                    (each, count, np.array([[has_error], [True]]), exact, rng.normal(size=exact.shape))
                )
    low, high = LEAST_ERROR, MOST_ERROR
    for _ in range(12):
        error = float(np.sqrt(low * high))
        expected = sum(
            count * _difference(*each.capped(with_error(exact, np.where(is_noisy, error, 0), deviates)))
            for each, count, is_noisy, exact, deviates in models
        )
        low, high = (error, high) if expected < observed else (low, error)
    return high


def _drawn_pairs(each: SourceComparison, pairs: Pairs, count: int, rng: np.random.Generator) -> np.ndarray:
    """Draw exact grades [2, count] for such pairs, in ground as rich as the paired trusted samples."""
    chosen, scores = rng.integers(len(pairs.firsts), size=count), each.grades.scores[each.is_assayed]
    first = rng.standard_normal((count, scores.shape[1]))
    if len(paired := np.unique(each.across.firsts)) >= LEAST_PAIRS:
        first = scores[rng.choice(paired, count)]
    rho, points = pairs.correlations[chosen], each.samples.points[pairs.seconds[chosen]]
    second = rho * first + np.sqrt(1 - rho**2) * rng.standard_normal(first.shape)
    return np.array([grades_of(each.grades, fields, points)[:, each.index] for fields in (first, second)])


def _difference(first: np.ndarray, second: np.ndarray) -> float:
    """Return the mean square of the pairs' differences over their sums, which no outlier can sway."""
    sums = np.abs(first) + np.abs(second)
    return float(np.mean(np.divide(first - second, sums, out=np.zeros(len(sums)), where=sums > 0) ** 2))
