"""The sequential method: its path, neighbours, weights and halo lists, found once for all realizations."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from hpcsim.compiled import kernel
from hpcsim.compiled.lanes import WIDE, at, put
from hpcsim.geometry.grid import Grid
from hpcsim.geometry.nodes import Part, node_points
from hpcsim.kriging.local import averaged_over_frames
from hpcsim.kriging.means import Collocated, Mean
from hpcsim.methods.method import Cost, Feature, Load, Method, Plan
from hpcsim.methods.problem import CHUNK, USUAL_NODES, Problem, pins_within
from hpcsim.methods.sgs.groups import cost_in_groups, sweep_in_groups
from hpcsim.methods.sgs.node_search import find_earlier_nodes
from hpcsim.methods.sgs.nugget import WithNugget, without_nugget
from hpcsim.methods.sgs.path import Ruler, lay_path, make_ruler, node_levels
from hpcsim.methods.sgs.sweep import SampleWeights, Sweep, schedule
from hpcsim.parallel.halo import Share
from hpcsim.timing import clock

_SWEEP_VALUES = 8_000_000
_DOWN_HOLE_NODES = 56
_INEXACT_SAMPLES = 24  # The fewest samples of a node, where some have errors and so screen each other less.
# A nugget below this share of the sill is simulated in the sequence, not added after it.
_LEAST_NUGGET = 0.02


@dataclass(frozen=True)
class Sequential(Method):
    """The method of sequential Gaussian simulation (SGS), on a random multigrid path.

    Each node is drawn from its kriging distribution, given nearby samples and the nodes drawn before it.
    Realizations that share a path share their kriging weights, and `paths` is the number of different paths.
    """

    paths: int = 1

    name = "sgs"
    features = frozenset(
        {
            Feature.VARIATION,
            Feature.HYPERCUBE,
            Feature.CELLS,
            Feature.DIRECT_BLOCKS,
            Feature.TABLE,
            Feature.LOCAL_MEAN,
            Feature.COLLOCATED,
            Feature.ORIENTATION,
            Feature.PARTS,
        }
    )
    reasons: ClassVar = {Feature.UPDATE: "a change spreads along its path to every later node"}

    @property
    def title(self) -> str:
        return "sequential Gaussian simulation"

    @property
    def is_sequential(self) -> bool:
        return True

    def plan(self, problem: Problem, share: Share, path: int) -> Plan:
        sweep = sweep_in_groups if _has_groups(problem) else self._sweep
        problem = _with_default_nodes(problem)
        if not _keeps_nugget_apart(problem):
            return sweep(problem, share, path)
        smooth = without_nugget(problem, share.grid)
        return WithNugget(problem, smooth, sweep(smooth, share, path), share.part)

    def _sweep(self, problem: Problem, share: Share, path: int) -> Sweep:
        """Lay the path, search and krige, and return a plan that draws one node at a time. Collective."""
        grid = share.grid
        with clock.phase("search"):
            part, nearness = share.part, averaged_over_frames(problem.pooled, problem.orientation).nearness()
            route = lay_path(grid, nearness, problem.ensemble.key("path", path))
            neighbours, halo_nodes = find_earlier_nodes(
                part, route, _rulers(problem, part), problem.most_nodes
            )
            levels = node_levels(route, nodes := np.concatenate([part.nodes, halo_nodes]))
            sample_nodes = problem.pinned_nodes(grid)
            pins = np.full(len(nodes), -1, np.int32)
            rows, samples = pins_within(part, sample_nodes)
            pins[rows] = samples
            samples = np.flatnonzero(sample_nodes >= 0)
            _, places, which = np.intersect1d(halo_nodes, sample_nodes[samples], True, return_indices=True)
            pins[len(part) + places] = samples[which]
            limits = sample_limits(problem, route.strides.prod(axis=1)).astype(np.int16)[levels[: len(part)]]
            sweep = solve_sweep(problem, grid, nodes, neighbours, pins, limits)
            halo = share.halo(halo_nodes, len(part))
            sweep.stages = schedule(neighbours, levels, len(route.strides), len(nodes), halo)
        return sweep

    def cost(self, load: Load) -> Cost:
        has_groups = _has_groups(load.problem)
        load = load._replace(problem=_with_default_nodes(load.problem))
        problem, own, parts, dimension = load.problem, load.own, load.parts, load.mask.grid.dimension
        samples = min(int(sample_limits(problem, np.array([2]))[0]), len(problem.points))
        nodes, is_solid = problem.most_nodes, load.is_solid
        halo = min(4.5 * min(parts - 1, 2 * dimension) * own ** (1 - 1 / dimension), own * (parts - 1))
        cost = Cost(
            held=own * sweep_bytes(problem),
            planning=own * (80 + 16 * (type(problem.mean) is not Mean)) + load.searching(samples),
            each=24 * len(problem.points) if problem.variation else 0,
            rows=own + halo,
            plan_seconds=load.nodes
            * (2 if problem.orientation else 1)
            * (0.5e-6 + (1.7e-6 if is_solid else 1.1e-6) * ((samples + nodes) / 40) ** 2),
            draw_seconds=load.nodes
            * len(problem.values)
            * (1.5e-9 + (1.5e-10 if is_solid else 1e-10) * nodes + 5e-11 * _varying_samples(problem)),
            # Wider rows save messages. They save no other time once a field is far larger than the cache.
            widest=max(WIDE, _SWEEP_VALUES * parts // max(load.nodes, 1)),
        )
        return cost_in_groups(load, cost) if has_groups else cost


def _with_default_nodes(problem: Problem) -> Problem:
    """Return the problem with a larger `max_nodes` if its samples lie down holes and the job gives none.

    Holes leave a large average little variance. The excess that comes of kriging from the nearest nodes alone
    is then a large share of it. More nodes on every level lower it, and more samples do not.
    """
    if problem.search.max_nodes is not None or not problem.is_down_hole:
        return problem
    return replace(problem, search=replace(problem.search, max_nodes=_DOWN_HOLE_NODES))


def _has_groups(problem: Problem) -> bool:
    """Say whether this problem's nodes are drawn jointly in groups, and not one at a time.

    A job that sets its own search gets no groups, since that search is meant for each node on its own.
    """
    structures = problem.covariance.structures
    return bool(
        (problem.cell or _keeps_nugget_apart(_with_default_nodes(problem)))
        and problem.is_down_hole
        and not (problem.search.changed or problem.orientation or problem.mean.ordinary)
        and type(problem.mean) is Mean
        and problem.is_like_company  # Linked grades must follow one path.
        and structures
        and not any(each.table for each in structures)
    )


def _keeps_nugget_apart(problem: Problem) -> bool:
    """Say whether to simulate the nodes without their nugget, and add it afterwards as white noise.

    That helps where a node is kriged from many others. Collocated cokriging needs the nodes' whole values.
    """
    covariance = problem.covariance
    is_noisy = covariance.structures and problem.node_nugget > _LEAST_NUGGET * covariance.sill
    return bool(is_noisy) and problem.most_nodes > USUAL_NODES and not isinstance(problem.mean, Collocated)


def _rulers(problem: Problem, part: Part) -> list[tuple[Ruler, np.ndarray | slice]]:
    """Return the search's `Ruler` for each local orientation, with the part's rows that it applies to."""
    grid, nearness, bound = part.grid, problem.covariance.nearness(), problem.neighbourhood.ellipsoid
    assert bound is not None
    if not (orientation := problem.orientation):
        return [(make_ruler(grid, nearness, bound), slice(None))]
    kinds = orientation.kinds_at(node_points(grid, part.nodes))
    return [
        (make_ruler(grid, nearness @ frame, bound @ frame), rows)
        for frame, rows in orientation.by_kind(kinds)
    ]


def sweep_bytes(problem: Problem) -> float:
    """Estimate the bytes that a `Sweep` holds for each node."""
    return 8 * (problem.most_nodes + _varying_samples(problem)) + 17 + 4 * len(problem.values)


def _varying_samples(problem: Problem) -> float:
    """Return the mean number of sample weights that a node keeps, to krige each realization's own values.

    It is 0 where all realizations share the samples' values. Each level is taken to have half the nodes of
    the next finer one.
    """
    halves = 2 ** np.arange(12)
    return float(sample_limits(problem, halves) @ (0.5 / halves)) if problem.variation else 0


def sample_limits(problem: Problem, sparseness: np.ndarray) -> np.ndarray:
    """Return the most samples to krige a node from, on each level that has one in `sparseness` nodes.

    Down-hole samples repeat each other, so by default more are taken. They do most good on the coarse levels,
    which have few nodes and pass their information on to the rest.
    """
    search = problem.search
    if search.max_samples is not None:
        return np.full(len(sparseness), search.max_samples)
    limits = np.clip(16 * sparseness, *((24, 128) if problem.is_down_hole else (16, 16)))
    least = 0 if problem.noise is None else _INEXACT_SAMPLES
    return np.maximum(limits, max(least, search.min_samples))


def solve_sweep(
    problem: Problem,
    grid: Grid,
    nodes: np.ndarray,
    neighbours: np.ndarray,
    pins: np.ndarray,
    limits: np.ndarray,
) -> Sweep:
    """Krige each node from up to `limits` samples and its earlier `neighbours`, and return the `Sweep`.

    The caller must still set the sweep's `stages`. `nodes` and `pins` (the sample that lies on a node, or -1)
    cover the halo's rows too.
    """
    count, samples = len(neighbours), len(problem.points)
    weights, deviations = np.empty(neighbours.shape, np.float32), np.empty(count, np.float32)
    means, left_out = np.empty((len(problem.values), count), np.float32), np.empty(count, bool)
    search, points = problem.sample_search(), np.concatenate([problem.points, node_points(grid, nodes)])
    support, secondary = problem.support(), problem.mean.at(samples, grid, nodes)
    conditioning = []
    for most in np.flatnonzero(np.bincount(limits)).tolist():
        chosen = np.flatnonzero(limits == most)
        if problem.orientation:
            chosen = chosen[np.argsort(problem.orientation.kinds_at(points[samples + chosen]), kind="stable")]
        for start in range(0, len(chosen), CHUNK):
            rows = chosen[start : start + CHUNK]
            targets = points[samples + rows]
            found = search.find(targets, most)
            left_out[rows] = problem.lacks_samples(found)
            with clock.phase("kriging"):
                joined = _join(found, neighbours, rows, pins, samples)
                kriged = problem.krige(
                    targets, points, joined, (secondary, secondary[samples + rows]), support
                )
                weights[rows], deviations[rows] = kriged.weights[:, most:], np.sqrt(kriged.variance)
                for mean, values in zip(means, problem.values, strict=True):
                    mean[rows] = kriged.estimate(values)
                if problem.variation:
                    conditioning.append(
                        SampleWeights(rows.astype(np.int32), found, kriged.weights[:, :most].copy())
                    )
    return Sweep(
        problem, len(nodes), nodes, neighbours, weights, means, deviations, left_out, [], conditioning
    )


@kernel
def _join(
    found: np.ndarray, neighbours: np.ndarray, rows: np.ndarray, pins: np.ndarray, samples: int
) -> np.ndarray:
    """Return each row's `found` samples and neighbouring nodes as indices of one list, with samples first.

    `samples` is the number of all samples. A node that lies on one of the found samples becomes -1, since it
    would make the kriging system singular.
    """
    most, k = found.shape[1], neighbours.shape[1]
    joined = np.empty((len(rows), most + k), np.int32)
    for i in range(len(rows)):
        for slot in range(most):
            put(joined, i * (most + k) + slot, at(found, i * most + slot))
        for slot in range(k):
            row = at(neighbours, rows[i] * k + slot)
            index = samples + row if row >= 0 else -1
            if row >= 0 and at(pins, row) >= 0:
                for other in range(most):
                    if found[i, other] == pins[row]:
                        index = -1
            put(joined, i * (most + k) + most + slot, index)
    return joined
