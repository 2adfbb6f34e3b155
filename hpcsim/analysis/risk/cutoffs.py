"""Round cutoffs that suit a variable's values."""

from math import ceil, floor, log10

import numpy as np

_STEPS = 50


def ladder(values: np.ndarray) -> np.ndarray:
    """Even, round cutoffs from the least of `values` to their 99.5th percentile."""
    low, high = _span(values, 0, 99.5)
    least = (high - low) / _STEPS
    digits = -floor(log10(least))
    step = next(factor for factor in (1, 2, 2.5, 5, 10) if factor >= least * 10.0**digits) / 10.0**digits
    return _rounded(step * np.arange(floor(low / step), ceil(high / step) + 1), digits + 1)


def automatic_cutoffs(values: np.ndarray) -> np.ndarray:
    """Round numbers near the 10th, 25th, 50th, 75th and 90th percentiles."""
    low, high = _span(values, 25, 75)
    quantiles = np.percentile(values, [10, 25, 50, 75, 90]) if len(values) else np.zeros(1)
    return np.unique(_rounded(quantiles, -floor(log10((high - low) / 4))))


def _span(values: np.ndarray, *percents: float) -> tuple[float, float]:
    """Two percentiles, or else a wider pair of numbers that differ."""
    if not len(values):
        return 0.0, 1.0
    for low, high in (np.percentile(values, percents).tolist(), (float(values.min()), float(values.max()))):
        if high > low:
            return low, high
    return low, low + (abs(low) or 1.0)


def _rounded(values: np.ndarray, digits: int) -> np.ndarray:
    return np.array([round(value, digits) + 0.0 for value in values.tolist()])
