"""Whole runs on public data, judged against the truth where it is known."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.methods.cases import structure
from tests.studies import write_job
from tests.support import cli, public_data


def run_on_two_ranks(folder, tables):
    done = cli("run", write_job(folder, tables), ranks=2)
    assert done.returncode == 0, done.stderr
    return xr.load_dataset(folder / "result.nc")


def test_walker_lake_against_the_exhaustive_truth(tmp_path):
    variogram = {"nugget": 0.2, "structures": [structure("spherical", 0.8, [65, 32], 160)]}
    tables = {
        "samples": {"file": public_data("walker_lake/walker.dat"), "x": 2, "y": 3},
        "grid": {"origin": [3, 3], "spacing": [5, 5], "shape": [52, 60], "discretization": [5, 5]},
        "variables": {"V": {"declustering": "nearest", "variogram": variogram}},
    }
    blocks = run_on_two_ranks(tmp_path, tables)["V"].values.reshape(100, -1)
    points = pd.read_csv(public_data("walker_lake/Exhaustive_set.csv"))["V"].to_numpy()
    truth = points.reshape(60, 5, 52, 5).mean(axis=(1, 3)).ravel()
    low, high = np.percentile(blocks, [10, 90], axis=0)
    correlation, covered = (
        np.corrcoef(blocks.mean(axis=0), truth)[0, 1],
        np.mean((low <= truth) & (truth <= high)),
    )
    print(blocks.mean(), truth.mean(), correlation, covered)
    assert blocks.mean() == pytest.approx(truth.mean(), rel=0.06)
    assert correlation > 0.85
    assert 0.7 <= covered <= 0.9


def test_phosphate_in_three_dimensions(tmp_path):
    file = public_data("phosphate/drillholes.csv")
    variogram = {"nugget": 0.15, "structures": [structure("exponential", 0.85, [500, 400, 60])]}
    tables = {
        "samples": {"file": file, "hole": "BHID"},
        "grid": {"origin": [25, 25, 205], "spacing": [50, 50, 10], "shape": [104, 108, 23]},
        "simulation": {"realizations": 16},
        "search": {"min_samples": 4},
        "variables": {"P2O5": {"variogram": variogram}},
    }
    mean = run_on_two_ranks(tmp_path, tables)["P2O5"].mean("realization")
    samples = pd.read_csv(file, na_values="-").query("Z > 200").dropna(subset="P2O5")
    at_samples = mean.sel({a: xr.DataArray(samples[a.upper()]) for a in "xyz"}, method="nearest")
    assert np.corrcoef(at_samples, samples["P2O5"])[0, 1] > 0.65
    assert 0.05 < float(mean.isnull().mean()) < 0.8
