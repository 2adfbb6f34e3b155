"""hpcsim against itself: ranks, overhead, size and sparse domains. Each figure is the best of two runs."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
from netCDF4 import Dataset

from benchmarks.cases import CASES, write_case
from benchmarks.large import IRON, MPIEXEC
from benchmarks.programs import simulation_seconds
from tests.studies import write_job


class Cost(NamedTuple):
    process: float
    simulation: float
    memory: float
    nodes: int


def cost(job, *settings, ranks=1, memory="4GB"):
    result, costs = job.with_name("result.nc"), []
    command = [
        sys.executable,
        "-m",
        "hpcsim",
        "run",
        job,
        f"--memory={memory}",
        *(f"--set={s}" for s in settings),
    ]
    for _ in range(2):
        start = time.perf_counter()
        subprocess.run([MPIEXEC, "-n", str(ranks), *command], check=True, capture_output=True)
        seconds, log = time.perf_counter() - start, json.loads(result.with_suffix(".timing.json").read_text())
        peak = log["per_rank"][0]["peak_memory_bytes"]
        costs.append(Cost(seconds, simulation_seconds(result), peak, log["nodes"]))
        result.unlink()
    return min(costs)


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
    return cost(job)


def show(title, ratio, target, at_least=False):
    met = ratio >= target if at_least else ratio <= target
    bound = "At least" if at_least else "At most"
    print(f"| {title} | {ratio:.2f} | {bound} {target} | {'Met' if met else 'Missed'} |", flush=True)


def main(folder):
    plain = write_case(CASES["plain-2d"], folder / "plain")
    scores = "variables.v.transform=normal-score"
    for name, job, settings in (("plain-2d", plain, [scores]), ("iron-3d", IRON.write(folder / "iron"), [])):
        one, two = (cost(job, *settings, ranks=ranks) for ranks in (1, 2))
        show(f"Two ranks against one, whole process, `{name}`", one.process / two.process, 1.7, True)
        show(f"Whole process over simulation, `{name}`", one.process / one.simulation, 1.6)
    small, tenth = write_case(CASES["small-2d"], folder / "small"), "grid.shape=[640, 288]"
    show("Ten times the nodes", cost(plain).simulation / cost(plain, tenth).simulation, 11.5)
    show(
        "Ten times the realizations",
        cost(small, "simulation.realizations=1000").simulation / cost(small).simulation,
        11.5,
    )
    z, y, x = np.indices((100, 200, 200))
    tenth = ((x - 100) / 58) ** 2 + ((y - 100) / 58) ** 2 + ((z - 50) / 28.4) ** 2 < 1
    vein = np.abs(z - 0.3 * x - 0.15 * y - 5.01) < 1
    for title, mask, target in (("A tenth of its box", tenth, 1.5), ("A dipping vein", vein, 3)):
        side = round(mask.sum() ** (1 / 3))
        sparse, full = masked(folder / "sparse", mask), masked(folder / "full", np.ones((side,) * 3, bool))
        show(
            f"{title}, time per node",
            sparse.simulation / sparse.nodes / (full.simulation / full.nodes),
            target,
        )
        show(f"{title}, memory", sparse.memory / full.memory, target)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
