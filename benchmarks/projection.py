"""A projection of SGS past this machine. `python -m benchmarks.projection` prints it for `iron-3d`.

Partitions, halos, rounds and messages are counted exactly, in one process. Their costs are CPU times
measured on one core, and the network and the disks are assumed. The ranks form one group, and draw all
realizations in one batch.
"""

import argparse
import os
import pickle
import subprocess
import sys
from collections import Counter
from dataclasses import dataclass
from math import log2
from pathlib import Path
from tempfile import TemporaryDirectory
from time import process_time
from typing import NamedTuple
from unittest.mock import patch

import numba
import numpy as np

from benchmarks.deposits import DEPOSITS
from hpcsim.engine.simulator import Simulator
from hpcsim.fitting.model import fit_model
from hpcsim.geometry.fields import BlockField
from hpcsim.geometry.nodes import Piece
from hpcsim.job.load import load_job
from hpcsim.journal import Journal
from hpcsim.methods.sgs.node_search import find_earlier_nodes
from hpcsim.methods.sgs.path import lay_path, make_ruler, node_levels
from hpcsim.methods.sgs.sweep import schedule
from hpcsim.model.record import Drawn
from hpcsim.parallel.halo import Halo, Partition, Share
from hpcsim.parallel.team import Team
from hpcsim.random.deviates import padded
from hpcsim.results.checkpoint import read_record, read_tiles, write_shard
from hpcsim.results.sinks import ResultSink
from hpcsim.timing import clock
from hpcsim.workflow.run import run


@dataclass(frozen=True)
class Cluster:
    """What is assumed, in seconds and bytes a second."""

    latency: float = 2e-6
    bandwidth: float = 1e9  # Per rank.
    disk: float = 1e9  # Per writer,
    disks: float = 2e10  # and over all of them.


class Split(NamedTuple):
    """One domain on some ranks. A round is a stage of `hpcsim.methods.sgs.schedule`."""

    drawn: np.ndarray  # [round, rank]: nodes
    messages: np.ndarray  # [message, 4]: round, sender, receiver and nodes, by round
    tiles: np.ndarray  # tile * ranks + rank, for each tile that a rank has blocks in
    partition_seconds: float

    @property
    def nodes(self):
        return self.drawn.sum(axis=0)

    @property
    def halo(self):
        return np.bincount(self.messages[:, 2], self.messages[:, 3], self.drawn.shape[1])

    def planning(self):
        """Messages and nodes [round, receiver] of the plan, which asks after a node until it is drawn."""
        rounds, ranks = self.drawn.shape
        when, sender, receiver, nodes = self.messages.T
        pairs, last = np.unique((sender * ranks + receiver)[::-1], return_index=True)
        ends = np.zeros((2, rounds, ranks), np.int64)
        np.add.at(ends[0], (when[::-1][last], pairs % ranks), 1)
        np.add.at(ends[1], (when, receiver), nodes)
        return ends[:, ::-1].cumsum(axis=1)[:, ::-1]


