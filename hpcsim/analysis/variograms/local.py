"""Variograms under locally varying anisotropy, where each lag is measured in its own local frame."""

from dataclasses import replace

import numpy as np

from hpcsim.analysis.declustering import automatic_size
from hpcsim.analysis.variograms.classes import FitSamples
from hpcsim.analysis.variograms.curves import VariogramCurve, curves_along
from hpcsim.analysis.variograms.doubts import misfit_doubts
from hpcsim.analysis.variograms.experimental import Experimental
from hpcsim.analysis.variograms.fit import TYPES, Fit, as_covariance, fit_terms, split_starts
from hpcsim.analysis.variograms.likelihood import Likelihood
from hpcsim.analysis.variograms.misfit import FitTerms
from hpcsim.analysis.variograms.nested import NestedModel, Symmetry
from hpcsim.analysis.variograms.pairs import pairs_within
from hpcsim.covariance.model import Covariance
from hpcsim.geometry.orientation import LEVEL, Orientation
from hpcsim.kriging.earlier import earlier_unfolded
from hpcsim.kriging.local import krige_unfolded
from hpcsim.kriging.solve import Kriged

_COUNT, _BUDGET, _NEIGHBOURS, _CONE = 15, 2_000_000, 24, np.cos(np.radians(25))


class _LocalLikelihood(Likelihood):
    """A `Likelihood` in which the lags to each sample's neighbours are measured in the local frames."""

    def __init__(
        self,
        samples: FitSamples,
        terms: FitTerms,
        guide: NestedModel,
        spacing: float,
        orientation: Orientation,
    ):
        self.orientation, self.centre = orientation, samples.centre
        super().__init__(samples, terms, guide, spacing)

    def _find_neighbours(self, metric: np.ndarray) -> None:
        self.lags, self.neighbours = earlier_unfolded(
            self.points + self.centre, self.rows, self.orientation, metric, _NEIGHBOURS
        )

    def _lags(self) -> np.ndarray:
        return self.lags

    def _krige(self, covariance: Covariance) -> Kriged:
        return krige_unfolded(covariance, self.lags, self.neighbours)


def fit_locally(samples: FitSamples, orientation: Orientation, sill: float | None) -> Fit:
    """Fit up to two structures by likelihood, with their axes along the local frames of the `orientation`.

    The total `sill` is held at the given value, or is fitted if None.
    """
    terms, spacing = (
        fit_terms(samples, TYPES, sill, None),
        float(automatic_size(samples.points, samples.dimension)[0]),
    )
    symmetry = Symmetry((0, 1, samples.dimension - 1), ())
    sills = np.array([0.2, 0.8]) * (terms.sill or 1.0)

    def best(guide: NestedModel, starts: list[NestedModel]) -> NestedModel:
        fit = _LocalLikelihood(samples, terms, guide, spacing, orientation)
        likeliest = min(map(fit.improve, starts), key=lambda each: each.cost + each.price(2.0, 0, 0))
        return fit.with_needed_nugget(likeliest)

    shapes = ([1.0, 1.0, 1.0], [1.5, 1.5, 0.2], [2.0, 0.3, 0.3])
    starts = [
        NestedModel(TYPES[:1], sills, 2 * spacing * np.array([each]), LEVEL, symmetry) for each in shapes
    ]
    model = best(starts[0], starts)
    model = best(model, [*(replace(model, types=(name,)) for name in TYPES), *split_starts(model, terms)])
    covariance = as_covariance(model, samples.variance, sill, None, keeps_axes=True)
    curves = local_curves(samples, covariance, orientation)
    return Fit(covariance, misfit_doubts(curves, covariance, len(samples.values)), curves)


def local_curves(
    samples: FitSamples, covariance: Covariance, orientation: Orientation
) -> list[VariogramCurve]:
    """Return an experimental variogram along each axis of the local frames of the `orientation`.

    The cones of directions are round in the space where the `covariance` is isotropic. A pure nugget has no
    curves.
    """
    if not covariance.structures:
        return []
    points, values, n = (
        samples.points + samples.centre,
        samples.values * np.sqrt(samples.variance),
        samples.dimension,
    )
    spans = np.clip(1.5 * np.array(covariance.ellipsoid().radii[:n]), 4 * samples.spacing, None).clip(
        max=samples.diameter / 3
    )
    steepness = np.linalg.norm(covariance.nearness() @ LEVEL.T, axis=0)[:n]
    sums = np.zeros((3, n * _COUNT))
    for tails, heads, weights in pairs_within(points, spans.max(), _BUDGET):
        offsets = np.abs(orientation.lags(points[tails], points[heads]) @ LEVEL[:n].T) * steepness
        axes, lengths = offsets.argmax(axis=1), np.linalg.norm(offsets, axis=1)
        lags = lengths / steepness[axes]
        classes = (np.rint(lags * _COUNT / spans[axes]).astype(int) - 1).clip(0)
        weights = weights * ((offsets.max(axis=1) > _CONE * lengths) & (classes < _COUNT))
        for own, each in zip(sums, (lags, np.square(values[heads] - values[tails]) / 2, 1), strict=True):
            own += np.bincount(axes * _COUNT + classes.clip(max=_COUNT - 1), weights * each, len(own))
    means = np.divide(sums[:2], sums[2], out=np.full_like(sums[:2], np.nan), where=sums[2] > 0).reshape(
        2, n, -1
    )
    return [
        VariogramCurve(
            f"local {name} axis",
            LEVEL[axis],
            Experimental(means[0, axis], means[1, axis], sums[2].reshape(n, -1)[axis]),
        )
        for axis, name in enumerate(("major", "minor", "third")[:n])
    ]


def curves_in(
    points: np.ndarray,
    values: np.ndarray,
    holes: np.ndarray | None,
    dimension: int,
    covariance: Covariance,
    orientation: Orientation | None,
) -> list[VariogramCurve]:
    """Return the samples' experimental variograms along the axes of a given `covariance`.

    With an `orientation`, those are the axes of its local frames.
    """
    samples = FitSamples.of(points, values, holes, dimension)
    return (
        local_curves(samples, covariance, orientation) if orientation else curves_along(samples, covariance)
    )
