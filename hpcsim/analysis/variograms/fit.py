"""Automatic fitting of a variogram model to samples."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from hpcsim.analysis.declustering import automatic_size
from hpcsim.analysis.variograms.anisotropy import find_anisotropy
from hpcsim.analysis.variograms.classes import CannotFit, FitSamples, PairClasses
from hpcsim.analysis.variograms.curves import VariogramCurve, curves_along
from hpcsim.analysis.variograms.doubts import FitDoubt, fit_doubts
from hpcsim.analysis.variograms.likelihood import Likelihood
from hpcsim.analysis.variograms.misfit import FitTerms
from hpcsim.analysis.variograms.nested import (
    FREE,
    NestedModel,
    fit_nested,
    fit_single,
    short_lag_nugget,
    simpler_starts,
)
from hpcsim.covariance.model import Covariance, Structure
from hpcsim.covariance.shapes import SHAPES
from hpcsim.geometry.ellipsoid import Ellipsoid, angles_of

__all__ = [
    "CannotFit",
    "Fit",
    "VariogramCurve",
    "estimate_nugget",
    "fit_variogram",
    "model_curves",
    "quick_covariance",
]

# The penalties on the deviance: Akaike's for a parameter, and more for an elongation or a tilt, which noise
# can fit.
_PRICES = 2.0, 3.0, 6.0
TYPES = ("spherical", "exponential")


@dataclass(frozen=True, eq=False)
class Fit:
    """A fitted variogram model, with any warnings about it and the experimental curves to plot it against."""

    covariance: Covariance
    doubts: list[FitDoubt]
    curves: list[VariogramCurve]

    @property
    def warnings(self) -> list[str]:
        """The ways in which the samples support the model poorly, in words."""
        return [doubt.text for doubt in self.doubts]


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
    """Fit a nugget and up to three anisotropic structures of the given `types` to the samples.

    `points` are [sample, 3], with z = 0 if the `dimension` is 2. Samples whose value is NaN are left out.
    `holes` labels each sample's hole, or is None. The total `sill` and the `nugget` are held at the given
    values, or are fitted if None.

    The fit maximizes the Gaussian likelihood. Without `likelihood`, up to two structures are fitted to the
    experimental variogram by least squares. Samples that are too few, or all equal, raise `CannotFit`.
    """
    _check(sill, nugget, types)
    samples = FitSamples.of(points, values, holes, dimension)
    terms, classes, single = _first_fit(samples, fit_terms(samples, types, sill, nugget), likelihood)
    if likelihood:
        model, doubt = _likeliest(samples, terms, single, nugget is None)
    else:
        model, doubt = fit_nested(classes, terms, single, dimension), 0.0
    covariance = as_covariance(model, samples.variance, sill, nugget)
    curves = curves_along(samples, covariance)
    return Fit(
        covariance, fit_doubts(samples, classes, terms, single, model, covariance, curves, doubt), curves
    )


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
    """Return a covariance that is fitted to the experimental variogram by least squares.

    It is that of `fit_variogram` with `likelihood=False`, but no curves or warnings are made.
    """
    samples = FitSamples.of(points, values, holes, dimension)
    terms, classes, single = _first_fit(samples, fit_terms(samples, types, sill, nugget), False)
    return as_covariance(fit_nested(classes, terms, single, dimension), samples.variance, sill, nugget)


def model_curves(
    points: np.ndarray, values: np.ndarray, holes: np.ndarray | None, dimension: int, covariance: Covariance
) -> list[VariogramCurve]:
    """Return the samples' experimental variograms along the axes of a given `covariance`, and down holes."""
    return curves_along(FitSamples.of(points, values, holes, dimension), covariance)


def estimate_nugget(
    points: np.ndarray, values: np.ndarray, holes: np.ndarray | None, dimension: int
) -> float:
    """Return the nugget that the pairs down the holes show, or else the shortest lags.

    It is in the units of the values' variance, and is never more than that variance.
    """
    samples = FitSamples.of(points, values, holes, dimension)
    share = short_lag_nugget(samples, fit_terms(samples, TYPES, None, None))
    return significant(min(share, 1.0) * samples.variance)


