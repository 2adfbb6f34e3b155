"""The covariance of a latent field, from nothing but the side of 0 that it has at each sample."""

from dataclasses import dataclass, replace

import numpy as np

from hpcsim.covariance.model import Covariance, Structure
from hpcsim.geometry.ellipsoid import Ellipsoid, angles_of
from hpcsim.kriging.search import Neighbourhood, SampleSearch, shape_keys
from hpcsim.methods.categories.latent import Logs, Sites

NUGGET = 0.001  # Keeps kriging with a smooth structure stable.
_LONGER = 4.0  # The range of a long structure, which stands for a doubtful threshold and for a gentle trend.
_ANCHORS, _PARTNERS, _TESTED = 1500, 4, 1500


@dataclass(frozen=True)
class Shape:
    """Three structures on one ellipsoid: a smooth one, a long smooth one, and a rough one."""

    ranges: Ellipsoid
    rough: float  # Its share of the sill,
    long: float  # and the long one's share of the rest.
    nugget: float = NUGGET

    @property
    def covariance(self) -> Covariance:
        smooth, radii = (1 - self.nugget) * (1 - self.rough), np.array(self.ranges.radii)
        parts = (
            ("spherical", (1 - self.nugget) * self.rough, 1.0),
            ("cubic", smooth * (1 - self.long), 1.0),
            ("cubic", smooth * self.long, _LONGER),
        )
        return Covariance(
            self.nugget,
            tuple(
                Structure(name, sill, Ellipsoid.of((factor * radii).tolist(), self.ranges.angles))
                for name, sill, factor in parts
            ),
        )


def differing(correlations: np.ndarray, threshold: float) -> np.ndarray:
    """The chance that two standard normal values lie on opposite sides of the `threshold`."""
    from scipy.special import owens_t

    return 4 * owens_t(threshold, np.sqrt((1 - correlations) / (1 + correlations)))


def level_for(share: float, means: np.ndarray, weights: np.ndarray) -> float:
    """Return what must be added to these `means` to put the field above 0 in this `share` of the ground."""
    from scipy.optimize import brentq
    from scipy.special import ndtr

    bounds = -12 - means.max(), 12 - means.min()
    return float(brentq(lambda level: np.average(ndtr(level + means), weights=weights) - share, *bounds))


def by_pairs(logs: Logs, threshold: float, start: Ellipsoid, dimension: int, keeps_shape: bool) -> Shape:
    """By the likelihood of pairs of samples at all distances. Only the size is free if it `keeps_shape`."""
    from scipy.optimize import minimize
    from scipy.spatial.transform import Rotation
    from scipy.special import expit

    first, second = _pairs(logs, start.matrix)
    lags, differs = logs.points[second] - logs.points[first], logs.signs[first] != logs.signs[second]
    steps = np.linspace(0, 1, 257)  # Of sqrt(1 - correlation), in which the chance is nearly linear.
    table, logs_of_radii = differing(1 - steps**2, threshold).clip(1e-9), np.log(start.radii)
    thinness = np.exp(-np.abs(logs_of_radii[[1, 2, 0]] - logs_of_radii[[2, 0, 1]]))
    free = np.array([1, 1, 1] + [not keeps_shape] * 2 + [dimension == 3 and not keeps_shape] * 3, bool)

    def shape(chosen: np.ndarray) -> Shape:
        x = np.zeros(len(free))
        x[free] = chosen
        size, rough, long, stretch, spin, flatten, *tilts = x
        radii = np.exp(logs_of_radii + size + [stretch / 2, -stretch / 2, flatten])
        axes = Rotation.from_rotvec(np.array([*tilts, spin]) * thinness).as_matrix() @ start.axes
        ranges = Ellipsoid.of(radii[:dimension].tolist(), angles_of(axes)[: 2 * dimension - 3])
        return Shape(ranges, expit(2 * rough - 3.5), expit(long - 0.5))

    def cost(chosen: np.ndarray) -> float:
        chances = np.interp(np.sqrt(shape(chosen).covariance.variogram(lags).clip(0)), steps, table)
        surprise = -np.log(np.where(differs, chances, 1 - chances)).mean()
        return float(_worth(logs) * surprise + 0.5 * (chosen[1:] @ chosen[1:]) + 0.1 * chosen[0] ** 2)

    bounds = [(-3, 3)] * free.sum()
    options = {"maxiter": 25, "ftol": 1e-6, "eps": 1e-4}
    return shape(minimize(cost, np.zeros(free.sum()), method="L-BFGS-B", bounds=bounds, options=options).x)


