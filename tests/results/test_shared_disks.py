"""Ranks on several hosts lose nothing to each other's page caches."""

import os
import sys
from pathlib import Path

import xarray as xr

import hpcsim
from tests.small_study import samples, tables
from tests.studies import write_job
from tests.support import ROOT, launch


def on_two_hosts(folder, **variables):
    grid = {"origin": [0.2, 0.3], "spacing": [0.4, 0.6], "shape": [300, 140]}
    job = write_job(
        folder, tables(grid=grid, simulation={"checkpoint_minutes": 1e-9, "realizations": 20}), samples()
    )
    command = [
        Path(sys.executable).with_name("mpiexec"),
        "-n",
        2,
        sys.executable,
        "-m",
        "tests.results.two_hosts",
    ]
    # MPICH then takes each rank to have a machine of its own.
    hosts = {"MPIR_CVAR_NUM_CLIQUES": "2"}
    return job, launch([*command, "run", job], timeout=300, cwd=ROOT, env=os.environ | hosts | variables)


def test_two_hosts_write_what_one_does(tmp_path):
    job, done = on_two_hosts(tmp_path)
    assert done.returncode == 0, done.stderr
    assert xr.load_dataset(tmp_path / "result.nc").v.equals(hpcsim.simulate(job).v)


def test_lost_bytes_are_found_before_the_checkpoint_goes(tmp_path):
    job, done = on_two_hosts(tmp_path, SYNCHRONOUS="ignored")
    assert done.returncode == 2 and "has not kept what several hosts wrote" in done.stderr
    assert not (tmp_path / "result.nc").exists() and any(tmp_path.glob("*checkpoint*/*"))
    assert xr.load_dataset(hpcsim.run(job)).v.equals(hpcsim.simulate(job).v)
