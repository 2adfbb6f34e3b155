"""Points that lie so far from the others that their coordinates seem mistyped."""

import numpy as np

FAR = 50


def outlying(points: np.ndarray, among: np.ndarray, least_scale: float = 0.0) -> np.ndarray:
    """Return a mask of the `points` that lie very far from the median place of the points `among`.

    Very far is over `FAR` times the median distance of those points from that place, or `FAR` times
    `least_scale` if that is more.
    """
    if len(among) < 3:
        return np.zeros(len(points), bool)
    centre = np.median(among, axis=0)
    scale = max(float(np.median(np.linalg.norm(among - centre, axis=1))), least_scale)
    return np.linalg.norm(points - centre, axis=1) > (FAR * scale or np.inf)
