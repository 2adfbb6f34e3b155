"""hpcsim init on tables, and the way from raw drill holes to a report."""

import json
import re
import tomllib

import numpy as np
import pandas as pd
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
    assert hpcsim("composite", *files, "--length", 50, "--unsampled", "missing", "--output", samples) == 0
    init(samples, tmp_path, "--grades", grade)
    assert hpcsim("run", tmp_path / "job.toml", "--set", "simulation.realizations=4") == 0
    assert hpcsim("report", tmp_path / "result.nc", "--output", tmp_path / "report") == 0
    with xarray.open_dataset(tmp_path / "result.nc") as result:
        assert 0.02 < float(result[grade].notnull().mean()) < 0.9
    assert json.loads((tmp_path / "report" / "checks.json").read_text())


def pattern(x=0, y=0, count=5, name="A"):
    """Vertical holes 40 apart."""
    cells = np.indices((count, count, 8)).reshape(3, -1)
    frame = pd.DataFrame({"x": x + 40 * cells[0], "y": y + 40 * cells[1], "z": 100 - 5 * cells[2]})
    grades = np.random.default_rng(x + 1000).random(len(frame)).round(3)
    return frame.assign(hole=[f"{name}{a}-{b}" for a, b in cells[:2].T], Zn=grades)


@pytest.mark.parametrize("has_holes", [True, False])
@pytest.mark.parametrize("others", [[(5000, 1000)], [(2000, 0), (4000, 0)]])
def test_the_ground_between_deposits_does_not_widen_the_blocks(tmp_path, capsys, has_holes, others):
    parts = [pattern(), pattern(-900, 1100, 1, "S"), *(pattern(x, y, name=x) for x, y in others)]
    pd.concat(parts).drop(columns=[] if has_holes else "hole").to_csv(tmp_path / "s.csv", index=False)
    assert 10 <= init(tmp_path / "s.csv", tmp_path)["grid"]["spacing"][0] <= 12.5
    assert f"{len(others) + 1} groups far apart" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["lookup_domain", "Tipo de roca", "MinCode", "EST"])
def test_codes_are_not_proposed_as_grades(tmp_path, name):
    frame = pattern().assign(Mo=np.arange(200) * 7 % 90, **{name: 2200 + np.arange(200) // 10 * 10})
    frame.to_csv(tmp_path / "s.csv", index=False)
    assert [*init(tmp_path / "s.csv", tmp_path)["variables"]] == ["Zn", "Mo"]


@pytest.mark.parametrize("columns", ["x y Zn", "x y z Zn"])
def test_the_job_leaves_its_methods_to_the_defaults(tmp_path, columns):
    pattern()[columns.split()].to_csv(tmp_path / "s.csv", index=False)
    job = init(tmp_path / "s.csv", tmp_path)
    assert set(job["grid"]) == {"origin", "spacing", "shape"} and job["variables"] == {"Zn": {"column": "Zn"}}
    assert set(job["simulation"]) == {"method", "realizations", "seed"}


def test_a_large_deposit_gets_a_quick_first_run(tmp_path):
    pattern(count=40).to_csv(tmp_path / "s.csv", index=False)
    assert 300_000 < np.prod(init(tmp_path / "s.csv", tmp_path)["grid"]["shape"]) * 18 <= 1_000_000


def test_marvin_goes_from_four_tables_to_a_report_with_geology(tmp_path):
    files = {name: public_data(f"marvin/{name}.csv") for name in ("collar", "survey", "assay")}
    words = [word for name, file in files.items() for word in (f"--{name}", file)]
    words += ["--intervals", public_data("marvin/litho.csv"), "--rock", "DOMAIN", "--remainders", "merge"]
    assert hpcsim("composite", *words, "--length", 25, "--min-length", 0, "--output", tmp_path / "s.csv") == 0
    found, raw = pd.read_csv(tmp_path / "s.csv"), pd.read_csv(files["assay"])
    assert (found.AU * found.AU_length).sum() == pytest.approx(
        (raw.AU * (raw.TO - raw.FROM)).sum(), rel=1e-10
    )
    assert set(found.WEATH[found.rock.notna()]) == {"OX", "MX", "PM"}
    assert [*init(tmp_path / "s.csv", tmp_path)["variables"]] == ["AU"]
    job = tmp_path / "job.toml"
    job.write_text(re.sub(r"(?m)^# (\[geology|column|model|skip)", r"\1", job.read_text()))
    keys = ["simulation.realizations=4", "grid.discretization=[1,1,1]", "geology.ranges=[3,2,1]"]
    keys += ["grid.spacing=[40,40,20]", "grid.shape=[27,22,26]"]
    assert hpcsim("run", tmp_path / "job.toml", *(f"--set={key}" for key in keys)) == 0
    assert hpcsim("report", tmp_path / "result.nc", "--output", tmp_path / "report") == 0
    assert "I1" in (tmp_path / "report" / "index.html").read_text(encoding="utf-8")
