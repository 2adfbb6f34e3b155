"""Released results still open and update, and their jobs still run."""

import shutil

import numpy as np
import pytest
import xarray as xr

from tests.released.files import (
    JOBS,
    MADE_IN,
    STUDY,
    assert_plausible,
    assert_same_array,
    assert_updated,
    command,
    job_of,
    path_of,
    stored,
)
from tests.released.make import UPDATES
from tests.studies import write_job


@pytest.mark.parametrize("name", JOBS)
def test_a_released_job_gives_a_plausible_result(name, tmp_path):
    assert command("run", STUDY / f"{name}.toml", "--output", tmp_path / "new.nc") == 0
    assert_plausible(tmp_path / "new.nc", name)
    assert command("export", tmp_path / "new.nc", "--format=csv", "--output", tmp_path / "new.csv") == 0


@pytest.mark.parametrize("name", JOBS)
def test_the_job_in_a_released_result_gives_a_plausible_result(name, tmp_path):
    """It spells out the release's defaults, so each of those keys must still be taken."""
    job = write_job(tmp_path, job_of(stored(name)))
    job.write_text(job.read_text().replace(MADE_IN, STUDY.as_posix()))
    assert command("run", job, "--output", tmp_path / "new.nc") == 0
    assert_plausible(tmp_path / "new.nc", name)


@pytest.mark.parametrize("name", UPDATES)
def test_a_released_result_is_updated_as_the_release_did(name, tmp_path):
    old, samples = shutil.copy(path_of(name), tmp_path / "old.nc"), STUDY / UPDATES[name]
    assert command("update", old, "--samples", samples, "--output", tmp_path / "new.nc") == 0
    assert_updated(tmp_path / "new.nc", name)
    assert old.read_bytes() == path_of(name).read_bytes()

    def places(path):
        with xr.open_datatree(path) as tree:
            groups = [group for title, group in tree["model"].items() if title.startswith("population_")]
            return {tuple(point[:2]) for group in groups for point in group["samples/points"].values}

    added = set(map(tuple, np.loadtxt(samples, delimiter=",", skiprows=1, usecols=(1, 2))))
    assert places(tmp_path / "new.nc") == places(old) | added


def test_an_update_writes_what_the_release_s_wrote(tmp_path):
    new = tmp_path / "new.nc"
    assert command("update", path_of("walks"), "--samples", STUDY / "flat_new.csv", "--output", new) == 0
    with xr.open_datatree(new) as now, xr.open_datatree(path_of("walks_updated")) as then:
        for group in (then, *then["cross_validation"].subtree):
            for variable, values in group.data_vars.items():
                assert_same_array(now[group.path][variable], values, variable)


@pytest.mark.parametrize("name", ["sgs", "spectral", "geology", "truncated", "seam", "solids", "folded"])
def test_a_result_that_the_release_refused_an_update_takes_one(name, tmp_path):
    samples = STUDY / ("new.csv" if stored(name).grid_dimension == 3 else "flat_new.csv")
    assert command("update", path_of(name), "--samples", samples, "--output", tmp_path / "new.nc") == 0
    before, after = stored(name).Cu, xr.load_dataset(tmp_path / "new.nc").Cu
    assert not after.equals(before)
    assert float(after.mean()) == pytest.approx(float(before.mean()), rel=0.05)


@pytest.mark.parametrize("name", ["secondary", "summary"])
def test_a_result_that_lacks_its_model_is_refused_an_update(name, tmp_path):
    samples = STUDY / ("new.csv" if stored(name).grid_dimension == 3 else "flat_new.csv")
    assert command("update", path_of(name), "--samples", samples, "--output", tmp_path / "new.nc") == 2
    assert not list(tmp_path.iterdir())
