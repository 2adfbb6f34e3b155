"""With no launcher, a command starts its own ranks."""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hpcsim
from hpcsim import InputError
from hpcsim.cli import main
from hpcsim.parallel import cores
from hpcsim.parallel.cgroups import cgroup_cores
from hpcsim.parallel.forks import forked
from tests import small_study
from tests.parallel.jobs import JOBS, write_study
from tests.small_study import tables
from tests.studies import write_job
from tests.support import HELD, cli, until

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux starts ranks by default")
LARGE = tables(grid={"shape": [200, 200], "spacing": [0.6, 0.4]}, simulation={"realizations": 200})


def children_of(process):
    tasks = Path(f"/proc/{process}/task").glob("*/children")
    return {int(pid) for path in tasks for pid in path.read_text().split()}


def is_running(process):
    try:
        return Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


@pytest.fixture(autouse=True)
def nothing_is_left_behind():
    before = children_of(os.getpid())
    yield
    assert children_of(os.getpid()) <= before


@pytest.fixture
def four_cores(monkeypatch):
    monkeypatch.setattr(cores, "usable_cores", lambda: 4)


def ranks_of(result):
    return json.loads(result.with_suffix(".timing.json").read_text())["ranks"]


def test_long_messages_cross_without_waiting_for_each_other():
    rows = 300_000  # Far more than a socket holds.
    with forked(4) as team:
        own = np.arange(4 * rows) + team.rank * 4 * rows
        runs, got = [(rank, rank * rows, (rank + 1) * rows) for rank in range(4)], np.empty_like(own)
        posted = team.post(own, (team.rank + 1) % 4)
        team.swap(own, runs, got, runs)
        before = team.receive((team.rank - 1) % 4)
        posted.wait()
        pair = team.split(team.rank % 2)
        found = team.gather(
            (got, before[0], pair.all_gather(team.rank), team.totals(np.array([team.rank, 1])))
        )
    everything = np.arange(16 * rows).reshape(4, 4, rows)
    for rank, (got, before, pair, totals) in enumerate(found):
        assert np.array_equal(got, everything[:, rank].ravel())
        assert (before, pair, totals.tolist()) == (
            (rank - 1) % 4 * 4 * rows,
            [rank % 2, rank % 2 + 2],
            [6, 4],
        )
    assert len(found) == 4


def refuse():
    raise InputError("a cause", "A remedy.")


@pytest.mark.parametrize(
    ("fault", "error", "words"),
    [
        (refuse, InputError, "a cause"),
        (lambda: 1 / 0, RuntimeError, "ZeroDivisionError"),
        (lambda: os.kill(os.getpid(), signal.SIGKILL), MemoryError, None),
        (lambda: os.kill(os.getpid(), signal.SIGHUP), RuntimeError, "SIGHUP"),
    ],
)
@pytest.mark.parametrize("goes_on", [True, False])
def test_the_fault_of_one_rank_is_raised_by_the_caller(fault, error, words, goes_on):
    with pytest.raises(error, match=words), forked(3) as team:
        if team.rank == 2:
            signal.signal(signal.SIGHUP, signal.SIG_DFL)
            fault()
        if goes_on:
            team.all_to_all([0, 0, 0])


def test_the_callers_fault_ends_ranks_that_are_busy():
    with pytest.raises(KeyError), forked(3) as team:
        time.sleep(0 if team.leads else 3600)
        raise KeyError


@pytest.mark.parametrize(
    "name",
    [
        *("correlated", "paths", "soft", "empty parts", "two tiles", "bands", "factors", "geology"),
        *("geology steered in a seam", "truncated", "spectral", "walks in domains"),
    ],
)
def test_its_own_ranks_give_the_bits_of_one(tmp_path, name):
    job = write_study(tmp_path, JOBS[name])
    one, three = (hpcsim.run(job, tmp_path / f"{ranks}.nc", ranks=ranks) for ranks in (1, 3))
    assert (ranks_of(one), ranks_of(three)) == (1, 3)
    assert xr.load_dataset(three).identical(xr.load_dataset(one))


