"""Fitting nested structures by the Gaussian likelihood of the samples, with weak priors.

Costs are deviances, which are -2 times a logarithm of the probability.
"""

from copy import copy
from dataclasses import replace

import numpy as np

from hpcsim.analysis.oddities import needed_nugget
from hpcsim.analysis.variograms.classes import Samples
from hpcsim.analysis.variograms.misfit import Terms
from hpcsim.analysis.variograms.nested import Nested
from hpcsim.analysis.variograms.vecchia import Errors, Vecchia
from hpcsim.covariance.model import Covariance, Structure
from hpcsim.geometry.ellipsoid import Ellipsoid, angles_of

_STEP, _ROUNDS, _SETTLED = 0.02, 15, 0.2
# Priors, as a centre and a scale. Their tails are heavy, so samples that clearly differ can overrule them.
_NUGGET, _SMOOTH_NUGGET = (-1.4, 1.1), (-5.0, 2.0)  # The logit of its share of the sill.
_RANGE = 2.5, 1.0  # In drill spacings, and the scale of its logarithm.
_ELONGATION, _FLATTENING = 0.85, 2.0  # The log-ratio of the first two ranges, and of those to the third.
_NESTING, _LIKENESS, _SPLIT = (1.4, 0.8), 0.4, 1.2  # Between structures: of sizes, of shapes, and of sills.
_FREEDOM = 4


class Likelihood(Vecchia):
    """`guide` is a rough model, whose shape chooses the neighbours."""

    def __init__(self, samples: Samples, terms: Terms, guide: Nested, drill_spacing: float):
        self.terms, self.dimension, self.drill_spacing = terms, samples.dimension, drill_spacing
        super().__init__(samples.points, samples.values, _covariance(guide).nearness())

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

    def _evaluate(self, model: Nested) -> tuple[Errors, np.ndarray]:
        """The samples' kriging errors, and the priors' residuals."""
        return self.errors(_covariance(model)), self._priors(model)

    def _deviance(self, state: tuple[Errors, np.ndarray]) -> float:
        errors, priors = state
        return errors.deviance + float(priors @ priors)

    def _linearized(self, model: Nested, now: tuple[Errors, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """Slopes [parameter, term], whose products are Fisher's information, and the terms' residuals."""
        (errors, priors), slopes = now, []
        for step in _STEP * np.eye(self._size(model)):
            moved = self._evaluate(self._moved(model, step))
            slopes.append(np.concatenate([errors.change_to(moved[0]), priors - moved[1]]) / _STEP)
        return np.array(slopes), np.concatenate([errors.residuals, priors])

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
