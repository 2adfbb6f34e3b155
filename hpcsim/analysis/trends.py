"""Fitting a trend to normal scores: a kernel mean or a quadratic, and the scores' distribution given it."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement, product
from typing import NamedTuple

import numpy as np

from hpcsim.analysis.declustering import automatic_size
from hpcsim.geometry.grid import Grid
from hpcsim.geometry.lattices import Lattice
from hpcsim.transforms.rescoring import KNOTS
from hpcsim.transforms.trend import FOLDS, Trend, left_out_trend

_CELLS, _MOST_CELLS = 5, 100  # The lattice's cells in a radius, and its most cells along an axis.
_PRIOR = 0.03  # The weight of a score of 0, as a share of that of all the samples about a usual one.
_QUADRATIC_CELLS, _RIDGE = 33, 0.02
_LEVELS = 33  # The values of the trend at which the scores' distribution is tabulated.
# The least share of the variance that a trend must explain to be removed unasked. A stationary field's own
# patches often explain nearly this much.
LEAST_SHARE = 0.25
_LEANING = 0.9  # The smoothest trend is taken that explains this much of what the best one does.


@dataclass(frozen=True, eq=False)
class TrendSamples:
    """Samples' normal scores, to which a trend is fitted along the axes of the `grid`."""

    grid: Grid
    points: np.ndarray
    scores: np.ndarray
    weights: np.ndarray
    folds: np.ndarray  # [sample]: its fold, by which holes are left out in cross-validation

    @cached_property
    def places(self) -> np.ndarray:
        """The samples' coordinates [sample, 3] along the grid's axes, from its origin."""
        return self.grid.to_indices(self.points) * self.grid.spacing

    @cached_property
    def _box(self) -> tuple[np.ndarray, np.ndarray]:
        """The lowest and the highest places of the samples that have weight."""
        places = self.places[self.weights > 0]
        return places.min(axis=0), places.max(axis=0)

    def smoothed(self, radii: np.ndarray) -> tuple[Lattice, np.ndarray]:
        """Return a lattice, and on it the Gaussian-kernel mean of the scores, as a `Trend` holds them.

        A sample's weight falls to 5% at the `radii` [3]. The first layer of values is from all the samples,
        and each later one leaves a fold out.
        """
        low, high = self._box
        margins = np.minimum(radii, 2 * (high - low))
        low, sides = low - margins, high - low + 2 * margins
        spacing = np.maximum(radii / _CELLS, sides / _MOST_CELLS)
        lattice = self._lattice(low, spacing, shape := np.ceil(sides / spacing).astype(int) + 1)
        cells = lattice.block_of(self.points)
        keys, weights = (self.folds * lattice.blocks + cells)[cells >= 0], self.weights[cells >= 0]
        sums = np.array(
            [
                np.bincount(keys, each, FOLDS * lattice.blocks)
                for each in (weights, weights * self.scores[cells >= 0])
            ],
            np.float32,
        ).reshape(2, FOLDS, *shape[::-1])
        for count, step in zip(shape, spacing / radii, strict=True):
            kernel = np.exp(-3 * (step * np.subtract.outer(*2 * [np.arange(count)])).clip(-3, 3) ** 2)
            sums = np.moveaxis(sums @ kernel.astype(np.float32), -1, 2)
        total = sums.sum(axis=1, keepdims=True)
        masses, values = np.concatenate([total, total - sums], axis=1)
        usual = np.average(masses[0].ravel()[cells[cells >= 0]], weights=weights)
        return Lattice(lattice), np.ascontiguousarray(values / (masses + np.float32(_PRIOR * usual)))

    @cached_property
    def quadratic(self) -> tuple[Lattice, np.ndarray]:
        """A lattice, and on it the quadratic surface that fits the scores by least squares.

        The values have the layers of `smoothed`. A quadratic finds a rich core from fewer holes than a kernel
        does, and goes on falling past the last of them.
        """
        places = self.places[self.weights > 0]
        middle, widths = places.mean(axis=0), np.sqrt(12) * places.std(axis=0)
        low, high = self._box[0] - widths / 5, self._box[1] + widths / 5
        shape, widths = np.where(widths > 0, _QUADRATIC_CELLS, 1), np.where(widths > 0, widths, 1)
        lattice = self._lattice(low, np.maximum(high - low, 1e-9) / np.maximum(shape - 1, 1), shape)

        def terms(places: np.ndarray) -> np.ndarray:
            """Return the monomials [term, place] up to the second degree, of standardized coordinates."""
            own = [np.ones(len(places)), *(places.T - middle[:, None]) * (np.sqrt(12) / widths[:, None])]
            return np.array([a * b for a, b in combinations_with_replacement(own, 2)])

        known, fits = terms(self.places), []
        cells = terms(low + lattice.block_indices(np.arange(lattice.blocks)) * lattice.spacing)
        for fold in range(-1, FOLDS):
            weighted = known * (weights := self.weights * (self.folds != fold))
            normal = weighted @ known.T + _RIDGE * max(weights.sum(), 1e-300) * np.eye(len(known))
            fits.append(np.linalg.solve(normal, weighted @ self.scores))
        return Lattice(lattice), (fits @ cells).astype(np.float32).reshape(-1, *shape[::-1])

    def _lattice(self, low: np.ndarray, spacing: np.ndarray, shape: np.ndarray) -> Grid:
        """Return a grid that is rotated as `grid` is, and starts at `low` along its axes."""
        origin = self.grid.to_world(low[None] / self.grid.spacing)[0]
        return replace(
            self.grid, origin=(*origin.tolist(),), spacing=(*spacing.tolist(),), shape=(*shape.tolist(),)
        )

    def explained(self, trend: np.ndarray) -> float:
        """Return the share of the scores' variance that a regression on the `trend` [sample] explains.

        It is 0 if their correlation is negative.
        """
        (first, both), (_, second) = np.cov(trend, self.scores, aweights=self.weights)
        return float(max(both, 0) ** 2 / max(first * second, 1e-300))


