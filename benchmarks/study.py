"""A whole real study, as it is typed, beside an earlier release: `python -m benchmarks.study`.

Each version goes from the raw tables through `composite`, `init`, `check`, `explore`, `run`, `report` and
`export`, with no launcher, compiled kernels, and no fit kept from an earlier study. Both simulate the
blocks that the release's `init` proposes, each with the nodes, histogram and weights that it would choose.
`HPCSIM_TEST_DATA` names the folder of the data.
"""

import argparse
import compileall
import io
import os
import re
import shutil
import subprocess
import sys
import tarfile
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import pandas as pd

from benchmarks.programs import ROOT
from tests.support import public_data

RELEASE = "f5c24c9"
STEPS = {
    "check": ["job.toml"],
    "explore": ["job.toml", "--output", "explore"],
    "run": ["job.toml"],
    "report": ["result.nc", "--output", "report"],
    "export": ["result.nc", "--format", "csv", "--summary", "--output", "blocks.csv"],
}


def tables(pattern, *names):
    return [word for name in names for word in (f"--{name}", public_data(pattern.format(name)))]


def babbitt():
    """Return the options of `composite` and of `init`, and those that only today's `composite` has."""
    raw = tables("babbitt/{}_BABBITT.csv", "collar", "survey", "assay")
    job = ["--wireframes", public_data("babbitt/Mpz.stl"), "--units", "ft"]
    return [*raw, "--length", 10, "--unsampled", "missing"], job, []


def marvin():
    raw = tables("marvin/{}.csv", "collar", "survey", "assay")
    return [*raw, "--intervals", public_data("marvin/litho.csv"), "--rock", "DOMAIN", "--length", 5], [], []


def tom_zone():
    raw = tables("tom_zone/{}.csv", "collar", "survey", "assay")
    logs = ["--intervals", public_data("tom_zone/interpretation.csv"), "--rock", "code"]
    choices = ["--length", 2, "--dip-down", "negative", "--unsampled", 0]
    return [*raw, *logs, *choices], [], ["--unlogged", "waste"]


DEPOSITS = {each.__name__: each for each in (babbitt, marvin, tom_zone)}


def shared_memory(pid):
    """Return the bytes of a process and its children, with the pages that they share counted once."""
    with suppress(OSError, TypeError):
        own = int(re.search(r"^Pss: +(\d+)", Path(f"/proc/{pid}/smaps_rollup").read_text(), re.M)[1]) * 1024
        children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
        return own + sum(map(shared_memory, children))
    return 0


def typed(sources, folder, *words):
    """Return the seconds and the peak gigabytes of one command."""
    command = [sys.executable, "-m", "hpcsim", *map(str, words)]
    settings = os.environ | {"PYTHONPATH": str(sources), "HPCSIM_FITS": str(folder / "fits")}
    start, peak = time.perf_counter(), 0
    with (folder / "log.txt").open("a") as log:
        process = subprocess.Popen(command, cwd=folder, env=settings, stdout=log, stderr=log)
        while process.poll() is None:
            peak = max(peak, shared_memory(process.pid))
            with suppress(subprocess.TimeoutExpired):
                process.wait(0.2)
    if process.returncode:
        sys.exit((folder / "log.txt").read_text())
    return time.perf_counter() - start, peak / 1e9


def study(name, sources, folder, released_job=None):
    """Return each step's seconds and memory. With a `released_job`, the sources are today's."""
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    composite, init, newer = DEPOSITS[name]()
    composite += newer if released_job else []
    costs = {"composite": typed(sources, folder, "composite", *composite, "--output", "samples.csv")}
    costs["init"] = typed(
        sources, folder, "init", "samples.csv", *init, "--density", 3, "--output", "job.toml"
    )
    if released_job:
        (folder / "job.toml").rename(folder / "proposed.toml")
        chosen = r"^(discretization|histogram|declustering) =.*\n"
        (folder / "job.toml").write_text(re.sub(chosen, "", released_job.read_text(), flags=re.M))
    costs |= {step: typed(sources, folder, step, *words) for step, words in STEPS.items()}
    return pd.DataFrame(costs, ["s", "GB"]).T


def main(scratch, names, repeats):
    archive = subprocess.run(["git", "archive", RELEASE, "hpcsim"], cwd=ROOT, capture_output=True, check=True)
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as sources:
        sources.extractall(release := scratch / "sources")
    for package in (release, ROOT):
        compileall.compile_dir(package / "hpcsim", quiet=1)  # As an install does.
    for name in names:
        rounds = []
        for _ in range(repeats):
            old = study(name, release, scratch / name / "release")
            new = study(name, ROOT, scratch / name / "today", scratch / name / "release" / "job.toml")
            rounds.append(pd.concat({"release": old, "today": new}, axis=1))
        table = pd.concat(rounds).groupby(level=0, sort=False).min()
        table.loc["study"] = [(table[key].sum if key[1] == "s" else table[key].max)() for key in table]
        table["ratio", "s"] = table["release", "s"] / table["today", "s"]
        print(f"\n{name}\n{table.round(2).to_string()}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.study", description=__doc__)
    parser.add_argument("--data", nargs="+", default=[*DEPOSITS], choices=DEPOSITS)
    parser.add_argument("--repeats", type=int, default=2, help="the best counts, as the first may compile")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="a folder for the studies")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        main(options.keep or Path(temporary), options.data, options.repeats)
