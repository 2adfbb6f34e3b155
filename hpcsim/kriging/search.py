"""The search for the samples from which a target is kriged."""

from dataclasses import dataclass

import numpy as np

from hpcsim.compiled import kernel
from hpcsim.geometry.grid import turn
from hpcsim.kriging.nearest import find_best
from hpcsim.kriging.quota import find_limited
from hpcsim.kriging.tree import Tree, branch_extremes, build_tree
from hpcsim.random.keys import hash_pair

# Seen from a distance d, samples closer together than this share of d largely repeat each other.
_SPREAD = 0.22
_FEW_TARGETS = 2000
_SLACK = 1 + 1e-9  # A sample on the search ellipsoid is inside it, however the rotation rounds.


@dataclass(frozen=True, eq=False)
class Neighbourhood:
    """The rules of a sample search: how samples rank, how far it reaches, and its limits."""

    metric: np.ndarray  # [3, 3]: samples rank by the length of `metric @ lag`
    ellipsoid: np.ndarray | None = None  # [3, 3]: samples count if `ellipsoid @ lag` is at most 1 long
    per_octant: int = 0  # The most samples from one octant, or 0 for no limit.
    per_hole: int = 0  # The most samples from one hole, or 0 for no limit.
    spread: bool = False  # Whether far, crowded samples are thinned, so that more holes are used.
    # If set, the thinning stays the same when all the samples are shifted. If not, it stays the same when
    # samples are added elsewhere, as in an update.
    for_fit: bool = False


class SampleSearch:
    """A search for the neighbours of any targets among fixed `points` [n, 3]. Ties go to the lower index.

    To spread over holes, each sample has a *room*: its distance to the nearest sample that outranks it in
    a random order. Down a hole, half the samples have little room, a quarter twice as much, and so on.
    A sample ranks worse once it is farther than room / 0.22, so a far hole is thinned and a near one is
    not. This needs no hole names, and leaves a regular mesh alone.
    """

    def __init__(
        self,
        points: np.ndarray,
        neighbourhood: Neighbourhood,
        holes: np.ndarray | None = None,
        crowding: np.ndarray | None = None,
    ):
        self.points, self.neighbourhood = points, neighbourhood
        self._tree = tree = build_tree(turn(points, neighbourhood.metric))
        self._ellipsoid, self._bounds = np.zeros((3, 3)), np.full(2, np.inf)
        if neighbourhood.ellipsoid is not None:
            self._ellipsoid = neighbourhood.ellipsoid @ np.linalg.inv(neighbourhood.metric) / _SLACK
            stretch = np.maximum(np.linalg.svd(self._ellipsoid, compute_uv=False), 1e-100)
            self._bounds = np.array([stretch[0] ** -2 / _SLACK, stretch[-1] ** -2 * _SLACK])
        self.holes = np.arange(len(points)) if holes is None else holes.astype(np.int64)
        self._holes = self.holes[tree.order]
        lowest, highest = (branch_extremes(tree, self._holes, f) for f in (np.minimum, np.maximum))
        self._only_hole = np.where(lowest == highest, lowest, -1)
        if crowding is None:
            crowding = self._measure_crowding() if neighbourhood.spread else np.zeros(len(points))
        self.crowding = crowding
        self._crowding = self.crowding[tree.order]
        self._least_crowding = branch_extremes(tree, self._crowding, np.minimum)

    @property
    def order(self) -> np.ndarray:
        """The samples' indices, in an order in which consecutive samples lie close together."""
        return self._tree.order

    def find(self, targets: np.ndarray, k: int, barred: np.ndarray | None = None) -> np.ndarray:
        """Return the indices [target, k] of each target's neighbouring samples, best first, and then -1.

        `barred` [target] gives each target one of `holes` whose samples it may not use.
        """
        rules, tree = self.neighbourhood, self._tree
        if k == 0 or len(self.points) == 0:
            return np.full((len(targets), k), -1, np.int32)
        moved = turn(targets, rules.metric)
        barred = np.zeros(0, np.int64) if barred is None else barred.astype(np.int64)
        if rules.per_octant or rules.per_hole:
            limits = k, rules.per_octant or k, rules.per_hole or k, barred
            return find_limited(
                tree, self.holes, self._only_hole, self._ellipsoid, self._bounds[1], moved, *limits
            )
        crowding = self._crowding, self._least_crowding
        return find_best(tree, *crowding, self._ellipsoid, self._bounds, moved, k, self._holes, barred)

    def joined(self, points: np.ndarray) -> "SampleSearch":
        """Return a search of these samples followed by more `points`.

        Each new point is a hole of its own, and is never thinned out.
        """
        holes = np.append(self.holes, self.holes.max(initial=0) + 1 + np.arange(len(points)))
        crowding = np.append(self.crowding, np.zeros(len(points)))
        return SampleSearch(np.concatenate([self.points, points]), self.neighbourhood, holes, crowding)

    def thinning(self, share: float) -> "SampleSearch":
        """Return this search, with far samples thinned to only this share of their usual spacing."""
        return SampleSearch(self.points, self.neighbourhood, self.holes, self.crowding * share**2)

    def _measure_crowding(self) -> np.ndarray:
        """Return each sample's crowding, (0.22 / room)^2, which sets the distance at which it is thinned.

        It depends on nearby samples alone, which keeps updates local.
        """
        tree = self._tree
        ranks = (shape_keys if self.neighbourhood.for_fit else place_keys)(self.points)[tree.order]
        room2 = _squared_room(tree, ranks, branch_extremes(tree, ranks, np.maximum))
        crowding = np.empty(len(ranks))
        crowding[tree.order] = _SPREAD**2 / np.maximum(room2, 1e-60)
        return crowding


