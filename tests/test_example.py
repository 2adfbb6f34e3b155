"""The example that `make run` runs."""

import json
import runpy
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.support import ROOT, cli, launch

EXAMPLE = ROOT / "inputs" / "copper"


def test_the_script_reproduces_the_committed_files(tmp_path):
    done = launch([sys.executable, EXAMPLE / "make.py", tmp_path])
    assert done.returncode == 0, done.stderr
    for name in ("samples.csv", "domains.obj", "topography.csv"):
        made, committed = ((folder / name).read_text().splitlines() for folder in (tmp_path, EXAMPLE))
        np.testing.assert_array_equal(made, committed, err_msg=name)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    result = tmp_path_factory.mktemp("example") / "copper.nc"
    done = cli("run", EXAMPLE / "job.toml", "--output", result, ranks=2)
    assert done.returncode == 0, done.stderr
    return result, done.stdout


@pytest.fixture(scope="module")
def rocks():
    """At the nodes (z, y, x, node), by the formulas that the wireframes were made from."""
    nodes = np.indices((27, 48, 56, 2, 2, 2)).reshape(2, 3, -1)[:, ::-1]
    rock_at = runpy.run_path(str(EXAMPLE / "make.py"))["rock_at"]
    return rock_at((10 * nodes[0] + 5 * nodes[1] + 2.5).T).reshape(27, 48, 56, 8)


def test_it_runs_on_two_ranks_and_names_the_result_and_its_picture(run):
    result, printed = run
    (picture,) = result.parent.glob("*.png")
    assert result.name in printed
    assert picture.name in printed
    assert json.loads(result.with_suffix(".timing.json").read_text())["ranks"] == 2


def test_blocks_with_a_domain_are_simulated_within_their_limits(run, rocks):
    model = xr.load_dataset(run[0])
    cu, au = model.Cu.values, model.Au.values
    shares = model.domain_share.fillna(0).values
    assert cu.shape == au.shape == (100, *rocks.shape[:3])
    assert abs(shares - (rocks != "").mean(axis=-1)).sum() < 0.02 * shares.sum()  # Facets cut the curves.
    assert (np.isfinite(cu) == (shares > 0)).all()
    assert (np.isfinite(au) == (shares > 0)).all()
    assert np.nanmin(cu) >= 0
    assert cu[:, (rocks == "oxide").all(axis=-1)].max() <= 2
    assert np.nanmax(au) <= np.float32(1.2)


@pytest.mark.parametrize("rock", ["oxide", "sulphide"])
@pytest.mark.parametrize(("metal", "column"), [("Cu", "Cu_pct"), ("Au", "Au_gpt")])
def test_grades_follow_the_samples_but_not_their_clustering(run, rocks, rock, metal, column):
    samples = pd.read_csv(EXAMPLE / "samples.csv", na_values=[-9]).dropna(subset=column)
    samples = samples[samples.Rock == rock]
    mean = xr.load_dataset(run[0])[metal].mean("realization")
    places = {"x": samples.East, "y": samples.North, "z": samples.Elev}
    drilled = mean.sel({axis: xr.DataArray(at.values) for axis, at in places.items()}, method="nearest")
    assert samples[column].corr(pd.Series(drilled.values, samples.index)) > 0.75
    # The vertical holes lie on an even pattern, so their mean needs no declustering.
    even = samples[samples.Hole.str.startswith("RC")][column].mean()
    simulated = np.nanmean(mean.values[(rocks == rock).mean(axis=-1) > 0.5])
    assert simulated == pytest.approx(even, rel=0.08)
    assert simulated < samples[column].mean()


def test_its_report_passes_every_check_and_is_named_last(run):
    folder = run[0].with_name("report")
    done = cli("report", run[0], "--output", folder, ranks=2)
    assert done.returncode == 0, done.stderr
    assert done.stdout.rstrip().endswith(str(folder / "index.html"))
    checks = json.loads((folder / "checks.json").read_text())
    assert checks and [check for check in checks if not check["passed"]] == []
    assert "shell, Measured + Indicated" in done.stdout and (folder / "statement.xlsx").exists()
    assert "Optimal pit shell" in done.stdout and (folder / "shell.dxf").stat().st_size > 10_000
    assert (folder / "index.html").stat().st_size < 15e6
