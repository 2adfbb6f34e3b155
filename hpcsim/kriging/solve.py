"""Kriging weights for many targets, each with its own neighbours."""

from typing import NamedTuple

import numpy as np

from hpcsim.compiled import inline, kernel, routine
from hpcsim.compiled.lanes import (
    LANES,
    Vector,
    at,
    convert,
    fma,
    gather,
    lane,
    less_product,
    like,
    load,
    maximum,
    minimum,
    put,
    store,
    where,
)
from hpcsim.covariance.model import Covariance, Packed
from hpcsim.covariance.shapes import SPHERICAL, correlation
from hpcsim.kriging.cholesky import SPARE_ROWS, factor, substitute_back
from hpcsim.timing import clock

# Pivots as shares of the sill. Below the first, float32 has too few digits left. Below the second, a
# neighbour repeats the others, and its huge weight would magnify the rounding of float32 values.
_SINGLE_PIVOT, _DOUBLE_PIVOT = 5e-4, 1e-6
# With fewer neighbours, ordinary kriging's variance far exceeds the sill.
ORDINARY_LEAST = 4
_FAR = 1e6  # An empty slot sits this many ranges away, where it has no covariance with anything.


class Kriged(NamedTuple):
    weights: np.ndarray  # float32 [target, neighbour]
    variance: np.ndarray  # float32 [target]


def krige(
    covariance: Covariance,
    targets: np.ndarray,
    points: np.ndarray,
    neighbours: np.ndarray,
    ordinary: bool = False,
) -> Kriged:
    """Solve for `targets` [n, 3] from `points` [m, 3]; `neighbours` [n, k] index them, or are -1.

    No two neighbours of a target may coincide. A neighbour on the target takes all the weight.
    Systems are solved in float32, and again in float64 where a pivot is small.
    """
    model = covariance.scaled(1 / covariance.sill).packed
    weights = np.zeros(neighbours.shape, np.float32)
    variance, pivots = np.empty((2, len(targets)), np.float32)
    arguments = (model, targets, points, neighbours, ordinary, weights, variance, pivots)
    rows = np.arange(len(targets))
    for dtype, least, event in (
        (np.float32, _SINGLE_PIVOT, "kriging systems were solved again in float64"),
        (np.float64, _DOUBLE_PIVOT, "kriging systems lost a redundant neighbour"),
    ):
        if len(rows):
            n = neighbours.shape[1] + neighbours.shape[1] % 2
            _solve(rows, *arguments, _aligned((n + 1, n + 2 + SPARE_ROWS, LANES), dtype), least)
            rows = rows[~(pivots[rows] > least)]
            clock.counts[event] += len(rows)
    if ordinary:
        few = np.count_nonzero((neighbours >= 0).sum(axis=1) < ORDINARY_LEAST)
        clock.counts[f"nodes had under {ORDINARY_LEAST} neighbours and took simple kriging"] += int(few)
    return Kriged(weights, variance * np.float32(covariance.sill))


