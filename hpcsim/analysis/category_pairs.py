"""What pairs of points show of rock types: which types touch, and their indicator variograms."""

from typing import NamedTuple

import numpy as np

from hpcsim.analysis.declustering import automatic_size
from hpcsim.geometry.grid import Grid, turn

# These are the lag classes in a direction, the most points that pairs start from, and the most and the fewest
# pairs in a class.
_LAGS, _TAILS, _PAIRS, _LEAST_PAIRS = 6, 1000, 3000, 20
_FARTHEST = 3  # Neighbours are at most this many times their usual distance apart.


class LagClass(NamedTuple):
    """The pairs of points that lie about one lag apart along one direction."""

    direction: str
    lag: float  # The mean distance.
    pairs: np.ndarray  # [2, pair]: indices of points


def neighbours(points: np.ndarray) -> np.ndarray:
    """Return the indices [2, pair] of the pairs of neighbouring points, each pair once.

    A point is paired with its nearest neighbour, and with its second nearest unless that lies beyond the
    first. Down a hole, these are the consecutive samples. Unusually distant neighbours are left out.
    """
    from scipy.spatial import KDTree  # It takes longer to import than a small report takes to draw.

    if len(points) < 3:
        return np.zeros((2, 0), np.int64)
    distances, found = KDTree(points).query(points, [2, 3])
    is_near = distances <= _FARTHEST * np.median(distances[:, 0])
    is_near[:, 1] &= np.linalg.norm(points[found[:, 0]] - points[found[:, 1]], axis=1) >= distances[:, 1]
    return np.unique(np.sort([np.nonzero(is_near)[0], found[is_near]], axis=0), axis=1)


def lag_classes(points: np.ndarray, grid: Grid) -> list[LagClass]:
    """Sort pairs of `points` into classes of direction and lag, for indicator variograms.

    Pairs along the grid's x or y lie in one level of its blocks, and within 30° of that axis. In 3-D,
    vertical pairs lie within 45° of the vertical. Large classes are subsampled, and small ones are left out.
    """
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
    """Return the share [type, type] of the pairs of points that join each two different rock types.

    `ends` [2, pair] has the types' codes at both ends of each pair. The matrix is symmetric, with 0 on the
    diagonal, so a type's row sums to the share that crosses its boundary. Half of that is its indicator
    variogram.
    """
    counts = np.bincount(ends[0].astype(np.int64) * types + ends[1], minlength=types**2).reshape(types, types)
    return (counts + counts.T) * (1 - np.eye(types)) / max(ends.shape[1], 1)


def indicator_variograms(ends: np.ndarray, types: int) -> np.ndarray:
    """Return each rock type's indicator variogram at one lag, from the codes [2, pair] at the pairs' ends."""
    return contact_shares(ends, types).sum(axis=1) / 2
