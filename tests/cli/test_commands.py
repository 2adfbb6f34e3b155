"""What `run` and `check` do and print."""

import logging
import os
import re
import subprocess
import sys

import pytest
import xarray as xr

import hpcsim
from hpcsim.engine.simulator import Simulator
from tests import small_study
from tests.support import launch


def test_run_names_its_files_and_leaves_no_others(folder, command):
    before = set(folder.iterdir())
    code, output, errors = command("run job.toml", "output.preview=true")
    written = [folder / f"result.{ending}" for ending in ("timing.json", "nc", "preview.png")]
    assert code == 0
    assert set(folder.iterdir()) - before == set(written)
    assert [line.split(maxsplit=1)[1] for line in output.splitlines()[-3:]] == list(map(str, written))
    assert re.search(r"^kriging( +\d+\.\d\d){3}$", output, re.MULTILINE)
    assert all(re.fullmatch(r" *\d+% +\d+\.\d s  [\w :]+", line) for line in errors.splitlines())
    assert errors.splitlines()[-1].startswith("100%")


def test_output_beats_the_job_s_file_and_makes_its_folder(folder, command):
    for name in ("cut_0.3", "cut_0.5"):
        assert command(f"run job.toml --output new/{name}", "output.file=unused.nc")[0] == 0
    names = sorted(path.name for path in (folder / "new").iterdir())
    assert names == ["cut_0.3", "cut_0.3.timing.json", "cut_0.5", "cut_0.5.timing.json"]
    assert not (folder / "unused.nc").exists()


def test_set_and_the_python_api_agree(command):
    command("run job.toml --output a.nc", "simulation.seed=7")
    command("run job.toml --output b.nc")
    result = xr.load_dataset(hpcsim.run(hpcsim.load_job("job.toml", {"simulation.seed": 7}), output="c.nc"))
    assert result.v.equals(xr.load_dataset("a.nc").v)
    assert not result.v.equals(xr.load_dataset("b.nc").v)


def test_check_describes_the_data_and_writes_nothing(folder, command):
    (folder / "result.nc").write_text("an earlier result")
    before = small_study.contents(folder)
    code, output, errors = command("check job.toml", "samples.domain=rock", "domains.file=domains.csv")
    east = small_study.samples()["v"][small_study.samples()["rock"] == "east"]
    assert (code, errors) == (0, "")
    assert f"v in east: {len(east)} samples from {east.min():g} to {east.max():g}" in output
    assert "Domain west: 48 blocks" in output
    assert re.search(r"Memory: \d+ MB a rank.*\n  Disk: (\d+ kB|0\.\d+ MB) for.*\n  Time: \d+ s", output)
    assert "needs --overwrite" in output
    assert small_study.contents(folder) == before


def test_only_rank_0_prints(command, monkeypatch):
    monkeypatch.setenv("PMI_RANK", "1")
    assert command("check job.toml") == (0, "", "")
    assert command("check gone.toml") == (2, "", "")
    assert command("check --nonsense") == (2, "", "")


def test_logging_is_left_as_it_was(command):
    command("check job.toml")
    log = logging.getLogger("hpcsim")
    assert (log.handlers, log.propagate, log.level) == ([], True, logging.NOTSET)


@pytest.mark.parametrize(("stop", "words"), [(KeyboardInterrupt, "interrupted"), (MemoryError, "of memory")])
def test_a_stopped_run_leaves_nothing_behind(folder, command, monkeypatch, stop, words):
    def fail(*_):
        raise stop

    monkeypatch.setattr(Simulator, "draw", fail)
    before = small_study.contents(folder)
    code, _, errors = command("run job.toml")
    assert code == 1
    assert words in errors.splitlines()[-1]
    assert small_study.contents(folder) == before


def test_the_remains_of_a_killed_run_are_cleared(folder, command):
    for ending in ("partial", "lock"):
        (folder / f"result.nc.{ending}").write_text("remains")
    assert command("run job.toml")[0] == 0
    assert not list(folder.glob("result.nc.*"))


def test_a_run_outlives_the_reader_of_its_output(folder):
    reader, writer = os.pipe()
    os.close(reader)
    words = [sys.executable, "-m", "hpcsim", "run", "job.toml"]
    code = subprocess.call(words, stdout=writer, stderr=writer, timeout=400)
    os.close(writer)
    assert code == 0
    assert (folder / "result.nc").exists()


def test_help_loads_no_heavy_library():
    done = launch([sys.executable, "-X", "importtime", "-m", "hpcsim", "run", "--help"])
    assert "--overwrite" in done.stdout
    assert not re.findall(r"numpy|numba|mpi4py|pydantic", done.stderr)
