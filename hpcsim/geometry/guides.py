"""A wireframe as a smooth field: how far inside or outside of it a point lies."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hpcsim.geometry.meshes import Mesh

_REACH = 3.0
_SILENT, _FULL = 0.3, 1.0  # Distances from the nearest sample, over about the solids' thickness.


@dataclass(frozen=True, eq=False)
class Guide:
    solids: tuple[Mesh, ...]
    samples: np.ndarray  # [sample, 3]: the logs, to which it may have been snapped

    def influence(self, points: np.ndarray) -> np.ndarray:
        """Return 0 near a sample, where it has nothing to add, and up to 1 far from all of them."""
        reach = max(scale for *_, scale in self._surfaces)
        distances = self._logged.query(points, distance_upper_bound=_FULL * reach)[0] / reach
        return np.square(((distances - _SILENT) / (_FULL - _SILENT)).clip(0, 1))

    @cached_property
    def _logged(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self.samples)

    def at(self, points: np.ndarray) -> np.ndarray:
        """From -1 far outside, through 0 on the surface, toward 1 deep within any of the solids."""
        levels = np.full(len(points), -1.0)
        for solid, (tree, normals, gap, scale) in zip(self.solids, self._surfaces, strict=True):
            distances, which = tree.query(points, distance_upper_bound=_REACH * scale)
            near = np.flatnonzero(np.isfinite(distances))
            # Close to the surface, its plane tells more than its nearest point.
            across = np.abs(np.sum((points[near] - tree.data[which[near]]) * normals[which[near]], axis=1))
            distances[near] = np.maximum(across, distances[near] - gap)
            levels = np.maximum(levels, np.tanh(distances / scale) * np.where(solid.holds(points), 1, -1))
        return levels

    @cached_property
    def _surfaces(self) -> list[tuple[Any, np.ndarray, float, float]]:
        """Per solid: even points on it, their normals, their spacing, and about its thickness."""
        from scipy.spatial import KDTree

        found = []
        for solid in self.solids:
            scale = float(3 * abs(solid.signed_volume) / np.linalg.norm(solid.areas, axis=1).sum())
            points, normals, gap = solid.even_points(scale / 6)
            found.append((KDTree(points), normals, gap, scale))
        return found
