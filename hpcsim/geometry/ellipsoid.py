"""Anisotropy: three radii and GSLIB's three angles."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Ellipsoid:
    """An ellipsoid of anisotropy, such as a variogram's ranges or a search neighbourhood.

    The radii are in the order major, minor, third. The angles are GSLIB's, in degrees: azimuth, dip (negative
    is down) and roll.
    """

    radii: tuple[float, float, float]
    angles: tuple[float, float, float] = (0.0, 0.0, 0.0)

    @classmethod
    def of(cls, radii: Sequence[float], angles: Sequence[float] = ()) -> "Ellipsoid":
        """Return the ellipsoid with two or three radii, and up to three angles.

        A missing third radius equals the minor one, and missing angles are 0.
        """
        major, minor, third = (*map(float, radii), float(radii[1]))[:3]
        azimuth, dip, roll = (*map(float, angles), 0.0, 0.0, 0.0)[:3]
        return cls((major, minor, third), (azimuth, dip, roll))

    @classmethod
    def of_form(cls, form: np.ndarray) -> "Ellipsoid":
        """Return the ellipsoid of a symmetric 2 x 2 or 3 x 3 matrix whose eigenvalues are squared radii."""
        squares, vectors = np.linalg.eigh(form)
        major, minor = np.pad(vectors.T[:-3:-1], ((0, 0), (0, 3 - len(form))))
        major = major if major[0] >= 0 else -major
        angles = [
            90 - np.degrees(np.arctan2(major[1], major[0])),
            np.degrees(np.arcsin(major[2].clip(-1, 1))),
        ]
        level = cls.of((1, 1, 1), angles).axes
        roll = (np.degrees(np.arctan2(minor @ level[2], minor @ level[1])) + 90) % 180 - 90
        return cls.of(np.sqrt(squares[::-1]).tolist(), [*angles, roll][: 3 if len(form) == 3 else 1])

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
        """The matrix [3, 3] that maps a lag to a vector whose length is 1 on the ellipsoid."""
        return self.axes / np.array(self.radii)[:, None]


def half_widths(matrix: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """Return how far an ellipsoid reaches from its centre along each of the unit rows of `axes`.

    The ellipsoid is that of the lags with |matrix @ lag| = 1.
    """
    return np.linalg.norm(axes @ np.linalg.inv(matrix), axis=1)


def angles_of(axes: np.ndarray) -> tuple[float, float, float]:
    """Return an ellipsoid's azimuth in [0, 180), dip and roll, in degrees.

    The first two rows of `axes` are its major and minor directions.
    """
    major, minor = axes[:2]
    azimuth = np.degrees(np.arctan2(major[0], major[1])) % 360
    dip = np.degrees(np.arcsin(np.clip(major[2], -1, 1)))
    if azimuth >= 180:
        azimuth, dip = azimuth - 180, -dip
    _, level, upward = Ellipsoid((1, 1, 1), (azimuth, dip, 0)).axes
    return azimuth, dip, (np.degrees(np.arctan2(minor @ upward, minor @ level)) + 90) % 180 - 90
