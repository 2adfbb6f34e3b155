"""The back-transform of cells: from a cell's mean Gaussian value Y to its mean grade.

That grade is E[phi(Y + s U)], where phi is the back-transform of points and U is standard normal.

Where each grade has a field of its own, that mean is a table in Y. Where a chain mixes the fields, it is
taken over a few values of U that differ from block to block and from realization to realization.
"""

from collections.abc import Callable
from math import gcd

import numpy as np

from hpcsim.compiled import kernel
from hpcsim.compiled.lanes import LANES, at, convert, floor, fma, gather, like, load, maximum, minimum, store
from hpcsim.random.deviates import upper_quantile
from hpcsim.random.keys import hash_lanes, hash_pair

EDGE = 6  # Tables run over this many deviations on either side, and are level beyond.
_REACH = 7  # U is integrated over this many deviations. Grades are bounded, so nothing beyond counts.
_FINEST = 256  # The number of steps in each unit of a Gaussian value at which phi is evaluated.
_ORDERS = 40  # The number of Hermite polynomials.

Phi = Callable[[np.ndarray], np.ndarray]  # From float32 Gaussian values [value, lane] to their grades.


def cell_grade_tables(phi: Phi, deviations: np.ndarray, steps: int) -> np.ndarray:
    """Return tables [knot, lane] of a cell's mean grade against its mean Gaussian value Y.

    That grade is E[phi(Y + deviation * U)], with U standard normal. The knots run from -EDGE to EDGE, with so
    many `steps` in each unit of Y. Each lane has its own deviation, and its table does not depend on those of
    the others.
    """
    halves = (_REACH * deviations * steps).astype(int) + 1
    half = int(halves.max())
    knots, within = 2 * (EDGE * steps + half) + 1, _FINEST // steps
    scores = (np.arange(knots * within) + 0.5 - knots * within / 2) / _FINEST
    grades = phi(np.repeat(scores.astype(np.float32), LANES).reshape(-1, LANES))
    # The mean over a step, and the straight line between two knots, each smooth a little already.
    variances = np.maximum((deviations * steps) ** 2 - 1 / 4, 1e-9)
    bells = np.zeros((2 * half + 1, LANES))
    for lane, (own, variance) in enumerate(zip(halves, variances, strict=True)):
        bell = np.exp(-0.5 * np.arange(-own, own + 1) ** 2 / variance)
        bells[half - own : half + own + 1, lane] = bell / bell.sum()
    return _convolved(grades, within, bells)


