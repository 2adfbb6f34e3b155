"""Drawing nodes in sequence, for a batch of realizations at once."""

from dataclasses import dataclass

import numpy as np

from hpcsim.compiled import inline, kernel
from hpcsim.compiled.lanes import LANES, WIDE, Vector, at, fma, load, load_wide, store
from hpcsim.kriging.nodes import plus_weighted
from hpcsim.methods.problem import Plan, Problem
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
        key, strata = self.problem.key(self.purpose, field), self.problem.strata
        plan = self.nodes, self.neighbours, self.weights, self.means[field], self.deviations
        with clock.phase("draw"):
            for order, halo in self.stages:
                _sweep(order, *plan, key, realizations, strata, values)
                halo.fill(values)


@inline
def _start(key: int, realizations: Vector, strata: int, mean: float, deviation: float) -> Vector:
    return fma(normal(key, realizations, strata), deviation, mean)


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
    strata: int,
    values: np.ndarray,
) -> None:
    width = values.shape[1]
    wide = width - width % WIDE
    for place in range(len(order)):
        row = np.int64(at(order, place))
        node_key, mean, deviation = hash_pair(key, at(nodes, row)), at(means, row), at(deviations, row)
        for column in range(0, wide, WIDE):
            total = _start(node_key, load_wide(realizations, column), strata, mean, deviation)
            store(
                values, row * width + column, plus_weighted(total, neighbours, weights, row, values, column)
            )
        for column in range(wide, width, LANES):
            rest = _start(node_key, load(realizations, column), strata, mean, deviation)
            store(values, row * width + column, plus_weighted(rest, neighbours, weights, row, values, column))
