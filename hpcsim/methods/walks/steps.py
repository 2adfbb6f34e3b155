"""The random walks from samples and auxiliary points, and their weighted sums at the targets.

A target's value is the sum of `weight * (point's value + scale * its walk at the target's distance)`.

A walk's steps are the bits of hashes of its point's place and the realization, so no two points share one and
there is no pool to store. Each point's walk is unrolled once and added to all the targets that use it.
"""

from typing import NamedTuple

import numpy as np

from hpcsim.compiled import inline, kernel
from hpcsim.compiled.lanes import (
    LANES,
    WIDE,
    Vector,
    aligned,
    at,
    convert,
    count_ones,
    fma,
    like,
    load,
    load_like,
    load_wide,
    put,
    store,
)
from hpcsim.errors import InputError
from hpcsim.geometry.grid import Grid, turn
from hpcsim.kriging.nodes import NodeWeights
from hpcsim.kriging.search import place_keys
from hpcsim.methods.problem import Problem
from hpcsim.random.deviates import fill_normal
from hpcsim.random.keys import hash_lanes, hash_pair

MOST_STEPS = 2**22
_CHUNK = 2048  # Targets at a time, whose values stay in the second-level cache.


class _Links(NamedTuple):
    """The links between a chunk of targets and their neighbours, sorted by neighbour."""

    points: np.ndarray  # [point, 3]: its index, the end of its links, and its longest walk
    rows: np.ndarray  # [link]: the target, within the chunk
    steps: np.ndarray  # [link]
    weights: np.ndarray  # [link]


