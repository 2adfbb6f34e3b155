"""Vecchia's approximation to the Gaussian likelihood of samples.

The samples come in a random order, so that the first are far apart, and each is kriged from earlier ones.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from hpcsim.analysis.variograms.slopes import KrigingSlopes
from hpcsim.covariance.model import Covariance
from hpcsim.kriging.earlier import EarlierSearch
from hpcsim.kriging.solve import Kriged, krige, weighted_sum

# A sample is kriged from the `_NEAR` nearest of the earlier samples, and from the `_FAR` nearest of the first
# 1 / `_SPARSER` of those, which lie farther apart.
_NEAR, _FAR, _SPARSER = 16, 8, 8
_FIRST, _LATER = 800, 1700  # The likelihood is that of `_FIRST` samples, and of `_LATER` later ones.


class KrigingErrors(NamedTuple):
    """The errors and variances with which one covariance kriges each sample from the earlier ones."""

    errors: np.ndarray  # Each value less its estimate.
    logs: np.ndarray  # The logarithms of the kriging variances.

    @property
    def deviance(self) -> float:
        """Minus twice the log-likelihood of the samples, but for a constant."""
        return float(np.sum(self.errors**2 * np.exp(-self.logs) + self.logs))

    @property
    def residuals(self) -> np.ndarray:
        """The standardized errors z and then (z^2 - 1) / sqrt(2), which have the units of `change_to`."""
        scores = self.errors * np.exp(-self.logs / 2)
        return np.concatenate([scores, (scores**2 - 1) / np.sqrt(2)])

    def change_to(self, other: "KrigingErrors") -> np.ndarray:
        """Return the change in each estimate, and then in each log-variance, from this model to the `other`.

        The changes are scaled so that their products are the Fisher information.
        """
        means = (self.errors - other.errors) * np.exp(-self.logs / 2)
        return np.concatenate([means, (other.logs - self.logs) / np.sqrt(2)])


class Vecchia:
    """The Gaussian likelihood of samples, approximated by kriging each from some of those before it.

    The `points` must be sorted, so that those at one place are adjacent. Only the first of those is used. The
    `metric` chooses each sample's neighbours. Of very many samples, only the `rows` are kriged.
    """

    def __init__(self, points: np.ndarray, values: np.ndarray, metric: np.ndarray):
        distinct = np.flatnonzero(np.append(True, np.diff(points, axis=0).any(axis=1)))
        order = distinct[np.random.default_rng(0).permutation(len(distinct))]
        self.points, self.values, turns = points[order], values[order], np.arange(len(order))
        self.rows = np.append(turns[:_FIRST], turns[_FIRST :: max(-(-(len(turns) - _FIRST) // _LATER), 1)])
        self._find_neighbours(metric)

    def errors(self, covariance: Covariance) -> KrigingErrors:
        """Krige the samples from their earlier neighbours, and return the errors and variances."""
        weights, variance = self._krige(covariance)
        errors = self.values[self.rows] - weighted_sum(weights, self.neighbours, self.values)
        return KrigingErrors(errors, np.log(np.maximum(variance, 1e-7, dtype=float)))

    def changes(
        self, covariance: Covariance, errors: KrigingErrors, sills: np.ndarray, matrices: np.ndarray
    ) -> np.ndarray:
        """Return what `errors.change_to` would give for some close models, to first order, as [model, term].

        `errors` are those under the `covariance`. The close models have its types, with other `sills` [model,
        nugget and structure] and `matrices` [model, structure, 3, 3].
        """
        units = np.array([np.exp(-errors.logs / 2), np.exp(-errors.logs) / np.sqrt(2)])
        return (self._slopes.towards(covariance, sills, matrices) * units).reshape(len(sills), -1)

    @cached_property
    def _slopes(self) -> KrigingSlopes:
        return KrigingSlopes(self._lags(), self.values[self.neighbours], self.neighbours >= 0)

    def _lags(self) -> np.ndarray:
        """Return the lags [sample, slot, 3] from each kriged sample to its neighbours."""
        return self.points[self.neighbours] - self.points[self.rows, None]

    def _find_neighbours(self, metric: np.ndarray) -> None:
        """Set `neighbours` [sample, slot] to near and far earlier samples, with -1 in any empty slot."""
        turns = np.arange(len(self.points))
        search = EarlierSearch(self.points, metric, metric * 1e-30)
        near = search.finder(turns, _NEAR)(self.rows)
        far = search.finder(turns, _FAR, turns // _SPARSER)(self.rows)
        self.neighbours = np.hstack([near, np.where((far[:, :, None] == near[:, None]).any(axis=2), -1, far)])

    def _krige(self, covariance: Covariance) -> Kriged:
        return krige(covariance, self.points[self.rows], self.points, self.neighbours)
