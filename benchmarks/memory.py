"""The estimates of `hpcsim check` against measurement, and the peak memory against the budget.

`python -m benchmarks.memory [estimates|budget|cold] [PATTERN]` runs one table, for the cases whose names
match. Pairs are estimate / measurement; run twice after a change of kernels, to warm the cache.
Times are CPU seconds (user + system) per rank, so that other work on the machine matters less.
"""

import json
import os
import re
import resource
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

from benchmarks.cases import CASES, write_case
from tests.studies import toml_value
from tests.support import ROOT, cli

METHODS = ("sgs", "turning-bands", "random-walk", "spectral")
MESH = replace(CASES["plain-2d-100m"], shape=(1280, 800))
HOLES = replace(CASES["small-3d"], shape=(80, 80, 48), sample_step=(100, 100, 2))
NODES = {"simulation.support": "nodes", "grid.discretization": [5, 5, 1]}


def cases(folder):
    """Per name: the job file, its overrides, and the ranks."""
    mesh, holes = write_case(MESH, folder / "mesh"), write_case(HOLES, folder / "holes")
    copper, nickel = (ROOT / "inputs" / name / "job.toml" for name in ("copper", "nickel"))
    bauxite, listed = ROOT / "inputs" / "bauxite" / "ppmt.toml", {}
    for method in METHODS:
        own = {"simulation.method": method, "simulation.realizations": 32, "search": {}}
        listed[f"2-D mesh, {method}"] = mesh, own, 1
        listed[f"3-D holes, {method}"] = holes, own, 1
    return listed | {
        "2-D mesh, sgs, 8 realizations": (mesh, {"simulation.realizations": 8}, 1),
        "2-D mesh, sgs, 2 ranks": (mesh, {"simulation.realizations": 64}, 2),
        "3-D holes, sgs, 2 ranks": (holes, {"simulation.realizations": 64}, 2),
        "copper, domains": (copper, {}, 1),
        "bauxite, cells": (bauxite, {"simulation.realizations": 64}, 1),
        "bauxite, multivariate": (bauxite, NODES, 1),
        "nickel, geology": (nickel, {}, 1),
        "nickel, geology, 2 ranks": (nickel, {}, 2),
        "3-D holes, stratigraphy": (holes, seam(holes.parent), 1),
    }


def seam(folder):
    """The keys of a seam that dips through the grid of `HOLES`."""
    for name, level in (("top", 200), ("bottom", 10)):
        rows = [f"{x},{y},{level + x / 20}" for x in (-10, 250, 510) for y in (-10, 250, 510)]
        (folder / f"{name}.csv").write_text("\n".join(["x,y,z", *rows]) + "\n")
    surfaces = {name: {"file": str(folder / f"{name}.csv")} for name in ("top", "bottom")}
    return {"stratigraphy": surfaces, "simulation.realizations": 64}


def settings(keys):
    return [word for key, value in keys.items() for word in ("--set", f"{key}={toml_value(value)}")]


def estimate(job, keys, ranks):
    """What `hpcsim check` prints: the peak, the least budget, the result's size, and the seconds."""
    done = cli("check", job, "--ranks", ranks, *settings(keys))
    text, size = (done.stdout + done.stderr).replace(",", ""), r"([\d.]+) MB"
    found = re.search(rf"Memory: {size}.*?least {size}.*?Disk: {size}.*?Time: (\d+) s", text, re.DOTALL)
    if not found:
        sys.exit(text)
    return *(1e6 * float(each) for each in found.groups()[:3]), float(found[4])


def measure(job, keys, ranks, folder, *options, **launching):
    """The largest rank's peak, the result's size, and the CPU seconds per rank."""
    result, before = folder / "result.nc", resource.getrusage(resource.RUSAGE_CHILDREN)
    done = cli(
        "run", job, "--output", result, *settings(keys), *options, "--ranks", ranks, ranks=ranks, **launching
    )
    if done.returncode:
        sys.exit(done.stderr)
    after, size = resource.getrusage(resource.RUSAGE_CHILDREN), result.stat().st_size
    result.unlink()
    log = json.loads(result.with_suffix(".timing.json").read_text())
    peak = max(rank["peak_memory_bytes"] for rank in log["per_rank"])
    return peak, size, (sum(after[:2]) - sum(before[:2])) / ranks


def estimates(folder, word):
    print("| Case | Memory, MB | Disk, MB | CPU seconds |\n| --- | --- | --- | --- |")
    for name, case in cases(folder).items():
        if re.search(word, name):
            memory, _, disk, seconds = estimate(*case)
            peak, size, cpu = measure(*case, folder)
            sizes = f"{memory / 1e6:.0f} / {peak / 1e6:.0f} | {disk / 1e6:.0f} / {size / 1e6:.0f}"
            print(f"| {name} | {sizes} | {seconds:.0f} / {cpu:.1f} |", flush=True)


def budget(folder, word):
    """Results of 2.5 GB in 500 MB."""
    print("| Case | Result, MB | Budget, MB | Peak, MB |\n| --- | --- | --- | --- |")
    job = write_case(replace(MESH, shape=(640, 480)), folder / "long")
    for method, ranks in (*((each, 1) for each in METHODS), ("sgs", 2)):
        if re.search(word, name := f"{method}, {ranks} rank{'s' * (ranks > 1)}"):
            keys = {"simulation.method": method, "simulation.realizations": 2048}
            keys |= {"simulation.lines": 100} if method == "turning-bands" else {}
            peak, size, _ = measure(job, keys, ranks, folder, "--memory", "500MB")
            print(f"| {name} | {size / 1e6:,.0f} | 500 | {peak / 1e6:.0f} |", flush=True)


def cold(folder, word):
    print("| Case | Cold peak, MB | Warm peak, MB |\n| --- | --- | --- |")
    for name, case in cases(folder).items():
        if re.search(word or "8 realizations", name):
            own = os.environ | {"HPCSIM_CACHE": tempfile.mkdtemp(dir=folder)}
            first, second = (measure(*case, folder, env=own)[0] for _ in range(2))
            print(f"| {name} | {first / 1e6:.0f} | {second / 1e6:.0f} |", flush=True)


if __name__ == "__main__":
    tables = {"estimates": estimates, "budget": budget, "cold": cold}
    with tempfile.TemporaryDirectory() as scratch:
        for table in [tables[sys.argv[1]]] if sys.argv[1:] else tables.values():
            table(Path(scratch), "".join(sys.argv[2:]))
