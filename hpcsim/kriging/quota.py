"""The nearest points under limits per octant and per hole."""

from heapq import heappop, heappush

import numpy as np

from hpcsim.compiled import inline, kernel
from hpcsim.kriging.tree import Tree


@inline
def _octants(boxes: np.ndarray, branch: int, x: float, y: float, z: float) -> int:
    """Return a bit for each octant about (x, y, z) that the box of a tree's `branch` may reach."""
    bits = 0xFF
    for axis, (centre, upper) in enumerate(((x, 0xAA), (y, 0xCC), (z, 0xF0))):
        if boxes[branch, 0, axis] >= centre:
            bits &= upper
        elif boxes[branch, 1, axis] < centre:
            bits &= ~upper
    return bits


@kernel
def find_limited(
    tree: Tree,
    holes: np.ndarray,
    only_hole: np.ndarray,
    ellipsoid: np.ndarray,
    outer: float,
    targets: np.ndarray,
    k: int,
    per_octant: int,
    per_hole: int,
    barred: np.ndarray,
) -> np.ndarray:
    """Return the indices [target, k] of the nearest points under limits per octant and per hole, then -1.

    Points are taken by increasing distance, and one whose octant or hole is full is passed over.

    Octants are those of the tree's axes. `only_hole` is a branch's hole where it has just one, else -1.
    Unless `barred` [target] is empty, points of that hole do not count.
    """
    found = np.full((len(targets), k), -1, np.int32)
    in_octant, in_hole = np.zeros(8, np.int64), np.zeros(holes.max() + 1, np.int64)
    order, points, spans, boxes = tree
    for row in range(len(targets)):
        x, y, z = targets[row, 0], targets[row, 1], targets[row, 2]
        in_octant[:] = 0
        if len(barred):
            in_hole[barred[row]] = per_hole
        count, open_octants = 0, 0xFF
        queue = [(0.0, -1, 0)]  # Squared distance; a point's index or minus a branch; the point's octant.
        while queue and count < k:
            _, item, octant = heappop(queue)
            if item >= 0:
                if open_octants >> octant & 1 and in_hole[holes[item]] < per_hole:
                    found[row, count] = item
                    count += 1
                    in_hole[holes[item]] += 1
                    in_octant[octant] += 1
                    if in_octant[octant] == per_octant:
                        open_octants &= ~(1 << octant)
                continue
            branch = -item
            if not open_octants & _octants(boxes, branch, x, y, z):
                continue
            if only_hole[branch] >= 0 and in_hole[only_hole[branch]] >= per_hole:
                continue
            if 2 * branch < len(spans):
                for child in range(2 * branch, 2 * branch + 2):
                    dx = max(boxes[child, 0, 0] - x, x - boxes[child, 1, 0], 0.0)
                    dy = max(boxes[child, 0, 1] - y, y - boxes[child, 1, 1], 0.0)
                    dz = max(boxes[child, 0, 2] - z, z - boxes[child, 1, 2], 0.0)
                    if dx * dx + dy * dy + dz * dz <= outer:
                        heappush(queue, (dx * dx + dy * dy + dz * dz, -child, 0))
                continue
            for place in range(spans[branch, 0], spans[branch, 1]):
                dx, dy, dz = points[place, 0] - x, points[place, 1] - y, points[place, 2] - z
                h2 = 0.0
                for axis in range(3):
                    h2 += (ellipsoid[axis, 0] * dx + ellipsoid[axis, 1] * dy + ellipsoid[axis, 2] * dz) ** 2
                if h2 <= 1.0 and in_hole[holes[order[place]]] < per_hole:
                    octant = (dx >= 0) + 2 * (dy >= 0) + 4 * (dz >= 0)
                    heappush(queue, (dx * dx + dy * dy + dz * dz, order[place], octant))
        if len(barred):
            in_hole[barred[row]] = 0
        for slot in range(count):
            in_hole[holes[found[row, slot]]] = 0
    return found
