"""The regression of true values on their estimates, which corrects the estimates' conditional bias."""

from typing import NamedTuple

import numpy as np

from hpcsim.compiled import kernel
from hpcsim.compiled.lanes import LANES, at, fma, like, load, maximum, store

_MOST_CLASSES = 24  # The most classes that the estimates are sorted into.
_LEAST_PAIRS = 1000  # The fewest pairs of an estimate and its true value that an average class should hold.


class Calibration(NamedTuple):
    """A rising, piecewise-linear function from an estimate to the mean true value at that estimate.

    Its value at x is `start + slope * x`, plus the sum of `bends * max(x - knots, 0)`.
    """

    start: float
    slope: float
    knots: np.ndarray  # float32
    bends: np.ndarray  # float32: the change of slope at each knot

    @classmethod
    def of(cls, estimates: np.ndarray, truths: np.ndarray) -> "Calibration":
        """Fit the calibration to pairs of `estimates` and their true values, `truths`.

        The pairs are sorted into classes of the estimate, which hold fewer pairs towards both ends. The
        function joins the classes' means, which are first made to rise.
        """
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
    """Replace `values` by those of the `Calibration` that has these fields, or by `least` if that is more."""
    for first in range(0, values.size, LANES):
        x = load(values, first)
        total = fma(x, slope, like(x, start))
        for bend in range(len(knots)):
            total = fma(maximum(x - at(knots, bend), 0.0), at(bends, bend), total)
        store(values, first, maximum(total, least))
