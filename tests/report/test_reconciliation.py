"""Production beside the prediction, against sums of the blocks themselves."""

import logging

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hpcsim
from hpcsim.cli import main
from tests import small_study
from tests.studies import write_job

PERIODS = np.tile(np.repeat(["=Q1", "<b>Q2", "007"], 4), (8, 1))
CUTOFF, DENSITY = 1.4, 2.5
REPORT = {"density": DENSITY, "cutoffs": {"v": [CUTOFF, 5]}, "schedule": "plan.csv"}
ACTUAL = pd.DataFrame(
    {"period": ["<b>Q2", "=Q1"], "tonnes": [29_000, 21_000], "v": [7.1, 1.62], "w": [np.nan, 150]}
)


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    """Each block weighs 1,000 t."""
    folder = tmp_path_factory.mktemp("mine")
    pd.DataFrame({"period": PERIODS.ravel()}).to_csv(folder / "plan.csv", index=False)
    model = {"variogram": small_study.variogram(50, 30, 9)}
    tables = small_study.tables(
        grid={"origin": [5, 5, 0], "spacing": [10, 10, 4], "shape": [12, 8, 1], "units": "m"},
        simulation={"realizations": 40},
        v=model | {"units": "%"},
        variables={"w": model},
        report=REPORT,
    )
    return hpcsim.run(write_job(folder, tables, {**small_study.samples(), "z": 0}))


def reconciled(result, actual=ACTUAL, **keys):
    with hpcsim.open_result(result) as opened:
        return opened.reconciliation(actual, **keys).set_index(["period", "quantity"])


