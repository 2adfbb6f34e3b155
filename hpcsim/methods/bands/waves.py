"""Summing the waves of one realization, over patches of nodes and at scattered points.

About a patch's centre c, `a cos(w.x) + b sin(w.x)` is `A cos(w.d) + B sin(w.d)` with d = x - c. The cosines
and sines of w.d are the same for every patch, so the sum over lines is a matrix product, and one product
serves d and -d. Phases are int32, in which 2^32 is a full turn: they stay exact however far the grid runs.
"""

import numpy as np

from hpcsim.compiled import inline, kernel, routine
from hpcsim.compiled.functions import cos_sin
from hpcsim.compiled.lanes import (
    DOUBLE,
    LANES,
    WIDE,
    Vector,
    at,
    convert,
    floor,
    fma,
    lane,
    less_product,
    like,
    load,
    load_columns,
    load_double,
    load_wide,
    store,
)

PAIRS = WIDE  # A patch has this many pairs of opposite nodes.
TOGETHER = 4  # Patches in one product.
BLOCK = 64  # Lines at a time, whose table stays in the first-level cache.
_FINE = 30  # Bits of a phase that fit an int32 without wrapping.


@inline
def _phases(steps: np.ndarray, line: int, x: int, y: int, z: int) -> Vector:
    """Return the phases at the position (x, y, z) of one vector of waves, which begins with wave `line`."""
    n = steps.shape[1]
    return load_wide(steps, line) * x + load_wide(steps, n + line) * y + load_wide(steps, 2 * n + line) * z


@routine
def _multiply(factors: np.ndarray, table: np.ndarray, half: int, sums: np.ndarray, first: int) -> None:
    """Add one block of lines to the even (`half` 0) or odd (1) sums of the four patches from `first` on.

    This is `sums[patch, half, pair] += factors[half, patch, line] @ table[half, line, pair]`.
    """
    row, top = half * TOGETHER * BLOCK, half * BLOCK * PAIRS
    for pair in range(0, PAIRS, DOUBLE):
        p = (2 * first + half) * PAIRS + pair
        s0, s1 = load_double(sums, p), load_double(sums, p + 2 * PAIRS)
        s2, s3 = load_double(sums, p + 4 * PAIRS), load_double(sums, p + 6 * PAIRS)
        for line in range(BLOCK):
            t = load_double(table, top + line * PAIRS + pair)
            s0 = fma(t, at(factors, row + line), s0)
            s1 = fma(t, at(factors, row + BLOCK + line), s1)
            s2 = fma(t, at(factors, row + 2 * BLOCK + line), s2)
            s3 = fma(t, at(factors, row + 3 * BLOCK + line), s3)
        store(sums, p, s0)
        store(sums, p + 2 * PAIRS, s1)
        store(sums, p + 4 * PAIRS, s2)
        store(sums, p + 6 * PAIRS, s3)


@kernel
def sum_on_patches(
    half_steps: np.ndarray,
    a: np.ndarray,
    b: np.ndarray,
    centres: np.ndarray,
    spokes: np.ndarray,
    table: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Sum the waves on patches of nodes, into the field's even and odd parts about each patch's centre.

    `sums` is [patch, 2, pair], for pairs of opposite nodes. `a` and `b` [line] are the coefficients of the
    cosines and sines. `half_steps` [axis, line] are phases per half a node spacing, which is the unit of
    `centres` [patch, axis] and of `spokes` [axis, pair], the offsets from a centre to one node of each pair.
    The number of lines must be a multiple of BLOCK, and that of patches of four. `table` is scratch.
    """
    factors, n = np.empty((2, TOGETHER, BLOCK), np.float32), half_steps.shape[1]
    dx, dy, dz = load_wide(spokes, 0), load_wide(spokes, PAIRS), load_wide(spokes, 2 * PAIRS)
    for place in range(2 * len(centres)):
        store(sums, place * PAIRS, like(load_wide(sums, 0), 0.0))
    for start in range(0, n, BLOCK):
        for line in range(BLOCK):
            i = start + line
            cos, sin = cos_sin(
                dx * at(half_steps, i) + dy * at(half_steps, n + i) + dz * at(half_steps, 2 * n + i)
            )
            store(table, line * PAIRS, cos)
            store(table, (BLOCK + line) * PAIRS, sin)
        for first in range(0, len(centres), TOGETHER):
            for patch in range(TOGETHER):
                c = 3 * (first + patch)
                for line in range(0, BLOCK, WIDE):
                    i = start + line
                    cos, sin = cos_sin(
                        _phases(half_steps, i, at(centres, c), at(centres, c + 1), at(centres, c + 2))
                    )
                    u, v = load_wide(a, i), load_wide(b, i)
                    store(factors, patch * BLOCK + line, fma(u, cos, v * sin))
                    store(factors, (TOGETHER + patch) * BLOCK + line, less_product(v * cos, u, sin))
            _multiply(factors, table, 0, sums, first)
            _multiply(factors, table, 1, sums, first)


@kernel
def add_patch_sums(sums: np.ndarray, rows: np.ndarray, column: int, values: np.ndarray) -> None:
    """Turn the even and odd `sums` of patches into the values of their nodes, and add those to `values`.

    `sums` is [lane, patch, 2, pair]. `rows` [patch, place] gives each node's row of `values`, or a negative
    number to skip it. The lanes go to the realizations from `column` on.
    """
    width, step = values.shape[1], sums.size // LANES
    for patch in range(len(rows)):
        for first in range(0, PAIRS, LANES):
            even = load_columns(sums, 2 * PAIRS * patch + first, step)
            odd = load_columns(sums, 2 * PAIRS * patch + PAIRS + first, step)
            for pair in range(LANES):
                near = np.int64(at(rows, 2 * PAIRS * patch + first + pair)) * width + column
                far = np.int64(at(rows, 2 * PAIRS * (patch + 1) - 1 - first - pair)) * width + column
                if near >= 0:
                    store(values, near, load(values, near) + (even[pair] + odd[pair]))
                if far >= 0:
                    store(values, far, load(values, far) + (even[pair] - odd[pair]))


@kernel
def add_at_points(
    frequencies: np.ndarray,
    half_steps: np.ndarray,
    a: np.ndarray,
    b: np.ndarray,
    cells: np.ndarray,
    fractions: np.ndarray,
    values: np.ndarray,
) -> None:
    """Add one realization's sum of waves at scattered points to `values` [point].

    A point lies at `cells` + `fractions` [point, axis], in half node spacings.
    """
    n = half_steps.shape[1]
    for point in range(len(cells)):
        total = like(load_wide(a, 0), 0.0)
        x, y, z = fractions[point, 0] / 2, fractions[point, 1] / 2, fractions[point, 2] / 2
        for i in range(0, n, WIDE):
            turns = fma(load_wide(frequencies, 2 * n + i), z, load_wide(frequencies, n + i) * y)
            turns = fma(load_wide(frequencies, i), x, turns)
            within = convert((turns - floor(turns)) * 2.0**_FINE, np.int32) << (32 - _FINE)
            cos, sin = cos_sin(
                within + _phases(half_steps, i, cells[point, 0], cells[point, 1], cells[point, 2])
            )
            total = fma(load_wide(a, i), cos, fma(load_wide(b, i), sin, total))
        wave = np.float32(0)
        for i in range(WIDE):
            wave += lane(total, i)
        values[point] += wave
