"""Every layout gives the bits of a serial run."""

import json
import os
import time
from pathlib import Path

import pytest
import xarray as xr
from mpi4py import MPI

import hpcsim
from hpcsim.engine import budget
from hpcsim.parallel.team import Team
from tests.parallel.jobs import JOBS, write_study
from tests.small_study import tables

pytestmark = pytest.mark.mpi(min_size=2)
WORLD = MPI.COMM_WORLD


def wait_for_rank_0():
    """Asleep, since ranks that wait within MPI take the cores from it and from other tests."""
    request = WORLD.Ibarrier()
    while not request.Test():
        time.sleep(0.005)


def prepared(folder, job):
    if WORLD.rank == 0:
        folder.mkdir(exist_ok=True)
        write_study(folder, job)
    wait_for_rank_0()
    return hpcsim.load_job(folder / "job.toml")


@pytest.mark.parametrize("name", JOBS)
def test_every_layout_equals_a_serial_run(mpi_tmp_path, monkeypatch, name):
    """Launches on different ranks may share a folder of serial runs."""
    folder = Path(os.environ.get("HPCSIM_TEST_SERIAL", mpi_tmp_path)) / name
    job = prepared(folder, JOBS[name])
    if WORLD.rank == 0:
        with monkeypatch.context() as alone:
            alone.setattr(Team, "world", Team.alone)
            serial = xr.load_dataset(job.result_file if job.result_file.exists() else hpcsim.run(job))
    if not job.geology:  # Its maps lie on the ranks. Any other fit that they make serves all their layouts.
        monkeypatch.setenv("HPCSIM_FITS", str(mpi_tmp_path / "fits"))
    if name == "small batches":
        monkeypatch.setattr(budget, "BATCH_BYTES", 1)
    for groups in (n for n in range(1, WORLD.size + 1) if WORLD.size % n == 0):
        wait_for_rank_0()
        path = hpcsim.run(job, mpi_tmp_path / f"{groups}.nc", groups=groups)
        if WORLD.rank == 0:
            result, log = xr.load_dataset(path), json.loads(path.with_suffix(".timing.json").read_text())
            assert log["layout"] == {"groups": groups, "parts": WORLD.size // groups}
            assert sum(rank["nodes"] for rank in log["per_rank"]) == groups * log["nodes"]
            assert result.identical(serial)
            if job.geology and (job.grid.discretization or job.stratigraphy):
                mixed, alone = (
                    xr.load_dataset(each, group="mixed_blocks") for each in (path, job.result_file)
                )
                assert mixed.identical(alone) and mixed.minority_nodes.notnull().any()
            for variable in job.variables or ["geology"]:
                assert result[variable].std() > 0
                assert result[variable].values.tobytes() == serial[variable].values.tobytes()


@pytest.mark.parametrize("name", ["bands", "walks"])
def test_an_update_in_every_layout_equals_a_serial_one(mpi_tmp_path, monkeypatch, name):
    old = hpcsim.run(prepared(mpi_tmp_path, JOBS[name]))
    new = mpi_tmp_path / "new.csv"
    if WORLD.rank == 0:
        new.write_text("x,y,v,rock\n58,41,1.5,west\n21,60,1.7,west\n")
        with monkeypatch.context() as alone:
            alone.setattr(Team, "world", Team.alone)
            serial = xr.load_dataset(hpcsim.update(old, new, mpi_tmp_path / "serial.nc"))
    for groups in (n for n in range(1, WORLD.size + 1) if WORLD.size % n == 0):
        wait_for_rank_0()
        path = hpcsim.update(old, new, mpi_tmp_path / f"{groups}.nc", groups=groups)
        if WORLD.rank == 0:
            assert xr.load_dataset(path).identical(serial)
            assert not serial.v.equals(xr.load_dataset(old).v)


def test_a_rank_holds_its_part_and_a_thin_halo(mpi_tmp_path):
    job = tables(grid={"shape": [60, 48], "spacing": [2, 2]}, search={"max_nodes": 8})
    path = hpcsim.run(prepared(mpi_tmp_path, job))
    log = json.loads(path.with_suffix(".timing.json").read_text())
    for rank in log["per_rank"]:
        assert rank["nodes"] == 60 * 48 // WORLD.size
        assert 0 < rank["halo_nodes"] < 0.3 * rank["nodes"]
        assert rank["halo_bytes"] >= 4 * log["realizations"] * rank["halo_nodes"]


def test_bad_input_is_raised_on_every_rank_and_they_can_go_on(mpi_tmp_path):
    job = prepared(mpi_tmp_path, tables(grid={"shape": [2, 2]}))
    with pytest.raises(hpcsim.InputError, match="cannot form 5 equal groups"):
        hpcsim.run(job, groups=5)
    with pytest.raises(hpcsim.InputError, match="its own inputs"):
        hpcsim.run(job, mpi_tmp_path / "samples.csv")
    assert hpcsim.run(job).exists()
