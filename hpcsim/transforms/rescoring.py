"""An uncertain histogram: each realization has its own table from its Gaussian values to the shared scores.

Normal scores force the samples to have a mean of 0 and a variance of 1, though a few correlated samples of a
Gaussian field seldom do. So a realization gives the samples the quantiles of an unconditional draw at their
places instead. Its table takes those back to the scores, which the one transform takes back to grades.
"""

from typing import NamedTuple

import numpy as np

from hpcsim.compiled import kernel
from hpcsim.compiled.lanes import LANES, convert, floor, fma, gather, load, maximum, minimum, store

# Tables run from -_EDGE to _EDGE, with _STEPS knots a unit. They are interpolated linearly, and go on
# straight beyond their ends.
_EDGE, _STEPS = 6, 16
KNOTS = np.arange(-_EDGE * _STEPS, _EDGE * _STEPS + 1) / _STEPS
_FAR = 100.0
_LEAST_SLOPE = 0.02


def rescoring_tables(drawn: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return each realization's table from its own Gaussian values to the scores that all share.

    A table is the normal-score transform of that realization's unconditional values at the samples, which are
    `drawn` [sample, realization] and have these `weights`. The result is float32 [realization, knot], at
    `KNOTS`.
    """
    from scipy.special import ndtri

    shares, tables = weights / weights.sum(), np.empty((drawn.shape[1], len(KNOTS)))
    # Further out than one effective sample, a quantile would hang on a sample of no weight.
    tail = min(np.square(shares).sum() / 2, 0.25)
    for table, values in zip(tables, np.ascontiguousarray(drawn.T), strict=True):
        order = np.argsort(values)
        values, own = values[order].astype(float), shares[order]
        levels = np.cumsum(own) - own / 2
        within = KNOTS.clip(*np.interp([tail, 1 - tail], levels, values))
        after = values.searchsorted(within, "right")
        beside = np.union1d(after - 1, after).clip(0, len(own) - 1)  # Only these need their scores.
        scores = ndtri(levels[beside].clip(1e-9, 1 - 1e-9))
        table[:] = np.interp(within, values[beside], scores) + (KNOTS - within)
    rise = _LEAST_SLOPE * KNOTS
    return (np.maximum.accumulate(tables - rise, axis=1) + rise).astype(np.float32)


class Recentring(NamedTuple):
    """A correction that narrows rescoring tables, so that the realizations pool to the samples' histogram.

    Ground that no sample has seen can be richer or poorer than they are, so realizations together spread
    wider than the samples do. In a skewed grade the richer ones gain more than the poorer ones lose, and the
    mean would rise, although that of the samples is unbiased.
    """

    found: np.ndarray  # Increasing quantiles of the scores that the ground gets without it.
    wanted: np.ndarray  # The same quantiles of the standard normal.

    @classmethod
    def of(cls, tables: np.ndarray, ground: np.ndarray) -> "Recentring":
        """Fit the correction to some realizations' `tables` and values `ground` [point, realization]."""
        from scipy.special import ndtr

        to_shared(tables, scores := ground.copy())
        levels = np.arange(1, 8) / 2
        found = np.quantile(np.abs(scores), 2 * ndtr(levels) - 1)  # Both sides are alike, but for chance.
        found, levels = (np.append(each, each[-1] + _FAR) for each in (found + 1e-6 * levels, levels))
        return cls(*(np.concatenate([-each[::-1], each]) for each in (found, levels)))

    def __call__(self, tables: np.ndarray) -> np.ndarray:
        """Return the corrected `tables`, in float32."""
        return np.interp(tables, self.found, self.wanted).astype(np.float32)


def own_scores(tables: np.ndarray, shared: np.ndarray) -> np.ndarray:
    """Return the Gaussian values that each realization's table takes to the `shared` scores.

    Both are [sample, realization]. This is the inverse of `to_shared`.
    """
    knots, own = np.concatenate([[-_FAR], KNOTS, [_FAR]]), np.empty(shared.shape[::-1], np.float32)
    order = np.argsort(shared[:, :1].ravel())  # Interpolation is several times as fast in about this order.
    for values, table, scores in zip(own, tables.astype(float), shared[order].T, strict=True):
        ends = table[[0, -1]] + (table[[0, -1]] - table[[1, -2]]) * _STEPS * (_FAR - _EDGE)
        values[order] = np.interp(scores, np.concatenate([ends[:1], table, ends[1:]]), knots)
    return np.ascontiguousarray(own.T)


@kernel
def to_shared(tables: np.ndarray, values: np.ndarray) -> None:
    """Replace each realization's own Gaussian `values` [row, lane] by the scores that all realizations share.

    Each lane is one realization, and is interpolated in its row of `tables` [lane, knot].
    """
    (count, width), knots = values.shape, tables.shape[1]
    firsts = (np.arange(width) * knots).astype(np.int32)
    for column in range(0, width, LANES):
        first = load(firsts, column)
        for row in range(count):
            steps = load(values, row * width + column) * _STEPS
            step = minimum(maximum(floor(steps), -_EDGE * _STEPS), _EDGE * _STEPS - 1)
            place = first + convert(step, np.int32) + _EDGE * _STEPS
            low = gather(tables, place)
            store(values, row * width + column, fma(gather(tables, place + 1) - low, steps - step, low))
