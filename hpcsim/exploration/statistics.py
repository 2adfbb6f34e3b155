"""Weighted statistics of plain arrays."""

import numpy as np


def quantiles(values: np.ndarray, weights: np.ndarray, shares: list[float]) -> np.ndarray:
    """Return weighted quantiles, with each sample at the middle of its step of the distribution."""
    order = np.argsort(values, kind="stable")
    steps = weights[order] / weights.sum()
    return np.interp(shares, np.cumsum(steps) - steps / 2, values[order])


def summary(values: np.ndarray, weights: np.ndarray) -> dict[str, float]:
    """Return the usual weighted statistics by name. The CV is NaN if any value is negative."""
    mean = float(np.average(values, weights=weights))
    deviation = float(np.sqrt(np.average((values - mean) ** 2, weights=weights)))
    low, median, high = quantiles(values, weights, [0.1, 0.5, 0.9])
    return {
        "Mean": mean,
        "Std. dev.": deviation,
        "CV": deviation / mean if mean > 0 and values.min() >= 0 else np.nan,
        "Minimum": values.min(),
        "P10": low,
        "Median": median,
        "P90": high,
        "Maximum": values.max(),
    }
