"""Keeping the nugget out of the sequence, and adding it to the nodes afterwards.

Near nodes screen far ones only if their values are free of noise. Kriged from noisy nodes, a large average
between dense holes varies up to a quarter more than it should, however many of them a search takes.
"""

from dataclasses import replace

import numpy as np

from hpcsim.covariance.cells import JITTER, Cell
from hpcsim.geometry.grid import Grid
from hpcsim.geometry.nodes import Part
from hpcsim.methods.method import Plan
from hpcsim.methods.problem import Problem, pins_within
from hpcsim.random.deviates import fill_normal
from hpcsim.timing import clock


def without_nugget(problem: Problem, grid: Grid) -> Problem:
    """Return the problem whose nodes hold the structures alone. Its samples keep their nugget."""
    cell = problem.cell or Cell(grid.of_cells((1, 1, 1)), 0.0)
    return replace(problem, cell=replace(cell, nugget=JITTER * problem.covariance.sill))


class WithNugget(Plan):
    """A plan that adds the nugget, as white noise, to the fields that another `plan` draws without it.

    That plan is of the `smooth` problem, and the sums are realizations of the whole `problem`.
    """

    def __init__(self, problem: Problem, smooth: Problem, plan: Plan, part: Part):
        self.problem, self.plan, self.nodes = problem, plan, part.nodes
        self.rows, self.left_out = plan.rows, plan.left_out
        self.deviation = np.sqrt([problem.node_nugget - smooth.node_nugget], dtype=np.float32)
        self.pinned, self.pins = pins_within(part, problem.pinned_nodes(part.grid))

    def draw(self, field: int, realizations: np.ndarray, values: np.ndarray) -> None:
        self.plan.draw(field, realizations, values)
        stream, hypercube = self.problem.stream("node nugget", field), self.problem.ensemble.hypercube
        with clock.phase("draw"):
            fill_normal(stream, self.nodes, realizations, hypercube, self.deviation, values, adds=True)
            values[self.pinned] = self.problem.sample_values(field, self.pins, realizations)
