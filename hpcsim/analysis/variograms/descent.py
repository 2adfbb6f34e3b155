"""Bounded least squares for a handful of parameters."""

from collections.abc import Callable

import numpy as np

_STEP = 1e-6
_DAMPINGS = np.array([1e-5, 1e-3, 1e-2, 1e-1, 1.0, 10.0, 300.0])
_ROUNDS = 40
_SETTLED = 0.02  # Residuals are in standard errors, so a smaller gain means nothing.


def descend(
    residuals: Callable[[np.ndarray], np.ndarray], start: np.ndarray, low: np.ndarray, high: np.ndarray
) -> tuple[np.ndarray, float]:
    """Levenberg-Marquardt: the parameters, and their sum of squares.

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
