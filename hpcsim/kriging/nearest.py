"""The best k points for each target, with eight targets walking the tree together."""

import numpy as np

from hpcsim.compiled import inline, kernel
from hpcsim.compiled.lanes import (
    LANES,
    Vector,
    any_lane,
    at,
    convert,
    fma,
    lane,
    like,
    load,
    maximum,
    minimum,
    put,
    reinterpret,
    store,
    where,
)
from hpcsim.kriging.tree import Tree

# A score's lowest bits give way to the point's index, so one comparison also breaks ties.
INDEX_BITS = 26
_INDEX_MASK = (1 << INDEX_BITS) - 1
_TINY = 1e-290  # Keeps a score of zero, with its index, from being a denormal.


@inline
def _score(d2: Vector, crowding: float) -> Vector:
    excess = maximum(d2 * crowding, 1.0)
    return reinterpret(fma(d2, excess * excess, _TINY), np.int64) & ~_INDEX_MASK


@inline
def _gap(boxes: np.ndarray, branch: int, axis: int, x: Vector) -> Vector:
    return maximum(maximum(at(boxes, 6 * branch + axis) - x, x - at(boxes, 6 * branch + 3 + axis)), 0.0)


@inline
def _box_distance(boxes: np.ndarray, branch: int, x: Vector, y: Vector, z: Vector) -> Vector:
    dx, dy, dz = _gap(boxes, branch, 0, x), _gap(boxes, branch, 1, y), _gap(boxes, branch, 2, z)
    return fma(dx, dx, fma(dy, dy, dz * dz))


@kernel
def find_best(
    tree: Tree,
    crowding: np.ndarray,
    least_crowding: np.ndarray,
    ellipsoid: np.ndarray,
    bounds: np.ndarray,
    targets: np.ndarray,
    k: int,
    holes: np.ndarray,
    barred: np.ndarray,
) -> np.ndarray:
    """Indices [target, k] of the points with the lowest scores, best first, then -1.

    A point at squared distance d2 scores d2 * max(1, crowding * d2)^2, and counts if |ellipsoid @ lag| <= 1.
    `bounds` are the squared radii of the largest sphere inside that ellipsoid and the smallest around it.
    Unless `barred` [target] is empty, points of that hole (`holes`, in the tree's order) do not count.
    The answer depends on the target alone. It comes fastest when consecutive targets are close.
    """
    found = np.empty((len(targets), k), np.int32)
    best, centres, stack = np.empty((k + 1, LANES)), np.zeros((4, LANES)), np.empty(64, np.int64)
    order, points, spans, boxes = tree
    inner, outer = bounds[0], bounds[1]
    for start in range(0, len(targets), LANES):
        for i in range(LANES):
            for axis in range(3):
                centres[axis, i] = targets[min(start + i, len(targets) - 1), axis]
            centres[3, i] = barred[min(start + i, len(targets) - 1)] if len(barred) else -1
        x, y, z = load(centres, 0), load(centres, LANES), load(centres, 2 * LANES)
        worst = like(x, np.inf)
        for j in range(k):
            store(best, j * LANES, worst)
        stack[0], depth, filled = 1, 1, 0
        while depth:
            depth -= 1
            branch = at(stack, depth)
            d2 = _box_distance(boxes, branch, x, y, z)
            least = reinterpret(_score(d2, at(least_crowding, branch)), np.float64)
            if not any_lane((least < worst) & (d2 <= outer)):
                continue
            if 2 * branch < len(spans):
                left = lane(_box_distance(boxes, 2 * branch, x, y, z), LANES // 2)
                nearer = lane(_box_distance(boxes, 2 * branch + 1, x, y, z), LANES // 2) < left
                put(stack, depth, 2 * branch + 1 - nearer)
                put(stack, depth + 1, 2 * branch + nearer)
                depth += 2
                continue
            for place in range(at(spans, 2 * branch), at(spans, 2 * branch + 1)):
                dx, dy, dz = (
                    at(points, 3 * place) - x,
                    at(points, 3 * place + 1) - y,
                    at(points, 3 * place + 2) - z,
                )
                d2 = fma(dx, dx, fma(dy, dy, dz * dz))
                score = reinterpret(_score(d2, at(crowding, place)) | at(order, place), np.float64)
                if not any_lane(score < worst):
                    continue
                if any_lane(d2 > inner):
                    h2 = like(d2, 0.0)
                    for axis in range(3):
                        u = fma(dx, ellipsoid[axis, 0], fma(dy, ellipsoid[axis, 1], dz * ellipsoid[axis, 2]))
                        h2 = fma(u, u, h2)
                    score = where(h2 <= 1.0, score, np.inf)
                if len(barred):
                    score = where(load(centres, 3 * LANES) == at(holes, place), np.inf, score)
                filled = min(filled + 1, k)
                for j in range(filled):
                    held = load(best, j * LANES)
                    store(best, j * LANES, minimum(held, score))
                    score = maximum(held, score)
                worst = load(best, (k - 1) * LANES)
        for j in range(k):
            score = load(best, j * LANES)
            indices = where(score < np.inf, convert(reinterpret(score, np.int64) & _INDEX_MASK, np.int32), -1)
            for i in range(min(LANES, len(targets) - start)):
                put(found, (start + i) * k + j, lane(indices, i))
    return found
