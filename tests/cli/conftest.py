import pytest

from hpcsim.cli import main
from tests import small_study
from tests.studies import write_job


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The working folder, with job.toml, samples.csv and a domains.csv that the job does not yet use."""
    write_job(tmp_path, small_study.tables(), small_study.samples())
    small_study.write_domains(tmp_path, small_study.rocks())
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def command(folder, capfd):
    """Run a command line in this process, and return its exit code, output and errors."""

    def run(line, *settings):
        try:
            code = main([*line.split(), *(f"--set={setting}" for setting in settings)])
        except SystemExit as stop:
            code = stop.code
        return code, *capfd.readouterr()

    return run
