"""Outputs are checked before the work starts, and a stopped export leaves nothing."""

import errno
import os
import signal
import tempfile

import pytest

from hpcsim.cli import main
from hpcsim.results.export import FORMATS
from hpcsim.workflow import explore, run
from tests.released.files import path_of
from tests.small_study import contents, samples, tables
from tests.studies import write_job

SUBMIT = "submit job.toml --dry-run"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = samples()
    table["v"][0] = 0
    write_job(tmp_path, tables(), table)
    for name in ("locked", "report/summary.nc"):
        (tmp_path / name).mkdir(parents=True)
    (tmp_path / "taken.nc.checkpoint").touch()
    (tmp_path / "dangling").symlink_to("gone")
    usual = tempfile.TemporaryFile

    def trial(*arguments, dir=None, **options):
        """Permissions do not stop root, who may be running this."""
        if dir == tmp_path / "locked":
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
        return usual(*arguments, dir=dir, **options)

    monkeypatch.setattr(tempfile, "TemporaryFile", trial)


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("explore job.toml --output locked/a", "cannot be written"),
        ("explore job.toml --output samples.csv", "not a folder"),
        ("explore job.toml --output dangling", "not a folder"),
        (f"run job.toml --output new/{'a' * 300}.nc", "cannot be used"),
        ("run job.toml --output taken.nc", "not a folder"),
        ("run job.toml --set output.gslib=locked/a.out", "cannot be written"),
        ("run job.toml --set output.gslib=result.nc/a.out", "needs the name result.nc"),
        ("run job.toml --set output.gslib=result.nc.checkpoint", "needs the name"),
        ("run job.toml --set output.gslib=a --output a/b.nc", "needs the name b.nc"),
        (f"{SUBMIT} --output locked/a.nc", "cannot be written"),
        (f"{SUBMIT} --output taken.nc", "not a folder"),
        (f"{SUBMIT} --report locked", "another --report"),
        (f"{SUBMIT} --report report", "this is a folder"),
        (f"{SUBMIT} --report result.nc", "both need the name"),
        (f"{SUBMIT} --report a --output a/summary.nc", "both need the name"),
        (f"{SUBMIT} --report a --set output.gslib=a", "both need the name"),
        (f"{SUBMIT} --scaling 1,2 --output samples.csv", "not a folder"),
    ],
    ids=lambda text: text[:60],
)
def test_bad_outputs_are_refused_before_the_fit(command, words, tmp_path, monkeypatch, capsys):
    monkeypatch.delattr(explore, "fit_job")
    monkeypatch.delattr(run, "fit_job")
    before = contents(tmp_path)
    assert main(command.split()) == 2
    assert words in capsys.readouterr().err
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("command", "mark", "code", "words"),
    [
        ("run", 0, 2, "a sample's value"),
        ("check", 0, 2, "a sample's value"),
        ("check", 5, 0, "within the range"),
    ],
)
def test_a_mark_that_blocks_can_have(command, mark, code, words, tmp_path, capsys):
    before = contents(tmp_path)
    assert main([command, "job.toml", f"--set=output={{gslib='a.out', gslib_missing={mark}}}"]) == code
    assert words in capsys.readouterr().err
    assert contents(tmp_path) == before


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
@pytest.mark.parametrize("output", ["new/folder/a.csv", "taken.nc.checkpoint"])
def test_a_stopped_export_leaves_nothing(number, output, tmp_path, monkeypatch, capsys):
    def write(model, file):
        file.write(b"half")
        signal.raise_signal(number)

    monkeypatch.setitem(FORMATS["csv"].writers, "*", write)
    before = contents(tmp_path)
    assert main(["export", str(path_of("bands")), "--format=csv", f"--output={output}", "--overwrite"]) == 1
    assert f"stopped by {number.name}" in capsys.readouterr().err
    assert contents(tmp_path) == before
