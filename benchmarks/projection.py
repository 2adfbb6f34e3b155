"""Weak scaling of SGS past this machine: a million nodes a rank, and 100 realizations.

This process plays one inner rank of the real model, and does all that it would but exchange values. It also
does rank 0's serial steps at their real size. Rounds and waiting are counted on parts as large as fit in
memory, and smaller parts wait more. The network and the disks are assumed. The last lines set the model
against a real run on two ranks.
"""

import argparse
import json
import pickle
import subprocess
import sys
from collections import Counter
from math import ceil, log2
from pathlib import Path
from tempfile import TemporaryDirectory
from time import process_time
from types import SimpleNamespace
from unittest.mock import patch

import netCDF4
import numpy as np

from benchmarks.deposits import REALIZATIONS, SIDE, million_nodes_a_part
from benchmarks.ratios import cost
from benchmarks.rounds import Graph, no_halo
from hpcsim.engine.pipeline import Pipeline
from hpcsim.fitting.model import fit_model
from hpcsim.job.load import load_job
from hpcsim.journal import Journal
from hpcsim.methods.sgs.sweep import schedule
from hpcsim.model.record import RunRecord
from hpcsim.parallel.halo import Halo, Rows, Share
from hpcsim.parallel.team import Team
from hpcsim.results.chunks import ChunkIndex
from hpcsim.results.companions import _peak_memory
from hpcsim.results.format import define_result
from hpcsim.timing import clock
from hpcsim.workflow.execution import budget_of, provenance_of
from tests.studies import write_job

PARTS = {1: (1, 1, 1), 2: (2, 1, 1), 64: (4, 4, 4), 1024: (16, 16, 4)}
LATENCY, BANDWIDTH, DISK, DISKS = 2e-6, 1e9, 1e9, 2e10  # Seconds, and bytes a second per rank and in all.
SIMULATION = "search", "kriging", "draw", "rounds", "waiting"


def job_of(folder, ranks):
    return write_job(folder / str(ranks), *million_nodes_a_part(PARTS[ranks]))


def cpu(task, repeats=1):
    start = process_time()
    for _ in range(repeats):
        task()
    return (process_time() - start) / repeats


def play(path, ranks):
    """CPU seconds per step and what is counted, for the rank in the middle."""
    job, found, seconds = load_job(path), {}, Counter()
    start = process_time()
    model = fit_model(job, Journal())
    record, budget = RunRecord.begin(model), budget_of(job, model, ranks, 2 * 10**9)
    tiles, size = np.flatnonzero(model.domains.active.tile_counts), budget.batch_size(model.passes[0])
    with netCDF4.Dataset(result := path.with_name("holes.nc"), "w") as file:
        define_result(file, model, provenance_of(job, model))
    seconds["read"] = process_time() - start
    seconds["allot"] = cpu(lambda: found.update(index=ChunkIndex.allot(result, model.grid, tiles, ["Fe"])))
    result.unlink()
    sent = len(pickle.dumps((model, record, found.pop("index"))))

    def halo(share, nodes, first_row):
        found.update(halo=len(nodes), peers=len(np.unique(share.owners(nodes))))
        return no_halo()

    def alone(neighbours, levels, count, rows, none):
        found["levels"] = count
        return schedule(neighbours, levels, count, rows, none, rows - len(neighbours))

    middle = Share.of(SimpleNamespace(size=ranks), model.domains.active).partition.owners(
        np.array([model.grid.shape]) // 2
    )[0]
    team = SimpleNamespace(size=ranks, rank=int(middle), leads=False, total=int)
    with (
        patch("hpcsim.timing.perf_counter", process_time),
        patch.object(Share, "halo", halo),
        patch("hpcsim.methods.sgs.plan.schedule", alone),
        np.errstate(all="ignore"),
    ):
        clock.restart()
        (pipeline := Pipeline(model, model.passes[0], team, {})).move_to(range(tiles[-1] + 1))
        pipeline.plan(0)
        for first in range(0, REALIZATIONS, size):
            pipeline.draw(range(first, min(first + size, REALIZATIONS)), record.probes)
        seconds.update(
            {name: clock.seconds()[name] for name in ("other", "search", "kriging", "draw", "revert")}
        )
    return found | {
        "seconds": seconds,
        "sent": sent,
        "batches": ceil(REALIZATIONS / size),
        "peak": _peak_memory(),
    }


def counted(path, ranks, side):
    """Rounds and waiting on parts `side` nodes wide. Each finer level gets the rounds of the worst here."""
    spacing = np.multiply(load_job(path).grid.spacing, SIDE / side)
    grid = {
        "origin": (spacing / 2).tolist(),
        "spacing": spacing.tolist(),
        "shape": [side * n for n in PARTS[ranks]],
    }
    model = fit_model(load_job(path, {"grid": grid}), Journal(is_quiet=True))
    split = Graph(model, model.grades[0]).split(ranks)
    finer = round(3 * log2(2 * SIDE / side))
    rounds = len(split.ages) + finer * split.ages.max()
    return np.array([rounds, split.longest_wait() / split.nodes.mean() - 1])


