"""The method of multiple random walks, and its plan for one rank's share of a domain."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from hpcsim.compiled.lanes import LANES
from hpcsim.errors import counted, rounded
from hpcsim.geometry.ellipsoid import half_widths
from hpcsim.geometry.grid import Grid
from hpcsim.geometry.nodes import Part, node_points
from hpcsim.journal import Note
from hpcsim.kriging.search import place_keys
from hpcsim.methods.conditioning import renumber
from hpcsim.methods.influence import HashedPoints, changed_blocks, disturbed, in_ellipsoid
from hpcsim.methods.method import Cost, Feature, Load, Method, Plan
from hpcsim.methods.problem import PlanRecord, Problem
from hpcsim.methods.sgs.plan import sample_limits, sweep_bytes
from hpcsim.methods.walks.auxiliary import Auxiliary, with_update
from hpcsim.methods.walks.gaps import choose_gaps
from hpcsim.methods.walks.steps import Residual
from hpcsim.parallel.halo import Share
from hpcsim.random.deviates import padded
from hpcsim.timing import clock

_STEPS_PER_NODE = 50
_GAP = 3.0  # The default radius of a gap, in nodes.

_NO_WALKS = Note(
    "the kriged values and the nugget already vary as much as the samples, so global calibration leaves "
    "no walks, and the realizations hardly differ",
    "warning",
    affects=("range",),
    effect=1.0,  # The walks are all of the spread between the samples.
    remedy='Set calibration = "local", which is the default.',
    topic="The random walks take no steps",
)


@dataclass(frozen=True)
class RandomWalks(Method):
    """The method of multiple random walks: kriging of samples whose values are perturbed by random walks.

    Each sample starts a walk, which is read at the distance of the node that is kriged. With `auxiliary`,
    points in the gaps between samples are first drawn by sequential simulation, and start walks too. A walk
    takes one step every `lag`. Unless `step` gives the steps' size, it restores each node's kriging variance
    under the local `calibration`, and the domain's variance under the global one.
    """

    auxiliary: bool = True
    auxiliary_radii: Sequence[float] = ()
    calibration: str = "local"
    step: float | None = None
    lag: float | None = None
    cross_validation: bool = False

    name, table, makes_points = "random-walk", "random_walk", True
    features = frozenset(
        {
            Feature.VARIATION,
            Feature.TABLE,
            Feature.LOCAL_MEAN,
            Feature.COLLOCATED,
            Feature.UPDATE,
            Feature.PARTS,
        }
    )
    reasons: ClassVar = {
        Feature.HYPERCUBE: "its steps are random bits, and a hypercube stratifies normal deviates",
        Feature.DIRECT_BLOCKS: "a walk ends at a point, and has no mean over a block",
        Feature.ORIENTATION: "its steps follow one orientation everywhere",
    }
    caveats: ClassVar = {
        "Random walks are too smooth at short lags, and overstate the uncertainty of averages": (
            "Use another method for figures of risk."
        )
    }

    @property
    def is_sequential(self) -> bool:
        return self.auxiliary

    def plan(self, problem: Problem, share: Share, path: int) -> Plan:
        with clock.phase("search"):
            return WalkPlan(self, problem, share)

    def cost(self, load: Load) -> Cost:
        problem, own, samples = load.problem, load.own, len(load.problem.points)
        k = self.most_neighbours(problem) if self.auxiliary else min(problem.most_samples, samples)
        # Every rank lists all the auxiliary points, and draws its own.
        listed = load.nodes / (45 if load.is_solid else 14) if self.auxiliary else 0
        return Cost(
            held=own * (10 * k + 13) + 40 * listed + listed / load.parts * (sweep_bytes(problem) + 40),
            planning=own * (8 * k + 50) + 100 * listed + load.searching(k),
            drawing=12 * own,
            each=4 * samples + 14 * listed / load.parts,
            rows=own,
            plan_seconds=load.nodes * (1e-6 + 1.2e-6 * (k / 40) ** 2),
            draw_seconds=load.nodes * len(problem.values) * (3e-9 + 2e-10 * k),
        )

    def revise(self, old: Problem, new: Problem, share: Share) -> tuple[np.ndarray, PlanRecord]:
        """Return the numbers of the blocks that an update changes, and the new history. Collective.

        Auxiliary points are drawn again where their nearest samples have changed. The history cannot restore
        a sample that is gone, so it then starts afresh, and every block changes.
        """
        if not np.isin(place_keys(old.points), place_keys(new.points)).all():
            return np.concatenate(share.team.all_gather(share.part.blocks)), {}
        before, after, nodes = HashedPoints.of(old), HashedPoints.of(new), old.history["auxiliary_nodes"]
        points = node_points(share.grid, nodes)
        near = np.flatnonzero(in_ellipsoid(disturbed(before, after), old.ellipsoid.matrix, points))
        k = int(sample_limits(old, np.ones(1, np.int64))[0])
        first, second = (each.fingerprints(each.search.find(points[near], k)) for each in (before, after))
        redrawn = near[first != second]
        marks = place_keys(points)

        def joined(problem: Problem, samples: HashedPoints) -> HashedPoints:
            """Return the samples together with the auxiliary points that no sample lies on."""
            free = _has_no_sample(problem, share.grid, nodes)
            return HashedPoints(samples.search.joined(points[free]), np.append(samples.marks, marks[free]))

        all_before = joined(old, before)
        marks[redrawn] = ~marks[redrawn]
        changed = changed_blocks(all_before, joined(new, after), self.most_neighbours(old), share)
        if least := old.search.min_samples:
            changed = np.union1d(changed, changed_blocks(before, after, least, share))
        return changed, with_update(old, new, redrawn)

    def cross_validate(self, problem: Problem, grid: Grid) -> np.ndarray:
        """Simulate each sample from the other holes, and return values [field, sample, padded realization].

        No auxiliary points are used. The problem's `history` gives the size of the steps.
        """
        points, search = problem.points, problem.sample_search()
        found = search.find(points, min(problem.most_samples, len(points)), barred=search.holes)
        secondary = problem.mean.at(len(points), grid, np.zeros(0, np.int64))
        kriged = problem.krige(points, points, found, (secondary, secondary), None)
        residual = Residual(problem, grid, self.lag_on(grid), points, points, place_keys(points), kriged)
        realizations = padded(np.arange(problem.ensemble.realizations))
        values = np.empty((*problem.values.shape, len(realizations)), np.float32)
        for number, step in enumerate(problem.history["steps"]):
            known = np.repeat(problem.values[number, :, None].astype(np.float32), len(realizations), axis=1)
            residual.draw(number, realizations, known, step, values[number])
        return values

    def lag_on(self, grid: Grid) -> float:
        """Return the distance between a walk's steps: `lag`, or else a fiftieth of the least node spacing."""
        return self.lag or float(grid.node_spacing[: grid.dimension].min()) / _STEPS_PER_NODE

    def most_neighbours(self, problem: Problem) -> int:
        """Return the most samples and auxiliary points that a node is kriged from.

        Auxiliary points carry the far samples' information, so fewer neighbours will do. That fails between
        drill holes, where too few of them fit.
        """
        by_default = self.auxiliary and problem.search.max_samples is None and not problem.is_down_hole
        return 24 if by_default else problem.most_samples

    def auxiliary_nodes(self, problem: Problem, share: Share) -> np.ndarray:
        """Choose the auxiliary points, or take an update's from its history. Return their node numbers.

        All the ranks of the share must call this.
        """
        if problem.history or not self.auxiliary:
            return problem.history.get("auxiliary_nodes", np.zeros(0, np.int64))
        radii, given = np.full(3, _GAP), self.auxiliary_radii
        radii[: len(given)] = np.divide(given, share.grid.node_spacing[: len(given)])
        return choose_gaps(share, problem.points, radii, problem.ensemble.key("auxiliary places"))


