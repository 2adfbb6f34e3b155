"""The rounds and messages of SGS on any number of ranks, counted exactly in one process."""

from typing import NamedTuple

import numba
import numpy as np

from hpcsim.geometry.nodes import Part
from hpcsim.methods.sgs.node_search import find_earlier_nodes
from hpcsim.methods.sgs.path import lay_path, make_ruler, node_levels
from hpcsim.methods.sgs.sweep import schedule
from hpcsim.parallel.halo import Halo, Partition, Rows
from hpcsim.parallel.team import Team


class Split(NamedTuple):
    """One domain on some ranks. A round is a stage of `hpcsim.methods.sgs.schedule`."""

    drawn: np.ndarray  # [round, rank]: nodes
    messages: np.ndarray  # [message, 4]: round, sender, receiver and nodes, by round
    ages: np.ndarray  # [round]: its place in its level, from 1

    @property
    def nodes(self):
        return self.drawn.sum(axis=0)

    @property
    def halo(self):
        return np.bincount(self.messages[:, 2], self.messages[:, 3], self.drawn.shape[1])

    @property
    def asked(self):
        """Each rank's bytes in planning: one per halo node and round of its level, until it is drawn."""
        when, _, receiver, nodes = self.messages.T
        return np.bincount(receiver, nodes * self.ages[when], self.drawn.shape[1])

    def longest_wait(self):
        """The nodes that are drawn one after another, if each rank waits for those that it hears from."""
        rounds, ranks = self.drawn.shape
        clocks, starts = np.zeros(ranks), np.searchsorted(self.messages[:, 0], np.arange(1, rounds))
        for drawn, messages in zip(self.drawn, np.split(self.messages, starts), strict=True):
            clocks += drawn
            np.maximum.at(clocks, messages[:, 2], clocks[messages[:, 1]])
        return clocks.max()


def no_halo():
    return Halo(Team.world(), *[Rows(np.zeros(0, np.int64), np.zeros(0, np.int64))] * 2)


class Graph:
    """The earlier neighbours of every node of a domain, which do not depend on the ranks."""

    def __init__(self, model, grades):
        ((_, problem),) = model.problems(grades)
        grid, nearness = model.grid, problem.covariance.nearness()
        self.part = part = Part(model.domains.mask(grades.code), grid.box)
        path = lay_path(grid, nearness, problem.ensemble.key("path", 0))
        ruler = make_ruler(grid, nearness, problem.ellipsoid.matrix)
        self.neighbours, _ = find_earlier_nodes(part, path, [(ruler, slice(None))], problem.most_nodes)
        self.levels = node_levels(path, part.nodes)
        stages = schedule(self.neighbours, self.levels, len(path.strides), len(part), no_halo())
        self.order = np.concatenate([stage.order for stage in stages])

    def split(self, ranks):
        grid, ages = self.part.grid, []
        owners = Partition.of(self.part.mask, ranks).owners(grid.block_indices(self.part.blocks))
        owners = np.repeat(owners, grid.nodes_per_block).astype(np.int32)
        rounds = _crossings(self.order, self.neighbours, self.levels, owners)
        rows, receivers = _halos(np.argsort(owners, kind="stable"), self.neighbours, owners).T
        for level in np.unique(self.levels)[::-1]:
            count = rounds[rows[self.levels[rows] == level]].max(initial=-1) + 1
            rounds[self.levels == level] += len(ages)
            ages += range(1, count + 1)
        rounds = np.where(
            _awaited(self.order, self.neighbours, rows), np.minimum(rounds, len(ages)), len(ages)
        )
        shape = len(ages) + 1, ranks, ranks
        keys, sizes = np.unique(
            np.ravel_multi_index((rounds[rows], owners[rows], receivers), shape), return_counts=True
        )
        drawn = np.bincount(rounds * ranks + owners, minlength=shape[0] * ranks).reshape(shape[:2])
        return Split(drawn, np.column_stack([*np.unravel_index(keys, shape), sizes]), np.array([*ages, 0]))


@numba.njit
def _awaited(order, neighbours, sent):
    """The nodes that are sent, and all that those need. The others are drawn after the last exchange."""
    awaited = np.zeros(len(order), np.bool_)
    awaited[sent] = True
    for row in order[::-1]:
        if awaited[row]:
            for other in neighbours[row]:
                if other >= 0:
                    awaited[other] = True
    return awaited


@numba.njit
def _crossings(order, neighbours, levels, owners):
    """Per node, the most changes of owner along a chain of earlier neighbours within its level."""
    crossings = np.zeros(len(order), np.int32)
    for row in order:
        most = 0
        for other in neighbours[row]:
            if other >= 0 and levels[other] == levels[row]:
                most = max(most, crossings[other] + (owners[other] != owners[row]))
        crossings[row] = most
    return crossings


@numba.njit
def _halos(by_owner, neighbours, owners):
    """[copy, 2]: a row, and a rank that needs it from another."""
    last_asker, copies = owners.copy(), [np.int64(0)][:0]
    for row in by_owner:
        for other in neighbours[row]:
            if other >= 0 and owners[other] != owners[row] and last_asker[other] != owners[row]:
                last_asker[other] = owners[row]
                copies.append(np.int64(other))
                copies.append(np.int64(owners[row]))
    return np.array(copies).reshape(-1, 2)
