"""How often P10-P90 holds a known truth, and how biased the mean is: `make bench-truth`.

Each trial drills a truth anew, and runs the bare job on the truth's own blocks: the samples, the grid, the
grades' names, and no optional key but the realizations and the seed. Only the released interface is used.
To score another release, put a folder that holds only its `hpcsim` on PYTHONPATH, ahead of this repository,
and run `python -P -m benchmarks.truth`.
"""

import argparse
import json
import logging
import os
import re
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd

import hpcsim
from benchmarks.known_deposits import FAMILIES, FOLDED, HARD, STEADY, TWO_GRADES, averaged, drilled

REALIZATIONS = 200
POOLED = ("mean grade", "tonnes", "grade", "metal")
WITH = ", with"  # Ends the name of a family that is run with its orientation.
ROWS = [name + end for name in FAMILIES for end in (("", WITH) if name in FOLDED else ("",))]
POOLS = {"All single grades": [*STEADY, *HARD], "All sums of two": list(TWO_GRADES)}

POOLED_HELD, QUANTITY_HELD, FAMILY_HELD = (0.75, 0.85), 0.72, 0.68
POOLED_BIAS, FAMILY_BIAS = 0.03, 0.05
LEAST_TRIALS = 400


def figures(blocks, cutoff):
    """Return [..., figure], in the order of `POOLED`."""
    blocks = blocks.reshape(*blocks.shape[:-3], -1).astype(float)
    tonnes, metal = (blocks >= cutoff).mean(axis=-1), (blocks * (blocks >= cutoff)).mean(axis=-1)
    grade = np.divide(metal, tonnes, out=np.full_like(metal, cutoff), where=tonnes > 0)
    return np.stack([blocks.mean(axis=-1), tonnes, grade, metal], axis=-1)


def scored(simulated, truth):
    """Return whether P10-P90 holds each truth, and the interval score in the truth's units."""
    low, high = np.percentile(simulated, [10, 90], axis=0)
    outside = np.maximum(np.maximum(low - truth, truth - high), 0)
    return outside <= 1e-6 * np.abs(truth), high - low + 10 * outside


def bare_job(deposit, samples, seed):
    return {
        "samples": {"hole": "hole"} if "hole" in samples else {},
        "grid": deposit.grid,
        "simulation": {"realizations": REALIZATIONS, "seed": seed},
        "variables": {name: {} for name in deposit.grades},
    }


def set_key(job, key, value):
    *tables, last = key.split(".")
    for table in tables:
        job = job.setdefault(table, {})
    job[last] = value


def trial(settings, family, seed):
    """Return a row per quantity: whether it is held, its score, the ensemble's mean and the truth.

    The score is a share of the truth. The last two are in units of the deposit's expected grade, and not of
    its true one: a mean of ratios to the truth would be above 1 even for a method with no bias.
    """
    logging.getLogger("hpcsim").setLevel(logging.ERROR)
    deposit, samples, cutoff = drilled(family.removesuffix(WITH), seed)
    job, names = bare_job(deposit, samples, seed), list(deposit.grades)
    with tempfile.TemporaryDirectory() as folder:
        if family.endswith(WITH):
            job["variables"]["Cu"] = deposit.feature(Path(folder))
        for key, value in settings.items():
            for name in names:
                set_key(job, key.replace("*", name), value)
        try:
            result = hpcsim.simulate(job, samples)
        except hpcsim.InputError as error:
            raise RuntimeError(f"{family}, seed {seed}, is refused: {error}") from None

    def row(quantity, simulated, truth, unit):
        held, score = scored(simulated, truth)
        share = score.mean() / truth.mean() if truth.any() else np.nan
        return family, seed, quantity, held.mean(), share, simulated.mean() / unit, truth.mean() / unit

    blocks = sum(result[name].values.astype(float) for name in names)
    truth = sum(map(deposit.blocks, names))
    unit = sum(grade.expected for grade in deposit.grades.values())
    totals = POOLED, figures(blocks, cutoff).T, figures(truth, cutoff), (unit, 1, unit, unit)
    rows = [row(*each) for each in zip(*totals, strict=True)]
    for title, size in (("blocks", (1, 1, 1)), ("panels", deposit.panel)):
        rows.append(row(title, averaged(blocks, size), averaged(truth, size), unit))
    if len(names) > 1:
        for name, grade in deposit.grades.items():
            means = result[name].values.mean(axis=(1, 2, 3), dtype=float)
            rows.append(row(f"mean {name}", means, deposit.blocks(name).mean(), grade.expected))
    return rows


def bias(rows):
    """Return the sum of the ensembles' means over the sum of the truths, less 1, and its standard error."""
    ratio = rows.estimate.sum() / rows.truth.sum()
    return ratio - 1, (rows.estimate - ratio * rows.truth).sem() / rows.truth.mean()


