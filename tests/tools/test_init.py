"""hpcsim init on tables, and the way from raw drill holes to a report."""

import json
import re
import tomllib

import numpy as np
import pytest
import xarray

from hpcsim import load_job
from hpcsim.cli import main
from tests.support import public_data


def hpcsim(*words):
    return main([*map(str, words)])


def table(folder, header, extra=""):
    rows = np.random.default_rng(1).random((60, header.count(",") + 1)) * 100
    path = folder / "samples.csv"
    path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows.tolist()), extra]))
    return path, rows


def init(source, folder, *options):
    assert hpcsim("init", source, "--output", folder / "job.toml", *options) == 0
    load_job(folder / "job.toml")
    return tomllib.loads((folder / "job.toml").read_text())


@pytest.mark.parametrize(
    ("header", "axes", "grades"),
    [
        ("SampleID,Y,X,Elev,Au", ["X", "Y", "Elev"], ["Au"]),
        ("Easting,Northing,Y,Zn", ["Easting", "Northing"], ["Y", "Zn"]),
        ("x,y,z,Y,Y_length", ["x", "y", "z"], ["Y"]),
        ("X,Y,Cu/t\\n = 1 #,model,Ni é", ["X", "Y"], ["Cu/t\\n = 1 #", "model", "Ni é"]),
    ],
)
def test_columns_are_found(tmp_path, header, axes, grades):
    job = init(table(tmp_path, header)[0], tmp_path / "jobs")
    assert [job["samples"][axis] for axis in "xyz" if axis in job["samples"]] == axes
    assert [variable["column"] for variable in job["variables"].values()] == grades
    assert job["samples"]["file"] == "../samples.csv"


def test_the_grid_covers_all_but_a_mistyped_sample(tmp_path, capsys):
    path, rows = table(tmp_path, "X,Y,Z,Cu", "5000000,1,1,1\n")
    grid = {key: np.array(value) for key, value in init(path, tmp_path)["grid"].items()}
    low = grid["origin"] - grid["spacing"] / 2
    high = low + grid["shape"] * grid["spacing"]
    assert (low <= rows[:, :3]).all() and (rows[:, :3] <= high).all() and (high < 150).all()
    assert "line 62" in capsys.readouterr().err


def test_raw_intervals_are_not_placed_at_their_collars(tmp_path, capsys):
    path, _ = table(tmp_path, "XCOLLAR,YCOLLAR,ZCOLLAR,FROM,TO,Fe")
    assert hpcsim("init", path, "--output", tmp_path / "job.toml") == 2
    assert "hpcsim composite" in capsys.readouterr().err


def test_a_parameter_file_is_converted_and_takes_no_hints(tmp_path):
    path = public_data("wild/sgsim_generated.par")
    assert hpcsim("init", path, "--output", tmp_path / "job.toml", "--grades", "Cu") == 2
    assert init(path, tmp_path)["grid"]["shape"][:2] == [201, 21]


def test_options_reach_the_job(tmp_path):
    path, _ = table(tmp_path, "A,B,Cu,Au", "1,2,-9,1\n3,4,-9,1\n")
    assert hpcsim("init", path, "--output", tmp_path / "job.toml") == 2
    options = "--column x=A --column y=2 --grades Cu --missing -9 --decimal ."
    job = init(path, tmp_path, *options.split())
    assert (job["samples"]["y"], job["samples"]["decimal"], [*job["variables"]]) == ("B", ".", ["Cu"])
    assert hpcsim("check", tmp_path / "job.toml") == 0


def test_the_suggestions_are_valid_once_uncommented(tmp_path):
    init(public_data("jura/prediction.dat"), tmp_path)
    job = tmp_path / "job.toml"
    text = re.sub(r"(?m)^declustering = .*$", "", job.read_text())
    job.write_text(re.sub(r"(?m)^# (\[|\w+ = )", r"\1", text))
    assert load_job(job).multivariate and load_job(job).geology


@pytest.mark.parametrize(
    ("name", "tables"),
    [
        ("babbitt", {name: f"{name}_BABBITT.csv" for name in ("collar", "survey", "assay")}),
        ("vale_iron", {"collar": "collar.csv", "assay": "assays.csv"}),
    ],
)
def test_from_raw_tables_to_a_report(tmp_path, name, tables):
    files = [word for role, file in tables.items() for word in (f"--{role}", public_data(name) / file)]
    samples, grade = tmp_path / "samples.csv", "CU" if name == "babbitt" else "FE"
    assert hpcsim("composite", *files, "--length", 50, "--output", samples) == 0
    init(samples, tmp_path, "--grades", grade)
    assert hpcsim("run", tmp_path / "job.toml", "--set", "simulation.realizations=4") == 0
    assert hpcsim("report", tmp_path / "result.nc", "--output", tmp_path / "report") == 0
    with xarray.open_dataset(tmp_path / "result.nc") as result:
        assert 0.02 < float(result[grade].notnull().mean()) < 0.9
    assert json.loads((tmp_path / "report" / "checks.json").read_text())
