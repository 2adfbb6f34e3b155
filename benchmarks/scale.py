"""hpcsim at sizes where only the bounded steps can go. Each result is deleted as soon as it is measured."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from netCDF4 import Dataset

from benchmarks.deposits import DEPOSITS, drilled_box
from benchmarks.ratios import Cost, cost, in_turns, show
from tests.studies import columns, write_job

BANDS = "simulation.method=turning-bands", "search={max_samples=16}"


def checked(job, *options):
    start = time.perf_counter()
    command = [sys.executable, "-m", "hpcsim", "check", job, *options]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, command
    return Cost(time.perf_counter() - start, 0, 1024 * usage.ru_maxrss, 0)


def billion(folder, shape=(400, 400, 100)):
    """Some blocks of it are simulated again on their own, and must have the same bits."""
    tables, samples = drilled_box(shape, [4, 4, 4], 100_000)
    # The same histogram, whatever is simulated.
    tables["variables"]["Fe"] |= {"declustering": "cell", "cell_size": [150, 150, 30]}
    job, corners = write_job(folder, tables, samples), np.array([(0, 0, 0), (0.47, 0.6, 0.4), (1, 1, 1)])
    corners, kept = (corners * np.subtract(shape, 12)).astype(int), []
    windows = [(..., *(slice(n, n + 12) for n in corner[::-1])) for corner in corners]

    def keep(result, _):
        with Dataset(result) as file:
            kept.append(np.array([file["Fe"][each].filled(np.nan) for each in windows]))

    blocks = np.vstack([corner + np.indices((12, 12, 12)).reshape(3, -1).T for corner in corners])
    pd.DataFrame(columns((blocks + 0.5) * tables["grid"]["spacing"], own=1)).to_csv(
        folder / "few.csv", index=False
    )
    cost(job, *BANDS, f"domains.file={folder / 'few.csv'}", inspect=keep)
    iron = partial(
        cost, DEPOSITS["iron-3d"].write(folder / "iron"), *BANDS, "simulation.realizations=8", ranks=2
    )
    before, large, after = iron(), cost(job, *BANDS, ranks=2, memory="2GB", inspect=keep), iron()
    assert np.isfinite(kept).all() and np.array_equal(*kept), "the small run differs"
    small = Cost(*np.mean([before, after], axis=0))
    print(
        f"| {large.nodes:,} nodes take {large.process:.0f} s. "
        f"{len(blocks):,} blocks match a small run | | | |"
    )
    show("Their peak memory, GB a rank", large.memory / 1e9, 2)
    ratio = large.process / large.nodes / (small.simulation / small.nodes)
    show("Their whole process per node, over the simulation alone of `iron-3d`", ratio, 1.3)


def defaults(folder):
    """A tenth of `billion`, with whole blocks, an uncertain histogram and automatic weights."""
    tables, samples = drilled_box((128, 125, 100), [4, 4, 4], 10_000)
    old = write_job(folder / "old", tables, samples)
    tables["simulation"] = {"realizations": 8}
    given = write_job(folder / "given", tables, samples)
    del tables["grid"]["discretization"]
    automatic = write_job(folder / "automatic", tables, samples)
    for title, job in {"Points": old, "Cells": given, "Automatic nodes": automatic}.items():
        cost(job, *BANDS, "grid.shape=[8, 8, 8]")  # Compiles the kernels.
        own = cost(job, *BANDS, ranks=2, memory="2GB")
        took = f"{own.process:.1f} s and {own.memory / 1e9:.2f} GB a rank"
        print(f"| {title}: {own.nodes:,} nodes take {took} | | | |")


def sparse(folder):
    """The ground within 80 m of 300 scattered holes, in a grid of 300 million blocks."""
    random, hole = np.random.default_rng(6), np.arange(30_000) // 100
    points = np.column_stack([random.uniform(250, 9750, (300, 2))[hole], 500 + np.arange(30_000) % 100 * 5])
    samples = columns(points, hole=hole, Cu=random.lognormal(0, 0.6, len(hole)))
    structure = {"type": "spherical", "sill": 0.9, "ranges": [150, 150, 50]}
    tables = {
        "samples": {"hole": "hole"},
        "grid": {"origin": [5, 5, 2.5], "spacing": [10, 10, 5], "shape": [1000, 1000, 300]},
        "simulation": {"realizations": 4},
        "search": {"max_samples": 12, "max_nodes": 8},
        "variables": {"Cu": {"variogram": {"nugget": 0.1, "structures": [structure]}}},
    }
    scattered = write_job(folder / "sparse", tables | {"mask": {"max_distance": 80}}, samples)
    side = round((cost(scattered).nodes / 130) ** 0.5)
    tables["grid"] |= {"origin": [5, 5, 425], "shape": [side, side, 130]}
    full = write_job(folder / "full", tables, samples | {axis: samples[axis] * side / 1000 for axis in "xy"})
    for title, task in (("`check`", checked), ("`run`", cost)):
        own, other = in_turns(3, partial(task, scattered), partial(task, full))
        show(
            f"A sparse grid over a full box of {side**2 * 130:,} blocks, {title}, time",
            own.process / other.process,
            1.5,
        )
        show("The same, memory", own.memory / other.memory, 1.5)


def weak(folder):
    """SGS on a million nodes a rank. The ranks share the cores, so their times say nothing."""
    logs = []
    for ranks, side in ((1, 50), (8, 100)):
        job = write_job(folder / str(ranks), *drilled_box([side] * 3, [2, 2, 2], 1000 * ranks, 32))
        cost(job, ranks=ranks, inspect=lambda _, log: logs.append(pd.DataFrame(log["per_rank"])))
    one, eight = logs
    show(
        "Peak memory of the fullest of 8 ranks over that of 1",
        eight.peak_memory_bytes.max() / one.peak_memory_bytes[0],
        1.2,
    )
    show(
        "Most that one of 8 ranks writes, over its share",
        eight.written_bytes.max() / eight.written_bytes.mean(),
        2,
    )


def holes(folder, count):
    """A job as `hpcsim init` would leave it, with a variogram to fit and an uncertain histogram."""
    side = round(4 * (count / 100) ** 0.5)
    tables, samples = drilled_box([side, side, 100], [1, 1, 1], count)
    tables["variables"]["Fe"], tables["simulation"] = {}, {"realizations": 100}
    return write_job(folder / str(count), tables, samples)


def composites(folder):
    fewer, more = holes(folder, 100_000), holes(folder, 1_000_000)
    checked(fewer)  # Compiles the kernels.
    for title, options in (("a fixed", ["--set=simulation.histogram=fixed"]), ("an uncertain", [])):
        few, many = checked(fewer, *options), checked(more, *options)
        took = f"{many.process:.0f} s, {many.memory / 1e9:.1f} GB"
        show(
            f"`check` on a million composites ({took}) over 100,000, with {title} histogram",
            many.process / few.process,
            11,
        )


def budget(folder):
    """Runs in the least budget that `check` allows, where the fit, a plan or a batch needs the most."""
    import hpcsim

    fitted = holes(folder, 300_000), "grid.shape=[40, 40, 100]", "simulation.realizations=16"
    box = write_job(folder / "box", *drilled_box([100, 100, 50], [2, 2, 1], 4000, 64))
    for title, (job, *settings) in (("a fit", fitted), ("SGS", [box]), ("turning bands", [box, *BANDS])):
        least = hpcsim.check(hpcsim.load_job(job, settings)).least_memory
        peak = min(cost(job, *settings, memory=f"{least / 1e6:.0f}MB").memory for _ in range(2))
        show(f"Peak memory over the least budget, {least / 1e6:.0f} MB, of {title}", peak / least, 1.1)


if __name__ == "__main__":
    cases = {each.__name__: each for each in (composites, sparse, weak, budget, defaults, billion)}
    parser = argparse.ArgumentParser(prog="python -m benchmarks.scale", description=__doc__)
    parser.add_argument("cases", nargs="+", choices=cases)
    print("| Measure | Ratio | Target | Verdict |\n|" + " --- |" * 4)
    for name in parser.parse_args().cases:
        with tempfile.TemporaryDirectory() as scratch:
            cases[name](Path(scratch))
