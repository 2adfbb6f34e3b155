"""Units and coordinate systems in results, summaries and exports, as other programs read them."""

import re

import numpy as np
import omf
import pandas as pd
import pyproj
import pytest
import xarray as xr

import hpcsim
from hpcsim.results.export.blocks import mining_names
from tests.inputs.test_wireframes import MODEL, study
from tests.studies import write_job
from tests.support import BIN, launch

GRIDS = {
    "map": {"crs": "EPSG:32612"},
    "rotated": {"crs": "EPSG:26791", "azimuth": 5},
    "local": {"units": "ft"},
    "geology": {"crs": "EPSG:32612"},
}


@pytest.fixture(scope="module", params=GRIDS)
def made(request, tmp_path_factory):
    folder, report = (
        tmp_path_factory.mktemp("study"),
        {"density": 2.5, "panel": [20, 10, 10], "cutoffs": {"v": [1.5]}},
    )
    tables, samples = study(folder, grid=GRIDS[request.param], report=report)
    tables["variables"]["v"]["units"] = "g/t"
    if request.param == "geology":
        tables["geology"] = {
            "column": "rock",
            "model": "signed-distance",
            "ranges": [1, 1, 1],
            "variogram": MODEL,
        }
    result = hpcsim.run(write_job(folder, tables, samples.assign(rock=np.where(samples.y < 15, "a", "b c"))))
    return GRIDS[request.param], result, hpcsim.make_report(result, folder / "report").with_name("summary.nc")


def test_results_and_summaries_pass_the_cf_checker(made):
    done = launch([BIN / "compliance-checker", "--test=cf:1.11", "--criteria=strict", *made[1:]])
    assert done.stdout.count("All tests passed") == 2, done.stdout


def test_the_system_is_read_back_from_the_grid_mapping(made):
    grid, *paths = made
    for blocks, name in zip(map(xr.load_dataset, paths), ("v", "v_mean"), strict=True):
        assert blocks.x.units == blocks.z.units == ("m" if grid.get("crs") == "EPSG:32612" else "ft")
        if "crs" in grid:
            assert blocks["easting" if "azimuth" in grid else name].grid_mapping == "crs"
            assert pyproj.CRS.from_cf(blocks.crs.attrs) == pyproj.CRS(grid["crs"])


def test_a_summary_has_the_same_tonnes_by_either_way(made, tmp_path):
    grid = made[0]
    own, reported = (
        pd.read_csv(hpcsim.export(path, "csv", tmp_path / f"{n}.csv", summary=True))
        for n, path in enumerate(made[1:])
    )
    pd.testing.assert_frame_equal(
        own[["density", "tonnes", "v_prob_1p5"]], reported[["density", "tonnes", "v_prob_1p5"]]
    )
    assert reported.domain.equals(own.get("domain", own.get("geology_model")))
    metres = 1 if grid.get("crs") == "EPSG:32612" else 0.3048
    np.testing.assert_allclose(own.tonnes, 2.5 * own.volume * metres**3, rtol=1e-6)
    assert (tmp_path / "0.prj").exists() == ("crs" in grid)
    if "crs" in grid:
        assert pyproj.CRS((tmp_path / "0.prj").read_text()).to_epsg() == int(grid["crs"][5:])


def test_omf_is_read_back_by_its_library(made, tmp_path):
    grid, result, _ = made
    path, blocks = hpcsim.export(result, "omf", tmp_path / "a.omf", realizations=[4]), xr.load_dataset(result)
    project = omf.OMFReader(str(path)).get_project()
    assert project.validate() and project.units == blocks.x.units
    assert "crs" not in grid or pyproj.CRS(project.description) == pyproj.CRS(grid["crs"])
    data = {each.name: each for each in project.elements[0].data}
    np.testing.assert_array_equal(data["v_4"].array.array, blocks.v[4].values.T.ravel())
    name, labels = ("domain", ["ore", "halo"]) if "domain" in blocks else ("geology_model", ["a", "b c"])
    assert list(data[name].legends[0].values.array) == labels
    np.testing.assert_array_equal(data[name].array.array, blocks[name].values.T.ravel())


def test_gslib_and_vtk_state_the_units_and_keep_the_shares(made, tmp_path):
    result = made[1]
    header = hpcsim.export(result, "gslib", tmp_path / "a.dat").read_text().splitlines()[:5]
    assert f"lengths in {xr.load_dataset(result).x.units}" in header[0]
    assert ("domain_share" in header) == ("domain_share" in xr.load_dataset(result))
    assert b'Name="units"' in hpcsim.export(result, "vtk", tmp_path / "a.vti").read_bytes()


def test_names_suit_mining_packages_and_stay_apart():
    names = ["Cu_mean", "CU_mean", "Cu_probability_0.3", "2nd pass", "ZONE", "Teor_médio", "鉄"]
    names += [f"geology_probability_weathered itabirite {n}" for n in (1, 2)]
    found = mining_names(names, ["zone"])
    assert found[:6] == ["Cu_mean", "sim_CU_mean", "Cu_prob_0p3", "sim_2nd_pass", "sim_ZONE", "Teor_medio"]
    assert all(re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,23}", name) for name in found)
    assert len({name.lower() for name in found}) == len(names)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"crs": "EPSG:4326"}, "not a map projection"),
        ({"crs": "mine grid 7"}, "no known coordinate system"),
        ({"crs": "EPSG:32612", "units": "ft"}, "grid.units: grid.crs has its lengths in m"),
        ({"crs": "EPSG:26791+5703"}, "not all in metres or all in feet"),
        ({"units": "yd"}, "'m' or 'ft'"),
    ],
)
def test_systems_that_cannot_hold_blocks_are_refused(keys, words, tmp_path):
    with pytest.raises(hpcsim.InputError, match=words):
        hpcsim.load_job(write_job(tmp_path, *study(tmp_path, grid=keys)))


def test_a_density_in_other_units_is_warned_of(tmp_path, caplog):
    result = hpcsim.run(
        write_job(tmp_path, *study(tmp_path, grid={"units": "ft"}, report={"density": 0.085}))
    )
    hpcsim.make_report(result, tmp_path / "report")
    assert "A density of 0.085 is not that of rock in t/m³" in caplog.text
