"""Fitting nested structures by the Gaussian likelihood of the samples, with weak priors.

Costs are deviances, which are -2 times a logarithm of the probability.
"""

from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hpcsim.analysis.oddities import needed_nugget
from hpcsim.analysis.variograms.classes import FitSamples
from hpcsim.analysis.variograms.misfit import FitTerms
from hpcsim.analysis.variograms.nested import NestedModel
from hpcsim.analysis.variograms.vecchia import KrigingErrors, Vecchia
from hpcsim.covariance.model import Covariance, Structure
from hpcsim.geometry.ellipsoid import Ellipsoid, angles_of

_STEP, _ROUNDS, _SETTLED = 0.02, 15, 0.2
# Priors, as a centre and a scale. Their tails are heavy, so samples that clearly differ can overrule them.
_NUGGET, _SMOOTH_NUGGET = (-1.4, 1.1), (-5.0, 2.0)  # The logit of the nugget's share of the sill.
_RANGE = 2.5, 1.0  # The centre is in drill spacings, and the scale is that of the logarithm.
_ELONGATION, _FLATTENING = 0.85, 2.0  # The log-ratio of the first two ranges, and of those to the third.
_NESTING, _LIKENESS, _SPLIT = (1.4, 0.8), 0.4, 1.2  # Between structures: of sizes, of shapes, and of sills.
_FREEDOM = 4  # The degrees of freedom of the priors, which are Student's t.


class _Trials(NamedTuple):
    """Some models that share their types and their symmetry."""

    sills: np.ndarray  # [trial, nugget and structure]
    ranges: np.ndarray  # [trial, structure, axis]
    axes: np.ndarray  # [trial, 3, 3]


class _Judged(NamedTuple):
    """A model with the samples' kriging errors under it, and the priors' residuals."""

    model: NestedModel
    covariance: Covariance
    errors: KrigingErrors
    priors: np.ndarray

    @property
    def deviance(self) -> float:
        return self.errors.deviance + float(self.priors @ self.priors)