@kernel
def weighted_sum(weights: np.ndarray, neighbours: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Per target, the sum of weight times value over those neighbours that index `values`."""
    total = np.empty(len(weights))
    for row in range(len(weights)):
        partial = 0.0
        for slot in range(neighbours.shape[1]):
            if 0 <= neighbours[row, slot] < len(values):
                partial += weights[row, slot] * values[neighbours[row, slot]]
        total[row] = partial
    return total


def _aligned(shape: tuple[int, ...], dtype: type) -> np.ndarray:
    """Zeros that start on a cache line, so that no vector straddles two."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    return raw[-raw.ctypes.data % 64 :][:size].view(dtype).reshape(shape)


@inline
def _add_structure(
    shape: int, sill: float, n: int, moved: np.ndarray, matrix: np.ndarray, keep: float
) -> None:
    """matrix = keep * matrix + the structure's covariance, below the diagonal and in the target's row."""
    for j in range(n):
        x, y, z = (
            load(moved, 3 * j * LANES),
            load(moved, (3 * j + 1) * LANES),
            load(moved, (3 * j + 2) * LANES),
        )
        for i in range(j + 1, n + 1):
            dx = load(moved, 3 * i * LANES) - x
            dy = load(moved, (3 * i + 1) * LANES) - y
            dz = load(moved, (3 * i + 2) * LANES) - z
            rho = correlation(shape, fma(dx, dx, fma(dy, dy, dz * dz)))
            place = (j * matrix.shape[1] + i) * LANES
            store(matrix, place, fma(rho, sill, load(matrix, place)) if keep else rho * sill)


@routine
def _assemble(
    model: Packed, n: int, lags: np.ndarray, chosen: np.ndarray, moved: np.ndarray, matrix: np.ndarray
) -> None:
    """Fill the covariances, row n with those to the target, and row n + 1 with 1 for each neighbour."""
    zero = like(load(matrix, 0), 0.0)
    height = matrix.shape[1]
    for axis in range(3):
        store(moved, (3 * n + axis) * LANES, zero)
    for s in range(len(model.sills)):
        for j in range(n):
            x, y, z = (
                load(lags, 3 * j * LANES),
                load(lags, (3 * j + 1) * LANES),
                load(lags, (3 * j + 2) * LANES),
            )
            is_used = load(chosen, j * LANES) >= 0
            for axis in range(3):
                m = 9 * s + 3 * axis
                u = fma(
                    x, at(model.matrices, m), fma(y, at(model.matrices, m + 1), z * at(model.matrices, m + 2))
                )
                store(moved, (3 * j + axis) * LANES, where(is_used, u, _FAR * (j + 1)))
        if model.shapes[s] == SPHERICAL:  # The commonest shape gets a loop with no branch in it.
            _add_structure(SPHERICAL, model.sills[s], n, moved, matrix, s > 0)
        else:
            _add_structure(model.shapes[s], model.sills[s], n, moved, matrix, s > 0)
    for j in range(n):
        if len(model.sills) == 0:
            for i in range(j + 1, n + 1):
                store(matrix, (j * height + i) * LANES, zero)
        store(matrix, (j * height + j) * LANES, zero + 1.0)
        store(matrix, (j * height + n + 1) * LANES, where(load(chosen, j * LANES) >= 0, 1.0, zero))
        for i in range(n + 2, n + 2 + SPARE_ROWS):
            store(matrix, (j * height + i) * LANES, zero)


@routine
def _finish(matrix: np.ndarray, n: int, is_ordinary: Vector, x: np.ndarray) -> Vector:
    """Write the weights to x and return the variance, from the factored matrix.

    With u = L^-1 c and v = L^-1 1, simple kriging has weights L'^-1 u and variance 1 - u.u.
    Ordinary kriging adds m v to u, with m = (1 - u.v) / v.v, and m^2 v.v to the variance.
    """
    uv = vv = like(load(matrix, 0), 0.0)
    variance = uv + 1.0
    for j in range(n):
        place = (j * matrix.shape[1] + n) * LANES
        u, v = load(matrix, place), load(matrix, place + LANES)
        variance, uv, vv = less_product(variance, u, u), fma(u, v, uv), fma(v, v, vv)
    m = where(is_ordinary, (1.0 - uv) / vv, 0.0)
    for j in range(n):
        place = (j * matrix.shape[1] + n) * LANES
        store(x, j * LANES, fma(m, load(matrix, place + LANES), load(matrix, place)))
    substitute_back(matrix, n, x)
    return fma(m * m, vv, variance)


@kernel
def _solve(
    rows: np.ndarray,
    model: Packed,
    targets: np.ndarray,
    points: np.ndarray,
    neighbours: np.ndarray,
    ordinary: bool,
    weights: np.ndarray,
    variance: np.ndarray,
    pivots: np.ndarray,
    matrix: np.ndarray,
    least_pivot: float,
) -> None:
    """Solve the systems of `rows`, eight at a time, in the precision of the scratch `matrix`."""
    width, most = neighbours.shape[1], matrix.shape[0]
    lags, moved = np.zeros((most, 3, LANES), matrix.dtype), np.zeros((most, 3, LANES), matrix.dtype)
    x = np.zeros((most, LANES), matrix.dtype)
    chosen, counts = np.empty((most, LANES), np.int32), np.empty(LANES, np.int32)
    on_target, centres = np.empty(LANES, np.int32), np.empty((3, LANES))
    for start in range(0, len(rows), LANES):
        for j in range(most):
            store(chosen, j * LANES, like(load(chosen, 0), -1))
        n = 0
        for k in range(LANES):
            row, count = rows[min(start + k, len(rows) - 1)], 0
            for slot in range(width):
                index = at(neighbours, row * width + slot)
                put(chosen, count * LANES + k, index)
                count += index >= 0
            counts[k], n = count, max(n, count)
            for axis in range(3):
                centres[axis, k] = targets[row, axis]
        hit = like(load(chosen, 0), -1)
        for j in range(n):
            indices = load(chosen, j * LANES)
            places, is_on = convert(maximum(indices, 0), np.int64) * 3, indices >= 0
            for axis in range(3):
                lag = gather(points, places + axis) - load(centres, axis * LANES)
                store(lags, (3 * j + axis) * LANES, convert(lag, matrix))
                is_on = is_on & (lag == 0.0)
            hit = where(is_on, j, hit)
        store(on_target, 0, hit)
        n += n % 2
        _assemble(model, n, lags, chosen, moved, matrix)
        smallest = factor(matrix, n, n + 2, least_pivot)
        left = _finish(matrix, n, load(counts, 0) >= (ORDINARY_LEAST if ordinary else most + 1), x)
        if matrix.itemsize == 4:  # A tiny variance is a difference of nearly equal numbers too.
            smallest = minimum(smallest, left)
        for k in range(min(LANES, len(rows) - start)):
            row, count, exact = rows[start + k], 0, on_target[k]
            for slot in range(width):
                if at(neighbours, row * width + slot) >= 0:
                    put(
                        weights, row * width + slot, at(x, count * LANES + k) if exact < 0 else count == exact
                    )
                    count += 1
            variance[row] = max(lane(left, k), 0.0) if exact < 0 else 0.0
            pivots[row] = lane(smallest, k) if exact < 0 else 1.0
