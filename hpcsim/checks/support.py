"""The blocks' grade-tonnage curve against that of the samples, taken to block support.

The change of support is the discrete Gaussian model, on the samples' own declustered histogram.
"""

from typing import NamedTuple

import numpy as np

from hpcsim.checks.findings import WIDEST, Check, Tonnage
from hpcsim.errors import rounded

_EDGES = np.linspace(-4, 4, 321)  # Of the classes of a histogram, in Gaussian values.


class Population(NamedTuple):
    """Classes of grades, whose `shares` sum to 1."""

    grades: np.ndarray
    shares: np.ndarray

    def above(self, cutoffs: np.ndarray) -> np.ndarray:
        """Return [2, cutoff]: the share at or above each cutoff, and that share times its grade."""
        return np.array([self.shares, self.shares * self.grades]) @ (self.grades[:, None] >= cutoffs)


def block_population(values: np.ndarray, weights: np.ndarray, reduction: float) -> Population:
    """Return the distribution of block grades with the samples' mean and `reduction` of their variance."""
    from scipy.special import ndtr, ndtri

    order, levels = np.argsort(values, kind="stable"), np.concatenate([[0], ndtr(_EDGES), [1]])
    mass, metal = (
        np.append(0, np.cumsum(each[order])) / weights.sum() for each in (weights, weights * values)
    )
    shares, scores = np.diff(levels), ndtri((levels[1:] + levels[:-1]) / 2)
    points = (np.diff(np.interp(levels, mass, metal)) / shares).clip(values.min(), values.max())
    wanted = reduction * np.cov(points, aweights=shares, bias=True)
    low, high = 0.0, 1.0
    for _ in range(14):  # The variance rises with the support coefficient r.
        r = (low + high) / 2
        blocks = points[0] + ndtr((r * scores[:, None] - _EDGES) / np.sqrt(1 - r * r)) @ np.diff(points)
        low, high = (r, high) if np.cov(blocks, aweights=shares, bias=True) < wanted else (low, r)
    return Population(blocks, shares)


def grade_tonnage(curves: Tonnage, scale: float, count: float) -> Check:
    """Check the largest gap between the blocks' curves of tonnes and metal and those of the samples.

    `scale` is the samples' mean absolute grade, and `count` their effective number.
    """
    found = curves.simulated.mean(axis=2) / [[1], [scale]]
    gaps = found - curves.samples / [[1], [scale]]
    kind, place = np.unravel_index(np.abs(gaps).argmax(), gaps.shape)
    finding = (
        f"At a cutoff of {rounded(curves.cutoffs[place], 4)}, the blocks have "
        f"{found[kind, place]:.0%} of the {('product' if curves.mass else 'tonnes', 'metal')[kind]}, "
        f"and the samples at block support {(found - gaps)[kind, place]:.0%}"
    )
    advice = "Check the declustering, the variogram's nugget and ranges, and ground far from the samples."
    # Where the curve is steep, a small shift of the grades moves many tonnes, in the realizations too.
    limit = 0.06 + 1 / np.sqrt(count) + curves.simulated[kind, place].std() / (1, scale)[kind]
    subject, gap = (curves.variable, "all"), abs(gaps[kind, place])
    effect = gap / max(abs(found[kind, place]), abs((found - gaps)[kind, place]), 1e-300)
    return Check.of("grade_tonnage", subject, gap, limit, finding, advice, WIDEST, effect=effect).resting_on(
        count
    )
