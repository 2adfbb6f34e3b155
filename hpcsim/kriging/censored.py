"""Gaussian values at points where only an interval is known, given the exact values at other points.

Sequential kriging with the weights B and the variances D implies the sparse precision (I - B)' D^-1 (I - B).
A Markov chain under it visits the censored points in turn. Plain Gibbs sweeps are slow to change a long run
of close samples, so most sweeps are overrelaxed (Adler, 1981): a value jumps to the far side of its
conditional mean, and stays where it is if that would take it out of its interval.
"""

import numpy as np

from hpcsim.compiled import inline, kernel
from hpcsim.compiled.lanes import (
    LANES,
    WIDE,
    Vector,
    aligned,
    at,
    fma,
    like,
    load,
    load_like,
    load_wide,
    store,
)
from hpcsim.covariance.model import Covariance
from hpcsim.geometry.orientation import Orientation
from hpcsim.kriging.earlier import PointSimulator
from hpcsim.kriging.tree import build_tree
from hpcsim.random.deviates import fill_normal, padded
from hpcsim.random.truncated import truncated_normal

_TOGETHER = 64  # Realizations whose chains run side by side.
# One sweep in this many is a plain Gibbs sweep, which frees a value that overrelaxation cannot move.
_CYCLE = 8
_SPREAD = 18.0  # The number of sweeps is this over the standard deviation of a point given all the others.
_FEWEST_SWEEPS, _MOST_SWEEPS = 16, 384
_LEAST_DEVIATION = 1e-3


class CensoredSampler(PointSimulator):
    """A Markov-chain sampler of a Gaussian field of mean 0, at points where only an interval is known.

    `censored` has the indices of those `points`. The draws are conditional on exact values at the others.
    """

    def __init__(
        self,
        points: np.ndarray,
        censored: np.ndarray,
        covariance: Covariance,
        orientation: Orientation | None = None,
    ):
        from scipy.sparse import csr_array

        super().__init__(points, covariance, orientation)
        count = len(points)
        columns = np.column_stack([np.arange(count, dtype=np.int32), self._neighbours])
        entries = np.column_stack([np.ones(count, np.float32), -self._weights])
        entries /= self._deviations.clip(_LEAST_DEVIATION)[:, None]
        is_used = columns >= 0
        starts = np.append(0, np.cumsum(is_used.sum(axis=1)))
        root = csr_array((entries[is_used], self._order[columns[is_used]], starts), shape=(count, count))
        # Points that lie together are stored and visited together, which keeps a sweep in the cache.
        nearby, turns = self._order[build_tree(points[self._order]).order], np.argsort(self._order)
        self._visits = np.argsort(np.argsort(nearby)[censored])
        self._visited = censored[self._visits]
        self._places, self._root = self._keys[turns[self._visited]], root[turns[nearby]]
        self._columns = self._root[:, self._visited].tocsc()
        self._precisions = self._columns.power(2).sum(axis=0).astype(float)
        deviation = np.quantile(self._precisions, 0.75) ** -0.5 / np.sqrt(covariance.sill)
        self._relaxation = max(1 - float(deviation), 0.0)
        self._sweeps = int(np.clip(_SPREAD / deviation, _FEWEST_SWEEPS, _MOST_SWEEPS))

    def draw_between(
        self, key: int, realizations: range, values: np.ndarray, lows: np.ndarray, highs: np.ndarray
    ) -> np.ndarray:
        """Return float32 draws [censored, realization] that lie between `lows` and `highs` [censored].

        `values` [point] has the exact values, and for the censored points a guess from which chains start.
        """
        lows, highs = (each[self._visits].astype(np.float32) for each in (lows, highs))
        start, columns = values.astype(np.float32), self._columns
        start[self._visited] = start[self._visited].clip(lows, highs)
        starts, rows = columns.indptr.astype(np.int64), columns.indices.astype(np.int32, copy=False)
        entries = starts, rows, columns.data, self._precisions
        drawn, at_start = np.empty((len(lows), len(realizations)), np.float32), self._root @ start
        for first in range(0, len(realizations), _TOGETHER):
            some = realizations[first : first + _TOGETHER]
            lanes = padded(np.array(some))
            state, noise, innovations = (
                aligned((count, len(lanes)), np.float32) for count in (len(lows), len(lows), len(at_start))
            )
            state[:], innovations[:] = start[self._visited, None], at_start[:, None]
            for sweep in range(self._sweeps):
                own, relaxation = key ^ sweep << 40, self._relaxation if sweep % _CYCLE else 0.0
                fill_normal(own, self._places, lanes, 0, np.ones(1, np.float32), noise)
                _sweep(*entries, lows, highs, self._places, lanes, own, relaxation, noise, innovations, state)
            drawn[self._visits, first : first + len(some)] = state[:, : len(some)]
        return drawn


