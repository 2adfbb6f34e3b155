"""Whole programs under the real launcher."""

import os
import signal
import subprocess
import sys

import pytest
import xarray as xr

import hpcsim
from hpcsim.cli import main
from tests import small_study
from tests.studies import write_job
from tests.support import HELD, ROOT, cli, launch, mpich, open_mpi, until

FAULTY = """
import sys
from mpi4py import MPI
from hpcsim import InputError
from hpcsim.cli import main
from hpcsim.engine.simulator import Simulator

def fail(*_):
    raise {error}

if MPI.COMM_WORLD.rank in {ranks}:
    Simulator.draw = fail
sys.exit(main(["run", sys.argv[1]]))
"""
COLD = """
import numpy as np
from mpi4py import MPI
from hpcsim.geometry import nodes
from hpcsim.geometry.grid import Grid

MPI.COMM_WORLD.Barrier()
assert nodes.node_points(Grid.of([5, 5], [10, 10], [3, 3]), np.array([5])).tolist() == [[25, 15, 0]]
compilations = MPI.COMM_WORLD.reduce(len(nodes._locate.stats.cache_misses))
if MPI.COMM_WORLD.rank == 0:
    print(compilations)
"""


@pytest.fixture
def job(tmp_path):
    return write_job(tmp_path, small_study.tables(), small_study.samples())


@pytest.mark.parametrize(("mpi", "name"), [(mpich, "MPICH"), (open_mpi, "Open MPI")])
def test_each_launcher_has_its_own_library(mpi, name):
    done = launch([*mpi(1), sys.executable, "-c", "from mpi4py import MPI; print(MPI.get_vendor()[0])"])
    assert done.stdout.strip() == name, done.stderr


@pytest.fixture(scope="module")
def serial_runs(tmp_path_factory):
    return tmp_path_factory.mktemp("serial")


@pytest.mark.parametrize(("mpi", "ranks"), [(mpich, 2), (mpich, 3), (mpich, 4), (open_mpi, 2)])
def test_the_tests_on_ranks_pass(mpi, ranks, serial_runs):
    options = ["-x", "-q", "--with-mpi", "-p", "no:cacheprovider", "-p", "no:hypothesispytest"]
    done = launch(
        [*mpi(ranks), sys.executable, "-m", "mpi4py", "-m", "pytest", *options, "tests/parallel/on_ranks"],
        cwd=ROOT,
        env=os.environ | {"HPCSIM_TEST_SERIAL": str(serial_runs)},
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.count(" passed") == ranks
    assert "skipped" not in done.stdout


def test_the_command_speaks_once_and_equals_a_run_without_mpiexec(job):
    serial = xr.load_dataset(hpcsim.run(hpcsim.load_job(job), job.parent / "serial.nc"))
    done = cli("run", job, "--groups", 2, ranks=4)
    assert done.returncode == 0, done.stderr
    assert [done.stdout.count(words) for words in ("Grid:", "on 2 x 2 ranks", "Result:")] == [1, 1, 1]
    assert xr.load_dataset(job.parent / "result.nc").identical(serial)


@pytest.mark.parametrize("setting", ["grid.shpe=[2, 2]", "samples.x=East"])
def test_bad_input_is_told_once(job, setting):
    before = small_study.contents(job.parent)
    done = cli("run", job, "--set", setting, ranks=3)
    [message] = done.stderr.splitlines()
    assert (done.returncode, message[:7]) == (2, "error: ")
    assert small_study.contents(job.parent) == before


@pytest.mark.parametrize(
    ("ranks", "error", "code", "heading"),
    [
        ([1], "InputError('a fault', 'Mend it.')", 2, "error: a fault. Mend it."),
        ([2], "ValueError('a' + ' fault')", 1, "error on rank 2:"),
        ([0, 1, 2], "ValueError('a' + ' fault')", 1, "error on rank 0:"),
    ],
    ids=["bad input on one", "bug on one", "bug on all"],
)
@pytest.mark.parametrize("mpi", [mpich, open_mpi])
def test_an_error_on_any_rank_ends_the_job_with_one_message(job, mpi, ranks, error, code, heading):
    before = small_study.contents(job.parent)
    done = launch([*mpi(3), sys.executable, "-c", FAULTY.format(error=error, ranks=ranks), job])
    assert done.returncode == code, done.stderr
    assert [line for line in done.stderr.splitlines() if line.startswith("error")] == [heading]
    assert done.stderr.count("a fault") == 1
    assert done.stderr.count("Traceback") == (code == 1)
    assert small_study.contents(job.parent) == before


@pytest.mark.parametrize(
    ("mpi", "name", "code"),
    [
        (mpich, "SIGINT", 75),
        (mpich, "SIGTERM", 75),
        (mpich, "SIGUSR1", 75),
        (open_mpi, "SIGUSR1", 75),
        (open_mpi, "SIGTERM", 1),  # Its mpiexec has a code of its own for being ended.
    ],
)
def test_a_signal_to_the_launcher_stops_a_run_that_then_resumes(tmp_path, capsys, mpi, name, code):
    tables = small_study.tables(simulation={"realizations": 32, "checkpoint_minutes": 1e-9})
    job = write_job(tmp_path, tables, small_study.samples())
    command = [*mpi(2), sys.executable, HELD, "run", job]
    with subprocess.Popen(command, cwd=tmp_path, stdin=subprocess.DEVNULL) as launcher:
        try:
            until(lambda: (tmp_path / "held").exists() or launcher.poll() is not None)
            until(lambda: list(tmp_path.glob("*.checkpoint/*/whole.json")), 20)
            launcher.send_signal(getattr(signal, name))
            assert launcher.wait(60) == code
        finally:
            launcher.kill()
    assert main(["run", str(job)]) == 0
    assert "with 25% of the work done" in capsys.readouterr().out
    serial = hpcsim.run(hpcsim.load_job(job), tmp_path / "serial.nc")
    assert xr.load_dataset(tmp_path / "result.nc").v.identical(xr.load_dataset(serial).v)


@pytest.mark.parametrize("name", ["SLURM_STEP_NUM_TASKS", "PMI_SIZE", "OMPI_COMM_WORLD_SIZE"])
def test_unconnected_ranks_are_refused(job, monkeypatch, capsys, name):
    monkeypatch.setenv("SLURM_NTASKS", "4")  # A batch script has this even for a serial command.
    assert main(["run", str(job)]) == 0
    monkeypatch.setenv(name, "4")
    assert main(["run", str(job), "--overwrite"]) == 2
    assert f"4 ranks ({name}), but they are not connected" in capsys.readouterr().err


def test_on_a_cold_cache_one_rank_compiles_for_all(tmp_path):
    done = launch([sys.executable, "-c", COLD], 4, env={**os.environ, "HPCSIM_CACHE": str(tmp_path)})
    assert (done.returncode, done.stdout.strip()) == (0, "1"), done.stderr


def test_wide_auxiliary_radii_do_not_stall_ranks(tmp_path):
    """Each waiting node once looked at every node within the radii, at a quadratic cost."""
    tables = small_study.tables(
        grid={"shape": [800, 800]},
        simulation={"method": "random-walk", "realizations": 1},
        random_walk={"auxiliary_radii": [6000, 6000]},
    )
    job = write_job(tmp_path, tables)
    serial = xr.load_dataset(hpcsim.run(hpcsim.load_job(job), tmp_path / "serial.nc"))
    done = cli("run", job, "--groups", 1, ranks=2, timeout=120)
    assert done.returncode == 0, done.stderr
    assert xr.load_dataset(tmp_path / "result.nc").identical(serial)
