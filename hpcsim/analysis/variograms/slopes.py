"""How the kriging of samples changes with the covariance, found in one pass for any number of parameters.

A sample's error is a . z, where z has the values of its neighbours and its own, and a has their weights with
the sign changed, and 1. If the covariance matrix of those changes by D, the kriging variance changes by
a' D a. The estimate changes by b' D a, where b has the neighbours' dual weights, and 0. D is a sum of a few
*terms*: one for the total sill, and for each structure one for its sill and six for its ellipsoid.
"""

import numpy as np

from hpcsim.compiled import inline, kernel
from hpcsim.compiled.functions import polynomial
from hpcsim.compiled.lanes import FULL, Vector, aligned, at, fma, like, load_full, minimum, sqrt, store, where
from hpcsim.covariance.model import Covariance
from hpcsim.covariance.shapes import CUBIC, EXPONENTIAL, SPHERICAL, correlation
from hpcsim.kriging.cholesky import SPARE_ROWS, factor, substitute_back

_TERMS = 7  # The terms of each structure: one for its sill, and six for its ellipsoid.
_LEAST_PIVOT = 1e-5
_FAR = 1e6  # An empty slot sits this many ranges away, where it has no covariance with anything.


class KrigingSlopes:
    """The derivatives of samples' kriging estimates and variances with respect to the covariance model.

    Each sample is kriged from neighbours that lie at `lags` [sample, slot, 3] and have `values` [sample,
    slot]. `is_used` marks the slots that hold a neighbour.
    """

    def __init__(self, lags: np.ndarray, values: np.ndarray, is_used: np.ndarray):
        self._count, slots = is_used.shape
        places = np.zeros((self._count + -self._count % FULL, slots + slots % 2 + 1, 5), np.float32)
        places[: self._count, :slots] = np.dstack([lags, values, is_used]) * is_used[..., None]
        places[:, -1, 4] = 1  # The sample itself comes last.
        self._places = np.ascontiguousarray(places.reshape(-1, FULL, *places.shape[1:]).transpose(0, 2, 3, 1))

    def towards(self, covariance: Covariance, sills: np.ndarray, matrices: np.ndarray) -> np.ndarray:
        """Return first-order changes [model, 2, sample] in the estimates and variances under close models.

        Those models have the types of the `covariance`, with other `sills` [model, nugget and structure] and
        `matrices` [model, structure, 3, 3].
        """
        model, sill, size = covariance.packed, covariance.sill, self._places.shape[1]
        sums = aligned((2, 1 + _TERMS * len(model.sills), len(self._places), FULL), np.float32)
        matrix = aligned((size, size + 1 + SPARE_ROWS, FULL), np.float32)
        moved, solved = (
            aligned((len(model.sills), size, 3, FULL), np.float32),
            aligned((2, size, FULL), np.float32),
        )
        _add_terms(
            model.shapes, model.sills / sill, model.matrices, self._places, matrix, moved, solved, sums
        )
        # In a structure's own space, the squared length of a lag u changes by u' (A'A - I) u.
        turns = matrices @ np.linalg.inv(model.matrices)
        forms = (turns.swapaxes(2, 3) @ turns - np.eye(3)) * (2 - np.eye(3)) * model.sills[:, None, None]
        terms = np.dstack([sills[:, 1:] - model.sills, forms[..., [0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]]])
        terms = np.column_stack([sills.sum(axis=1) - sill, terms.reshape(len(sills), -1)])
        changes = terms.astype(np.float32) @ sums.reshape(2, terms.shape[1], -1)
        return changes[..., : self._count].swapaxes(0, 1) / np.array([[sill], [1]])


@inline
def _steepness(shape: int, h2: Vector, rho: Vector) -> Vector:
    """Return the slope of the correlation `rho` against the squared distance `h2`, in ranges."""
    if shape == SPHERICAL:
        return (minimum(h2, 1.0) - 1.0) * 0.75 / sqrt(h2 + 1e-20)
    if shape == EXPONENTIAL:
        return rho * -1.5 / sqrt(h2 + 1e-20)
    if shape == CUBIC:
        h2 = minimum(h2, 1.0)
        return fma(sqrt(h2), polynomial((2.625, -8.75, 13.125), h2), -7.0)
    return rho * -3.0


@inline
def _lag(moved: np.ndarray, first: int, second: int) -> tuple[Vector, Vector, Vector, Vector]:
    """Return the lag between two points, and its squared length."""
    x = load_full(moved, 3 * first * FULL) - load_full(moved, 3 * second * FULL)
    y = load_full(moved, (3 * first + 1) * FULL) - load_full(moved, (3 * second + 1) * FULL)
    z = load_full(moved, (3 * first + 2) * FULL) - load_full(moved, (3 * second + 2) * FULL)
    return x, y, z, fma(x, x, fma(y, y, z * z))


