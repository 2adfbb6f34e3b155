"""Pairs of samples, a batch at a time, so that memory does not grow with their number."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hpcsim.compiled import kernel
from hpcsim.kriging.tree import Tree, build_tree
from hpcsim.random.keys import hash_pair

BUDGET = 50_000_000  # All the pairs of 10,000 samples.
_BATCH = 1 << 16
_BRANCHES = 80  # About how many branches of the tree one sample draws partners from.


class PairBatch(NamedTuple):
    """A batch of pairs of samples, as the indices of their two ends."""

    tails: np.ndarray
    heads: np.ndarray
    weights: np.ndarray  # how many pairs each one stands for


def pairs_within(points: np.ndarray, max_lag: float, budget: int = BUDGET) -> Iterator[PairBatch]:
    """Yield, in batches, each pair of `points` that are at most `max_lag` apart, once.

    Each batch is overwritten by the next. With more pairs than `budget`, a sample still meets all its close
    neighbours, but only an evenly spread few of each distant group, weighted by the group's size. With far
    more, only some samples do so. Weighted sums stay unbiased.
    """
    n = len(points)
    quota = n if n * (n - 1) // 2 <= budget else max(1, budget // (n * _BRANCHES))
    tree, start, every = build_tree(points), 0, max(1, n * _BRANCHES // budget)
    batch = PairBatch(np.empty(_BATCH + n, np.int64), np.empty(_BATCH + n, np.int64), np.empty(_BATCH + n))
    while start < n:
        start, count = _fill(tree, float(max_lag) ** 2, quota, every, start, *batch)
        yield PairBatch(*(column[:count] for column in batch))


def pairs_down_holes(points: np.ndarray, holes: np.ndarray, max_lag: float) -> Iterator[PairBatch]:
    """Yield, in batches, each pair of `points` of one hole that are at most `max_lag` apart, once."""
    _, hole = np.unique(holes, return_inverse=True)
    low, high = np.full((len(hole), 3), np.inf), np.full((len(hole), 3), -np.inf)
    np.minimum.at(low, hole, points)
    np.maximum.at(high, hole, points)
    # A gap along any axis bounds the distance, so a hole sorted along its longest side can be left early.
    along = points[np.arange(len(hole)), (high - low)[hole].argmax(axis=1)]
    order = np.lexsort((along, hole))
    hole, along, places = hole[order], along[order], np.arange(len(hole))
    for step in range(1, len(hole)):
        places = places[places + step < len(hole)]
        ahead = places + step
        places = places[(hole[ahead] == hole[places]) & (along[ahead] - along[places] <= max_lag)]
        if not len(places):
            return
        tails, heads = order[places], order[places + step]
        near = np.linalg.norm(points[heads] - points[tails], axis=1) <= max_lag
        yield PairBatch(tails[near], heads[near], np.ones(np.count_nonzero(near)))


@kernel
def _fill(
    tree: Tree,
    reach2: float,
    quota: int,
    every: int,
    start: int,
    tails: np.ndarray,
    heads: np.ndarray,
    weights: np.ndarray,
) -> tuple[int, int]:
    """Fill one batch with pairs of the tree's points. Return the next point to start from, and their count.

    From `start` on, about one point in `every` is paired with later ones within the squared distance
    `reach2`. It takes at most `quota` partners from each distant branch.
    """
    order, points, spans, boxes = tree
    stack, count, i = np.empty(64, np.int64), 0, start
    while i < len(points) and count < _BATCH:
        stack[0], depth = 1, int((hash_pair(i, 0) >> 8 & 0xFFFFFF) % every == 0)
        while depth:
            depth -= 1
            branch, gap2, width2 = stack[depth], 0.0, 0.0
            first = max(spans[branch, 0], i + 1)
            size = spans[branch, 1] - first
            if size <= 0:
                continue
            for axis in range(3):
                low, high = boxes[branch, 0, axis], boxes[branch, 1, axis]
                gap2 += max(low - points[i, axis], points[i, axis] - high, 0.0) ** 2
                width2 += (high - low) ** 2
            if gap2 > reach2:
                continue
            if 2 * branch < len(spans) and width2 > gap2:
                stack[depth], stack[depth + 1] = 2 * branch + 1, 2 * branch
                depth += 2
                continue
            taken = size if width2 > gap2 else min(size, quota)
            stride = size / taken
            shift = (hash_pair(i, branch) & 0xFFFFF) / 0x100000
            for k in range(taken):
                j, d2 = first + int((k + shift) * stride), 0.0
                for axis in range(3):
                    d2 += (points[j, axis] - points[i, axis]) ** 2
                if d2 <= reach2:
                    tails[count], heads[count], weights[count] = order[i], order[j], stride * every
                    count += 1
        i += 1
    return i, count
