"""The mean and variance of a lognormal grade's blocks, over the exact ones: `make bench-truth`.

Blocks are 20 x 20 x 10 under an exponential model. The job gives the histogram and the variogram, and leaves
the nodes to the program.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import ndtri

import hpcsim
from tests import oracle

BLOCK = np.array([20.0, 20.0, 10.0])
CASES = [(0.8, 0.25, [150, 100, 60]), (1.6, 0.5, [150, 100, 60]), (1.6, 0.5, [60, 40, 20])]
METHODS = ("sgs", "turning-bands", "spectral")


def variogram(nugget, ranges):
    return {"nugget": nugget, "structures": [{"type": "exponential", "sill": 1 - nugget, "ranges": ranges}]}


def exact_variance(deviation, model, side=40):
    """Return that of a block whose points have the mean 1. The nugget has no part in it."""
    lags = np.indices([2 * side - 1] * 3).reshape(3, -1).T - (side - 1)
    logs = oracle.covariance(model | {"nugget": 0.0}, lags * BLOCK / side, np.zeros((1, 3)))[:, 0]
    return np.average(np.expm1(deviation**2 * logs), weights=(side - abs(lags)).prod(axis=1))


def ratios(folder, deviation, model, shape, grid=(), **simulation):
    """Return the blocks' mean and variance, each over the exact one."""
    tails = ndtri((np.arange(200_000) + 0.5) / 200_000)
    grades = np.exp(deviation * tails - deviation**2 / 2)
    pd.DataFrame({"v": grades}).to_parquet(folder / "reference.parquet")
    reference = {"file": folder / "reference.parquet", "column": "v"}
    job = {
        "grid": {"origin": BLOCK / 2, "spacing": BLOCK, "shape": shape, **dict(grid)},
        "simulation": simulation,
        "variables": {"v": {"reference": reference, "variogram": model}},
    }
    blocks = hpcsim.simulate(job).v.values
    return blocks.mean(dtype=float), blocks.var(dtype=float) / exact_variance(deviation, model)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--realizations", type=int, default=500)
    count = parser.parse_args().realizations
    print("| Log deviation, nugget, ranges | Method | Mean | Variance |\n|" + " --- |" * 4)
    with tempfile.TemporaryDirectory() as scratch:
        for deviation, nugget, ranges in CASES:
            for method in METHODS:
                model, keys = variogram(nugget, ranges), {"method": method, "realizations": count}
                mean, variance = ratios(Path(scratch), deviation, model, [30, 30, 12], **keys)
                title = f"{deviation}, {nugget}, {'/'.join(map(str, ranges))}"
                print(f"| {title} | {method} | {mean:.3f} | {variance:.3f} |", flush=True)


if __name__ == "__main__":
    main()
