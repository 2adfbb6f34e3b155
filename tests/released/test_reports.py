"""The report of a released result has the release's figures, which are those of its arrays."""

import json
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.released.files import RESULTS, STUDY, assert_same_file, command, expected, job_of, path_of, stored

pytestmark = pytest.mark.filterwarnings("ignore:(All-NaN|Mean of empty|Degrees of freedom):RuntimeWarning")
every_result = pytest.mark.parametrize("name", RESULTS)


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folders = {}

    def made(name):
        if name not in folders:
            folder = tmp_path_factory.mktemp(name)
            moved = ["--schedule", STUDY / "plan.csv"] if name == "truncated" else []
            assert command("report", path_of(name), "--output", folder, *moved) == 0
            folders[name] = folder
        return folders[name]

    return made


@every_result
def test_the_checks_are_the_release_s(name, report):
    keys, old = ["name", "variable", "domain"], expected("checks", name)
    new = pd.DataFrame(json.loads((report(name) / "checks.json").read_text(encoding="utf-8")))
    new = old[keys].merge(new, how="left", on=keys)
    # The changelog corrects the weights that the check of declustering compares with.
    new.loc[old.name == "declustering", "value"] = old.value
    if recovery := job_of(stored(name)).get("multivariate", {}).get("recovery"):  # It also weights by mass.
        is_weighted = old.name.isin(["histogram", "mean", "swath", "correlation"]) & (
            old.variable != recovery
        )
        new.loc[is_weighted, ["value", "limit"]] = old[["value", "limit"]]
    # They have four digits.
    np.testing.assert_allclose(new[["value", "limit"]], old[["value", "limit"]], rtol=2e-3, atol=1e-5)
    assert list(new.passed) == list(old.passed) != []
    assert all(new.reason)


@every_result
def test_the_grades_and_tonnages_are_the_release_s(name, report):
    old = expected("grade_tonnage", name).dropna(axis=1, how="all")
    new = pd.read_csv(report(name) / "grade_tonnage.csv")
    pd.testing.assert_frame_equal(new[old.columns], old, check_dtype=False, rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        *((name, "statement") for name in ("direct_joint", "solids", "truncated")),
        ("solids", "classification"),
        ("truncated", "ore_schedule"),
        ("truncated", "cash_flow"),
    ],
)
def test_the_statement_is_the_release_s(name, kind, report):
    old, new = expected(kind, name).dropna(axis=1, how="all"), pd.read_csv(report(name) / f"{kind}.csv")
    if kind == "statement":  # The changelog makes the mean grade multiply out.
        assert (new.grade_mean.isna() == old.pop("grade_mean").isna()).all()
        in_percent = 100 * 0.45359237 if name == "solids" else 1  # Its metal is in klb.
        np.testing.assert_allclose(new.grade_mean.fillna(0) * new.tonnes_mean, new.metal_mean * in_percent)
    if name == "solids":  # By the changelog, a block no longer takes the grade of its mining unit.
        totals = (old.domain == "all") & (old["class"] == "all") if kind == "statement" else []
        pd.testing.assert_frame_equal(
            new.loc[totals, old.columns], old.loc[totals], check_dtype=False, rtol=1e-6
        )
        old = old.drop(columns=old.filter(regex="^(grade|metal)_").columns)
    pd.testing.assert_frame_equal(new[old.columns], old, check_dtype=False, rtol=1e-6)


# The tonnes of "solids" are those of its cut blocks' nodes, in cubic feet.
@pytest.mark.parametrize("name", [name for name in RESULTS if name != "solids"])
def test_the_grades_and_tonnages_are_those_of_the_blocks(name, report):
    result, table = stored(name), pd.read_csv(report(name) / "grade_tonnage.csv")
    density = job_of(result).get("report", {}).get("density", 1.0)
    if isinstance(density, dict):
        domains = enumerate(result.domain.flag_meanings.split())
        density = sum(density[domain] * (result.domain == code) for code, domain in domains)
    tonnes = result.grid_spacing.prod() * density * result.get("geology_graded", 1.0)
    table = table[~table.variable.isin(job_of(result).get("report", {}).get("derived", {}))]
    assert set(table.variable) == set(job_of(result)["variables"])
    for (variable, cutoff), rows in table.groupby(["variable", "cutoff"]):
        grades = result[variable]
        ore = (grades >= np.float32(cutoff)).astype(float) * tonnes
        is_recovered = "Rec" in result and variable != "Rec"
        weights = ore * result.Rec / 100 if is_recovered else ore
        ore, product, metal = (each.sum(["z", "y", "x"]) for each in (ore, weights, weights * grades))
        np.testing.assert_allclose(rows.tonnes, ore, rtol=1e-6)
        np.testing.assert_allclose(rows.metal, metal, rtol=1e-6)
        np.testing.assert_allclose(rows.grade, metal / product, rtol=1e-6)
        if is_recovered:
            np.testing.assert_allclose(rows.product_tonnes, product, rtol=1e-6)


@every_result
def test_the_maps_are_the_statistics_of_the_blocks(name, report):
    result, summary = stored(name), xr.load_dataset(report(name) / "summary.nc")
    for variable in job_of(result)["variables"]:
        values = result[variable].values
        p10, p25, p50, p75, p90 = np.nanpercentile(values.astype(float), [10, 25, 50, 75, 90], axis=0)
        maps = {"p10": p10, "p50": p50, "p90": p90, "iqr": p75 - p25}
        maps |= {"mean": np.nanmean(values, 0, float), "variance": np.nanvar(values, 0, float)}
        for statistic, wanted in maps.items():
            np.testing.assert_allclose(summary[f"{variable}_{statistic}"], wanted, rtol=1e-5, atol=1e-5)
        cutoffs, has = summary[f"{variable}_cutoff"].values.astype(np.float32), np.isfinite(p50)
        chances = [(values >= cutoff).mean(axis=0)[has] for cutoff in cutoffs]
        np.testing.assert_allclose(summary[f"{variable}_probability"].values[:, has], chances, rtol=1e-6)


@every_result
def test_the_page_shows_each_variable(name, report):
    page = (report(name) / "index.html").read_text(encoding="utf-8")
    for variable in job_of(stored(name))["variables"]:
        assert re.search(rf">[^<]*\b{variable}\b", page)


@pytest.mark.parametrize("name", [name for name in RESULTS if name != "unconditional"])
def test_the_page_says_which_histogram_the_result_was_made_with(name, report):
    page = " ".join((report(name) / "index.html").read_text(encoding="utf-8").split())
    is_uncertain = name in ("direct_joint", "direct_uncertain", "folded", "imputed")
    assert ("All realizations share one histogram" not in page) == is_uncertain


def test_the_summary_is_the_released_one(report):
    assert_same_file(report("sgs") / "summary.nc", "summary")
