"""Means of a latent field that vary by place: about the sheets of a lens, or across a layer's contact."""

from dataclasses import dataclass

import numpy as np

from hpcsim.geometry.grid import turn

FLOOR = -4.0  # The mean far from any sheet, which leaves the type 3 parts in 100,000 of that ground.


@dataclass(frozen=True, eq=False)
class LensSheet:
    """A body that is thin across a smooth median surface. Its maps lie on a lattice in the body's plane."""

    origin: np.ndarray  # [3]: the lattice's first point
    axes: np.ndarray  # [3, 3]: rows that turn a lag into steps of the lattice, and into half thicknesses
    heights: np.ndarray  # [i, j]: the median surface's, over the plane, in half thicknesses
    radii: np.ndarray  # [i, j]: the squared distance from the body's centre, about 1 at its rim
    thinness: np.ndarray  # [i, j]: the logarithm of the usual thickness over that of the intercepts nearby
    beyond: np.ndarray  # [i, j]: the squared distance past the ground that the intercepts support

    def place(self, points: np.ndarray) -> np.ndarray:
        """Return [4, point]: the height over the median surface, and the other maps' values there."""
        from scipy.ndimage import map_coordinates

        local = turn(points - self.origin, self.axes).T
        maps = self.heights, self.radii, self.thinness, self.beyond
        height, *rest = (map_coordinates(each, local[:2], order=1, mode="nearest") for each in maps)
        return np.array([local[2] - height, *rest])


@dataclass(frozen=True, eq=False)
class Lenses:
    """A mean that has its `peak` in the middle of each sheet, and falls to `FLOOR` away from them."""

    sheets: tuple[LensSheet, ...]
    across: float  # How far the mean has fallen at a sheet's usual walls.
    along: float  # How far it has fallen at a sheet's rim.
    thinning: float  # How far it falls for each unit of a sheet's thinness.
    peak: float = 0.0

    def at(self, points: np.ndarray) -> np.ndarray:
        """Return the mean at the `points`."""
        return self.highest(points[:, None])

    def highest(self, corners: np.ndarray) -> np.ndarray:
        """Return the greatest mean within each of some small boxes, from their `corners` [box, corner, 3]."""
        least = np.full(len(corners), np.inf)
        for sheet in self.sheets:
            places = sheet.place(corners.reshape(-1, 3)).reshape(4, *corners.shape[:2])
            nearest = places.min(axis=2)
            nearest[0] = np.maximum(nearest[0], -places[0].max(axis=1)).clip(0)
            least = np.minimum(least, self.loss(nearest))
        return np.maximum(self.peak - least, FLOOR)

    def loss(self, places: np.ndarray) -> np.ndarray:
        """Return how far the mean lies under the peak, at `places` that `Sheet.place` gives."""
        heights, radii, thinness, beyond = places
        within = self.across * heights**2 + self.along * radii + self.thinning * thinness
        return within + 2 * max(self.across, 1.0) * beyond


@dataclass(frozen=True, eq=False)
class Slope:
    """A mean that is 0 on a plane, and grows evenly to one side of it."""

    origin: np.ndarray  # [3]
    gradient: np.ndarray  # [3]

    def at(self, points: np.ndarray) -> np.ndarray:
        """Return the mean at the `points`."""
        return turn(points - self.origin, np.diag(self.gradient)).sum(axis=1)

    def highest(self, corners: np.ndarray) -> np.ndarray:
        """Return the greatest mean within each of some boxes, from their `corners` [box, corner, 3]."""
        return self.at(corners.reshape(-1, 3)).reshape(corners.shape[:2]).max(axis=1)


Trend = Lenses | Slope
