"""Search and kriging where the anisotropy turns from place to place."""

from dataclasses import replace

import numpy as np

from hpcsim.covariance.model import Covariance
from hpcsim.geometry.ellipsoid import Ellipsoid, angles_of
from hpcsim.geometry.orientation import Orientation
from hpcsim.kriging.search import Neighbourhood, SampleSearch
from hpcsim.kriging.solve import Kriged, krige
from hpcsim.kriging.support import Support


class LocalSearch(SampleSearch):
    """A sample search whose neighbourhood is rotated to the local frame at each target.

    Similar frames are of one *kind*, and share a tree, so it is fastest on targets of few kinds.
    """

    def __init__(
        self,
        points: np.ndarray,
        neighbourhood: Neighbourhood,
        holes: np.ndarray | None,
        orientation: Orientation,
    ):
        self.points, self.neighbourhood, self.orientation = points, neighbourhood, orientation
        self.holes = np.arange(len(points)) if holes is None else holes.astype(np.int64)
        self._last: tuple[np.ndarray, SampleSearch] | None = None

    def find(self, targets: np.ndarray, k: int, barred: np.ndarray | None = None) -> np.ndarray:
        found, rules = np.empty((len(targets), k), np.int32), self.neighbourhood
        for frame, rows in self.orientation.by_kind(self.orientation.kinds_at(targets)):
            if self._last is None or (self._last[0] != frame).any():
                ellipsoid = None if rules.ellipsoid is None else rules.ellipsoid @ frame
                turned = replace(rules, metric=rules.metric @ frame, ellipsoid=ellipsoid)
                self._last = frame, SampleSearch(self.points, turned, self.holes)
            found[rows] = self._last[1].find(targets[rows], k, None if barred is None else barred[rows])
        return found


def krige_unfolded(
    covariance: Covariance,
    lags: np.ndarray,
    found: np.ndarray,
    ordinary: bool = False,
    drift: tuple[np.ndarray, np.ndarray] | None = None,
    support: Support | None = None,
    noise: np.ndarray | None = None,
) -> Kriged:
    """Return kriging weights and variances, from neighbours whose `lags` were measured in local frames.

    `lags` is [target, k, 3], and `found` [target, k] has the neighbours' indices, or -1. The other arguments
    are those of `krige`. The cells of any `support` must have one point each, since they turn with the
    frames.
    """
    slots = np.where(found >= 0, np.arange(found.size, dtype=np.int32).reshape(found.shape), np.int32(-1))
    points, drift = lags.reshape(-1, 3), drift and (drift[0][found.ravel()], drift[1])
    if support:  # Cells must come after all the samples, so they are taken from a second copy of the points.
        slots[found >= support.first_block] += found.size
        points, support = np.tile(points, (2, 1)), support._replace(first_block=found.size)
        drift = drift and (np.tile(drift[0], 2), drift[1])
    noise = None if noise is None else np.resize(noise[found.ravel()], len(points))
    return krige(covariance, np.zeros((len(found), 3)), points, slots, ordinary, support, drift, noise)


def nearest_unfolded(
    lags: np.ndarray, found: np.ndarray, metric: np.ndarray, k: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the lags and the indices of each target's k nearest candidates, by the `metric`.

    The candidates are `found` [target, candidate], with -1 for none, and lie at `lags` [target, candidate,
    3].
    """
    distances = np.where(found >= 0, np.square(np.einsum("tkx,ax->tka", lags, metric)).sum(axis=2), np.inf)
    best = np.argsort(distances, axis=1, kind="stable")[:, :k]
    return np.take_along_axis(lags, best[..., None], 1), np.take_along_axis(found, best, 1)


def averaged_over_frames(covariance: Covariance, orientation: Orientation | None) -> Covariance:
    """Return the `covariance` averaged over the local frames of any `orientation`.

    That is about what pairs with a fixed lag would show, if they were taken from all over the ground.
    """
    if orientation is None:
        return covariance
    structures = (
        replace(
            each,
            sill=share * each.sill,
            ranges=Ellipsoid.of(each.ranges.radii, angles_of(each.ranges.axes @ frame)),
        )
        for frame, share in orientation.usual()
        for each in covariance.structures
    )
    return Covariance(covariance.nugget, tuple(structures))
