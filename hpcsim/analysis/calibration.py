"""The mean true value at each estimate, with which an estimate is freed of conditional bias."""

from typing import NamedTuple

import numpy as np

from hpcsim.compiled import kernel
from hpcsim.compiled.lanes import LANES, at, fma, like, load, maximum, store

_MOST_CLASSES, _LEAST_PAIRS = 24, 1000  # Of estimates, and in a usual one of those classes.


class Calibration(NamedTuple):
    """A rising line: `start + slope * x`, plus each of the `bends` times what x is past its knot."""

    start: float
    slope: float
    knots: np.ndarray  # float32
    bends: np.ndarray

    @classmethod
    def of(cls, estimates: np.ndarray, truths: np.ndarray) -> "Calibration":
        """Join the means of classes of the `estimates`. The classes narrow towards the ends."""
        count = int(np.clip(len(truths) // _LEAST_PAIRS, 2, _MOST_CLASSES))
        edges = np.quantile(estimates, (1 - np.cos(np.pi * np.arange(1, count) / count)) / 2)
        step = 0.01 * estimates.std() or 1.0  # Narrower classes would give slopes that rounding spoils.
        edges = np.round(edges / step) * step
        classes = np.unique(edges.searchsorted(estimates), return_inverse=True)[1]
        sizes = np.bincount(classes)
        xs, ys = (np.bincount(classes, each) / sizes for each in (estimates, truths))
        rising = (np.maximum.accumulate(ys) + np.minimum.accumulate(ys[::-1])[::-1]) / 2
        rising += np.average(ys - rising, weights=sizes)
        slopes = np.diff(rising) / np.diff(xs) if len(xs) > 1 else np.ones(1)
        knots, bends = xs[1:-1].astype(np.float32), np.diff(slopes).astype(np.float32)
        return cls(float(rising[0] - slopes[0] * xs[0]), float(slopes[0]), knots, bends)

    def apply(self, values: np.ndarray, least: float) -> None:
        """Replace float32 `values` [row, lane] by their calibrated ones, of which none is below `least`."""
        _apply(*self, least, values)


@kernel
def _apply(
    start: float, slope: float, knots: np.ndarray, bends: np.ndarray, least: float, values: np.ndarray
) -> None:
    for first in range(0, values.size, LANES):
        x = load(values, first)
        total = fma(x, slope, like(x, start))
        for bend in range(len(knots)):
            total = fma(maximum(x - at(knots, bend), 0.0), at(bends, bend), total)
        store(values, first, maximum(total, least))
