"""A k-d tree in flat arrays."""

from typing import NamedTuple

import numpy as np

from hpcsim.compiled import kernel

LEAF = 8  # The most points in a leaf.


class Tree(NamedTuple):
    """A balanced k-d tree of points in three dimensions, held in flat arrays.

    The root is branch 1, and branch b has the children 2b and 2b + 1. The second half of the branches are
    leaves.
    """

    order: np.ndarray  # [point]: the points' own indices, leaf after leaf
    points: np.ndarray  # [point, 3], in that order
    spans: np.ndarray  # [branch, 2]: each branch's first and past-the-end place in that order
    boxes: np.ndarray  # [branch, 2, 3]: its lowest and highest coordinates


def build_tree(points: np.ndarray) -> Tree:
    """Return the k-d tree of `points` [point, 3], with at most `LEAF` of them in a leaf."""
    leaves = 1 << (max(len(points) - 1, 0) // LEAF).bit_length()
    by_axis = np.ascontiguousarray(np.argsort(points, axis=0, kind="stable").T)
    spans, boxes = np.zeros((2 * leaves, 2), np.int64), np.zeros((2 * leaves, 2, 3))
    if len(points):
        _split(points, by_axis, spans, boxes)
    return Tree(by_axis[0], points[by_axis[0]], spans, boxes)


def branch_extremes(tree: Tree, values: np.ndarray, extreme: np.ufunc) -> np.ndarray:
    """Return the least or the greatest of the `values` in each branch of the `tree`.

    `extreme` is `np.minimum` or `np.maximum`, and the values are in the tree's order.
    """
    width = len(tree.spans) // 2
    result = np.zeros(2 * width, values.dtype)
    if len(values):
        result[width:] = extreme.reduceat(values, tree.spans[width:, 0])
    while width := width // 2:
        result[width : 2 * width] = extreme.reduce(result[2 * width : 4 * width].reshape(-1, 2), axis=1)
    return result


@kernel
def _split(points: np.ndarray, by_axis: np.ndarray, spans: np.ndarray, boxes: np.ndarray) -> None:
    """Halve each branch along its longest side, keeping the points sorted along all three axes."""
    is_upper, upper = np.zeros(len(points), np.bool_), np.empty(len(points), np.int64)
    spans[1, 1] = len(points)
    for branch in range(1, len(spans)):
        start, stop = spans[branch, 0], spans[branch, 1]
        longest, length = 0, -1.0
        for axis in range(3):
            low, high = points[by_axis[axis, start], axis], points[by_axis[axis, stop - 1], axis]
            boxes[branch, 0, axis], boxes[branch, 1, axis] = low, high
            if high - low > length:
                longest, length = axis, high - low
        if 2 * branch >= len(spans):
            continue
        middle = (start + stop) // 2
        spans[2 * branch, 0], spans[2 * branch, 1] = start, middle
        spans[2 * branch + 1, 0], spans[2 * branch + 1, 1] = middle, stop
        for place in range(start, stop):
            is_upper[by_axis[longest, place]] = place >= middle
        for axis in range(3):
            lowers, uppers = start, 0
            for place in range(start, stop):
                point = by_axis[axis, place]
                if is_upper[point]:
                    upper[uppers] = point
                    uppers += 1
                else:
                    by_axis[axis, lowers] = point
                    lowers += 1
            for place in range(uppers):
                by_axis[axis, middle + place] = upper[place]
