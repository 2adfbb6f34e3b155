"""No command replaces a file of the study, or leaves working files behind."""

import shutil
import signal
import subprocess
import sys

import pandas as pd
import pytest

import hpcsim
from hpcsim.cli import main
from tests.small_study import contents, samples, tables
from tests.studies import write_job


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    pd.DataFrame({"period": ["Y1", "Y2"] * 48}).to_csv(folder / "plan.csv", index=False)
    keys = tables(simulation={"method": "turning-bands"}, report={"schedule": "plan.csv"})
    hpcsim.make_report(hpcsim.run(write_job(folder, keys, samples())), folder / "report")
    (folder / "new.csv").write_text("x,y,v\n33,44,1.5\n")
    return folder


@pytest.mark.parametrize("file", ["samples.csv", "plan.csv", "job.toml"])
@pytest.mark.parametrize(
    "command",
    [
        "run job.toml",
        "update result.nc --samples new.csv",
        "export result.nc --format csv",
        "export report/summary.nc --format csv",
    ],
)
def test_overwrite_replaces_no_file_of_the_study(command, file, study, monkeypatch):
    monkeypatch.chdir(study)
    before = contents(study)
    assert main([*command.split(), "--output", file, "--overwrite"]) == 2
    assert contents(study) == before


@pytest.mark.parametrize("file", ["samples.csv", "job.toml", "result.nc"])
def test_nor_in_a_copy_of_the_study(file, study, tmp_path):
    copy = shutil.copytree(study, tmp_path / "copy")
    with pytest.raises(hpcsim.InputError, match="replace"):
        hpcsim.export(copy / "report" / "summary.nc", "csv", copy / file, overwrite=True)


@pytest.mark.parametrize(
    ("command", "step"),
    [("report result.nc", "report.assess"), ("update result.nc --samples new.csv", "update.revised")],
)
def test_a_signal_leaves_no_working_files(command, step, study, tmp_path):
    script = (
        f"import signal, sys, hpcsim.cli, hpcsim.workflow.{step.split('.')[0]}\n"
        f"hpcsim.workflow.{step} = lambda *_: signal.raise_signal({signal.SIGTERM.value})\n"
        "sys.exit(hpcsim.cli.main(sys.argv[1:]))"
    )
    words = [sys.executable, "-c", script, *command.split(), "--output", tmp_path / "out"]
    done = subprocess.run(words, cwd=study, capture_output=True, text=True, timeout=300)
    assert done.returncode == 1 and "stopped by SIGTERM" in done.stderr and "resumes" not in done.stderr
    assert not [each for each in tmp_path.rglob("*") if each.is_file()]
