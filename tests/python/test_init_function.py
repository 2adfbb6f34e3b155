"""hpcsim.init: from a DataFrame or a file to a job that the other functions take."""

import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hpcsim
from hpcsim.cli import main
from tests.support import ROOT

RANDOM = np.random.default_rng(1).random((60, 4)) * 100
FRAME = pd.DataFrame(RANDOM, columns=["East", "North", "Elev", "Cu"])


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_notebook_goes_from_drill_tables_to_blocks_with_no_file():
    collar, survey, assay = (
        pd.read_csv(ROOT / "inputs" / "holes" / f"{name}.csv") for name in ("collar", "survey", "assay")
    )
    samples = hpcsim.composite(collar, assay, 5, survey=survey)
    job = hpcsim.init(samples, units="m", density=2.7, grades="Zn")
    assert job["grid"]["units"] == "m" and job["report"]["density"] == 2.7
    job["simulation"]["realizations"] = 4
    blocks = hpcsim.simulate(job, samples)
    assert blocks.Zn.mean() == pytest.approx(samples.Zn.mean(), rel=0.25)
    assert not [*Path().iterdir()]


def test_the_command_a_path_and_a_frame_give_one_job():
    FRAME.to_csv("samples.csv", index=False)
    assert main(["init", "samples.csv", "--output", "theirs.toml", "--units", "ft", "--missing", "-7"]) == 0
    job = hpcsim.init("samples.csv", "ours.toml", units="ft", missing=[-7])
    assert Path("ours.toml").read_text() == Path("theirs.toml").read_text()
    assert job == tomllib.loads(Path("theirs.toml").read_text())
    assert job["samples"].pop("file") == "samples.csv"
    assert hpcsim.init(FRAME, units="ft", missing=[-7]) == job


def test_paths_suit_the_working_folder_in_the_dictionary_and_the_job_s_folder_in_the_file():
    FRAME.to_csv("samples.csv", index=False)
    assert hpcsim.init("samples.csv", "jobs/job.toml")["samples"]["file"] == "samples.csv"
    assert hpcsim.load_job("jobs/job.toml").samples.file.samefile("samples.csv")


def test_wireframes_are_named_by_a_dictionary():
    corners = "".join(f"v {x} {y} {z}\n" for x, y, z in [(0, 0, 0), (200, 0, 0), (0, 200, 0), (0, 0, 200)])
    Path("a=b.obj").write_text(corners + "f 1 3 2\nf 1 2 4\nf 2 3 4\nf 1 4 3\n")
    job = hpcsim.init(FRAME, wireframes={"ore": Path("a=b.obj")})
    assert job["domains"]["wireframes"] == [{"name": "ore", "file": "a=b.obj"}]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"density": "2.7"}, "`density`: this is of type str"),
        ({"density": -1}, "report.density"),
        ({"units": "yd"}, "grid.units: 'yd' is not allowed"),
        ({"rest": "waste"}, "`rest`: this has no effect without `wireframes`"),
        ({"separator": ";"}, "`separator`: this has no effect on a DataFrame"),
        ({"columns": {"w": "Cu"}}, "`columns`: 'w' is not a role"),
        ({"grades": ["Au"]}, "<samples>: there is no column 'Au'"),
    ],
)
def test_bad_arguments_are_refused_before_anything_is_written(arguments, message):
    with pytest.raises(hpcsim.InputError) as refusal:
        hpcsim.init(FRAME, "job.toml", **arguments)
    assert message in str(refusal.value)
    assert not [*Path().iterdir()]
