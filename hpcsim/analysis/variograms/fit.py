"""A variogram model from samples alone."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from hpcsim.analysis.declustering import automatic_size
from hpcsim.analysis.variograms.anisotropy import find_anisotropy
from hpcsim.analysis.variograms.classes import CannotFit, Classes, Samples
from hpcsim.analysis.variograms.curves import Curve, curves_along
from hpcsim.analysis.variograms.doubts import doubts
from hpcsim.analysis.variograms.likelihood import Likelihood
from hpcsim.analysis.variograms.misfit import Terms
from hpcsim.analysis.variograms.nested import FREE, Nested, fit_nested, fit_single, short_lag_nugget, simpler
from hpcsim.covariance.model import Covariance, Structure
from hpcsim.covariance.shapes import SHAPES
from hpcsim.geometry.ellipsoid import Ellipsoid, angles_of

__all__ = [
    "CannotFit",
    "Curve",
    "Fit",
    "estimate_nugget",
    "fit_variogram",
    "model_curves",
    "quick_covariance",
]

_PRICES = 2.0, 3.0, 6.0  # Akaike's for a parameter, and more for a stretch or a tilt, which noise can fit.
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
    likelihood: bool = True,
) -> Fit:
    """A nugget and up to three structures of the given `types`. `sill` and `nugget` are fitted when None.

    Without the Gaussian `likelihood`, up to two structures are fitted to the experimental variogram.
    """
    _check(sill, nugget, types)
    samples = Samples.of(points, values, holes, dimension)
    terms, classes, single = _first_fit(samples, terms_of(samples, types, sill, nugget), likelihood)
    if likelihood:
        model, doubt = _likeliest(samples, terms, single, nugget is None)
    else:
        model, doubt = fit_nested(classes, terms, single, dimension), 0.0
    covariance = as_covariance(model, samples.variance, sill, nugget)
    curves = curves_along(samples, covariance)
    return Fit(covariance, doubts(samples, classes, terms, single, model, covariance, curves, doubt), curves)


def quick_covariance(
    points: np.ndarray,
    values: np.ndarray,
    holes: np.ndarray | None,
    dimension: int,
    *,
    sill: float | None = 1.0,
    nugget: float | None = None,
    types: tuple[str, ...] = TYPES,
) -> Covariance:
    """Return the covariance of `fit_variogram` without the likelihood, and make no curves or warnings."""
    samples = Samples.of(points, values, holes, dimension)
    terms, classes, single = _first_fit(samples, terms_of(samples, types, sill, nugget), False)
    return as_covariance(fit_nested(classes, terms, single, dimension), samples.variance, sill, nugget)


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
    share = short_lag_nugget(samples, terms_of(samples, TYPES, None, None))
    return significant(min(share, 1.0) * samples.variance)


def _check(sill: float | None, nugget: float | None, types: tuple[str, ...]) -> None:
    if not types or not set(types) <= set(SHAPES):
        raise ValueError(f"the types to fit must be among {', '.join(SHAPES)}")
    if not 0 <= (nugget or 0) < (np.inf if sill is None else sill):
        raise ValueError("the sill must be positive, and the nugget at least 0 and below the sill")


def terms_of(samples: Samples, types: tuple[str, ...], sill: float | None, nugget: float | None) -> Terms:
    sill, nugget = (None if each is None else each / samples.variance for each in (sill, nugget))
    shortest = min(float(np.quantile(samples.gaps, 0.1)), samples.diameter / 4)
    return Terms(types, sill, nugget, shortest, 3 * samples.diameter)


def _first_fit(samples: Samples, terms: Terms, heeds_twins: bool) -> tuple[Terms, Classes, Nested]:
    """Return the terms with any nugget that the holes show, the classes, and one structure that fits them."""
    if terms.nugget is None and samples.holes is not None:
        intercept = short_lag_nugget(samples, terms, heeds_twins)
        terms = replace(terms, nugget=min(intercept, 0.95 * (terms.sill or 1.0)))
    axes, ranges, classes = find_anisotropy(samples, terms)
    return terms, classes, fit_single(classes, terms, axes, ranges, FREE[samples.dimension])


def _likeliest(samples: Samples, terms: Terms, single: Nested, fits_nugget: bool) -> tuple[Nested, float]:
    """The model that gains most for its parameters, and its range's doubt. `single` is by least squares."""
    dimension, spacing = samples.dimension, float(automatic_size(samples.points, samples.dimension)[0])

    def best(starts: Iterable[Nested], *others: Nested) -> Nested:
        return min([*others, *map(fit.improve, starts)], key=lambda each: each.cost + each.price(*_PRICES))

    # On few samples least squares can be far off, so a rounder and level model of a usual size is tried too.
    usual = replace(
        single,
        sills=single.sills.clip(0.2 * (not terms.is_smooth)),
        ranges=2.5 * spacing * np.array([[1.2, 0.9, 0.3]]),
        axes=np.eye(3),
    )
    fit = Likelihood(samples, terms, single, spacing)
    fit = Likelihood(samples, terms, model := best([single, usual]), spacing)
    model = best(replace(model, types=(name,)) for name in terms.types)
    model = best(simpler(model, dimension), free := model)
    for count in (2, 3):
        if len(model.types) == count - 1:
            # A structure that only some directions see, as in zonal anisotropy, needs the axes to be free.
            model = best(
                nestings(model, terms)
                + (nestings(free, terms)[:1] if count == 2 and free is not model else []),
                model,
            )
    return fit.with_needed_nugget(model) if fits_nugget else model, fit.doubt_in_range(model)


