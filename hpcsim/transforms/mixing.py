"""Linear maps between coordinates: sphering, principal components and MAF."""

from dataclasses import dataclass

import numpy as np

from hpcsim.compiled import kernel
from hpcsim.compiled.lanes import WIDE, at, fma, like, load_wide, store

_MOST_PAIRS = 2_000_000
_LEAST_VARIANCE = 1e-9  # As a share of the largest: less is the rounding of an exact dependence.


@dataclass(frozen=True, eq=False)
class Mixing:
    """Rows of values are `mean + factors @ matrix`."""

    mean: np.ndarray
    matrix: np.ndarray

    @classmethod
    def sphering(cls, values: np.ndarray, weights: np.ndarray) -> "Mixing":
        """Onto the principal components, largest first, each with a variance of 1."""
        mean = weights @ values
        variances, axes = np.linalg.eigh(((values - mean).T * weights) @ (values - mean))
        variances = np.maximum(variances[::-1], _LEAST_VARIANCE * variances[-1])
        return cls(mean, np.sqrt(variances)[:, None] * _signed(axes.T[::-1]))

    @classmethod
    def autocorrelation(cls, sphered: np.ndarray, pairs: np.ndarray) -> "Mixing":
        """The turn that also decorrelates sphered values across `pairs`, most continuous first."""
        steps = sphered[pairs[:, 0]] - sphered[pairs[:, 1]]
        return cls(np.zeros(sphered.shape[1]), _signed(np.linalg.eigh(steps.T @ steps)[1].T))

    def apply(self, values: np.ndarray) -> np.ndarray:
        return np.linalg.solve(self.matrix.T, (values - self.mean).T).T

    def back_transform_lanes(self, rows: np.ndarray) -> np.ndarray:
        return mix(self.mean.astype(np.float32), np.ascontiguousarray(self.matrix.T, np.float32), rows)


def pairs_at(points: np.ndarray, lag: float) -> np.ndarray:
    """Pairs [pair, 2] from half the lag to one and a half apart. Too many are thinned evenly."""
    from scipy.spatial import KDTree

    tree, probes = KDTree(points), points[:: len(points) // 500 + 1]
    expected = tree.query_ball_point(probes, 1.5 * lag, return_length=True).mean() * len(points)
    stride = int(expected // _MOST_PAIRS) + 1
    found = KDTree(points[::stride]).sparse_distance_matrix(tree, 1.5 * lag, output_type="ndarray")
    found = np.sort(found[found["v"] > lag / 2], order=["i", "j"])
    return np.column_stack([found["i"] * stride, found["j"]])


def _signed(rows: np.ndarray) -> np.ndarray:
    """An eigenvector's sign is arbitrary, so make its largest entry positive."""
    return rows * np.sign(rows[np.arange(len(rows)), np.abs(rows).argmax(axis=1)])[:, None]


@kernel
def mix(offsets: np.ndarray, matrix: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """`offsets + matrix @ rows`, for float32 rows of whole wide lanes."""
    count, n = rows.shape
    mixed = np.empty((len(matrix), n), np.float32)
    for start in range(0, n, WIDE):
        for i in range(len(matrix)):
            total = like(load_wide(rows, start), at(offsets, i))
            for j in range(count):
                total = fma(load_wide(rows, j * n + start), at(matrix, i * count + j), total)
            store(mixed, i * n + start, total)
    return mixed
