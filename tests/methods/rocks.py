"""Synthetic geologies whose truth is known, and holes drilled through them."""

import numpy as np

from tests import oracle
from tests.studies import columns

GRID = {"origin": [5, 5, 2], "spacing": [10, 10, 4], "shape": [40, 40, 25]}


def folded_layer(points):
    x, y, z = points.T
    return (np.abs(z - 50 - 15 * np.sin(x / 60) - 8 * np.cos(y / 75)) < 12).astype(int)


def lens(points):
    moved = (points - np.array([200, 200, 50])) @ oracle.axes(40, -8, 0).T / [160, 110, 25]
    return (np.square(moved).sum(axis=1) < 1).astype(int)


def three_types(points):
    x, y, z = points.T
    return np.where(
        z > 65 + 10 * np.sin(x / 70 + y / 110), 0, np.where(x + 1.2 * z + 30 * np.sin(y / 70) < 240, 1, 2)
    )


TRUTHS = {"folded layer": folded_layer, "lens": lens, "three types": three_types}


def drill(truth, seed=0):
    """64 vertical holes about 50 m apart, logged every 2 m."""
    collars = np.mgrid[25:400:50, 25:400:50].reshape(2, -1).T + np.random.default_rng(seed).uniform(
        -20, 20, (64, 2)
    )
    points = np.array([(*collar, z) for collar in collars for z in np.arange(1.0, 100, 2)])
    return points, columns(points, rock=truth(points), hole=np.repeat(np.arange(64), 50))


def volumes(truth):
    fine = {"origin": [2, 2, 0.5], "spacing": [4, 4, 1], "shape": [100, 100, 100]}
    return 16.0 * np.bincount(truth(oracle.centres(fine)))


def job(realizations, grid=(), **geology):
    return {
        "samples": {"hole": "hole"},
        "grid": GRID | dict(grid),
        "simulation": {"realizations": realizations},
        "geology": {"column": "rock", **geology},
    }
