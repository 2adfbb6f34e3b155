"""A wireframe as a smooth field: how far inside or outside of it a point lies."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hpcsim.geometry.meshes import Mesh

_MOST_POINTS, _REACH = 300_000, 3.0


@dataclass(frozen=True, eq=False)
class Guide:
    solids: tuple[Mesh, ...]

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
            sizes = np.linalg.norm(solid.areas, axis=1)
            scale = 3 * abs(solid.signed_volume) / sizes.sum()
            count = int(np.clip(sizes.sum() / (scale / 6) ** 2, 2000, _MOST_POINTS))
            faces = np.cumsum(sizes).searchsorted((np.arange(count) + 0.5) * sizes.sum() / count)
            weights = np.random.default_rng(0).dirichlet(np.ones(3), count)
            points = np.einsum("nc,ncx->nx", weights, solid.vertices[solid.triangles[faces]])
            normals = solid.areas[faces] / sizes[faces, None]
            found.append((KDTree(points), normals, float(np.sqrt(sizes.sum() / count)), float(scale)))
        return found
