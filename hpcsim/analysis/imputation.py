"""Values that a sample lacks, drawn from its other variables and from its neighbours."""

import numpy as np

from hpcsim.analysis.declustering import despiked_scores
from hpcsim.analysis.variograms.classes import CannotFit
from hpcsim.analysis.variograms.fit import fit_variogram
from hpcsim.covariance.model import Covariance
from hpcsim.kriging.search import Neighbourhood, SampleSearch, place_keys
from hpcsim.kriging.solve import krige, weighted_sum
from hpcsim.random.deviates import normal_table, padded
from hpcsim.random.keys import stream_key

_NEIGHBOURS = 24


def impute(points: np.ndarray, values: np.ndarray, holes: np.ndarray | None, dimension: int) -> np.ndarray:
    """`values` [sample, variable] with each NaN replaced by one draw, which depends on the samples alone.

    In normal scores, each variable is kriged at every sample from the others. The errors of the variables
    that a sample has then tell of the errors of those it lacks. A draw, unlike an estimate, keeps the spread.
    """
    known = np.isfinite(values)
    scores, tables = np.full(values.shape, np.nan), []
    for column, has in enumerate(known.T):
        table, scores[has, column] = despiked_scores(points[has], values[has, column])
        tables.append(table)
    fullest = int(known.sum(axis=0).argmax())
    has = known[:, fullest]
    try:
        own = None if holes is None else holes[has]
        model = fit_variogram(points[has], scores[has, fullest], own, dimension).covariance
    except CannotFit:
        model = Covariance(1.0, ())
    means, deviations = np.transpose([_kriged(model, points, column) for column in scores.T], (1, 2, 0))
    errors = (scores - means) / deviations
    related = _covariance(errors)
    noise = normal_table(
        stream_key(0, "imputation"), place_keys(points), padded(np.arange(values.shape[1])), 0
    )
    patterns, which = np.unique(known, axis=0, return_inverse=True)
    for number, has in enumerate(patterns):
        rows, lacks = np.flatnonzero(which.ravel() == number), ~has
        slopes = np.linalg.solve(related[np.ix_(has, has)], related[np.ix_(has, lacks)])
        left = np.linalg.cholesky(related[np.ix_(lacks, lacks)] - related[np.ix_(lacks, has)] @ slopes)
        errors[np.ix_(rows, lacks)] = errors[np.ix_(rows, has)] @ slopes + noise[rows, : lacks.sum()] @ left.T
    drawn = means + deviations * errors
    filled = [
        np.interp(column, table.scores, table.values) for table, column in zip(tables, drawn.T, strict=True)
    ]
    return np.where(known, values, np.transpose(filled))


def _kriged(model: Covariance, points: np.ndarray, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and deviation at every sample, from the other samples that have a score."""
    has = np.flatnonzero(np.isfinite(scores))
    search = SampleSearch(points[has], Neighbourhood(model.nearness(), spread=True), np.arange(len(has)) + 1)
    itself = np.zeros(len(points), np.int64)
    itself[has] = search.holes
    found = search.find(points, _NEIGHBOURS, itself)
    weights, variance = krige(model, points, points[has], found)
    return weighted_sum(weights, found, scores[has]), np.sqrt(np.maximum(variance, 1e-4))


def _covariance(errors: np.ndarray) -> np.ndarray:
    """From the samples that have both of each pair, and then made positive definite."""
    known, zeroed = np.isfinite(errors).astype(float), np.nan_to_num(errors)
    variances, axes = np.linalg.eigh(zeroed.T @ zeroed / np.maximum(known.T @ known, 1))
    return (axes * np.maximum(variances, 0.01 * variances.mean() + 1e-12)) @ axes.T
