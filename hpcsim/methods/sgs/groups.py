"""Sequential simulation of cells in groups, which share one search and one factorization.

A group is drawn from its exact joint distribution, given its samples and the earlier nodes about it. Every
rank that owns any of its nodes solves and draws all of it, so no boundary between parts shows.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hpcsim.compiled import inline, kernel
from hpcsim.compiled.lanes import (
    DOUBLE,
    GROUP,
    LANES,
    Vector,
    aligned,
    at,
    fma,
    like,
    load,
    load_double,
    load_like,
    store,
)
from hpcsim.geometry.grid import Grid, turn
from hpcsim.geometry.nodes import index_points
from hpcsim.kriging.joint import JointWeights, Systems, krige_jointly, listed
from hpcsim.kriging.sample_cells import Shortcut
from hpcsim.methods.method import Cost, Load, Plan
from hpcsim.methods.problem import Problem
from hpcsim.methods.sgs.node_search import Groups, find_groups
from hpcsim.methods.sgs.path import lay_path, make_ruler, node_levels
from hpcsim.methods.sgs.sweep import Stage, prefetch_row, sample_departures, schedule, used_samples
from hpcsim.parallel.halo import Share
from hpcsim.random.deviates import Stream, fill_rows
from hpcsim.timing import clock

_RUN = 1024  # Groups are searched and kriged this many at a time.
Four = tuple[Vector, Vector, Vector, Vector]


class Sizes(NamedTuple):
    """The size of a group of nodes on one level of the path, and the limits of its search.

    Among dense samples the members choose different ones, so the group gets more samples than where they
    agree.
    """

    members: int  # The most nodes in a group.
    nodes: int  # The number of earlier nodes that a group is kriged from.
    own_samples: int  # The number of samples that each member chooses.
    least_samples: int  # Samples near the group's centre are added until there are this many.
    most_samples: int  # Beyond this many, the members' last choices are left out.


# An entry (n, sizes) is for the levels with at least one in n of the grid's nodes. On three real deposits,
# these sizes are about as close to the exact distribution as nodes with their own default searches.
_SIZES = (
    (4, Sizes(16, 72, 16, 0, 160)),
    (32, Sizes(16, 96, 24, 160, 256)),
    (np.inf, Sizes(2, 96, 96, 224, 256)),
)
_LEAST_INEXACT = 64  # The fewest samples of a group, where some have errors and so screen each other less.
_THINNING = 0.75  # The members see a hole from several places, so each thins it less than a lone node would.
_ANISOTROPY = 0.7  # A group ranks nodes by the variogram's anisotropy raised to this power.


def sizes_of(sparseness: int) -> Sizes:
    """Return the group and search sizes for a level that has one in `sparseness` of the grid's nodes."""
    return next(sizes for most, sizes in _SIZES if sparseness <= most)


class Level(NamedTuple):
    """The samples and joint kriging weights of the groups on one level of the path."""

    first: int  # The number of its first group.
    samples: np.ndarray  # [group, k], then -1. Where their weights are not kept, k is 0.
    solved: JointWeights


@dataclass(eq=False)
class GroupSweep(Plan):
    """A plan of sequential simulation that draws each group of nodes jointly, level by level."""

    problem: Problem
    rows: int
    left_out: np.ndarray
    groups: Groups
    levels: list[Level]
    stages: list[Stage]  # Each stage's `order` lists groups, not rows.

    def draw(self, field: int, realizations: np.ndarray, values: np.ndarray) -> None:
        problem, firsts = self.problem, [level.first for level in self.levels]
        numbers = problem.stream("sgs", field), realizations, problem.ensemble.hypercube
        with clock.phase("draw"):
            departures = (
                sample_departures(problem, field, self._used, realizations) if problem.variation else values
            )
            deviates = aligned((GROUP, len(realizations)), np.float32)
            for order, halo in self.stages:
                places = np.searchsorted(firsts, order, "right") - 1
                for place in np.unique(places):
                    chosen = order[places == place]
                    _draw(
                        chosen, self.groups, self.levels[place], field, *numbers, departures, deviates, values
                    )
                halo.fill(values)

    @cached_property
    def _used(self) -> np.ndarray:
        """The indices of the samples that any group is kriged from."""
        return used_samples(self.problem, (level.samples for level in self.levels))


def sweep_in_groups(problem: Problem, share: Share, path: int) -> GroupSweep:
    """Lay the path, search and krige, and return a plan that draws the nodes in groups. Collective.

    The problem's nodes must stand for cells, and its kriging must be simple.
    """
    grid, part, bound = share.grid, share.part, problem.neighbourhood.ellipsoid
    assert bound is not None
    with clock.phase("search"):
        key = problem.ensemble.key("path", path)
        route = lay_path(
            grid, problem.pooled.nearness(), key, lambda sparseness: sizes_of(sparseness).members
        )
        ruler, k = (
            make_ruler(grid, _nearness(problem, grid), bound),
            max(each.nodes for _, each in _SIZES),
        )
        groups, halo_nodes = find_groups(part, route, ruler, node_levels(route, part.nodes), k)
        levels = node_levels(route, nodes := np.concatenate([part.nodes, halo_nodes]))
        solver, of_groups = (
            _Solver(problem, grid, nodes, groups),
            node_levels(route, groups.members[:, 0].copy()),
        )
        plans = [
            solver.level(np.flatnonzero(of_groups == level), route.strides[level])
            for level in np.unique(of_groups)[::-1]
        ]
        halo = share.halo(halo_nodes, len(part))
        stages = schedule(groups.neighbours, levels, len(route.strides), len(nodes), halo, 0, groups.of_rows)
        is_drawn = np.zeros(len(of_groups), bool)
        stages = [Stage(_new_groups(order, groups.of_rows, is_drawn), halo) for order, halo in stages]
    return GroupSweep(problem, len(nodes), np.zeros(len(part), bool), groups, plans, stages)