def summary(rows):
    """Return a family's or a pool's figures. "totals" pools the quantities of `POOLED`."""
    groups = {"totals": rows[rows.quantity.isin(POOLED)], **dict(list(rows.groupby("quantity", sort=False)))}
    return pd.DataFrame(
        [(len(each), each.held.mean(), each.score.mean(), *bias(each)) for each in groups.values()],
        index=list(groups),
        columns=["trials", "held", "score", "bias", "error"],
    )


def print_table(title, summaries, quantities, cell):
    cells = {
        name: {key: cell.format(**each.loc[key]) for key in quantities if key in each.index}
        for name, each in summaries.items()
    }
    table = pd.DataFrame(list(cells.values()), list(cells)).fillna("").map(" {}".format)
    if len(table.columns):
        print(f"\n{title}\n{table[table.ne(' ').any(axis=1)].to_string()}")


def verdicts(pool, families):
    """Yield each target of a pool, with the figures that miss it."""

    def biased(name, each, limit):
        return [
            f"{name} {key} {each.bias[key]:+.1%} ± {each.error[key]:.1%}"
            for key in ("grade", "metal")
            if abs(each.bias[key]) > limit
        ]

    low, high = POOLED_HELD
    held = pool.held["totals"]
    yield f"Totals held {low:.0%} to {high:.0%}", [] if low <= held <= high else [f"{held:.1%}"]
    yield (
        f"Each quantity held at least {QUANTITY_HELD:.0%}",
        [f"{key} {pool.held[key]:.1%}" for key in POOLED if pool.held[key] < QUANTITY_HELD],
    )
    shares = {name: each.held["totals"] for name, each in families.items()}
    yield (
        f"Each family held at least {FAMILY_HELD:.0%}",
        [f"{name} {share:.1%}" for name, share in shares.items() if share < FAMILY_HELD],
    )
    yield f"Pooled bias of grade and metal within {POOLED_BIAS:.0%}", biased("all", pool, POOLED_BIAS)
    yield (
        f"Each family's bias within {FAMILY_BIAS:.0%}",
        [miss for name, each in families.items() for miss in biased(name, each, FAMILY_BIAS)],
    )


def tabulate(rows):
    members = {name: [name] for name in ROWS} | POOLS
    chosen = {name: rows[rows.family.isin(families)] for name, families in members.items()}
    summaries = {name: summary(each) for name, each in chosen.items() if len(each)}
    quantities, own = ["totals", *POOLED, "blocks", "panels"], "{held:.0%} ({score:.3f})"
    print_table("Share held by P10-P90 (interval score)", summaries, quantities, own)
    print_table("Bias, with its standard error", summaries, POOLED, biases := "{bias:+.1%} ± {error:.1%}")
    means = [key for key in rows.quantity.unique() if key not in quantities]
    print_table("Each of several grades: share held, and bias", summaries, means, "{held:.0%}, " + biases)
    for pool in filter(summaries.__contains__, POOLS):
        count = summaries[pool].trials["metal"]
        print(f"\n{pool}, {count} trials" + (f", of {LEAST_TRIALS} needed" if count < LEAST_TRIALS else ""))
        families = {name: summaries[name] for name in POOLS[pool] if name in summaries}
        for target, misses in verdicts(summaries[pool], families):
            print(f"  {target}: {'MISSED by ' + '; '.join(misses) if misses else 'met'}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=40, help="per family")
    parser.add_argument("--first-seed", type=int, default=1000, help="tune on seeds below the default")
    parser.add_argument("--only", default="", help="the families whose names match this pattern")
    parser.add_argument(
        "--set", action="append", default=[], metavar="KEY=JSON", help="change the job; * is the grade"
    )
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    options = parser.parse_args()
    settings = {key: json.loads(text) for key, text in (each.split("=", 1) for each in options.set)}
    seeds = range(options.first_seed, options.first_seed + options.trials)
    tasks = [(family, seed) for family in ROWS if re.search(options.only, family) for seed in seeds]
    if not tasks:
        parser.error(f"there is nothing to run. The families are: {'; '.join(ROWS)}")
    print(f"{len(tasks)} trials of hpcsim {hpcsim.__version__}, from {Path(hpcsim.__file__).parent}")
    with ProcessPoolExecutor(options.workers, get_context("spawn")) as pool:
        outcomes = pool.map(partial(trial, settings), *zip(*tasks, strict=True))
        rows = [row for outcome in outcomes for row in outcome]
    tabulate(pd.DataFrame(rows, columns=["family", "seed", "quantity", "held", "score", "estimate", "truth"]))


if __name__ == "__main__":
    main()
