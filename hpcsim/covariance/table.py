"""Covariance tables: the autocovariance of a gridded model, in place of a formula.

A table is positive definite at any points because the mean is removed, the grid is padded with zeros, every
lag is divided by the same number of cells, and lags between cells are read multilinearly. Dividing by each
lag's own pairs, reading the nearest cell, or cutting the table short would each break that.
"""

from dataclasses import dataclass

import numpy as np

from hpcsim.compiled import inline
from hpcsim.compiled.lanes import Vector, any_lane, at, convert, floor, fma, gather, maximum, minimum
from hpcsim.geometry.ellipsoid import Ellipsoid

_LEVEL, _RANGES_PER_RADIUS = 0.3, 2.2  # Usual shapes fall to this level at 0.4 to 0.5 of their range.
_KEPT_RANGES = 8  # Past this many ranges a table is only noise, and is tapered away.


@dataclass(frozen=True, eq=False)
class LagTable:
    """A covariance table: correlations on a regular grid of lags, which are interpolated linearly."""

    values: np.ndarray  # float32 (z, y, x): correlations, with lag 0 in the middle and zeros all round
    matrix: np.ndarray  # [3, 3]: from a lag to cells

    @classmethod
    def of(cls, base: np.ndarray, steps: np.ndarray) -> "LagTable":
        """Return the table of the autocorrelation of a gridded model `base` [z, y, x], with NaN for no value.

        The rows of `steps` are the lags from one cell to the next along x, y and z.
        """
        from scipy import fft

        centred = np.nan_to_num(base - np.nanmean(base))
        periods = [fft.next_fast_len(2 * n - 1, real=True) for n in base.shape]
        sums = fft.irfftn(np.abs(fft.rfftn(centred, periods)) ** 2, periods)
        values = sums[np.ix_(*(np.arange(1 - n, n) for n in base.shape))] / sums.flat[0]
        for axis, radius in enumerate(np.sqrt(np.diag(_moments(values)))[::-1]):
            middle, kept = base.shape[axis] - 1, int(_KEPT_RANGES * _RANGES_PER_RADIUS * radius) + 2
            if kept < middle:
                h = np.abs(np.arange(-kept, kept + 1)) / kept
                taper = (1 - h) * np.cos(np.pi * h) + np.sin(np.pi * h) / np.pi  # Bohman's, also definite.
                values = np.moveaxis(
                    np.moveaxis(values, axis, 2)[..., middle - kept : middle + kept + 1] * taper, 2, axis
                )
        return cls(np.pad(values, 1).astype(np.float32), np.linalg.inv(steps.T))

    @property
    def half(self) -> np.ndarray:
        """The lag in cells at which the table ends, along each of x, y and z."""
        return np.array(self.values.shape[::-1]) // 2

    def ranges(self, dimension: int) -> Ellipsoid:
        """Return the ranges of an ordinary structure that resembles the table, to guide searches."""
        steps = np.linalg.inv(self.matrix)
        return Ellipsoid.of_form(
            (_RANGES_PER_RADIUS**2 * steps @ _moments(self.values) @ steps.T)[:dimension, :dimension]
        )


def _moments(values: np.ndarray) -> np.ndarray:
    """Return the squared radii, as a matrix [3, 3], of an ellipsoid like the table's central peak.

    They are in cells along x, y and z.
    """
    from scipy import ndimage

    middle = np.array(values.shape) // 2
    labels = ndimage.label(values > _LEVEL, np.ones((3, 3, 3)))[0]
    lags = (np.argwhere(labels == labels[tuple(middle)]) - middle)[:, ::-1]
    dimension = max(int(lags.any(axis=0).sum()), 1)
    return (dimension + 2) * (lags.T @ lags / len(lags) + np.eye(3) / 12)


@inline
def _split(x: Vector, length: int) -> tuple[Vector, Vector]:
    """Return the cell below the lag `x` on a table's axis of this `length`, and the fraction past it."""
    place = minimum(maximum(x + length // 2, 0.0), length - 1)
    cell = minimum(floor(place), length - 2)
    return convert(cell, np.int32), place - cell


@inline
def _along_x(cells: np.ndarray, place: Vector, share: Vector) -> Vector:
    """Interpolate the `cells` linearly, a `share` of the way from the flat index `place` to the next."""
    low = convert(gather(cells, place), share)
    return fma(convert(gather(cells, place + 1), share) - low, share, low)


@inline
def _in_plane(cells: np.ndarray, place: Vector, nx: int, u: Vector, v: Vector) -> Vector:
    """Interpolate the `cells` bilinearly, at the fractions `u` and `v` past the flat index `place`."""
    low = _along_x(cells, place, u)
    return fma(_along_x(cells, place + nx, u) - low, v, low)


@inline
def look_up(cells: np.ndarray, layouts: np.ndarray, s: int, x: Vector, y: Vector, z: Vector) -> Vector:
    """Return the correlation in structure s's table at lags (x, y, z) in cells, interpolated trilinearly.

    `layouts` [structure, 4] has each table's start in `cells`, and its nx, ny and nz.
    """
    nx, ny, nz = at(layouts, 4 * s + 1), at(layouts, 4 * s + 2), at(layouts, 4 * s + 3)
    (i, u), (j, v), (k, w) = _split(x, nx), _split(y, ny), _split(z, nz)
    place = (k * ny + j) * nx + i + at(layouts, 4 * s)
    low = _in_plane(cells, place, nx, u, v)
    return fma(_in_plane(cells, place + nx * ny, nx, u, v) - low, w, low) if any_lane(w > 0) else low
