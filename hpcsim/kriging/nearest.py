"""The search of a k-d tree for each target's k best neighbours, eight targets at a time.

The first eight of a *run* of close targets walk the tree. The others choose from one short list of the points
that can score little worse than those did. Any whose choice shows that the list was too short walk after all.
"""

from typing import NamedTuple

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
from hpcsim.kriging.tree import LEAF, Tree

# A score's lowest bits give way to the point's index, so one comparison also breaks ties.
INDEX_BITS = 26
_INDEX_MASK = (1 << INDEX_BITS) - 1
_TINY = 1e-290  # Keeps a score of zero, with its index, from being a denormal.
# These change only the speed. The first two are a run's squared diagonal and the highest score on its list,
# as multiples of the worst score that its first targets took.
_RUN_WIDTH, _RUN_BOUND = 0.4, 2.0
_LISTED = 16  # The most points on a list, for each one that is wanted.


@inline
def _score(d2: Vector, crowding: float) -> Vector:
    """Return the bits of a point's score at the squared distances `d2`, with room left for its index.

    The lowest score is the best. `find_best` gives its formula.
    """
    excess = maximum(d2 * crowding, 1.0)
    return reinterpret(fma(d2, excess * excess, _TINY), np.int64) & ~_INDEX_MASK


@inline
def _gap(boxes: np.ndarray, branch: int, axis: int, x: Vector) -> Vector:
    """Return the distance along one `axis` from the coordinates `x` to the box of a `branch`."""
    return maximum(maximum(at(boxes, 6 * branch + axis) - x, x - at(boxes, 6 * branch + 3 + axis)), 0.0)


@inline
def _box_distance(boxes: np.ndarray, branch: int, x: Vector, y: Vector, z: Vector) -> Vector:
    """Return the squared distance from each lane's target to the box of a `branch`."""
    dx, dy, dz = _gap(boxes, branch, 0, x), _gap(boxes, branch, 1, y), _gap(boxes, branch, 2, z)
    return fma(dx, dx, fma(dy, dy, dz * dz))


class _Samples(NamedTuple):
    """The points to search and the search's limits, as `find_best` takes them, in the tree's order."""

    tree: Tree
    crowding: np.ndarray
    least_crowding: np.ndarray  # [branch]
    holes: np.ndarray
    ellipsoid: np.ndarray
    inner: float  # The squared radius of the largest sphere inside the ellipsoid.
    outer: float  # The squared radius of the smallest sphere around it.


@inline
def _clear(best: np.ndarray) -> None:
    """Empty the lists of `best` scores [1 + k, lane]. The first row stays 0, which no score can beat."""
    for slot in range(1, len(best)):
        store(best, slot * LANES, like(load(best, 0), np.inf))


@inline
def _offer(samples: _Samples, place: int, centres: np.ndarray, best: np.ndarray, filled: int) -> int:
    """Insert the point with index `place` among the `best` scores of each lane that it is good enough for.

    `centres` [axis, lane] has the targets, with their barred holes in any fourth row. Return the number of
    slots that are now in use, which was `filled`.
    """
    points, ellipsoid, k = samples.tree.points, samples.ellipsoid, len(best) - 1
    dx = at(points, 3 * place) - load(centres, 0)
    dy = at(points, 3 * place + 1) - load(centres, LANES)
    dz = at(points, 3 * place + 2) - load(centres, 2 * LANES)
    d2 = fma(dx, dx, fma(dy, dy, dz * dz))
    score = reinterpret(_score(d2, at(samples.crowding, place)) | at(samples.tree.order, place), np.float64)
    if any_lane(score < load(best, k * LANES)):
        if any_lane(d2 > samples.inner):
            h2 = like(d2, 0.0)
            for axis in range(3):
                u = fma(dx, ellipsoid[axis, 0], fma(dy, ellipsoid[axis, 1], dz * ellipsoid[axis, 2]))
                h2 = fma(u, u, h2)
            score = where(h2 <= 1.0, score, np.inf)
        if len(centres) > 3:
            score = where(load(centres, 3 * LANES) == at(samples.holes, place), np.inf, score)
        slot = filled = min(filled + 1, k)
        held = load(best, slot * LANES)
        while any_lane(score < held):
            before = load(best, (slot - 1) * LANES)
            store(best, slot * LANES, maximum(before, minimum(held, score)))
            slot, held = slot - 1, before
    return filled


