"""Every figure of the report's tables and maps, against plain numpy."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hpcsim
from hpcsim.model.model import Model
from tests import small_study
from tests.studies import columns, write_job
from tests.support import cli

FILES = {"index.html", "summary.nc", "checks.json", "grade_tonnage.csv"}
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


@pytest.fixture
def without_page(monkeypatch):
    monkeypatch.setattr("hpcsim.report.pages.study_page.render_report", lambda *_: "")


def run(folder, tables, samples=None):
    return hpcsim.run(hpcsim.load_job(write_job(folder, tables, samples)), folder / "result.nc")


def write_schedule(path, labels):
    pd.DataFrame({"block": np.arange(labels.size), "period": labels.ravel()}).to_csv(path, index=False)
    return {"file": path.name, "column": "period"}


def close(found, expected, rtol=1e-10):
    np.testing.assert_allclose(found, expected, rtol=rtol, atol=0)


def totals(values, tonnes, recovery, chosen):
    chosen = chosen & np.isfinite(values)
    mass = tonnes if recovery is None else tonnes * recovery
    t, m, metal = (np.where(chosen, each, 0).sum(axis=(1, 2, 3)) for each in (tonnes, mass, mass * values))
    product = m * np.nan if recovery is None else m
    return {"tonnes": t, "grade": metal / m, "metal": metal, "product_tonnes": product}


def near_mean(values):
    centre = np.nanmean(values)
    return np.nan if np.isnan(centre) else np.mean(abs(values - centre) <= 0.15 * abs(centre))


def compare(folder, name, stored, tonnes, cutoffs, recovery=None, periods=None, panel=None):
    """`stored` is float32 (realization, z, y, x), and `panel` is in blocks along z, y and x."""
    values, summary = stored.astype(float), xr.load_dataset(folder / "summary.nc")
    tonnes, absent = np.broadcast_to(tonnes, values.shape), np.isnan(values).all(axis=0)
    p10, p25, p50, p75, p90 = np.nanpercentile(values[:, ~absent], [10, 25, 50, 75, 90], axis=0)
    mean, variance = np.nanmean(values[:, ~absent], axis=0), np.nanvar(values[:, ~absent], axis=0)
    maps = {"mean": mean, "variance": variance, "cv": np.where(mean > 0, variance**0.5 / mean, np.nan)}
    for statistic, expected in (maps | {"iqr": p75 - p25, "p10": p10, "p50": p50, "p90": p90}).items():
        found = summary[f"{name}_{statistic}"]
        assert found.dims == ("z", "y", "x") and np.isnan(found.values[absent]).all()
        close(found.values[~absent], expected, 1e-6)
    table = pd.read_csv(folder / "grade_tonnage.csv", converters={"cutoff": float})
    table = table[table.variable == name]
    assert table.cutoff.unique().tolist() == summary[f"{name}_cutoff"].values.tolist() == cutoffs
    for cutoff, found in zip(cutoffs, summary[f"{name}_probability"].values, strict=True):
        close(found, np.where(absent, np.nan, (stored >= cutoff).mean(axis=0)), 1e-6)
        rows, expected = table[table.cutoff == cutoff], totals(values, tonnes, recovery, stored >= cutoff)
        assert rows.realization.tolist() == list(range(len(values)))
        for quantity in rows.columns[3:]:
            close(rows[quantity], expected[quantity])
    metal = totals(values, tonnes, recovery, True)["metal"]
    close(metal[summary[f"{name}_ranked"].values], np.percentile(metal, [10, 50, 90], method="nearest"))
    if periods is not None:
        for row in pd.read_csv(folder / "schedule.csv").query("variable == @name").to_dict("records"):
            for quantity, each in totals(values, tonnes, recovery, periods == row["period"]).items():
                if quantity != "product_tonnes" or "product_tonnes" in table:
                    found = [row[f"{quantity}_{key}"] for key in ("mean", "p10", "p50", "p90", "within_15")]
                    levels = [np.nanpercentile(each, percent) for percent in (10, 50, 90)]
                    close(found, [np.nanmean(each), *levels, near_mean(each)])
    for index in np.ndindex(summary[f"{name}_panel_tonnes"].shape) if panel else ():
        inside = np.zeros(absent.shape, bool)
        inside[tuple(slice(i * n, i * n + n) for i, n in zip(index, panel, strict=True))] = True
        own = totals(values, tonnes, recovery, inside)
        close(summary[f"{name}_panel_tonnes"].values[index], own["tonnes"].mean())
        for quantity in ("grade", "metal"):
            expected = near_mean(own[quantity]) if own["tonnes"].any() else np.nan
            close(summary[f"{name}_panel_{quantity}_within_15"].values[index], expected)


@pytest.fixture(scope="module")
def deposit(tmp_path_factory):
    """A turned grid of six tiles, one of them empty, with two domains and a schedule."""
    folder, random = tmp_path_factory.mktemp("deposit"), np.random.default_rng(1)
    z, y, x = np.indices((5, 34, 66))
    rocks = np.where((x >= 44) & (y >= 17), "", np.where(x + y < 40, "west", "east"))
    periods = np.where(z == 0, "", np.char.add("Y", (x // 6).astype(str)))
    points = random.uniform(0, [60, 30, 20], (120, 3))
    samples = columns(points, v=random.lognormal(0, 1, 120).round(1) + 0.1, rock=["west", "east"] * 60)
    turn = np.radians(20)
    east, north = (
        1 + 2 * x * np.cos(turn) + 3 * y * np.sin(turn),
        1 - 2 * x * np.sin(turn) + 3 * y * np.cos(turn),
    )
    rows = {"XC": east, "YC": north, "ZC": 2 + 4 * z, "year": periods}
    plan = pd.DataFrame({name: each.ravel() for name, each in rows.items()})
    plan.sample(frac=1, random_state=0).to_csv(folder / "plan.csv", index=False)
    report = {
        "cutoffs": {"v": [2, 0.7, 1e6]},
        "density": {"West": 2.5, "east": 3.1},
        "schedule": "plan.csv",
        "panel": [18, 30, 8],
    }
    tables = {
        "samples": {"domain": "rock"},
        "grid": {"origin": [1, 1, 2], "spacing": [2, 3, 4], "shape": [66, 34, 5], "azimuth": 20.0},
        "domains": small_study.write_domains(folder, rocks),
        "simulation": {"realizations": 12, "support": "nodes"},  # So that some blocks equal a cutoff.
        "variables": {"v": {"variogram": small_study.variogram(40, 30, 10)}},
        "report": report,
    }
    return run(folder, tables, samples), 24 * np.where(rocks == "west", 2.5, 3.1), periods


def test_domains_periods_and_panels_over_several_tiles(deposit, tmp_path, without_page):
    result, tonnes, periods = deposit
    hpcsim.make_report(result, tmp_path)
    stored, summary = xr.load_dataset(result), xr.load_dataset(tmp_path / "summary.nc")
    assert (stored.v.values == np.float32(0.7)).any()
    compare(tmp_path, "v", stored.v.values, tonnes, [0.7, 2, 1e6], periods=periods, panel=(2, 10, 9))
    assert pd.read_csv(tmp_path / "schedule.csv").period.tolist() == [f"Y{n}" for n in range(11)]
    assert summary.grid_azimuth == 20 and summary.v_mean.easting.equals(stored.v.easting)
    assert summary.v_panel_tonnes.shape == (3, 4, 8) and summary.panel_z.values.tolist() == [4, 12, 18]


def test_the_bits_depend_on_neither_ranks_nor_memory(deposit, tmp_path):
    hpcsim.make_report(deposit[0], tmp_path / "1")
    for ranks, memory in ((2, "2GB"), (3, "250.6MB")):
        folder = tmp_path / str(ranks)
        done = cli("report", deposit[0], "--output", folder, "--memory", memory, ranks=ranks)
        assert done.returncode == 0, done.stderr
        assert done.stdout.count("Verdict") == 1 and done.stdout.strip().endswith("index.html")
        assert {file.name for file in folder.iterdir()} == FILES | {"schedule.csv"}
        for name in ("grade_tonnage.csv", "schedule.csv", "checks.json"):
            assert (folder / name).read_bytes() == (tmp_path / "1" / name).read_bytes()
        assert xr.load_dataset(folder / "summary.nc").identical(xr.load_dataset(tmp_path / "1/summary.nc"))
    checks = json.loads((folder / "checks.json").read_text(), parse_constant=pytest.fail)
    assert checks and all({"name", "variable", "domain", "value", "limit", "passed"} <= {*c} for c in checks)


@pytest.mark.parametrize("full", [1, 100])
def test_recovery_simulated_density_and_specification(tmp_path, without_page, full):
    random, model = np.random.default_rng(2), small_study.variogram(50, 30)
    fe, si, rec, sg = random.uniform([50, 2, 0.3 * full, 2.5], [65, 9, 0.9 * full, 4], (80, 4)).T
    samples = columns(random.uniform(0, [120, 80], (80, 2)), Fe=fe, Si=si, Rec=rec, SG=sg)
    periods = np.arange(96).reshape(1, 8, 12) // 8 + 1
    tables = small_study.tables(
        simulation={"realizations": 20},
        multivariate={"variables": ["Fe", "Si"], "recovery": "Rec", "factors": "pca", "variogram": model},
        report={
            "density": "SG",
            "cutoffs": {"Rec": [0.6 * full], "SG": [3]},
            "specification": {"Fe": {"min": 57}, "Si": {"min": 4, "max": 6}},
            "schedule": write_schedule(tmp_path / "plan.csv", periods),
            "panel": [50, 30],
        },
    )
    result = run(tmp_path, tables | {"variables": {"SG": {"variogram": model}}}, samples)
    hpcsim.make_report(result, out := tmp_path / "out", cutoffs={"Fe": [55, 60], "Si": [5]})
    data = {name: each.values for name, each in xr.load_dataset(result).items()}
    tonnes, recovery = 100 * data["SG"].astype(float), data["Rec"].astype(float) / full
    for name, cutoffs in {"Fe": [55, 60], "Si": [5], "Rec": [0.6 * full], "SG": [3]}.items():
        weights = recovery if name in ("Fe", "Si") else None
        compare(out, name, data[name], tonnes, cutoffs, weights, periods, (1, 3, 5))
    is_met = (data["Fe"] >= 57) & (data["Si"] >= 4) & (data["Si"] <= 6)
    close(xr.load_dataset(out / "summary.nc").specification_met, is_met.mean(axis=0), 1e-6)
    table = pd.read_csv(out / "schedule.csv").set_index(["period", "variable"])
    assert table.specification_miss_chance.between(0.1, 0.9).any()
    for period in range(1, 13):
        fe, si = (totals(data[name], tonnes, recovery, periods == period)["grade"] for name in ("Fe", "Si"))
        rows, misses = table.loc[period], [fe < 57, (si < 4) | (si > 6)]
        close(rows.limit_miss_chance[["Fe", "Si"]], np.mean(misses, axis=1))
        close(rows.specification_miss_chance, np.mean(misses[0] | misses[1]))


def test_blocks_that_are_partly_ore_in_a_result_that_counts_no_nodes(tmp_path, without_page, monkeypatch):
    samples = small_study.samples(120)
    samples["rock"] = np.where(samples["y"] > 50, "waste", samples["rock"])
    periods = np.arange(96).reshape(1, 8, 12) // 12
    tables = small_study.tables(
        grid={"discretization": [3, 3]},
        simulation={"realizations": 15},
        geology={"column": "rock", "barren": ["waste"], "zone_cutoff": 0.3},
        report={
            "density": {"west": 2, "east": 3},
            "panel": [20, 10],
            "schedule": write_schedule(tmp_path / "plan.csv", periods),
        },
    )
    with monkeypatch.context() as older:
        older.setattr(Model, "has_minority", False)
        result = run(tmp_path, tables, samples)
    hpcsim.make_report(result, out := tmp_path / "out", cutoffs=[1.5, 6])
    data = xr.load_dataset(result)
    rock, chance = data.category.values[data.geology.values.astype(int)], data.geology_probability
    likeliest = np.where(chance.sel(category="west") > chance.sel(category="east"), "west", "east")
    density = np.where(np.where(rock == "waste", likeliest, rock) == "west", 2.0, 3.0)
    presence = np.isfinite(data.v.values).mean(axis=0)
    assert ((presence > 0) & (presence < 1)).any() and np.isfinite(data.v.values[rock == "waste"]).any()
    tonnes = 100 * density * data.geology_graded.values
    compare(out, "v", data.v.values, tonnes, [1.5, 6], periods=periods, panel=(1, 1, 2))
    close(xr.load_dataset(out / "summary.nc").v_presence, np.where(presence, presence, np.nan), 1e-6)
    summary = xr.load_dataset(out / "summary.nc")
    close(summary.geology_proportion.sel(category="west"), (rock == "west").mean(axis=0), 1e-6)
    assert "density of its commonest rock type" in summary.comment and "shares then count" in summary.comment


def test_one_unconditional_realization_with_no_settings(tmp_path):
    result = run(tmp_path, small_study.tables(simulation={"realizations": 1}))
    hpcsim.make_report(result, out := tmp_path / "out")
    summary = xr.load_dataset(out / "summary.nc")
    compare(out, "v", xr.load_dataset(result).v.values, 100.0, summary.v_cutoff.values.tolist())
    assert summary.v_cutoff.size == 5 and "No density is given" in summary.comment
    assert {file.name for file in out.iterdir()} == FILES


def test_geology_alone(tmp_path):
    tables = small_study.tables(geology={"column": "rock"})
    del tables["variables"]
    result = run(tmp_path, tables, small_study.samples())
    hpcsim.make_report(result, out := tmp_path / "out")
    assert pd.read_csv(out / "grade_tonnage.csv").empty
    with pytest.raises(hpcsim.InputError, match="no grades"):
        hpcsim.make_report(result, out, cutoffs=[1], overwrite=True)


def test_schedules_come_and_go_and_their_text_stays_text(tmp_path, without_page):
    result, out = run(tmp_path, small_study.tables()), tmp_path / "out"
    (plan := tmp_path / "plan.csv").write_text("period\n" + "=1+1\nFeb 2027\nDec 2026\n0\n" * 24)
    hpcsim.make_report(result, out, schedule=plan, overrides=["report.schedule.skip=[0]"])
    assert pd.read_csv(out / "schedule.csv").period.tolist() == ["'=1+1", "Dec 2026", "Feb 2027"]
    hpcsim.make_report(result, out, overwrite=True)
    assert {file.name for file in out.iterdir()} == FILES
    (out / "schedule.csv").write_text("the user's own")
    hpcsim.make_report(result, out, overwrite=True)
    with pytest.raises(hpcsim.InputError, match="not written by a report"):
        hpcsim.make_report(result, out, schedule=plan, overwrite=True)
    assert (out / "schedule.csv").read_text() == "the user's own"


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--cutoffs", "1;2"], "not a list of cutoffs"),
        (["--cutoffs", "1,nan"], "--cutoffs: nan"),
        (["--cutoffs", "1,1"], "twice"),
        (["--cutoffs", "V=1"], "Did you mean 'v'"),
        (["--cutoffs", "v=1", "--cutoffs", "2"], "only some"),
        (["--set", "simulation.seed=2"], "Only keys of [report]"),
        (["--set", "report.densty=2"], "Did you mean 'density'"),
        (["--set", "report.density=0"], "positive number"),
        (["--set", "report.density=SG"], "no variable 'SG'"),
        (["--set", "report.density={west=2}"], "no density for east"),
        (["--set", "report.density.north=2"], "no domain 'north'"),
        (["--set", "report.panel=[3, 3, 4]"], "whole number of blocks"),
        (["--set", "report.panel=[2, 3]"], "3-D"),
        (["--set", "report.specification.v={}"], "no limit"),
        (["--set", "report.specification.v={min=2, max=1}"], "not below"),
        (["--set", "report.recovery_unit=percent"], "no recovery"),
        (["--set", "report.schedule.skip=['Y99']"], "no period"),
        (["--set", "report.schedule.column=month"], "month"),
        (["--schedule", "absent.csv"], "absent.csv"),
        (["--validation", "absent.csv"], "absent.csv"),
        (["--memory", "10MB"], "Raise --memory"),
    ],
)
def test_bad_input_is_refused_and_loses_nothing(deposit, tmp_path, capsys, words, message):
    from hpcsim.cli import main

    (tmp_path / "index.html").write_text("earlier")
    before = small_study.contents(tmp_path)
    assert main(["report", str(deposit[0]), "--output", str(tmp_path), "--overwrite", *words]) == 2
    assert message in capsys.readouterr().err
    assert small_study.contents(tmp_path) == before


def test_a_remembered_schedule_can_be_taken_back(deposit, tmp_path, without_page):
    hpcsim.make_report(deposit[0], tmp_path, overrides=["report.schedule=false"])
    assert {file.name for file in tmp_path.iterdir()} == FILES


def test_a_late_failure_keeps_the_earlier_report(deposit, tmp_path):
    (tmp_path / "summary.nc").write_text("earlier")
    (tmp_path / "held.csv").write_text("a,b\n1,2\n")
    before = small_study.contents(tmp_path)
    with pytest.raises(hpcsim.InputError, match="exists already"):
        hpcsim.make_report(deposit[0], tmp_path)
    with pytest.raises(hpcsim.InputError, match=r"held\.csv"):
        hpcsim.make_report(deposit[0], tmp_path, validation=tmp_path / "held.csv", overwrite=True)
    assert small_study.contents(tmp_path) == before
