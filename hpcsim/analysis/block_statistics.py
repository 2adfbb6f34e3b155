"""Statistics of each block over the realizations."""

import numpy as np

from hpcsim.compiled import inline, kernel

STATISTICS = ("mean", "variance", "cv", "iqr", "p10", "p50", "p90")  # Their maps are NAME_statistic.


def probability_name(variable: str) -> str:
    """Return the name of the map of a variable's chance of being at or above each cutoff."""
    return f"{variable}_probability"


def sorted_by_block(values: np.ndarray) -> np.ndarray:
    """Turn float32 `values` [realization, block] into a row for each block that increases, with NaN last."""
    ordered = np.empty(values.shape[::-1], np.float32)
    _transpose(values, ordered)
    ordered.sort(axis=1)
    return ordered


def among_all_blocks(maps: np.ndarray, is_chosen: np.ndarray) -> np.ndarray:
    """Spread `maps` [..., chosen block] over all the blocks, with NaN in any block not chosen."""
    if is_chosen.all():
        return maps
    spread = np.full((*maps.shape[:-1], len(is_chosen)), np.nan, maps.dtype)
    spread[..., np.flatnonzero(is_chosen)] = maps
    return spread


@kernel
def means_above(ordered: np.ndarray, cutoffs: np.ndarray) -> np.ndarray:
    """Return each block's mean [cutoff, block] over the realizations that are at or above each cutoff.

    `ordered` comes from `sorted_by_block`, and the `cutoffs` increase. The mean is NaN where no value reaches
    the cutoff.
    """
    means = np.empty((len(cutoffs), len(ordered)), np.float32)
    for block in range(len(ordered)):
        row, count, total = ordered[block], ordered.shape[1], 0.0
        while count and np.isnan(row[count - 1]):
            count -= 1
        first = count
        for number in range(len(cutoffs) - 1, -1, -1):
            while first and row[first - 1] >= cutoffs[number]:
                first -= 1
                total += row[first]
            means[number, block] = total / (count - first) if first < count else np.nan
    return means


def block_statistics(ordered: np.ndarray, cutoffs: np.ndarray) -> np.ndarray:
    """Return maps [map, block] of the statistics of values that are `sorted_by_block`.

    They are STATISTICS, the share of the realizations that have a value, and the chance of reaching each
    cutoff. The statistics are of the realizations that have a value. One that has none is below every cutoff.
    """
    maps = np.full((len(STATISTICS) + 1 + len(cutoffs), len(ordered)), np.nan, np.float32)
    _describe(ordered, cutoffs.astype(np.float32), maps)
    return maps


@kernel
def _transpose(source: np.ndarray, target: np.ndarray) -> None:
    """Copy the transpose of `source` into `target`."""
    for first in range(0, source.shape[1], 16):  # A cache line of each row at a time.
        for row in range(source.shape[0]):
            for column in range(first, min(first + 16, source.shape[1])):
                target[column, row] = source[row, column]


@inline
def _quantile(row: np.ndarray, count: int, share: float) -> float:
    """Return the `share` quantile of the first `count` values of a sorted `row`, interpolated linearly."""
    place = (count - 1) * share
    low = int(place)
    below, above = np.float64(row[low]), np.float64(row[min(low + 1, count - 1)])
    return below + (above - below) * (place - low)


@kernel
def _describe(ordered: np.ndarray, cutoffs: np.ndarray, maps: np.ndarray) -> None:
    """Fill `maps` [map, block] with each block's statistics, in the order that `block_statistics` gives.

    Each row of `ordered` [block, realization] increases, with NaN last.
    """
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