@kernel
def _convolved(grades: np.ndarray, within: int, bells: np.ndarray) -> np.ndarray:
    """Average each run of `within` rows of `grades` [value, lane], and convolve those means with `bells`.

    `bells` [tap, lane] has each lane's Gaussian weights. The result is float32 [knot, lane].
    """
    means = np.empty((len(grades) // within, LANES))
    for step in range(len(means)):
        total = like(load(means, 0), 0.0)
        for row in range(step * within, (step + 1) * within):
            total += convert(load(grades, row * LANES), np.float64)
        store(means, step * LANES, total * (1 / within))
    table = np.empty((len(means) - len(bells) + 1, LANES), np.float32)
    for knot in range(len(table)):
        total = like(load(means, 0), 0.0)
        for tap in range(len(bells)):
            total = fma(load(means, (knot + tap) * LANES), load(bells, tap * LANES), total)
        store(table, knot * LANES, convert(total, np.float32))
    return table


@kernel
def read_tables(
    tables: np.ndarray, choices: np.ndarray, levels: np.ndarray, scales: np.ndarray, values: np.ndarray
) -> None:
    """Replace cells' mean Gaussian `values` [node, lane] by their grades in `tables` [choice, level, knot].

    Each lane multiplies its values by its own of the `scales`, and reads its own of the `choices` of table.
    With a trend, `levels` has each node's fractional level. Without one it is empty.
    """
    (count, width), knots = values.shape, tables.shape[2]
    steps = np.float32((knots - 1) / (2 * EDGE))
    for row in range(count):
        level = at(levels, row) if len(levels) else np.float32(0)
        first, above = np.int32(level) * knots, level - np.float32(np.int32(level))
        for column in range(0, width, LANES):
            mean = load(values, row * width + column) * load(scales, column)
            along = minimum(maximum(fma(mean, steps, knots // 2), 0), knots - 1)
            step = minimum(floor(along), knots - 2)
            place = load(choices, column) * (tables.shape[1] * knots) + convert(step, np.int32) + first
            low, high = gather(tables, place), gather(tables, place + 1)
            if len(levels):
                low = fma(gather(tables, place + knots) - low, above, low)
                high = fma(gather(tables, place + knots + 1) - high, above, high)
            store(values, row * width + column, fma(high - low, along - step, low))


def lattice(points: int, fields: int) -> np.ndarray:
    """Return `points` points, spread evenly in a unit cube with an axis per field, as [field, point].

    Each field's values are evenly spaced. It is the Korobov lattice whose pairs of fields are the most even,
    by the squared second Bernoulli polynomial.
    """

    def rows(factor: int) -> np.ndarray:
        return np.outer([pow(factor, n, points) for n in range(fields)], np.arange(points)) % points / points

    def unevenness(factor: int) -> float:
        terms = rows(factor) ** 2 - rows(factor) + 1 / 6
        return round(float(np.square(terms.sum(axis=0)).sum()), 9)

    factors = [each for each in range(1, min(points + 1, 128)) if gcd(each, points) == 1]
    return rows(min(factors, key=unevenness)).astype(np.float32)


@kernel
def scatter(
    values: np.ndarray,
    scales: np.ndarray,
    deviations: np.ndarray,
    places: np.ndarray,
    key: int,
    blocks: np.ndarray,
    realizations: np.ndarray,
) -> np.ndarray:
    """Return Gaussian values [point, lane] within the cells whose means are `values` [node, lane].

    The `places` of one field of a `lattice` are dealt out to the cells of each block. They are first shifted
    at random, by the `key` and the numbers of the `blocks`, so that the mean over the points is unbiased.
    """
    width, cells = values.shape[1], len(values) // len(blocks)
    each = len(places) // cells
    points = np.empty((len(values) * each, width), np.float32)
    for block in range(len(blocks)):
        for column in range(0, width, LANES):
            bits = hash_lanes(hash_pair(key, blocks[block]), load(realizations, column))
            shift = convert(bits & 0x7FFFFF, np.float32) * 2.0**-23
            for cell in range(cells):
                node = block * cells + cell
                mean = load(values, node * width + column) * load(scales, column)
                for point in range(each):
                    share = shift + at(places, point * cells + cell)
                    share = minimum(maximum(share - floor(share), 2.0**-24), 1 - 2.0**-24)
                    store(
                        points,
                        (node * each + point) * width + column,
                        fma(upper_quantile(share), load(deviations, column), mean),
                    )
    return points


def covariance_spectrum(phi: Phi) -> np.ndarray:
    """Return the squared Hermite coefficients of the back-transform `phi`, with 0 for the order 0.

    As a polynomial, they take the correlation of two scores to the covariance of their grades.
    """
    scores = (np.arange(-EDGE * _FINEST, EDGE * _FINEST) + 0.5) / _FINEST
    density = np.exp(-0.5 * scores**2)
    density /= density.sum()
    grades = phi(scores.astype(np.float32).reshape(-1, LANES)).ravel().astype(float)
    weighted = density * (grades - (density * grades).sum())
    before, hermite, squares = np.ones_like(scores), scores, [0.0]
    for order in range(1, _ORDERS + 1):
        squares.append((weighted * hermite).sum() ** 2)
        before, hermite = hermite, (scores * hermite - order**0.5 * before) / (order + 1) ** 0.5
    return np.array(squares)
