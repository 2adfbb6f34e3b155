"""Fitting nested structures by the Gaussian likelihood of the samples, with weak priors.

The likelihood is Vecchia's: samples come in a random order, so that the first are far apart, and each is
kriged from earlier ones. Costs are deviances, which are -2 times a logarithm of the probability.
"""

from copy import copy
from dataclasses import replace

import numpy as np

from hpcsim.analysis.oddities import needed_nugget
from hpcsim.analysis.variograms.classes import Samples
from hpcsim.analysis.variograms.misfit import Terms
from hpcsim.analysis.variograms.nested import Nested
from hpcsim.covariance.model import Covariance, Structure
from hpcsim.geometry.ellipsoid import Ellipsoid, angles_of
from hpcsim.kriging.earlier import EarlierSearch
from hpcsim.kriging.solve import Kriged, krige, weighted_sum

_NEAR, _FAR, _SPARSER = 16, 8, 8  # A sample's neighbours: the nearest earlier ones, and some far earlier.
_FIRST, _LATER = 800, 1700  # The likelihood is that of the first so many samples, and of so many later ones.
_STEP, _ROUNDS, _SETTLED = 0.02, 15, 0.2
# Priors, as a centre and a scale. Their tails are heavy, so samples that clearly differ can overrule them.
_NUGGET, _SMOOTH_NUGGET = (-1.4, 1.1), (-5.0, 2.0)  # The logit of its share of the sill.
_RANGE = 2.5, 1.0  # In drill spacings, and the scale of its logarithm.
_ELONGATION, _FLATTENING = 0.85, 2.0  # The log-ratio of the first two ranges, and of those to the third.
_NESTING, _LIKENESS, _SPLIT = (1.4, 0.8), 0.4, 1.2  # Between structures: of sizes, of shapes, and of sills.
_FREEDOM = 4


