"""The default export of a summary has a planner's columns, which multiply out to the statement."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hpcsim
from hpcsim.errors import InputError
from tests import small_study
from tests.mining.test_shell import run as run_with_shell
from tests.studies import write_job

PLACES = ["x", "y", "dx", "dy"]


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    """Two domains whose contact cuts blocks, with wall rock to the north, zones and a schedule."""
    folder = tmp_path_factory.mktemp("planners")
    y, x = (np.indices((16, 24)).reshape(2, -1) + 0.5) * 5
    rock = np.where(y > 65, "wall", np.where(x > 55, "east", "west"))
    marks = {"rock": rock, "pit": 1 * (y < 45), "year": np.where(x < 40, "year 1", "year 2")}
    pd.DataFrame({"x": x, "y": y, "dx": 5, "dy": 5, **marks}).to_csv(folder / "mine.csv", index=False)
    tables = small_study.tables(
        grid={"discretization": [2, 2], "units": "m"},
        domains={"file": "mine.csv", "column": "rock", "skip": ["wall"], "flag_samples": True},
        report={"density": {"west": 2.0, "east": 4.0}, "primary": "v", "cutoffs": {"v": [0, 1.5]}},
    )
    tables["report"] |= {"derived": {"eq": "2 * v + 1"}, "schedule": {"file": "mine.csv", "column": "year"}}
    tables["report"]["zones"] = {"south pit": {"file": "mine.csv", "column": "pit"}}
    return hpcsim.run(write_job(folder, tables, small_study.samples()))


def exported(source, folder, **options):
    return pd.read_csv(hpcsim.export(source, "csv", folder / "out.csv", overwrite=True, **options))


@pytest.mark.parametrize(
    ("keys", "tonnes", "grade"),
    [
        ([], "tonnes_diluted", "diluted"),
        (["panel=[40, 40]"], "tonnes", "localized"),
        (["panel=[40, 40]", "block=[20, 20]"], "tonnes_diluted", "localized"),
    ],
)
def test_tonnes_times_grade_is_the_statement_s_metal(keys, tonnes, grade, result, tmp_path, caplog):
    caplog.set_level("INFO", "hpcsim")
    hpcsim.make_report(result, tmp_path, overrides=[f"report.{each}" for each in keys], ranks=1)
    stated = pd.read_csv(tmp_path / "statement.csv").query("zone == domain == 'all' and cutoff == 0")
    for onto in (None, result.with_name("mine.csv")):
        table = exported(tmp_path / "summary.nc", tmp_path, onto=onto)
        metal = stated.set_index("variable").metal_mean
        assert (table[tonnes] * table[f"v_{grade}"]).sum() == pytest.approx(metal["v"], rel=1e-6)
    assert f"are v_{grade}, eq_{grade}. They go with the column {tonnes}." in caplog.text


def test_the_default_has_each_column_once_and_the_rest_can_be_asked_for(result, tmp_path):
    hpcsim.make_report(result, tmp_path, overrides=['report.constraint="south pit"'], ranks=1)
    table = exported(summary := tmp_path / "summary.nc", tmp_path)
    labels = ["domain", "zone", "period", "constraint_share", "volume", "density", "tonnes", "tonnes_diluted"]
    grades = [f"{name}_{each}" for name in ("v", "eq") for each in ("diluted", "mean", "p10", "p90")]
    assert [*table.columns[:-1]] == [*PLACES, *labels, *grades] and table.columns[-1].startswith("v_prob")
    assert (table.period == np.where(table.x < 40, "year 1", "year 2")).all()
    assert (table.zone == np.where(table.y < 50, "south pit", "outside")).all()
    np.testing.assert_allclose(
        table.constraint_share, np.clip((50 - table.y) / 10, 0, 1).where(table.y > 40, 1)
    )
    every = exported(summary, tmp_path, all_columns=True)
    assert {"v_variance", "v_probability_1.5", "v_prob_1p5", "eq_estimate"} < {*every} - {*table[grades]}
    pd.testing.assert_frame_equal(every[table.columns], table)
    assert [*exported(summary, tmp_path, variables=["v_iqr"])] == [*PLACES, "domain", "v_iqr"]
    statistics = exported(result, tmp_path, summary=True)
    assert "v_prob_1p5" in statistics and "v_probability_1.5" not in statistics
    with pytest.raises(InputError, match="`variables` names the columns"):
        exported(summary, tmp_path, variables=["v_iqr"], all_columns=True)


def test_ranks_and_tiles_of_wall_rock_change_nothing(result, tmp_path, monkeypatch):
    """The tiles to the north have nothing but the wall rock of mining units."""
    monkeypatch.setattr(
        "hpcsim.geometry.grid._even_split", lambda length, most: min(length, 1 + length // 12)
    )
    monkeypatch.setattr("hpcsim.results.chunks._FEW_TILES", 0)
    tiled = hpcsim.run(result.with_name("job.toml"), output=tmp_path / "tiled.nc", ranks=1)
    found = []
    for ranks in (1, 2):
        keys = ["report.panel=[40, 40]", "report.block=[20, 20]"]
        page = hpcsim.make_report(tiled, tmp_path / str(ranks), overrides=keys, ranks=ranks)
        with xr.open_datatree(summary := page.with_name("summary.nc")) as tree:
            found.append(tree.load())
    assert found[0].equals(found[1]) and {"part_means", "part_statistics"} < {*found[0].children}
    table = exported(summary, tmp_path)
    assert len(table) == 96 and table.tonnes_diluted.sum() == pytest.approx(
        float(found[0].tonnes_diluted.sum())
    )


def test_a_shell_s_waste_has_rows_and_other_empty_ground_has_none(tmp_path):
    with hpcsim.open_result(run_with_shell(tmp_path, mask={"max_distance": 14})) as opened:
        (summary := opened.summary()).to_netcdf(tmp_path / "summary.nc")
    table = exported(tmp_path / "summary.nc", tmp_path)
    has_row = summary.tonnes.notnull() | (summary.shell == 1) | (summary.shell_probability > 0)
    assert summary.tonnes.count() < len(table) == has_row.sum() < has_row.size
    assert (table.shell == "inside").sum() == (summary.shell == 1).sum()
    assert {"shell_probability", "destination", "Cu_mean"} < {*table} and not {"zone", "Cu_diluted"} & {
        *table
    }
