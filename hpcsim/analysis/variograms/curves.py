"""Experimental variograms along a model's axes, to plot it against."""

from typing import NamedTuple

import numpy as np

from hpcsim.analysis.variograms.classes import FitSamples, extents
from hpcsim.analysis.variograms.experimental import Direction, Experimental, directional, down_hole
from hpcsim.covariance.model import Covariance
from hpcsim.geometry.ellipsoid import Ellipsoid
from hpcsim.geometry.grid import turn

_COUNT = 15
_BUDGET = 2_000_000
_AXES = (("major", Direction(90)), ("minor", Direction(0)), ("third", Direction(0, 90)))


class VariogramCurve(NamedTuple):
    """An experimental variogram along one direction, with a title for its plot."""

    title: str
    direction: np.ndarray  # a unit vector: the model to compare is `variogram(lags[:, None] * direction)`
    experimental: Experimental


def curves_along(samples: FitSamples, covariance: Covariance) -> list[VariogramCurve]:
    """Return the experimental variograms to plot a `covariance` against.

    There is one along each of its axes, or one for all directions if it is isotropic, and one down any holes.
    The cones of directions are round in the space where the model is isotropic, so a short axis does not leak
    into a long one.
    """
    n, values = samples.dimension, samples.values * np.sqrt(samples.variance)
    frame = covariance.ellipsoid() if covariance.structures else Ellipsoid.of([samples.diameter] * 3)
    axes, radii = frame.axes, np.array(frame.radii)
    spans = np.minimum(1.5 * radii, 0.6 * extents(samples.points @ axes.T))
    spans = np.maximum(spans, 4 * samples.spacing)
    if all(len(set(structure.ranges.radii[:n])) == 1 for structure in covariance.structures):
        lag = spans[:n].max() / _COUNT
        found = directional(samples.points, values, [Direction(0, 0, 90)], lag, _COUNT, budget=_BUDGET)
        curves = [VariogramCurve("all directions", axes[0], found[0])]
    else:
        steepness = np.linalg.norm(covariance.nearness() @ axes.T, axis=0)
        moved, lags = turn(samples.points, axes * steepness[:, None]), spans * steepness / _COUNT
        found = directional(moved, values, [each for _, each in _AXES[:n]], lags[:n], _COUNT, budget=_BUDGET)
        curves = [
            VariogramCurve(
                _title(_AXES[k][0], axes[k], n), axes[k], each._replace(lags=each.lags / steepness[k])
            )
            for k, each in enumerate(found)
        ]
    if samples.holes is not None:
        along = down_hole(samples.points, values, samples.holes, samples.spacing, _COUNT)
        curves.append(VariogramCurve("down the holes", _hole_direction(samples.points, samples.holes), along))
    return curves


def _title(name: str, vector: np.ndarray, dimension: int) -> str:
    """Return a curve's title: the `name` of its axis, with the azimuth and dip of the unit `vector`."""
    east, north, up = -vector if vector[2] > 0 else vector
    dip = round(np.degrees(np.arcsin(max(up, -1))))
    azimuth = round(np.degrees(np.arctan2(east, north))) % (360 if dip else 180)
    if dip == -90:
        return f"{name}: vertical"
    return f"{name}: azimuth {azimuth}" + (f", dip {dip}" if dimension == 3 else "")


def _hole_direction(points: np.ndarray, holes: np.ndarray) -> np.ndarray:
    """Return the holes' usual direction: that in which samples spread most about their holes' centres."""
    _, hole, sizes = np.unique(holes, return_inverse=True, return_counts=True)
    centres = np.column_stack([np.bincount(hole, column) / sizes for column in points.T])
    offsets = points - centres[hole]
    vector = np.linalg.eigh(offsets.T @ offsets)[1][:, -1]
    return -vector if vector[2] > 0 else vector
