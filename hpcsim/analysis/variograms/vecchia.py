"""Vecchia's approximation to the Gaussian likelihood of samples.

The samples come in a random order, so that the first are far apart, and each is kriged from earlier ones.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from hpcsim.analysis.variograms.slopes import Slopes
from hpcsim.covariance.model import Covariance
from hpcsim.kriging.earlier import EarlierSearch
from hpcsim.kriging.solve import Kriged, krige, weighted_sum

_NEAR, _FAR, _SPARSER = 16, 8, 8  # A sample's neighbours: the nearest earlier ones, and some far earlier.
_FIRST, _LATER = 800, 1700  # The likelihood is that of the first so many samples, and of so many later ones.


class Errors(NamedTuple):
    """How well one covariance predicts each sample from the earlier ones."""

    errors: np.ndarray
    logs: np.ndarray  # Of the kriging variances.

    @property
    def deviance(self) -> float:
        return float(np.sum(self.errors**2 * np.exp(-self.logs) + self.logs))

    @property
    def residuals(self) -> np.ndarray:
        """What the means and the variances leave unexplained, in the units of `change_to`."""
        scores = self.errors * np.exp(-self.logs / 2)
        return np.concatenate([scores, (scores**2 - 1) / np.sqrt(2)])

    def change_to(self, other: "Errors") -> np.ndarray:
        """Return the change in each mean and variance, in units whose products are Fisher's information."""
        means = (self.errors - other.errors) * np.exp(-self.logs / 2)
        return np.concatenate([means, (other.logs - self.logs) / np.sqrt(2)])


class Vecchia:
    """The `points` are sorted, and the `metric` chooses each one's neighbours."""

    def __init__(self, points: np.ndarray, values: np.ndarray, metric: np.ndarray):
        distinct = np.flatnonzero(np.append(True, np.diff(points, axis=0).any(axis=1)))
        order = distinct[np.random.default_rng(0).permutation(len(distinct))]
        self.points, self.values, turns = points[order], values[order], np.arange(len(order))
        self.rows = np.append(turns[:_FIRST], turns[_FIRST :: max(-(-(len(turns) - _FIRST) // _LATER), 1)])
        self._find_neighbours(metric)

    def errors(self, covariance: Covariance) -> Errors:
        weights, variance = self._krige(covariance)
        errors = self.values[self.rows] - weighted_sum(weights, self.neighbours, self.values)
        return Errors(errors, np.log(np.maximum(variance, 1e-7, dtype=float)))

    def changes(
        self, covariance: Covariance, errors: Errors, sills: np.ndarray, matrices: np.ndarray
    ) -> np.ndarray:
        """Return `errors.change_to` [model, term], to first order, for the models of `Slopes.towards`."""
        units = np.array([np.exp(-errors.logs / 2), np.exp(-errors.logs) / np.sqrt(2)])
        return (self._slopes.towards(covariance, sills, matrices) * units).reshape(len(sills), -1)

    @cached_property
    def _slopes(self) -> Slopes:
        return Slopes(self._lags(), self.values[self.neighbours], self.neighbours >= 0)

    def _lags(self) -> np.ndarray:
        return self.points[self.neighbours] - self.points[self.rows, None]

    def _find_neighbours(self, metric: np.ndarray) -> None:
        turns = np.arange(len(self.points))
        search = EarlierSearch(self.points, metric, metric * 1e-30)
        near = search.finder(turns, _NEAR)(self.rows)
        far = search.finder(turns, _FAR, turns // _SPARSER)(self.rows)
        self.neighbours = np.hstack([near, np.where((far[:, :, None] == near[:, None]).any(axis=2), -1, far)])

    def _krige(self, covariance: Covariance) -> Kriged:
        return krige(covariance, self.points[self.rows], self.points, self.neighbours)
