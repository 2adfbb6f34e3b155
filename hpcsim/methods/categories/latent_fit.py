"""The covariance of a latent field, from nothing but the side of 0 that it has at each sample."""

from dataclasses import dataclass, replace

import numpy as np

from hpcsim.covariance.model import Covariance, Structure
from hpcsim.geometry.ellipsoid import Ellipsoid, angles_of
from hpcsim.kriging.search import Neighbourhood, SampleSearch, shape_keys
from hpcsim.methods.categories.latent import SignedLogs, Sites

NUGGET = 0.001  # Keeps kriging with a smooth structure stable.
_LONGER = 4.0  # The range of a long structure, which stands for a doubtful threshold and for a gentle trend.
_ANCHORS, _PARTNERS, _TESTED = 1500, 4, 1500


@dataclass(frozen=True)
class Shape:
    """A latent covariance, as three structures on one ellipsoid: smooth, long and smooth, and rough."""

    ranges: Ellipsoid
    rough: float  # The rough structure's share of the structures' variance.
    long: float  # The long structure's share of the rest.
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
    """Return the chance that two correlated standard normal values lie on opposite sides of a `threshold`."""
    from scipy.special import owens_t

    return 4 * owens_t(threshold, np.sqrt((1 - correlations) / (1 + correlations)))


def level_for(share: float, means: np.ndarray, weights: np.ndarray) -> float:
    """Return what must be added to these `means` to put the field above 0 in this `share` of the ground."""
    from scipy.optimize import brentq
    from scipy.special import ndtr

    bounds = -12 - means.max(), 12 - means.min()
    return float(brentq(lambda level: np.average(ndtr(level + means), weights=weights) - share, *bounds))


def fit_to_pairs(
    logs: SignedLogs, threshold: float, start: Ellipsoid, dimension: int, keeps_shape: bool
) -> Shape:
    """Fit a latent field's covariance to whether pairs of samples, at all distances, differ in type.

    The fit starts from the ranges `start`. With `keeps_shape`, their ratios and angles stay as they are.
    """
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


def _worth(logs: SignedLogs) -> float:
    """Return roughly how many independent pairs all the pairs of these `logs` are worth."""
    return float(min(len(logs.signs), 20 * len(np.unique(logs.holes))))


def _pairs(logs: SignedLogs, metric: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the two rows of each of some pairs of samples, at all distances and also between holes."""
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
    """A test of how well a model predicts the logged types, each from the sites of the other holes."""

    def __init__(self, sites: Sites, is_skipped: np.ndarray | None = None):
        self.sites, logs = sites, sites.logs
        rows = np.argsort(shape_keys(logs.points))
        self.rows = (rows if is_skipped is None else rows[~is_skipped[rows]])[:_TESTED]
        self.found = sites.neighbours(logs.points[self.rows], logs.holes[self.rows])
        self.worth = min(3 * len(np.unique(logs.holes)), len(self.rows))  # In independent samples.

    def surprise(
        self, covariance: Covariance, means: np.ndarray, rounds: int, unseen: np.ndarray | None = None
    ) -> float:
        """Return the mean log loss of the chances that the model states at the tested samples.

        The sites are first settled for some more `rounds`, from where the last call left them. Where the
        `means` [sample] were fitted to the logs, `unseen` has them without the sample's own hole.
        """
        self.sites, logs = self.sites.settled(covariance, means, rounds), self.sites.logs
        prior = (means if unseen is None else unseen)[self.rows]
        chances = self.sites.kriged(covariance, means, logs.points[self.rows], prior, self.found).chances
        return float(-np.log(np.where(logs.signs[self.rows] > 0, chances, 1 - chances).clip(1e-4)).mean())


def tuned_on_holes(
    test: HoleTest, shape: Shape, means: np.ndarray, keeps_shape: bool, unseen: np.ndarray | None = None
) -> Shape:
    """Return the `shape`, stretched and roughened until it best predicts left-out holes."""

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
