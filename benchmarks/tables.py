"""Covariance tables against a fitted model on Walker Lake: `python -m benchmarks.tables walker.dat`."""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import hpcsim
from tests.studies import columns, simulate, write_job

GRID = {"origin": [1, 1], "spacing": [1, 1], "shape": [260, 300]}
LAGS = (2, 10, 30)


def gaussian_samples(file, folder):
    tables = {"samples": {"file": file}, "grid": GRID, "variables": {"V": {"declustering": "cell"}}}
    job = hpcsim.load_job(write_job(folder, tables), ["simulation.realizations=1"])
    samples = xr.load_dataset(hpcsim.run(job), group="model/population_0/samples")
    return pd.DataFrame(columns(samples.points.values[:, :2], v=samples.scores.values[:, 0]))


def fields(folder, samples, **keys):
    tables = {
        "grid": GRID,
        "simulation": {"realizations": 20},
        "variables": {"v": {"transform": "none", **keys}},
    }
    return simulate(folder, tables, samples).v.values[:, 0]


def row(title, values, reference):
    north, east = (
        [np.mean((v[:, h:] - v[:, :-h]) ** 2) / 2 for h in LAGS] for v in (values, values.swapaxes(1, 2))
    )
    alike = np.mean([np.corrcoef(a.ravel(), b.ravel())[0, 1] for a, b in zip(values, reference, strict=True)])
    cells = [" / ".join(f"{value:.2f}" for value in each) for each in (north, east)]
    print(f"| {title} | {cells[0]} | {cells[1]} | {alike:.2f} |", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        samples = gaussian_samples(Path(sys.argv[1]).absolute(), folder)
        reference = fields(folder, samples)
        row("Fitted model | fitted", reference, reference)
        for keys in ({}, {"base": "inverse-distance"}, {"base": "ensemble"}):
            for nugget in ({"nugget": 0}, {}):
                variogram = {**nugget, "structures": [{"type": "table", **keys}]}
                title = keys.get("base", "nearest")
                row(
                    f"{title} | {'none' if nugget else 'imputed'}",
                    fields(folder, samples, variogram=variogram),
                    reference,
                )