class Likelihood(Vecchia):
    """The penalized Gaussian likelihood of variogram models, for one set of samples, and its maximizer.

    `guide` is a rough model, whose anisotropy chooses each sample's neighbours. The `drill_spacing` centres
    the prior on the ranges.
    """

    def __init__(self, samples: FitSamples, terms: FitTerms, guide: NestedModel, drill_spacing: float):
        self.terms, self.dimension, self.drill_spacing = terms, samples.dimension, drill_spacing
        super().__init__(samples.points, samples.values, _covariance(guide).nearness())

    def improve(self, start: NestedModel) -> NestedModel:
        """Return the likeliest model with the types and the symmetry of `start`, found by Fisher scoring."""
        now, damping = self._stepped(start, np.zeros(self._size(start))), 0.3
        for _ in range(_ROUNDS):
            slopes, residuals = self._linearized(now)
            curvature, gradient = slopes @ slopes.T, slopes @ residuals
            for _ in range(5):
                step = np.linalg.solve(curvature + damping * np.eye(len(gradient)), gradient)
                then = self._stepped(now.model, step / max(np.abs(step).max(), 1))
                if (gain := now.deviance - then.deviance) > 0:
                    now, damping = then, damping / 3
                    break
                damping = 8 * damping + 0.03 * np.trace(curvature) / len(gradient)
            if gain < _SETTLED:
                break
        return replace(now.model, cost=now.deviance)

    def with_needed_nugget(self, model: NestedModel) -> NestedModel:
        """Return the model, or fit it again with a larger nugget if the closest samples need one.

        Twinned holes can be missed both by the first lags down the holes and by the subset of samples that
        the likelihood uses.
        """
        nugget = needed_nugget(self.points, self.values, _covariance(model))
        if nugget <= model.sills[0]:
            return model
        held = copy(self)
        held.terms = replace(self.terms, nugget=nugget)
        return held.improve(model)

    def doubt_in_range(self, model: NestedModel) -> float:
        """Return the standard error of the logarithm of the longest range, without the priors."""
        alike = replace(
            model,
            types=model.types[:1],
            sills=np.array([model.sills[0], model.sills[1:].sum()]),
            ranges=np.exp(_typical(model.sills, model.ranges))[None],
        )
        slopes = self._linearized(self._judged(alike))[0][:, : 2 * len(self.rows)]
        variances = np.diag(np.linalg.inv(slopes @ slopes.T + 0.01 * np.eye(len(slopes))))
        return float(np.sqrt(variances[alike.symmetry.groups[int(alike.ranges[0].argmax())]]))

    def _judged(self, model: NestedModel) -> _Judged:
        """Return the `model` with the samples' kriging errors under it, and the residuals of its priors."""
        covariance, priors = _covariance(model), self._priors(model.sills[None], model.ranges[None])
        return _Judged(model, covariance, self.errors(covariance), priors[0])

    def _stepped(self, model: NestedModel, step: np.ndarray) -> _Judged:
        """Return the `model` after one `step` in its parameters, with its errors and priors."""
        sills, ranges, axes = (each[0] for each in self._moved(model, step[None]))
        return self._judged(replace(model, sills=sills, ranges=ranges, axes=axes))

    def _linearized(self, now: _Judged) -> tuple[np.ndarray, np.ndarray]:
        """Return the slopes [parameter, term] and the residuals [term] for one step of Fisher scoring.

        The terms are the samples' estimates, their variances, and the priors. The products of the slopes are
        the Fisher information.
        """
        sills, ranges, axes = self._moved(now.model, _STEP * np.eye(self._size(now.model)))
        changes = self.changes(now.covariance, now.errors, sills, axes[:, None] / ranges[..., None])
        slopes = np.hstack([changes, now.priors - self._priors(sills, ranges)]) / _STEP
        return slopes, np.concatenate([now.errors.residuals, now.priors])

    def _size(self, model: NestedModel) -> int:
        """Return the number of the model's free parameters."""
        groups, turns = model.symmetry
        free = len(model.types) + (self.terms.nugget is None) - (self.terms.sill is not None)
        return len(model.types) * (max(groups) + 1) + len(turns) + free

    def _moved(self, model: NestedModel, steps: np.ndarray) -> _Trials:
        """Return the model after each of the `steps` [trial, parameter].

        The parameters are the log-ranges, the rotations of the axes, and the log-sills, in that order.
        """
        terms, (groups, turns), count = self.terms, model.symmetry, len(model.types)
        members = np.equal.outer(groups, range(max(groups) + 1))
        size = count * members.shape[1]
        changes, angles, factors = np.split(steps, [size, size + len(turns)], axis=1)
        logs = np.log(model.ranges) @ members / members.sum(axis=0) + changes.reshape(len(steps), count, -1)
        ranges, typical = np.exp(logs[..., groups]), _typical(model.sills, model.ranges)
        # The thinner the model, the more a turn tells.
        thinness = [np.exp(-abs(typical[axis - 1] - typical[axis - 2])) for axis in turns]
        first, sills = int(terms.nugget is not None), np.maximum(model.sills, 1e-4) * np.ones((len(steps), 1))
        sills[:, first : first + factors.shape[1]] *= np.exp(factors)
        if terms.nugget is not None:
            sills[:, 0] = terms.nugget
        elif terms.sill is not None:
            sills *= terms.sill / sills.sum(axis=1, keepdims=True)
        return _Trials(
            terms.balanced(sills), ranges.clip(terms.shortest, terms.longest), model.turned(angles * thinness)
        )

    def _priors(self, sills: np.ndarray, ranges: np.ndarray) -> np.ndarray:
        """Return residuals [trial, prior] whose squares sum to the priors' deviance for trial models."""
        n, typical, shares = self.dimension, _typical(sills, ranges), np.log(np.maximum(sills, 1e-9))
        logs, plan = np.log(ranges[..., :n]), (typical[:, 0] + typical[:, 1]) / 2
        nestings = logs[:, 1:] - logs[:, :-1]
        growth = nestings.sum(axis=2) / n
        scores = [
            (plan - np.log(_RANGE[0] * self.drill_spacing)) / _RANGE[1],
            (typical[:, 0] - typical[:, 1]) / _ELONGATION,
            (growth - _NESTING[0]) / _NESTING[1],
            (nestings - growth[..., None]).reshape(len(sills), -1) / _LIKENESS,
            (shares[:, 2:] - shares[:, 1:-1]) / _SPLIT,
        ]
        if n == 3:
            scores.append((plan - typical[:, 2]) / _FLATTENING)
        if self.terms.nugget is None:
            centre, scale = _SMOOTH_NUGGET if self.terms.is_smooth else _NUGGET
            scores.append((shares[:, 0] - np.log(sills[:, 1:].sum(axis=1)) - centre) / scale)
        t = np.column_stack(scores)
        return np.sign(t) * np.sqrt((_FREEDOM + 1) * np.log1p(t**2 / _FREEDOM))


def _typical(sills: np.ndarray, ranges: np.ndarray) -> np.ndarray:
    """Return the logarithms of the ranges [..., axis], averaged over the structures by their sills."""
    return (sills[..., 1:, None] * np.log(ranges)).sum(axis=-2) / sills[..., 1:, None].sum(axis=-2)


def _covariance(model: NestedModel) -> Covariance:
    """Return the `model` as a `Covariance`, unrounded and in units of the samples' variance."""
    parts = zip(model.types, model.sills[1:].tolist(), model.ranges, strict=True)
    angles = angles_of(model.axes)
    return Covariance(
        float(model.sills[0]),
        tuple(Structure(name, sill, Ellipsoid.of(r, angles)) for name, sill, r in parts),
    )
