"""hpcsim against itself: ranks, overhead, size and sparse domains.

The runs that a ratio compares take turns, so that they meet the same noise. Each figure is a median.
"""

import argparse
import json
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from netCDF4 import Dataset

from benchmarks.cases import CASES, write_case
from benchmarks.large import IRON
from benchmarks.programs import simulation_seconds
from benchmarks.small import describe_machine
from tests.studies import write_job
from tests.support import cli


class Cost(NamedTuple):
    process: float
    simulation: float
    memory: float  # Of the fullest rank.
    nodes: int


def cost(job, *settings, ranks=1, name="result.nc", memory="4GB", inspect=None):
    result, start = job.with_name(name), time.perf_counter()
    options = "--output", result, f"--memory={memory}", *(f"--set={each}" for each in settings)
    done = cli("run", job, *options, "--ranks", ranks, ranks=ranks, timeout=None)
    seconds = time.perf_counter() - start
    if done.returncode:
        raise SystemExit(done.stderr)
    log = json.loads(result.with_suffix(".timing.json").read_text())
    if inspect:
        inspect(result, log)
    result.unlink()
    # Ranks wait for each other in turn, so the sum of each phase's slowest would count some time twice.
    simulation = simulation_seconds(result, "mean")
    return Cost(seconds, simulation, max(rank["peak_memory_bytes"] for rank in log["per_rank"]), log["nodes"])


def side_by_side(job, *settings, copies=2):
    """The slowest of some runs at once, which share nothing but the machine."""
    with ThreadPoolExecutor(copies) as pool:
        return max(pool.map(lambda n: cost(job, *settings, name=f"copy{n}.nc"), range(copies)))


def in_turns(repeats, *runs):
    def rested(run):
        # A virtual machine hands memory back to its host about two seconds after it is freed, and then takes
        # up to forty times as long to touch it. Without a pause, only small runs would be spared that.
        time.sleep(4)
        return run()

    costs = [[rested(run) for run in runs] for _ in range(repeats)]
    return [Cost(*each) for each in np.median(costs, axis=0)]


def masked(folder, mask):
    """An unconditional job on the blocks of `mask` (z, y, x)."""
    variogram = {"nugget": 0.1, "structures": [{"type": "spherical", "sill": 0.9, "ranges": [40, 30, 20]}]}
    grid = {"origin": [0, 0, 0], "spacing": [1, 1, 1], "shape": mask.shape[::-1]}
    job = write_job(
        folder, {"grid": grid, "domains": {"file": "mask.nc"}, "variables": {"v": {"variogram": variogram}}}
    )
    with Dataset(folder / "mask.nc", "w") as file:
        for axis, count in zip("zyx", mask.shape, strict=True):
            file.createDimension(axis, count)
            file.createVariable(axis, "f8", (axis,))[:] = np.arange(count)
        file.createVariable("mask", "i1", ("z", "y", "x"))[:] = mask
    return partial(cost, job)


def show(title, ratio, target, at_least=False):
    met = ratio >= target if at_least else ratio <= target
    bound = "At least" if at_least else "At most"
    print(f"| {title} | {ratio:.2f} | {bound} {target} | {'Met' if met else 'Missed'} |", flush=True)


def main(folder, repeats):
    compare, profiles = partial(in_turns, repeats), []
    plain, small = (write_case(CASES[name], folder / name) for name in ("plain-2d", "small-2d"))
    scores = "variables.v.transform=normal-score"
    cost(small, scores, ranks=2)  # Compiles the kernels.
    print(f"{describe_machine(2)}\n\n| Measure | Ratio | Target | Verdict |\n|" + " --- |" * 4)
    tiny = partial(cost, small, scores, "grid.shape=[40, 40]")
    for name, case in (("plain-2d", (plain, scores)), ("iron-3d", (IRON.write(folder / "iron"),))):
        runs = (partial(run, *case) for run in (cost, partial(cost, ranks=2), side_by_side))
        one, two, both, *starts = compare(*runs, tiny, partial(tiny, ranks=2))
        speed_up = (one.process - starts[0].process) / (two.process - starts[1].process)
        show(f"Two ranks against one, whole process less a tiny job's, `{name}`", speed_up, 1.8, True)
        show(f"Whole process over simulation, `{name}`", one.process / one.simulation, 1.6)
        seconds = (f"{each.simulation:.1f} + {each.process - each.simulation:.1f}" for each in (one, two))
        ratios = one.simulation / two.simulation, 2 * one.process / both.process
        profiles.append(" | ".join([f"| `{name}`", *seconds, *(f"{ratio:.2f}" for ratio in ratios)]) + " |")
    for title, runs in (
        ("nodes", (partial(cost, plain), partial(cost, plain, "grid.shape=[640, 288]"))),
        ("realizations", (partial(cost, small, "simulation.realizations=1000"), partial(cost, small))),
    ):
        more, fewer = compare(*runs)
        show(f"Ten times the {title}", more.simulation / fewer.simulation, 11.5)
    z, y, x = np.indices((100, 200, 200))
    tenth = ((x - 100) / 58) ** 2 + ((y - 100) / 58) ** 2 + ((z - 50) / 28.4) ** 2 < 1
    vein = np.abs(z - 0.3 * x - 0.15 * y - 5.01) < 1
    for title, mask, target in (("A tenth of its box", tenth, 1.5), ("A dipping vein", vein, 3)):
        side = round(mask.sum() ** (1 / 3))
        sparse, full = compare(
            masked(folder / "sparse", mask), masked(folder / "full", np.ones((side,) * 3, bool))
        )
        show(
            f"{title}, time per node",
            sparse.simulation / sparse.nodes / (full.simulation / full.nodes),
            target,
        )
        show(f"{title}, memory", sparse.memory / full.memory, target)
    heads = "One rank: simulation + rest, s | Two ranks | Speed-up of the simulation | Of two separate runs"
    print(f"\n| Case | {heads} |\n|" + " --- |" * 5, *profiles, sep="\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.ratios", description=__doc__)
    parser.add_argument("--repeats", type=int, default=5, help="default: 5")
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), parser.parse_args().repeats)
