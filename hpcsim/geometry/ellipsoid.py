"""Anisotropy: three radii and GSLIB's three angles."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Ellipsoid:
    """Radii in the order major, minor, third; angles azimuth, dip (negative is down) and roll."""

    radii: tuple[float, float, float]
    angles: tuple[float, float, float] = (0.0, 0.0, 0.0)

    @classmethod
    def of(cls, radii: Sequence[float], angles: Sequence[float] = ()) -> "Ellipsoid":
        """From two or three radii, and up to three angles."""
        major, minor, third = (*map(float, radii), float(radii[1]))[:3]
        azimuth, dip, roll = (*map(float, angles), 0.0, 0.0, 0.0)[:3]
        return cls((major, minor, third), (azimuth, dip, roll))

    @property
    def axes(self) -> np.ndarray:
        """The major, minor and third directions as rows, in (east, north, up)."""
        turns = np.radians([90.0 - self.angles[0], -self.angles[1], self.angles[2]])
        # Right angles give exact zeros, or a very long range would leak into the other axes.
        (ca, cb, ct), (sa, sb, st) = (
            np.where(abs(f) < 1e-15, 0.0, f) for f in (np.cos(turns), np.sin(turns))
        )
        return np.array(
            [
                [cb * ca, cb * sa, -sb],
                [-ct * sa + st * sb * ca, ct * ca + st * sb * sa, st * cb],
                [st * sa + ct * sb * ca, -st * ca + ct * sb * sa, ct * cb],
            ]
        )

    @property
    def matrix(self) -> np.ndarray:
        """Maps a lag to a vector whose length is 1 on the ellipsoid."""
        return self.axes / np.array(self.radii)[:, None]
