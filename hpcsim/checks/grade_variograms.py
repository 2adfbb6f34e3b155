"""Variograms of the grades in their own units, whatever the Gaussian fields that they come from."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np

from hpcsim.analysis.probes import Probes
from hpcsim.checks.continuity import Stretch, direction_title, worst_stretch
from hpcsim.checks.findings import Check, DirectionFindings
from hpcsim.covariance.blocks import Spread
from hpcsim.covariance.model import Covariance
from hpcsim.geometry.grid import Grid

_MOST_SAMPLES, _MOST_PAIRS, _CLASSES, _DRAWS = 1500, 1000, 10, 4
_TOP = 0.99  # A few outliers would be the whole variogram, so grades are capped at this quantile.


@dataclass(frozen=True, eq=False)
class PairModel:
    """A model of grades, in the form that gives their joint distribution at two points."""

    covariances: Sequence[Covariance]  # [field]
    back_transform: Callable[
        [np.ndarray, np.ndarray], np.ndarray
    ]  # From [field, ...] at [..., 3] to [variable, ...]
    points: np.ndarray = field(default_factory=lambda: np.zeros((1, 3)))  # Usual places, for a trend.

    def ends(self, tails: np.ndarray, lags: np.ndarray, middles: np.ndarray, draws: int) -> np.ndarray:
        """Draw grades [variable, end, draw, pair] at both ends of pairs of points.

        `middles` [field, pair] are the means of each pair's two Gaussian values. The difference of two such
        values is independent of their sum.
        """
        deviations = np.sqrt(np.array([each.variogram(lags) for each in self.covariances]).clip(0) / 2)
        noise = np.random.default_rng(0).standard_normal((len(middles), 1, draws, len(lags)))
        halves = noise * deviations[:, None, None] * np.array([-1, 1])[:, None, None]
        return self.back_transform(
            middles[:, None, None] + halves, np.array([tails, tails + lags])[:, None]
        ).astype(float)

    def reductions(self, block: Grid) -> np.ndarray:
        """Return, for each grade, the variance of the mean of a block's nodes over that of a point."""
        rng, gaps, count = np.random.default_rng(1), Spread.of(block).to_block.astype(float), 40_000
        lags = gaps[:3].T[np.cumsum(gaps[3]).searchsorted((np.arange(count) + 0.5) / count)]
        variances = np.array([(each.sill + each(lags)) / 2 for each in self.covariances])
        ends = self.ends(
            np.resize(self.points, lags.shape),
            lags,
            np.sqrt(variances) * rng.standard_normal(variances.shape),
            1,
        )
        within = np.square(ends[:, 0] - ends[:, 1]).mean(axis=(1, 2)) / 2
        return (1 - within / np.maximum(ends.var(axis=(1, 2, 3)), 1e-300)).clip(0)


def _classes(points: np.ndarray, model: Covariance, dimension: int) -> list[list[tuple[float, np.ndarray]]]:
    """Sort pairs of points by the nearest axis of the model and by lag.

    Return a list for each axis, with each class's mean lag and the indices [2, pair] of its points.
    """
    rng, frame = np.random.default_rng(0), model.ellipsoid()
    steepness = np.linalg.norm(model.nearness() @ frame.axes.T, axis=0)[:dimension]
    steepness = np.maximum(steepness / max(steepness.max(), 1e-300), 1e-3)
    chosen = rng.permutation(len(points))[:_MOST_SAMPLES]
    moved = ((points - points[0]) @ frame.axes[:dimension].T * steepness).astype(np.float32)[chosen]
    is_pair = ~np.tri(len(chosen), dtype=bool)
    pairs, offsets = np.flatnonzero(is_pair), [np.abs(each - each[:, None])[is_pair] for each in moved.T]
    lengths, longest = np.sqrt(reduce(np.add, map(np.square, offsets))), reduce(np.maximum, offsets)
    is_left = lengths > 0
    found: list[list[tuple[float, np.ndarray]]] = []
    for axis in range(dimension):
        own = np.flatnonzero(is_left & (offsets[axis] == longest))
        is_left[own] = False
        lags = lengths[own] / steepness[axis]
        least, most = np.quantile(lags, [0.1, 0.6]) if len(own) else (1.0, 1.0)
        numbers = (lags * _CLASSES / np.clip(frame.radii[axis], least, most)).astype(int)
        members = (rng.permutation(np.flatnonzero(numbers == n))[:_MOST_PAIRS] for n in range(_CLASSES))
        found.append(
            [
                (float(lags[each].mean()), chosen[np.array(np.divmod(pairs[own[each]], len(chosen)))])
                for each in members
                if len(each) >= 10
            ]
        )
    return found


def grade_variogram(
    subject: tuple[str, str],
    model: PairModel,
    variable: int,
    samples: tuple[np.ndarray, np.ndarray, np.ndarray],
    probes: Probes,
    grid: Grid,
) -> tuple[list[DirectionFindings], Check]:
    """Check a grade's variogram in its own units against the model's, and return it by direction.

    `samples` are points, grades and scores [sample, field]. The `probes` have grades for values. Rich ground
    varies more, and is drilled more. So the model is taken at the samples' own pairs, given how rich each
    pair is.
    """
    points, values, scores = samples
    top = np.quantile(values, _TOP)
    top = top if top > values.min() else values.max()
    values, probes = values.clip(max=top), replace(probes, values=probes.values[[variable]].clip(max=top))
    directions, stretches = [], []
    for axis, classes in enumerate(_classes(points, model.covariances[0], grid.dimension)):
        step, seen, expected = probes.steps[axis] @ grid.node_steps, [], []
        for _, (tails, heads) in classes:
            ends = model.ends(
                points[tails], points[heads] - points[tails], (scores[heads] + scores[tails]).T / 2, _DRAWS
            )
            expected.append(np.square(np.diff(ends[variable].clip(max=top), axis=0)).mean(axis=(0, 1)) / 2)
            seen.append(np.square(values[heads] - values[tails]) / 2)
        lags, title = np.array([lag for lag, _ in classes]), direction_title(axis, step, grid.dimension)
        # At the last third of the lags, chance sets whole patches against each other.
        for part in np.array_split(np.arange(len(classes)), 3)[:2]:
            if len(part):
                found, wanted = (np.concatenate([each[n] for n in part]) for each in (seen, expected))
                members = np.hstack([classes[n][1] for n in part])
                loads = np.bincount(members.ravel(), np.tile(wanted, 2)) + 1e-100
                count = loads.sum() ** 2 / np.square(loads).sum() / 2
                stretches.append(Stretch(title, lags[part], found.mean(), wanted.mean(), count))
        multiples, _, simulated = probes.variogram(0, axis)
        line, dots = (np.array([each.mean() for each in some]) for some in (expected, seen))
        if len(lags):
            along = multiples * np.linalg.norm(step)
            directions.append(DirectionFindings(title, lags, line, along, simulated, lags, dots))
    advice = "See in `explore` whether a cap, a trend or another variogram would follow the samples."
    if len(model.covariances) > 1:
        advice += " Or try another `lag` or `factors`."
    return directions, worst_stretch("grade_variogram", subject, stretches, 0.18, advice)
