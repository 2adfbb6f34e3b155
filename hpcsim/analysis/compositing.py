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


def reached(bottoms: np.ndarray) -> np.ndarray:
    """For intervals in order of their tops, the depth that those before each have reached."""
    return np.maximum.accumulate(np.concatenate([[-np.inf], bottoms]))[:-1]


def winners(edges: np.ndarray, tops: np.ndarray, bottoms: np.ndarray) -> np.ndarray:
    """Between each two edges, the first interval that lies there, or -1. The intervals' ends are edges."""
    found = np.full(len(edges) - 1, -1)
    first, last = np.searchsorted(edges, [tops, bottoms]).tolist()
    for at in reversed(range(len(tops))):
        found[first[at] : last[at]] = at
    return found


def cut(
    tops: np.ndarray, bottoms: np.ndarray, rocks: np.ndarray, length: float, merge_under: float = 0.0
) -> Composites:
    """Cut ascending intervals that do not overlap into pieces of `length`.

    Cutting starts afresh where the rock changes, and after a gap of `length` or more. A run's remainder joins
    the composite above it if it covers less than `merge_under`.
    """
    breaks = (rocks[1:] != rocks[:-1]) | (tops[1:] - bottoms[:-1] >= length * (1 - ROUNDING))
    first, last = np.flatnonzero(np.r_[True, breaks]), np.flatnonzero(np.r_[breaks, True])
    counts = np.maximum(np.ceil((bottoms[last] - tops[first]) / length - ROUNDING), 1).astype(np.int64)
    above = np.r_[0.0, np.cumsum(bottoms - tops)]

    def covered(depths: np.ndarray) -> np.ndarray:
        at = np.searchsorted(tops, depths, side="right") - 1
        return above[at] + np.minimum(depths, bottoms[at]) - tops[at]

    remainders = covered(bottoms[last]) - covered(tops[first] + (counts - 1) * length)
    counts -= (counts > 1) & (remainders < merge_under - ROUNDING * length)
    run, ends = np.repeat(np.arange(len(first)), counts), np.cumsum(counts)
    starts = tops[first][run] + (np.arange(len(run)) - (ends - counts)[run]) * length
    stops = np.r_[starts[1:], 0.0]
    stops[ends - 1] = bottoms[last]
    return Composites(starts, stops, rocks[first][run], covered(stops) - covered(starts))


class Shares:
    """The lengths that composites share with the pieces between `edges`, which span them."""

    def __init__(self, composites: Composites, edges: np.ndarray):
        depths = np.unique(np.concatenate([edges, composites.tops, composites.bottoms]))
        owners = np.searchsorted(composites.tops, depths[:-1], side="right") - 1
        inside = (owners >= 0) & (depths[:-1] < composites.bottoms[owners])
        pieces = np.searchsorted(edges, depths[:-1], side="right") - 1
        self.count = len(composites.tops)
        self.owners, self.pieces, self.lengths = owners[inside], pieces[inside], np.diff(depths)[inside]
        self.outside = np.bincount(pieces, np.diff(depths) * ~inside)  # [piece]: in no composite

    def sums(self, values: np.ndarray) -> np.ndarray:
        """Length times value, as [composite, column], of values [piece, column] that may be NaN."""
        found = np.zeros((self.count, values.shape[1]))
        np.add.at(found, self.owners, self.lengths[:, None] * np.nan_to_num(values[self.pieces]))
        return found

    def longest(self, labels: np.ndarray) -> np.ndarray:
        """Each composite's label with the most length, the higher of equals, or "" if it has none."""
        found, own = np.full(self.count, "", object), labels[self.pieces]
        rows = np.flatnonzero(own != "")
        names, codes = np.unique(own[rows], return_inverse=True)
        _, first, pair = np.unique(
            self.owners[rows] * len(names) + codes, return_index=True, return_inverse=True
        )
        rows, lengths = rows[first], np.bincount(pair, self.lengths[rows]).round(9)
        rows = rows[np.lexsort((rows, -lengths))]
        owners, best = np.unique(self.owners[rows], return_index=True)
        found[owners] = own[rows[best]]
        return found
