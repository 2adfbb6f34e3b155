"""The cutoffs of a variable: those of its tables, and a ladder for its curves."""

from dataclasses import dataclass, replace
from math import ceil, floor, log10

import numpy as np

_STEPS = 50


@dataclass(frozen=True, eq=False)
class Cutoffs:
    """A variable's few cutoffs for tables, and a ladder of many even ones for plotting curves."""

    values: np.ndarray  # The user's, or a few automatic ones. Increasing.
    are_automatic: bool
    ladder: np.ndarray  # About 40 evenly spaced cutoffs, for curves.

    @classmethod
    def of(cls, given: list[float] | None, pilot: np.ndarray) -> "Cutoffs":
        """Return the `given` cutoffs, or automatic ones, with a ladder that spans some `pilot` grades."""
        values = np.sort(np.array(given, float)) if given else _automatic(pilot)
        return cls(values, not given, _ladder(*_span(pilot, 0, 99.5)))

    @property
    def main(self) -> int:
        """The position of the main cutoff: the lowest that was given, or the middle automatic one."""
        return len(self.values) // 2 if self.are_automatic else 0

    @property
    def every(self) -> list[float]:
        """The cutoffs of the tables and of the ladder together, in increasing order."""
        return np.union1d(self.values, self.ladder).tolist()

    def from_zero(self) -> "Cutoffs":
        """Return these cutoffs with a ladder that reaches down to 0, as diluted grades do."""
        return replace(self, ladder=_ladder(0.0, self.ladder[-1])) if self.ladder[0] > 0 else self


def _ladder(low: float, high: float) -> np.ndarray:
    """Return even, round cutoffs from `low` to `high`."""
    least = (high - low) / _STEPS
    digits = -floor(log10(least))
    step = next(factor for factor in (1, 2, 2.5, 5, 10) if factor >= least * 10.0**digits) / 10.0**digits
    return _rounded(step * np.arange(floor(low / step), ceil(high / step) + 1), digits + 1)


def _automatic(values: np.ndarray) -> np.ndarray:
    """Return round numbers near the 10th, 25th, 50th, 75th and 90th percentiles."""
    low, high = _span(values, 25, 75)
    quantiles = np.percentile(values, [10, 25, 50, 75, 90]) if len(values) else np.zeros(1)
    return np.unique(_rounded(quantiles, -floor(log10((high - low) / 4))))


def _span(values: np.ndarray, *percents: float) -> tuple[float, float]:
    """Return two percentiles, or else a wider pair of numbers that differ."""
    if not len(values):
        return 0.0, 1.0
    for low, high in (np.percentile(values, percents).tolist(), (float(values.min()), float(values.max()))):
        if high > low:
            return low, high
    return low, low + (abs(low) or 1.0)


def _rounded(values: np.ndarray, digits: int) -> np.ndarray:
    return np.array([round(value, digits) + 0.0 for value in values.tolist()])