class Likelihood:
    """`guide` is a rough model, whose shape chooses the neighbours."""

    def __init__(self, samples: Samples, terms: Terms, guide: Nested, drill_spacing: float):
        self.terms, self.dimension, self.drill_spacing = terms, samples.dimension, drill_spacing
        distinct = np.flatnonzero(np.append(True, np.diff(samples.points, axis=0).any(axis=1)))
        order = distinct[np.random.default_rng(0).permutation(len(distinct))]
        self.points, self.values, turns = samples.points[order], samples.values[order], np.arange(len(order))
        self.rows = np.append(turns[:_FIRST], turns[_FIRST :: max(-(-(len(turns) - _FIRST) // _LATER), 1)])
        self._find_neighbours(_covariance(guide).nearness())

    def _find_neighbours(self, metric: np.ndarray) -> None:
        turns = np.arange(len(self.points))
        search = EarlierSearch(self.points, metric, metric * 1e-30)
        near = search.finder(turns, _NEAR)(self.rows)
        far = search.finder(turns, _FAR, turns // _SPARSER)(self.rows)
        self.neighbours = np.hstack([near, np.where((far[:, :, None] == near[:, None]).any(axis=2), -1, far)])

    def _krige(self, covariance: Covariance) -> Kriged:
        return krige(covariance, self.points[self.rows], self.points, self.neighbours)

    def improve(self, start: Nested) -> Nested:
        """The likeliest model with the types and the symmetry of `start`, by Fisher's scoring."""
        model, damping = self._moved(start, np.zeros(self._size(start))), 0.3
        cost = self._deviance(now := self._evaluate(model))
        for _ in range(_ROUNDS):
            slopes, residuals = self._linearized(model, now)
            curvature, gradient = slopes @ slopes.T, slopes @ residuals
            for _ in range(5):
                step = np.linalg.solve(curvature + damping * np.eye(len(gradient)), gradient)
                trial = self._moved(model, step / max(np.abs(step).max(), 1))
                if (gain := cost - self._deviance(then := self._evaluate(trial))) > 0:
                    model, now, cost, damping = trial, then, cost - gain, damping / 3
                    break
                damping = 8 * damping + 0.03 * np.trace(curvature) / len(gradient)
            if gain < _SETTLED:
                break
        return replace(model, cost=cost)

    def with_needed_nugget(self, model: Nested) -> Nested:
        """Return the model, or fit it again with a larger nugget if the closest samples need one.

        Neither the first lags down the holes nor the samples that are kriged here need show twinned holes.
        """
        nugget = needed_nugget(self.points, self.values, _covariance(model))
        if nugget <= model.sills[0]:
            return model
        held = copy(self)
        held.terms = replace(self.terms, nugget=nugget)
        return held.improve(model)

    def doubt_in_range(self, model: Nested) -> float:
        """The standard error of the logarithm of the longest range, by the samples alone."""
        alike = replace(
            model,
            types=model.types[:1],
            sills=np.array([model.sills[0], model.sills[1:].sum()]),
            ranges=np.exp(_typical(model))[None],
        )
        slopes = self._linearized(alike, self._evaluate(alike))[0][:, : 2 * len(self.rows)]
        variances = np.diag(np.linalg.inv(slopes @ slopes.T + 0.01 * np.eye(len(slopes))))
        return float(np.sqrt(variances[alike.symmetry.groups[int(alike.ranges[0].argmax())]]))

    def _evaluate(self, model: Nested) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each sample's kriging error and the logarithm of its variance, and the priors' residuals."""
        weights, variance = self._krige(_covariance(model))
        errors = self.values[self.rows] - weighted_sum(weights, self.neighbours, self.values)
        return errors, np.log(np.maximum(variance, 1e-7, dtype=float)), self._priors(model)

    def _deviance(self, state: tuple[np.ndarray, np.ndarray, np.ndarray]) -> float:
        errors, logs, priors = state
        return float(np.sum(errors**2 * np.exp(-logs) + logs) + priors @ priors)

    def _linearized(
        self, model: Nested, now: tuple[np.ndarray, np.ndarray, np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Slopes [parameter, term], whose products are Fisher's information, and the terms' residuals."""
        errors, logs, priors = now
        scales, slopes = np.exp(-logs / 2), []
        for step in _STEP * np.eye(self._size(model)):
            moved = self._evaluate(self._moved(model, step))
            changes = (errors - moved[0]) * scales, (moved[1] - logs) / np.sqrt(2), priors - moved[2]
            slopes.append(np.concatenate(changes) / _STEP)
        return np.array(slopes), np.concatenate(
            [errors * scales, ((errors * scales) ** 2 - 1) / np.sqrt(2), priors]
        )

    def _size(self, model: Nested) -> int:
        groups, turns = model.symmetry
        free = len(model.types) + (self.terms.nugget is None) - (self.terms.sill is not None)
        return len(model.types) * (max(groups) + 1) + len(turns) + free

    def _moved(self, model: Nested, step: np.ndarray) -> Nested:
        """By a `step` in the log-ranges, in turns of the axes, and in the log-sills."""
        terms, (groups, turns), count = self.terms, model.symmetry, len(model.types)
        members = np.equal.outer(groups, range(max(groups) + 1))
        changes, angles, factors = np.split(step, np.cumsum([count * members.shape[1], len(turns)]))
        logs = np.log(model.ranges) @ members / members.sum(axis=0) + changes.reshape(count, -1)
        ranges, axes = np.exp(logs[:, groups]).clip(terms.shortest, terms.longest), model.axes.copy()
        typical = _typical(model)
        for axis, angle in zip(turns, angles, strict=True):
            i, j = (axis + 1) % 3, (axis + 2) % 3
            # The thinner the model, the more a turn tells.
            cos, sin = (each(angle * np.exp(-abs(typical[i] - typical[j]))) for each in (np.cos, np.sin))
            axes[[i, j]] = np.array([[cos, sin], [-sin, cos]]) @ axes[[i, j]]
        first, sills = int(terms.nugget is not None), np.maximum(model.sills, 1e-4)
        sills[first : first + len(factors)] *= np.exp(factors)
        if terms.nugget is not None:
            sills[0] = terms.nugget
        elif terms.sill is not None:
            sills *= terms.sill / sills.sum()
        return replace(model, sills=terms.balanced(sills), ranges=ranges, axes=axes)

    def _priors(self, model: Nested) -> np.ndarray:
        logs, typical, sills = np.log(model.ranges), _typical(model), np.log(np.maximum(model.sills, 1e-9))
        centre, scale = _SMOOTH_NUGGET if self.terms.is_smooth else _NUGGET
        plan, sizes = typical[:2].mean(), logs[:, : self.dimension].mean(axis=1)
        scores = [
            [(sills[0] - np.log(model.sills[1:].sum()) - centre) / scale] * (self.terms.nugget is None),
            [(plan - np.log(_RANGE[0] * self.drill_spacing)) / _RANGE[1]],
            [(typical[0] - typical[1]) / _ELONGATION],
            [(plan - typical[2]) / _FLATTENING] if self.dimension == 3 else [],
            (np.diff(sizes) - _NESTING[0]) / _NESTING[1],
            np.diff(logs[:, : self.dimension] - sizes[:, None], axis=0).ravel() / _LIKENESS,
            np.diff(sills[1:]) / _SPLIT,
        ]
        t = np.concatenate(scores)
        return np.sign(t) * np.sqrt((_FREEDOM + 1) * np.log1p(t**2 / _FREEDOM))


def _typical(model: Nested) -> np.ndarray:
    """The logarithms of the ranges [axis], averaged over the structures by their sills."""
    return model.sills[1:] @ np.log(model.ranges) / model.sills[1:].sum()


def _covariance(model: Nested) -> Covariance:
    parts = zip(model.types, model.sills[1:].tolist(), model.ranges, strict=True)
    angles = angles_of(model.axes)
    return Covariance(
        float(model.sills[0]),
        tuple(Structure(name, sill, Ellipsoid.of(r, angles)) for name, sill, r in parts),
    )
