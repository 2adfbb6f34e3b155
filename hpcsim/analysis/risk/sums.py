"""What a pass over the blocks gathers: each block's statistics, and sums of tonnes and metal by class.

Sums are [realization, class, 3]: tonnes, the mass that weights the grade, and metal. Blocks are added one by
one in their order, so the bits do not depend on how many come at a time.
"""

import numpy as np

from hpcsim.analysis.risk.results import STATISTICS, Inventory
from hpcsim.compiled import inline, kernel


def new_sums(realizations: int, classes: int) -> np.ndarray:
    return np.zeros((realizations, classes, 3))


@inline
def _add(sums: np.ndarray, realization: int, kind: int, value: float, tonnes: float, mass: float) -> None:
    metal = mass * value
    if not np.isnan(metal):
        sums[realization, kind, 0] += tonnes
        sums[realization, kind, 1] += mass
        sums[realization, kind, 2] += metal


@kernel
def add_by_grade(
    values: np.ndarray, tonnes: np.ndarray, mass: np.ndarray, edges: np.ndarray, sums: np.ndarray
) -> None:
    """A block's class is the number of `edges` that its value reaches.

    `values` are [realization, block]. `tonnes` and `mass` are too, or have one row for all realizations.
    """
    classes = np.empty(values.shape[1], np.int32)
    for realization in range(len(values)):
        row, own, weights = (
            values[realization],
            tonnes[realization % len(tonnes)],
            mass[realization % len(mass)],
        )
        for first in range(0, len(row), 1024):  # Comparing with every edge in lanes beats a bisection.
            some, counts = row[first : first + 1024], classes[first : first + 1024]
            counts[:] = 0
            for edge in edges:
                for block in range(len(some)):
                    counts[block] += some[block] >= edge
        for block in range(len(row)):
            _add(sums, realization, classes[block], row[block], own[block], weights[block])


@kernel
def add_by_class(
    values: np.ndarray, tonnes: np.ndarray, mass: np.ndarray, classes: np.ndarray, sums: np.ndarray
) -> None:
    """As `add_by_grade`, with the `classes` [block] given. Those below 0 are left out."""
    for realization in range(len(values)):
        row, own, weights = (
            values[realization],
            tonnes[realization % len(tonnes)],
            mass[realization % len(mass)],
        )
        block = 0
        while block < len(row):  # A run of one class is added in registers.
            kind = classes[block]
            if kind < 0:
                block += 1
                continue
            totals = sums[realization, kind]
            rock, product, metal = totals[0], totals[1], totals[2]
            while block < len(row) and classes[block] == kind:
                gain = weights[block] * row[block]
                if not np.isnan(gain):
                    rock, product, metal = rock + own[block], product + weights[block], metal + gain
                block += 1
            totals[0], totals[1], totals[2] = rock, product, metal


@kernel
def add_pieces(
    values: np.ndarray,
    tonnes: np.ndarray,
    mass: np.ndarray,
    levels: np.ndarray,
    places: np.ndarray,
    cells: np.ndarray,
    shares: np.ndarray,
    sums: np.ndarray,
) -> None:
    """A piece is a share of the block at its place, and goes to the class `cell + level`.

    `levels` are [realization, block]. `shares` are [realization, piece], or have one row for all.
    """
    for realization in range(len(values)):
        row, level, part = values[realization], levels[realization], shares[realization % len(shares)]
        own, weights = tonnes[realization % len(tonnes)], mass[realization % len(mass)]
        for piece, block in enumerate(places):
            kind, share = cells[piece] + level[block], part[piece]
            _add(sums, realization, kind, row[block], share * own[block], share * weights[block])


@kernel
def means_above(values: np.ndarray, cutoffs: np.ndarray) -> np.ndarray:
    """float32 [cutoff, block]: the mean of those `values` [realization, block] that reach the cutoff."""
    means = np.empty((len(cutoffs), values.shape[1]), np.float32)
    for number, cutoff in enumerate(cutoffs):
        totals, counts = np.zeros(values.shape[1]), np.zeros(values.shape[1])
        for row in values:
            for block in range(len(row)):
                totals[block] += row[block] if row[block] >= cutoff else 0
                counts[block] += row[block] >= cutoff
        means[number] = totals / counts
    return means


def at_or_above(sums: np.ndarray) -> np.ndarray:
    """Each class together with all higher ones."""
    return np.cumsum(sums[:, ::-1], axis=1)[:, ::-1]


def inventory(sums: np.ndarray, is_recovered: bool) -> Inventory:
    tonnes, mass, metal = np.ascontiguousarray(sums.T)
    grade = np.divide(metal, mass, out=np.full(metal.shape, np.nan), where=mass > 0)
    return Inventory(tonnes, grade, metal, mass if is_recovered else None)


def block_statistics(values: np.ndarray, cutoffs: np.ndarray) -> np.ndarray:
    """From float32 `values` [realization, block], a map [block] for each of STATISTICS, for the share of
    realizations that have a value, and for the chance of being at or above each cutoff.

    The statistics are of the realizations that have a value. One that has none is below every cutoff.
    """
    ordered = np.empty(values.shape[::-1], np.float32)
    _transpose(values, ordered)
    ordered.sort(axis=1)
    maps = np.full((len(STATISTICS) + 1 + len(cutoffs), len(ordered)), np.nan, np.float32)
    _describe(ordered, cutoffs.astype(np.float32), maps)
    return maps


@kernel
def _transpose(source: np.ndarray, target: np.ndarray) -> None:
    for first in range(0, source.shape[1], 16):  # A cache line of each row at a time.
        for row in range(source.shape[0]):
            for column in range(first, min(first + 16, source.shape[1])):
                target[column, row] = source[row, column]


@inline
def _quantile(row: np.ndarray, count: int, share: float) -> float:
    """Linear between the order statistics at (count - 1) * share."""
    place = (count - 1) * share
    low = int(place)
    below, above = np.float64(row[low]), np.float64(row[min(low + 1, count - 1)])
    return below + (above - below) * (place - low)


@kernel
def _describe(ordered: np.ndarray, cutoffs: np.ndarray, maps: np.ndarray) -> None:
    """`ordered` [block, realization] increases along its rows, with NaN last."""
    realizations = ordered.shape[1]
    for block in range(len(ordered)):
        row, count = ordered[block], realizations
        while count and np.isnan(row[count - 1]):
            count -= 1
        if not count:
            continue
        total = squares = 0.0
        for i in range(count):
            total += row[i]
        mean = total / count
        for i in range(count):
            squares += (row[i] - mean) ** 2
        maps[0, block] = mean
        maps[1, block] = squares / count
        maps[2, block] = np.sqrt(squares / count) / mean if mean > 0 else np.nan
        maps[3, block] = _quantile(row, count, 0.75) - _quantile(row, count, 0.25)
        maps[4, block] = _quantile(row, count, 0.1)
        maps[5, block] = _quantile(row, count, 0.5)
        maps[6, block] = _quantile(row, count, 0.9)
        maps[7, block] = count / realizations
        below = 0
        for number in range(len(cutoffs)):
            while below < count and row[below] < cutoffs[number]:
                below += 1
            maps[8 + number, block] = (count - below) / realizations
