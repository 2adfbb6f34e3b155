"""The misfit of trial models to an experimental variogram, and a bounded least-squares solver."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hpcsim.analysis.variograms.classes import PairClasses
from hpcsim.compiled import kernel
from hpcsim.compiled.lanes import LANES, at, fma, like, load, store
from hpcsim.covariance.shapes import SHAPES, SMOOTH, correlation

_MOST_SILL = 30.0
_SMOOTH_NUGGET = 1e-4  # Without any, a smooth model's kriging systems are singular.


@dataclass(frozen=True)
class FitTerms:
    """The constraints on a variogram fit: its types of structure, any fixed sills, and the ranges' bounds.

    The total `sill` and the `nugget` are in units of the samples' variance, or are None if they are free.
    """

    types: tuple[str, ...]
    sill: float | None
    nugget: float | None
    shortest: float  # The least range.
    longest: float  # The greatest range.

    @property
    def is_smooth(self) -> bool:
        """Whether every allowed type of structure has a variogram that starts as a parabola."""
        return all(name in SMOOTH for name in self.types)

    def bounds(self, structures: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the lower and the upper bounds [1 + structure] of the nugget and the structures' sills."""
        low, high = np.full(1 + structures, 1e-6), np.full(1 + structures, _MOST_SILL)
        if self.nugget is not None:
            low[0] = high[0] = self.nugget
        else:
            low[0], high[0] = _SMOOTH_NUGGET * self.is_smooth, 0.99 * self.sill if self.sill else _MOST_SILL
        return low, high

    def balanced(self, sills: np.ndarray) -> np.ndarray:
        """Return `sills` [..., 1 + structure], with the structures scaled to make up any fixed total sill.

        The first along the last axis is the nugget, which is left as it is.
        """
        if self.sill is None:
            return sills
        nugget, rest = sills[..., :1], sills[..., 1:]
        return np.concatenate([nugget, rest * (self.sill - nugget) / rest.sum(axis=-1, keepdims=True)], -1)


def misfit(
    classes: PairClasses, terms: FitTerms, types: tuple[str, ...], sills: np.ndarray, matrices: np.ndarray
) -> np.ndarray:
    """Return the residuals [trial, class] of trial models against an experimental variogram.

    The models have structures of these `types`, with `sills` [trial, 1 + structure], nugget first, and
    anisotropy `matrices` [trial, structure, 3, 3].

    The residuals are the signed roots of the gamma deviance. Its minimum is that of least squares weighted by
    1 / model^2, without the pull towards high models that comes of dividing by the model while it moves.
    """
    count, shapes = len(classes.lags), np.array([SHAPES.index(name) for name in types], np.int64)
    lags = np.zeros((3, count + -count % LANES))
    lags[:, :count] = classes.lags.T
    model = np.empty((len(sills), lags.shape[1]))
    _fill_variograms(shapes, np.ascontiguousarray(sills), np.ascontiguousarray(matrices), lags, model)
    floor = 0.002 if terms.is_smooth else 0.05  # Keeps a few tiny values from ruling the fit.
    excess = (classes.values + floor) / (model[:, :count] + floor) - 1
    return np.copysign(np.sqrt(2 * classes.weights * abs(excess - np.log1p(excess))), excess)


@kernel
def _fill_variograms(
    shapes: np.ndarray, sills: np.ndarray, matrices: np.ndarray, lags: np.ndarray, values: np.ndarray
) -> None:
    """Fill `values` [trial, lag] with the trials' variograms at `lags` [3, lag], in whole sets of lanes."""
    n, count = lags.shape[1], len(shapes)
    for trial in range(len(sills)):
        for i in range(0, n, LANES):
            x, y, z = load(lags, i), load(lags, n + i), load(lags, 2 * n + i)
            total = like(x, sills[trial, 0])
            for s in range(count):
                h2, first = like(x, 0.0), 9 * (trial * count + s)
                for m in range(first, first + 9, 3):
                    u = fma(x, at(matrices, m), fma(y, at(matrices, m + 1), z * at(matrices, m + 2)))
                    h2 = fma(u, u, h2)
                total = fma(1.0 - correlation(shapes[s], h2), sills[trial, 1 + s], total)
            store(values, trial * n + i, total)


_STEP = 1e-6
_DAMPINGS = np.array([1e-5, 1e-3, 1e-2, 1e-1, 1.0, 10.0, 300.0])
_ROUNDS = 40
_SETTLED = 0.02  # Residuals are in standard errors, so a smaller gain means nothing.


def least_squares(
    residuals: Callable[[np.ndarray], np.ndarray], start: np.ndarray, low: np.ndarray, high: np.ndarray
) -> tuple[np.ndarray, float]:
    """Minimize a sum of squares within bounds, by Levenberg-Marquardt. Return the parameters and that sum.

    `residuals` maps [trial, parameter] to [trial, residual], so that a Jacobian takes one call, and so
    does a choice among several dampings.
    """
    x, cost = np.clip(start, low, high), np.inf
    nudges = np.vstack([np.zeros(len(x)), _STEP * np.eye(len(x))])
    for _ in range(_ROUNDS):
        rows = residuals(x + nudges)
        cost, jacobian = float(rows[0] @ rows[0]), (rows[1:] - rows[0]) / _STEP
        slope = jacobian @ rows[0]
        free = ~(((x <= low) & (slope > 0)) | ((x >= high) & (slope < 0)))
        jacobian *= free[:, None]
        normal = jacobian @ jacobian.T
        damped = normal + _DAMPINGS[:, None, None] * np.diag(normal.diagonal() + 1.0)
        trials = np.clip(x - np.linalg.solve(damped, slope * free), low, high)
        costs = np.square(residuals(trials)).sum(axis=1)
        gain = cost - costs.min()
        if gain > 0:
            x, cost = trials[costs.argmin()], float(costs.min())
        if not gain > _SETTLED:
            break
    return x, cost