class WalkPlan(Plan):
    """One rank's plan for random walks: its auxiliary points, kriging weights and size of steps."""

    def __init__(self, method: RandomWalks, problem: Problem, share: Share):
        self.problem, self.team, grid, part = problem, share.team, share.grid, share.part
        self.lag, self.rows = method.lag_on(grid), len(part)
        self.nodes, self.is_global = method.auxiliary_nodes(problem, share), method.calibration == "global"
        near = np.flatnonzero(
            _has_no_sample(problem, grid, self.nodes) & _within_search_of(part, problem, self.nodes)
        )
        kriged = problem.krige_nodes(grid, part.nodes, method.most_neighbours(problem), self.nodes[near])
        points = np.concatenate([problem.points, node_points(grid, self.nodes[near])])
        targets = node_points(grid, part.nodes)
        self.left_out = problem.lacks_samples(
            problem.sample_search().find(targets, problem.search.min_samples)
        )
        used = renumber(kriged.neighbours, len(points))
        self.samples, others = np.split(used, [used.searchsorted(len(problem.points))])
        self.auxiliary = Auxiliary(problem, share, self.nodes, near[others - len(problem.points)])
        with clock.phase("kriging"):
            self.residual = Residual(problem, grid, self.lag, points[used], targets, part.nodes, kriged)
        self.to_restore = self._mean(kriged.variance / problem.covariance.sill)
        fields = range(len(problem.values))
        self.steps: list[float | None] = problem.history.get("steps") or [method.step for _ in fields]
        if self.is_global and not problem.history:
            self.steps = [self._calibrate(field) for field in fields]

    def draw(self, field: int, realizations: np.ndarray, values: np.ndarray) -> None:
        self._draw(field, realizations, self.steps[field], values)

    def record(self) -> PlanRecord:
        own = {"auxiliary_nodes": self.nodes, "steps": self.steps, "in_strings": self.problem.is_down_hole}
        return self.problem.history or own

    def notes(self) -> list[Note]:
        if self.problem.history:
            return []
        left = f"{self.to_restore:.1%} of the variance is left to restore"
        notes = [Note(f"{counted(len(self.nodes), 'auxiliary point')}; {left}")]
        for step in self.steps if self.is_global else ():
            if step:
                notes.append(Note(f"walks take a step of {rounded(step, 4)} every {rounded(self.lag, 4)}"))
            else:
                notes.append(_NO_WALKS)
        return notes

    def _draw(self, field: int, realizations: np.ndarray, step: float | None, values: np.ndarray) -> None:
        """Draw the auxiliary points, and then the nodes, by walks whose steps have the size `step`."""
        with clock.phase("draw"):
            known = np.empty((len(self.samples) + self.auxiliary.count, len(realizations)), np.float32)
            known[: len(self.samples)] = self.problem.sample_values(field, self.samples, realizations)
            self.auxiliary.draw(field, realizations, known[len(self.samples) :])
            self.residual.draw(field, realizations, known, step, values)

    def _calibrate(self, field: int) -> float:
        """Return the step size that brings the domain's variance to the sill, from pilot realizations."""
        pilots, sill = np.empty((self.rows, LANES), np.float32), self.problem.covariance.sill
        self._draw(field, np.arange(LANES, dtype=np.int32), 0.0, pilots)
        pilots /= np.sqrt(np.float32(sill))
        variance = np.mean([self._mean(pilot * pilot) - self._mean(pilot) ** 2 for pilot in pilots.T])
        spread = self._mean(self.residual.spread)
        return float(np.sqrt(sill * max(1 - variance, 0) / spread)) if spread else 0.0

    def _mean(self, values: np.ndarray) -> float:
        """Return the mean of `values` [node] over the simulated nodes of all ranks. Collective.

        The sum is in fixed point, so that it does not depend on how the nodes are shared out.
        """
        units = int(np.rint(values[~self.left_out] * np.float32(2**16)).astype(np.int64).sum())
        return self.team.total(units) / 2**16 / max(self.team.total(int((~self.left_out).sum())), 1)


def _has_no_sample(problem: Problem, grid: Grid, nodes: np.ndarray) -> np.ndarray:
    """Return for each of the auxiliary `nodes` whether no sample lies on it, as one of an update may."""
    return ~np.isin(nodes, problem.pinned_nodes(grid))


def _within_search_of(part: Part, problem: Problem, nodes: np.ndarray) -> np.ndarray:
    """Return for each of the `nodes` whether it lies in the part's box, widened by the search ellipsoid."""
    grid = part.grid
    spans = half_widths(problem.ellipsoid.matrix, grid.axes) / grid.node_spacing + 8
    (low, high), indices = part.box * grid.discretization, grid.node_indices(nodes)
    return ((indices >= low - spans) & (indices < high + spans)).all(axis=1)
