"""Length-weighted composites of one hole."""

from dataclasses import dataclass

import numpy as np

ROUNDING = 1e-9  # Of the composite length: depths such as 0.1 + 0.2 are not exact.


@dataclass(frozen=True, eq=False)
class Composites:
    tops: np.ndarray  # [composite]
    bottoms: np.ndarray  # [composite]
    rocks: np.ndarray  # [composite]
    lengths: np.ndarray  # [composite]: what the intervals cover
    assayed: np.ndarray  # [composite, grade]: the length that has the grade
    metal: np.ndarray  # [composite, grade]: length times grade


def reached(bottoms: np.ndarray) -> np.ndarray:
    """For intervals in order of their tops, the depth that those before each have reached."""
    return np.maximum.accumulate(np.concatenate([[-np.inf], bottoms]))[:-1]


def composite(
    tops: np.ndarray, bottoms: np.ndarray, rocks: np.ndarray, grades: np.ndarray, length: float
) -> Composites:
    """Cut ascending intervals that do not overlap into pieces of `length`, keeping every remainder.

    Cutting starts afresh where the rock changes, and after a gap of `length` or more.
    `grades` is [interval, grade], NaN where not assayed.
    """
    breaks = (rocks[1:] != rocks[:-1]) | (tops[1:] - bottoms[:-1] >= length * (1 - ROUNDING))
    first, last = np.flatnonzero(np.r_[True, breaks]), np.flatnonzero(np.r_[breaks, True])
    counts = np.maximum(np.ceil((bottoms[last] - tops[first]) / length - ROUNDING), 1).astype(np.int64)
    run, ends = np.repeat(np.arange(len(first)), counts), np.cumsum(counts)
    starts = tops[first][run] + (np.arange(len(run)) - (ends - counts)[run]) * length
    stops = starts + length
    stops[ends - 1] = bottoms[last]

    # Between two edges lies a piece of one interval and one composite, or of a gap.
    edges = np.unique(np.concatenate([tops, bottoms, starts]))
    interval = np.searchsorted(tops, edges[:-1], side="right") - 1
    owner = np.searchsorted(starts, edges[:-1], side="right") - 1
    pieces = np.diff(edges) * (edges[:-1] < bottoms[interval])
    assayed, metal = np.zeros((2, len(starts), grades.shape[1]))
    np.add.at(assayed, owner, pieces[:, None] * np.isfinite(grades[interval]))
    np.add.at(metal, owner, pieces[:, None] * np.nan_to_num(grades[interval]))
    return Composites(starts, stops, rocks[first][run], np.bincount(owner, pieces), assayed, metal)
