"""Conditioning an unconditional field, by adding the kriging of its misfit at the samples."""

from collections.abc import Callable
from dataclasses import replace
from typing import Protocol

import numpy as np

from hpcsim.compiled import kernel
from hpcsim.compiled.lanes import at, put
from hpcsim.geometry.grid import Grid
from hpcsim.kriging.nodes import add_weighted
from hpcsim.kriging.search import place_keys
from hpcsim.methods.method import Cost, Load, Plan
from hpcsim.methods.problem import PlanRecord, Problem, pins_within
from hpcsim.parallel.halo import Share
from hpcsim.random.deviates import fill_normal, normal_table
from hpcsim.timing import clock


class Unconditional(Protocol):
    """An unconditional Gaussian field, which can be drawn at a fixed set of nodes and samples."""

    def add(self, field: int, realizations: np.ndarray, at_nodes: np.ndarray, at_points: np.ndarray) -> None:
        """Add the structures' field, without the nugget, to arrays [node or point, realization]."""


# Makes an unconditional field from a problem, a grid, the numbers of nodes and the indices of samples.
Source = Callable[[Problem, Grid, np.ndarray, np.ndarray], Unconditional]


class Conditioned(Plan):
    """A plan that conditions an unconditional field U by kriging its misfit at the samples.

    A node's value is `U(node) + the sum of weight * (sample - U(sample))`, and `source` makes U. This serves
    any method that has an unconditional field, with a local mean or a drift too.
    """

    def __init__(self, problem: Problem, share: Share, source: Source):
        self.problem, grid = problem, share.grid
        with clock.phase("search"):
            self.nodes = nodes = share.part.nodes
            kriged = problem.krige_nodes(grid, nodes, problem.most_samples)
            self.neighbours, self.weights, _, self.shift = kriged
            self.rows, self.left_out = len(nodes), problem.lacks_samples(self.neighbours)
            self.used = renumber(self.neighbours, len(problem.points))
            points = problem.points[self.used]
            self.places = place_keys(points)
            self.pinned, self.pins = pins_within(share.part, problem.pinned_nodes(grid)[self.used])
            self.source = source(problem, grid, nodes, self.used) if problem.covariance.structures else None

    def record(self) -> PlanRecord:
        return {"in_strings": self.problem.is_down_hole}

    def draw(self, field: int, realizations: np.ndarray, values: np.ndarray) -> None:
        problem = self.problem
        with clock.phase("draw"):
            at_points = np.empty((len(self.used), len(realizations)), np.float32)
            for purpose, places, nugget, noise in (
                ("node", self.nodes, problem.node_nugget, values),
                ("sample", self.places, problem.covariance.nugget, at_points),
            ):
                stream, deviation = (
                    problem.stream(f"{purpose} nugget", field),
                    np.sqrt([nugget], dtype=np.float32),
                )
                fill_normal(stream, places, realizations, problem.ensemble.hypercube, deviation, noise)
            if self.source:
                self.source.add(field, realizations, values, at_points)
            _add_errors(problem, field, self.used, realizations, at_points)
            samples = problem.sample_values(field, self.used, realizations)
            add_weighted(self.neighbours, self.weights, samples - at_points, values)
            if self.shift is not None:
                values += self.shift[:, None].astype(np.float32)
            values[self.pinned] = samples[self.pins]

    def kriged(self, samples: np.ndarray) -> np.ndarray:
        """Return the change in the nodes' values [node, lane] that a change in the samples' values causes.

        `samples` [used sample, lane] is what is added to the problem's own values.
        """
        values = np.zeros((self.rows, samples.shape[1]), np.float32)
        add_weighted(self.neighbours, self.weights, samples, values)
        values[self.pinned] = samples[self.pins]
        return values


def _add_errors(
    problem: Problem, field: int, used: np.ndarray, lanes: np.ndarray, values: np.ndarray
) -> None:
    """Add simulated measurement errors to inexact samples' unconditional `values` [used sample, lane]."""
    if problem.noise is not None:
        deviations = np.sqrt(problem.noise[used] * problem.covariance.sill).astype(np.float32)
        stream, places = problem.stream("sample error", field), place_keys(problem.points[used])
        fill_normal(stream, places, lanes, problem.ensemble.hypercube, deviations, values, adds=True)


def conditioned_at(
    problem: Problem, grid: Grid, points: np.ndarray, lanes: np.ndarray, source: Source
) -> np.ndarray:
    """Return the values [field, point, lane] of a `Conditioned` plan's realizations at arbitrary `points`.

    The points must lie in simulated blocks, and have point support. `lanes` numbers the realizations.
    """
    problem, count, none = replace(problem, cell=None), len(problem.points), np.zeros(0, np.int64)
    found = problem.sample_search().find(points, min(problem.most_samples, count))
    known = problem.mean.at(count, grid, none), problem.mean.at(count, grid, grid.node_of(points))[count:]
    neighbours, weights, _, shift = problem.krige(points, problem.points, found, known, None)
    used = renumber(neighbours, count)
    places = np.concatenate([points, problem.points[used]])
    waves = problem.covariance.structures and source(
        replace(problem, points=places), grid, none, np.arange(len(places))
    )
    fields = np.empty((len(problem.values), len(points), len(lanes)), np.float32)
    for field, values in enumerate(fields):
        stream, hypercube = problem.stream("sample nugget", field), problem.ensemble.hypercube
        free = normal_table(stream, place_keys(places), lanes, hypercube)
        free *= np.sqrt(problem.covariance.nugget, dtype=np.float32)
        if waves:
            waves.add(field, lanes, free[:0], free)
        values[:] = free[: len(points)] + (0 if shift is None else shift[:, None])
        _add_errors(problem, field, used, lanes, free[len(points) :])
        misfits = problem.sample_values(field, used, lanes) - free[len(points) :]
        add_weighted(neighbours, weights, misfits, values)
    return fields


def conditioning_cost(load: Load) -> Cost:
    """Estimate the memory and time of a `Conditioned` plan, leaving out those of its unconditional field."""
    samples, own = len(load.problem.points), load.own
    k = min(load.problem.most_samples, samples)
    return Cost(
        held=own * (8 * k + 9) + 40 * samples,
        planning=40 * own + load.searching(k),
        each=(28 if load.problem.variation else 8) * samples,
        rows=own,
        plan_seconds=load.nodes * (0.4e-6 + (2e-6 if load.is_solid else 0.6e-6) * (k / 40) ** 2),
        draw_seconds=2e-10 * k * load.nodes * len(load.problem.values),
    )


@kernel
def renumber(neighbours: np.ndarray, count: int) -> np.ndarray:
    """Return the indices of the points in `neighbours`, and renumber it in place to index that list.

    There are `count` points in all. An empty slot, -1, stays as it is.
    """
    numbers, used = np.zeros(count + 1, np.int32), np.empty(count, np.int64)
    for slot in range(neighbours.size):
        put(numbers, at(neighbours, slot) + 1, 1)
    numbers[0], kept = -1, 0
    for index in range(count):
        if numbers[index + 1]:
            numbers[index + 1], used[kept] = kept, index
            kept += 1
    for slot in range(neighbours.size):
        put(neighbours, slot, at(numbers, at(neighbours, slot) + 1))
    return used[:kept]
