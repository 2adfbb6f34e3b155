"""The discrete Gaussian model: a block with the mean Gaussian value Y has the grade E[phi(Y + s U)].

U is standard normal, and s^2 is the variance within a block: with a sill of 1, it is 1 - r^2.
"""

import numpy as np

from hpcsim.transforms.chain import Chain, Scores
from hpcsim.transforms.normal_score import NormalScore

_STEP, _EDGE = 2.0**-9, 9.0


def block_chain(chain: Chain, deviations: np.ndarray) -> Chain:
    """For variables that are reverted one by one, the expectation is again a table."""
    scores, tables = np.arange(-_EDGE, _EDGE, _STEP), []
    for table, deviation in zip(chain.tables, deviations, strict=False):
        half = int(6 * deviation / _STEP) + 1
        bell = np.exp(-0.5 * (np.arange(-half, half + 1) * _STEP / max(deviation, 1e-9)) ** 2)
        values = np.pad(np.interp(scores, table.scores, table.values), half, mode="edge")
        tables.append(NormalScore(scores[::4], np.convolve(values, bell / bell.sum(), "valid")[::4]))
    return Chain((Scores(tuple(tables)),) if tables else ())


def fixed_points(fields: int) -> np.ndarray:
    """[point, field]: a few points in opposite pairs, with the very mean and covariance of U."""
    from scipy.special import ndtri

    half, rng = max(8, 2 * fields), np.random.default_rng(0)
    magnitudes, best, least = ndtri(0.5 + (np.arange(half) + 0.5) / (2 * half)), np.zeros(0), np.inf
    for _ in range(300):  # Of many Latin hypercubes, the one whose fourth moments are nearest the normal's.
        points = np.column_stack(
            [rng.permutation(magnitudes) * rng.choice([-1, 1], half) for _ in range(fields)]
        )
        variances, axes = np.linalg.eigh(points.T @ points / half)
        points = points @ (axes / np.sqrt(np.maximum(variances, 1e-9))) @ axes.T
        miss = np.square((points**2).T @ points**2 / half - 1 - 2 * np.eye(fields)).sum()
        if variances[0] > 0.05 and miss < least:
            best, least = points, miss
    return np.concatenate([best, -best])
