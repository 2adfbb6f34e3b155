"""Faults, each followed by a resume that must give the bits of an undisturbed run."""

import errno
import logging
import os
import random
import resource
import signal
import subprocess
import sys
import time
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import hpcsim
from hpcsim import InputError
from hpcsim.cli import main
from hpcsim.results.checkpoint import Checkpoint
from tests import small_study
from tests.small_study import tables, variogram
from tests.studies import write_job
from tests.support import cli, launch, mpich, open_mpi

SMALL = {"realizations": 30, "checkpoint_minutes": 1e-9}  # Batches of 8.
JOBS = {
    "paths": tables(
        simulation=SMALL | {"paths": 2, "sampling": "lhs"}, variables={"w": {"variogram": variogram(20, 20)}}
    ),
    "walks": tables(
        grid={"discretization": [3, 3]},
        simulation=SMALL | {"method": "random-walk"},
        search={"min_samples": 3},
    ),
    "geology": tables(
        grid={"discretization": [2, 2]},
        simulation=SMALL,
        geology={
            "column": "rock",
            "model": "signed-distance",
            "ranges": [1, 1],
            "variogram": variogram(60, 60),
        },
    ),
}
NAMES = {"job.toml", "samples.csv", "result.nc", "result.timing.json"}


def whole(path):
    with xr.open_datatree(path) as tree:
        return tree.load()


def interrupted(job, monkeypatch, batches=2):
    save, count = Checkpoint.save, iter(range(batches - 1, -1, -1))

    def save_and_fail(*arguments):
        save(*arguments)
        if not next(count):
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Checkpoint, "save", save_and_fail)
        hpcsim.run(hpcsim.load_job(job), overwrite=True)
    return job.with_name("result.nc.checkpoint")


@pytest.fixture
def job(tmp_path):
    return write_job(tmp_path / "study", JOBS["paths"], small_study.samples())


@pytest.mark.parametrize("name", JOBS)
def test_a_run_resumes_on_other_ranks_and_leaves_no_scratch(name, tmp_path, monkeypatch):
    job = write_job(tmp_path / "study", JOBS[name], small_study.samples())
    expected = whole(hpcsim.run(hpcsim.load_job(job), tmp_path / "expected.nc"))
    interrupted(job, monkeypatch, 3)
    done = cli("run", job, "--groups", 2, ranks=2)
    assert "Resuming" in done.stdout, done.stderr
    assert whole(job.with_name("result.nc")).identical(expected)
    assert {path.name for path in job.parent.iterdir()} == NAMES


@pytest.mark.parametrize("name", JOBS)
def test_shards_of_several_ranks_merge_into_the_same_result(name, tmp_path, capsys):
    job = write_job(tmp_path / "study", JOBS[name], small_study.samples())
    expected = whole(hpcsim.run(hpcsim.load_job(job), tmp_path / "expected.nc"))
    assert cli("run", job, "--shard", "2/2", ranks=2).returncode == 0
    assert main(["merge", str(job)]) == 2
    assert "lack 15 of 30 realizations" in capsys.readouterr().err
    assert [main(["run", str(job), "--shard", "1/2"]), main(["merge", str(job)])] == [0, 0]
    assert whole(job.with_name("result.nc")).identical(expected)
    assert {path.name for path in job.parent.iterdir()} == NAMES