def rounds_and_waiting(paths):
    """By ranks. 1,024 ranks get those of 64, times the ratio that the two have on small parts."""
    large = counted(paths[64], 64, 64)
    growth = counted(paths[1024], 1024, 16) / counted(paths[64], 64, 16)
    return {1: (0, 0), 2: counted(paths[2], 2, 2 * SIDE), 64: large, 1024: large * np.maximum(growth, 1)}


def message_seconds():
    """Of a round in the plan and of one in a batch, of one message in either, and of a byte."""
    team, rows, values = Team.world(), np.arange(4096), np.ones((4096, 128), np.float32)
    one, many = (Halo(team, *[Rows(each, 0 * each)] * 2) for each in (rows[:1], rows))
    ends, is_kept = [(0, n, n + 1) for n in range(32)], np.ones(1, bool)
    filling = cpu(lambda: one.fill(values), 2000)
    message = cpu(lambda: team.swap(values, ends, values[32:], ends), 200) / len(ends)
    sifting = 4 * cpu(lambda: one.where(is_kept, is_kept), 2000)
    return filling + sifting, filling, message, cpu(lambda: many.fill(values), 50) / values.nbytes


def project(played, rounds, waiting, costs, alone, ranks):
    """Seconds per step. In every round, a rank is taken to hear from all its peers."""
    planning, filling, message, byte = costs
    seconds, batches = Counter(played["seconds"]), played["batches"]
    if ranks > 1:
        seconds["rounds"] = rounds * (
            planning + batches * filling + (1 + batches) * played["peers"] * (message + LATENCY)
        )
        seconds["rounds"] += 4 * REALIZATIONS * played["halo"] * (byte + 1 / BANDWIDTH)
        seconds["waiting"] = waiting * seconds["draw"]
    seconds["read"] += log2(ranks) * played["sent"] / BANDWIDTH
    seconds["start"] = alone["start"]
    stored = 4 * REALIZATIONS * SIDE**3 * ranks * (2 - 1 / batches)  # With the checkpoint.
    seconds["write"] = alone["write"] + stored / min(ranks * DISK, DISKS)
    return seconds


def main(folder):
    paths, logs, costs = {ranks: job_of(folder, ranks) for ranks in PARTS}, [], message_seconds()
    real = [cost(paths[n], ranks=n, inspect=lambda _, log: logs.append(log)) for n in (1, 1, 2)][1:]
    start = real[0].process - logs[1]["wall_seconds"] + logs[1]["phases"]["compile"]["max"]
    alone, rows = {"start": start, "write": logs[1]["phases"]["write"]["max"]}, {}
    counts = rounds_and_waiting(paths)
    for ranks, path in paths.items():
        words = sys.executable, "-m", "benchmarks.projection", "--play", path, str(ranks)
        played = json.loads(subprocess.run(words, check=True, capture_output=True).stdout.splitlines()[-1])
        rounds, waiting = counts[ranks]
        rows[ranks] = project(played, rounds, waiting, costs, alone, ranks), played, round(rounds)
    print(
        "Measured, microseconds: a round in the plan {:.0f}, in a batch {:.0f}, and a message {:.1f}".format(
            *np.multiply(costs, 1e6)
        )
    )
    steps = [*rows[1024][0]]
    heads = ["Ranks", "Peers", "Halo", "Rounds", *steps, "Simulation's efficiency", "Process, s", "Peak, GB"]
    print("| " + " | ".join(heads) + " |\n|" + " --- |" * len(heads))
    simulation = {ranks: sum(row[0][step] for step in SIMULATION) for ranks, row in rows.items()}
    for ranks, (seconds, played, rounds) in rows.items():
        cells = [f"{ranks:,}", played["peers"], f"{played['halo'] / 8 / SIDE**3:.0%}", rounds]
        cells += [f"{seconds[step]:.1f}" for step in steps]
        cells += [
            f"{simulation[1] / simulation[ranks]:.0%}",
            f"{seconds.total():.1f}",
            f"{played['peak'] / 1e9:.1f}",
        ]
        print("| " + " | ".join(map(str, cells)) + " |")
    for ranks, each in enumerate(real, 1):
        print(
            f"On {ranks}, projected / real: simulation {simulation[ranks]:.1f} / {each.simulation:.1f} s, "
            f"process {rows[ranks][0].total():.1f} / {each.process:.1f} s, "
            f"peak {rows[ranks][1]['peak'] / 1e9:.2f} / {each.memory / 1e9:.2f} GB"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.projection", description=__doc__)
    parser.add_argument("--play", nargs=2, help=argparse.SUPPRESS)
    if given := parser.parse_args().play:
        play(Path(given[0]).parents[1] / "1" / "job.toml", 1)  # Loads the kernels, which `start` counts.
        print(json.dumps(play(Path(given[0]), int(given[1]))))
    else:
        with TemporaryDirectory() as scratch:
            main(Path(scratch))
