"""The values of the auxiliary points, by sequential simulation in a keyed random order, across ranks.

These are not stored. An update draws those that matter again, by replaying the first run and each update.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hpcsim.geometry.nodes import node_points
from hpcsim.kriging.earlier import EarlierSearch
from hpcsim.kriging.search import place_keys
from hpcsim.methods.problem import PlanRecord, Problem
from hpcsim.methods.sgs.plan import sample_limits, solve_sweep
from hpcsim.methods.sgs.sweep import Sweep, schedule
from hpcsim.methods.walks.gaps import turns_of
from hpcsim.parallel.halo import Halo, Share

_LEVELS = 6  # Each level has a quarter as many points as the one after it.


class _Pass(NamedTuple):
    """The sequential simulation of the auxiliary points that the first run, or one update, drew."""

    sweep: Sweep
    fixed: Halo  # Brings in the neighbours that this pass leaves as they are.
    places: np.ndarray  # Where the rows that it draws go among the rank's own points.


class Auxiliary:
    """The plan that simulates the auxiliary points in sequence, and brings each rank the values it needs.

    Auxiliary points are nodes in the gaps between samples, which the walks then treat as samples. `nodes` are
    the increasing node numbers of all ranks' points, and `wanted` indexes those that this rank needs.
    """

    def __init__(self, problem: Problem, share: Share, nodes: np.ndarray, wanted: np.ndarray):
        self.share, self.nodes, self.count = share, nodes, len(wanted)
        turns = turns_of(problem.ensemble.key("auxiliary order"), nodes)
        self.levels = np.clip((56 - np.log2(turns + 1.0)) // 2, 0, _LEVELS - 1).astype(np.int8)
        search = EarlierSearch(
            node_points(share.grid, nodes), problem.covariance.nearness(), problem.ellipsoid.matrix
        )
        needed = np.ones(len(nodes), bool)
        if problem.history:
            needed[:] = False
            needed[np.concatenate(share.team.all_gather(wanted))] = True
        steps = []
        for number, generation in reversed(list(enumerate(generations(problem, len(nodes))))):
            if (needed & generation.drawn).any():
                # An update draws given all the points that it keeps, so these come first.
                find = search.finder(np.where(generation.drawn, turns, -1), problem.most_nodes)
                needed = _with_ancestors(needed, generation.drawn, find)
                steps.append((number, generation, needed & generation.drawn, find))
                needed = needed & ~generation.drawn
        drawn = np.flatnonzero(np.any([np.zeros(len(nodes), bool), *(step[2] for step in steps)], axis=0))
        self.own = drawn[share.owners(nodes[drawn]) == share.team.rank]
        self.passes = [self._plan(*step) for step in reversed(steps)]
        self.delivery = self._connect(wanted, 0, self.own)

    def draw(self, field: int, realizations: np.ndarray, values: np.ndarray) -> None:
        """Draw the auxiliary points, and fill `values` [wanted point, realization]. Collective."""
        own = np.empty((len(self.own), len(realizations)), np.float32)
        for sweep, fixed, places in self.passes:
            rows = np.empty((sweep.rows, len(realizations)), np.float32)
            fixed.fill(rows, own)
            sweep.draw(field, realizations, rows)
            own[places] = rows[: len(places)]
        self.delivery.fill(values, own)

    def _plan(
        self,
        number: int,
        generation: "Generation",
        chosen: np.ndarray,
        find: Callable[[np.ndarray], np.ndarray],
    ) -> _Pass:
        """Krige this rank's share of one generation's `chosen` points, and return their pass. Collective.

        `find` gives the earlier neighbours of any points.
        """
        problem, places = generation.problem, np.flatnonzero(chosen[self.own])
        mine = self.own[places]
        found = find(mine)
        is_other = np.zeros(len(self.nodes) + 1, bool)
        is_other[found] = True
        is_other[mine] = False
        foreign, fixed = np.flatnonzero(is_other[:-1] & chosen), np.flatnonzero(is_other[:-1] & ~chosen)
        everyone = np.concatenate([mine, foreign, fixed])
        rows = np.full(len(self.nodes) + 1, -1, np.int32)
        rows[everyone] = np.arange(len(everyone))
        neighbours, nodes, levels = rows[found], self.nodes[everyone], self.levels[everyone]
        pins = np.full(len(nodes), -1, np.int32)
        _, pinned, samples = np.intersect1d(nodes, problem.pinned_nodes(self.share.grid), return_indices=True)
        pins[pinned] = samples
        limits = sample_limits(problem, 4 ** np.arange(1, _LEVELS + 1))[levels[: len(mine)]]
        sweep = solve_sweep(problem, self.share.grid, nodes, neighbours, pins, limits)
        halo = self._connect(foreign, len(mine), mine)
        sweep.stages = schedule(neighbours, levels, _LEVELS, len(nodes), halo, len(fixed))
        # The points that an update keeps have absorbed the old deviates, so it needs new ones.
        sweep.purpose = f"auxiliary {number}"
        return _Pass(sweep, self._connect(fixed, len(nodes) - len(fixed), self.own), places)

    def _connect(self, points: np.ndarray, first_row: int, held: np.ndarray) -> Halo:
        """Return the exchange that puts the values of `points` in the rows from `first_row` on. Collective.

        Each rank sends from an array that has a row for each of its `held` points.
        """
        rows, own = first_row + np.arange(len(points)), self.nodes[held]
        return self.share.connect(self.nodes[points], rows, own.searchsorted)


def _with_ancestors(
    needed: np.ndarray, drawn: np.ndarray, find: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """Return the mask `needed`, widened by every point that a needed one is kriged from, at any remove.

    Only the points in the mask `drawn` are followed further. `find` gives their neighbours.
    """
    if needed.all():
        return needed
    needed = np.append(needed, True)  # The last place answers for empty slots.
    frontier = np.flatnonzero(needed[:-1] & drawn)
    while len(frontier):
        found = find(frontier)
        fresh = np.unique(found[~needed[found]])
        needed[fresh] = True
        frontier = fresh[drawn[fresh]]
    return needed[:-1]


class Generation(NamedTuple):
    """The first run or one update: its samples, and the auxiliary points that it drew."""

    problem: Problem  # with the samples of that time
    drawn: np.ndarray  # bool [auxiliary point]


def with_update(old: Problem, new: Problem, redrawn: np.ndarray) -> PlanRecord:
    """Return the `old` problem's history with one more update, which led to the samples of `new`.

    The entry lists the samples that were added or replaced, so that the old ones can be restored, and the
    auxiliary points that are `redrawn`. `new` must have a sample at every place where `old` has one.
    """
    is_old = np.isin(place_keys(new.points), place_keys(old.points))
    replaced = np.flatnonzero((new.values[:, is_old] != old.values).any(axis=0))
    update: dict[str, Any] = {
        "added": np.flatnonzero(~is_old),
        "replaced": replaced,
        "former_values": old.values[:, replaced],
        "redrawn": redrawn,
    }
    if old.search.per_hole:  # A replacement may come from another hole.
        update["former_holes"] = old.holes
    count = old.history.get("updates", 0) + 1
    return {**old.history, "updates": count, f"update_{count}": update}


def generations(problem: Problem, count: int) -> list[Generation]:
    """Rebuild from a problem's history the first run, which drew all `count` points, and then each update."""
    later = []
    for number in range(problem.history.get("updates", 0), 0, -1):
        update = problem.history[f"update_{number}"]
        drawn = np.zeros(count, bool)
        drawn[update["redrawn"]] = True
        later.append(Generation(problem, drawn))
        kept = np.delete(np.arange(len(problem.points)), update["added"])
        values = np.ascontiguousarray(problem.values[:, kept])
        values[:, update["replaced"]] = update["former_values"]
        holes = update.get("former_holes", None if problem.holes is None else problem.holes[kept])
        variation = problem.variation and problem.variation.of_samples(kept)
        problem = replace(
            problem, points=problem.points[kept], holes=holes, values=values, variation=variation
        )
    return [Generation(problem, np.ones(count, bool)), *reversed(later)]
