"""Kriging the nodes of a grid from points."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hpcsim.compiled import inline, kernel
from hpcsim.compiled.lanes import LANES, WIDE, Vector, at, fma, load, load_like, load_wide, store
from hpcsim.covariance.model import Covariance
from hpcsim.geometry.grid import Grid, turn
from hpcsim.geometry.nodes import index_points, node_points
from hpcsim.geometry.patches import cover, patch_shape
from hpcsim.kriging.search import Neighbourhood, SampleSearch
from hpcsim.kriging.solve import krige, weighted_sum
from hpcsim.kriging.support import Support
from hpcsim.timing import clock

_PATCH, _PATCHES_AT_ONCE = 8, 1024  # A *patch* is a box of `_PATCH` adjacent nodes.
_FAR_ENOUGH = 6.0  # A patch shares a neighbourhood that is this many times as wide as itself.


class Neighbours(NamedTuple):
    """The neighbours of some of a grid's nodes. The targets of one kriging system share theirs."""

    rows: np.ndarray  # [system, target]: positions in the list of nodes, or -1
    targets: np.ndarray  # [system, target, 3]
    found: np.ndarray  # [system, k]: points, best first, then -1


class NodeWeights(NamedTuple):
    """The solved kriging of some nodes: each one's neighbours, their weights, and its kriging variance."""

    neighbours: np.ndarray  # [node, k]: points, best first, then -1
    weights: np.ndarray  # [node, k]
    variance: np.ndarray  # [node]
    shift: np.ndarray | None = None  # [node]: what a secondary variable adds to the weighted sum

    def estimate(self, values: np.ndarray) -> np.ndarray:
        """Return each node's kriging estimate, from the `values` at the points.

        If there are fewer values than points, the later points count as 0.
        """
        total = weighted_sum(self.weights, self.neighbours, values)
        return total + (0.0 if self.shift is None else self.shift)


def search_nodes(
    search: SampleSearch, grid: Grid, nodes: np.ndarray, k: int, may_share: bool = True
) -> Iterator[Neighbours]:
    """Yield the k neighbours of each of the `nodes`, a chunk of nodes at a time.

    Eight adjacent nodes `may_share` the neighbours of their centre, and so one factorization, where that can
    change only the outermost ones. The answer depends on the node alone, whichever others are asked for.
    """
    rules = search.neighbourhood
    patches = cover(grid, nodes, patch_shape(grid, _PATCH, rules.metric))
    middle = (patches.shape - 1) / 2
    spokes = turn(patches.offsets - middle, grid.node_steps.T)
    ellipsoid = np.zeros((3, 3)) if rules.ellipsoid is None else rules.ellipsoid
    radius, margin = (
        np.linalg.norm(turn(spokes, matrix), axis=1).max() for matrix in (rules.metric, ellipsoid)
    )
    # The spread search may thin these out as seen from a centre, although they lie on or beside a node.
    crowded = search.points[search.crowding * (2 * radius) ** 2 > 1]
    beside = SampleSearch(crowded, Neighbourhood(rules.metric, rules.metric / (2 * radius)))
    for start in range(0, len(patches.rows), _PATCHES_AT_ONCE):
        corners, rows = (each[start : start + _PATCHES_AT_ONCE] for each in (patches.corners, patches.rows))
        if may_share and not (rules.per_octant or rules.per_hole):
            centres = index_points(grid, corners + middle)
            found = search.find(centres, k)
            shares = _is_wide(
                search.points, centres, found, rules.metric, _FAR_ENOUGH * radius, ellipsoid, margin
            )
            shares &= beside.find(centres, 1)[:, 0] < 0
            targets = index_points(grid, (corners[shares, None] + patches.offsets).reshape(-1, 3))
            yield Neighbours(rows[shares], targets.reshape(-1, _PATCH, 3), found[shares])
            rows = rows[~shares]
        rows = rows[rows >= 0]
        targets = node_points(grid, nodes[rows])
        yield Neighbours(rows[:, None], targets[:, None], search.find(targets, k))


