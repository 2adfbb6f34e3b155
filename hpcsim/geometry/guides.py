"""A wireframe as a smooth field that says how far inside or outside of it a point lies."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hpcsim.geometry.meshes import Mesh

_REACH = 3.0  # Beyond this many thicknesses from a solid's surface, a point is simply inside or outside.
# A guide's influence rises from 0 to 1 between these distances from the nearest sample, in thicknesses.
_SILENT, _FULL = 0.3, 1.0


@dataclass(frozen=True, eq=False)
class Guide:
    """A geologist's interpreted solids, as a smooth field that guides rock types between the samples."""

    solids: tuple[Mesh, ...]
    samples: np.ndarray  # [sample, 3]: the logged samples, to which the solids may have been snapped

    def influence(self, points: np.ndarray) -> np.ndarray:
        """Return the guide's weight at each point: 0 near a sample, and up to 1 far from all samples."""
        reach = max(scale for *_, scale in self._surfaces)
        distances = self._logged.query(points, distance_upper_bound=_FULL * reach)[0] / reach
        return np.square(((distances - _SILENT) / (_FULL - _SILENT)).clip(0, 1))

    @cached_property
    def _logged(self) -> Any:
        """A search tree of the logged samples."""
        from scipy.spatial import KDTree

        return KDTree(self.samples)

    def at(self, points: np.ndarray) -> np.ndarray:
        """Return how far inside the solids each point lies, on a scale from -1 to 1.

        The value is -1 far outside, 0 on a surface, and tends to 1 deep within any of the solids.
        """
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
        """A search tree of even points on each solid, with their normals and spacing, and its thickness.

        The thickness is a rough one: three times the solid's volume over its area.
        """
        from scipy.spatial import KDTree

        found = []
        for solid in self.solids:
            scale = float(3 * abs(solid.signed_volume) / np.linalg.norm(solid.areas, axis=1).sum())
            points, normals, gap = solid.even_points(scale / 6)
            found.append((KDTree(points), normals, gap, scale))
        return found
