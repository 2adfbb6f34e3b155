"""A variogram model from samples alone."""

from dataclasses import dataclass, replace

import numpy as np

from hpcsim.analysis.variograms.anisotropy import find_anisotropy
from hpcsim.analysis.variograms.classes import Classes
from hpcsim.analysis.variograms.curves import Curve, curves_along
from hpcsim.analysis.variograms.doubts import doubts
from hpcsim.analysis.variograms.misfit import Terms
from hpcsim.analysis.variograms.nested import (
    ISOTROPIC,
    Nested,
    Symmetry,
    best_of,
    fit_double,
    fit_single,
    improve,
)
from hpcsim.analysis.variograms.nugget import short_lag_nugget
from hpcsim.analysis.variograms.rounding import as_covariance, significant
from hpcsim.analysis.variograms.samples import CannotFit, Samples
from hpcsim.covariance.model import Covariance
from hpcsim.covariance.shapes import SHAPES

__all__ = ["CannotFit", "Curve", "Fit", "estimate_nugget", "fit_variogram", "model_curves"]

TYPES = ("spherical", "exponential")


@dataclass(frozen=True, eq=False)
class Fit:
    covariance: Covariance
    warnings: list[str]
    curves: list[Curve]


def fit_variogram(
    points: np.ndarray,
    values: np.ndarray,
    holes: np.ndarray | None,
    dimension: int,
    *,
    sill: float | None = 1.0,
    nugget: float | None = None,
    types: tuple[str, ...] = TYPES,
) -> Fit:
    """A nugget and one or two structures of the given `types`. `sill` and `nugget` are fitted when None."""
    _check(sill, nugget, types)
    samples = Samples.of(points, values, holes, dimension)
    terms = _terms(samples, types, sill, nugget)
    if nugget is None and samples.holes is not None:
        terms = replace(terms, nugget=min(short_lag_nugget(samples, terms), 0.95 * (terms.sill or 1.0)))
    axes, ranges, classes = find_anisotropy(samples, terms)
    model = _choose(classes, terms, axes, ranges, dimension)
    covariance = as_covariance(model, samples.variance, sill, nugget)
    curves = curves_along(samples, covariance)
    return Fit(covariance, doubts(samples, classes, terms, model, covariance, curves), curves)


def model_curves(
    points: np.ndarray, values: np.ndarray, holes: np.ndarray | None, dimension: int, covariance: Covariance
) -> list[Curve]:
    """The curves of `Fit`, for a model from elsewhere."""
    return curves_along(Samples.of(points, values, holes, dimension), covariance)


def estimate_nugget(
    points: np.ndarray, values: np.ndarray, holes: np.ndarray | None, dimension: int
) -> float:
    """From pairs down the holes, or else from the shortest lags. It is at most the values' variance."""
    samples = Samples.of(points, values, holes, dimension)
    share = short_lag_nugget(samples, _terms(samples, TYPES, None, None))
    return significant(min(share, 1.0) * samples.variance)


def _check(sill: float | None, nugget: float | None, types: tuple[str, ...]) -> None:
    if not types or not set(types) <= set(SHAPES):
        raise ValueError(f"the types to fit must be among {', '.join(SHAPES)}")
    if not 0 <= (nugget or 0) < (np.inf if sill is None else sill):
        raise ValueError("the sill must be positive, and the nugget at least 0 and below the sill")


def _terms(samples: Samples, types: tuple[str, ...], sill: float | None, nugget: float | None) -> Terms:
    sill, nugget = (None if each is None else each / samples.variance for each in (sill, nugget))
    shortest = min(float(np.quantile(samples.gaps, 0.1)), samples.diameter / 4)
    return Terms(types, sill, nugget, shortest, 3 * samples.diameter)


def _choose(classes: Classes, terms: Terms, axes: np.ndarray, ranges: np.ndarray, dimension: int) -> Nested:
    """The model that gains most for its parameters: first among nestings, then among symmetries."""
    full = Symmetry((0, 1, 2), (0, 1, 2)) if dimension == 3 else Symmetry((0, 1, 1), (2,))
    single = fit_single(classes, terms, axes, ranges, full)
    free = best_of([single, fit_double(classes, terms, single)])
    simpler = [replace(free, axes=np.eye(3), symmetry=ISOTROPIC)]
    if dimension == 3:
        steepest = int(abs(free.axes[:, 2]).argmax())
        order = [*(axis for axis in range(3) if axis != steepest), steepest]
        east, north = free.axes[order[0], :2] / np.hypot(*free.axes[order[0], :2])
        level = np.array([[east, north, 0], [-north, east, 0], [0, 0, 1]])
        upright = replace(free, axes=level, ranges=free.ranges[:, order])
        simpler += [
            replace(upright, symmetry=Symmetry((0, 0, 1), ())),
            replace(upright, symmetry=Symmetry((0, 1, 2), (2,))),
            replace(free, symmetry=Symmetry((0, 0, 1), (0, 1))),
        ]
    return best_of([*(improve(classes, terms, start) for start in simpler), free])
