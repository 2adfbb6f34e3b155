"""The scripts of jobs/ and `hpcsim submit`, on a real Slurm."""

import json
import os
import re
import shlex
import signal
import sys

import pytest
import xarray as xr

import hpcsim
from tests import small_study
from tests.studies import write_job
from tests.support import HELD, ROOT, cli, launch, until

JOBS = ROOT / "jobs"
TABLES = small_study.tables(simulation={"realizations": 32, "checkpoint_minutes": 1e-9})


def slurm(*words, **options):
    done = launch(words, timeout=60, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def ending(job):
    """The state, the exit code and the number of requeues, once the job has left the queue."""
    until(lambda: job not in slurm("squeue", "--noheader", "--format=%F").split(), pause=0.4)
    facts = slurm("scontrol", "show", "job", job)
    return tuple(re.search(rf"\b{key}=(\S+)", facts)[1] for key in ("JobState", "ExitCode", "Restarts"))


class Study:
    """A folder that looks like a checkout, whose hpcsim stands still in its first attempt."""

    def __init__(self, parent):
        self.folder = parent / "Bob's $HOME; pit"
        program = self.folder / ".venv" / "bin" / "hpcsim"
        program.parent.mkdir(parents=True)
        program.write_text(f'#!/bin/sh\nexec {shlex.join([sys.executable, str(HELD)])} "$@"\n')
        program.chmod(0o755)
        self.job = write_job(self.folder, TABLES, small_study.samples())

    def sbatch(self, *words, hold=1, tasks=("--ntasks=2",), **inherited):
        words, variables = (
            (*tasks, *words),
            os.environ | inherited | {"HOLD_AFTER": str(hold), "HPCSIM_JOBS": str(JOBS)},
        )
        return slurm("sbatch", "--parsable", *words, cwd=self.folder, env=variables)

    def submit(self, *words):
        done = cli("submit", self.job.name, *words, cwd=self.folder)
        assert done.returncode == 0, done.stderr
        return re.findall(r"as job (\d+)", done.stdout)

    def held(self, task=""):
        file = self.folder / f"held{task}"
        return int(until(lambda: file.exists() and file.read_text()))

    def log(self):
        return "".join(file.read_text() for file in sorted(self.folder.glob("slurm-*.out")))

    def assert_bits(self, name="result.nc", overrides=()):
        serial = hpcsim.run(hpcsim.load_job(self.job, overrides), self.folder / "serial.nc")
        expected, found = (xr.load_dataset(file).v.values for file in (serial, self.folder / name))
        assert expected.std() > 1
        assert found.tobytes() == expected.tobytes()
        assert not list(self.folder.glob(f"{name}.*"))


@pytest.fixture
def study(tmp_path):
    study = Study(tmp_path)
    yield study
    print(study.log())


def test_the_time_limit_requeues_a_run_that_ends_with_the_same_bits(study):
    job = study.sbatch(JOBS / "run.slurm", study.job, "--restart", tasks=["--nodes=1", "--ntasks-per-node=2"])
    study.held()
    slurm("scontrol", "update", f"JobId={job}", "TimeLimit=2")  # Slurm's next round finds the warning due.
    until(lambda: "Restarts=1" in slurm("scontrol", "show", "job", job), pause=0.4)
    slurm("scontrol", "update", f"JobId={job}", "TimeLimit=60")
    assert ending(job) == ("COMPLETED", "0:0", "1")
    assert study.log().count("stopped by SIGUSR1") == 1
    assert "with 25% of the work done" in study.log()
    study.assert_bits()
    timing = json.loads((study.folder / "result.timing.json").read_text())
    assert [rank["halo_nodes"] > 0 for rank in timing["per_rank"]] == [True, True]


def test_the_merge_waits_for_a_requeued_task_of_an_array(study):
    array = study.sbatch("--array=1-2", "--ntasks=1", JOBS / "array.slurm", study.job)
    merge = study.sbatch(f"--dependency=afterok:{array}", JOBS / "merge.slurm", study.job)
    for task in (2, 1):
        study.held(task)
        slurm("scancel", "--batch", "--signal=USR1", f"{array}_{task}")
    assert ending(merge) == ("COMPLETED", "0:0", "0")
    assert study.log().count("with 50% of the work done") == 2
    study.assert_bits()


@pytest.mark.parametrize(
    ("options", "hold", "state", "words"),
    [
        (["--batch", "--signal=USR1"], 0, ("FAILED", "75:0"), "Not requeued: no batch"),
        (["--signal=USR1"], 1, ("FAILED", "75:0"), "stopped by SIGUSR1"),
        ([], 1, ("CANCELLED",), "CANCELLED"),
    ],
    ids=["no progress", "a signal to the ranks", "scancel"],
)
def test_other_stops_do_not_requeue(study, options, hold, state, words):
    job = study.sbatch(JOBS / "run.slurm", study.job, hold=hold)
    study.held()
    slurm("scancel", *options, job)
    found = ending(job)
    assert (found[: len(state)], found[2]) == (state, "0")
    assert words in study.log()
    assert not (study.folder / "result.nc").exists()


def test_one_task_of_an_array_is_redone_from_within_srun(study):
    words = "--array=2", JOBS / "array.slurm", study.job
    assert ending(study.sbatch(*words, hold=9))[:2] == ("FAILED", "2:0")
    assert "Export HPCSIM_SHARDS" in study.log()
    assert ending(study.sbatch(*words, hold=9, HPCSIM_SHARDS="4"))[0] == "COMPLETED"
    assert [each.name for each in study.folder.glob("*.checkpoint/*")] == ["set0-8-16-1"]
    hpcsim.run(study.job, shard=(1, 1))
    merge = study.sbatch(JOBS / "merge.slurm", study.job, tasks=[], SLURM_STEP_NUM_TASKS="2", PMI_SIZE="2")
    assert ending(merge)[0] == "COMPLETED"
    study.assert_bits()


def test_a_failure_does_not_requeue_and_cancels_the_report(study):
    run, report = study.submit("--set", "samples.x=East", "--report", "report")
    assert ending(run) == ("FAILED", "2:0", "0")
    assert ending(report)[0] == "CANCELLED"
    assert study.log().count("error: /") == 1


def test_submit_chains_an_array_a_merge_and_a_report(study):
    options = "--array", 2, "--memory", "2GB", "--partition", "test", "--time", 30, "--groups", 2
    jobs = study.submit(*options, "--set", "simulation.seed=5", "--output", "a b.nc", "--report", 'r "1"')
    assert [ending(job) for job in jobs] == [("COMPLETED", "0:0", "0")] * 3
    study.assert_bits("a b.nc", ["simulation.seed=5"])
    assert (study.folder / 'r "1"' / "index.html").exists()


@pytest.mark.parametrize("options", [[], ["--weak"]], ids=["strong", "weak"])
def test_submit_runs_a_scaling_study(study, options):
    [job] = study.submit("--scaling", "1,2", "--output", "my study", *options)
    assert ending(job) == ("COMPLETED", "0:0", "0")
    assert len((study.folder / "my study" / "scaling.csv").read_text().splitlines()) == 3


def test_a_refusal_by_slurm_is_bad_input(study):
    done = cli("submit", study.job, "--partition", "absent", cwd=study.folder)
    assert done.returncode == 2
    assert "invalid partition" in done.stderr.lower()


def test_ranks_that_srun_did_not_connect_are_refused(study):
    done = launch(["srun", "--mpi=none", "-n", 2, sys.executable, "-m", "hpcsim", "run", study.job])
    assert (done.returncode, done.stderr.count("not connected")) == (2, 1)


def test_a_signal_to_one_rank_alone_leaves_none_waiting(study):
    job = study.sbatch(JOBS / "run.slurm", study.job)
    os.kill(study.held(), signal.SIGTERM)
    assert ending(job)[::2] == ("FAILED", "0")
