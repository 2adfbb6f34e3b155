"""Scaling studies. One is real; in the others a stand-in for the launcher runs one rank in this process."""

import json
import os
import signal
from contextlib import redirect_stdout
from io import StringIO
from math import prod
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import pytest

import hpcsim
from hpcsim.cli import main
from hpcsim.tools.scaling import launcher as scaling_launcher
from hpcsim.tools.scaling.runs import grown, layouts
from tests import small_study
from tests.studies import write_job
from tests.support import cli


@pytest.fixture
def job(tmp_path):
    tables = small_study.tables(output={"gslib": "mine.out", "preview": True})
    return write_job(tmp_path / "a study", tables, small_study.samples())


class StandIn:
    """Logs 8 / sqrt(ranks) seconds, and calls `after(ranks, result)`."""

    def __init__(self):
        self.commands, self.after = [], lambda ranks, result: None

    def __call__(self, command):
        self.commands.append(command)
        ranks, words = int(command[command.index("-n") + 1]), command[command.index("run") :]
        options = dict(word.split("=", 1) for word in words[2:])
        with redirect_stdout(StringIO()):
            assert main(["--groups=1" if word.startswith("--groups=") else word for word in words]) == 0
        result, groups = Path(options["--output"]), int(options["--groups"])
        assert len(list(result.parent.parent.rglob("*.nc"))) == 1
        log = result.with_suffix(".timing.json")
        layout = {"groups": groups, "parts": ranks // groups}
        changes = {"ranks": ranks, "layout": layout, "wall_seconds": 8 / ranks**0.5}
        log.write_text(json.dumps(json.loads(log.read_text()) | changes))
        return self.after(ranks, result) or (0, "warning: the same every time")


@pytest.fixture
def launcher(monkeypatch):
    monkeypatch.setattr(scaling_launcher, "_finished", stand_in := StandIn())
    monkeypatch.setattr(scaling_launcher, "_cores", lambda: 4)
    return stand_in


def study(job, words):
    try:
        return main(["scaling", str(job), *words.split()])
    except SystemExit as stop:
        return stop.code


def table(job, kind="strong"):
    return pd.read_csv(job.parent / f"scaling-{kind}" / "scaling.csv")


def test_a_real_study_leaves_only_a_table_a_plot_and_their_page(job):
    before = set(job.parent.iterdir())
    done = cli("scaling", job, "--ranks", "1,2", "--set", "simulation.realizations=3")
    assert done.returncode == 0, done.stderr
    assert "agree bit for bit" in done.stdout
    new = {path.name for path in set(job.parent.rglob("*")) - before}
    assert new == {"scaling-strong", "scaling.csv", "scaling.png", "index.html"}
    rows = table(job)
    assert rows[["ranks", "parts", "realizations"]].to_numpy().tolist() == [[1, 1, 3], [2, 2, 3]]
    assert rows.same_bits.all() and (rows.halo_bytes > 0).tolist() == [False, True]
    assert (job.parent / "scaling-strong" / "scaling.png").read_bytes().startswith(b"\x89PNG")


def test_one_bit_of_difference_fails_the_study(job, launcher, capsys):
    def flip(ranks, result):
        if ranks == 8:
            with netCDF4.Dataset(result, "a") as file:
                file["v"][3, 0, 7, 11] = np.nextafter(file["v"][3, 0, 7, 11], np.float32(99))

    launcher.after = flip
    assert study(job, "--ranks 8,2 --memory 3GB") == 1
    errors, rows = capsys.readouterr().err, table(job)
    assert "1 x 8 ranks (groups x parts) differ in v\n" in errors
    assert "more than the 4 cores" in errors and errors.count("the same every time") == 1
    assert rows.same_bits.tolist() == [True, False] and rows.oversubscribed.tolist() == [False, True]
    assert rows.speedup.tolist() == [1, 2] and rows.efficiency.tolist() == [1, 0.5]
    assert all("--memory=3GB" in command for command in launcher.commands)


def test_a_weak_study_through_srun_keeps_each_ranks_work(job, launcher, monkeypatch, capsys):
    monkeypatch.setenv("SLURM_JOB_ID", "7")
    monkeypatch.setenv("SLURM_MPI_TYPE", "pmix")
    monkeypatch.setenv("SLURM_NTASKS", "4")
    monkeypatch.setattr(scaling_launcher.shutil, "which", lambda name: name)
    assert study(job, "--ranks 1,8 --launcher srun") == 2
    assert study(job, "--ranks 1,4 --groups 1,2 --weak --launcher srun") == 0
    assert launcher.commands[-1][:4] == ["srun", "--mpi=pmix", "-n", "4"]
    assert "2 x 1 nodes per block, 8 realizations" in capsys.readouterr().out
    rows = table(job, "weak")
    assert (rows.nodes == 96 * rows.parts).all() and (rows.realizations == 4 * rows.groups).all()
    assert rows.efficiency.tolist() == [1, 2, 2] and rows.same_bits.isna().all()


def test_weak_work_starts_from_the_fewest_ranks(job):
    loaded = hpcsim.load_job(job)
    for trial in grown(loaded, layouts(loaded, [16, 48, 112, 1024], None)):
        assert (
            prod(hpcsim.load_job(job, trial.settings).grid.discretization) == trial.work == trial.ranks / 16
        )


@pytest.mark.parametrize(
    ("after", "code", "message"),
    [
        (lambda *_: (9, "Killed"), 1, "exit code 9\nKilled"),
        (lambda *_: (2, "error: samples.csv: it is bad. Mend it."), 2, "samples.csv: it is bad. Mend it."),
        (lambda *_: os.kill(os.getpid(), signal.SIGTERM), 1, "does not resume"),
    ],
)
def test_a_run_that_fails_leaves_no_file(job, launcher, capsys, after, code, message):
    launcher.after = after
    assert study(job, "--ranks 1,2") == code
    assert message in capsys.readouterr().err
    assert not (job.parent / "scaling-strong").exists()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--ranks 0,1", "positive whole numbers"),
        ("--ranks 2,2", "each number once"),
        ("--ranks 1,2 --groups 2", "none of these numbers divides 1"),
        ("--ranks 1,2 --groups 1,3", "3 equal groups"),
        ("--ranks 1,2 --memory lots", "not a size"),
        ("--ranks 1,2 --launcher srun", "inside a Slurm allocation"),
        (
            "--ranks 1,2 --weak --set simulation.support=direct-block --set grid.discretization=[2,2]",
            "--weak",
        ),
    ],
)
def test_bad_input_is_refused_before_any_run(job, launcher, monkeypatch, capsys, words, message):
    monkeypatch.delenv("SLURM_JOB_ID", raising=False)
    assert study(job, words) == 2
    assert message in capsys.readouterr().err and not launcher.commands


def test_an_earlier_study_is_kept(job, launcher, capsys):
    (job.parent / "scaling-strong").mkdir()
    (job.parent / "scaling-strong" / "scaling.csv").write_text("earlier")
    assert study(job, "--ranks 1") == 2 and "--overwrite" in capsys.readouterr().err
    assert study(job, "--ranks 1 --overwrite") == 0 and len(table(job)) == 1
