"""The exact conditional distribution, by dense linear algebra. It shares no code with hpcsim."""

from functools import reduce
from typing import NamedTuple

import numpy as np

SHAPES = {
    "spherical": lambda h: np.where(h < 1, 1 - 1.5 * h + 0.5 * h**3, 0),
    "exponential": lambda h: np.exp(-3 * h),
    "gaussian": lambda h: np.exp(-3 * h**2),
    "cubic": lambda h: np.where(h < 1, 1 - 7 * h**2 + 35 / 4 * h**3 - 7 / 2 * h**5 + 3 / 4 * h**7, 0),
}


def axes(azimuth=0.0, dip=0.0, roll=0.0):
    """Major, minor and third axes as rows, built from three plain turns."""

    def turn(degrees, i, j):
        c, s = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
        matrix = np.eye(3)
        matrix[[i, i, j, j], [i, j, i, j]] = c, s, -s, c
        return matrix

    return turn(roll, 1, 2) @ turn(dip, 0, 2) @ turn(90 - azimuth, 0, 1)


def covariance(model, a, b):
    """Between the rows of `a` and `b`, for a variogram table as a job gives it."""
    a, b = np.asarray(a, float), np.array(b, float, ndmin=2)
    total, n = np.empty((len(a), len(b))), a.shape[-1]
    turns = [axes(*structure.get("angles", ()))[:n, :n].T for structure in model["structures"]]
    step = 2**14 // max(len(b), 1) + 1  # A few rows at a time stay in the processor's cache.
    for rows in (slice(first, first + step) for first in range(0, len(a), step)):
        lags = a[rows, None] - b
        total[rows] = model.get("nugget", 0.0) * reduce(np.logical_and, np.abs(lags.T) < 1e-9).T
        for structure, turn in zip(model["structures"], turns, strict=True):
            moved = lags @ turn / structure["ranges"]
            total[rows] += structure["sill"] * SHAPES[structure["type"]](np.sqrt(sum(moved.T**2)).T)
    return total


def centres(grid):
    """Block centres, x fastest."""
    indices = np.indices(grid["shape"][::-1]).reshape(len(grid["shape"]), -1)[::-1].T
    return indices * np.array(grid["spacing"], float) + grid["origin"]


def draw(model, points, seed=0):
    factor = np.linalg.cholesky(covariance(model, points, points) + 1e-12 * np.eye(len(points)))
    return factor @ np.random.default_rng(seed).standard_normal(len(points))


def conditional(model, points, values, targets):
    """The mean and covariance at `targets`, given the samples."""
    cross = covariance(model, points, targets)
    weights = np.linalg.solve(covariance(model, points, points), cross)
    return values @ weights, covariance(model, targets, targets) - cross.T @ weights


class Errors(NamedTuple):
    mean: float  # RMS, in conditional deviations
    variance: float  # RMS of the relative error
    correlation: float  # the largest, over all pairs of nodes

    def within(self, limits):
        return all(error <= limit for error, limit in zip(self, limits, strict=True))


def errors(ensemble, mean, cov):
    """How far an ensemble [realization, node] is from the exact distribution, at nodes with a variance."""
    free = np.diag(cov) > 1e-9
    ensemble, mean, cov = ensemble[:, free].astype(float), mean[free], cov[np.ix_(free, free)]
    deviation = np.sqrt(np.diag(cov))
    return Errors(
        np.sqrt(np.mean(((ensemble.mean(axis=0) - mean) / deviation) ** 2)),
        np.sqrt(np.mean((ensemble.var(axis=0, ddof=1) / deviation**2 - 1) ** 2)),
        np.abs(np.corrcoef(ensemble.T) - cov / np.outer(deviation, deviation)).max(),
    )


def sampling_error(realizations, allowance=(0.0, 0.0, 0.0)):
    """What chance alone stays below: 1.5 standard errors for an RMS, and 5.2 for the worst of many pairs."""
    return Errors(*(np.array([1.5, 1.5 * 2**0.5, 5.2]) / realizations**0.5 + allowance))


LIMITED_SEARCH = (0.05, 0.05, 0.08)
