"""Least-squares fits of a nugget and nested structures, on shared axes, to an experimental variogram."""

from dataclasses import dataclass, replace
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from hpcsim.analysis.oddities import needed_nugget
from hpcsim.analysis.variograms.classes import FitSamples, PairClasses, classes_by_length
from hpcsim.analysis.variograms.misfit import FitTerms, least_squares, misfit
from hpcsim.covariance.model import Covariance, Structure
from hpcsim.geometry.ellipsoid import Ellipsoid

# Priors, which settle ranges that no class informs: a ratio of e to these powers costs a standard error.
_ROUNDNESS = 3.0  # The ratio is that between the ranges along the axes.
# The ratio is that between the first two axes, for one structure and for two. Its cost steepens, and is
# higher for two, whose shorter structure would otherwise stretch along a chance line of a few close holes.
_ELONGATION = (2.0, 1.0)
_LIKENESS = 0.5  # The ratio is that between the anisotropies of two structures.
_PRICE = 3.0  # The penalty for each parameter. Akaike's 2 is too little, since classes share samples.
# Among all the ways to stretch and tilt a model between holes, one fits the noise. These are its usual gains.
_STRETCH_PRICE, _TILT_PRICE = 5.0, 20.0
_MAX_LAG = 6.5  # The longest lag from which a nugget is fitted, in sample spacings.


class Symmetry(NamedTuple):
    """The freedom that a model's anisotropy has in a fit: which ranges are equal, and which axes may turn."""

    groups: tuple[int, int, int]  # A group number for each axis. The axes of one group have one range.
    turns: tuple[int, ...]  # The axes that the frame may turn about.


ISOTROPIC = Symmetry((0, 0, 0), ())
FREE = {2: Symmetry((0, 1, 1), (2,)), 3: Symmetry((0, 1, 2), (0, 1, 2))}  # By dimension.


@dataclass(frozen=True, eq=False)
class NestedModel:
    """A variogram model during its fit: a nugget and nested structures that share their axes.

    Its sills are in units of the samples' variance.
    """

    types: tuple[str, ...]
    sills: np.ndarray  # the nugget, then one per structure
    ranges: np.ndarray  # [structure, axis]
    axes: np.ndarray  # [axis, 3]: unit vectors
    symmetry: Symmetry
    cost: float = np.inf  # Its sum of squares or its deviance, once it has been fitted.

    def price(self, parameter: float, stretch: float, tilt: float) -> float:
        """Return the penalty for the model's complexity, which is added to its cost when models are compared.

        Each parameter costs `parameter`. It costs `stretch` more if the second and third ranges may differ,
        and `tilt` more if the axes may tilt.
        """
        groups, turns = self.symmetry
        parameters = len(self.types) * (2 + max(groups)) + len(turns)
        return parameter * parameters + stretch * (groups[1] != groups[2]) + tilt * (0 in turns)

    def turned(self, angles: np.ndarray) -> np.ndarray:
        """Return the axes [trial, 3, 3] after the symmetry's turns by these `angles` [trial, turn]."""
        axes = self.axes[None].repeat(len(angles), axis=0)
        for axis, angle in zip(self.symmetry.turns, angles.T[:, :, None], strict=True):
            i, j, cos, sin = (axis + 1) % 3, (axis + 2) % 3, np.cos(angle), np.sin(angle)
            axes[:, i], axes[:, j] = cos * axes[:, i] + sin * axes[:, j], cos * axes[:, j] - sin * axes[:, i]
        return axes


def best_of(models: list[NestedModel]) -> NestedModel:
    """Return the model with the least sum of its cost and the penalty for its complexity."""
    return min(models, key=lambda model: model.cost + model.price(_PRICE, _STRETCH_PRICE, _TILT_PRICE))


def fit_single(
    classes: PairClasses, terms: FitTerms, axes: np.ndarray, ranges: np.ndarray, symmetry: Symmetry
) -> NestedModel:
    """Fit one structure of each allowed type, from these `axes` and `ranges`, and return the best model."""
    sills = np.array([0.01 if terms.is_smooth else 0.15, 0.85]) * (terms.sill or 1.0)
    starts = [NestedModel((name,), sills, ranges[None], axes, symmetry) for name in terms.types]
    return best_of([fit_from(classes, terms, start) for start in starts])


def fit_nested(classes: PairClasses, terms: FitTerms, single: NestedModel, dimension: int) -> NestedModel:
    """Return the best of the model `single`, fits of two structures in its place, and more symmetric fits."""
    sills = single.sills[[0, 1, 1]] * [0.7, 0.5, 0.5]
    start = replace(single, sills=sills, ranges=single.ranges * [[0.35], [1.8]])
    # Exponentials go first: as the longer structure, their tail would reach far past the data.
    names = sorted(terms.types, key=lambda name: name != "exponential")
    pairs = combinations_with_replacement(names, 2)
    free = best_of([single, *(fit_from(classes, terms, replace(start, types=types)) for types in pairs)])
    return best_of([*(fit_from(classes, terms, each) for each in simpler_starts(free, dimension)), free])


