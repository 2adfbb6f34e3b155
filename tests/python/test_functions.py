"""`check`, `explore`, `composite` and `export` do as the commands do, and all speak Python."""

import logging
import re
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hpcsim
from hpcsim.cli import main
from hpcsim.digest import LESSER
from tests.small_study import contents, rocks, samples, tables, write_domains
from tests.studies import write_job
from tests.support import ROOT

FRAME, JOB = pd.DataFrame(samples()), tables(simulation={"method": "turning-bands"})
HOLES = {name: ROOT / "inputs" / "holes" / f"{name}.csv" for name in ("collar", "assay", "survey")}
COLLAR, ASSAY, SURVEY = map(pd.read_csv, HOLES.values())


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    hpcsim.run(hpcsim.load_job(write_job(folder, JOB, FRAME)))
    return folder


@pytest.fixture(autouse=True)
def folder(study, tmp_path, monkeypatch):
    """It has job.toml, samples.csv and result.nc."""
    monkeypatch.chdir(shutil.copytree(study, tmp_path / "work"))


def test_check_returns_what_the_command_prints(capsys):
    needs = hpcsim.check(JOB, FRAME, ranks=np.int64(2), memory=2e9)
    assert (needs.ranks, needs.budget) == (2, 2_000_000_000)
    assert needs.result >= 4 * 4 * 96
    assert any(note.startswith("<samples>: 80 rows") for note in needs.notes)
    assert main(["check", "job.toml", "--ranks", "2", "--memory", "2GB"]) == 0
    assert str(needs).partition(" for the result")[0] in capsys.readouterr().out


def test_explore_writes_the_command_s_variograms():
    job = JOB | {"variables": {"v": {}}}
    page, variograms = hpcsim.explore(job, "mine", FRAME)
    assert main(["explore", str(write_job(Path(), job, FRAME)), "--output", "theirs"]) == 0
    assert variograms.read_text() == Path("theirs/variograms.toml").read_text()
    assert tomllib.loads(variograms.read_text())["variables"]["v"]["variogram"]["structures"]
    assert page == Path("mine/index.html")
    assert "<samples>" not in page.read_text(encoding="utf-8")  # A browser would take it for a tag.


def test_composites_of_dataframes_are_those_of_paths_and_of_the_command():
    words = [word for name, path in HOLES.items() for word in (f"--{name}", str(path))]
    assert main(["composite", *words, "--length", "4", "--min-length", "3", "--output", "theirs.csv"]) == 0
    before, assay = contents(Path()), ASSAY.rename(columns={"BHID": "name"}).astype({"name": "category"})
    options = {"min_length": 3, "columns": {"assay.hole": "name"}, "grades": {"Zn"}}
    mine = hpcsim.composite(COLLAR.set_index("BHID"), assay, 4, survey=SURVEY.convert_dtypes(), **options)
    assert contents(Path()) == before
    theirs = pd.read_csv("theirs.csv")
    pd.testing.assert_frame_equal(mine, theirs, rtol=1e-14, atol=0, check_dtype=False)
    of_paths = hpcsim.composite(**HOLES, length=4, min_length=3, output="mine.csv")
    pd.testing.assert_frame_equal(mine, of_paths, check_exact=True)
    assert Path("mine.csv").read_bytes() == Path("theirs.csv").read_bytes()


@pytest.mark.parametrize("realizations", [[1, 2], range(1, 3), np.array([1, 2]), "1-2"], ids=repr)
def test_export_writes_the_command_s_file(realizations):
    assert main(["export", "result.nc", "--format", "csv", "--realizations", "1-2", "--output", "a.csv"]) == 0
    path = hpcsim.export("result.nc", "csv", "b.csv", realizations=realizations, variables="v")
    assert path.read_bytes() == Path("a.csv").read_bytes()


