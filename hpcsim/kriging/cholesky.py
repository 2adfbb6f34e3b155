"""Cholesky factorizations of 8 or 16 systems at once, one in each lane.

A `matrix` is stored [column, row, lane], and only its lower triangle is used. Below the n rows of the
covariance matrix come the right-hand sides as further rows, so that factoring also solves `L u = b`.
"""

import numpy as np

from hpcsim.compiled import routine
from hpcsim.compiled.lanes import (
    FULL,
    Vector,
    less_product,
    like,
    load_full,
    maximum,
    minimum,
    sqrt,
    store,
    where,
)

SPARE_ROWS = 3  # Rows are taken four at a time, so up to three past the last are touched.


@routine
def factor(matrix: np.ndarray, n: int, rows: int, least_pivot: float) -> Vector:
    """Overwrite the first n columns of `matrix` with their Cholesky factor L. Return the smallest pivot.

    Each lane holds its own system, whose number of rows is `rows`, and n must be even. The diagonal gets 1 /
    L[j, j]. A column whose pivot is below `least_pivot` becomes 0, which drops that neighbour. Four rows by
    two columns stay in registers through the inner loop.
    """
    step = matrix.shape[1] * FULL
    smallest = like(load_full(matrix, 0), np.inf)
    first = second = link = smallest
    for j in range(0, n, 2):
        for i in range(j, rows, 4):
            p = j * step + i * FULL
            q = p + step
            a0, a1 = load_full(matrix, p), load_full(matrix, p + FULL)
            a2, a3 = load_full(matrix, p + 2 * FULL), load_full(matrix, p + 3 * FULL)
            b0, b1 = load_full(matrix, q), load_full(matrix, q + FULL)
            b2, b3 = load_full(matrix, q + 2 * FULL), load_full(matrix, q + 3 * FULL)
            top, side = j * FULL, i * FULL
            for _ in range(j):
                u, v = load_full(matrix, top), load_full(matrix, top + FULL)
                x = load_full(matrix, side)
                a0, b0 = less_product(a0, x, u), less_product(b0, x, v)
                x = load_full(matrix, side + FULL)
                a1, b1 = less_product(a1, x, u), less_product(b1, x, v)
                x = load_full(matrix, side + 2 * FULL)
                a2, b2 = less_product(a2, x, u), less_product(b2, x, v)
                x = load_full(matrix, side + 3 * FULL)
                a3, b3 = less_product(a3, x, u), less_product(b3, x, v)
                top += step
                side += step
            if i == j:
                first = where(a0 > least_pivot, 1.0 / sqrt(maximum(a0, least_pivot)), 0.0)
                link = a1 * first
                pivot = less_product(b1, link, link)
                second = where(pivot > least_pivot, 1.0 / sqrt(maximum(pivot, least_pivot)), 0.0)
                smallest = minimum(minimum(a0, pivot), smallest)
                a0, a1, b1 = first, link, second
            else:
                a0, a1 = a0 * first, a1 * first
                store(matrix, q, less_product(b0, a0, link) * second)
                b1 = less_product(b1, a1, link) * second
            a2, a3 = a2 * first, a3 * first
            store(matrix, p, a0)
            store(matrix, p + FULL, a1)
            store(matrix, p + 2 * FULL, a2)
            store(matrix, p + 3 * FULL, a3)
            store(matrix, q + FULL, b1)
            store(matrix, q + 2 * FULL, less_product(b2, a2, link) * second)
            store(matrix, q + 3 * FULL, less_product(b3, a3, link) * second)
    return smallest


@routine
def substitute_back(matrix: np.ndarray, n: int, x: np.ndarray) -> None:
    """Overwrite x [n, lane] with the solution w of `L' w = x`, where `factor` has left L in the `matrix`."""
    step = matrix.shape[1] * FULL
    for i in range(n - 1, -1, -1):
        weight = load_full(x, i * FULL) * load_full(matrix, i * step + i * FULL)
        store(x, i * FULL, weight)
        for j in range(i):
            store(
                x,
                j * FULL,
                less_product(load_full(x, j * FULL), load_full(matrix, j * step + i * FULL), weight),
            )
