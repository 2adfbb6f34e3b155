"""Transforms that decorrelate Gaussian values: linear mixing, and projection pursuit."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcsim.compiled import kernel
from hpcsim.compiled.lanes import WIDE, at, fma, like, load_wide, maximum, store

_MOST_PAIRS = 2_000_000
_LEAST_VARIANCE = 1e-9  # As a share of the largest: less is the rounding of an exact dependence.


@dataclass(frozen=True, eq=False)
class Mixing:
    """The linear step between correlated values and uncorrelated factors, as in PCA and MAF.

    Each row of values is `mean + factors @ matrix`.
    """

    mean: np.ndarray
    matrix: np.ndarray

    @classmethod
    def sphering(cls, values: np.ndarray, weights: np.ndarray) -> "Mixing":
        """Return the step to the principal components of `values` [sample, coordinate], largest first.

        Each component is scaled to a variance of 1. The samples' `weights` must sum to 1.
        """
        mean = weights @ values
        variances, axes = np.linalg.eigh(((values - mean).T * weights) @ (values - mean))
        variances = np.maximum(variances[::-1], _LEAST_VARIANCE * variances[-1])
        return cls(mean, np.sqrt(variances)[:, None] * _signed(axes.T[::-1]))

    @classmethod
    def autocorrelation(cls, sphered: np.ndarray, pairs: np.ndarray) -> "Mixing":
        """Return the rotation to min/max autocorrelation factors (MAF), with the most continuous first.

        It decorrelates the differences of the `sphered` values across `pairs` [pair, 2] of samples.
        """
        steps = sphered[pairs[:, 0]] - sphered[pairs[:, 1]]
        return cls(np.zeros(sphered.shape[1]), _signed(np.linalg.eigh(steps.T @ steps)[1].T))

    def apply(self, values: np.ndarray) -> np.ndarray:
        """Return the factors [sample, factor] of `values` [sample, coordinate]."""
        return np.linalg.solve(self.matrix.T, (values - self.mean).T).T

    def back_transform_lanes(self, rows: np.ndarray) -> np.ndarray:
        """Return the correlated values [coordinate, value] of the float32 factors in `rows`."""
        return mix(self.mean.astype(np.float32), np.ascontiguousarray(self.matrix.T, np.float32), rows)


def pairs_at(points: np.ndarray, lag: float) -> np.ndarray:
    """Return the indices [pair, 2] of the `points` that are from 0.5 to 1.5 times `lag` apart.

    If there would be too many pairs, they are thinned evenly.
    """
    from scipy.spatial import KDTree

    tree, probes = KDTree(points), points[:: len(points) // 500 + 1]
    expected = tree.query_ball_point(probes, 1.5 * lag, return_length=True).mean() * len(points)
    stride = int(expected // _MOST_PAIRS) + 1
    found = KDTree(points[::stride]).sparse_distance_matrix(tree, 1.5 * lag, output_type="ndarray")
    found = np.sort(found[found["v"] > lag / 2], order=["i", "j"])
    return np.column_stack([found["i"] * stride, found["j"]])


def _signed(rows: np.ndarray) -> np.ndarray:
    """Return the eigenvectors in `rows`, each with the sign that makes its largest entry positive."""
    return rows * np.sign(rows[np.arange(len(rows)), np.abs(rows).argmax(axis=1)])[:, None]


@kernel
def mix(offsets: np.ndarray, matrix: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return `offsets + matrix @ rows`, for float32 `rows` whose length is a multiple of `WIDE`."""
    count, n = rows.shape
    mixed = np.empty((len(matrix), n), np.float32)
    for start in range(0, n, WIDE):
        for i in range(len(matrix)):
            total = like(load_wide(rows, start), at(offsets, i))
            for j in range(count):
                total = fma(load_wide(rows, j * n + start), at(matrix, i * count + j), total)
            store(mixed, i * n + start, total)
    return mixed


# A step matches these quantiles alone. It is then a few hinges, which undo far faster than a table.
_SCORES = np.linspace(-2.8, 2.8, 15)
_LEAST_SLOPE = 0.05
_MOST_SEARCHED, _TRIALS, _CLIMBS, _ORDER = 3000, 48, 12, 6


