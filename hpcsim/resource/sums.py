"""The one loop that adds up tonnes and metal, and the one that compares grades with cutoffs."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcsim.compiled import inline, kernel

TONNES, MASS, METAL = range(3)  # The last axis of all sums. `MASS` is what the grade is a grade of.
_ONE_LEVEL = np.zeros((0, 0), np.int16)


class Pieces(NamedTuple):
    """Shares of the parts of blocks, each with a label. They are in the order of their parts."""

    parts: NDArray[np.int64]
    labels: NDArray[np.int64]
    shares: NDArray[np.float64]

    @classmethod
    def whole(cls, labels: np.ndarray) -> "Pieces":
        """Return one piece for each part, from its label. A part whose label is below 0 gets none."""
        parts = np.flatnonzero(labels >= 0)
        return cls(parts, labels[parts].astype(np.int64, copy=False), np.ones(len(parts)))

    def take(self, chosen: np.ndarray) -> "Pieces":
        """Return the pieces that a mask or some indices have `chosen`."""
        return Pieces(self.parts[chosen], self.labels[chosen], self.shares[chosen])


def matches(keys: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the positions in `wanted` and in the sorted `keys` of every pair of equal values."""
    starts = keys.searchsorted(wanted)
    return spread(starts, keys.searchsorted(wanted, "right") - starts)


def spread(starts: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """List the integers of the ranges that have these `starts` and `counts`.

    Return the number of each integer's range, and the integer itself.
    """
    owners = np.arange(len(counts)).repeat(counts)
    return owners, np.arange(len(owners)) + (starts - counts.cumsum() + counts)[owners]


def add_up(
    sums: NDArray[np.float64],
    pieces: Pieces,
    tonnes: NDArray[np.float64],
    mass: NDArray[np.float64],
    grades: NDArray[np.float32],
    levels: NDArray[np.int16] | None = None,
) -> None:
    """Add each piece's tonnes, mass and metal to `sums` [realization, label, level, 3].

    The other arrays are [realization, part], and `tonnes` and `mass` may have one row for all realizations.
    If `sums` has one row, it takes all the realizations. A piece with no grade or no mass is left out.
    Pieces are added one by one, so the bits do not depend on how many realizations come at a time.
    """
    arrays = map(np.ascontiguousarray, (tonnes, mass, grades, _ONE_LEVEL if levels is None else levels))
    rows = sums.reshape(len(sums), sums[0].size)
    _add_up(rows, pieces.parts, pieces.labels * sums.shape[2], pieces.shares, *arrays)


@kernel
def _add_up(
    sums: np.ndarray,
    parts: np.ndarray,
    slots: np.ndarray,
    shares: np.ndarray,
    tonnes: np.ndarray,
    mass: np.ndarray,
    grades: np.ndarray,
    levels: np.ndarray,
) -> None:
    """Do the work of `add_up`, on sums with one flat row per realization. `slots` are the pieces' labels."""
    for realization in range(len(grades)):
        totals, grade = sums[realization % len(sums)], grades[realization]
        own_tonnes, own_mass = tonnes[realization % len(tonnes)], mass[realization % len(mass)]
        if not len(levels):
            _add_runs(totals, parts, slots, shares, own_tonnes, own_mass, grade)
            continue
        for piece in range(len(parts)):
            part, share = np.uint64(parts[piece]), shares[piece]
            weight = share * own_mass[part]
            metal = weight * grade[part]
            if not np.isnan(metal):
                slot = 3 * (slots[piece] + levels[realization, part])
                totals[np.uint64(slot + TONNES)] += share * own_tonnes[part]
                totals[np.uint64(slot + MASS)] += weight
                totals[np.uint64(slot + METAL)] += metal


@inline
def _add_runs(
    totals: np.ndarray,
    parts: np.ndarray,
    slots: np.ndarray,
    shares: np.ndarray,
    tonnes: np.ndarray,
    mass: np.ndarray,
    grade: np.ndarray,
) -> None:
    """Add one realization's pieces that have no levels, with each run of one label summed in registers."""
    piece = 0
    while piece < len(parts):
        own, slot = slots[piece], np.uint64(3 * slots[piece])
        rock, product, metal = totals[slot], totals[slot + np.uint64(MASS)], totals[slot + np.uint64(METAL)]
        while piece < len(parts) and slots[piece] == own:
            part, share = np.uint64(parts[piece]), shares[piece]
            weight = share * mass[part]
            gain = weight * grade[part]
            if not np.isnan(gain):
                rock, product, metal = rock + share * tonnes[part], product + weight, metal + gain
            piece += 1
        totals[slot], totals[slot + np.uint64(MASS)], totals[slot + np.uint64(METAL)] = rock, product, metal


def cutoffs_reached(grades: np.ndarray, cutoffs: np.ndarray) -> NDArray[np.int16]:
    """Return how many `cutoffs` each of the `grades` [realization, place] reaches. NaN reaches none.

    They are compared in single precision, as grades are stored, so that a grade of 0.7 reaches 0.7.
    """
    levels = np.zeros(grades.shape, np.int16)
    flat = np.ascontiguousarray(grades, np.float32).ravel()
    _count_reached(flat, np.asarray(cutoffs, np.float32), levels.ravel())
    return levels


@kernel
def _count_reached(grades: np.ndarray, cutoffs: np.ndarray, levels: np.ndarray) -> None:
    """Write into `levels` how many of the `cutoffs` each of the `grades` reaches."""
    counts = np.empty(1024, np.int32)
    for first in range(0, len(grades), 1024):  # Comparing with every cutoff in lanes beats a bisection.
        some = grades[first : first + 1024]
        counts[:] = 0
        for cutoff in cutoffs:
            for place in range(len(some)):
                counts[place] += some[place] >= cutoff
        own = levels[first : first + 1024]
        for place in range(len(some)):
            own[place] = counts[place]
