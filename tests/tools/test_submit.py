"""What `hpcsim submit` fills in and refuses, which needs no Slurm."""

import shlex

import pytest

from hpcsim.cli import main
from hpcsim.tools.slurm import parse_time_limit
from tests import small_study
from tests.studies import write_job
from tests.support import launch


@pytest.fixture
def job(tmp_path, monkeypatch):
    folder = tmp_path / "it's $(a) pit"
    folder.mkdir()
    monkeypatch.chdir(folder)
    return write_job(folder, small_study.tables(), small_study.samples())


def test_a_dry_run_prints_whole_scripts_and_writes_nothing(job, capsys):
    before = small_study.contents(job.parent)
    options = "--array 2 --ranks 6 --time 33 --memory 900MiB --partition big --account 'a b' --mpi pmix"
    assert main(["submit", job.name, *shlex.split(options), "--report", "r", "--dry-run"]) == 0
    array, merge, report = capsys.readouterr().out.split("#!/bin/bash\n")[1:]
    for script in (array, merge, report):
        assert launch(["bash", "-nc", script]).returncode == 0
        for line in ("--time=33", "--mem-per-cpu=1000M", "--partition=big", "--account='a b'"):
            assert f"#SBATCH {line}\n" in script
        assert "export SLURM_MPI_TYPE=pmix\n" in script
    assert "#SBATCH --array=1-2\n" in array
    assert "source " not in array
    assert all("--ntasks=6\n" in script for script in (array, merge, report))
    words = shlex.split(merge.partition("set -- ")[2].splitlines()[0])
    assert words == [str(job), f"--output={job.parent / 'result.nc'}"]
    assert small_study.contents(job.parent) == before


def test_a_short_limit_shortens_the_batches(job, capsys):
    assert main(["submit", job.name, "--time", "9", "--dry-run"]) == 0
    assert "--set=simulation.checkpoint_minutes=2 " in capsys.readouterr().out


def test_times_are_read_as_slurm_reads_them():
    times = "90", "2:30", "1:02:03", "1-2", "1-2:03", "1-0:00:04"
    assert [parse_time_limit(time) for time in times] == [5400, 150, 3723, 93600, 93780, 86404]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--time soon", "not a time"),
        ("--time 3", "at least 4 minutes"),
        ("--time 10 --set simulation.checkpoint_minutes=20", "no batch"),
        ("--ranks 0", "too few"),
        ("--ranks 3 --groups 2", "equal groups"),
        ("--array 5", "4 realizations"),
        ("--array 2 --restart", "discard"),
        ("--memory lots", "not a size"),
        ("--account 'a\nb'", "not a name"),
        ("--weak", "--scaling"),
        ("--scaling 1,x", "not a list"),
        ("--scaling 1,2", "--output DIR"),
        ("--scaling 1,2 --array 2", "--array"),
        ("--output samples.csv", "own inputs"),
        ("--set samples.file=absent.csv", "absent.csv"),
    ],
)
def test_bad_options_are_refused(job, capsys, options, words):
    assert main(["submit", job.name, *shlex.split(options), "--dry-run"]) == 2
    printed = capsys.readouterr()
    assert words in printed.err
    assert not printed.out


def test_without_slurm_a_dry_run_is_advised(job, capsys, monkeypatch):
    monkeypatch.setenv("PATH", str(job.parent))
    assert main(["submit", job.name]) == 2
    assert "--dry-run" in capsys.readouterr().err
