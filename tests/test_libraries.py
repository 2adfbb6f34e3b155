"""One study that uses every library. `make test-oldest` runs it on the least version of each."""

import shutil

import numpy as np
import pandas as pd
import xarray as xr

from tests.support import ROOT, cli


def test_a_study_goes_from_a_workbook_and_wireframes_to_a_statement_and_exports(tmp_path):
    folder = shutil.copytree(ROOT / "inputs" / "copper", tmp_path / "copper")
    samples = pd.read_csv(folder / "samples.csv")
    samples.to_parquet(folder / "samples.parquet")
    samples.iloc[::50].assign(East=samples.East + 3).to_excel(folder / "new.xlsx", index=False)
    settings = "samples.file=samples.parquet", "simulation.realizations=8", "grid.discretization=[1, 1, 1]"
    commands = [
        [
            "run",
            "job.toml",
            "--output",
            "r.nc",
            *(f"--set={each}" for each in (*settings, "grid.crs=EPSG:32719")),
        ],
        ["report", "r.nc", "--output", "report", "--validation", "new.xlsx"],
        ["export", "r.nc", "--format", "csv", "--summary", "--output", "blocks.csv"],
        ["export", "report/summary.nc", "--format", "omf", "--output", "blocks.omf"],
        ["init", "samples.csv", "--output", "own.toml"],
    ]
    for words in commands:
        done = cli(*words, ranks=2 if words[0] == "run" else 1, cwd=folder, timeout=900)
        assert done.returncode == 0, done.stderr
    means = xr.load_dataset(folder / "r.nc").Cu.mean("realization").values
    np.testing.assert_allclose(
        pd.read_csv(folder / "blocks.csv").Cu_mean, means[np.isfinite(means)], rtol=1e-5
    )
    assert len(pd.read_excel(folder / "report" / "statement.xlsx")) > 10
