"""What sources of samples gain: exact holes, and dense ones with a bias of 25% and an error of 30%.

Each trial draws a lognormal deposit of 300 by 300 m with a variogram of its own. Every job has default
keys, so the variogram, the bias and the error are all fitted.
"""

import argparse
import logging
import time

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter

import hpcsim
from benchmarks.known_deposits import gaussian_field, lognormal_grade

SIDE, CELL, BLOCK = 150, 2, 5  # The deposit and a block are so many cells wide.
EXACT_STEP, DENSE_STEP = 10, 3  # In cells.
BIAS, ERROR = 1.25, 0.3


def drilled(random: np.random.Generator, in_ore: bool) -> tuple[pd.DataFrame, np.ndarray]:
    """Return the samples, and the true grades [y, x] of the blocks."""
    grade = lognormal_grade(gaussian_field(random, (1, SIDE, SIDE), (CELL, CELL)), random.uniform(0.5, 0.9))
    points, whole = grade[0][0], grade[1][0]
    exact = np.mgrid[0:SIDE:EXACT_STEP, 0:SIDE:EXACT_STEP].reshape(2, -1)
    exact += random.integers(EXACT_STEP, size=exact.shape)
    dense = np.mgrid[1:SIDE:DENSE_STEP, 1:SIDE:DENSE_STEP].reshape(2, -1)
    is_kept = ~np.isin(dense[0] * SIDE + dense[1], exact[0] * SIDE + exact[1])
    if in_ore:
        level = gaussian_filter(whole, 2 * BLOCK)
        is_kept &= level[*dense] > np.median(level)
    dense, variance = dense[:, is_kept], np.log1p(ERROR**2)
    read = BIAS * points[*dense] * random.lognormal(-variance / 2, variance**0.5, dense.shape[1])
    samples = pd.concat(
        pd.DataFrame({"x": (cells[1] + 0.5) * CELL, "y": (cells[0] + 0.5) * CELL, "Au": values, "Type": kind})
        for cells, values, kind in ((exact, points[*exact], "DDH"), (dense, read, "BH"))
    )
    return samples, whole.reshape(SIDE // BLOCK, BLOCK, -1, BLOCK).mean(axis=(1, 3))


def trial(seed: int, in_ore: bool, method: str) -> list[dict[str, float | str]]:
    """Score each use of the samples against one deposit."""
    samples, truth = drilled(np.random.default_rng(seed), in_ore)
    size = CELL * BLOCK
    job = {
        "grid": {"origin": [size / 2] * 2, "spacing": [size] * 2, "shape": [SIDE // BLOCK] * 2},
        "simulation": {"method": method, "realizations": 100, "seed": seed},
        "variables": {"Au": {}},
    }
    uses = {
        "exact alone": (samples[samples.Type == "DDH"], {}),
        "dense alone": (samples[samples.Type == "BH"], {}),
        "pooled": (samples, {}),
        "sources": (samples, {"source": "Type", "trusted": ["DDH"]}),
    }
    rows: list[dict[str, float | str]] = []
    for use, (own, keys) in uses.items():
        start = time.process_time()
        blocks = hpcsim.simulate(job | {"samples": keys}, own, ranks=1).Au.values.reshape(-1, *truth.shape)
        seconds, (low, high) = time.process_time() - start, np.percentile(blocks, [10, 90], axis=0)
        rows.append(
            {
                "use": use,
                "error %": 100 * np.sqrt(np.mean((blocks.mean(axis=0) - truth) ** 2)) / truth.mean(),
                "metal %": 100 * (blocks.mean() / truth.mean() - 1),
                "blocks held %": 100 * np.mean((low <= truth) & (truth <= high)),
                "metal held %": 100 * (0.1 <= np.mean(blocks.mean(axis=(1, 2)) < truth.mean()) <= 0.9),
                "CPU s": seconds,
            }
        )
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=40)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--in-ore", action="store_true", help="the dense holes cover only the richer half")
    parser.add_argument("--method", default="sgs")
    options = parser.parse_args()
    logging.getLogger("hpcsim").setLevel(logging.ERROR)
    trial(0, options.in_ore, options.method)  # This loads the kernels, which is not timed.
    seeds = range(options.first_seed, options.first_seed + options.trials)
    table = pd.DataFrame(row for seed in seeds for row in trial(seed, options.in_ore, options.method))
    by_use = table.groupby("use", sort=False)
    print(by_use.mean().assign(**{"metal's standard error": by_use["metal %"].sem()}).round(2).to_string())


if __name__ == "__main__":
    main()
