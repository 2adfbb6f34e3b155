"""The released Python names, at their documented paths and with their documented keywords."""

import json
import logging
import shutil
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hpcsim
from hpcsim.io.store import read_group
from hpcsim.workflow.export import export
from tests.released.files import (
    STUDY,
    assert_plausible,
    assert_updated,
    path_of,
    stored,
)


def test_run_replaces_a_result_only_when_told_to(tmp_path, caplog):
    job, output = hpcsim.load_job(path=STUDY / "sgs.toml", overrides=()), tmp_path / "new.nc"
    output.write_text("earlier")
    with pytest.raises(hpcsim.InputError):
        hpcsim.run(job, output)
    assert output.read_text() == "earlier"
    options = {
        "groups": 1,
        "memory": "2GB",
        "restart": True,
        "shard": None,
        "merge": False,
        "progress": False,
    }
    with caplog.at_level(logging.INFO, "hpcsim"):
        assert hpcsim.run(job=job, output=str(output), overwrite=True, **options) == output
    assert_plausible(output, "sgs")
    assert any(record.name.split(".")[0] == "hpcsim" for record in caplog.records)


def test_run_writes_beside_the_job(tmp_path):
    job = shutil.copy(STUDY / "unconditional.toml", tmp_path)
    assert hpcsim.run(hpcsim.load_job(job)) == tmp_path / "result.nc"
    assert_plausible(tmp_path / "result.nc", "unconditional")


def test_run_merges_shards(tmp_path):
    job, output = hpcsim.load_job(STUDY / "bands.toml"), tmp_path / "new.nc"
    for shard in ((1, 2), (2, 2)):
        hpcsim.run(job, output, shard=shard)
    assert not output.exists()
    merged, whole = hpcsim.run(job, output, merge=True), hpcsim.run(job, tmp_path / "whole.nc")
    xr.testing.assert_equal(xr.load_dataset(merged), xr.load_dataset(whole))


@pytest.mark.parametrize("overrides", [{"simulation.realizations": 2}, ["simulation.realizations=2"]])
def test_load_job_takes_overrides(overrides, tmp_path):
    job = hpcsim.load_job(str(STUDY / "secondary.toml"), overrides=overrides)
    result = xr.load_dataset(hpcsim.run(job, output=tmp_path / "new.nc"))
    assert result.Cu.shape == stored("secondary").Cu[:2].shape


def test_an_input_error_has_its_four_parts(tmp_path):
    job = tmp_path / "job.toml"
    job.write_text((STUDY / "sgs.toml").read_text().replace("seed =", "sead ="))
    with pytest.raises(hpcsim.InputError) as caught:
        hpcsim.load_job(job)
    error = caught.value
    assert Path(error.file) == job
    for part in (error.place, error.cause, error.remedy):
        assert part and part in str(error)


def test_update(tmp_path):
    samples, output = tmp_path / "new.csv", tmp_path / "new.nc"
    samples.write_text((STUDY / "new.csv").read_text().replace("Au", "Gold"))
    output.write_text("earlier")
    options = {"overrides": ["variables.Au.column=Gold"], "groups": 1, "memory": "2GB", "progress": False}
    path = hpcsim.update(
        result=path_of("bands"), samples=samples, output=str(output), overwrite=True, **options
    )
    assert path == output
    assert_updated(output, "bands")
    with pytest.raises(hpcsim.InputError):
        hpcsim.update(path_of("secondary"), STUDY / "new.csv", tmp_path / "refused.nc")


def test_make_report(tmp_path):
    (tmp_path / "index.html").write_text("earlier")
    page = hpcsim.make_report(
        result=str(path_of("seam")),
        output=str(tmp_path),
        cutoffs={"Cu": [0.45]},
        schedule=STUDY / "plan.csv",
        overrides=["report.density=2"],
        memory="2GB",
        overwrite=True,
    )
    assert page == tmp_path / "index.html" and "</html>" in page.read_text(encoding="utf-8")
    grades, block = stored("seam").Cu, 2 * 10 * 10 * 5
    tonnes = pd.read_csv(tmp_path / "grade_tonnage.csv").tonnes
    np.testing.assert_allclose(tonnes, block * (grades >= np.float32(0.45)).sum(["z", "y", "x"]))
    schedule, years = pd.read_csv(tmp_path / "schedule.csv"), [grades[..., x : x + 4] for x in (0, 4, 8)]
    assert list(schedule.period) == [2030, 2031, 2032]
    np.testing.assert_allclose(schedule.tonnes_mean, [block * year[0].count() for year in years])
    np.testing.assert_allclose(schedule.grade_mean, [year.mean() for year in years], rtol=1e-5)


def test_make_report_takes_validation_samples_and_a_list_of_cutoffs(tmp_path):
    """Grades above every simulated one lie in no interval, unlike the result's own samples."""
    far = pd.read_csv(STUDY / "flat.csv").eval("x = x + 1.5").assign(Cu=50.0)
    far.to_csv(tmp_path / "far.csv", index=False)
    page = hpcsim.make_report(path_of("spectral"), tmp_path, cutoffs=[0.45], validation=tmp_path / "far.csv")
    checks = json.loads(page.with_name("checks.json").read_text(encoding="utf-8"))
    (accuracy,) = (check["value"] for check in checks if check["name"] == "accuracy")
    assert accuracy > 0.7
    assert set(pd.read_csv(tmp_path / "grade_tonnage.csv").cutoff) == {0.45}


def test_export(tmp_path):
    output, result = tmp_path / "sgsim.out", stored("sgs")
    export(str(path_of("sgs")), "gslib", str(output), variables=["Cu"], realizations="3,0-1", missing=-99)
    wanted = result.Cu[[3, 0, 1]].fillna(-99).values.ravel()
    np.testing.assert_array_equal(np.loadtxt(output, np.float32, skiprows=3), wanted)
    assert export(result=path_of("sgs"), format="csv", output=output, summary=True, overwrite=True) == output
    means = stored("summary").Cu_mean.values
    np.testing.assert_allclose(pd.read_csv(output).Cu_mean, means[np.isfinite(means)], rtol=1e-6)


def test_read_group():
    with netCDF4.Dataset(path_of("sgs")) as file:
        model = read_group(file["model"])
    assert model["domains"] == ["fresh", "oxide"] and model["domains_are_named"] is True
    assert json.loads(model["job_as_given"])["simulation"]["seed"] == 11
    oxide, table = model["population_1"], pd.read_csv(STUDY / "samples.csv").query("Zone == 'oxide'")
    assert (oxide["variables"], oxide["domain"], oxide["code"]) == (["Cu"], "oxide", 1)
    assert oxide["variogram_0"]["nugget"] == 0.2
    assert [each["type"] for each in oxide["variogram_0"]["structures"]] == ["exponential", "cubic"]
    assert oxide["transform"]["step_0"]["kind"] == "Scores"
    samples = oxide["samples"]
    assert type(samples["values"]) is np.ndarray
    np.testing.assert_allclose(np.sort(samples["values"][:, 0]), np.sort(table.Cu))
    assert sorted(samples["holes"]) == sorted(table.Hole)
