"""Sequential simulation at scattered points, and its search for the nearest points that come earlier."""

from collections.abc import Callable

import numpy as np

from hpcsim.compiled import inline, kernel
from hpcsim.covariance.model import Covariance
from hpcsim.geometry.grid import turn
from hpcsim.geometry.orientation import Orientation
from hpcsim.kriging.local import krige_unfolded, nearest_unfolded
from hpcsim.kriging.nodes import add_weighted
from hpcsim.kriging.search import shape_keys
from hpcsim.kriging.solve import krige
from hpcsim.kriging.tree import Tree, branch_extremes, build_tree
from hpcsim.random.deviates import Stream, fill_normal, padded

_NEIGHBOURS, _CANDIDATES = 48, 200


class EarlierSearch:
    """A search among scattered `points` for the nearest ones that come earlier on a path.

    Neighbours rank by the length of `metric @ lag`, and count only if that of `ellipsoid @ lag` is at most 1.
    Ties go to the lower index.
    """

    def __init__(self, points: np.ndarray, metric: np.ndarray, ellipsoid: np.ndarray):
        self._moved = turn(points, metric)
        self._tree = build_tree(self._moved)
        self.order = self._tree.order  # Asking for points in this order makes the best use of the cache.
        self._ellipsoid = ellipsoid @ np.linalg.inv(metric)
        self._outer = max(np.linalg.svd(self._ellipsoid, compute_uv=False)[-1], 1e-100) ** -2 * (1 + 1e-6)

    def finder(
        self, turns: np.ndarray, k: int, before: np.ndarray | None = None
    ) -> Callable[[np.ndarray], np.ndarray]:
        """Return a function that takes indices of points and gives their k nearest earlier points.

        `turns` [point] has each point's position on the path. A neighbour's turn is less than the point's
        own, or than its entry in `before` if that is given. The function's result is [point, k], nearest
        first, and is padded with -1.
        """
        ordered = turns[self._tree.order]
        first = branch_extremes(self._tree, ordered, np.minimum)
        fixed = self._tree, ordered, first, self._ellipsoid, self._outer
        return lambda rows: _find(*fixed, self._moved[rows], (turns if before is None else before)[rows], k)