@inline
def _column_product(
    lanes: Vector, first: int, slots: range, rows: np.ndarray, entries: np.ndarray, innovations: np.ndarray
) -> Vector:
    """Return the product of one sparse column with the `innovations`, for the lanes from `first` on.

    The column has its `rows` and `entries` in these `slots`. `lanes` gives only the vector's type and width.
    """
    total = like(lanes, 0.0)
    for slot in slots:
        known = load_like(lanes, innovations, at(rows, slot) * innovations.shape[1] + first)
        total = fma(known, at(entries, slot), total)
    return total


@inline
def _update_innovations(
    change: Vector, first: int, slots: range, rows: np.ndarray, entries: np.ndarray, innovations: np.ndarray
) -> None:
    """Add a `change` in one point's value, times its column, to the `innovations` from lane `first`."""
    for slot in slots:
        place = at(rows, slot) * innovations.shape[1] + first
        store(innovations, place, fma(change, at(entries, slot), load_like(change, innovations, place)))


@kernel
def _sweep(
    starts: np.ndarray,
    rows: np.ndarray,
    entries: np.ndarray,
    precisions: np.ndarray,
    lows: np.ndarray,
    highs: np.ndarray,
    places: np.ndarray,
    lanes: np.ndarray,
    key: int,
    relaxation: float,
    noise: np.ndarray,
    innovations: np.ndarray,
    values: np.ndarray,
) -> None:
    """Update each of the `values` [point, lane] once. With a `relaxation` of 0 this is a Gibbs sweep.

    `entries` are the points' columns of D^-1/2 (I - B), and `innovations` its product with the whole field.
    """
    total, share = np.empty(len(lanes), np.float32), np.sqrt(1 - relaxation**2)
    wide = len(lanes) - len(lanes) % WIDE
    for column in range(len(values)):
        slots, precision = range(starts[column], starts[column + 1]), precisions[column]
        for first in range(0, wide, WIDE):
            store(
                total,
                first,
                _column_product(load_wide(total, first), first, slots, rows, entries, innovations),
            )
        for first in range(wide, len(lanes), LANES):
            store(total, first, _column_product(load(total, first), first, slots, rows, entries, innovations))
        variance, step, low, high = 1 / precision, precision**-0.5, lows[column], highs[column]
        own, deviates = values[column], noise[column]
        if relaxation:
            for lane in range(len(lanes)):
                jump = share * step * deviates[lane] - (1 + relaxation) * variance * total[lane]
                value = np.float32(own[lane] + jump)
                value = value if (value >= low) & (value <= high) else own[lane]
                total[lane], own[lane] = value - own[lane], value
        else:
            for lane in range(len(lanes)):
                centre = own[lane] - variance * total[lane]
                least, most = (low - centre) / step, (high - centre) / step
                deviate = truncated_normal(least, most, deviates[lane], key, places[column], lanes[lane])
                value = min(max(np.float32(centre + step * deviate), low), high)
                total[lane], own[lane] = value - own[lane], value
        for first in range(0, wide, WIDE):
            _update_innovations(load_wide(total, first), first, slots, rows, entries, innovations)
        for first in range(wide, len(lanes), LANES):
            _update_innovations(load(total, first), first, slots, rows, entries, innovations)