@pytest.mark.parametrize("damage", ["truncate", "flip", "list"])
def test_a_damaged_checkpoint_is_recomputed(job, damage, monkeypatch, caplog):
    expected = whole(hpcsim.run(hpcsim.load_job(job)))
    file = min(interrupted(job, monkeypatch).glob("*/whole.json" if damage == "list" else "*/part0.bin"))
    content = bytearray(file.read_bytes())
    content[-9] ^= 1
    file.write_bytes(content if damage == "flip" else content[: len(content) // 2])
    with caplog.at_level(logging.INFO, "hpcsim"):
        assert whole(hpcsim.run(hpcsim.load_job(job), overwrite=True)).identical(expected)
    assert "is damaged" in caplog.text
    assert "Resuming" in caplog.text


@pytest.mark.parametrize("fault", [errno.ESTALE, errno.EIO, errno.ENOENT])
def test_finished_work_that_cannot_be_read_is_kept(job, fault, monkeypatch, capsys):
    expected = whole(hpcsim.run(hpcsim.load_job(job), job.with_name("expected.nc")))
    assert main(["run", str(job), "--shard", "1/1", "--overwrite"]) == 0
    before = small_study.contents(job.parent)

    def unreadable(path):
        raise OSError(fault, os.strerror(fault), str(path))

    with monkeypatch.context() as patch:
        patch.setattr("hpcsim.results.checkpoint.crc_of", unreadable)
        assert main(["merge", str(job), "--overwrite"]) == 2
    assert (
        "share this folder" if fault == errno.ENOENT else "Nothing was removed"
    ) in capsys.readouterr().err
    assert small_study.contents(job.parent) == before
    assert main(["merge", str(job), "--overwrite"]) == 0
    assert whole(job.with_name("result.nc")).identical(expected)


def test_a_changed_job_or_input_is_refused_until_restarted(job, monkeypatch):
    interrupted(job, monkeypatch)
    before = small_study.contents(job.parent)
    with pytest.raises(InputError, match=r"the job changed.*restart=True"):
        hpcsim.run(hpcsim.load_job(job, {"simulation.seed": 5}), overwrite=True)
    assert small_study.contents(job.parent) == before
    with job.with_name("samples.csv").open("a") as file:
        file.write("7,7,1.5,150,west\n")
    with pytest.raises(InputError, match="the samples file changed"):
        hpcsim.run(hpcsim.load_job(job))
    assert hpcsim.run(hpcsim.load_job(job), restart=True).exists()


@pytest.fixture(scope="module")
def long_job(tmp_path_factory):
    """Fifty batches, and the values that they give."""
    grid = {"origin": [0.2, 0.2], "spacing": [0.4, 0.4], "shape": [300, 200]}
    job = write_job(
        tmp_path_factory.mktemp("long"),
        tables(grid=grid, simulation=SMALL | {"realizations": 400}),
        small_study.samples(),
    )
    return job, xr.load_dataset(hpcsim.run(hpcsim.load_job(job))).v.values


def ranks_of(process):
    """The launcher's descendants that have none."""
    children = [
        int(pid)
        for path in Path(f"/proc/{process}/task").glob("*/children")
        for pid in path.read_text().split()
    ]
    return [rank for child in children for rank in ranks_of(child)] or [process]


@pytest.mark.skipif(sys.platform != "linux", reason="finds the ranks through /proc")
@pytest.mark.parametrize(
    ("stop", "victims", "launcher"),
    [
        ("SIGKILL", "one", mpich),
        ("SIGKILL", "one", open_mpi),
        ("SIGKILL", "all", mpich),
        ("SIGUSR1", "all", mpich),
        ("SIGUSR1", "all", open_mpi),
        ("SIGTERM", "one", mpich),
        ("SIGINT", "all", None),
    ],
)
def test_a_run_survives_signals_at_random_moments(long_job, stop, victims, launcher, tmp_path):
    (job, expected), result, rng = long_job, tmp_path / "r.nc", random.Random(stop + victims)
    result.write_bytes(b"an earlier result")
    arguments = ["run", str(job), "--output", str(result), "--overwrite"]
    launcher = launcher(2) if launcher else []
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(
        [*launcher, sys.executable, "-m", "hpcsim", *arguments], text=True, **pipes
    ) as process:
        try:
            count, deadline = rng.randint(1, 10), time.monotonic() + 200
            while len(list(tmp_path.glob("*/*/whole.json"))) < count:
                assert process.poll() is None
                assert time.monotonic() < deadline
                time.sleep(0.002)
            time.sleep(rng.uniform(0, 0.02))
            pids = ranks_of(process.pid)
            for pid in pids if victims == "all" else [rng.choice(pids)]:
                with suppress(ProcessLookupError):
                    os.kill(pid, getattr(signal, stop))
            said = process.communicate(timeout=60)[0]
        finally:
            process.kill()
    assert process.returncode != 0
    if stop != "SIGKILL":
        assert (process.returncode, said.count(f"stopped by {stop}"), "Traceback" in said) == (
            75,
            1,
            False,
        ), said
    assert result.read_bytes() == b"an earlier result"
    assert main(arguments) == 0
    assert np.array_equal(xr.load_dataset(result).v.values, expected)
    assert {path.name for path in tmp_path.iterdir()} == {"r.nc", "r.timing.json"}


FILLING = """
import errno, os, sys
from mpi4py import MPI
from hpcsim.cli import main

write, room = os.pwrite, 30_000_000 // MPI.COMM_WORLD.size

def filling(file, data, offset):
    global room
    if (room := room - len(data)) < 0:
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
    return write(file, data, offset)

if MPI.COMM_WORLD.rank == MPI.COMM_WORLD.size - 1:
    os.pwrite = filling
sys.exit(main(sys.argv[1:]))
"""


def test_a_result_that_may_not_grow_so_large_is_refused_before_the_work(long_job, tmp_path):
    limit = partial(resource.setrlimit, resource.RLIMIT_FSIZE, (30_000_000,) * 2)
    done = cli("run", long_job[0], "--output", tmp_path / "r.nc", preexec_fn=limit)
    assert (done.returncode, [*tmp_path.iterdir()]) == (2, []), done.stderr
    assert "File too large" in done.stderr


@pytest.mark.parametrize(("mpi", "ranks"), [(mpich, 1), (mpich, 2), (open_mpi, 2)])
def test_a_full_disk_costs_only_the_batch_in_hand(long_job, tmp_path, mpi, ranks):
    (job, expected), result = long_job, tmp_path / "r.nc"
    done = launch([*mpi(ranks), sys.executable, "-c", FILLING, "run", job, "--output", result])
    assert (done.returncode, done.stderr.count("No space left")) == (2, 1), done.stderr
    assert [each.name for each in tmp_path.iterdir()] == ["r.nc.checkpoint"]
    assert len(list(tmp_path.glob("*/*/whole.json"))) >= 10
    assert np.array_equal(xr.load_dataset(hpcsim.run(hpcsim.load_job(job), result)).v.values, expected)
