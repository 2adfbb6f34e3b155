"""Simulated geology against synthetic truths, over many drilling patterns and several cutoffs."""

import logging
import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from tests import oracle
from tests.methods import rocks
from tests.studies import simulate

CUTOFFS = (None, 0.5, 0.95, 1.0)

if __name__ == "__main__":
    logging.disable()
    patterns, centres = int(sys.argv[1]) if sys.argv[1:] else 20, oracle.centres(rocks.GRID)
    with tempfile.TemporaryDirectory() as scratch:
        for name, truth in rocks.TRUTHS.items():
            volume, types, right, ratios = rocks.volumes(truth)[1], truth(centres), [], []
            for seed in range(patterns):
                points, samples = rocks.drill(truth, seed)
                keys = [{} if cutoff is None else {"zone_cutoff": cutoff} for cutoff in CUTOFFS]
                results = [simulate(Path(scratch), rocks.job(32, **each), samples) for each in keys]
                nearest = truth(points)[KDTree(points).query(centres)[1]]
                right.append(
                    [np.mean(each == types) for each in (results[0].geology_model.values.ravel(), nearest)]
                )
                ratios.append([result.geology_volume.values[:, 1] / volume for result in results])
            (model, nearest), (low, high) = np.mean(right, axis=0), np.percentile(ratios, [10, 90], axis=2)
            errors = np.mean(ratios, axis=2)[:, 0] - 1
            held = " | ".join(f"{share:.0%}" for share in ((low <= 1) & (high >= 1)).mean(axis=0))
            cells = f"{model:.1%} | {nearest:.1%} | {errors.mean():+.1%} ± {errors.std():.1%}"
            print(
                f"| {name} | {cells} | {(high - low)[:, 0].mean():.1%} | {held} |",
                flush=True,
            )