def earlier_unfolded(
    points: np.ndarray, rows: np.ndarray, orientation: Orientation, metric: np.ndarray, k: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the lags [row, k, 3] and indices [row, k] of the nearest earlier points, in local frames.

    The `points` are in the order of the path, and neighbours are found for those at `rows`. Lags are measured
    in the frames of the `orientation`, and rank by the length of `metric @ lag`.
    """
    find, parts = (
        EarlierSearch(points, np.eye(3), np.eye(3) * 1e-30).finder(np.arange(len(points)), _CANDIDATES),
        [],
    )
    for some in np.array_split(rows, len(rows) // 4096 + 1):
        found = find(some)
        parts.append(nearest_unfolded(orientation.unfolded(points[some], points, found), found, metric, k))
    return np.concatenate([each[0] for each in parts]), np.concatenate([each[1] for each in parts])


class PointSimulator:
    """An unconditional sequential Gaussian simulator at distinct, scattered points.

    The path depends only on the points' places. Any `later` points come after the others on it, and so do not
    change their values.
    """

    def __init__(
        self,
        points: np.ndarray,
        covariance: Covariance,
        orientation: Orientation | None = None,
        later: np.ndarray | None = None,
    ):
        keys = shape_keys(points)
        order = np.argsort(keys)
        if later is not None:
            others = ~shape_keys(later)  # They must differ from those of points in the same pattern.
            order = np.append(order, len(points) + np.argsort(others))
            points, keys = np.vstack([points, later]), np.append(keys, others)
        self._order = order
        self._keys, points, turns = keys[order], points[order], np.arange(len(points))
        if orientation:
            lags, self._neighbours = earlier_unfolded(
                points, turns, orientation, covariance.nearness(), _NEIGHBOURS
            )
            self._weights, variance = krige_unfolded(covariance, lags, self._neighbours)
        else:
            search = EarlierSearch(points, covariance.nearness(), covariance.ellipsoid().matrix / 3)
            self._neighbours = np.empty((len(points), _NEIGHBOURS), np.int32)
            self._neighbours[search.order] = search.finder(turns, _NEIGHBOURS)(search.order)
            self._weights, variance = krige(covariance, points, points, self._neighbours)
        self._deviations = np.sqrt(variance)

    def draw(self, key: Stream | int, realizations: range, hypercube: int = 0) -> np.ndarray:
        """Return float32 Gaussian values [point, realization], with any later points last."""
        lanes = padded(np.array(realizations))
        values = np.empty((len(self._keys), len(lanes)), np.float32)
        fill_normal(key, self._keys, lanes, hypercube, self._deviations, values)
        add_weighted(self._neighbours, self._weights, values, values)
        return values[np.argsort(self._order), : len(realizations)]


@inline
def _distance(boxes: np.ndarray, branch: int, x: float, y: float, z: float) -> float:
    """Return the squared distance from (x, y, z) to the box of a tree's `branch`."""
    dx = max(boxes[branch, 0, 0] - x, x - boxes[branch, 1, 0], 0.0)
    dy = max(boxes[branch, 0, 1] - y, y - boxes[branch, 1, 1], 0.0)
    dz = max(boxes[branch, 0, 2] - z, z - boxes[branch, 1, 2], 0.0)
    return dx * dx + dy * dy + dz * dz


@inline
def insert(distances: np.ndarray, numbers: np.ndarray, count: int, d2: float, number: int) -> int:
    """Insert a neighbour into two lists that are sorted by distance, and return their new count.

    The neighbour has the squared distance `d2` and this `number`, and ties go to the lower number. The lists
    hold `count` entries. Their last slot is a spare, so the farthest entry drops out of full lists.
    """
    slot = count
    while slot and (distances[slot - 1] > d2 or (distances[slot - 1] == d2 and numbers[slot - 1] > number)):
        distances[slot], numbers[slot] = distances[slot - 1], numbers[slot - 1]
        slot -= 1
    distances[slot], numbers[slot] = d2, number
    return min(count + 1, len(numbers) - 1)


@kernel
def _find(
    tree: Tree,
    turns: np.ndarray,
    first_turns: np.ndarray,
    ellipsoid: np.ndarray,
    outer: float,
    targets: np.ndarray,
    own_turns: np.ndarray,
    k: int,
) -> np.ndarray:
    """Return the indices [target, k] of the nearest points whose turn comes before each target's, then -1.

    `turns` is in the tree's order, and `first_turns` has the earliest in each branch. Points count if they
    lie in the `ellipsoid`, whose longest radius is the root of `outer`.
    """
    order, points, spans, boxes = tree
    found = np.full((len(targets), k), -1, np.int32)
    distances, numbers = np.empty(k + 1), np.empty(k + 1, np.int64)
    stack, gaps = np.empty(64, np.int64), np.empty(64)
    for row in range(len(targets) if k else 0):
        x, y, z = targets[row, 0], targets[row, 1], targets[row, 2]
        stack[0], gaps[0], depth, count, worst = 1, 0.0, 1, 0, outer
        while depth:
            depth -= 1
            branch = stack[depth]
            if gaps[depth] > worst or first_turns[branch] >= own_turns[row]:
                continue
            if 2 * branch < len(spans):
                left, right = _distance(boxes, 2 * branch, x, y, z), _distance(boxes, 2 * branch + 1, x, y, z)
                stack[depth], stack[depth + 1] = 2 * branch + (right >= left), 2 * branch + (right < left)
                gaps[depth], gaps[depth + 1] = max(left, right), min(left, right)
                depth += 2
                continue
            for place in range(spans[branch, 0], spans[branch, 1]):
                dx, dy, dz = points[place, 0] - x, points[place, 1] - y, points[place, 2] - z
                d2 = dx * dx + dy * dy + dz * dz
                if (turns[place] < own_turns[row]) & (d2 <= worst):
                    h2 = 0.0
                    for axis in range(3):
                        h2 += (
                            ellipsoid[axis, 0] * dx + ellipsoid[axis, 1] * dy + ellipsoid[axis, 2] * dz
                        ) ** 2
                    if h2 <= 1 + 1e-9:
                        count = insert(distances, numbers, count, d2, order[place])
                        worst = distances[k - 1] if count == k else outer
        for slot in range(count):
            found[row, slot] = numbers[slot]
    return found
