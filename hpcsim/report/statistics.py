"""The numbers that describe a histogram."""

import numpy as np


def quantiles(values: np.ndarray, weights: np.ndarray, shares: list[float]) -> np.ndarray:
    """Each sample stands at the middle of its step of the weighted distribution."""
    order = np.argsort(values, kind="stable")
    steps = weights[order] / weights.sum()
    return np.interp(shares, np.cumsum(steps) - steps / 2, values[order])


def summary(values: np.ndarray, weights: np.ndarray) -> dict[str, float]:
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