def cost_in_groups(load: Load, alone: Cost) -> Cost:
    """Return the cost of drawing nodes in groups, given the cost of drawing each `alone`.

    The coefficients were measured on real deposits.
    """
    problem, fields = load.problem, len(load.problem.values)
    points = problem.cell.grid.nodes_per_block if problem.cell else 1
    return alone._replace(
        held=load.own * (440 + 8 * fields + (260 if problem.variation else 0)),
        planning=130 * load.own + 300 * len(problem.points) + 10e6,
        plan_seconds=load.nodes * (2.5e-6 + 0.15e-6 * min(points, 24)),
        draw_seconds=load.nodes * fields * (9e-9 if problem.variation else 6e-9),
    )


def _nearness(problem: Problem, grid: Grid) -> np.ndarray:
    """Return the matrix by which a group ranks nodes: the variogram's metric, with a milder anisotropy.

    With the full anisotropy, a group takes long rows of nodes that screen each other, and misses some that
    touch its sides.
    """
    _, lengths, axes = np.linalg.svd(problem.covariance.nearness() @ grid.node_steps.T)
    return lengths[:, None] ** _ANISOTROPY * axes @ np.linalg.inv(grid.node_steps.T)


class _Solver:
    """The search for each group's samples and the solution of its joint kriging system, level by level."""

    def __init__(self, problem: Problem, grid: Grid, nodes: np.ndarray, groups: Groups):
        support = problem.support()
        assert problem.cell and support
        self.problem, self.grid, self.groups, self.support = problem, grid, groups, support
        self.places = (
            turn(problem.points - grid.first_node, support.to_indices),
            grid.node_indices(nodes).astype(np.int32, order="C"),
        )
        self.search = problem.sample_search().thinning(_THINNING)
        with clock.phase("kriging"):
            self.shortcut = Shortcut.of(problem.covariance, problem.cell)

    def level(self, numbers: np.ndarray, strides: np.ndarray) -> Level:
        """Krige all of one level's groups, which have these consecutive `numbers`, and return their plan."""
        problem, sizes, own = self.problem, sizes_of(int(strides.prod())), slice(numbers[0], numbers[-1] + 1)
        members, neighbours = self.groups.members[own], self.groups.neighbours[own]
        neighbours[:, sizes.nodes :] = -1
        if problem.noise is not None:
            sizes = sizes._replace(least_samples=max(sizes.least_samples, _LEAST_INEXACT))
        counts, keeps = (members >= 0).sum(axis=1), bool(problem.variation)
        runs = [slice(start, start + _RUN) for start in range(0, len(counts), _RUN)]
        samples = np.concatenate([self._samples(members[run], sizes) for run in runs])
        with clock.phase("kriging"):
            sources = counts + (neighbours >= 0).sum(axis=1) + ((samples >= 0).sum(axis=1) if keeps else 0)
            starts = np.cumsum(np.append(0, counts * sources))
            means = np.empty((len(counts), len(problem.values), GROUP), np.float32)
            solved = JointWeights(np.zeros(starts[-1] + GROUP, np.float32), starts, means, keeps)
            support = self.support.on_lattice(strides)
            for run in runs:
                targets = self.grid.node_indices(members[run].clip(0).ravel()).reshape(-1, GROUP, 3)
                systems = Systems(targets, counts[run], samples[run], neighbours[run], *self.places, strides)
                if problem.noise is not None:
                    systems = systems._replace(noise=problem.noise)
                into = solved._replace(starts=starts[run], means=means[run])
                krige_jointly(problem.covariance, support, self.shortcut, systems, problem.values, into)
        return Level(own.start, samples if keeps else samples[:, :0].copy(), solved)

    def _samples(self, members: np.ndarray, sizes: Sizes) -> np.ndarray:
        """Choose the samples of the groups with these `members`, as indices [group, k] padded with -1."""
        search, counts = self.search, (members >= 0).sum(axis=1)
        indices = self.grid.node_indices(members[members >= 0])
        centres = np.add.reduceat(indices, np.cumsum(counts) - counts) / counts[:, None]
        own = search.find(index_points(self.grid, indices), sizes.own_samples)
        central = search.find(index_points(self.grid, centres), sizes.least_samples)
        return _merge_samples(own, counts, central, sizes.most_samples, len(search.points))


