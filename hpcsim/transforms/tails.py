"""The tails of a histogram, between its extreme values and its limits."""

from dataclasses import dataclass
from math import erfc, sqrt

import numpy as np

# Distances of the knots from the last score. A power tail can start vertically, so its first knots are as
# close as float32 allows.
_LINEAR_STEPS = np.linspace(0.0, 2.0, 41)[1:] ** 2 * 1.5
_FINE_STEPS = np.linspace(0.0, 1.0, 401)[1:] ** 3 * 6 + np.arange(1, 401) * 1e-6


@dataclass(frozen=True)
class Tail:
    """With s the share of the tail's probability that lies beyond z, and w the exponent:

    lower, power:  z = limit + (value - limit) s^(1/w)
    upper, power:  z = value + (limit - value) (1 - s)^(1/w)
    hyperbolic:    z = value s^(-1/w), which knows no limit
    """

    type: str = "linear"
    exponent: float = 1.0

    def knots(self, score: float, value: float, limit: float) -> tuple[np.ndarray, np.ndarray]:
        """From the extreme `value` to the `limit`. Scores count outwards, so a lower tail's are negated."""
        steps = _LINEAR_STEPS if self.type == "linear" else _FINE_STEPS
        scores = score + steps if limit != value else np.zeros(0)
        left = np.array([erfc(z / sqrt(2)) for z in scores]) / erfc(score / sqrt(2))
        if self.type == "hyperbolic":
            return scores, value * left ** (-1 / self.exponent)
        if self.type == "power" and limit > value:
            return scores, value + (limit - value) * (1 - left) ** (1 / self.exponent)
        return scores, limit + (value - limit) * left ** (1 / self.exponent)
