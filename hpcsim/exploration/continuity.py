"""Measures of the continuity of Gaussian values: variogram maps and the bigaussian check."""

import numpy as np

from hpcsim.analysis.spacing import nearest_gaps
from hpcsim.analysis.variograms.experimental import (
    Direction,
    Experimental,
    directional,
    down_hole,
    variogram_map,
)
from hpcsim.covariance.model import Covariance
from hpcsim.exploration.findings import FEW_PAIRS, LagMap

_PAIRS_IN_A_CELL = 5
_CLASSES = 15
_MAP_PAIRS, _RATIO_PAIRS = 10_000_000, 2_000_000  # Beyond this many pairs, an even subset is used.
_PLANES = {"Plan": (0, 1), "East-west section": (0, 2), "North-south section": (1, 2)}
_STRETCHES = (1, 2, 5, 10, 20, 50, 100)


def lag_maps(points: np.ndarray, scores: np.ndarray, covariance: Covariance, dimension: int) -> list[LagMap]:
    """Return variogram maps of the plan, and in 3-D of two sections, where there are enough pairs."""
    level, upright = _longest_lags(points, covariance)
    stretch = max(s for s in _STRETCHES if s == 1 or 2 * s * upright <= level * 1.5)
    # The samples of a hole largely repeat each other, so it is the places in plan that fill a map.
    places = len(np.unique(np.floor((points - points[0])[:, :2] / (level / 20)), axis=0))
    half_count = int(np.clip(np.sqrt(places) / 2, 4, 10))
    cells = np.array([level, level, level / stretch]) / (half_count + 0.5)
    maps = []
    for title, (a, b) in list(_PLANES.items())[: 3 if dimension == 3 else 1]:
        axes, cell = np.eye(3)[[a, b]], cells[[a, b]]
        thickness = 2 * cells[3 - a - b] if dimension == 3 else np.inf
        values, pairs = variogram_map(points, scores, axes, cell, half_count, thickness, _MAP_PAIRS)
        if (is_known := pairs >= _PAIRS_IN_A_CELL).sum() > 1:
            labels = ("east", "north")[a], ("north", "up")[b - 1]
            half_extent, values = cell * (half_count + 0.5), np.where(is_known, values, np.nan)
            maps.append(LagMap(title, labels, axes, half_extent, stretch if b == 2 else 1, values))
    return maps


def bigaussian_ratios(
    points: np.ndarray, scores: np.ndarray, holes: np.ndarray, covariance: Covariance
) -> dict[str, Experimental]:
    """Return the madogram over the root of the variogram, in all directions and down any holes, by title.

    The ratio is the same at every lag if the scores are bigaussian. Lags with too few pairs are left out.
    """
    measures, everywhere = ("madogram", "variogram"), [Direction(0, tolerance=90)]
    lag = max(_longest_lags(points, covariance)) / _CLASSES
    found = {
        "All directions": [
            directional(points, scores, everywhere, lag, _CLASSES, measure=m, budget=_RATIO_PAIRS)[0]
            for m in measures
        ]
    }
    if len(np.unique(holes)) < len(holes) / 2:
        step = np.median(nearest_gaps(points))
        found["Down the holes"] = [down_hole(points, scores, holes, step, _CLASSES, m) for m in measures]
    ratios = {}
    for title, (madogram, (lags, values, pairs)) in found.items():
        if (kept := (pairs >= FEW_PAIRS) & (values > 0)).any():
            ratios[title] = Experimental(lags[kept], madogram.values[kept] / values[kept] ** 0.5, pairs[kept])
    return ratios


def _longest_lags(points: np.ndarray, covariance: Covariance) -> tuple[float, float]:
    """Return the longest horizontal and vertical lags at which to measure variograms.

    They pass the model's range, but stay between a sixth and a half of the samples' span.
    """
    ellipsoid = covariance.ellipsoid()
    reaches = 1.3 * np.linalg.norm(ellipsoid.axes * np.array(ellipsoid.radii)[:, None], axis=0)
    spans = np.ptp(points, axis=0)
    widest = spans[:2].max() or spans.max() or 1.0
    level = float(np.clip(reaches[:2].max(), widest / 6, widest / 2))
    return level, float(np.clip(reaches[2], spans[2] / 6, spans[2] / 2)) or level