@kernel
def _link(
    points: np.ndarray,
    targets: np.ndarray,
    neighbours: np.ndarray,
    weights: np.ndarray,
    counts: np.ndarray,
    spread: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Sort the links from targets to their neighbours by neighbour, and return the arrays of a `_Links`.

    Coordinates are scaled so that a distance is a number of steps. `spread` [target] gets the variance of the
    weighted walks, for steps of size 1. `counts` [point + 1] is scratch for the counting sort, and holds
    zeros before and after.
    """
    seen, size, k = np.empty(neighbours.size + 1, np.int32), 0, neighbours.shape[1]
    for slot in range(neighbours.size):
        index = at(neighbours, slot)
        put(seen, size, index)
        size += (at(counts, index + 1) == 0) & (index >= 0)
        put(counts, index + 1, at(counts, index + 1) + 1)
    seen[:size].sort()
    table, total = np.zeros((size, 3), np.int32), 0
    for place in range(size):
        counts[seen[place] + 1], total = total, total + counts[seen[place] + 1]
        table[place, 0], table[place, 1] = seen[place], total
    rows, steps, shares = np.empty(total, np.int16), np.empty(total, np.int32), np.empty(total, np.float32)
    for row in range(len(targets)):
        x, y, z, variance = targets[row, 0], targets[row, 1], targets[row, 2], 0.0
        for slot in range(row * k, row * k + k):
            index = at(neighbours, slot)
            if index < 0:
                break
            d2 = (at(points, 3 * index) - x) ** 2 + (at(points, 3 * index + 1) - y) ** 2
            d2 += (at(points, 3 * index + 2) - z) ** 2
            n = max(int(min(np.sqrt(d2) + 0.5, MOST_STEPS)), int(d2 > 0))
            link, weight = at(counts, index + 1), at(weights, slot)
            put(counts, index + 1, link + 1)
            put(rows, link, row)
            put(steps, link, n)
            put(shares, link, weight)
            variance += weight * weight * n
        spread[row] = variance
    counts[0] = link = 0
    for place in range(size):
        longest = 0
        for each in range(link, table[place, 1]):
            longest = max(longest, at(steps, each))
        counts[seen[place] + 1], link, table[place, 2] = 0, table[place, 1], longest
    return table, rows, steps, shares


@inline
def _walk_lanes(
    realizations: Vector,
    column: int,
    links: _Links,
    key: int,
    keys: np.ndarray,
    known: np.ndarray,
    scales: np.ndarray,
    bits: np.ndarray,
    heights: np.ndarray,
    values: np.ndarray,
) -> None:
    """Do the work of `_walk` for one vector of `realizations`, which begins at `column`."""
    points, rows, steps, weights = links
    width, start, sums = values.shape[1], 0, len(bits) * WIDE
    for row in range(len(values)):
        store(heights, sums + row * WIDE, load_like(realizations, values, row * width + column))
    for place in range(len(points)):
        index, stop = at(points, 3 * place), at(points, 3 * place + 1)
        own, value = hash_pair(key, at(keys, index)), load_like(realizations, known, index * width + column)
        height = like(value, 0.0)
        for word in range(at(points, 3 * place + 2) // 32 + 1):
            ups = hash_lanes(hash_pair(own, word), realizations)
            store(bits, word * WIDE, ups)
            store(heights, word * WIDE, height)
            height += fma(convert(count_ones(ups), np.float32), 2.0, -32.0)
        for link in range(start, stop):
            row, word, rest = at(rows, link), (at(steps, link) >> 5) * WIDE, at(steps, link) & 31
            ups = count_ones(load_like(value, bits, word) & ((1 << rest) - 1))
            walk = fma(convert(ups, np.float32), 2.0, load_like(value, heights, word)) - rest
            total = load_like(value, heights, sums + row * WIDE)
            store(
                heights, sums + row * WIDE, fma(fma(walk, at(scales, row), value), at(weights, link), total)
            )
        start = stop
    for row in range(len(values)):
        store(values, row * width + column, load_like(realizations, heights, sums + row * WIDE))


@kernel
def _walk(
    links: _Links,
    key: int,
    keys: np.ndarray,
    realizations: np.ndarray,
    known: np.ndarray,
    scales: np.ndarray,
    bits: np.ndarray,
    heights: np.ndarray,
    values: np.ndarray,
) -> None:
    """Add to `values` [target, realization] the weighted sum of the neighbours' `known` values and walks.

    `scales` [target] is the size of the steps. `bits` and `heights` [word, lane] are scratch: 32 steps, and
    where the walk stands before them. The rest of `heights` takes the targets' sums, which are faster there
    than among the other realizations'.
    """
    wide = len(realizations) - len(realizations) % WIDE
    for column in range(0, wide, WIDE):
        _walk_lanes(
            load_wide(realizations, column), column, links, key, keys, known, scales, bits, heights, values
        )
    for column in range(wide, len(realizations), LANES):
        _walk_lanes(
            load(realizations, column), column, links, key, keys, known, scales, bits, heights, values
        )


class Residual:
    """The kriging of `targets` from `points`, with the random walks and the nugget that restore its variance.

    A walk takes one step every `lag`. `places` [target] are the numbers that key each target's white noise.
    """

    def __init__(
        self,
        problem: Problem,
        grid: Grid,
        lag: float,
        points: np.ndarray,
        targets: np.ndarray,
        places: np.ndarray,
        kriged: NodeWeights,
    ):
        self.problem, self.places, self.variance = problem, places, kriged.variance
        self.shift = kriged.shift
        metric = problem.covariance.nearness()
        # Distances are true along the axis of shortest range, and shrink along the others.
        # The ruler maps a lag to a vector whose length is the number of steps.
        ruler = metric / np.linalg.norm(metric[:, : grid.dimension], 2) / lag
        self.keys = place_keys(points)
        self.spread = np.empty(len(targets), np.float32)  # The weighted walks' variance, with steps of 1.
        counts, moved = np.zeros(len(points) + 1, np.int32), turn(points, ruler)
        self.chunks = []
        for start in range(0, len(targets), _CHUNK):
            rows = slice(start, start + _CHUNK)
            own = turn(targets[rows], ruler), kriged.neighbours[rows], kriged.weights[rows]
            self.chunks.append((rows, _Links(*_link(moved, *own, counts, self.spread[rows]))))
        self.longest = max((int(links.points[:, 2].max(initial=0)) for _, links in self.chunks), default=0)
        if self.longest >= MOST_STEPS:
            cause = f"a walk would take {MOST_STEPS:,} steps or more"
            raise InputError(cause, "Lengthen the lag, or shorten search.radii.", place="random_walk.lag")
        # Where no walk arrives, noise stands in for it. On a point, the variance is 0.
        nugget = np.minimum(np.float32(problem.covariance.nugget), self.variance)
        self.noise = np.where(self.spread > 1e-30, nugget, self.variance)

    def scales(self, step: float | None) -> np.ndarray:
        """Return each target's step size: `step`, or else the one that gives it its kriging variance."""
        if step is not None:
            return np.full(len(self.noise), step, np.float32)
        return np.sqrt((self.variance - self.noise) / np.maximum(self.spread, np.float32(1e-30)))

    def draw(
        self, field: int, realizations: np.ndarray, known: np.ndarray, step: float | None, values: np.ndarray
    ) -> None:
        """Draw the targets' `values` [target, realization], from the `known` values [point, realization]."""
        fill_normal(
            self.problem.stream("walk nugget", field),
            self.places,
            realizations,
            0,
            np.sqrt(self.noise),
            values,
        )
        stream, scales, words = self.problem.stream("walks", field), self.scales(step), self.longest // 32 + 1
        table = aligned((words, WIDE), np.int32), aligned((words + _CHUNK, WIDE), np.float32)
        for number, (key, loading) in enumerate(zip(stream.keys.tolist(), stream.loadings, strict=True)):
            starts = np.zeros_like(known) if number else known  # The points' own values count once.
            for rows, links in self.chunks:
                _walk(
                    links, key, self.keys, realizations, starts, loading * scales[rows], *table, values[rows]
                )
        if self.shift is not None:
            values += self.shift[:, None].astype(np.float32)
