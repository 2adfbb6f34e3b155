"""Signs that samples do not suit a Gaussian field: spikes, the wrong histogram, and conflicting pairs."""

from dataclasses import replace

import numpy as np

from hpcsim.covariance.model import Covariance
from hpcsim.errors import rounded
from hpcsim.kriging.search import nearest

_SPIKE_SHARE, _SPIKE_COUNT, _SURE_SPIKE_SHARE = 0.1, 10, 0.4
_LEAST_FOR_SHAPE, _MOST_CORRELATED = 20, 400
_NO_NUGGET, _CLOSE, _NEAR = 1e-3, 1e-2, 5e-2  # These are values of the variogram, as shares of the sill.
_MOST_DEVIATIONS = 6


def spikes(values: np.ndarray) -> list[tuple[float, int]]:
    """Return each value that a large share of the samples have, with its count, the commonest first.

    A spike stands well above the values beside it, as the commonest of coarsely rounded values does not.
    """
    distinct, counts = np.unique(values, return_counts=True)
    found = []
    for place in np.flatnonzero(counts >= max(_SPIKE_SHARE * len(values), _SPIKE_COUNT)):
        beside = np.append(counts[max(place - 2, 0) : place], counts[place + 1 : place + 3])
        stands_out = len(beside) and counts[place] >= 4 * np.quantile(beside, 0.5, method="lower")
        if stands_out or _SURE_SPIKE_SHARE * len(values) <= counts[place] < len(values):
            found.append((float(distinct[place]), int(counts[place])))
    return sorted(found, key=lambda spike: -spike[1])


def unlike_gaussian(
    points: np.ndarray, values: np.ndarray, covariance: Covariance, has_free_mean: bool
) -> str | None:
    """Return a phrase that says why the `values` cannot be from a Gaussian field, or None if they can be.

    The field has this `covariance`, and a mean of 0 unless it `has_free_mean`. The first four moments are
    tested.

    Correlated samples repeat each other, so the variance of their k-th moment goes with the mean of the
    k-th power of their correlations, and not with one over their number.
    """
    if len(values) and (square := np.mean(values**2)) > 9 * covariance.sill:
        return f"their mean square is {rounded(square, 4)}"
    if len(values) < _LEAST_FOR_SHAPE or np.ptp(values) == 0:
        return None
    some = points[np.random.default_rng(0).permutation(len(points))[:_MOST_CORRELATED]]
    first, second = np.triu_indices(len(some), 1)
    correlations = covariance.unit(some[first] - some[second])

    def chance(power: int) -> float:
        """Return the standard error of the moment of this order, in units of that of a single sample."""
        return float(np.sqrt((1 + (len(values) - 1) * max(np.mean(correlations**power), 0)) / len(values)))

    mean = values.mean()
    skewness, kurtosis = (np.mean(((values - mean) / values.std()) ** power) for power in (3, 4))
    if abs(skewness) > max(0.5, 4 * np.sqrt(6) * chance(3)):
        return f"their skewness is {skewness:.3g}"
    if not has_free_mean and values.min() >= 0 and chance(1) < 1 / 3:
        return f"none is negative, and their mean is {rounded(mean, 4)}"
    if not has_free_mean and abs(mean) > np.sqrt(covariance.sill) * max(0.5, 4 * chance(1)):
        return f"their mean is {rounded(mean, 4)}"
    if not -max(0.8, 4 * np.sqrt(24) * chance(4)) < kurtosis - 3 < max(2, 8 * np.sqrt(24) * chance(4)):
        return f"their kurtosis is {kurtosis:.3g}, and not 3"
    return None


def contradictions(points: np.ndarray, scores: np.ndarray, covariance: Covariance) -> np.ndarray:
    """Return the indices [pair, 2] of very close samples that differ far more than the model allows.

    Only a model with no nugget has such pairs. They are over six standard deviations apart, and the worst
    come first. Kriging either drops one of a pair, or carries the slope between them far past the samples'
    range.
    """
    if len(points) < 2 or covariance.nugget >= _NO_NUGGET * covariance.sill:
        return np.zeros((0, 2), np.int64)
    pairs, halves, structured = _nearest_pairs(points, scores, covariance)
    return pairs[_unexplained(halves, structured, covariance, _CLOSE)]


def needed_nugget(points: np.ndarray, scores: np.ndarray, covariance: Covariance) -> float:
    """Return the model's own nugget, or a larger one if close samples differ by more than it allows.

    The larger is the likeliest for the differences between all nearest samples, under the same total sill, so
    one wrong assay among many moves it little. It is at least 1% of the sill, which keeps kriging steady.
    """
    _, halves, structured = _nearest_pairs(points, scores, covariance)
    if not len(_unexplained(halves, structured, covariance, _NEAR)):
        return covariance.nugget
    sill, shapes = covariance.sill, structured / (covariance.sill - covariance.nugget)

    def deviance(nugget: float) -> float:
        expected = nugget + (sill - nugget) * shapes
        return float(np.sum(halves / expected + np.log(expected)))

    return max(covariance.nugget, float(min(sill * np.geomspace(_CLOSE, 0.9, 100), key=deviance)))


def _nearest_pairs(
    points: np.ndarray, scores: np.ndarray, covariance: Covariance
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Pair each sample with its nearest.

    Return the pairs, half their squared differences, and their variogram without the nugget.
    """
    own, found = np.arange(len(points)), nearest(points, points, 2, covariance.nearness())
    others = np.where(found[:, 1] == own, found[:, 0], found[:, 1])
    keys = np.unique(np.minimum(own, others) * len(own) + np.maximum(own, others))
    pairs = np.column_stack(np.divmod(keys, len(own)))
    structured = replace(covariance, nugget=0.0).variogram(points[pairs[:, 0]] - points[pairs[:, 1]])
    return pairs, np.square(scores[pairs[:, 0]] - scores[pairs[:, 1]]) / 2, structured


def _unexplained(
    halves: np.ndarray, structured: np.ndarray, covariance: Covariance, share: float
) -> np.ndarray:
    """Return the indices of the pairs that differ by far more than the variogram allows, the worst first.

    `halves` are half their squared differences, and `structured` is their variogram without the nugget. Only
    pairs for which that is below this `share` of the sill count.
    """
    excess = halves / (covariance.nugget + structured).clip(1e-12 * covariance.sill)
    odd = np.flatnonzero((structured < share * covariance.sill) & (excess > _MOST_DEVIATIONS**2))
    return odd[np.argsort(-excess[odd], kind="stable")]
