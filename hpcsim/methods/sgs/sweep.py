"""Drawing nodes in sequence: the order on each rank, when ranks exchange values, and the sweep itself.

Any order that puts a node after its neighbours gives the serial algorithm's values. So ranks first draw
only what other ranks are waiting for, and all of that they can before each exchange. The bulk of a part then
needs no message. A rank goes depth first through nearby rows, which keeps neighbours in cache.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hpcsim.compiled import inline, kernel
from hpcsim.compiled.lanes import (
    LANES,
    WIDE,
    aligned,
    at,
    fma,
    like,
    load,
    load_wide,
    prefetch,
    put,
    store,
)
from hpcsim.kriging.nodes import plus_weighted
from hpcsim.methods.method import Plan
from hpcsim.methods.problem import Problem
from hpcsim.parallel.halo import Halo
from hpcsim.random.deviates import Stream, deviate
from hpcsim.timing import clock

_WAITING, _DONE, _BLOCKED = range(3)


class Stage(NamedTuple):
    """One step of a rank's sweep: some rows to draw, and then an exchange of values with other ranks."""

    order: np.ndarray  # The rows to draw, each after its neighbours.
    halo: Halo  # The exchange that follows.


def schedule(
    neighbours: np.ndarray,
    levels: np.ndarray,
    level_count: int,
    rows: int,
    halo: Halo,
    known: int = 0,
    groups: np.ndarray | None = None,
) -> list[Stage]:
    """Return the stages in which a rank draws its nodes and exchanges values with its peers. Collective.

    The nodes have `neighbours` [node, k] among `rows` rows, of which the last `known` have values already.
    `levels` are those of all but the known rows. Where nodes share their neighbours, `groups` [node] gives
    each node's row of `neighbours`.

    A rank finishes a level's exchanges before the next one's. Else it would leave many nodes waiting on
    another's few coarse ones. Two ranks tell each other of a node in each round until it is drawn, so both
    know when they are done, and no rank waits for any but its peers.
    """
    groups = np.arange(len(neighbours), dtype=np.int32) if groups is None else groups
    own = len(groups)
    state = np.full(rows, _BLOCKED, np.uint8)
    state[:own] = _WAITING
    state[rows - known :] = _DONE
    resume, scratch = np.zeros(len(neighbours), np.int16), np.empty((3, own), np.int32)
    sent_levels, received_levels, stages = levels[halo.sends.rows], levels[halo.receives.rows], []
    for level in range(level_count - 1, -1, -1):
        awaited = halo.where(sent_levels == level, received_levels == level)
        pending = np.unique(awaited.sends.rows)
        while len(pending) or len(awaited.receives.rows):
            order = _advance(pending, groups, neighbours, state, resume, scratch)
            pending = pending[state[pending] != _DONE]
            awaited.fill(state)
            sent, received = state[awaited.sends.rows] == _DONE, state[awaited.receives.rows] == _DONE
            stages.append(Stage(order, awaited.where(sent, received)))
            awaited = awaited.where(~sent, ~received)
    none = halo.where(sent_levels < 0, received_levels < 0)
    for level in range(level_count - 1, -1, -1):
        order = _advance(np.flatnonzero(levels[:own] == level), groups, neighbours, state, resume, scratch)
        stages.append(Stage(order, none))
    return stages


@kernel
def _advance(
    pending: np.ndarray,
    groups: np.ndarray,
    neighbours: np.ndarray,
    state: np.ndarray,
    resume: np.ndarray,
    scratch: np.ndarray,
) -> np.ndarray:
    """Return an order in which to draw the `pending` rows and all that they need, each after its neighbours.

    Those rows are marked as done in `state`. Rows that depend on a halo value that has not arrived are left
    out. `resume` remembers how many of each list of neighbours are known to be done.
    """
    own, k = len(groups), neighbours.shape[1]
    order, stack, blocked = scratch[0], scratch[1], scratch[2]
    count = held = 0
    for root in pending:
        stack[0], depth = root, 1 if state[root] == _WAITING else 0
        while depth:
            row = np.int64(at(stack, depth - 1))
            group = np.int64(at(groups, row))
            slot, needed = np.int64(at(resume, group)), -1
            while slot < k:
                other = at(neighbours, group * k + slot)
                if other < 0 or at(state, other) != _DONE:
                    needed = other
                    break
                slot += 1
            put(resume, group, slot)
            if needed < 0:
                put(state, row, _DONE)
                put(order, count, row)
                count, depth = count + 1, depth - 1
            elif needed < own and at(state, needed) == _WAITING:
                put(stack, depth, needed)
                depth += 1
            else:
                for waiting in range(depth):
                    state[stack[waiting]], blocked[held] = _BLOCKED, stack[waiting]
                    held += 1
                depth = 0
    for place in range(held):
        state[blocked[place]] = _WAITING
    return order[:count].copy()


class SampleWeights(NamedTuple):
    """The kriging weights that some nodes give to their samples."""

    rows: np.ndarray  # [node]
    samples: np.ndarray  # [node, k], then -1
    weights: np.ndarray  # [node, k]


