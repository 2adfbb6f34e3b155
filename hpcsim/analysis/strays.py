"""Which places lie so far off that they seem mistyped."""

import numpy as np

FAR = 50


def outlying(points: np.ndarray, among: np.ndarray, least_scale: float = 0.0) -> np.ndarray:
    """Which points are over FAR times as far from the median place of `among` as is usual there."""
    if len(among) < 3:
        return np.zeros(len(points), bool)
    centre = np.median(among, axis=0)
    scale = max(float(np.median(np.linalg.norm(among - centre, axis=1))), least_scale)
    return np.linalg.norm(points - centre, axis=1) > (FAR * scale or np.inf)