class TrendChoice(NamedTuple):
    """A candidate trend, with how well it predicts holes that are left out."""

    radii: np.ndarray | None  # [3]: the kernel's radii, or None for a quadratic
    explained: float  # The share of the scores' variance that it explains in those holes.


def choose_trend(samples: TrendSamples) -> TrendChoice:
    """Return the smoothest trend that predicts left-out holes nearly as well as the best one does.

    The candidates are a quadratic and kernels of several radii. A smaller kernel always follows the samples
    better, so all of them are far wider than the drill spacing.
    """
    dimension, places = samples.grid.dimension, samples.places[samples.weights > 0]
    extents = np.sqrt(12) * places.std(axis=0)
    mesh, width = automatic_size(samples.points, dimension), max(extents[:2].max(), 1e-9)
    across = [
        each for each in width * np.array([10, 1, 0.7, 0.5, 0.35, 0.25]) if each >= min(3.5 * mesh[0], width)
    ]
    down = [each for each in extents[2] * np.array([10, 0.7, 0.35]) if each >= 6 * mesh[2]] or [width]
    tried = [
        TrendChoice(
            None, samples.explained(left_out_trend(*samples.quadratic, samples.points, samples.folds))
        )
    ]
    for plan, depth in product(across, down):
        radii = np.array([float(f"{each:.2g}") for each in (plan, plan, depth)])
        trend = left_out_trend(*samples.smoothed(radii), samples.points, samples.folds)
        tried.append(TrendChoice(radii, samples.explained(trend)))
    least = _LEANING * max(each.explained for each in tried)
    return max(
        (each for each in tried if each.explained >= least),
        key=lambda each: np.inf if each.radii is None else each.radii.prod(),
    )


