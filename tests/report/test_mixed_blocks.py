"""The shares and the density of blocks that simulated contacts cut, against a run with a block per node."""

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hpcsim
from hpcsim.engine import budget, minority
from hpcsim.report.pages import study_page
from tests.methods.test_geology import COARSE, FINE, job, samples
from tests.small_study import variogram, write_domains
from tests.studies import write_job

DENSITY = {"poor": 2.0, "rich": 3.5}


@pytest.fixture(autouse=True)
def without_page(monkeypatch):
    monkeypatch.setattr(study_page, "render_report", lambda *arguments: "")


def reported(folder, tables, table):
    path = hpcsim.run(hpcsim.load_job(write_job(folder, tables, table)))
    hpcsim.make_report(path, folder / "out")
    return path, xr.load_dataset(folder / "out/summary.nc")


def test_shares_and_tonnes_are_those_of_the_nodes(tmp_path, monkeypatch):
    """With the whole grid as the zone, blocks and nodes have the same realizations. There are two tiles."""
    monkeypatch.setattr(budget, "BATCH_BYTES", 1)
    monkeypatch.setattr(minority, "_RUN", 5000)
    monkeypatch.setattr("hpcsim.geometry.grid._even_split", lambda length, most: min(length, 16))
    rest = {"simulation": {"realizations": 20}, "report": {"density": DENSITY, "cutoffs": {"v": [0]}}}
    keys = {"grades": True, "barren": ["waste"], "zone_cutoff": 0}
    (path, blocks), (fine, _) = (
        reported(tmp_path / name, job(grid, **keys) | rest, samples())
        for name, grid in (("a", COARSE), ("b", FINE))
    )
    types = xr.load_dataset(fine).geology
    shares = np.array([(types == code).coarsen(x=3, y=2).mean() for code in range(3)])
    assert ((shares > 0).sum(axis=0) == 3).any()
    np.testing.assert_allclose(blocks.geology_proportion, shares.mean(axis=1), atol=1e-6)
    assert blocks.category.values.tolist() == ["poor", "rich", "waste"]
    tonnes = 24 * (2.0 * shares[0] + 3.5 * shares[1])
    np.testing.assert_allclose(blocks.tonnes, tonnes.mean(axis=0), atol=1e-4)
    table = pd.read_csv(tmp_path / "a/out/grade_tonnage.csv")
    np.testing.assert_allclose(table.tonnes, tonnes.sum(axis=(1, 2, 3)), rtol=1e-6)
    assert "has its own density" in blocks.comment

    exported = pd.read_csv(hpcsim.export(path, "csv", tmp_path / "blocks.csv", summary=True))
    commonest = (xr.load_dataset(path).geology == 1).mean("realization")
    np.testing.assert_allclose(exported.geology_share_rich, commonest.values.ravel(), atol=1e-6)
    np.testing.assert_allclose(exported.tonnes, blocks.tonnes.values.ravel(), rtol=1e-6)
    with netCDF4.Dataset(fine) as file:
        assert "mixed_blocks" not in file.groups


def test_a_masked_job_without_grades_has_shares_that_add_up_to_its_volumes(tmp_path):
    inside = np.ones((20, 20), int)
    inside[:, :3] = 0
    tables = job(COARSE) | {"domains": write_domains(tmp_path, inside)}
    path, summary = reported(tmp_path, tables, samples())
    shares = summary.geology_proportion
    assert (shares.notnull() == inside).all()
    volumes = xr.load_dataset(path).geology_volume.mean("realization")
    np.testing.assert_allclose(24 * shares.sum(["z", "y", "x"]), volumes, rtol=1e-6)
    exported = pd.read_csv(hpcsim.export(tmp_path / "out/summary.nc", "csv", tmp_path / "blocks.csv"))
    np.testing.assert_allclose(24 * exported.geology_proportion_rich.sum(), volumes[1], rtol=1e-5)


def test_a_seam_s_blocks_take_parts_of_nodes(tmp_path):
    (tmp_path / "seam.csv").write_text("x,y,floor,roof\n-1,-1,0,9\n121,-1,5,24\n-1,81,1,13\n121,81,4,20\n")
    table = pd.DataFrame(samples())
    table["z"] = np.random.default_rng(1).uniform(5, 9, len(table))
    table.loc[table.z > 7.5, "rock"] = "waste"
    grid = {"origin": [5, 5, 1.5], "spacing": [10, 10, 3], "shape": [12, 8, 8]}
    tables = job(grid, ranges=[5, 5, 1], variogram=variogram(90, 90, 15), barren=["waste"])
    tables["variables"] = {"v": {"variogram": variogram(40, 40, 9)}}
    tables["stratigraphy"] = {
        side: {"file": "seam.csv", "z": z} for side, z in (("bottom", "floor"), ("top", "roof"))
    }
    path, summary = reported(tmp_path, tables | {"report": {"density": DENSITY}}, table)
    result, shares = xr.load_dataset(path), summary.geology_proportion
    np.testing.assert_allclose(1 - shares[2], result.geology_graded.mean("realization"), atol=1e-6)
    volumes = result.geology_volume.mean("realization")
    np.testing.assert_allclose(300 * shares.sum(["z", "y", "x"]), volumes, rtol=1e-4)
    assert abs(300 * (result.geology == 2).mean("realization").sum() / volumes[2] - 1) > 1e-3
    np.testing.assert_allclose(summary.tonnes, 300 * (2.0 * shares[0] + 3.5 * shares[1]), atol=1e-3)


def test_an_edited_count_is_refused(tmp_path):
    path, _ = reported(tmp_path, job(COARSE), samples())
    with netCDF4.Dataset(path, "a") as file:
        file["mixed_blocks/minority_nodes"][3, 1, 0, 0, 0] = 1
    with pytest.raises(hpcsim.InputError, match=r"minority_nodes.*checksum"):
        hpcsim.make_report(path, tmp_path / "again")
