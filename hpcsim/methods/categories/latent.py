"""Latent Gaussian values at the samples, each on the side of 0 that its log gives.

One sample at a time, such values would mix very slowly. So a chain starts close to the exact law:

1. Expectation propagation replaces each inequality by a Gaussian *site*, a noisy measurement with the same
   effect on the mean and variance.
2. The samples are drawn in turn, given the earlier values and the later sites, within their own intervals.
3. Gibbs sweeps follow, under the one sparse precision (I - B)' D^-1 (I - B) of sequential kriging.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hpcsim.compiled import kernel
from hpcsim.covariance.model import Covariance
from hpcsim.kriging.earlier import EarlierSearch
from hpcsim.kriging.search import Neighbourhood, SampleSearch, nearest, place_keys, shape_keys
from hpcsim.kriging.solve import krige, weighted_sum
from hpcsim.random.deviates import fill_normal, padded
from hpcsim.random.truncated import truncated_normal

SWEEPS = 8
_NEAREST, _CONTACTS, _SPREAD = 10, 28, 22  # A point's neighbours among the sites, of each kind.
_EARLIER, _ROUNDS, _DAMPING, _TOGETHER = 28, 14, 0.5, 64
_WEAKEST = 1e-3  # A site's precision.


@dataclass(frozen=True, eq=False)
class SignedLogs:
    """The samples that inform one latent field, each with the side of 0 that the field has there."""

    points: np.ndarray  # [sample, 3]
    holes: np.ndarray  # [sample]: numbers
    signs: np.ndarray  # [sample]: 1 where the field is above 0, and else -1

    def take(self, chosen: np.ndarray) -> "SignedLogs":
        return SignedLogs(self.points[chosen], self.holes[chosen], self.signs[chosen])


class Posterior(NamedTuple):
    """The means and standard deviations of a latent field at some points, given the logs."""

    means: np.ndarray
    deviations: np.ndarray

    @property
    def chances(self) -> np.ndarray:
        """The chance that the field is above 0 at each point."""
        from scipy.special import ndtr

        return ndtr(self.means / self.deviations)


@dataclass(frozen=True, eq=False)
class Sites:
    """Noisy Gaussian measurements that stand in for the logs' inequalities, as in expectation propagation.

    Every sample at a contact is a site. Ever fewer are away from contacts, where the inequalities repeat each
    other.
    """

    logs: SignedLogs
    metric: np.ndarray  # Ranks neighbours.
    rows: np.ndarray  # [site]: its sample
    at_contact: np.ndarray  # [site]
    precisions: np.ndarray  # [site]
    shifts: np.ndarray  # [site]: the measured value times the precision

    @classmethod
    def of(cls, logs: SignedLogs, covariance: Covariance) -> "Sites":
        """Choose the sites among the `logs`. They have no values until they are `settled`."""
        points, signs, metric = logs.points, logs.signs, covariance.nearness()
        around = nearest(points, points, min(3, len(points)), metric)
        at_contact, gaps = (signs[around] != signs[:, None]).any(axis=1), np.full(len(points), np.inf)
        for side in (signs > 0, signs < 0) if np.ptp(signs) else ():
            across = points[~side][nearest(points[~side], points[side], 1, metric)[:, 0]]
            gaps[side] = covariance.variogram(across - points[side])
        # A sample stays if those that outrank it are not much more like it than the nearest contact is.
        turns = np.argsort(np.lexsort((shape_keys(points), ~at_contact)))
        before = EarlierSearch(points, metric, metric * 1e-30).finder(turns, 1)(np.arange(len(points)))[:, 0]
        room = np.where(before < 0, np.inf, covariance.variogram(points[before] - points))
        rows = np.flatnonzero(at_contact | (room > np.minimum(0.12 * gaps, 0.04)))
        return cls(logs, metric, rows, at_contact[rows], np.full(len(rows), _WEAKEST), np.zeros(len(rows)))

    def settled(self, covariance: Covariance, means: np.ndarray, rounds: int = _ROUNDS) -> "Sites":
        """Return the sites after `rounds` of expectation propagation, given the prior `means` [sample]."""
        from scipy.special import erfcx

        sites, signs, prior = self, self.logs.signs[self.rows], means[self.rows]
        points, neighbours = self.logs.points[self.rows], self._own_neighbours
        for _ in range(rounds):
            centre, deviation = sites.kriged(covariance, means, points, prior, neighbours)
            height = signs * centre / deviation
            ratio = np.sqrt(2 / np.pi) / erfcx(-height.clip(-30, 30) / np.sqrt(2))
            variance = deviation**2 * (1 - ratio * (ratio + height.clip(-30, 30))).clip(1e-3)
            precisions = 1 / variance - deviation**-2
            shifts = (centre + signs * deviation * ratio) / variance - centre / deviation**2
            sites = replace(
                sites,
                precisions=np.maximum(_DAMPING * precisions + (1 - _DAMPING) * sites.precisions, _WEAKEST),
                shifts=_DAMPING * shifts + (1 - _DAMPING) * sites.shifts,
            )
        sites.__dict__.update({name: vars(self)[name] for name in ("_own_neighbours", "_searches")})
        return sites

    def kriged(
        self,
        covariance: Covariance,
        means: np.ndarray,
        targets: np.ndarray,
        prior: np.ndarray,
        found: np.ndarray,
    ) -> Posterior:
        """Return the field at the `targets`, kriged from the sites that `neighbours` has `found`.

        `means` are the prior means at the samples, and `prior` those at the targets.
        """
        weights, variance = krige(
            covariance, targets, self.logs.points[self.rows], found, noise=1 / self.precisions
        )
        residuals = self.shifts / self.precisions - means[self.rows]
        return Posterior(
            prior + weighted_sum(weights, found, residuals), np.sqrt(variance.clip(1e-6), dtype=float)
        )

    def neighbours(self, targets: np.ndarray, barred: np.ndarray | None = None) -> np.ndarray:
        """Return each target's distinct nearby sites [target, k], padded with -1.

        None is in the hole that is `barred` for that target.
        """
        found = []
        for (search, sites), count in zip(self._searches, (_NEAREST, _CONTACTS, _SPREAD), strict=True):
            found.append(np.append(sites, -1)[search.find(targets, count, barred)] if search else None)
        return _distinct(np.hstack([each for each in found if each is not None]))

    @cached_property
    def _searches(self) -> list[tuple[SampleSearch | None, np.ndarray]]:
        points, holes = self.logs.points[self.rows], self.logs.holes[self.rows]
        kinds = (np.arange(len(points)), np.flatnonzero(self.at_contact), np.flatnonzero(~self.at_contact))
        return [
            (
                SampleSearch(points[own], Neighbourhood(self.metric, spread=n == 2), holes[own])
                if len(own)
                else None,
                own,
            )
            for n, own in enumerate(kinds)
        ]

    @cached_property
    def _own_neighbours(self) -> np.ndarray:
        found = self.neighbours(self.logs.points[self.rows])
        return np.where(found == np.arange(len(found))[:, None], np.int32(-1), found)


def _distinct(found: np.ndarray) -> np.ndarray:
    """Return each row of neighbours sorted, with -1 in place of any repeat."""
    found = np.sort(found, axis=1).astype(np.int32)
    found[:, 1:][found[:, 1:] == found[:, :-1]] = -1
    return found


class LatentSampler:
    """A sampler of a latent field, less its prior `means`, at all the samples of settled `sites`."""

    def __init__(self, sites: Sites, covariance: Covariance, means: np.ndarray):
        logs, count = sites.logs, len(means)
        # Contacts come first, since they bind most tightly.
        is_late, keys = np.ones(count, bool), place_keys(logs.points)
        is_late[sites.rows[sites.at_contact]] = False
        self._order = order = np.lexsort((keys, is_late))
        points, turns, own = logs.points[order], np.arange(count), np.argsort(order)[sites.rows]
        self._keys, self._signs, self._limits = (
            keys[order],
            logs.signs[order].astype(np.float32),
            -means[order],
        )
        earlier = EarlierSearch(points, sites.metric, sites.metric * 1e-30).finder(turns, _EARLIER)(turns)
        near = np.append(own, -1)[sites.neighbours(points)]
        found = _distinct(np.hstack([earlier, np.where(near == turns[:, None], -1, near)]))
        # A later sample stands in the second half of the list, as its site.
        noise, measured = np.zeros((2, 2 * count))
        noise[count + own] = 1 / sites.precisions
        measured[count + own] = sites.shifts / sites.precisions - means[sites.rows]
        found = np.where(found > turns[:, None], found + np.int32(count), found)
        weights, variance = krige(covariance, points, np.vstack([points, points]), found, noise=noise)
        self._start = np.where(found < count, found, np.int32(-1)), weights, _deviations(variance)
        self._pulls = weighted_sum(weights, found, measured)

        from scipy.sparse import csc_array

        weights, variance = krige(covariance, points, points, earlier)
        columns, entries = np.column_stack([turns, earlier]), np.column_stack([np.ones(count), -weights])
        is_used, entries = columns >= 0, entries / _deviations(variance)[:, None]
        self._root = csc_array(
            (entries[is_used], (np.nonzero(is_used)[0], columns[is_used])), shape=(count, count)
        )

    def draw(self, key: int, realizations: range, sweeps: int = SWEEPS) -> np.ndarray:
        """Return float32 residuals [sample, realization] that honour the logs, after the Gibbs `sweeps`."""
        drawn, root = np.empty((len(self._keys), len(realizations)), np.float32), self._root
        for first in range(0, len(realizations), _TOGETHER):
            some = realizations[first : first + _TOGETHER]
            lanes = padded(np.array(some))
            values, noise = np.zeros((2, len(self._keys), len(lanes)), np.float32)
            bounds = self._signs, self._limits, self._keys, lanes
            fill_normal(key, self._keys, lanes, 0, np.ones(1, np.float32), noise)
            _draw_in_turn(*self._start, self._pulls, *bounds, key, noise, values)
            innovations = (root @ values).astype(np.float32)
            for sweep in range(1, sweeps + 1):
                fill_normal(key ^ sweep << 40, self._keys, lanes, 0, np.ones(1, np.float32), noise)
                entries = (
                    root.indptr.astype(np.int64),
                    root.indices.astype(np.int64),
                    root.data.astype(np.float32),
                )
                _sweep(*entries, *bounds, key ^ sweep << 40, noise, innovations, values)
            drawn[self._order, first : first + len(some)] = values[:, : len(some)]
        return drawn


def _deviations(variance: np.ndarray) -> np.ndarray:
    return np.sqrt(variance.clip(1e-7), dtype=float)


@kernel
def _draw_in_turn(
    neighbours: np.ndarray,
    weights: np.ndarray,
    deviations: np.ndarray,
    pulls: np.ndarray,
    signs: np.ndarray,
    limits: np.ndarray,
    places: np.ndarray,
    lanes: np.ndarray,
    key: int,
    noise: np.ndarray,
    values: np.ndarray,
) -> None:
    """Fill `values` [sample, lane] by sequential simulation, each on its logged side of its limit."""
    total = np.empty(len(lanes), np.float32)
    for row in range(len(values)):
        total[:] = pulls[row]
        for slot in range(neighbours.shape[1]):
            if neighbours[row, slot] >= 0:
                weight = weights[row, slot]
                known = values[neighbours[row, slot]]
                for lane in range(len(lanes)):
                    total[lane] += weight * known[lane]
        step = signs[row] * deviations[row]
        for lane in range(len(lanes)):
            least = (limits[row] - total[lane]) / step
            values[row, lane] = total[lane] + step * truncated_normal(
                least, np.inf, noise[row, lane], key, places[row], lanes[lane]
            )


@kernel
def _sweep(
    starts: np.ndarray,
    rows: np.ndarray,
    entries: np.ndarray,
    signs: np.ndarray,
    limits: np.ndarray,
    places: np.ndarray,
    lanes: np.ndarray,
    key: int,
    noise: np.ndarray,
    innovations: np.ndarray,
    values: np.ndarray,
) -> None:
    """Update `values` [sample, lane] by one Gibbs sweep, each on its logged side of its limit.

    `entries` are the sparse columns of D^-1/2 (I - B), and `innovations` are its product with the `values`.
    """
    total = np.empty(len(lanes), np.float32)
    for column in range(len(values)):
        total[:], precision = 0, 0.0
        for slot in range(starts[column], starts[column + 1]):
            entry = entries[slot]
            known = innovations[rows[slot]]
            precision += entry * entry
            for lane in range(len(lanes)):
                total[lane] += entry * known[lane]
        step = signs[column] / np.sqrt(precision)
        for lane in range(len(lanes)):
            centre = values[column, lane] - total[lane] / precision
            least = (limits[column] - centre) / step
            value = np.float32(
                centre
                + step
                * truncated_normal(least, np.inf, noise[column, lane], key, places[column], lanes[lane])
            )
            total[lane], values[column, lane] = value - values[column, lane], value
        for slot in range(starts[column], starts[column + 1]):
            entry = entries[slot]
            known = innovations[rows[slot]]
            for lane in range(len(lanes)):
                known[lane] += entry * total[lane]