class Mixture(NamedTuple):
    """A mixture of bivariate Gaussians, for the joint distribution of the trend m and the normal score y."""

    shares: np.ndarray  # [component]
    means: np.ndarray  # [component, 2]
    covariances: np.ndarray  # [component, 2, 2]

    @classmethod
    def fit(cls, pairs: np.ndarray, weights: np.ndarray, count: float) -> "Mixture":
        """Fit up to three components to weighted `pairs` [sample, 2] of a trend and a score, by EM.

        The number of components is chosen by the BIC, as if there were `count` independent samples.
        """
        weights, spread = weights / weights.sum(), np.cov(pairs.T, aweights=weights) + 1e-9 * np.eye(2)
        order, fits = np.argsort(pairs[:, 0], kind="stable"), []
        ranks = (np.cumsum(weights[order]) - weights[order] / 2)[np.argsort(order)]
        for size in (1, 2, 3):
            members = 1e-9 + ((ranks * size).astype(int) == np.arange(size)[:, None])
            for _ in range(40 if size > 1 else 1):
                own = members * weights
                shares = own.sum(axis=1) + 1e-12
                gaps = pairs - (means := own @ pairs / shares[:, None])[:, None]
                # Two samples' worth of the whole spread keep a component from closing in on a few holes.
                prior = 2 / count * (size > 1)
                scatter = np.swapaxes(gaps * own[..., None], 1, 2) @ gaps + (prior + 1e-9) * spread
                covariances = scatter / (shares + prior)[:, None, None]
                squares = np.sum(gaps @ np.linalg.inv(covariances) * gaps, axis=2)
                densities = (shares / np.sqrt(np.linalg.det(covariances)))[:, None] * np.exp(
                    -squares / 2
                ) + 1e-300
                members = densities / densities.sum(axis=0)
            cost = -2 * count * weights @ np.log(densities.sum(axis=0)) + 6 * size * np.log(count)
            fits.append((cost, cls(shares, means, covariances)))
        return min(fits, key=lambda fit: fit[0])[1]

    def chances(self, trends: np.ndarray, scores: np.ndarray) -> np.ndarray:
        """Return the conditional distribution function F(y | m), as [trend, score]."""
        from scipy.special import ndtr, softmax

        (across, both), (_, along) = np.moveaxis(self.covariances, 0, 2)
        gaps = trends[:, None] - self.means[:, 0]
        shares = softmax(np.log(self.shares / np.sqrt(across)) - gaps**2 / across / 2, axis=1)
        centres, deviations = (
            self.means[:, 1] + both / across * gaps,
            np.sqrt((along - both**2 / across).clip(1e-4)),
        )
        return np.einsum("tc,tcs->ts", shares, ndtr((scores - centres[..., None]) / deviations[:, None]))

    def table(self, trends: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """Return the score y [trend, knot] that each residual in `KNOTS` stands for, at each of the `trends`.

        The scores are adjusted to be standard normal overall, when the trends occur with these `shares`.
        """
        from scipy.special import ndtri

        scores = np.linspace(-12, 12, 4001)
        chances = self.chances(trends, scores).clip(1e-13, 1 - 1e-13)
        bent = ndtri(shares @ chances / shares.sum())
        table = np.array([np.interp(KNOTS, residuals, bent) for residuals in ndtri(chances)])
        return (np.maximum.accumulate(table - 0.01 * KNOTS, axis=1) + 0.01 * KNOTS).astype(np.float32)


def bare_trend(lattice: Lattice, values: np.ndarray) -> Trend:
    """Return a trend that can be evaluated at any place, but has no table of the scores' distribution yet."""
    return Trend(lattice, values, np.zeros(2), np.zeros((_LEVELS, 0)))


def fit_trend(samples: TrendSamples, lattice: Lattice, values: np.ndarray, count: float) -> Trend:
    """Return the trend that has these `values` on the `lattice`, with the scores' distribution given it.

    Each sample is paired with the trend that was fitted without its own fold of holes. The samples are worth
    `count` independent ones.
    """
    trend = bare_trend(lattice, values)
    own = trend.at(samples.points)
    trend = replace(
        trend, ends=np.array([each(own[samples.weights > 0]) for each in (np.min, np.max)], float)
    )
    pairs = np.column_stack([trend.at(samples.points, samples.folds), samples.scores])
    shares = np.bincount(np.rint(trend.levels(own)).astype(int), samples.weights, _LEVELS)
    mixture = Mixture.fit(pairs, samples.weights, count)
    return replace(trend, table=mixture.table(np.linspace(trend.ends[0], trend.ends[1], _LEVELS), shares))