def _worth(logs: Logs) -> float:
    """How many independent pairs all the pairs are worth."""
    return float(min(len(logs.signs), 20 * len(np.unique(logs.holes))))


def _pairs(logs: Logs, metric: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each of some samples with its nearest ones among ever fewer, and with those of other holes."""
    order = np.argsort(shape_keys(logs.points))
    anchors, found = order[-_ANCHORS:], []
    for level in range(6):
        if len(some := order[: len(order) // 4**level]) > 2 * _PARTNERS or not level:
            search = SampleSearch(logs.points[some], Neighbourhood(metric), logs.holes[some])
            for barred in (None, logs.holes[anchors])[: 1 + (level % 2 == 0)]:
                found.append(np.append(some, -1)[search.find(logs.points[anchors], _PARTNERS, barred)])
    partners = np.hstack(found)
    rows, slots = np.nonzero((partners >= 0) & (partners != anchors[:, None]))
    return anchors[rows], partners[rows, slots]


class HoleTest:
    """How well a model states the chances at samples, from the sites of the other holes."""

    def __init__(self, sites: Sites, is_skipped: np.ndarray | None = None):
        self.sites, logs = sites, sites.logs
        rows = np.argsort(shape_keys(logs.points))
        self.rows = (rows if is_skipped is None else rows[~is_skipped[rows]])[:_TESTED]
        self.found = sites.neighbours(logs.points[self.rows], logs.holes[self.rows])
        self.worth = min(3 * len(np.unique(logs.holes)), len(self.rows))  # In independent samples.

    def surprise(
        self, covariance: Covariance, means: np.ndarray, rounds: int, unseen: np.ndarray | None = None
    ) -> float:
        """Return the mean of -log(the chance stated for the true side). The sites go on from the last call's.

        Where the `means` [sample] were fitted to the logs, `unseen` has them without the sample's own hole.
        """
        self.sites, logs = self.sites.settled(covariance, means, rounds), self.sites.logs
        prior = (means if unseen is None else unseen)[self.rows]
        chances = self.sites.kriged(covariance, means, logs.points[self.rows], prior, self.found).chances
        return float(-np.log(np.where(logs.signs[self.rows] > 0, chances, 1 - chances).clip(1e-4)).mean())


def by_holes(
    test: HoleTest, shape: Shape, means: np.ndarray, keeps_shape: bool, unseen: np.ndarray | None = None
) -> Shape:
    """Stretched and roughened to what predicts left-out holes best, which pairs judge only roughly."""

    def changed(x: np.ndarray) -> Shape:
        radii = np.array(shape.ranges.radii)
        is_thin = (np.arange(3) == radii.argmin()) & (radii.min() < radii.max()) & (not keeps_shape)
        ranges = Ellipsoid.of((radii * np.exp(x[0] + x[1] * is_thin)).tolist(), shape.ranges.angles)
        odds = shape.rough / (1 - shape.rough) * np.exp(3 * x[2])
        return replace(shape, ranges=ranges, rough=odds / (1 + odds))

    def cost(x: np.ndarray) -> float:
        return test.worth * test.surprise(changed(x).covariance, means, 4, unseen) + x @ x

    test.surprise(shape.covariance, means, 8)
    least = cost(best := np.zeros(3))
    for axis in (0, 2, 0) if keeps_shape else (0, 1, 2, 0):
        for step in (0.35, -0.35):
            start = best
            while (
                abs(best[axis] + step) < 1.5 and (own := cost(trial := best + step * np.eye(3)[axis])) < least
            ):
                best, least = trial, own
            if best is not start:
                break
    return changed(best)
