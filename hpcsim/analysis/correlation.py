"""Correlations between grades, and the loadings of random deviates that reproduce them in realizations."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hpcsim.covariance.model import Covariance
from hpcsim.kriging.search import Neighbourhood, SampleSearch, shape_keys
from hpcsim.transforms.normal_score import tied_scores

LEAST_TOGETHER = 15  # The fewest samples with both of two grades from which they are correlated.
_NOTABLE, _ERRORS = 0.15, 2.5  # A correlation counts from this size, and from this many standard errors.
_NEIGHBOURS, _MOST_SAMPLES = 12, 20_000
_CLOUD = 160  # The number of points on which `coherence` is measured.


def rank_correlations(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the rank correlation of each pair of columns over the rows that have both, or NaN if few do."""
    count = values.shape[1]
    matrix = np.where(np.eye(count), 1.0, np.nan)
    for pair in zip(*np.triu_indices(count, 1), strict=True):
        rows = np.isfinite(values[:, pair]).all(axis=1) & (weights > 0)
        if rows.sum() >= 10 and np.ptp(values[rows][:, pair], axis=0).all():
            ranks = []
            for column in pair:
                which = np.unique(values[rows, column], return_inverse=True)[1]
                masses = np.bincount(which, weights[rows])
                ranks.append((np.cumsum(masses) - masses / 2)[which])
            moments = np.cov(ranks, aweights=weights[rows])
            matrix[pair] = matrix[pair[::-1]] = moments[0, 1] / np.sqrt(moments[0, 0] * moments[1, 1])
    return matrix


def score_correlations(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the correlations of the grades' normal scores, and a mask of those that are significant.

    `values` is [sample, grade], with NaN for no value, and both results are [grade, grade]. Each pair of
    grades is judged on the samples that have both.
    """
    count, known = values.shape[1], np.isfinite(values)
    correlations, is_notable = np.eye(count), np.zeros((count, count), bool)
    for i, j in zip(*np.triu_indices(count, 1), strict=True):
        pair = values[known[:, i] & known[:, j]][:, [i, j]]
        pair = pair[:: len(pair) // _MOST_SAMPLES + 1]
        if len(pair) >= LEAST_TOGETHER and np.ptp(pair, axis=0).all():
            correlations[i, j] = correlations[j, i] = own = np.corrcoef([*map(tied_scores, pair.T)])[0, 1]
            is_notable[i, j] = is_notable[j, i] = abs(own) >= max(_NOTABLE, _ERRORS / len(pair) ** 0.5)
    return correlations, is_notable


def structural_correlation(points: np.ndarray, scores: np.ndarray, models: Sequence[Covariance]) -> float:
    """Return the correlation of two fields without their nuggets, from their `scores` [sample, 2].

    Nuggets do not reach from a sample to its neighbours, so the products across such pairs are free of them.
    Where neighbours have little in common, it leans to the correlation at the samples themselves.
    """
    scores = (scores - scores.mean(axis=0)) / scores.std(axis=0).clip(1e-12)
    search = SampleSearch(
        points, Neighbourhood(models[0].nearness(), spread=True, for_fit=True), np.arange(len(points))
    )
    # In the search's own order, close targets share their work.
    rows = search.order[np.isin(search.order, np.argsort(shape_keys(points))[:_MOST_SAMPLES])]
    found = search.find(points[rows], min(_NEIGHBOURS, len(points) - 1), rows)
    tails, heads = np.broadcast_to(rows[:, None], found.shape)[found >= 0], found[found >= 0]
    first, second = (replace(each.unit, nugget=0.0)(points[heads] - points[tails]).clip(0) for each in models)
    weights = np.sqrt(first * second)
    across = np.einsum("p,pi,pj->ij", weights, scores[tails], scores[heads])
    chance = 2 * np.sqrt(np.square(weights).sum()) + 1e-9
    own = np.einsum("pi,pj->ij", scores, scores) / len(scores)
    sums = (across + across.T) / 2 + chance * own
    variances = np.maximum(np.diag(sums), chance)
    return float(np.clip(sums[0, 1] / np.sqrt(variances.prod()), -1, 1))


def coherence(models: Sequence[Covariance], dimension: int) -> float:
    """Return the correlation of two fields that are drawn with these covariances from the very same deviates.

    It is found on a cloud of points that grows denser towards its middle, as the later nodes of a path do.
    """
    if models[0] == models[1] or not all(each.structures for each in models):
        return 1.0
    cloud = np.random.default_rng(0).standard_normal((_CLOUD, 3)) * np.geomspace(1, 0.1, _CLOUD)[:, None]
    both = Covariance(0.0, (*models[0].unit.structures, *models[1].unit.structures))
    cloud = cloud @ np.linalg.inv(both.ellipsoid().matrix).T / 2
    cloud[:, dimension:] = 0
    first, second = (
        np.linalg.cholesky(replace(each, nugget=0.0).unit(cloud[:, None] - cloud) + 1e-3 * np.eye(_CLOUD))
        for each in models
    )
    return float((first * second).sum(axis=1).mean() / 1.001)


def loadings_for(correlations: np.ndarray) -> np.ndarray:
    """Return rows of unit length whose products are the `correlations`, or as near them as any can be."""
    variances, axes = np.linalg.eigh(correlations)
    factor = np.linalg.cholesky((axes * variances.clip(1e-4)) @ axes.T)
    return factor / np.linalg.norm(factor, axis=1, keepdims=True)
