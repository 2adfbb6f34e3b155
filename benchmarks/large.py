"""The deposit-size cases, by every method that applies, on two ranks of 4 GB, with the report's checks."""

import argparse
import json
import tempfile
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from netCDF4 import Dataset

from benchmarks.cases import CASES, write_case
from benchmarks.deposits import DEPOSITS, Domain
from tests.studies import columns, write_job
from tests.support import cli

IRON = DEPOSITS["iron-3d"]
EVERY_METHOD = ("sgs", "turning-bands", "random-walk", "spectral")


def grades(points, names, structures):
    """Related parts of 100, the first of them the largest."""
    source, rng = replace(IRON, structures=structures), np.random.default_rng(2)
    shared, *own = (source.scores(points, rng) for _ in range(len(names) + 1))
    parts = np.exp([1.5 + 0.1 * own[0], *(-1 - 0.4 * n + 0.4 * (shared + f) for n, f in enumerate(own[1:]))])
    return dict(zip(names, 100 * parts / (parts.sum(axis=0) + 1), strict=True))


def five_grades(folder):
    ore = replace(
        IRON, shape=(212, 379, 60), discretization=(2, 2, 1), domains=(Domain("ore", 300_000, (0, 1)),)
    )
    ore.write(folder)
    samples, names = pd.read_csv(folder / "samples.csv"), ["Fe", "SiO2", "Al2O3", "P", "Mn"]
    samples = samples.assign(**grades(samples[["x", "y", "z"]].to_numpy(), names, ore.structures))
    with Dataset(folder / "domains.nc") as file:
        blocks = np.argwhere(~file["rock"][:].mask)[::-1, ::-1]
    months = pd.DataFrame(
        columns((blocks + 0.5) * ore.spacing, month=1 + np.arange(len(blocks)) * 36 // len(blocks))
    )
    months.to_csv(folder / "schedule.csv", index=False)
    tables = {
        "samples": {"hole": "hole"},
        "grid": {
            "origin": np.divide(ore.spacing, 2),
            "spacing": ore.spacing,
            "shape": ore.shape,
            "discretization": [2, 2, 1],
        },
        "domains": {"file": "domains.nc"},
        "simulation": {"realizations": 20, "sampling": "lhs"},
        "search": {"max_samples": 16},
        "multivariate": {"variables": names},
        "report": {"schedule": "schedule.csv", "density": 3.0},
    }
    return write_job(folder, tables, samples)


def geology(folder):
    rng = np.random.default_rng(3)
    collars = np.mgrid[30:1820:70, 25:1540:90].reshape(2, -1).T + rng.uniform(-20, 20, (442, 2))
    points = np.array([(*collar, z) for collar in collars for z in np.linspace(2, 698, 71)])[:31_198]
    x, y, z = points.T
    levels = z + 40 * np.sin(x / 230) + 30 * np.cos(y / 190)
    tables = {
        "samples": {"hole": "hole"},
        "grid": {
            "origin": [10, 10, 5],
            "spacing": [20, 20, 10],
            "shape": [91, 77, 70],
            "discretization": [5, 5, 5],
        },
        "simulation": {"realizations": 50},
        "geology": {"column": "rock", "max_samples": 30},
    }
    rock = np.digitize(levels, [150, 300, 420, 560])
    return write_job(folder, tables, columns(points, rock=rock, hole=np.arange(len(points)) // 71))


def bauxite(folder):
    """A gently folded seam 5 m thick, flat in 100 x 69 x 10 blocks."""
    rng, names = np.random.default_rng(4), ["Al2O3", "SiO2", "Fe2O3", "TiO2", "Rec"]
    collars = np.mgrid[100:5000:210, 110:3450:215].reshape(2, -1).T + rng.uniform(-30, 30, (384, 2))
    flat = np.array([(*collar, z) for collar in collars for z in np.arange(0.25, 5, 0.5)])[:3735]
    values = grades(flat, names, ((0.95, (900, 600, 5)),))
    values["Rec"] = 90 - 100 * values["Rec"] / (values["Rec"] + 5)

    def floor(x, y):
        return 3 + 2 * np.sin(x / 900) + np.cos(y / 700)

    x, y = np.mgrid[0:5001:50, 0:3451:50].reshape(2, -1)
    folder.mkdir(parents=True, exist_ok=True)
    pd.DataFrame({"x": x, "y": y, "floor": floor(x, y), "roof": floor(x, y) + 5}).to_csv(
        folder / "seam.csv", index=False
    )
    tables = {
        "samples": {"hole": "hole"},
        "grid": {
            "origin": [25, 25, 0.25],
            "spacing": [50, 50, 0.5],
            "shape": [100, 69, 22],
            "discretization": [5, 5, 1],
        },
        "stratigraphy": {
            "top": {"file": "seam.csv", "z": "roof"},
            "bottom": {"file": "seam.csv", "z": "floor"},
        },
        "simulation": {"realizations": 20},
        "search": {"max_samples": 16},
        "multivariate": {"variables": names[:4], "recovery": "Rec"},
    }
    flat[:, 2] += floor(*flat.T[:2])
    return write_job(folder, tables, columns(flat, hole=np.arange(len(flat)) // 10, **values))


def by(methods, *settings):
    return [(f"simulation.method={method}", *settings) for method in methods]


LARGE = {
    "plain-2d": (partial(write_case, CASES["plain-2d"]), by(EVERY_METHOD)),
    "iron-3d": (IRON.write, by(EVERY_METHOD[:3])),
    "five-grades": (five_grades, by(EVERY_METHOD[:2])),
    "geology-3d": (
        geology,
        [
            (model, f"geology.method={method}")
            for model in ("geology.zone_cutoff=0.95", "geology.model=truncated-gaussian")
            for method in ("turning-bands", "sgs")
        ],
    ),
    "bauxite": (bauxite, [*by(EVERY_METHOD[:2], "simulation.support=direct-block"), *by(["sgs"])]),
}


def timed(*words):
    start = time.perf_counter()
    done = cli(*words, ranks=2, timeout=None)
    return time.perf_counter() - start, done.stderr.strip().rpartition("\n")[2] if done.returncode else ""


def row(job, settings):
    result, report, common = (
        job.with_name("result.nc"),
        job.with_name("report"),
        ("--overwrite", "--memory=4GB"),
    )
    seconds, failure = timed("run", job, *common, *(f"--set={each}" for each in settings))
    if failure:
        return failure
    log = json.loads(result.with_suffix(".timing.json").read_text())
    peak = max(rank["peak_memory_bytes"] for rank in log["per_rank"]) / 1e9
    reporting, failure = timed("report", result, "--output", report, *common)
    if failure:
        return failure
    checks = json.loads((report / "checks.json").read_text())
    warnings = ", ".join(sorted({check["name"] for check in checks if not check["passed"]})) or "none"
    return f"{log['nodes']:,} | {seconds:.0f} | {peak:.1f} | {reporting:.0f} | {warnings}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.large", description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=LARGE, default=list(LARGE))
    print("| Case | Settings | Nodes | Run, s | Peak, GB | Report, s | Warnings |\n|" + " --- |" * 7)
    for name in parser.parse_args().cases:
        with tempfile.TemporaryDirectory() as scratch:
            write, runs = LARGE[name]
            job = write(Path(scratch))
            for settings in runs:
                words = ", ".join(each.partition("=")[2] for each in settings)
                print(f"| `{name}` | {words} | {row(job, settings)} |", flush=True)