def test_every_path_may_start_with_a_tilde(tmp_path, monkeypatch):
    home = Path.cwd()
    monkeypatch.setenv("HOME", str(home))
    monkeypatch.chdir(tmp_path)
    for path in HOLES.values():
        shutil.copy(path, home)
    FRAME[:5].assign(x=FRAME.x + 1).to_csv(home / "new.csv", index=False)
    pd.DataFrame({"month": np.arange(96) // 48}).to_csv(home / "plan.csv", index=False)
    expected = xr.load_dataset(home / "result.nc").v
    for given in (("~/job.toml", "~/samples.csv"), (JOB | {"samples": {"file": Path("~/samples.csv")}},)):
        xr.testing.assert_identical(hpcsim.simulate(*given).v, expected)
        assert hpcsim.check(*given).result > 0
    hpcsim.composite("~/collar.csv", "~/assay.csv", 5, survey="~/survey.csv", output="~/out/composites.csv")
    written = [
        home / "out" / "composites.csv",
        *hpcsim.explore("~/job.toml", "~/out/explore", "~/samples.csv"),
        hpcsim.run(hpcsim.load_job("~/job.toml"), "~/out/run.nc"),
        hpcsim.update("~/result.nc", "~/new.csv", "~/out/updated.nc"),
        hpcsim.export("~/result.nc", "gslib", "~/out/blocks.dat"),
        hpcsim.make_report("~/result.nc", "~/out/report", validation="~/new.csv", schedule="~/plan.csv"),
    ]
    assert all(path.is_file() and path.is_relative_to(home / "out") for path in written)
    assert list(tmp_path.iterdir()) == [home]


def test_samples_are_used_where_the_job_has_none_for_them():
    blocks = hpcsim.simulate(JOB | {"samples": None}, FRAME)
    xr.testing.assert_identical(blocks.v, xr.load_dataset("result.nc").v)


def test_domain_codes_may_be_numbers():
    domains = write_domains(Path(), (rocks() == "east").astype(int))
    job = tables(
        samples={"domain": "rock"},
        domains=domains,
        simulation={"support": "nodes"},
        v={"domains": {1: {"cap": 11.5}}},
    )
    assert hpcsim.simulate(job, FRAME.assign(rock=(FRAME.x > 60).astype(int))).v.max() == 11.5


def with_cell(frame, column, value):
    """In row 5 by place, whose label is 105."""
    frame = frame.astype({column: object}).set_axis(frame.index + 100)
    frame.loc[105, column] = value
    return frame


def simulate(samples=FRAME, job=JOB, **options):
    return lambda: hpcsim.simulate(job, samples, **options)


def composite(**changes):
    return lambda: hpcsim.composite(**{"collar": COLLAR, "assay": ASSAY, "length": 5} | changes)


def export(**changes):
    return lambda: hpcsim.export(**{"result": "result.nc", "format": "csv", "output": "a.csv"} | changes)


def run(**options):
    return lambda: hpcsim.run(hpcsim.load_job("job.toml"), **options)


MISTAKES = {
    "<samples>, row 5, column 'v': 'oops' is not a number": simulate(with_cell(FRAME, "v", "oops")),
    "<samples>, row 0, column 'v': 'true' is not a number": simulate(FRAME.assign(v=True)),
    "(<samples>, row 5)": simulate(with_cell(FRAME, "v", 99), tables(v={"limits": [0, 20]})),
    "<samples>: the DataFrame has no values": simulate(FRAME[:0]),
    "'v' fits column 3 ('v') and column 6": simulate(pd.concat([FRAME, FRAME.v], axis=1)),
    "`samples`: this is of type Series": simulate(FRAME.v),
    "`job`: this is of type DataFrame": simulate(None, FRAME),
    "samples: a job cannot hold a DataFrame": simulate(None, JOB | {"samples": FRAME}),
    "simulation.method: 'sis' is not allowed": simulate(job=tables(simulation={"method": "sis"})),
    "simulation.realizations: [0, 1] is not": simulate(job=tables(simulation={"realizations": [0, 1]})),
    "`groups`: ranks cannot form '1' groups": simulate(groups="1"),
    "`memory`: 'lots' is not a size. Write it as in \"2GB\"": simulate(memory="lots"),
    "Raise `memory`": simulate(memory="10MB"),
    "`ranks`: a run cannot have '2' ranks": lambda: hpcsim.check(JOB, FRAME, ranks="2"),
    "a path is needed, not a value of type DataFrame": lambda: hpcsim.explore(JOB, FRAME),
    "override simulation.seed: 'x' is not": lambda: hpcsim.load_job("job.toml", {"simulation.seed": "x"}),
    "`shard`: there is no shard '1/2'. Give (I, N)": run(output="new.nc", shard="1/2"),
    "`shard`: there is no shard 0/2": run(output="new.nc", shard=(0, 2)),
    "Give overwrite=True to replace it, or another `output`": run(),
    "`length`: this is of type str": composite(length="5"),
    "`min_length`: this is of type str": composite(min_length="1"),
    "`min_length`: 6 is out of range": composite(min_length=6),
    "`where`: this is of type Series": composite(where=COLLAR.X > 100),
    "`unlogged`: this is of type list": composite(unlogged=["waste"]),
    "`collar`: this is of type NoneType": composite(collar=None),
    "`columns`: this is of type list": composite(columns=["BHID"]),
    "`encoding`: this is of type int": composite(collar=HOLES["collar"], encoding=1252),
    "'comma' is not a decimal mark": composite(decimal="comma"),
    'Name it with columns={"collar.x": "NAME"}': composite(collar=COLLAR.rename(columns={"X": "q"})),
    'as in columns={"survey.dip": "NAME"}': composite(columns={"hole": "nowhere"}),
    "<assay>, row 5, column 'Zn': 'oops'": composite(assay=with_cell(ASSAY, "Zn", "oops")),
    "give missing=[-77]": composite(assay=ASSAY.assign(Zn=ASSAY.Zn.where(ASSAY.index > 2, -77))),
    "the longest interval, on row 5": composite(assay=with_cell(ASSAY, "TO", 1e9)),
    "`result`: this is of type Dataset. Give the path that `hpcsim.run`": export(result=xr.Dataset()),
    "`format`: there is no format 'xlsx'": export(format="xlsx"),
    "`realizations`: there is no realization 4": export(realizations=[4]),
    'Write "0,3-5"': export(realizations=1.5),
    "there is no variable '1'": export(variables=1),
    "`missing`: this is of type str": export(missing="NA"),
    "a path is needed, not a value of type NoneType": export(output=None),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_mistake_is_refused_in_python_s_terms(message):
    before = contents(Path())
    with pytest.raises(hpcsim.InputError, match=re.escape(message)) as caught:
        MISTAKES[message]()
    assert not re.search(r"--[a-z]|hpcsim [a-z]|mpiexec|\blines? \d|\n", str(caught.value))
    assert contents(Path()) == before


def test_warnings_go_to_the_logger_in_python_s_terms(caplog):
    with caplog.at_level(logging.INFO, "hpcsim"):
        composites = hpcsim.composite(COLLAR, with_cell(ASSAY, "FROM", ASSAY.FROM[5] - 1), 5)
        needs = hpcsim.check(JOB, with_cell(FRAME, "x", None))
    warnings = "\n".join(each.getMessage() for each in caplog.records if each.levelno >= LESSER)
    assert "There is no `survey`" in warnings
    assert "First: hole 'ZN01', <assay> row 5," in warnings
    assert "1 row lacks a coordinate and is left out (row 5)" in warnings
    assert any("(row 5)" in each for each in needs.warnings)
    assert not re.search(r"--[a-z]|\blines? \d", "\n".join(caplog.messages))
    assert [(each["problem"], each["line"]) for each in composites.attrs["problems"]] == [("overlap", 5)]


def test_the_command_line_keeps_its_own_terms(capsys):
    assert main(["run", "job.toml"]) == 2
    assert "Give --overwrite to replace it, or another --output." in capsys.readouterr().err
    assert main(["run", "job.toml", "--overwrite", "--shard", "3/2"]) == 2
    assert "--shard: there is no shard 3/2. Give I/N," in capsys.readouterr().err
    with pytest.raises(hpcsim.InputError, match="overwrite=True"):
        run()()