@dataclass(eq=False)
class Sweep(Plan):
    """A plan of sequential simulation that draws one node at a time, with stored kriging weights.

    A node's value is `mean + deviation * deviate + the sum of weight * neighbour's value`. The samples' share
    of the kriging estimate is kept as `means`. Where a realization has sample values of its own, the kriging
    of their departures from the shared ones is added.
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
    conditioning: list[SampleWeights]  # Kept only where the samples' values differ between realizations.
    purpose: str = "sgs"

    def draw(self, field: int, realizations: np.ndarray, values: np.ndarray) -> None:
        stream, hypercube = self.problem.stream(self.purpose, field), self.problem.ensemble.hypercube
        plan = self.nodes, self.neighbours, self.weights, self.means[field], self.deviations
        with clock.phase("draw"):
            if self.conditioning:
                departures = sample_departures(self.problem, field, self._used, realizations)
                for each in self.conditioning:
                    _put_weighted(*each, departures, values)
            for order, halo in self.stages:
                _sweep(order, *plan, stream, realizations, hypercube, bool(self.conditioning), values)
                halo.fill(values)

    @cached_property
    def _used(self) -> np.ndarray:
        """The indices of the samples whose weights any node keeps."""
        return used_samples(self.problem, (each.samples for each in self.conditioning))


def used_samples(problem: Problem, lists: Iterable[np.ndarray]) -> np.ndarray:
    """Return the samples that are in any of the `lists`, in which -1 stands for none."""
    is_used = np.zeros(len(problem.points) + 1, bool)
    for samples in lists:
        is_used[samples] = True
    return np.flatnonzero(is_used[:-1])


def sample_departures(problem: Problem, field: int, used: np.ndarray, realizations: np.ndarray) -> np.ndarray:
    """Return each realization's sample values less those that all share, as [sample, realization].

    Only the rows of the `used` samples are filled.
    """
    departures = aligned((len(problem.points), len(realizations)), np.float32)
    departures[used] = problem.sample_values(field, used, realizations) - problem.values[field, used, None]
    return departures


@inline
def prefetch_row(array: np.ndarray, row: int) -> None:
    """Ask the processor to load one row of an array into its cache. The items must have 4 bytes each."""
    width = array.shape[1]
    for column in range(0, width, 16):
        prefetch(array, row * width + column)
    prefetch(array, row * width + width - 1)


@kernel
def _sweep(
    order: np.ndarray,
    nodes: np.ndarray,
    neighbours: np.ndarray,
    weights: np.ndarray,
    means: np.ndarray,
    deviations: np.ndarray,
    stream: Stream,
    realizations: np.ndarray,
    hypercube: int,
    adds: bool,
    values: np.ndarray,
) -> None:
    """Draw the rows of `values` [row, realization] in the given `order`, each from its earlier neighbours.

    With `adds`, a row already holds one term of its value, to which the rest is added.
    """
    width = values.shape[1]
    wide, k, last = width - width % WIDE, neighbours.shape[1], len(order) - 1
    for place in range(len(order)):
        # The order leaps about, so the processor cannot foresee what a node needs. It is told: first the
        # node's plan, and once that has come, the values that the plan names.
        later, soon = np.int64(at(order, min(place + 8, last))), np.int64(at(order, min(place + 2, last)))
        prefetch_row(neighbours, later)
        prefetch_row(weights, later)
        prefetch_row(values, later)
        prefetch(nodes, later)
        prefetch(means, later)
        prefetch(deviations, later)
        if width <= WIDE:  # Of wider rows, the first line is too small a share.
            for slot in range(soon * k, soon * k + k):
                prefetch(values, np.int64(at(neighbours, slot)) * width)
        row = np.int64(at(order, place))
        node, mean, deviation = at(nodes, row), at(means, row), at(deviations, row)
        for column in range(0, wide, WIDE):
            total = fma(deviate(stream, node, load_wide(realizations, column), hypercube), deviation, mean)
            if adds:
                total += load_wide(values, row * width + column)
            store(
                values, row * width + column, plus_weighted(total, neighbours, weights, row, values, column)
            )
        for column in range(wide, width, LANES):
            rest = fma(deviate(stream, node, load(realizations, column), hypercube), deviation, mean)
            if adds:
                rest += load(values, row * width + column)
            store(values, row * width + column, plus_weighted(rest, neighbours, weights, row, values, column))


@kernel
def _put_weighted(
    rows: np.ndarray, neighbours: np.ndarray, weights: np.ndarray, source: np.ndarray, values: np.ndarray
) -> None:
    """Set each of the `rows` of `values` to the weighted sum of its `neighbours`' rows of `source`."""
    width = values.shape[1]
    wide = width - width % WIDE
    for place in range(len(rows)):
        first = np.int64(at(rows, place)) * width
        for column in range(0, wide, WIDE):
            zero = like(load_wide(values, 0), 0.0)
            store(values, first + column, plus_weighted(zero, neighbours, weights, place, source, column))
        for column in range(wide, width, LANES):
            rest = like(load(values, 0), 0.0)
            store(values, first + column, plus_weighted(rest, neighbours, weights, place, source, column))
