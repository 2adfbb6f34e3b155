"""Simple kriging of a group of cells at once, from samples and other cells, with their joint errors.

These systems are large and differ in size, so they are solved one at a time, with their rows in the lanes.
A `matrix` is stored [column, row]. It has the samples, the neighbouring cells and then the group's own, and
only its lower triangle has a meaning.
"""

from typing import NamedTuple

import numpy as np

from hpcsim.compiled import inline, kernel, routine
from hpcsim.compiled.lanes import (
    DOUBLE,
    FULL,
    GROUP,
    aligned,
    at,
    convert,
    fma,
    lane,
    lane_numbers,
    less_product,
    like,
    load_double,
    load_full,
    load_group,
    put,
    store,
    where,
)
from hpcsim.covariance.model import Covariance, Packed
from hpcsim.kriging.sample_cells import ColumnScratch, Shortcut, fill_sample_columns
from hpcsim.kriging.solve import PRECISIONS
from hpcsim.kriging.support import Support, between_cells
from hpcsim.timing import clock


class Systems(NamedTuple):
    """The kriging systems of many groups of cells: each group's own cells and its neighbours.

    Places are in units of cells, along the grid's axes.
    """

    targets: np.ndarray  # [group, GROUP, 3]: the places of the group's own cells
    sizes: np.ndarray  # [group]: the number of its own cells
    samples: np.ndarray  # [group, k]: indices of `sample_places`, then -1
    cells: np.ndarray  # [group, k]: indices of `cell_places`, then -1
    sample_places: np.ndarray
    cell_places: np.ndarray
    strides: np.ndarray  # [axis]: all the cells are whole multiples of these apart
    noise: np.ndarray = np.zeros(0)  # [sample]: any variance of its own error, as a share of the sill


class JointWeights(NamedTuple):
    """The weights with which each group of cells is simulated jointly, given its neighbours.

    A group's cells are their `means`, plus weighted sums of their neighbours and of normal deviates. From its
    start in `weights`, a group has a row for each of its samples if it `keeps_samples`, then for each
    neighbouring cell, and then for the deviate of each of its own cells. A row has a weight for each own
    cell.
    """

    weights: np.ndarray  # float32, with GROUP to spare at the end
    starts: np.ndarray  # [group]
    means: np.ndarray  # float32 [group, field, GROUP]: the weighted sums of the samples' shared values
    keeps_samples: bool


