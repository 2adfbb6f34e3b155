"""Values that a sample lacks, drawn from its other variables and from its neighbours."""

from collections.abc import Sequence

import numpy as np

from hpcsim.analysis.declustering import despiked_scores
from hpcsim.covariance.model import Covariance
from hpcsim.kriging.earlier import PointSimulator
from hpcsim.kriging.nodes import NodeWeights
from hpcsim.kriging.search import Neighbourhood, SampleSearch, shape_keys
from hpcsim.kriging.solve import krige
from hpcsim.kriging.tree import build_tree
from hpcsim.random.deviates import normal_table, padded
from hpcsim.random.keys import stream_key

_NEIGHBOURS = 24
_TOGETHER = 128  # Realizations at a time.


class Imputer:
    """A simulator of the missing assays, which are the NaN in `values` [sample, variable].

    A draw, unlike an estimate, keeps the spread. In normal scores, each variable is kriged at every sample
    from the other samples. The kriging errors of the variables that a sample has then predict the errors of
    those that it lacks.
    """

    def __init__(self, points: np.ndarray, values: np.ndarray, holes: np.ndarray | None, dimension: int):
        from hpcsim.analysis.variograms.classes import CannotFit
        from hpcsim.analysis.variograms.fit import quick_covariance

        self.points, self.values, self.known = points, values, np.isfinite(values)
        scores, self.tables = np.full(values.shape, np.nan), []
        for column, has in enumerate(self.known.T):
            table, scores[has, column] = despiked_scores(points[has], values[has, column])
            self.tables.append(table)
        fullest = int(self.known.sum(axis=0).argmax())
        has = self.known[:, fullest]
        try:
            own = None if holes is None else holes[has]
            self.model = quick_covariance(points[has], scores[has, fullest], own, dimension)
        except CannotFit:
            self.model = Covariance(1.0, ())
        self.kriged = [_from_others(self.model, points, has) for has in self.known.T]
        self.means = np.transpose(
            [each.estimate(own) for each, own in zip(self.kriged, scores.T, strict=True)]
        )
        variances = np.transpose([each.variance for each in self.kriged])
        self.deviations = np.sqrt(np.maximum(variances, 1e-4)).astype(float)
        self.errors = (scores - self.means) / self.deviations
        self.partial = np.flatnonzero(~self.known.all(axis=1))

    def single(self) -> np.ndarray:
        """Return the values [sample, variable] with each NaN replaced by one draw that needs no seed."""
        keys, count = shape_keys(self.points[self.partial]), self.values.shape[1]
        noise = normal_table(stream_key(0, "imputation"), keys, padded(np.arange(count)), 0)
        turns = np.cumsum(~self.known[self.partial], axis=1) - 1
        values = self.values.copy()
        values[self.partial] = self._filled(np.take_along_axis(noise, turns, axis=1)[:, None])[:, 0]
        return values

    def draws(self, keys: Sequence[int], count: int, hypercube: int) -> np.ndarray:
        """Return `count` realizations [sample, realization, variable] of the samples that lack any value.

        There is one of the random `keys` for each variable. Errors at nearby samples are correlated, as they
        are down a hole that was not assayed.
        """
        simulator = PointSimulator(self.points, self.model)
        noise = np.zeros((len(self.partial), count, len(keys)))
        for column in np.flatnonzero(~self.known.all(axis=0)).tolist():
            found, weights = (each[self.partial] for each in self.kriged[column][:2])
            for first in range(0, count, _TOGETHER):
                field = simulator.draw(keys[column], range(first, min(first + _TOGETHER, count)), hypercube)
                kriged = sum(
                    share[:, None] * field[rows] for rows, share in zip(found.T, weights.T, strict=True)
                )
                noise[:, first : first + _TOGETHER, column] = field[self.partial] - kriged
        noise /= self.deviations[self.partial, None]
        for column, key in enumerate(keys):  # The errors' mean is known only as well as the samples show it.
            common = normal_table(key, np.zeros(1, np.int64), padded(np.arange(count)), hypercube)[0, :count]
            noise[:, :, column] += common / np.sqrt(self.known[:, column].sum())
        return self._filled(noise)

    def _filled(self, noise: np.ndarray) -> np.ndarray:
        """Return the incomplete samples' values, with each gap filled from standard normal `noise`.

        Both the noise and the result are [incomplete sample, draw, variable].
        """
        known, related = self.known[self.partial], _covariance(self.errors)
        values = np.repeat(self.values[self.partial, None], noise.shape[1], axis=1)
        patterns, which = np.unique(known, axis=0, return_inverse=True)
        for number, has in enumerate(patterns):
            rows, lacks = np.flatnonzero(which.ravel() == number), np.flatnonzero(~has)
            slopes = np.linalg.solve(related[np.ix_(has, has)], related[np.ix_(has, lacks)])
            left = np.linalg.cholesky(related[np.ix_(lacks, lacks)] - related[np.ix_(lacks, has)] @ slopes)
            own = self.partial[rows]
            spread = (noise[rows][..., lacks].reshape(-1, len(lacks)) @ left.T).T
            expected = (self.errors[np.ix_(own, has)] @ slopes).T
            for column, mean, departures in zip(lacks, expected, spread, strict=True):
                errors, table = mean[:, None] + departures.reshape(len(own), -1), self.tables[column]
                drawn = self.means[own, column, None] + self.deviations[own, column, None] * errors
                values[rows, :, column] = np.interp(drawn, table.scores, table.values)
        return values


def _from_others(model: Covariance, points: np.ndarray, known: np.ndarray) -> NodeWeights:
    """Return the weights that krige every sample from the `known` ones, leaving the sample itself out."""
    has = np.flatnonzero(known)
    search = SampleSearch(
        points[has], Neighbourhood(model.nearness(), spread=True, for_fit=True), np.arange(len(has)) + 1
    )
    itself = np.zeros(len(points), np.int64)
    itself[has] = search.holes
    order, found = build_tree(points).order, np.empty((len(points), _NEIGHBOURS), np.int32)
    found[order] = search.find(points[order], _NEIGHBOURS, itself[order])  # Close targets share their work.
    return NodeWeights(np.append(has, -1)[found].astype(np.int32), *krige(model, points, points[has], found))


def _covariance(errors: np.ndarray) -> np.ndarray:
    """Return a positive definite covariance matrix of `errors` [sample, variable], which may have NaN.

    Each entry comes from the samples that have both variables.
    """
    known, zeroed = np.isfinite(errors).astype(float), np.nan_to_num(errors)
    variances, axes = np.linalg.eigh(zeroed.T @ zeroed / np.maximum(known.T @ known, 1))
    return (axes * np.maximum(variances, 0.01 * variances.mean() + 1e-12)) @ axes.T
