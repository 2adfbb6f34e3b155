"""Length-weighted composites of one hole."""

from dataclasses import dataclass

import numpy as np

ROUNDING = 1e-9  # A tolerance, as a share of the composite length. Depths such as 0.1 + 0.2 are not exact.
MOST_UNLOGGED = 0.05  # Where a greater share has no rock type, the user must say what it is.

Runs = tuple[np.ndarray, np.ndarray]  # The first and the last interval of each run.


@dataclass(frozen=True, eq=False)
class HoleComposites:
    """The composites of one hole, in order of depth."""

    tops: np.ndarray  # [composite]: depths down the hole
    bottoms: np.ndarray  # [composite]
    rocks: np.ndarray  # [composite]: the rock type
    lengths: np.ndarray  # [composite]: the length that the intervals cover, without any gaps


def depths_reached(bottoms: np.ndarray) -> np.ndarray:
    """Return, for each interval, the greatest depth that the intervals before it reach.

    The intervals are in order of their tops, so one overlaps an earlier one if its top is above that depth.
    The first gets minus infinity.
    """
    return np.maximum.accumulate(np.concatenate([[-np.inf], bottoms]))[:-1]


def covering_intervals(edges: np.ndarray, tops: np.ndarray, bottoms: np.ndarray) -> np.ndarray:
    """Return the index of the first interval that covers each stretch between consecutive `edges`, or -1.

    All the intervals' `tops` and `bottoms` must be among the `edges`, which are increasing depths.
    """
    found = np.full(len(edges) - 1, -1)
    first, last = np.searchsorted(edges, [tops, bottoms]).tolist()
    for at in reversed(range(len(tops))):
        found[first[at] : last[at]] = at
    return found


def cut_evenly(
    tops: np.ndarray, bottoms: np.ndarray, rocks: np.ndarray, length: float, shortest: float = 0.0
) -> HoleComposites:
    """Cut each run of intervals into the equal pieces that are nearest to `length`, leaving no remainder.

    Pieces are from 2/3 to 4/3 of `length`, unless the whole run is shorter. A run is cut into fewer where
    its pieces would be under `shortest`.
    """
    first, last = _runs(tops, bottoms, rocks, length)
    spans = bottoms[last] - tops[first]
    counts = np.maximum(np.floor(spans / length + ROUNDING), 1)
    excess, shortfall = spans / counts - length, length - spans / (counts + 1)
    counts += (shortfall < excess - ROUNDING * length) & (
        spans / (counts + 1) >= shortest - ROUNDING * length
    )
    return _pieces(tops, bottoms, rocks, (first, last), counts.astype(np.int64), spans / counts)


def cut_from_top(
    tops: np.ndarray, bottoms: np.ndarray, rocks: np.ndarray, length: float, merge_under: float = 0.0
) -> HoleComposites:
    """Cut each run of intervals into pieces of `length`, from its top.

    A run's remainder joins the composite above it if it covers less than `merge_under`.
    """
    first, last = _runs(tops, bottoms, rocks, length)
    counts = np.maximum(np.ceil((bottoms[last] - tops[first]) / length - ROUNDING), 1).astype(np.int64)
    starts = tops[first] + (counts - 1) * length
    remainders = _covered(tops, bottoms, bottoms[last]) - _covered(tops, bottoms, starts)
    counts -= (counts > 1) & (remainders < merge_under - ROUNDING * length)
    return _pieces(tops, bottoms, rocks, (first, last), counts, np.full(len(first), length))


def _runs(tops: np.ndarray, bottoms: np.ndarray, rocks: np.ndarray, length: float) -> Runs:
    """Return the first and the last interval of each run, which ends at a contact or a gap of `length`.

    The intervals are in order of depth, and do not overlap.
    """
    breaks = (rocks[1:] != rocks[:-1]) | (tops[1:] - bottoms[:-1] >= length * (1 - ROUNDING))
    return np.flatnonzero(np.r_[True, breaks]), np.flatnonzero(np.r_[breaks, True])


def _covered(tops: np.ndarray, bottoms: np.ndarray, depths: np.ndarray) -> np.ndarray:
    """Return the length of the intervals that lies above each depth."""
    at = np.searchsorted(tops, depths, side="right") - 1
    return np.r_[0.0, np.cumsum(bottoms - tops)][at] + np.minimum(depths, bottoms[at]) - tops[at]


def _pieces(
    tops: np.ndarray,
    bottoms: np.ndarray,
    rocks: np.ndarray,
    runs: Runs,
    counts: np.ndarray,
    steps: np.ndarray,
) -> HoleComposites:
    """Cut each run into its count of pieces. Each is the run's step long, but the last takes what is left."""
    first, last = runs
    run, ends = np.repeat(np.arange(len(first)), counts), np.cumsum(counts)
    starts = tops[first][run] + (np.arange(len(run)) - (ends - counts)[run]) * steps[run]
    stops = np.r_[starts[1:], 0.0]
    stops[ends - 1] = bottoms[last]
    lengths = _covered(tops, bottoms, stops) - _covered(tops, bottoms, starts)
    return HoleComposites(starts, stops, rocks[first][run], lengths)


class Shares:
    """The overlaps of a hole's composites with its assayed pieces, by which values are weighted by length.

    The pieces lie between consecutive `edges`, which are depths that span all the composites.
    """

    def __init__(self, composites: HoleComposites, edges: np.ndarray):
        depths = np.unique(np.concatenate([edges, composites.tops, composites.bottoms]))
        owners = np.searchsorted(composites.tops, depths[:-1], side="right") - 1
        inside = (owners >= 0) & (depths[:-1] < composites.bottoms[owners])
        pieces = np.searchsorted(edges, depths[:-1], side="right") - 1
        self.count = len(composites.tops)
        self.owners, self.pieces, self.lengths = owners[inside], pieces[inside], np.diff(depths)[inside]
        # [piece]: its length that lies in no composite
        self.outside = np.bincount(pieces, np.diff(depths) * ~inside)

    def sums(self, values: np.ndarray) -> np.ndarray:
        """Return each composite's sum of length times value, as [composite, column].

        The `values` are [piece, column], and NaN counts as 0.
        """
        found = np.zeros((self.count, values.shape[1]))
        np.add.at(found, self.owners, self.lengths[:, None] * np.nan_to_num(values[self.pieces]))
        return found

    def longest(self, labels: np.ndarray) -> np.ndarray:
        """Return the label that covers the most length of each composite, or "" if it has none.

        There is one of the `labels` for each piece. A tie goes to the label that comes first down the hole.
        """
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