def krige_nodes(
    covariance: Covariance,
    search: SampleSearch,
    grid: Grid,
    nodes: np.ndarray,
    k: int,
    ordinary: bool,
    support: Support | None = None,
    drift: tuple[np.ndarray, np.ndarray] | None = None,
    may_share: bool = True,
    noise: np.ndarray | None = None,
) -> NodeWeights:
    """Search for up to k neighbours of each of the grid's `nodes`, and return their kriging weights.

    A `drift` has values at the search's points and at the nodes. `may_share` is as for `search_nodes`, and
    the other arguments are those of `krige`.
    """
    k = min(k, len(search.points))
    neighbours, weights = np.empty((len(nodes), k), np.int32), np.empty((len(nodes), k), np.float32)
    variance = np.empty(len(nodes), np.float32)
    with clock.phase("search"):
        for rows, targets, found in search_nodes(search, grid, nodes, k, may_share):
            if drift:  # It is measured from each target's own value, so no two share a system.
                systems, places = np.nonzero(rows >= 0)
                rows, targets, found = rows[systems, places, None], targets[systems, places], found[systems]
            with clock.phase("kriging"):
                own = drift and (drift[0], drift[1][rows[:, 0]])
                kriged = krige(covariance, targets, search.points, found, ordinary, support, own, noise)
                _store_chunk(rows, found, *kriged, neighbours, weights, variance)
    return NodeWeights(neighbours, weights, variance)


@inline
def _length(matrix: np.ndarray, x: float, y: float, z: float) -> float:
    """Return the length of `matrix @ (x, y, z)`."""
    total = 0.0
    for axis in range(3):
        total += (matrix[axis, 0] * x + matrix[axis, 1] * y + matrix[axis, 2] * z) ** 2
    return np.sqrt(total)


@kernel
def _is_wide(
    points: np.ndarray,
    centres: np.ndarray,
    found: np.ndarray,
    metric: np.ndarray,
    least: float,
    ellipsoid: np.ndarray,
    margin: float,
) -> np.ndarray:
    """Return whether the neighbours that were `found` for each patch's centre can serve all its nodes.

    They can if no slot is empty, one of them is at least `least` away by the `metric`, and all lie `margin`
    inside the search `ellipsoid`.
    """
    is_wide = np.zeros(len(found), np.bool_)
    for row in range(len(found)):
        for index in found[row]:
            x, y = points[index, 0] - centres[row, 0], points[index, 1] - centres[row, 1]
            z = points[index, 2] - centres[row, 2]
            if index < 0 or _length(ellipsoid, x, y, z) > 1 - margin:
                is_wide[row] = False
                break
            is_wide[row] = is_wide[row] or _length(metric, x, y, z) >= least
    return is_wide


@kernel
def _store_chunk(
    rows: np.ndarray,
    found: np.ndarray,
    solved: np.ndarray,
    left: np.ndarray,
    neighbours: np.ndarray,
    weights: np.ndarray,
    variance: np.ndarray,
) -> None:
    """Copy one chunk's results into the `rows` of the whole `neighbours`, `weights` and `variance`.

    The chunk has the neighbours `found`, the weights `solved` and the variances `left`. Rows of -1 are
    skipped.
    """
    k = found.shape[1]
    for place in range(rows.size):
        row, system = np.int64(at(rows, place)), place // rows.shape[1]
        if row >= 0:
            variance[row] = left[place]
            for slot in range(k):
                store(neighbours, row * k + slot, at(found, system * k + slot))
                store(weights, row * k + slot, at(solved, place * k + slot))


@inline
def plus_weighted(
    total: Vector, neighbours: np.ndarray, weights: np.ndarray, row: int, source: np.ndarray, column: int
) -> Vector:
    """Return `total` plus the sum of `weight * source[neighbour, column:]` over the neighbours of `row`."""
    k, width = neighbours.shape[1], source.shape[1]
    stop = row * k + k
    while stop > row * k and at(neighbours, stop - 1) < 0:
        stop -= 1
    for slot in range(row * k, stop):
        total = fma(load_like(total, source, at(neighbours, slot) * width + column), at(weights, slot), total)
    return total


@kernel
def add_weighted(neighbours: np.ndarray, weights: np.ndarray, source: np.ndarray, values: np.ndarray) -> None:
    """Add to each node's row of `values` the weighted sum of its neighbours' rows of `source`.

    Rows are float32, in whole lanes. Nodes are taken in order, so `source` may be `values` itself, as in
    sequential simulation.
    """
    width = values.shape[1]
    wide = width - width % WIDE
    for row in range(len(neighbours)):
        for column in range(0, wide, WIDE):
            total = load_wide(values, row * width + column)
            store(
                values, row * width + column, plus_weighted(total, neighbours, weights, row, source, column)
            )
        for column in range(wide, width, LANES):
            rest = load(values, row * width + column)
            store(values, row * width + column, plus_weighted(rest, neighbours, weights, row, source, column))