@inline
def _walk(samples: _Samples, centres: np.ndarray, best: np.ndarray, stack: np.ndarray) -> None:
    """Fill `best` with the lowest scores for the targets at `centres`, by a depth-first walk of the tree."""
    _clear(best)
    _, _, spans, boxes = samples.tree
    x, y, z = load(centres, 0), load(centres, LANES), load(centres, 2 * LANES)
    put(stack, 0, 1)
    depth, filled, k = 1, 0, len(best) - 1
    while depth:
        depth -= 1
        branch = at(stack, depth)
        d2 = _box_distance(boxes, branch, x, y, z)
        least = reinterpret(_score(d2, at(samples.least_crowding, branch)), np.float64)
        if not any_lane((least < load(best, k * LANES)) & (d2 <= samples.outer)):
            continue
        if 2 * branch < len(spans):
            left = lane(_box_distance(boxes, 2 * branch, x, y, z), LANES // 2)
            nearer = lane(_box_distance(boxes, 2 * branch + 1, x, y, z), LANES // 2) < left
            put(stack, depth, 2 * branch + 1 - nearer)
            put(stack, depth + 1, 2 * branch + nearer)
            depth += 2
        else:
            for place in range(at(spans, 2 * branch), at(spans, 2 * branch + 1)):
                filled = _offer(samples, place, centres, best, filled)


@inline
def _least_score(
    corners: np.ndarray, low: int, high: int, box: np.ndarray, crowding: float, outer: float
) -> float:
    """Return a lower bound on the score that any target in the `box` gives to any point in a second box.

    The second box has its corners at the offsets `low` and `high` of `corners`.
    """
    d2 = 0.0
    for axis in range(3):
        gap = max(at(corners, low + axis) - at(box, 3 + axis), at(box, axis) - at(corners, high + axis), 0.0)
        d2 += gap * gap
    d2 *= 1 - 1e-6
    excess = max(d2 * crowding, 1.0)
    return d2 * excess * excess if d2 <= outer else np.inf


@inline
def _shortlist(
    samples: _Samples, box: np.ndarray, bound: float, stack: np.ndarray, listed: np.ndarray, least: np.ndarray
) -> int:
    """List the points that may score under `bound` for a target in the `box`. Return their count, or -1.

    They go into `listed`, sorted by the lower bounds of their scores, which go into `least`. The result is -1
    if they are too many.
    """
    _, points, spans, boxes = samples.tree
    put(stack, 0, 1)
    depth, count = 1, 0
    while depth:
        depth -= 1
        branch = at(stack, depth)
        crowding = at(samples.least_crowding, branch)
        if not _least_score(boxes, 6 * branch, 6 * branch + 3, box, crowding, samples.outer) < bound:
            continue
        if 2 * branch < len(spans):
            put(stack, depth, 2 * branch)
            put(stack, depth + 1, 2 * branch + 1)
            depth += 2
            continue
        if count + LEAF > len(listed):
            return -1
        for place in range(at(spans, 2 * branch), at(spans, 2 * branch + 1)):
            score = _least_score(
                points, 3 * place, 3 * place, box, at(samples.crowding, place), samples.outer
            )
            put(listed, count, place)
            put(least, count, score)
            count += score < bound
    for step in (23, 7, 1):  # Shell's sort.
        for i in range(step, count):
            place, score, j = at(listed, i), at(least, i), i
            while j >= step and at(least, j - step) > score:
                put(listed, j, at(listed, j - step))
                put(least, j, at(least, j - step))
                j -= step
            put(listed, j, place)
            put(least, j, score)
    return count


@inline
def _choose(
    samples: _Samples,
    centres: np.ndarray,
    best: np.ndarray,
    listed: np.ndarray,
    least: np.ndarray,
    count: int,
) -> None:
    """Fill `best` with the lowest scores for the targets at `centres`, among the `count` points `listed`."""
    _clear(best)
    filled = 0
    for i in range(count):
        if not any_lane(load(best, (len(best) - 1) * LANES) > at(least, i)):
            break
        filled = _offer(samples, at(listed, i), centres, best, filled)


@inline
def _end_of_run(targets: np.ndarray, start: int, reach2: float, box: np.ndarray) -> int:
    """Return the end of the run of targets from `start` whose box has a squared diagonal within `reach2`.

    The first two rows of `box` get that box's corners, and the others are scratch.
    """
    for axis in range(3):
        put(box, axis, np.inf)
        put(box, 3 + axis, -np.inf)
    stop = start
    while stop < len(targets):
        d2 = 0.0
        for axis in range(3):
            low, high = at(box, axis), at(box, 3 + axis)
            for row in range(stop, min(stop + LANES, len(targets))):
                low, high = min(low, at(targets, 3 * row + axis)), max(high, at(targets, 3 * row + axis))
            put(box, 6 + axis, low)
            put(box, 9 + axis, high)
            d2 += (high - low) ** 2
        if not d2 <= reach2:
            break
        for axis in range(6):
            put(box, axis, at(box, 6 + axis))
        stop += LANES
    return stop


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
    """Return the indices [target, k] of the points with the lowest scores, best first, and then -1.

    A point at squared distance d2 scores d2 * max(1, crowding * d2)^2, and counts if |ellipsoid @ lag| <= 1.
    `bounds` are the squared radii of the largest sphere inside that ellipsoid and the smallest around it.
    Unless `barred` [target] is empty, points of that hole (`holes`, in the tree's order) do not count.
    The answer depends on the target alone. It comes fastest when consecutive targets are close.
    """
    samples = _Samples(tree, crowding, least_crowding, holes, ellipsoid, bounds[0], bounds[1])
    found = np.empty((len(targets), k), np.int32)
    best, centres = np.zeros((k + 1, LANES)), np.zeros((3 + (len(barred) > 0), LANES))
    stack, box = np.empty(64, np.int64), np.empty((4, 3))
    listed, least = np.empty(_LISTED * (k + 4), np.int64), np.empty(_LISTED * (k + 4))
    stop, count, bound = 0, 0, 0.0
    for start in range(0, len(targets), LANES):
        for i in range(LANES):
            row = min(start + i, len(targets) - 1)
            for axis in range(len(centres)):
                put(centres, axis * LANES + i, at(targets, 3 * row + axis) if axis < 3 else at(barred, row))
        if start < stop:
            _choose(samples, centres, best, listed, least, count)
        if start >= stop or any_lane(load(best, k * LANES) > bound):
            _walk(samples, centres, best, stack)
            worst = 0.0
            for i in range(LANES):
                worst = max(worst, best[k, i])
            stop = _end_of_run(targets, start + LANES, _RUN_WIDTH * min(worst, samples.outer), box)
            bound = _RUN_BOUND * worst
            count = _shortlist(samples, box, bound, stack, listed, least) if stop > start + 2 * LANES else -1
            stop *= count >= 0
        for j in range(k):
            score = load(best, (j + 1) * LANES)
            indices = where(score < np.inf, convert(reinterpret(score, np.int64) & _INDEX_MASK, np.int32), -1)
            for i in range(min(LANES, len(targets) - start)):
                put(found, (start + i) * k + j, lane(indices, i))
    return found