@kernel
def _merge_samples(
    own: np.ndarray, counts: np.ndarray, central: np.ndarray, most: int, samples: int
) -> np.ndarray:
    """Merge the members' ranked samples into one list [group, most] for each group, padded with -1.

    The members take turns to add their next best sample from `own` [member, rank]. A list that is shorter
    than `central` [group, rank], the samples near the group's centre, is then filled up from there. `counts`
    gives each group's number of members, and `samples` is the number of all samples.
    """
    chosen, takers = np.full((len(counts), most), -1, np.int32), np.zeros(samples, np.int32)
    first, ranks = 0, own.shape[1]
    for group in range(len(counts)):
        count, size = 0, counts[group]
        for rank in range(ranks + central.shape[1]):
            is_own = rank < ranks
            for member in range(size if is_own else 1):
                sample = own[first + member, rank] if is_own else central[group, rank - ranks]
                if (
                    count < (most if is_own else central.shape[1])
                    and sample >= 0
                    and takers[sample] != group + 1
                ):
                    chosen[group, count], takers[sample] = sample, group + 1
                    count += 1
        first += size
    return chosen


@kernel
def _new_groups(order: np.ndarray, of_rows: np.ndarray, is_drawn: np.ndarray) -> np.ndarray:
    """Return the groups of the rows in `order` that are not drawn yet, each once, and mark them as drawn."""
    groups, count = np.empty(len(order), np.int32), 0
    for row in order:
        groups[count] = group = of_rows[row]
        count += not is_drawn[group]
        is_drawn[group] = True
    return groups[:count].copy()


@inline
def _plus_weighted(
    totals: Four,
    lists: np.ndarray,
    row: int,
    count: int,
    weights: np.ndarray,
    place: int,
    size: int,
    source: np.ndarray,
    column: int,
) -> Four:
    """Return the `totals` of four members of a group, each plus its weighted sum of rows of `source`.

    The rows are the first `count` in `lists[row]`. Their weights begin at `place`, and lie `size` apart.
    """
    a, b, c, d = totals
    first, width = row * lists.shape[1], source.shape[1]
    for slot in range(first, first + count):
        x = load_like(a, source, at(lists, slot) * width + column)
        a, b = fma(x, at(weights, place), a), fma(x, at(weights, place + 1), b)
        c, d = fma(x, at(weights, place + 2), c), fma(x, at(weights, place + 3), d)
        place += size
    return a, b, c, d


@inline
def _draw_lanes(
    lanes: Vector,
    column: int,
    group: int,
    groups: Groups,
    level: Level,
    field: int,
    every: np.ndarray,
    departures: np.ndarray,
    deviates: np.ndarray,
    values: np.ndarray,
) -> None:
    """Draw one group's nodes in one vector of realizations, from `column` on.

    Only the width of `lanes` is used.
    """
    (weights, starts, means, _), own = level.solved, group - level.first
    samples, nodes, size = (
        listed(level.samples, own),
        listed(groups.neighbours, group),
        listed(groups.members, group),
    )
    for first in range(0, size, 4):
        mean, place = (own * means.shape[1] + field) * GROUP + first, at(starts, own) + first
        totals = (
            like(lanes, at(means, mean)),
            like(lanes, at(means, mean + 1)),
            like(lanes, at(means, mean + 2)),
            like(lanes, at(means, mean + 3)),
        )
        totals = _plus_weighted(totals, level.samples, own, samples, weights, place, size, departures, column)
        place += samples * size
        totals = _plus_weighted(totals, groups.neighbours, group, nodes, weights, place, size, values, column)
        place += nodes * size
        totals = _plus_weighted(
            totals, every, 0, min(first + 4, size), weights, place, size, deviates, column
        )
        for member in range(4):
            row = np.int64(at(groups.rows, group * GROUP + first + member))
            if row >= 0:
                store(values, row * values.shape[1] + column, totals[member])


@kernel
def _draw(
    order: np.ndarray,
    groups: Groups,
    level: Level,
    field: int,
    stream: Stream,
    realizations: np.ndarray,
    hypercube: int,
    departures: np.ndarray,
    deviates: np.ndarray,
    values: np.ndarray,
) -> None:
    """Draw the groups of one level in the given `order`, for all the `realizations`, into `values`."""
    width, one = values.shape[1], np.ones(1, np.float32)
    wide, every = width - width % DOUBLE, np.empty((1, GROUP), np.int32)
    for member in range(GROUP):
        every[0, member] = member
    for group in order:
        for slot in range(listed(groups.neighbours, group)):  # The rows load while the deviates are made.
            prefetch_row(values, groups.neighbours[group, slot])
        members = groups.members[group, : listed(groups.members, group)]
        fill_rows(stream, members, realizations, hypercube, one, deviates, False)
        for column in range(0, wide, DOUBLE):
            _draw_lanes(
                load_double(values, 0),
                column,
                group,
                groups,
                level,
                field,
                every,
                departures,
                deviates,
                values,
            )
        for column in range(wide, width, LANES):
            _draw_lanes(
                load(values, 0), column, group, groups, level, field, every, departures, deviates, values
            )
