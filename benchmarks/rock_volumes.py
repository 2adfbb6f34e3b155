"""How often P10-P90 holds the true volume of a rock type, by either model: `make bench-truth`.

Each trial makes a new body of its family, and drills it with 64 holes. The truth is counted on the nodes.
"""

import argparse
import logging
import os
import zlib
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import hpcsim
from tests import oracle
from tests.methods import rocks
from tests.methods.rocks import waves

MIDDLE = np.array([200, 200, 50])


def lens(random):
    axes, radii = (
        oracle.axes(random.uniform(0, 180), random.uniform(-10, 0), 0),
        random.uniform([120, 70, 15], [180, 120, 28]),
    )
    bumps = waves(random, [70, 70, 40])
    return lambda p: 1 * (np.linalg.norm((p - MIDDLE) @ axes.T / radii, axis=1) < 1 + 0.06 * bumps(p))


def folded_layer(random):
    (fold, swell), half = (waves(random, [90, 90, 1e9]) for _ in range(2)), random.uniform(7, 14)
    return lambda p: 1 * (np.abs(p[:, 2] - 50 - 10 * fold(p)) < half * (1 + 0.15 * swell(p)))


def three_types(random):
    base, contact = waves(random, [90, 90, 1e9]), waves(random, [80, 80, 60])
    normal = oracle.axes(random.uniform(0, 360), random.uniform(-60, -30), 0)[2]
    return lambda p: np.where(
        p[:, 2] > 68 + 7 * base(p), 0, 1 + ((p - MIDDLE) @ normal + 12 * contact(p) > 0)
    )


def thin_veins(random):
    """Two, each some 5 thick, that pinch out here and there."""
    normal = oracle.axes(random.uniform(0, 360), random.uniform(-45, -15), 0)[2]
    veins = [(offset, waves(random, [100] * 3), waves(random, [70] * 3)) for offset in (-20, 20)]
    return lambda p: (
        1
        * np.any(
            [
                np.abs((p - MIDDLE) @ normal - offset - 5 * bend(p)) < 2.5 + 1.3 * swell(p)
                for offset, bend, swell in veins
            ],
            axis=0,
        )
    )


def ragged_body(random):
    noise = waves(random, [70, 50, 16], 300, 0.7)
    return lambda p: 1 * (noise(p) + 1.6 > 2.4 * np.linalg.norm((p - MIDDLE) / MIDDLE, axis=1))


FAMILIES = {
    each.__name__.replace("_", " "): each
    for each in (lens, folded_layer, three_types, thin_veins, ragged_body)
}
# These are run only by name. A wireframe needs truncated Gaussians.
OTHERS = ("steep lens", "open steep lens", "layers", "wireframed lens", "wireframed ragged body")


def drilled(family, seed):
    """Return a trial's truth, its logs and its grid."""
    body = family.removeprefix("wireframed ")
    random = np.random.default_rng([zlib.crc32(body.encode()), seed])
    if family.endswith("steep lens"):
        return *rocks.steep_lens(random, family == "steep lens"), rocks.STEEP_GRID
    truth = (FAMILIES | {"layers": rocks.layers})[body](random)
    return truth, rocks.drill(truth, seed)[1], rocks.GRID


def trial(model, realizations, family, seed):
    """Whether type 1's volume is held, its interval's score and width, its error, and the blocks right."""
    logging.getLogger("hpcsim").setLevel(logging.ERROR)
    truth, table, grid = drilled(family, seed)
    job, table = (
        rocks.job(realizations, grid | {"discretization": [1, 1, 1]}, model=model),
        pd.DataFrame(table),
    )
    job["simulation"]["seed"] = seed
    with TemporaryDirectory() as folder:
        if family.startswith("wireframed"):
            rocks.snapped_wireframe(table).export(file := Path(folder, "body.obj"))
            job["geology"]["interpretation"] = [{"name": "1", "file": file}]
        result, types = hpcsim.simulate(job, table), truth(oracle.centres(grid))
    ratios = result.geology_volume.values[:, 1] / np.prod(grid["spacing"]) / np.sum(types == 1)
    low, high = np.percentile(ratios, [10, 90])
    outside, right = max(low - 1, 1 - high, 0), np.mean(result.geology_model.values.ravel() == types)
    return outside == 0, high - low + 10 * outside, high - low, ratios.mean() - 1, right


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=20, help="per family")
    parser.add_argument("--first-seed", type=int, default=1000, help="tune on seeds below the default")
    parser.add_argument("--realizations", type=int, default=200)
    parser.add_argument("--only", default="", help="the families whose names have this text")
    parser.add_argument("--families", nargs="+", default=[*FAMILIES], choices=[*FAMILIES, *OTHERS])
    parser.add_argument("--models", nargs="+", default=["truncated-gaussian", "signed-distance"])
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.trials)
    tasks = [(family, seed) for family in options.families if options.only in family for seed in seeds]
    print("| Model | Truths | Held | Interval score | Width | Bias | Blocks right |")
    with ProcessPoolExecutor(options.workers, get_context("spawn")) as pool:
        for model in options.models:
            rows = defaultdict(list)
            outcomes = pool.map(partial(trial, model, options.realizations), *zip(*tasks, strict=True))
            for (family, _), outcome in zip(tasks, outcomes, strict=True):
                rows[family].append(outcome)
            for family, own in {**rows, "all": np.vstack([*rows.values()])}.items():
                held, score, width, bias, right = np.mean(own, axis=0)
                cells = f"{held:.0%} | {score:.3f} | {width:.1%} | {bias:+.1%} | {right:.1%}"
                print(f"| {model} | {family} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
