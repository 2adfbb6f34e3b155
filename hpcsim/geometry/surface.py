"""Surfaces, such as the topography or a seam's roof, from points."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Surface:
    """Linear on the triangles between its points, and beyond them as high as the nearest one."""

    points: np.ndarray  # [point, 3], sorted, with distinct x and y

    def heights(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Under or over `places` [n, 2 or 3], and which of those lie beyond the points."""
        from scipy.spatial import KDTree

        plan = places[:, :2] - self.points[0, :2]
        heights = self._linear(plan) if self._linear else np.full(len(plan), np.nan)
        if (is_beyond := np.isnan(heights)).any():
            closest = KDTree(self.points[:, :2] - self.points[0, :2]).query(plan[is_beyond])[1]
            heights[is_beyond] = self.points[closest, 2]
        return heights, is_beyond

    @cached_property
    def _linear(self) -> Any:
        from scipy.interpolate import LinearNDInterpolator
        from scipy.spatial import QhullError

        try:
            return LinearNDInterpolator(self.points[:, :2] - self.points[0, :2], self.points[:, 2])
        except (QhullError, ValueError):  # Under three points, or all in a line.
            return None
