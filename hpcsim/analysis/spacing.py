"""How far samples lie from each other and from the grid."""

from itertools import product

import numpy as np

from hpcsim.geometry.grid import Grid
from hpcsim.kriging.search import nearest


def nearest_gaps(points: np.ndarray, rank: int = 1) -> np.ndarray:
    """Return the distance from each point to the `rank`-th nearest of the other points."""
    return np.linalg.norm(points[nearest(points, points, rank + 1)[:, rank]] - points, axis=1)


def distances_to_grid(points: np.ndarray, grid: Grid, metric: np.ndarray) -> np.ndarray:
    """Return each point's distance to the grid's box, where a lag's length is that of `metric @ lag`.

    Under a tilted metric the nearest part of the box is not the one that is nearest in plain distance, so
    each face, edge and corner is tried.
    """
    steps = metric @ (grid.axes.T * grid.spacing)  # From a lag in blocks to the metric's space.
    places, ends = grid.to_indices(points), np.array([np.full(3, -0.5), np.subtract(grid.shape, 0.5)])
    least = np.full(len(points), np.inf)
    for sides in product((0, 1, None), repeat=3):
        free = np.array([side is None for side in sides])
        lags = np.where(free, 0.0, ends[[side or 0 for side in sides], range(3)] - places)
        if free.any():
            lags[:, free] = -lags @ (np.linalg.pinv(steps[:, free]) @ steps).T
        lags = (places + lags).clip(*ends) - places
        least = np.minimum(least, np.linalg.norm(lags @ steps.T, axis=1))
    return least