def simpler_starts(free: NestedModel, dimension: int) -> list[NestedModel]:
    """Return starting models that are like `free`, but have more symmetry.

    One is isotropic. In 3-D the others are round in the level plane, anisotropic with a vertical third axis,
    and round in a tilted plane.
    """
    starts = [replace(free, axes=np.eye(3), symmetry=ISOTROPIC)]
    if dimension == 3:
        steepest = int(abs(free.axes[:, 2]).argmax())
        order = [*(axis for axis in range(3) if axis != steepest), steepest]
        east, north = free.axes[order[0], :2] / np.hypot(*free.axes[order[0], :2])
        level = np.array([[east, north, 0], [-north, east, 0], [0, 0, 1]])
        upright = replace(free, axes=level, ranges=free.ranges[:, order])
        starts += [
            replace(upright, symmetry=Symmetry((0, 0, 1), ())),
            replace(upright, symmetry=Symmetry((0, 1, 2), (2,))),
            replace(free, symmetry=Symmetry((0, 0, 1), (0, 1))),
        ]
    return starts


def fit_from(classes: PairClasses, terms: FitTerms, start: NestedModel) -> NestedModel:
    """Return the model with the types and the symmetry of `start` that fits the `classes` best.

    Its sills, the logarithms of its ranges and the rotations of its axes are fitted by least squares, under
    weak priors.
    """
    count, (groups, turns) = len(start.types), start.symmetry
    members = np.equal.outer(groups, range(max(groups) + 1))
    first_logs = (np.log(start.ranges) @ members / members.sum(axis=0)).ravel()

    def unpack(x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        sills, logs, angles = np.split(x, [1 + count, 1 + count + len(first_logs)], axis=1)
        return terms.balanced(sills), logs.reshape(len(x), count, -1)[..., groups], start.turned(angles)

    def residuals(x: np.ndarray) -> np.ndarray:
        sills, logs, axes = unpack(x)
        fit = misfit(classes, terms, start.types, sills, axes[:, None] * np.exp(-logs)[..., None])
        stretch = logs - logs.mean(axis=2, keepdims=True)
        unlike = stretch[:, 0] - stretch[:, -1]
        elongation = ((logs[..., 0] - logs[..., 1]) / _ELONGATION[count - 1]) ** 2
        return np.hstack([fit, stretch.mean(axis=1) / _ROUNDNESS, elongation, unlike / _LIKENESS])

    low, high = terms.bounds(count)
    ones, angles = np.ones(len(first_logs)), np.ones(len(turns))
    x, cost = least_squares(
        residuals,
        np.concatenate([start.sills, first_logs, 0 * angles]),
        np.concatenate([low, np.log(terms.shortest) * ones, -np.pi * angles]),
        np.concatenate([high, np.log(terms.longest) * ones, np.pi * angles]),
    )
    sills, logs, axes = unpack(x[None])
    return replace(start, sills=sills[0], ranges=np.exp(logs[0]), axes=axes[0], cost=cost)


def short_lag_nugget(samples: FitSamples, terms: FitTerms, heeds_twins: bool = False) -> float:
    """Return the intercept of one structure fitted to the shortest lags, in units of the samples' variance.

    With `heeds_twins` it is raised to what close samples of different holes need. Otherwise a likelihood
    would explain their differences by ranges between holes that are far too short.
    """
    # In clustered samples the median gap is a cluster's, and would leave too few pairs.
    gap = samples.spacing if samples.holes is not None else max(samples.spacing, samples.gaps.mean())
    max_lag = _MAX_LAG * gap
    classes = classes_by_length(samples, max_lag)
    if len(classes.values) < 3:
        return float(classes.values[-1]) if len(classes.values) else 1.0
    # A structure that is over within two samples cannot be told from a nugget.
    free = replace(terms, sill=None, nugget=None, shortest=2 * gap, longest=20 * max_lag)
    model = fit_single(classes, free, np.eye(3), np.full(3, max_lag), ISOTROPIC)
    nugget, rest = model.sills.tolist()
    if not heeds_twins or nugget >= 1:
        return nugget
    # The first lags fix only the slope, which is kept while the sill becomes the samples' variance.
    structure = Structure(model.types[0], 1 - nugget, Ellipsoid.of(model.ranges[0] * (1 - nugget) / rest))
    return needed_nugget(samples.points, samples.values, Covariance(nugget, (structure,)))
