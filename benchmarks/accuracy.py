"""Each method's error against the exact conditional distribution, with the default search, as a table."""

import tempfile
from pathlib import Path

import numpy as np

from tests import oracle
from tests.methods.cases import HOLES, Case, structure

REALIZATIONS = 10_000
METHODS = {
    "SGS": {},
    "Turning bands": {"method": "turning-bands"},
    "Spectral": {"method": "spectral"},
    "Random walks": {"method": "random-walk"},
    "Random walks, no auxiliary points": {"method": "random-walk", "walk": {"auxiliary": False}},
    "Random walks, global calibration": {"method": "random-walk", "walk": {"calibration": "global"}},
}
CASES = {
    "Scattered": Case(
        {"origin": [2.5, 2.5], "spacing": [5, 5], "shape": [50, 40]},
        {
            "nugget": 0.05,
            "structures": [
                structure("spherical", 0.4, [60, 35], 30),
                structure("exponential", 0.55, [150, 80], 60),
            ],
        },
        np.random.default_rng(0).uniform(0, [250, 200], (60, 2)),
    ),
    "Holes": HOLES,
}


def figures(case, ensemble):
    mean, cov = case.exact
    errors = oracle.errors(ensemble, mean, cov)
    left = np.flatnonzero((np.arange(len(mean)) + 1) % case.grid["shape"][0])
    exact = (
        (mean[left] - mean[left + 1]) ** 2
        + cov[left, left]
        + cov[left + 1, left + 1]
        - 2 * cov[left, left + 1]
    )
    variogram = np.mean((ensemble[:, left] - ensemble[:, left + 1]) ** 2) / exact.mean()
    spread = ensemble.mean(axis=1, dtype=float).std() / np.sqrt(cov.mean())
    return f"{errors.mean:.3f} | {errors.variance:.1%} | {variogram:.2f} | {spread:.2f}"


if __name__ == "__main__":
    print("| Case | Method | Mean | Variance | Variogram | Spread |\n|" + " --- |" * 6)
    with tempfile.TemporaryDirectory() as scratch:
        for title, case in CASES.items():
            for name, options in METHODS.items():
                ensemble = case.ensemble(Path(scratch), REALIZATIONS, **options)
                print(f"| {title} | {name} | {figures(case, ensemble)} |", flush=True)
