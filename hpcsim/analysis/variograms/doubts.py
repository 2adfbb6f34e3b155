"""Doubts about a fitted variogram, where the samples support it poorly."""

from typing import Literal, NamedTuple

import numpy as np

from hpcsim.analysis.variograms.classes import FitSamples, PairClasses, extents
from hpcsim.analysis.variograms.curves import VariogramCurve
from hpcsim.analysis.variograms.misfit import FitTerms, misfit
from hpcsim.analysis.variograms.nested import ISOTROPIC, NestedModel
from hpcsim.covariance.model import Covariance
from hpcsim.errors import rounded
from hpcsim.kriging.search import Neighbourhood, SampleSearch

_FEW_SAMPLES = 50
_LEAST_GAIN = 6.0  # What a structure must gain over a pure nugget, in squared standard errors.
_PAST_SILL = 1.35  # A curve that ends above this multiple of the sill suggests a trend.
# The limits of a log-range's standard error, and of a misfit as a share of the sill.
_MOST_DOUBT, _MOST_MISS = 0.5, 0.2


class FitDoubt(NamedTuple):
    """One way in which the samples support a fitted variogram poorly."""

    kind: Literal[
        "few samples", "variance", "no structure", "isotropic", "far holes", "loose range", "misfit", "trend"
    ]
    text: str
    variance_ratio: float = (
        1.0  # The samples' variance over the model's, where the doubt is that they differ.
    )


def fit_doubts(
    samples: FitSamples,
    classes: PairClasses,
    terms: FitTerms,
    single: NestedModel,
    model: NestedModel,
    covariance: Covariance,
    curves: list[VariogramCurve],
    doubt: float,
) -> list[FitDoubt]:
    """Return the doubts about a fitted `model`, such as too few samples, no structure, or a likely trend.

    `covariance` is that model in the samples' units, and `single` is the least-squares fit of one structure
    to the `classes`. `doubt` is the standard error of the logarithm of the longest range.
    """
    found = []
    if (count := len(samples.values)) < _FEW_SAMPLES:
        found.append(FitDoubt("few samples", f"{count} samples are too few for a reliable variogram"))
    if terms.sill is not None and not 0.5 < terms.sill < 2:
        text = (
            f"the samples' variance, {rounded(samples.variance, 3)}, "
            f"is far from the sill, {rounded(covariance.sill, 3)}"
        )
        found.append(FitDoubt("variance", text, 1 / terms.sill))
    if _flat_cost(classes, terms) - single.cost < _LEAST_GAIN or covariance.nugget > 0.9 * covariance.sill:
        text = "no spatial structure was found: samples differ as much close by as far apart"
        return [*found, FitDoubt("no structure", text)]
    if model.symmetry == ISOTROPIC:
        text = "the samples do not support an anisotropy, so the model is isotropic"
        found.append(FitDoubt("isotropic", text))
    if samples.holes is not None and _between_holes(samples, covariance) < 0.05 * covariance.sill:
        text = "the holes are too few or too far apart to show the ranges between them"
        found.append(FitDoubt("far holes", text))
    if doubt > _MOST_DOUBT:
        factor = np.exp(1.28 * min(doubt, 2))
        text = f"the samples hardly constrain the longest range, which may be {factor:.2g} times off or more"
        found.append(FitDoubt("loose range", text))
    found += misfit_doubts(curves, covariance, count)
    sides = extents(samples.points @ model.axes.T)
    rising = [curve.title for curve in curves if _far_value(curve) > _PAST_SILL * covariance.sill]
    if rising:
        text = f"the variogram finds no sill at {rounded(covariance.sill, 3)} ({rising[0]})"
        found.append(FitDoubt("trend", f"{text}, which suggests a trend"))
    elif covariance.variogram(model.axes[sides.argmax()] * sides.max() / 2) < 0.85 * covariance.sill:
        text = "the variogram reaches no sill within half the sampled ground, which suggests a trend"
        found.append(FitDoubt("trend", text))
    return found


def _flat_cost(classes: PairClasses, terms: FitTerms) -> float:
    """Return the sum of the squared residuals of a pure nugget that is fitted to the `classes`."""
    level = np.array([[np.average(classes.values, weights=classes.weights)]])
    return float(np.square(misfit(classes, terms, (), level, np.zeros((1, 0, 3, 3)))).sum())


def _between_holes(samples: FitSamples, covariance: Covariance) -> float:
    """Return the upper quartile of the covariance between a sample and the nearest one of another hole."""
    search = SampleSearch(samples.points, Neighbourhood(covariance.nearness()), samples.holes)
    probes = np.arange(0, len(samples.points), max(1, len(samples.points) // 500))
    others = search.find(samples.points[probes], 1, search.holes[probes])[:, 0]
    return float(
        np.quantile(covariance(samples.points[others] - samples.points[probes]) * (others >= 0), 0.75)
    )


def _miss(curve: VariogramCurve, covariance: Covariance, count: int) -> float:
    """Return how far an experimental `curve` lies above the model, as a signed share of the sill.

    It is the mean gap over the worse half of the lags, or 0 if chance could give that among `count` samples.
    """
    lags, values, pairs = (each[curve.experimental.pairs >= 30] for each in curve.experimental)
    gaps = (values - covariance.variogram(lags[:, None] * curve.direction)) / covariance.sill
    halves = [
        (own.mean(), min(n.sum(), 3 * count))
        for own, n in zip(np.array_split(gaps, 2), np.array_split(pairs, 2), strict=True)
        if len(own) > 1
    ]
    gap, size = max(halves, key=lambda each: abs(each[0]), default=(0.0, 1))
    return float(gap) if abs(gap) > _MOST_MISS + np.sqrt(2 / size) else 0.0


def _far_value(curve: VariogramCurve) -> float:
    """Return a curve's median over the last third of its lags, or 0 if these lags have too few pairs."""
    _, values, pairs = (column[-len(column) // 3 :] for column in curve.experimental)
    return float(np.nanmedian(values)) if pairs.sum() >= 200 else 0.0


def misfit_doubts(curves: list[VariogramCurve], covariance: Covariance, count: int) -> list[FitDoubt]:
    """Return a list with a doubt about the curve that the model fits worst, or an empty one if all fit.

    A misfit that chance could give among `count` samples does not count.
    """
    gaps = {curve.title: _miss(curve, covariance, count) for curve in curves}
    if not gaps or abs(gap := gaps[title := max(gaps, key=lambda each: abs(gaps[each]))]) <= _MOST_MISS:
        return []
    side = "below" if gap > 0 else "above"
    text = f"the model lies {side} the samples' variogram by {abs(gap):.0%} of the total variance ({title})"
    return [FitDoubt("misfit", text, max(1 + gap, 0))]