@dataclass(frozen=True, eq=False)
class Pursuit:
    """The projection pursuit multivariate transform (PPMT), as a step of a chain.

    Each of its own steps finds the least Gaussian direction of the values, and makes them Gaussian along it.
    """

    directions: np.ndarray  # [step, coordinate]
    quantiles: np.ndarray  # [step, knot]: the projections that the step moves to _SCORES

    @classmethod
    def fit(cls, sphered: np.ndarray, weights: np.ndarray, steps: int) -> "Pursuit":
        """Fit `steps` steps to `sphered` values [sample, coordinate], whose `weights` sum to 1."""
        from scipy.special import ndtr, ndtri

        rng, values = np.random.default_rng(0), sphered.copy()
        searched = np.sort(rng.permutation(np.flatnonzero(weights > 0))[:_MOST_SEARCHED])
        directions, quantiles = np.zeros((steps, values.shape[1])), np.zeros((steps, len(_SCORES)))
        for direction, knots in zip(directions, quantiles, strict=True):
            direction[:] = _least_gaussian(values[searched], weights[searched] / weights[searched].sum(), rng)
            along = values @ direction
            order = np.argsort(along, kind="stable")
            shares = np.clip(np.cumsum(weights[order]) - weights[order] / 2, 1e-9, 1 - 1e-9)
            knots[:] = np.interp(ndtr(_SCORES), shares, along[order])
            # Past the extreme samples nothing is known, so the step is a plain shift there.
            knots += _SCORES - _SCORES.clip(ndtri(shares[0]), ndtri(shares[-1]))
            knots[:] = np.maximum.accumulate(knots - _LEAST_SLOPE * _SCORES) + _LEAST_SLOPE * _SCORES
            values = cls(direction[None], knots[None]).apply(values)
        return cls(directions, quantiles)

    def apply(self, values: np.ndarray) -> np.ndarray:
        """Return `values` [sample, coordinate] made Gaussian along each of the directions in turn."""
        for direction, knots in zip(self.directions, self.quantiles, strict=True):
            along = values @ direction
            values = values + np.outer(np.interp(along, knots, _SCORES - knots), direction)
        return values

    def back_transform_lanes(self, rows: np.ndarray) -> np.ndarray:
        """Undo all the steps on float32 `rows` [coordinate, value], in place, and return them."""
        _revert(*self._hinges, rows)
        return rows

    @cached_property
    def _hinges(self) -> tuple[np.ndarray, ...]:
        """The directions, offsets, bends and knots that `_revert` takes, in float32.

        Undoing a step moves a projection y by its offset, plus the sum of bend * max(y - knot, 0).
        """
        shifts = self.quantiles - _SCORES
        bends = np.diff(np.diff(shifts, axis=1) / np.diff(_SCORES), axis=1, prepend=0, append=0)
        return tuple(
            np.array(each, np.float32, order="C") for each in (self.directions, shifts[:, 0], bends, _SCORES)
        )


def _least_gaussian(values: np.ndarray, weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return a unit vector along which the weighted `values` are least Gaussian, by a random search.

    It takes the best of some random directions, and then of ever closer ones around that.
    """
    count = values.shape[1]
    trials = np.vstack([np.eye(count), rng.standard_normal((_TRIALS, count))])
    for climb in range(_CLIMBS):
        trials /= np.linalg.norm(trials, axis=1, keepdims=True)
        best = trials[_friedman_index(trials @ values.T, weights).argmax()]
        trials = np.vstack([best, best + 0.5 * 0.8**climb * rng.standard_normal((6, count)) / np.sqrt(count)])
    return best


def _friedman_index(projections: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return Friedman's projection index of each row of `projections`, which is 0 for a standard normal.

    It measures how far the row's normal probabilities are from uniform, by their first Legendre moments.
    """
    from scipy.special import ndtr

    x = 2 * ndtr(projections) - 1
    before, legendre, index = np.ones_like(x), x, np.zeros(len(x))
    for order in range(1, _ORDER + 1):
        index += (order + 0.5) * (legendre @ weights) ** 2
        before, legendre = legendre, ((2 * order + 1) * x * legendre - order * before) / (order + 1)
    return index


@kernel
def _revert(
    directions: np.ndarray, offsets: np.ndarray, bends: np.ndarray, knots: np.ndarray, rows: np.ndarray
) -> None:
    """Undo the steps of a `Pursuit` on `rows` [coordinate, value], in place and with the last step first."""
    count, n = rows.shape
    for step in range(len(directions) - 1, -1, -1):
        for start in range(0, n, WIDE):
            along = like(load_wide(rows, start), 0.0)
            for j in range(count):
                along = fma(load_wide(rows, j * n + start), at(directions, step * count + j), along)
            shift = like(along, at(offsets, step))
            for k in range(len(_SCORES)):
                shift = fma(maximum(along - at(knots, k), 0.0), at(bends, step * len(_SCORES) + k), shift)
            for j in range(count):
                place = j * n + start
                store(rows, place, fma(shift, at(directions, step * count + j), load_wide(rows, place)))
