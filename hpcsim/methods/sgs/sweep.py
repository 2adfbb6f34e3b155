"""Drawing nodes in sequence, for a batch of realizations at once."""

from dataclasses import dataclass

import numpy as np

from hpcsim.compiled import inline, kernel
from hpcsim.compiled.lanes import LANES, WIDE, Vector, at, fma, load, load_wide, prefetch, store
from hpcsim.kriging.nodes import plus_weighted
from hpcsim.methods.method import Plan
from hpcsim.methods.problem import Problem
from hpcsim.methods.sgs.schedule import Stage
from hpcsim.random.deviates import normal
from hpcsim.random.keys import hash_pair
from hpcsim.timing import clock


@dataclass(eq=False)
class Sweep(Plan):
    """value = mean + deviation * deviate + sum of weight * neighbour's value.

    The samples' share of the kriging estimate is the same in every realization, so it is kept as `means`.
    """

    problem: Problem
    rows: int
    nodes: np.ndarray  # [node]: their numbers, which key the deviates
    neighbours: np.ndarray  # [node, k]: rows, then -1
    weights: np.ndarray  # [node, k]
    means: np.ndarray  # [field, node]
    deviations: np.ndarray  # [node]
    left_out: np.ndarray  # [node]
    stages: list[Stage]
    purpose: str = "sgs"

    def draw(self, field: int, realizations: np.ndarray, values: np.ndarray) -> None:
        key, hypercube = self.problem.key(self.purpose, field), self.problem.ensemble.hypercube
        plan = self.nodes, self.neighbours, self.weights, self.means[field], self.deviations
        with clock.phase("draw"):
            for order, halo in self.stages:
                _sweep(order, *plan, key, realizations, hypercube, values)
                halo.fill(values)


@inline
def _prefetch_row(array: np.ndarray, row: int) -> None:
    """Of an array of 4-byte items, of which a cache line has 16."""
    width = array.shape[1]
    for column in range(0, width, 16):
        prefetch(array, row * width + column)
    prefetch(array, row * width + width - 1)


@inline
def _start(key: int, realizations: Vector, hypercube: int, mean: float, deviation: float) -> Vector:
    return fma(normal(key, realizations, hypercube), deviation, mean)


@kernel
def _sweep(
    order: np.ndarray,
    nodes: np.ndarray,
    neighbours: np.ndarray,
    weights: np.ndarray,
    means: np.ndarray,
    deviations: np.ndarray,
    key: int,
    realizations: np.ndarray,
    hypercube: int,
    values: np.ndarray,
) -> None:
    width = values.shape[1]
    wide, k, last = width - width % WIDE, neighbours.shape[1], len(order) - 1
    for place in range(len(order)):
        # The order leaps about, so the processor cannot foresee what a node needs. It is told: first the
        # node's plan, and once that has come, the values that the plan names.
        later, soon = np.int64(at(order, min(place + 8, last))), np.int64(at(order, min(place + 2, last)))
        _prefetch_row(neighbours, later)
        _prefetch_row(weights, later)
        _prefetch_row(values, later)
        prefetch(nodes, later)
        prefetch(means, later)
        prefetch(deviations, later)
        if width <= WIDE:  # Of wider rows, the first line is too small a share.
            for slot in range(soon * k, soon * k + k):
                prefetch(values, np.int64(at(neighbours, slot)) * width)
        row = np.int64(at(order, place))
        node_key, mean, deviation = hash_pair(key, at(nodes, row)), at(means, row), at(deviations, row)
        for column in range(0, wide, WIDE):
            total = _start(node_key, load_wide(realizations, column), hypercube, mean, deviation)
            store(
                values, row * width + column, plus_weighted(total, neighbours, weights, row, values, column)
            )
        for column in range(wide, width, LANES):
            rest = _start(node_key, load(realizations, column), hypercube, mean, deviation)
            store(values, row * width + column, plus_weighted(rest, neighbours, weights, row, values, column))