def ore_of(result, periods, unit=1, cutoff=CUTOFF):
    """Return the tonnes and each variable's metal [realization], in square units of so many blocks."""
    blocks = xr.load_dataset(result).isel(z=0)
    means = blocks.v.values.reshape(40, 8 // unit, unit, 12 // unit, unit).mean(axis=(2, 4), dtype=float)
    tonnes = 1000.0 * (means.repeat(unit, 1).repeat(unit, 2) >= cutoff) * np.isin(PERIODS, periods)
    return tonnes.sum(axis=(1, 2)), {name: (tonnes * blocks[name].values).sum(axis=(1, 2)) for name in "vw"}


@pytest.mark.parametrize(
    ("keys", "basis"),
    [({}, {}), ({"block": [20, 20, 4]}, {"unit": 2}), ({"cutoffs": None}, {"cutoff": 0})],
    ids=["blocks", "mining units", "no cutoff"],
)
def test_each_figure_is_that_of_the_scheduled_ore(keys, basis, result):
    found, rows = reconciled(result, **keys), ACTUAL.set_index("period")
    assert [*dict.fromkeys(found.index.get_level_values(0))] == ["<b>Q2", "=Q1", "all"]
    for period, names in {"=Q1": ["=Q1"], "<b>Q2": ["<b>Q2"], "all": ["=Q1", "<b>Q2"]}.items():
        (tonnes, metals), own = ore_of(result, names, **basis), rows.loc[names]
        metal, milled = (own.tonnes * own.v).sum(), own.tonnes.sum()
        expected = {
            "tonnes": (milled, tonnes, tonnes.mean()),
            "v": (metal / milled, metals["v"] / tonnes, metals["v"].mean() / tonnes.mean()),
            "v_metal": (metal, metals["v"], metals["v"].mean()),
        }
        for quantity, (actual, simulated, mean) in expected.items():
            rank = 100 * np.mean((simulated < actual) + (simulated == actual) / 2)
            row = found.loc[period, quantity][["actual", "predicted", "ratio", "percentile", "p10", "p90"]]
            wanted = [actual, mean, actual / mean, rank, *np.percentile(simulated, [10, 90])]
            np.testing.assert_allclose(row.to_numpy(float), wanted, rtol=1e-5)
    # Only one period has w, and so its total is of that one alone, on both sides.
    assert found.loc["all", "w_metal"].equals(found.loc["=Q1", "w_metal"])
    assert np.isnan(found.loc[("<b>Q2", "w"), "ratio"])


def test_ground_that_is_depleted_since_still_has_its_prediction(result, tmp_path):
    pd.DataFrame({"mined": 1 * (PERIODS.ravel() == "=Q1")}).to_csv(tmp_path / "mined.csv", index=False)
    ACTUAL.to_csv(tmp_path / "mill.csv", index=False)
    depleted = f"report.depleted={{file='{tmp_path / 'mined.csv'}', column='mined', values=[1]}}"
    hpcsim.make_report(result, tmp_path / "r", actual=tmp_path / "mill.csv", overrides=[depleted], ranks=2)
    assert pd.read_csv(tmp_path / "r" / "schedule.csv").query('period == "\'=Q1"').tonnes_mean.max() == 0
    written = pd.read_csv(tmp_path / "r" / "reconciliation.csv")
    np.testing.assert_allclose(written.predicted, reconciled(result).predicted, rtol=1e-12)


def test_the_command_writes_the_table_and_the_page_and_keeps_names_as_text(result, tmp_path, capsys):
    pd.concat([ACTUAL, pd.DataFrame({"period": ["007", "later"], "tonnes": [32_000, None]})]).to_csv(
        tmp_path / "mill.csv", index=False
    )
    words = ["report", str(result), "--output", str(tmp_path / "r"), "--overwrite"]
    assert main([*words, "--actual", str(tmp_path / "mill.csv")]) == 0
    said = "".join(capsys.readouterr())
    assert "Production in 3 periods, against the scheduled ore with v at or above 1.4 %, in blocks" in said
    table = pd.read_csv(tmp_path / "r" / "reconciliation.csv", dtype={"period": str})
    assert [*table.columns[:6]] == ["period", "quantity", "actual", "predicted", "ratio", "percentile"]
    assert {*table.period} == {"007", "'=Q1", "<b>Q2", "all"}
    page = (tmp_path / "r" / "index.html").read_text()
    assert "Production against the prediction" in page and "&lt;b&gt;Q2" in page and "<b>Q2" not in page
    assert main(words) == 0
    assert not (tmp_path / "r" / "reconciliation.csv").exists()


@pytest.mark.parametrize(
    ("changes", "keys", "words"),
    [
        ({"period": ["Q9", "=Q1"]}, {}, "the schedule plan.csv has no period 'Q9'. Its periods are"),
        ({"period": ["=q1", "=Q1"]}, {}, "the period '=Q1' is given twice"),
        ({"period": ["", "=Q1"]}, {}, "this row has no period"),
        ({"Zn": 1.0}, {}, "column 'Zn' is no variable of the result"),
        ({"tonnes": [29, 21]}, {}, "tonnes comes to 50 t in all, against .* Give plain tonnes"),
        ({"v": [71_000, 16_200]}, {}, "v comes to .* as in other units"),
        ({"v": [0.071, 0.0162]}, {}, "v comes to .* as in other units"),
        ({"tonnes": [None, 21_000]}, {}, "a period has grades and no tonnes"),
        ({"tonnes": [-5, 21_000]}, {}, "the tonnes are negative"),
        ({"v": [-2, 1.6]}, {}, "v is negative"),
        ({}, {"schedule": None}, "the job has no schedule"),
        ({}, {"density": None}, "the job has no density"),
    ],
)
def test_bad_production_is_refused(changes, keys, words, result):
    with pytest.raises(hpcsim.InputError, match=words):
        reconciled(result, ACTUAL.assign(**changes), **keys)


def test_one_period_in_other_units_is_warned_of(result, caplog):
    with caplog.at_level(logging.WARNING, "hpcsim"):
        reconciled(result, ACTUAL.assign(tonnes=[29_000, 21]))
    assert "tonnes is under half" in caplog.text and "the first being =Q1" in caplog.text


def test_a_realization_s_own_product_reconciles_with_it(tmp_path):
    """The metal of a product's grade is that of the product's mass, and its total is weighted by that."""
    pd.DataFrame({"period": PERIODS.ravel()}).to_csv(tmp_path / "plan.csv", index=False)
    model = small_study.variogram(50, 30, 9)
    tables = {
        "grid": {"origin": [5, 5, 0], "spacing": [10, 10, 4], "shape": [12, 8, 1]},
        "simulation": {"realizations": 1},
        "multivariate": {"variables": ["v"], "recovery": "w", "steps": 3, "variogram": model},
        "report": {"density": DENSITY, "schedule": "plan.csv"},
    }
    rows = pd.DataFrame(small_study.samples()).assign(z=0, w=lambda table: table.w - 105).query("w > 5")
    blocks = xr.load_dataset(path := hpcsim.run(write_job(tmp_path, tables, rows))).squeeze()
    v, w = (
        np.array([blocks[name].values[each == PERIODS] for each in ("=Q1", "007")], float) for name in "vw"
    )
    actual = pd.DataFrame(
        {"period": ["=Q1", "007"], "tonnes": 32_000, "v": (v * w).sum(1) / w.sum(1), "w": w.mean(1)}
    )
    np.testing.assert_allclose(reconciled(path, actual).ratio, 1, rtol=1e-5)
    with pytest.raises(hpcsim.InputError, match="Add the column 'w'"):
        reconciled(path, actual.drop(columns="w"))
