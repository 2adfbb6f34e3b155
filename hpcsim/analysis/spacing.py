"""How far apart samples lie, and which lie so far off that their coordinates are probably mistyped."""

import numpy as np

from hpcsim.kriging.search import nearest


def nearest_gaps(points: np.ndarray) -> np.ndarray:
    """The distance from each point to the nearest other one."""
    return np.linalg.norm(points[nearest(points, points, 2)[:, 1]] - points, axis=1)


FAR = 50


def outlying(points: np.ndarray, among: np.ndarray, least_scale: float = 0.0) -> np.ndarray:
    """Which points are over FAR times as far from the median place of `among` as is usual there."""
    if len(among) < 3:
        return np.zeros(len(points), bool)
    centre = np.median(among, axis=0)
    scale = max(float(np.median(np.linalg.norm(among - centre, axis=1))), least_scale)
    return np.linalg.norm(points - centre, axis=1) > (FAR * scale or np.inf)