def krige_jointly(
    covariance: Covariance,
    support: Support,
    shortcut: Shortcut,
    systems: Systems,
    values: np.ndarray,
    solved: JointWeights,
) -> None:
    """Solve the simple-kriging `systems` of groups of cells, and fill in the weights and means of `solved`.

    The samples have `values` [field, sample], and the `support` is on the cells' lattice. A system with a
    small pivot is solved again in float64, and with exact covariances in place of the `shortcut`.
    """
    model, deviation = covariance.unit.packed, np.sqrt(covariance.sill)
    groups, pivots = np.arange(len(systems.sizes)), np.empty(len(systems.sizes))
    most = systems.samples.shape[1] + systems.cells.shape[1] + GROUP
    height = ((most + DOUBLE) // 16 + 1 | 1) * 16  # An odd number of cache lines spreads over the cache.
    for dtype, least, event in PRECISIONS:
        if len(groups):
            room, matrix = (
                ColumnScratch.of(len(model.sills), height, dtype),
                aligned((most + 3, height), dtype),
            )
            own = shortcut if dtype is np.float32 else shortcut.never()
            _solve(
                groups, model, support, own, systems, values, deviation, solved, pivots, room, matrix, least
            )
            groups = groups[~(pivots[groups] > least)]
            clock.counts[event] += len(groups)


@inline
def listed(lists: np.ndarray, row: int) -> int:
    """Count the indices in one row of `lists`, which end at the first -1."""
    count = lists.shape[1]
    while count and at(lists, row * lists.shape[1] + count - 1) < 0:
        count -= 1
    return count


@inline
def _place(systems: Systems, group: int, samples: int, cells: int, lags: np.ndarray) -> None:
    """Fill `lags` [axis, row] with the positions of a group's samples, neighbouring cells and own cells.

    They are measured from the group's first cell.
    """
    for axis in range(3):
        origin = systems.targets[group, 0, axis]
        for n in range(samples):
            put(
                lags,
                axis * lags.shape[1] + n,
                at(systems.sample_places, 3 * systems.samples[group, n] + axis) - origin,
            )
        for n in range(cells):
            put(
                lags,
                axis * lags.shape[1] + samples + n,
                at(systems.cell_places, 3 * systems.cells[group, n] + axis) - origin,
            )
        for n in range(systems.sizes[group]):
            lags[axis, samples + cells + n] = systems.targets[group, n, axis] - origin


@routine
def _fill_cell_columns(
    model: Packed, support: Support, steps: np.ndarray, first: int, total: int, matrix: np.ndarray
) -> None:
    """Fill the columns of `matrix` from `first` to `total` with the covariances between cells.

    The cells lie at `steps` [axis, row] of the support's lattice.
    """
    height = matrix.shape[1]
    for column in range(first, total):
        for row in range(column + 1, total, FULL):
            i = load_full(steps, row) - at(steps, column)
            j = load_full(steps, height + row) - at(steps, height + column)
            k = load_full(steps, 2 * height + row) - at(steps, 2 * height + column)
            found = between_cells(support, model, i, j, k, lane_numbers(i) < total - row)
            store(matrix, column * height + row, convert(found, matrix))
        put(matrix, column * height + column, support.variance)


@inline
def _inverse_root(pivots: np.ndarray, column: int, pivot: float, least: float) -> np.floating:
    """Keep a column's pivot, and return 1 over its root. A small one gives 0, which drops the column."""
    put(pivots, column, pivot)
    return np.float32(1) / np.sqrt(pivot) if pivot > least else np.float32(0)


@routine
def _factor(matrix: np.ndarray, n: int, least: float, pivots: np.ndarray) -> None:
    """Overwrite the first n columns of `matrix` with their Cholesky factor, and fill in the `pivots`.

    A column whose pivot is not above `least` becomes 0. Four columns of `DOUBLE` rows stay in registers.
    """
    height = matrix.shape[1]
    r0 = r1 = r2 = r3 = l10 = l20 = l30 = l21 = l31 = l32 = at(matrix, 0)
    for j in range(0, n, 4):
        for i in range(j - j % FULL, n, DOUBLE):
            p0 = j * height + i
            p1, p2, p3 = p0 + height, p0 + 2 * height, p0 + 3 * height
            a, b = load_double(matrix, p0), load_double(matrix, p1)
            c, d = load_double(matrix, p2), load_double(matrix, p3)
            top = j
            for _ in range(j):
                x = load_double(matrix, top + i - j)
                a = less_product(a, x, like(x, at(matrix, top)))
                b = less_product(b, x, like(x, at(matrix, top + 1)))
                c = less_product(c, x, like(x, at(matrix, top + 2)))
                d = less_product(d, x, like(x, at(matrix, top + 3)))
                top += height
            if i <= j:  # These rows cross the diagonal, whose square of four is factored first.
                o = j - i
                r0 = _inverse_root(pivots, j, lane(a, o), least)
                l10, l20, l30 = lane(a, o + 1) * r0, lane(a, o + 2) * r0, lane(a, o + 3) * r0
                r1 = _inverse_root(pivots, j + 1, lane(b, o + 1) - l10 * l10, least)
                l21, l31 = (lane(b, o + 2) - l20 * l10) * r1, (lane(b, o + 3) - l30 * l10) * r1
                r2 = _inverse_root(pivots, j + 2, lane(c, o + 2) - l20 * l20 - l21 * l21, least)
                l32 = (lane(c, o + 3) - l30 * l20 - l31 * l21) * r2
                r3 = _inverse_root(pivots, j + 3, lane(d, o + 3) - l30 * l30 - l31 * l31 - l32 * l32, least)
            a = a * r0
            b = fma(a, -l10, b) * r1
            c = fma(b, -l21, fma(a, -l20, c)) * r2
            store(matrix, p0, a)
            store(matrix, p1, b)
            store(matrix, p2, c)
            store(matrix, p3, fma(c, -l32, fma(b, -l31, fma(a, -l30, d))) * r3)


@routine
def _substitute_back(matrix: np.ndarray, n: int, x: np.ndarray) -> None:
    """Fill `x` [neighbour, GROUP] with the weights of n neighbours, for the cells that follow them."""
    height, zero = matrix.shape[1], like(load_group(x, 0), 0.0)
    for j in range(n, n + 3):  # Rows are taken four at a time.
        store(x, j * GROUP, zero)
    for i in range(n - 1, -1, -1):
        column = i * height
        a, b, c, d = load_group(matrix, column + n), zero, zero, zero
        j = i + 1 + (n - i + 2) // 4 * 4
        while j > i + 1:
            j -= 4
            d = less_product(d, load_group(x, (j + 3) * GROUP), like(d, at(matrix, column + j + 3)))
            c = less_product(c, load_group(x, (j + 2) * GROUP), like(c, at(matrix, column + j + 2)))
            b = less_product(b, load_group(x, (j + 1) * GROUP), like(b, at(matrix, column + j + 1)))
            a = less_product(a, load_group(x, j * GROUP), like(a, at(matrix, column + j)))
        diagonal = at(matrix, column + i)
        store(x, i * GROUP, (a + (b + (c + d))) * (np.float32(1) / diagonal if diagonal else np.float32(0)))


@kernel
def _solve(
    groups: np.ndarray,
    model: Packed,
    support: Support,
    shortcut: Shortcut,
    systems: Systems,
    values: np.ndarray,
    deviation: float,
    solved: JointWeights,
    smallest: np.ndarray,
    room: ColumnScratch,
    matrix: np.ndarray,
    least_pivot: float,
) -> None:
    """Solve the systems of `groups` in the precision of the scratch `matrix`."""
    height, weights = matrix.shape[1], solved.weights
    lags, steps = np.zeros((3, height), matrix.dtype), np.zeros((3, height), np.float32)
    pivots, x = np.zeros(height, matrix.dtype), np.zeros((height, GROUP), matrix.dtype)
    zero = like(load_group(x, 0), 0.0)
    for group in groups:
        samples, cells, size = (
            listed(systems.samples, group),
            listed(systems.cells, group),
            systems.sizes[group],
        )
        n = samples + cells
        _place(systems, group, samples, cells, lags)
        for axis in range(3):
            for row in range(samples, n + size):
                put(steps, axis * height + row, at(lags, axis * height + row) / at(systems.strides, axis))
        fill_sample_columns(model, shortcut, lags, samples, n + size, room, matrix)
        for column in range(samples if len(systems.noise) else 0):
            matrix[column, column] += systems.noise[systems.samples[group, column]]
        _fill_cell_columns(model, support, steps, samples, n + size, matrix)
        for column in range(n):
            store(matrix, column * height + n + size, zero)
        _factor(matrix, n + size, least_pivot, pivots)
        smallest[group] = np.inf
        for column in range(n + size):
            smallest[group] = min(smallest[group], at(pivots, column))
        _substitute_back(matrix, n, x)
        for field in range(len(values)):
            mean = convert(zero, np.float64)
            for j in range(samples):
                mean = fma(
                    convert(load_group(x, j * GROUP), np.float64),
                    values[field, systems.samples[group, j]],
                    mean,
                )
            store(solved.means, (group * len(values) + field) * GROUP, convert(mean, np.float32))
        for j in range(size):
            errors = load_group(matrix, (n + j) * height + n) * deviation
            store(x, (n + j) * GROUP, where(lane_numbers(zero) >= j, errors, 0.0))
        # Each row's spare lanes are overwritten by the next row, and those of the last are put back.
        first, start = 0 if solved.keeps_samples else samples, solved.starts[group]
        end = start + (n + size - first) * size
        after = load_group(weights, end)
        for j in range(first, n + size):
            store(weights, start + (j - first) * size, convert(load_group(x, j * GROUP), np.float32))
        store(weights, end, after)
