"""How often each of the report's checks warns of a sound study: `python -m benchmarks.checks`.

A study is the job that `hpcsim init` writes for a truth of `benchmarks.truth`, with a second campaign of
holes for `--validation`. Odd seeds have an uncertain histogram and multiple imputation, and even ones
neither. Every third seed has a Latin hypercube.
"""

import argparse
import contextlib
import io
import json
import logging
import tempfile
import zlib
from pathlib import Path

import numpy as np
import pandas as pd

import hpcsim
from benchmarks.known_deposits import STEADY, THREE_GRADES, drill
from hpcsim.cli import main as command

FAMILIES = STEADY | THREE_GRADES
REALIZATIONS = 100
HELD_BACK_MESH = {2: 20, 3: 40}  # By dimension: about 200 samples, or 36 holes.


def run_study(family: str, seed: int, folder: Path) -> Path:
    """Leaves the held-back samples in held.csv, and returns the result's path."""
    make, mesh, *_ = FAMILIES[family]
    random = np.random.default_rng([zlib.crc32(family.encode()), seed])
    deposit = make(random)
    drill(deposit, mesh, random).to_csv(folder / "samples.csv", index=False)
    drill(deposit, HELD_BACK_MESH[len(deposit.cell)], random).to_csv(folder / "held.csv", index=False)
    keys = {
        **{f"grid.{key}": value for key, value in deposit.grid.items()},
        "mask": {},
        "simulation.realizations": REALIZATIONS,
        "simulation.seed": seed,
        "simulation.histogram": "uncertain" if seed % 2 else "fixed",
        "simulation.sampling": "random" if seed % 3 else "lhs",
    }
    if len(deposit.grades) > 1 and seed % 4 < 2:
        keys["variables"] = {}
        keys["multivariate"] = {"variables": list(deposit.grades), "logratio": "none"}
        keys["multivariate"]["imputation"] = "multiple" if seed % 2 else "single"
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        assert command(["init", f"{folder}/samples.csv", "--output", f"{folder}/job.toml"]) == 0
    logging.getLogger("hpcsim").setLevel(logging.ERROR)
    return hpcsim.run(hpcsim.load_job(folder / "job.toml", keys), folder / "result.nc")


def checks_of(family: str, seed: int) -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        hpcsim.make_report(run_study(family, seed, folder), folder / "report", validation=folder / "held.csv")
        rows = json.loads((folder / "report" / "checks.json").read_text("utf-8"))
    return pd.DataFrame(rows).assign(family=family, seed=seed)


def tabulate(checks: pd.DataFrame) -> None:
    is_open = checks.limit.isna()
    checks = checks.assign(checks=1, warn=~checks.passed & ~is_open, too_few=is_open)
    counts = ["checks", "warn", "too_few"]
    histograms = np.where(checks.seed % 2, "uncertain", "fixed")
    for key in ("name", "family", histograms):
        print(checks.groupby(key)[counts].sum().to_string(), end="\n\n")
    studies = checks.groupby(["family", "seed"]).passed.all()
    print(f"{checks.passed.mean():.1%} of the checks pass")
    print(f"All pass in {studies.sum()} of {len(studies)} studies")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=8, help="per family")
    parser.add_argument("--first-seed", type=int, default=1000, help="tune on seeds below the default")
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.trials)
    tabulate(pd.concat([checks_of(family, seed) for seed in seeds for family in FAMILIES], ignore_index=True))


if __name__ == "__main__":
    main()
