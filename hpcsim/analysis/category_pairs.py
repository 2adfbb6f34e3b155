"""What pairs of points show of rock types: which types touch, and their indicator variograms."""

from typing import NamedTuple

import numpy as np

from hpcsim.analysis.declustering import automatic_size
from hpcsim.geometry.grid import Grid, turn

_LAGS, _TAILS, _PAIRS, _LEAST_PAIRS = 6, 1000, 3000, 20
_FARTHEST = 3  # Neighbours are at most this many times their usual distance apart.


class LagClass(NamedTuple):
    direction: str
    lag: float  # The mean distance.
    pairs: np.ndarray  # [2, pair]: indices of points


def neighbours(points: np.ndarray) -> np.ndarray:
    """[2, pair]: each point with its nearest, and with the next one unless that lies beyond the first.

    Down a hole, these are the consecutive samples.
    """
    from scipy.spatial import KDTree  # It takes longer to import than a small report takes to draw.

    if len(points) < 3:
        return np.zeros((2, 0), np.int64)
    distances, found = KDTree(points).query(points, [2, 3])
    is_near = distances <= _FARTHEST * np.median(distances[:, 0])
    is_near[:, 1] &= np.linalg.norm(points[found[:, 0]] - points[found[:, 1]], axis=1) >= distances[:, 1]
    return np.unique(np.sort([np.nonzero(is_near)[0], found[is_near]], axis=0), axis=1)


def lag_classes(points: np.ndarray, grid: Grid) -> list[LagClass]:
    """Along the grid's x and y, within one level of its blocks and 30°, and within 45° of the vertical."""
    from scipy.spatial import KDTree

    if len(points) < 3:
        return []
    rng, local = np.random.default_rng(0), turn(points - grid.origin, grid.axes)
    tails, extent = np.sort(rng.permutation(len(points))[:_TAILS]), np.ptp(local, axis=0)
    level = max(automatic_size(points, grid.dimension)[0] / 2, *grid.spacing[:2])
    steep = max(np.median(KDTree(local).query(local[tails], [2])[0]), extent[2] / (4 * _LAGS))
    benches = np.column_stack([local[:, :2], np.rint(local[:, 2] / grid.spacing[2]) * 2 * _LAGS * level])
    searches = [(benches, level, {"along x": (0, 30), "along y": (1, 30)})]
    searches += [(local, steep, {"vertical": (2, 45)})] if grid.dimension == 3 else []
    classes = []
    for places, lag, directions in searches:
        found = KDTree(places[tails]).sparse_distance_matrix(
            KDTree(places), (_LAGS + 0.5) * lag, output_type="ndarray"
        )
        pairs = np.array([tails[found["i"]], found["j"]])
        is_once = (pairs[0] < pairs[1]) | ~np.isin(pairs[1], tails)
        pairs, lengths = pairs[:, is_once], found["v"][is_once]
        steps = np.maximum(np.rint(lengths / lag), 1)
        for direction, (axis, tolerance) in directions.items():
            along = np.abs(places[pairs[1], axis] - places[pairs[0], axis])
            is_along = along >= lengths * np.cos(np.radians(tolerance))
            for step in range(1, _LAGS + 1):
                if (
                    len(own := rng.permutation(np.flatnonzero(is_along & (steps == step)))[:_PAIRS])
                    >= _LEAST_PAIRS
                ):
                    classes.append(LagClass(direction, float(lengths[own].mean()), pairs[:, own]))
    return classes


def contact_shares(ends: np.ndarray, types: int) -> np.ndarray:
    """[type, type]: the share of the pairs, with the codes `ends` [2, pair], that join each two types.

    It is symmetric, with 0 on the diagonal, so a type's row sums to the share that crosses its boundary.
    Half of that is its indicator variogram.
    """
    counts = np.bincount(ends[0].astype(np.int64) * types + ends[1], minlength=types**2).reshape(types, types)
    return (counts + counts.T) * (1 - np.eye(types)) / max(ends.shape[1], 1)


def indicator_variograms(ends: np.ndarray, types: int) -> np.ndarray:
    """[type], of one class of pairs."""
    return contact_shares(ends, types).sum(axis=1) / 2