def _check(sill: float | None, nugget: float | None, types: tuple[str, ...]) -> None:
    """Refuse unknown `types`, and a nugget that is negative or is not below a positive sill."""
    if not types or not set(types) <= set(SHAPES):
        raise ValueError(f"the types to fit must be among {', '.join(SHAPES)}")
    if not 0 <= (nugget or 0) < (np.inf if sill is None else sill):
        raise ValueError("the sill must be positive, and the nugget at least 0 and below the sill")


def fit_terms(
    samples: FitSamples, types: tuple[str, ...], sill: float | None, nugget: float | None
) -> FitTerms:
    """Return the constraints of a fit, with the given `sill` and `nugget` as shares of the samples' variance.

    The samples' spacing and extent set the bounds of the ranges.
    """
    sill, nugget = (None if each is None else each / samples.variance for each in (sill, nugget))
    shortest = min(float(np.quantile(samples.gaps, 0.1)), samples.diameter / 4)
    return FitTerms(types, sill, nugget, shortest, 3 * samples.diameter)


def _first_fit(
    samples: FitSamples, terms: FitTerms, heeds_twins: bool
) -> tuple[FitTerms, PairClasses, NestedModel]:
    """Fit one structure by least squares. Return the constraints, the classes of pairs, and that model.

    If the nugget is free and there are holes, the returned constraints hold it at the down-hole intercept.
    `heeds_twins` is as for `short_lag_nugget`.
    """
    if terms.nugget is None and samples.holes is not None:
        intercept = short_lag_nugget(samples, terms, heeds_twins)
        terms = replace(terms, nugget=min(intercept, 0.95 * (terms.sill or 1.0)))
    axes, ranges, classes = find_anisotropy(samples, terms)
    return terms, classes, fit_single(classes, terms, axes, ranges, FREE[samples.dimension])


def _likeliest(
    samples: FitSamples, terms: FitTerms, single: NestedModel, fits_nugget: bool
) -> tuple[NestedModel, float]:
    """Return the model of the best penalized likelihood, and the standard error of its longest log-range.

    The search starts from `single`, a least-squares fit of one structure. It tries other types, more
    symmetry, and then up to three structures.
    """
    dimension, spacing = samples.dimension, float(automatic_size(samples.points, samples.dimension)[0])

    def best(starts: Iterable[NestedModel], *others: NestedModel) -> NestedModel:
        """Fit each of the `starts`, and return the best of those fits and the `others`, after penalties."""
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
    model = best(simpler_starts(model, dimension), free := model)
    for count in (2, 3):
        if len(model.types) == count - 1:
            # A structure that only some directions see, as in zonal anisotropy, needs the axes to be free.
            model = best(
                split_starts(model, terms)
                + (split_starts(free, terms)[:1] if count == 2 and free is not model else []),
                model,
            )
    return fit.with_needed_nugget(model) if fits_nugget else model, fit.doubt_in_range(model)


def split_starts(model: NestedModel, terms: FitTerms) -> list[NestedModel]:
    """Return starting models in which the last structure is split into a shorter and a longer one.

    There is one for each type that the shorter structure may have.
    """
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
    """Return the `value` rounded to a number of significant `digits`."""
    return float(f"{value:.{digits}g}")


def as_covariance(
    model: NestedModel, variance: float, sill: float | None, nugget: float | None, keeps_axes: bool = False
) -> Covariance:
    """Return a fitted `model` as a `Covariance` with rounded parameters, for samples of this `variance`.

    A given `sill` and `nugget` are kept exactly. The axes are sorted by their ranges, unless it `keeps_axes`.
    """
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
    """Return the azimuth, in [0, 180), the dip and the roll of a model's `axes`, to a tenth of a degree.

    If the first two ranges are equal in every structure, the major axis is taken to run down the dip.
    """
    major, minor, third = axes
    if (ranges[:, 0] == ranges[:, 1]).all():
        if abs(third[2]) > 1 - 1e-12:
            return 0.0, 0.0, 0.0
        minor = np.cross([0, 0, 1], third) / np.hypot(*third[:2])
        major = np.cross(minor, third)
    azimuth, dip, roll = (round(float(angle), 1) + 0.0 for angle in angles_of(np.array([major, minor])))
    return azimuth, dip, roll