def test_every_function_gives_on_two_ranks_what_it_gives_on_one(tmp_path):
    samples = small_study.samples() | {"hole": np.arange(80) // 2}
    keys = {"samples": {"hole": "hole"}, "report": {"density": 2.7, "cutoffs": {"v": [5]}}}
    job = write_job(
        tmp_path, tables(simulation={"method": "turning-bands", "realizations": 20}, **keys), samples
    )
    (new := tmp_path / "new.csv").write_text("x,y,v,hole\n58,41,1.5,99\n")
    result, found = hpcsim.run(job), []
    for ranks in (1, 2):
        report = hpcsim.make_report(result, tmp_path / f"report{ranks}", ranks=ranks).parent
        updated = hpcsim.update(result, new, tmp_path / f"{ranks}.nc", ranks=ranks)
        assert ranks_of(updated) == ranks
        found.append(
            [
                hpcsim.simulate(job, ranks=ranks, groups=ranks),
                xr.load_dataset(updated),
                pd.read_csv(report / "grade_tonnage.csv"),
                hpcsim.validate(job, ranks=ranks),
                hpcsim.spacing(job, [30], [[60, 40]], truths=2, ranks=ranks),
            ]
        )
    assert all(one.equals(two) for one, two in zip(*found, strict=True))


def test_a_thread_can_start_ranks(tmp_path):
    job, found = write_job(tmp_path, tables(), small_study.samples()), []
    (thread := threading.Thread(target=lambda: found.append(hpcsim.simulate(job, ranks=2)))).start()
    thread.join()
    assert found[0].identical(hpcsim.simulate(job))


@pytest.mark.usefixtures("four_cores")
def test_a_small_job_starts_no_process(tmp_path, monkeypatch):
    monkeypatch.delattr(os, "fork")
    assert ranks_of(hpcsim.run(write_job(tmp_path, tables(), small_study.samples()))) == 1


@pytest.mark.usefixtures("four_cores")
def test_a_larger_job_takes_the_cores_that_its_budget_can_feed(tmp_path):
    job = write_job(tmp_path, LARGE | {"simulation": {"realizations": 2000}}, small_study.samples())
    ample = hpcsim.check(job)
    assert ample.ranks == 4
    for ranks, share in ((2, 2.9), (1, 1.5)):
        needs = hpcsim.check(job, memory=(budget := int(share * ample.least_memory)))
        assert needs.ranks == ranks
        assert needs.ranks * needs.memory <= budget + 1e6 * ranks
    with pytest.raises(InputError, match="a rank needs about"):
        hpcsim.run(job, ranks=4, memory=2 * ample.least_memory)


def test_a_launcher_keeps_its_own_ranks(tmp_path, monkeypatch):
    job = write_job(tmp_path, LARGE, small_study.samples())
    monkeypatch.setattr(cores, "usable_cores", lambda: 2)
    assert ranks_of(hpcsim.run(job)) == 2
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "1")
    assert ranks_of(hpcsim.run(job, overwrite=True)) == 1
    monkeypatch.delenv("SLURM_STEP_NUM_TASKS")
    done = cli("run", job, "--overwrite", "--ranks", 3, ranks=2)
    assert (done.returncode, done.stderr.count("has started 2 ranks, not 3")) == (2, 1)


@pytest.mark.parametrize("ranks", [0, -1, 1.5, "2", 10**6])
def test_an_impossible_number_of_ranks_is_refused(tmp_path, ranks):
    with pytest.raises(InputError, match="`ranks`: this machine cannot start"):
        hpcsim.simulate(write_job(tmp_path, tables(), small_study.samples()), ranks=ranks)


def test_the_cores_are_the_fewest_that_any_limit_allows(monkeypatch):
    monkeypatch.delenv("HPCSIM_CORES")
    monkeypatch.delenv("SLURM_CPUS_ON_NODE", raising=False)
    monkeypatch.setattr(cores, "cgroup_cores", list)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(0, 32, 2))
    assert cores.usable_cores() == 16
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "12")
    assert cores.usable_cores() == 12
    monkeypatch.setenv("HPCSIM_CORES", "6")
    assert cores.usable_cores() == 6
    monkeypatch.setattr(cores, "cgroup_cores", lambda: [0.2])
    assert cores.usable_cores() == 1
    monkeypatch.setenv("HPCSIM_CORES", "all")
    with pytest.raises(InputError, match="HPCSIM_CORES: this is 'all'"):
        cores.usable_cores()


def test_quotas_are_read_from_both_versions_of_cgroups(tmp_path):
    (listing := tmp_path / "listing").write_text("4:cpu,cpuacct:/job\n0::/slice/own\n")
    texts = {"slice/cpu.max": "300000 100000", "slice/own/cpu.max": "max 100000"}
    texts |= {"cpu/job/cpu.cfs_quota_us": "150000", "cpu/job/cpu.cfs_period_us": "100000"}
    texts |= {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}
    for name, text in texts.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert cgroup_cores(tmp_path, listing) == [3, 1.5]


@pytest.mark.parametrize(
    ("stop", "kill", "code"), [("SIGINT", os.killpg, 75), ("SIGTERM", os.kill, 75), ("SIGKILL", os.kill, -9)]
)
def test_a_stopped_run_leaves_no_process_and_resumes(tmp_path, capsys, stop, kill, code):
    simulation = {"realizations": 64, "checkpoint_minutes": 1e-9}
    job = write_job(tmp_path, tables(simulation=simulation), small_study.samples())
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    command = [sys.executable, HELD, "run", job, "--ranks", "3"]
    with subprocess.Popen(command, cwd=tmp_path, text=True, start_new_session=True, **pipes) as process:
        try:
            until(lambda: (tmp_path / "held").exists() or process.poll() is not None)
            others = children_of(process.pid)
            kill(process.pid, getattr(signal, stop))
            said = process.communicate(timeout=60)[0]
        finally:
            process.kill()
    assert (len(others), process.returncode, "Traceback" in said) == (2, code, False), said
    assert said.count(f"stopped by {stop}") == (code == 75)
    until(lambda: not any(map(is_running, others)), seconds=10)
    assert main(["run", str(job), "--ranks", "2"]) == 0
    assert "Resuming from" in capsys.readouterr().out
    assert xr.load_dataset(tmp_path / "result.nc").v.equals(hpcsim.simulate(job).v)
    assert not [*tmp_path.glob("result.nc.*")]
