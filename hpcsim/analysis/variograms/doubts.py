"""What the samples cannot support, in words."""

import numpy as np

from hpcsim.analysis.variograms.classes import Classes, Samples, extents
from hpcsim.analysis.variograms.curves import Curve
from hpcsim.analysis.variograms.misfit import Terms, misfit
from hpcsim.analysis.variograms.nested import ISOTROPIC, Nested
from hpcsim.covariance.model import Covariance
from hpcsim.errors import rounded
from hpcsim.kriging.search import Neighbourhood, SampleSearch

_FEW_SAMPLES = 50
_LEAST_GAIN = 6.0  # What a structure must gain over a pure nugget, in squared standard errors.
_PAST_SILL = 1.35
_MOST_DOUBT, _MOST_MISS = 0.5, 0.2


def doubts(
    samples: Samples,
    classes: Classes,
    terms: Terms,
    single: Nested,
    model: Nested,
    covariance: Covariance,
    curves: list[Curve],
    doubt: float,
) -> list[str]:
    """`single` is the least-squares fit to the `classes`. `doubt` is the error of the longest log-range."""
    found = []
    if len(samples.values) < _FEW_SAMPLES:
        found.append(f"{len(samples.values)} samples are too few for a reliable variogram")
    if terms.sill is not None and not 0.5 < terms.sill < 2:
        found.append(
            f"the samples' variance, {rounded(samples.variance, 3)}, "
            f"is far from the sill, {rounded(covariance.sill, 3)}"
        )
    if _flat_cost(classes, terms) - single.cost < _LEAST_GAIN or covariance.nugget > 0.9 * covariance.sill:
        return [*found, "no spatial structure was found: samples differ as much close by as far apart"]
    if model.symmetry == ISOTROPIC:
        found.append("the samples do not support an anisotropy, so the model is isotropic")
    if samples.holes is not None and _between_holes(samples, covariance) < 0.05 * covariance.sill:
        found.append("the holes are too few or too far apart to show the ranges between them")
    if doubt > _MOST_DOUBT:
        factor = np.exp(1.28 * min(doubt, 2))
        found.append(
            f"the samples hardly constrain the longest range, which may be {factor:.2g} times off or more"
        )
    found += misses(curves, covariance, len(samples.values))
    sides = extents(samples.points @ model.axes.T)
    rising = [curve.title for curve in curves if _far_value(curve) > _PAST_SILL * covariance.sill]
    if rising:
        found.append(
            f"the variogram finds no sill at {rounded(covariance.sill, 3)} ({rising[0]}), "
            "which suggests a trend"
        )
    elif covariance.variogram(model.axes[sides.argmax()] * sides.max() / 2) < 0.85 * covariance.sill:
        found.append("the variogram reaches no sill within half the sampled ground, which suggests a trend")
    return found


def _flat_cost(classes: Classes, terms: Terms) -> float:
    level = np.array([[np.average(classes.values, weights=classes.weights)]])
    return float(np.square(misfit(classes, terms, (), level, np.zeros((1, 0, 3, 3)))).sum())


def _between_holes(samples: Samples, covariance: Covariance) -> float:
    """The upper quartile of the covariance between a sample and the nearest one of another hole."""
    search = SampleSearch(samples.points, Neighbourhood(covariance.nearness()), samples.holes)
    probes = np.arange(0, len(samples.points), max(1, len(samples.points) // 500))
    others = search.find(samples.points[probes], 1, search.holes[probes])[:, 0]
    return float(
        np.quantile(covariance(samples.points[others] - samples.points[probes]) * (others >= 0), 0.75)
    )


def _miss(curve: Curve, covariance: Covariance, count: int) -> float:
    """The mean gap over the worse half of the lags, as a share of the sill. 0 where chance could give it."""
    lags, values, pairs = (each[curve.experimental.pairs >= 30] for each in curve.experimental)
    gaps = (values - covariance.variogram(lags[:, None] * curve.direction)) / covariance.sill
    halves = [
        (own.mean(), min(n.sum(), 3 * count))
        for own, n in zip(np.array_split(gaps, 2), np.array_split(pairs, 2), strict=True)
        if len(own) > 1
    ]
    gap, size = max(halves, key=lambda each: abs(each[0]), default=(0.0, 1))
    return float(gap) if abs(gap) > _MOST_MISS + np.sqrt(2 / size) else 0.0


def _far_value(curve: Curve) -> float:
    """The median over the last third of the lags, or 0 if they have too few pairs to say."""
    _, values, pairs = (column[-len(column) // 3 :] for column in curve.experimental)
    return float(np.nanmedian(values)) if pairs.sum() >= 200 else 0.0


def misses(curves: list[Curve], covariance: Covariance, count: int) -> list[str]:
    """The curve that the model is farthest from, if that is far for `count` samples."""
    gaps = {curve.title: _miss(curve, covariance, count) for curve in curves}
    if not gaps or abs(gap := gaps[title := max(gaps, key=lambda each: abs(gaps[each]))]) <= _MOST_MISS:
        return []
    side = "below" if gap > 0 else "above"
    return [f"the model lies {abs(gap):.2f} of the sill {side} the experimental variogram ({title})"]