class Graph:
    """The earlier neighbours of every node of a domain, which do not depend on the ranks."""

    def __init__(self, model, grades):
        ((_, problem),) = model.problems(grades)
        grid, nearness = model.grid, problem.covariance.nearness()
        self.part = part = Share.of(Team.world(), model.domains.mask(grades.code)).part
        path = lay_path(grid, nearness, problem.ensemble.key("path", 0))
        ruler = make_ruler(grid, nearness, problem.ellipsoid.matrix)
        self.neighbours, _ = find_earlier_nodes(part, path, [(ruler, slice(None))], problem.search.max_nodes)
        self.levels = node_levels(path, part.nodes)
        alone = Halo(Team.world(), {}, {})
        stages = schedule(self.neighbours, self.levels, len(path.strides), len(part), alone)
        self.order = np.concatenate([stage.order for stage in stages])

    def waves(self):
        """The longest chain of nodes that each wait for the one before."""
        apart = np.arange(len(self.order), dtype=np.int32)
        return int(_crossings(self.order, self.neighbours, np.zeros_like(self.levels), apart).max()) + 1

    def split(self, ranks):
        grid, start = self.part.grid, process_time()
        partition = Partition.of(self.part.mask, ranks)
        seconds, indices = process_time() - start, grid.block_indices(self.part.blocks)
        block_owners = partition.owners(indices)
        owners = np.repeat(block_owners, grid.nodes_per_block).astype(np.int32)
        rounds, first = _crossings(self.order, self.neighbours, self.levels, owners), 0
        rows, receivers = _halos(np.argsort(owners, kind="stable"), self.neighbours, owners).T
        for level in np.unique(self.levels)[::-1]:
            rounds[self.levels == level] += first
            first = int(rounds[rows[self.levels[rows] == level]].max(initial=first - 1)) + 1
        rounds = np.where(_awaited(self.order, self.neighbours, rows), np.minimum(rounds, first), first)
        first += 1
        shape = first, ranks, ranks
        keys, sizes = np.unique(
            np.ravel_multi_index((rounds[rows], owners[rows], receivers), shape), return_counts=True
        )
        drawn = np.bincount(rounds * ranks + owners, minlength=first * ranks).reshape(first, ranks)
        tiles = np.ravel_multi_index((indices // grid.tile_shape).T, grid.shape)
        messages = np.column_stack([*np.unravel_index(keys, shape), sizes])
        return Split(drawn, messages, np.unique(tiles * ranks + block_owners), seconds)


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


@dataclass(frozen=True)
class Costs:
    """CPU seconds on one core, and sizes."""

    start: float  # On every rank: imports, and loading the compiled kernels.
    read: float  # On rank 0: reading and fitting.
    repeated: float  # On every rank: whole-grid masks, templates and the samples' tree.
    plan: float  # Per node: search and kriging.
    draw: float  # Per node, for all realizations,
    back_transform: float  # as is this,
    shard: float  # and this.
    message: float  # A send and a receive through `Halo.fill`,
    copy: float  # and per byte of them.
    sift: float  # Per peer and round of the plan.
    parcel: float  # Pickling and unpickling one rank's piece of a tile.
    writer: float  # On rank 0: assembling and writing the result.
    merge: float  # Of one shard, without the start.
    new_shard: float  # Per file: writing a nearly empty one,
    old_shard: float  # reading its index and record,
    reopen: float  # and opening it for a tile.
    halo_bytes: int  # Per node.
    model_bytes: int
    block_bytes: int
    result_bytes: int


def measure(job, folder, imports):
    """Time the product itself, with its phase clock on CPU time. Returns the model too."""
    result, team, write = folder / "projected.nc", Team.world(), ResultSink._put_tile

    def timed_write(*arguments):
        with clock.phase("writer"):
            write(*arguments)

    with (
        patch("hpcsim.timing.perf_counter", process_time),
        patch.object(ResultSink, "_put_tile", timed_write),
    ):
        file = next(run(job, result, shard=(1, 1)).rglob("part0.bin"))
        drawing, record = clock.seconds(), read_record(file)
        run(job, result, merge=True)
        merging = clock.seconds()
    clock.restart()
    model = fit_model(job, Journal())
    count, fixed = job.simulation.realizations, 0.0
    for grades in model.grades:  # What a part of a few blocks costs is what every part repeats.
        blocks = np.flatnonzero(model.domains.mask(grades.code).whole())[:16]
        share = Share.of(team, BlockField.of_blocks(model.grid, blocks))
        assert len(share.part)
        fixed += _cpu(lambda each=grades, share=share: Simulator(model, each, share, 0), 2)
    values = np.ones((4096, len(padded(np.arange(count)))), np.float32)
    one, many = (Halo(team, {0: rows}, {0: rows}) for rows in (np.arange(1), np.arange(0, 4096, 4)))
    piece, file = Piece(0, np.zeros(1, np.uint16), np.ones((1, count, 1), np.float32)), folder / "shard.bin"
    state, nodes = np.ones(1, np.uint8), model.domains.active.count * model.grid.nodes_per_block
    return model, Costs(
        start=imports + drawing["compile"],
        read=drawing["read"],
        repeated=fixed + drawing["other"],
        plan=max(drawing["search"] + drawing["kriging"] - fixed, 0) / nodes,
        draw=drawing["draw"] / nodes,
        back_transform=drawing["revert"] / nodes,
        shard=drawing["write"] / nodes,
        message=_cpu(lambda: one.fill(values), 1000),
        copy=_cpu(lambda: many.fill(values), 100) / values[::4].nbytes,
        sift=2 * _cpu(lambda: one.where(lambda rows: state[rows] == 1), 1000),
        parcel=_cpu(lambda: pickle.loads(pickle.dumps([piece])), 1000),
        writer=merging["writer"],
        merge=sum(merging.values()),
        new_shard=_cpu(lambda: write_shard(file, Drawn([piece], record)), 3),
        old_shard=_cpu(lambda: (read_record(file), list(read_tiles([file]))), 3),
        reopen=_cpu(lambda: list(read_tiles([file])), 10),
        halo_bytes=values[0].nbytes,
        model_bytes=len(pickle.dumps(model)),
        block_bytes=4 * count * model.domains.active.count,
        result_bytes=result.stat().st_size,
    )


def _cpu(task, repeats):
    task()
    start = process_time()
    for _ in range(repeats):
        task()
    return (process_time() - start) / repeats


def project(splits, costs, cluster):
    """Seconds per step, for the domains' `splits`. A step waits for its slowest rank."""
    ranks = splits[0].drawn.shape[1]
    steps, message, byte = log2(ranks), costs.message + cluster.latency, costs.copy + 1 / cluster.bandwidth
    seconds = Counter(start=costs.start, repeated=costs.repeated)
    seconds["read"] = costs.read + steps * (cluster.latency + costs.model_bytes / cluster.bandwidth)
    for split in splits:
        peers, asked = split.planning()
        seconds["partition"] += split.partition_seconds
        seconds["plan"] += split.nodes.max() * costs.plan
        seconds["rounds"] += (peers * (message + costs.sift) + asked * byte).max(axis=1).sum()
        seconds["rounds"] += (len(peers) * steps + ranks - 1) * cluster.latency  # Sums, and one all-to-all.
        seconds["draw"] += _sweep_seconds(split, costs.draw, message, byte * costs.halo_bytes)
        seconds["revert"] += split.nodes.max() * costs.back_transform
    parcels = len(np.unique(np.concatenate([split.tiles for split in splits])))
    to_disk = costs.result_bytes / cluster.disk
    gather = (parcels + ranks) * (costs.parcel + 3 * message) + costs.block_bytes / cluster.bandwidth
    seconds["writer"] = costs.writer + to_disk + gather * (ranks - 1) / ranks
    seconds["shards"] = costs.new_shard + sum(split.nodes for split in splits).max() * costs.shard
    seconds["shards"] += costs.block_bytes / min(ranks * cluster.disk, cluster.disks)
    seconds["merge"] = costs.start + costs.merge + to_disk + costs.block_bytes / cluster.disk
    seconds["merge"] += (ranks - 1) * costs.old_shard + parcels * costs.reopen
    return seconds


def _sweep_seconds(split, per_node, per_message, per_halo_node):
    """In each round a rank draws, waits for those that it hears from, and takes in their messages."""
    rounds, ranks = split.drawn.shape
    clocks, starts = np.zeros(ranks), np.searchsorted(split.messages[:, 0], np.arange(1, rounds))
    for drawn, messages in zip(split.drawn, np.split(split.messages, starts), strict=True):
        _, senders, receivers, nodes = messages.T
        clocks += drawn * per_node
        np.maximum.at(clocks, receivers, clocks[senders])
        clocks += np.bincount(receivers, per_message + nodes * per_halo_node, ranks)
    return clocks.max()


_SIMULATION = ("plan", "rounds", "draw")
_RUN = ("start", "read", "repeated", "partition", *_SIMULATION, "revert")
TOTALS = {
    "Simulation alone": _SIMULATION,
    "Rank 0 writes": (*_RUN, "writer"),
    "Shards": (*_RUN, "shards"),
    "Shards and merge": (*_RUN, "shards", "merge"),
}


def counts(splits):
    nodes, halo = sum(split.nodes for split in splits), sum(split.halo for split in splits)
    peers = max(split.planning()[0].max() for split in splits)
    return {
        "Most nodes": f"{nodes.max():,}",
        "Over the mean": f"{nodes.max() / nodes.mean() - 1:.0%}",
        "Halo over own nodes": f"{halo.sum() / nodes.sum():.0%}",
        "Most peers": str(peers),
        "Rounds": f"{sum(len(split.drawn) for split in splits):,}",
        "Messages, plan": f"{sum(split.planning()[0].sum() for split in splits):,}",
        "Messages, batch": f"{sum(len(split.messages) for split in splits):,}",
    }


def totals(seconds, alone, ranks):
    """Seconds and efficiency. The merge is a job of one rank, so it is charged one core."""
    cells = {}
    for title, steps in TOTALS.items():
        base = sum(alone[step] for step in (TOTALS["Rank 0 writes"] if "merge" in steps else steps))
        cores = sum(seconds[step] * (1 if step == "merge" else ranks) for step in steps)
        cells[title] = f"{sum(seconds[step] for step in steps):.2f} s, {base / cores:.1%}"
    return cells


def _print_table(title, rows):
    heads = ["Ranks", *next(iter(rows.values()))]
    lines = [heads, ["---"] * len(heads), *([f"{ranks:,}", *row.values()] for ranks, row in rows.items())]
    print(f"\n{title}\n", *("| " + " | ".join(line) + " |" for line in lines), sep="\n", flush=True)


def main():
    imports, usual = process_time(), Cluster()
    parser = argparse.ArgumentParser(description="Project the efficiency of SGS on iron-3d.")
    parser.add_argument("--ranks", type=int, nargs="+", default=[16, 32, 64, 128, 256, 512, 1024])
    for name, value in vars(usual).items():
        parser.add_argument(f"--{name}", type=float, default=value, help=f"default: {value:g}")
    arguments = parser.parse_args()
    cluster = Cluster(*(getattr(arguments, name) for name in vars(usual)))
    if min(*arguments.ranks, *vars(cluster).values()) <= 0:
        parser.error("all numbers must be positive")
    with TemporaryDirectory() as folder:
        path = DEPOSITS["iron-3d"].write(Path(folder))
        job = load_job(path)
        # Another process fills the cache, so that this one pays for loading kernels, as every rank does.
        few = "--set=simulation.realizations=8", "--set=grid.discretization=[1,1,1]"
        subprocess.run(
            [sys.executable, "-m", "hpcsim", "run", path, *few], check=True, stdout=subprocess.PIPE
        )
        model, costs = measure(job, Path(folder), imports)
    print(f"Assumed: {cluster}\nMeasured, as CPU time with a load of {os.getloadavg()[0]:.1f}:")
    print(", ".join(f"{name} {value:.3g}" for name, value in vars(costs).items()))
    graphs = [Graph(model, grades) for grades in model.grades]
    print("Waves per domain:", *(graph.waves() for graph in graphs))
    splits = {ranks: [graph.split(ranks) for graph in graphs] for ranks in sorted({1, *arguments.ranks})}
    seconds = {ranks: project(each, costs, cluster) for ranks, each in splits.items()}
    _print_table("Counted:", {ranks: counts(each) for ranks, each in splits.items()})
    steps = {ranks: {step: f"{value:.2f}" for step, value in each.items()} for ranks, each in seconds.items()}
    _print_table("Projected seconds:", steps)
    _print_table("Projected totals:", {n: totals(each, seconds[1], n) for n, each in seconds.items()})


if __name__ == "__main__":
    main()
