"""The courses of drill holes, as far as their composites show them."""

from collections.abc import Iterator

import numpy as np

_REACH = 2.0  # Another fence counts within this many times the widest spacing of Indicated.
_NARROW = 0.25  # A fence's width over its length, at most.


def down_holes(points: np.ndarray, holes: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield each hole's rows in order from its upper end, and its direction, which is 0 if unknown."""
    order = np.argsort(holes, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(holes[order])) + 1) if len(order) else ():
        offsets, direction = points[rows] - points[rows].mean(axis=0), np.zeros(3)
        if offsets.any():
            direction = np.linalg.eigh(offsets.T @ offsets)[1][:, -1]
            direction = -direction if direction[2] > 0 else direction
        yield rows[np.argsort(offsets @ direction, kind="stable")], direction


def in_lone_fences(points: np.ndarray, holes: np.ndarray, spacing: np.ndarray, limit: float) -> np.ndarray:
    """Return for each sample whether all the holes around it lie in one section, or along one line.

    Such holes show nothing of how the deposit goes on across the section, however close they are. `spacing`
    is the drill spacing at each sample, and `limit` the widest that Measured or Indicated may have.
    """
    from scipy.spatial import KDTree

    directions = np.zeros(points.shape)
    for rows, direction in down_holes(points, holes):
        directions[rows] = direction
    local = points - points.min(axis=0)
    _, kept = np.unique(np.column_stack([holes, local // (limit / 2)]), axis=0, return_index=True)
    _, centres, which = np.unique(local // (limit / 2), axis=0, return_index=True, return_inverse=True)
    is_fence = np.zeros(len(centres), bool)
    for number, near in enumerate(KDTree(local[kept]).query_ball_point(local[centres], _REACH * limit)):
        offsets, along = local[kept[near]] - local[kept[near]].mean(axis=0), directions[kept[near]]
        # The plane must hold the holes themselves, or a thin orebody's own plane would pass for a section.
        ends = np.vstack([offsets + limit / 4 * along, offsets - limit / 4 * along])
        axes = np.linalg.eigh(ends.T @ ends)[1][:, : 1 if along.any() else 2]
        slack = np.clip(0.3 * spacing[centres[number]], 0.1 * limit, 0.25 * limit)
        # A small patch of holes is no fence, however generous the limit is.
        sideways = offsets @ np.linalg.eigh(along.T @ along)[1][:, : 2 if along.any() else 3]
        slack = min(slack, _NARROW * np.linalg.norm(sideways, axis=1).max())
        is_fence[number] = np.linalg.norm(ends @ axes, axis=1).max() < slack
    return is_fence[which.ravel()]