def nestings(model: Nested, terms: Terms) -> list[Nested]:
    """With the last structure split into a shorter one of each type, and a longer one."""
    sills, ranges = (
        np.append(model.sills[:-1], model.sills[[-1, -1]] / 2),
        np.vstack([model.ranges[:-1], model.ranges[-1] * [[0.4], [1.8]]]),
    )
    # The exponential's tail would reach far past the data, so it is never the longer.
    longer = next((name for name in terms.types if name != "exponential"), terms.types[0])
    return [
        replace(model, types=(*model.types[:-1], name, longer), sills=sills, ranges=ranges)
        for name in terms.types
    ]


def significant(value: float, digits: int = 3) -> float:
    return float(f"{value:.{digits}g}")


def as_covariance(
    model: Nested, variance: float, sill: float | None, nugget: float | None, keeps_axes: bool = False
) -> Covariance:
    """The model in the samples' units. A given `sill` and `nugget` are kept as they are."""
    sills = model.sills * variance
    if nugget is None:
        nugget = significant(sills[0]) if sills[0] > 1e-5 * sills.sum() else 0.0
    decimals = 3 - int(np.floor(np.log10(sills[1:].sum() * 1.001)))
    shares = [round(float(each), decimals) for each in sills[1:]]
    if sill is not None:
        largest = int(np.argmax(shares))
        shares[largest] = significant(sill - nugget - (sum(shares) - shares[largest]), 12)
    typical = model.sills[1:] @ np.log(model.ranges)
    order = np.arange(3) if keeps_axes else np.argsort(-typical, kind="stable")
    if abs(model.axes[2, 2]) == 1:  # The vertical stays the third axis, as users expect.
        order = np.append(order[order != 2], 2)
    angles = _angles(model.axes[order], model.ranges[:, order])
    if model.symmetry.groups == (0, 1, 1):  # In 2-D the third range repeats the second.
        order[2] = order[1]
    structures = [
        Structure(name, share, Ellipsoid.of([significant(radius) for radius in ranges[order]], angles))
        for name, share, ranges in zip(model.types, shares, model.ranges, strict=True)
        if share > 0
    ]
    return Covariance(nugget, tuple(sorted(structures, key=lambda each: each.ranges.radii)))


def _angles(axes: np.ndarray, ranges: np.ndarray) -> tuple[float, float, float]:
    """Azimuth in [0, 180), dip and roll. Between two equal first ranges, the major axis runs down the dip."""
    major, minor, third = axes
    if (ranges[:, 0] == ranges[:, 1]).all():
        if abs(third[2]) > 1 - 1e-12:
            return 0.0, 0.0, 0.0
        minor = np.cross([0, 0, 1], third) / np.hypot(*third[:2])
        major = np.cross(minor, third)
    azimuth, dip, roll = (round(float(angle), 1) + 0.0 for angle in angles_of(np.array([major, minor])))
    return azimuth, dip, roll