@inline
def _plus_pair(totals: tuple[Vector, ...], weight: Vector, terms: tuple[Vector, ...]) -> tuple[Vector, ...]:
    """Return the `totals` of a structure's terms with one more pair added. Tuples stay in registers."""
    return (
        fma(weight, terms[0], totals[0]),
        fma(weight, terms[1], totals[1]),
        fma(weight, terms[2], totals[2]),
        fma(weight, terms[3], totals[3]),
        fma(weight, terms[4], totals[4]),
        fma(weight, terms[5], totals[5]),
        fma(weight, terms[6], totals[6]),
    )


@kernel
def _add_terms(
    shapes: np.ndarray,
    sills: np.ndarray,
    matrices: np.ndarray,
    places: np.ndarray,
    matrix: np.ndarray,
    moved: np.ndarray,
    solved: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Fill `sums` [2, term, group, lane] with each term's effect on the estimates and on the variances.

    Those are b' D a and a' D a of the module's docstring, under a total sill of 1. `places` [group, slot, 5,
    lane] has each lag, its value, and whether it is used. `matrix`, `moved` and `solved` are scratch.
    """
    groups, size, height = len(places), places.shape[1], matrix.shape[1]
    n, duals, half = size - 1, size * FULL, sums.shape[1] * groups * FULL
    zero = like(load_full(places, 0), 0.0)
    for group in range(groups):
        for j in range(size):
            first = (group * size + j) * 5 * FULL
            x, y, z = (
                load_full(places, first),
                load_full(places, first + FULL),
                load_full(places, first + 2 * FULL),
            )
            is_used = load_full(places, first + 4 * FULL) > 0
            for row in range(3 * len(sills)):
                u = fma(
                    x, at(matrices, 3 * row), fma(y, at(matrices, 3 * row + 1), z * at(matrices, 3 * row + 2))
                )
                store(moved, (3 * (row // 3 * size + j) + row % 3) * FULL, where(is_used, u, _FAR * (j + 1)))
            for i in range(j, height):
                store(matrix, (j * height + i) * FULL, zero + int(i == j))
            store(matrix, (j * height + size) * FULL, load_full(places, first + 3 * FULL))
        for s in range(len(sills)):
            shape, sill = at(shapes, s), at(sills, s)
            for j in range(n):
                for i in range(j + 1, size):
                    rho, place = (
                        correlation(shape, _lag(moved, s * size + i, s * size + j)[3]),
                        (j * height + i) * FULL,
                    )
                    store(matrix, place, fma(rho, sill, load_full(matrix, place)))
        factor(matrix, n, size + 1, _LEAST_PIVOT)
        for j in range(n):
            store(solved, j * FULL, zero - load_full(matrix, (j * height + n) * FULL))
            store(solved, duals + j * FULL, load_full(matrix, (j * height + size) * FULL))
        for side in range(2):
            substitute_back(matrix, n, solved[side])
        store(solved, n * FULL, zero + 1.0)

        of_mean = of_variance = zero
        for j in range(size):
            a = load_full(solved, j * FULL)
            of_mean, of_variance = (
                fma(a, load_full(solved, duals + j * FULL), of_mean),
                fma(a, a, of_variance),
            )
        store(sums, group * FULL, of_mean)
        store(sums, half + group * FULL, of_variance)
        for s in range(len(sills)):
            shape = at(shapes, s)
            means = variances = (zero, zero, zero, zero, zero, zero, zero)
            for j in range(n):
                a, b = load_full(solved, j * FULL), load_full(solved, duals + j * FULL)
                for i in range(j + 1, size):
                    x, y, z, h2 = _lag(moved, s * size + i, s * size + j)
                    rho, other = correlation(shape, h2), load_full(solved, i * FULL)
                    slope = _steepness(shape, h2, rho)
                    u, v, w = slope * x, slope * y, slope * z
                    terms = rho, u * x, v * y, w * z, u * y, u * z, v * z
                    means = _plus_pair(means, fma(a, load_full(solved, duals + i * FULL), b * other), terms)
                    variances = _plus_pair(variances, (a + a) * other, terms)
            for term in range(_TERMS):
                place = ((1 + s * _TERMS + term) * groups + group) * FULL
                store(sums, place, means[term])
                store(sums, half + place, variances[term])
