"""Kriging weights for many targets, each with its own neighbours."""

from typing import NamedTuple

import numpy as np

from hpcsim.compiled import inline, kernel, routine
from hpcsim.compiled.lanes import (
    FULL,
    Vector,
    aligned,
    any_lane,
    at,
    convert,
    fma,
    gather,
    lane,
    less_product,
    like,
    load_full,
    maximum,
    minimum,
    put,
    root,
    store,
    where,
)
from hpcsim.covariance.model import Covariance, Packed
from hpcsim.covariance.shapes import SPHERICAL, TABLE, correlation, spherical
from hpcsim.covariance.table import look_up
from hpcsim.kriging.cholesky import SPARE_ROWS, factor, substitute_back
from hpcsim.kriging.support import Support, average_entries
from hpcsim.timing import clock

# The least pivots, as shares of the sill. Below the first, float32 has too few digits left. Below the
# second, a neighbour repeats the others, and its huge weight would magnify the rounding of float32 values.
PRECISIONS = (
    (np.float32, 5e-4, "Kriging systems that were solved again in float64"),
    (np.float64, 1e-6, "Kriging systems that lost a redundant neighbour"),
)
# With fewer neighbours, ordinary kriging's variance far exceeds the sill.
ORDINARY_LEAST = 4
_SLOPE = 1e6  # The variance of an external drift's slope, which stands in for an infinite one.
_FAR = 1e6  # An empty slot sits this many ranges away, where it has no covariance with anything.


class Kriged(NamedTuple):
    """The solutions of kriging systems: each target's weights and its kriging variance."""

    weights: np.ndarray  # float32 [target, neighbour]
    variance: np.ndarray  # float32 [target]


def krige(
    covariance: Covariance,
    targets: np.ndarray,
    points: np.ndarray,
    neighbours: np.ndarray,
    ordinary: bool = False,
    support: Support | None = None,
    drift: tuple[np.ndarray, np.ndarray] | None = None,
    noise: np.ndarray | None = None,
) -> Kriged:
    """Return the kriging weights and variances of many targets, each from its own neighbours.

    `targets` [n, 3] are kriged from `points` [m, 3]; `neighbours` [n, k] index those, or are -1.
    With `targets` [n, t, 3], t targets share each row of neighbours and its factorization.
    No two neighbours of a target may coincide. A neighbour on the target takes all the weight.
    With a `support`, the targets are blocks.
    A `drift` has values at the points and at the targets, with a variance of about 1.
    `noise` is the variance of each point's own error, as a share of the sill.
    Systems are solved in float32, and again in float64 where a pivot is small.
    """
    model = covariance.unit.packed
    shared, k = targets.shape[1] if targets.ndim == 3 else 1, neighbours.shape[1]
    count = len(targets)
    weights = np.zeros((count * shared, k), np.float32)
    variance, pivots = np.empty(count * shared, np.float32), np.empty(count, np.float32)
    targets = targets.reshape(count, shared, 3)
    arguments = (
        model,
        targets,
        points,
        neighbours,
        ordinary,
        support,
        drift,
        noise,
        weights,
        variance,
        pivots,
    )
    rows = np.arange(count)
    for dtype, least, event in PRECISIONS:
        if len(rows) and (drift is None or dtype is np.float64):
            n = k + k % 2
            _solve(rows, *arguments, aligned((n + 1, n + shared + 1 + SPARE_ROWS, FULL), dtype), least)
            rows = rows[~(pivots[rows] > least)]
            clock.counts[event] += len(rows)
    if ordinary:
        few = shared * np.count_nonzero((neighbours >= 0).sum(axis=1) < ORDINARY_LEAST)
        clock.counts[f"Nodes that had under {ORDINARY_LEAST} neighbours and took simple kriging"] += int(few)
    return Kriged(weights, variance * np.float32(covariance.sill))


