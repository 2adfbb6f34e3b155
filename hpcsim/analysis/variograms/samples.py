"""Samples made ready for a fit."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcsim.analysis.spacing import nearest_gaps
from hpcsim.kriging.search import lie_down_holes, nearest

LEAST_SAMPLES = 10


class CannotFit(ValueError):
    """The samples cannot support any variogram."""


@dataclass(frozen=True, eq=False)
class Samples:
    """Sorted, centred on the origin, and with values of unit variance."""

    points: np.ndarray
    values: np.ndarray
    names: np.ndarray | None
    dimension: int
    variance: float  # of the values as they were given

    @classmethod
    def of(
        cls, points: np.ndarray, values: np.ndarray, holes: np.ndarray | None, dimension: int
    ) -> "Samples":
        points, values = np.asarray(points, float), np.asarray(values, float)
        order = np.lexsort((values, *points.T))
        order = order[np.isfinite(values[order])]
        points, values = points[order], values[order]
        places = min(len(points), 1) + np.count_nonzero(np.diff(points, axis=0).any(axis=1))
        if places < LEAST_SAMPLES:
            raise CannotFit(f"a variogram needs samples at {LEAST_SAMPLES} places or more, and has {places}")
        if values.min() == values.max():
            raise CannotFit(f"all {len(values)} samples have the same value")
        names = None if holes is None or dimension == 2 else np.asarray(holes)[order]
        centred = points - np.median(points, axis=0)
        return cls(centred, (values - values.mean()) / values.std(), names, dimension, float(values.var()))

    @cached_property
    def gaps(self) -> np.ndarray:
        """The distances from each place to the nearest other one."""
        places = self.points[np.append(True, np.diff(self.points, axis=0).any(axis=1))]
        return nearest_gaps(places)

    @cached_property
    def spacing(self) -> float:
        return float(np.median(self.gaps))

    @cached_property
    def diameter(self) -> float:
        return diameter(self.points)

    @cached_property
    def holes(self) -> np.ndarray | None:
        """A number per sample if most samples lie in holes, whether these are named or plain to see."""
        if self.names is not None:
            sizes = np.unique(self.names, return_counts=True)[1]
            if sizes[sizes >= 4].sum() >= len(self.names) / 2:
                return self.names
        return self._strings() if self.dimension == 3 and lie_down_holes(self.points) else None

    def _strings(self) -> np.ndarray:
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        n = len(self.points)
        tails, heads = np.repeat(np.arange(n), 3), nearest(self.points, self.points, 3).ravel()
        close = np.linalg.norm(self.points[heads] - self.points[tails], axis=1) <= 3 * self.spacing
        links = coo_array((np.ones(close.sum()), (tails[close], heads[close])), shape=(n, n))
        return connected_components(links, directed=False)[1]


def extents(points: np.ndarray) -> np.ndarray:
    """The sides of an evenly filled box with the points' spread. A few stray points do not count."""
    low, high = np.quantile(points, [0.02, 0.98], axis=0)
    return np.sqrt(12) * np.clip(points, 2 * low - high, 2 * high - low).std(axis=0)


def diameter(points: np.ndarray) -> float:
    return float(np.linalg.norm(extents(points)) or np.linalg.norm(np.ptp(points, axis=0)))