def nearest(
    points: np.ndarray, targets: np.ndarray, k: int = 1, metric: np.ndarray | None = None
) -> np.ndarray:
    """Return the indices [target, k] of the `points` that are nearest to each target, nearest first.

    Distance is Euclidean, or is the length of `metric @ lag`. With fewer than k points, rows end in -1.
    """
    search = SampleSearch(points, Neighbourhood(np.eye(3) if metric is None else metric))
    if len(targets) < _FEW_TARGETS:
        return search.find(targets, k)
    # Targets that are close together share their walk of the tree, which is many times as fast.
    order = search.order if targets is points else build_tree(targets).order
    found = np.empty((len(targets), k), np.int32)
    found[order] = search.find(targets[order], k)
    return found


def lie_down_holes(points: np.ndarray) -> bool:
    """Return whether most points are in line with their ten nearest neighbours, as along drill holes."""
    if len(points) < 11:
        return False
    probes = points[:: max(1, len(points) // 2000)].copy()
    lags = points[nearest(points, probes, 11)[:, 1:]] - probes[:, None]
    lags /= np.maximum(np.linalg.norm(lags, axis=2, keepdims=True), 1e-300)
    return bool((np.abs((lags * lags[:, :1]).sum(axis=2)).min(axis=1) > 0.95).mean() > 0.5)


def place_keys(points: np.ndarray) -> np.ndarray:
    """Return a 64-bit hash of each point's exact coordinates."""
    return _hash_rows((points + 0.0).view(np.int64))


def shape_keys(points: np.ndarray, origin: np.ndarray | None = None) -> np.ndarray:
    """Return a 64-bit hash of each point's place, which stays the same if all the points are shifted.

    A fit makes its random choices by these. Places are measured from the `origin`, or else from the points'
    own lowest corner, and are rounded to a step that no survey uses.
    """
    offsets = points - (points.min(axis=0, initial=np.inf) if origin is None else origin)
    step = np.pi * (1e-7 * offsets.max(initial=1e-30) if origin is None else 1e-3)
    return place_keys(np.ascontiguousarray(np.rint(offsets / step)))


@kernel
def _hash_rows(bits: np.ndarray) -> np.ndarray:
    """Return a 64-bit hash of each row of three int64."""
    keys = np.empty(len(bits), np.int64)
    for row in range(len(bits)):
        keys[row] = hash_pair(hash_pair(hash_pair(bits[row, 0], 1) ^ bits[row, 1], 2) ^ bits[row, 2], 3)
    return keys


@kernel
def _squared_room(tree: Tree, ranks: np.ndarray, highest: np.ndarray) -> np.ndarray:
    """Return each point's squared distance to the nearest point of a higher rank, in the tree's order.

    `highest` has the highest of the `ranks` in each branch.
    """
    _, points, spans, boxes = tree
    room2, stack = np.full(len(points), np.inf), np.empty(64, np.int64)
    for i in range(len(points)):
        stack[0], depth = 1, 1
        while depth:
            depth -= 1
            branch, d2 = stack[depth], 0.0
            for axis in range(3):
                d2 += (
                    max(
                        boxes[branch, 0, axis] - points[i, axis],
                        points[i, axis] - boxes[branch, 1, axis],
                        0.0,
                    )
                    ** 2
                )
            if highest[branch] <= ranks[i] or d2 >= room2[i]:
                continue
            if 2 * branch < len(spans):
                nearer = i >= spans[2 * branch, 1]
                stack[depth], stack[depth + 1] = 2 * branch + 1 - nearer, 2 * branch + nearer
                depth += 2
                continue
            for j in range(spans[branch, 0], spans[branch, 1]):
                if ranks[j] > ranks[i]:
                    d2 = 0.0
                    for axis in range(3):
                        d2 += (points[j, axis] - points[i, axis]) ** 2
                    room2[i] = min(room2[i], d2)
    return room2