@kernel
def weighted_sum(weights: np.ndarray, neighbours: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return each target's sum of weight times value, over those of its `neighbours` that index `values`."""
    total = np.empty(len(weights))
    for row in range(len(weights)):
        partial = 0.0
        for slot in range(neighbours.shape[1]):
            if 0 <= neighbours[row, slot] < len(values):
                partial += weights[row, slot] * values[neighbours[row, slot]]
        total[row] = partial
    return total


@inline
def _triple(array: np.ndarray, row: int) -> tuple[Vector, Vector, Vector]:
    """Return the x, y and z of one `row` of an `array` [row, 3, lane]."""
    place = 3 * row * FULL
    return load_full(array, place), load_full(array, place + FULL), load_full(array, place + 2 * FULL)


@inline
def _squared(moved: np.ndarray, row: int, x: Vector, y: Vector, z: Vector) -> Vector:
    """Return the squared distance from (x, y, z) to one `row` of the points `moved`, in each lane."""
    u, v, w = _triple(moved, row)
    dx, dy, dz = u - x, v - y, w - z
    return fma(dx, dx, fma(dy, dy, dz * dz))


@inline
def _add_structure(
    shape: int, sill: float, n: int, rows: int, moved: np.ndarray, matrix: np.ndarray, keep: float
) -> None:
    """Put one structure's covariances below the diagonal of `matrix`, and in the targets' rows.

    With `keep` they are added to what is there. `moved` has the points in units of the structure's ranges.
    """
    for j in range(n):
        x, y, z = _triple(moved, j)
        for i in range(j + 1, rows):
            rho, place = correlation(shape, _squared(moved, i, x, y, z)), (j * matrix.shape[1] + i) * FULL
            store(matrix, place, fma(rho, sill, load_full(matrix, place)) if keep else rho * sill)


@routine
def _set_alike(model: Packed, n: int, rows: int, moved: np.ndarray, matrix: np.ndarray) -> None:
    """Fill a kriging `matrix` with the covariances of two or three spherical structures of one anisotropy.

    Such structures share each distance, so that it is computed only once.
    """
    sills, scales, last = model.sills, model.scales, len(model.sills) - 1
    for j in range(n):
        x, y, z = _triple(moved, j)
        first, second, third = like(x, at(sills, 0)), like(x, at(sills, 1)), like(x, at(sills, last))
        to_second, to_third = like(x, at(scales, 1)), like(x, at(scales, last))
        for i in range(j + 1, rows):
            h = root(_squared(moved, i, x, y, z))
            total = fma(spherical(h * to_second), second, spherical(h) * first)
            if last == 2:
                total = fma(spherical(h * to_third), third, total)
            store(matrix, (j * matrix.shape[1] + i) * FULL, total)


@routine
def _add_table(model: Packed, s: int, n: int, rows: int, moved: np.ndarray, matrix: np.ndarray) -> None:
    """Put the covariances of structure s, a table, into `matrix`. They are added, unless it is the first."""
    cells, layouts, sill = model.cells, model.layouts, model.sills[s]
    for j in range(n):
        x, y, z = _triple(moved, j)
        for i in range(j + 1, rows):
            u, v, w = _triple(moved, i)
            rho, place = look_up(cells, layouts, s, u - x, v - y, w - z), (j * matrix.shape[1] + i) * FULL
            store(matrix, place, fma(rho, sill, load_full(matrix, place)) if s else rho * sill)


@routine
def _assemble(
    model: Packed,
    n: int,
    rows: int,
    lags: np.ndarray,
    chosen: np.ndarray,
    moved: np.ndarray,
    matrix: np.ndarray,
) -> None:
    """Fill `matrix` with the covariances of n neighbours, a row for each target, and a last row of ones.

    Each lane has its own system. `lags` has the places of its neighbours and then its targets, which make
    `rows` in all. `chosen` has the neighbours' indices, or -1 in an empty slot. `moved` is scratch.
    """
    zero = like(load_full(matrix, 0), 0.0)
    height = matrix.shape[1]
    for s in range(len(model.sills)):
        for j in range(rows):
            x, y, z = _triple(lags, j)
            is_used = load_full(chosen, j * FULL) >= (0 if j < n else -1)
            for axis in range(3):
                m = 9 * s + 3 * axis
                u = fma(
                    x, at(model.matrices, m), fma(y, at(model.matrices, m + 1), z * at(model.matrices, m + 2))
                )
                store(moved, (3 * j + axis) * FULL, where(is_used, u, _FAR * (j + 1)))
        if len(model.scales):
            _set_alike(model, n, rows, moved, matrix)
            break
        if model.shapes[s] == SPHERICAL:  # The commonest shape gets a loop with no branch in it.
            _add_structure(SPHERICAL, model.sills[s], n, rows, moved, matrix, s > 0)
        elif model.shapes[s] == TABLE:
            _add_table(model, s, n, rows, moved, matrix)
        else:
            _add_structure(model.shapes[s], model.sills[s], n, rows, moved, matrix, s > 0)
    for j in range(n):
        if len(model.sills) == 0:
            for i in range(j + 1, rows):
                store(matrix, (j * height + i) * FULL, zero)
        store(matrix, (j * height + j) * FULL, zero + 1.0)
        store(matrix, (j * height + rows) * FULL, where(load_full(chosen, j * FULL) >= 0, 1.0, zero))
        for i in range(rows + 1, rows + 1 + SPARE_ROWS):
            store(matrix, (j * height + i) * FULL, zero)


@routine
def _finish(matrix: np.ndarray, n: int, row: int, ones: int, is_ordinary: Vector, x: np.ndarray) -> Vector:
    """Write the weights of the target in `row` to x and return its variance, from the factored matrix.

    With u = L^-1 c and v = L^-1 1, simple kriging has weights L'^-1 u and variance 1 - u.u.
    Ordinary kriging adds m v to u, with m = (1 - u.v) / v.v, and m^2 v.v to the variance.
    """
    uv = vv = like(load_full(matrix, 0), 0.0)
    variance, step = uv + 1.0, matrix.shape[1] * FULL
    for j in range(n):
        u, v = load_full(matrix, j * step + row * FULL), load_full(matrix, j * step + ones * FULL)
        variance, uv, vv = less_product(variance, u, u), fma(u, v, uv), fma(v, v, vv)
    m = where(is_ordinary, (1.0 - uv) / vv, 0.0)
    for j in range(n):
        u, v = load_full(matrix, j * step + row * FULL), load_full(matrix, j * step + ones * FULL)
        store(x, j * FULL, fma(m, v, u))
    substitute_back(matrix, n, x)
    return fma(m * m, vv, variance)


@inline
def _neighbour_on(lags: np.ndarray, chosen: np.ndarray, n: int, row: int) -> Vector:
    """Return, in each lane, the slot of the neighbour that lies exactly on the target in `row`, or -1."""
    x, y, z = _triple(lags, row)
    hit = like(load_full(chosen, 0), -1)
    for j in range(n):
        u, v, w = _triple(lags, j)
        hit = where((u == x) & (v == y) & (w == z) & (load_full(chosen, j * FULL) >= 0), j, hit)
    return hit


@inline
def _add_drift(
    drift: np.ndarray, own: float, chosen: np.ndarray, count: int, system: int, matrix: np.ndarray
) -> None:
    """Add an external `drift` to the covariances in one lane's `system`, whose target has the drift `own`.

    Kriging with an external drift is ordinary kriging with a slope of infinite variance, about the target's
    own value. A large finite variance gives the same weights, and stays solvable where the drift is flat.
    """
    for j in range(count):
        for i in range(j, count):
            matrix[j, i, system] += (
                _SLOPE * (drift[chosen[i, system]] - own) * (drift[chosen[j, system]] - own)
            )


@kernel
def _solve(
    rows: np.ndarray,
    model: Packed,
    targets: np.ndarray,
    points: np.ndarray,
    neighbours: np.ndarray,
    ordinary: bool,
    support: Support | None,
    drift: tuple[np.ndarray, np.ndarray] | None,
    noise: np.ndarray | None,
    weights: np.ndarray,
    variance: np.ndarray,
    pivots: np.ndarray,
    matrix: np.ndarray,
    least_pivot: float,
) -> None:
    """Solve the systems of `rows`, one in each lane, in the precision of the scratch `matrix`."""
    width, shared, most = neighbours.shape[1], targets.shape[1], matrix.shape[1]
    lags, moved = np.zeros((most, 3, FULL), matrix.dtype), np.zeros((most, 3, FULL), matrix.dtype)
    x = np.zeros((most, FULL), matrix.dtype)
    chosen, counts = np.empty((most, FULL), np.int32), np.empty(FULL, np.int32)
    firsts = np.empty(FULL, np.int64)
    for start in range(0, len(rows), FULL):
        for j in range(most):
            store(chosen, j * FULL, like(load_full(chosen, 0), -1))
        n = 0
        for k in range(FULL):
            row, count = rows[min(start + k, len(rows) - 1)], 0
            for slot in range(width):
                index = at(neighbours, row * width + slot)
                put(chosen, count * FULL + k, index)
                count += index >= 0
            counts[k], firsts[k], n = count, 3 * shared * row, max(n, count)
        n += n % 2
        for axis in range(3):
            centre = gather(targets, load_full(firsts, 0) + axis)
            for j in range(n):
                places = convert(maximum(load_full(chosen, j * FULL), 0), np.int64) * 3 + axis
                store(lags, (3 * j + axis) * FULL, convert(gather(points, places) - centre, matrix))
            for t in range(shared):
                lag = gather(targets, load_full(firsts, 0) + (3 * t + axis)) - centre
                store(lags, (3 * (n + t) + axis) * FULL, convert(lag, matrix))
        _assemble(model, n, n + shared, lags, chosen, moved, matrix)
        if support is not None:
            average_entries(support, model, n, n + shared, lags, chosen, moved, matrix)
        if drift is not None:
            for k in range(FULL):
                if counts[k] >= ORDINARY_LEAST:
                    _add_drift(drift[0], drift[1][firsts[k] // 3], chosen, counts[k], k, matrix)
        if noise is not None:
            for k in range(FULL):
                for j in range(counts[k]):
                    matrix[j, j, k] += noise[chosen[j, k]]
        smallest = factor(matrix, n, n + shared + 1, least_pivot)
        is_ordinary = load_full(counts, 0) >= (ORDINARY_LEAST if ordinary else most + 1)
        for t in range(shared):
            left, hit = (
                _finish(matrix, n, n + t, n + shared, is_ordinary, x),
                _neighbour_on(lags, chosen, n, n + t),
            )
            if support is not None:
                left, hit = left + (support.variance - 1), like(hit, -1)
            if any_lane(hit >= 0):
                left = where(hit >= 0, 0.0, left)
                for j in range(n):
                    weight = where(hit >= 0, 0.0, load_full(x, j * FULL))
                    store(x, j * FULL, where(hit == j, 1.0, weight))
            if matrix.itemsize == 4:  # A tiny variance is a difference of nearly equal numbers too.
                smallest = where(hit >= 0, smallest, minimum(smallest, left))
            for k in range(min(FULL, len(rows) - start)):
                row, count = rows[start + k], 0
                for slot in range(width):
                    is_used = at(neighbours, row * width + slot) >= 0
                    put(weights, (row * shared + t) * width + slot, at(x, count * FULL + k) if is_used else 0)
                    count += is_used
                variance[row * shared + t], pivots[row] = max(lane(left, k), 0.0), lane(smallest, k)
