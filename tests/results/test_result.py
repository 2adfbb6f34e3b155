"""The Python API, the result file and the timing log."""

import hashlib
import json
import resource
import sys
from contextlib import closing
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr

import hpcsim
from hpcsim.io.store import read_group
from hpcsim.parallel.team import Team
from hpcsim.results.stored import StoredResult
from tests.small_study import rocks, samples, tables, write_domains
from tests.studies import simulate, write_job
from tests.support import launch, system_program


def run(folder, job, table=None):
    return hpcsim.run(hpcsim.load_job(write_job(folder, job, table)))


def test_run_returns_the_path_and_prints_nothing(tmp_path, capfd):
    job = hpcsim.load_job(write_job(tmp_path, tables(output={"file": "out/a.nc"}), samples()))
    assert hpcsim.run(job) == tmp_path / "out" / "a.nc"
    assert hpcsim.run(job, output=str(tmp_path / "b.nc")) == tmp_path / "b.nc"
    assert capfd.readouterr() == ("", "")
    with pytest.raises(hpcsim.InputError, match="exists already"):
        hpcsim.run(job)
    with pytest.raises(hpcsim.InputError, match="exists already"):
        hpcsim.run(tmp_path / "job.toml")


def test_a_result_that_is_open_can_be_replaced(tmp_path):
    path = run(tmp_path, tables(), samples())
    earlier = xr.load_dataset(path).v
    with xr.open_dataset(path) as reader:
        hpcsim.run(hpcsim.load_job(tmp_path / "job.toml", ["simulation.seed=2"]), overwrite=True)
        assert reader.v.equals(earlier)
    assert not xr.load_dataset(path).v.equals(earlier)


def test_the_result_as_xarray_sees_it(tmp_path):
    result = simulate(tmp_path, tables(v={"units": "g/t"}), samples())
    assert list(result.data_vars) == ["v"]
    assert (result.v.dims, result.v.shape) == (("realization", "z", "y", "x"), (4, 1, 8, 12))
    assert (result.v.dtype, result.v.units) == (np.float32, "g/t")
    assert result.x.values.tolist() == list(range(5, 120, 10))
    assert result.y.values.tolist() == list(range(5, 80, 10))
    assert result.realization.values.tolist() == [0, 1, 2, 3]
    assert (result.hpcsim_format, result.hpcsim_version) == (3, hpcsim.__version__)
    digest = hashlib.sha256((tmp_path / "samples.csv").read_bytes()).hexdigest()
    assert json.loads(result.input_checksums) == {"samples": f"sha256:{digest}"}


@pytest.mark.parametrize("conditional", [True, False])
def test_the_recorded_job_gives_the_result_again(tmp_path, conditional):
    job = tables(domains=write_domains(tmp_path, rocks()), search={"max_nodes": 9})
    job["variables"]["v"]["domains"] = {"east": {"search": {"radii": [30, 30]}}}
    if conditional:
        job["samples"], job["search"]["per_octant"] = {"domain": "rock"}, 2
        job["variables"]["v"]["declustering"] = "nearest"
    result = simulate(tmp_path, job, samples() if conditional else None)
    recorded = json.loads(result.job)
    assert recorded["simulation"]["seed"] == 1
    assert simulate(tmp_path / "elsewhere", recorded).v.equals(result.v)


def test_the_model_group_holds_the_model_as_used(tmp_path):
    table = samples()
    keys = {"weights": "w", "cap": 11.5}
    job = tables(samples={"domain": "rock"}, domains=write_domains(tmp_path, rocks()), v=keys)
    path = run(tmp_path, job, table)
    with netCDF4.Dataset(path) as file:
        model = read_group(file["model"])
    east = model["population_0"]
    used, transform = east["samples"], east["transform"]["step_0"]["table_0"]
    rows = [np.flatnonzero((table["x"] == x) & (table["y"] == y)).item() for x, y, _ in used["points"]]
    assert (model["domains"], east["domain"], east["variables"]) == (["east", "west"], "east", ["v"])
    assert sorted(rows) == np.flatnonzero(table["rock"] == "east").tolist()
    np.testing.assert_allclose(used["values"][:, 0], np.minimum(table["v"][rows], 11.5))
    np.testing.assert_allclose(used["weights"], table["w"][rows] / table["w"][rows].sum())
    np.testing.assert_allclose(
        np.interp(used["scores"], transform["scores"], transform["values"]), used["values"]
    )
    assert east["variogram_0"]["structures"][0]["ranges"][:2] == [50, 30]
    with xr.open_datatree(path) as tree:
        assert tree["model/population_0/samples"].weights.size == len(rows)


def test_tiles_land_in_place_and_empty_ones_take_no_space(tmp_path):
    inside = np.zeros((260, 390), int)
    inside[80:95, 90:101] = 1
    job = tables(grid={"shape": [390, 260]}, domains=write_domains(tmp_path, inside))
    job["simulation"]["realizations"] = 10
    path = run(tmp_path, job)
    assert (xr.load_dataset(path).v.notnull() == inside).all()
    assert path.stat().st_size < 0.4 * (4 * 10 * inside.size)


def system_s_peak():
    """Of this process, as `ps` would give it. Linux's `ru_maxrss` also counts the parent's."""
    if sys.platform != "linux":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])


def test_the_timing_log_adds_up(tmp_path):
    before = system_s_peak()
    run(tmp_path, tables(grid={"discretization": [2, 2]}), samples())
    log = json.loads((tmp_path / "result.timing.json").read_text())
    [rank] = log["per_rank"]
    assert (log["ranks"], log["layout"]) == (1, {"groups": 1, "parts": 1})
    assert (log["nodes"], log["realizations"]) == (384, 4)
    assert (rank["rank"], rank["nodes"], rank["halo_nodes"], rank["halo_bytes"]) == (0, 384, 0, 0)
    assert 0.99 * before <= rank["peak_memory_bytes"] <= 1.01 * system_s_peak()
    assert {"compile", "halo"} < set(log["phases"])
    assert all(rank["seconds"][name] > 0 for name in ("read", "search", "kriging", "draw", "revert", "write"))
    assert sum(phase["mean"] for phase in log["phases"].values()) == pytest.approx(log["wall_seconds"])


def test_chunks_of_several_realizations_hold_the_same_result(tmp_path, monkeypatch):
    """Seven realizations do not fill the last chunk, and two tiles do not fill the grid."""
    job = tables(grid={"shape": [131, 3], "spacing": [1, 10]}, simulation={"realizations": 7})
    usual = run(tmp_path, job, samples())
    monkeypatch.setattr("hpcsim.results.chunks._MANY_CHUNKS", 5)
    deep = hpcsim.run(tmp_path / "job.toml", tmp_path / "deep.nc")
    assert [xr.load_dataset(each).v.encoding["chunksizes"][0] for each in (usual, deep)] == [1, 3]
    assert xr.load_dataset(deep).identical(xr.load_dataset(usual))
    dumps = [launch([system_program("ncdump"), "-v", "v", "-n", "same", each]) for each in (usual, deep)]
    assert dumps[0].returncode == 0 and dumps[0].stdout == dumps[1].stdout
    with closing(StoredResult(deep)) as result:
        result.verify(Team.world())
        for columns in (slice(60, 70), slice(66, 131)):
            found = result.read(result.model.outputs[0], (slice(0, 1), slice(0, 3), columns), slice(2, 7))
            np.testing.assert_array_equal(found, xr.load_dataset(usual).v[2:, ..., columns])
