"""How steeply the mean of a latent field falls away from its sheets, as left-out holes judge it."""

from copy import copy
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from hpcsim.geometry.ellipsoid import Ellipsoid, angles_of
from hpcsim.methods.categories.latent_fit import HoleTest, Shape, level_for, tuned_on_holes
from hpcsim.methods.categories.sheet_fit import Sheets
from hpcsim.methods.categories.trends import FLOOR, Lenses

# The values that are tried for `across`, `along` and `thinning` of `Lenses`, and the places to start from.
_CHOICES = (0.25, 0.5, 1.0, 2.0, 4.0, 8.0), (0.0, 0.5, 1.0, 2.0, 4.0, 8.0), (0.0, 0.5, 1.0, 2.0, 4.0)
_START = 1, 1, 1


class LensField(NamedTuple):
    """A mean of a latent field about its sheets, with its values at the samples."""

    trend: Lenses
    means: np.ndarray  # [sample]
    unseen: np.ndarray  # [sample]: the mean, if the sample's own hole had not shaped the sheets


class LensFit:
    """A search among the means that the `found` sheets allow. Each gives the type its `share` of the logs."""

    def __init__(self, test: HoleTest, found: Sheets, share: float, weights: np.ndarray):
        self.test, self.found, self.share, self.weights = test, found, share, weights

    def best(self, shape: Shape, level: float, keeps_shape: bool) -> tuple[LensField, Shape] | None:
        """Return the best mean and its residual's shape, or None if the constant `level` predicts as well."""
        constant = copy(self.test).surprise(shape.covariance, np.full(len(self.weights), level), 12)
        shapes = [shape] if keeps_shape else [self._rounded(shape), shape]
        tried = {each: self._steps(each, _START) for each in shapes}
        shape = min(shapes, key=lambda each: self.test.worth * tried[each][1] + _elongation(each) ** 2)
        steps, least = tried[shape]
        if least >= constant:
            return None
        field = self._field(steps)
        shape = tuned_on_holes(self.test, shape, field.means, keeps_shape, field.unseen)
        return self._field(self._steps(shape, steps)[0]), shape

    def _rounded(self, shape: Shape) -> Shape:
        """Lay the shape along the first sheet, with no elongation. Pairs of logs often show one by chance."""
        axes = self.found.sheets[0].axes
        thin, *wide = sorted(shape.ranges.radii)
        radii = [float(np.sqrt(np.prod(wide)))] * 2 + [thin]
        return replace(
            shape, ranges=Ellipsoid.of(radii, angles_of(axes / np.linalg.norm(axes, axis=1)[:, None]))
        )

    def _steps(self, shape: Shape, start: tuple[int, ...]) -> tuple[tuple[int, ...], float]:
        """Descend from `start` through the indices of `_CHOICES`. Return the best, and its log loss."""
        scores: dict[tuple[int, ...], float] = {}

        def score(steps: tuple[int, ...]) -> float:
            if steps not in scores:
                _, means, unseen = self._field(steps)
                scores[steps] = self.test.surprise(shape.covariance, means, 5 if scores else 10, unseen)
            return scores[steps]

        best = start
        for axis, step in product((0, 1, 2, 0), (1, -1)):
            while 0 <= best[axis] + step < len(_CHOICES[axis]):
                if score(best) <= score(trial := (*best[:axis], best[axis] + step, *best[axis + 1 :])):
                    break
                best = trial
        return best, score(best)

    def _field(self, steps: tuple[int, ...]) -> LensField:
        """Return the mean with these indices of `_CHOICES`, at the level that gives the type its share."""
        trend = Lenses(self.found.sheets, *(own[step] for own, step in zip(_CHOICES, steps, strict=True)))
        seen, unseen = (trend.loss(each).min(axis=0) for each in (self.found.places, self.found.unseen))
        peak = level_for(self.share, -seen, self.weights)
        return LensField(
            replace(trend, peak=peak), *(np.maximum(peak - each, FLOOR) for each in (seen, unseen))
        )


def _elongation(shape: Shape) -> float:
    """Return the logarithm of the longest range over the middle one."""
    return float(np.diff(np.log(sorted(shape.ranges.radii)))[1])
