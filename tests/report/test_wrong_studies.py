"""The checks of grade variograms, tonnage and held-back holes, each on a sound study and a wrong one."""

from contextlib import closing

import numpy as np
import pandas as pd
import pytest

import hpcsim
from hpcsim.checks.tonnage import tonnage
from hpcsim.results.stored import StoredResult
from tests import oracle
from tests.report.test_validation import GRID, deposit, measured, run, validated, warnings
from tests.small_study import variogram
from tests.studies import columns, write_job

HELD_BACK = {"bias", "conditional_bias", "hole_means"}
both_histograms = pytest.mark.parametrize("histogram", ["fixed", "uncertain"])


def failed(validation):
    return {check.name for check in validation.checks if not check.passed}


def test_a_trend_that_the_model_lacks(tmp_path):
    table = deposit()[0][:480]
    assert "variogram_fit" not in warnings(run(tmp_path / "a", table))
    assert "variogram_fit" in warnings(run(tmp_path / "b", table.assign(v=table.v * np.exp(table.y / 80))))


@both_histograms
def test_blocks_that_vary_as_points_do(histogram, tmp_path):
    coarse = {"origin": [30, 25], "spacing": [60, 50], "shape": [10, 10]}
    grids, simulation = (
        [coarse | {"discretization": [n, n]} for n in (6, 1)],
        {"histogram": histogram, "support": "nodes"},
    )
    paths = [run(tmp_path / str(n), deposit()[0], grid, simulation) for n, grid in enumerate(grids)]
    with closing(StoredResult(paths[0])) as blocks, closing(StoredResult(paths[1])) as points:
        risks = [measured(each)[1]["v"] for each in (blocks, points)]
        assert [tonnage(blocks.model, risk, np.ones(1))[1].passed for risk in risks] == [True, False]


def test_too_few_samples_pass_nothing_that_rests_on_them(tmp_path):
    checks = validated(run(tmp_path, deposit()[0][:480:41])).checks
    unjudged = {check.name for check in checks if check.reason.startswith("Too few") and not check.passed}
    assert unjudged >= {"histogram", "mean", "swath", "accuracy", "variogram_fit", "grade_variogram"}
    assert "grade_tonnage" in unjudged


def joint_study(folder, histogram, **keys):
    """Two grades that share a continuous factor and an erratic one. A third of b is not assayed."""
    rng = np.random.default_rng(1)
    points = rng.uniform(0, [600, 500], (700, 2))
    smooth, rough = oracle.draw(variogram(150, 150, nugget=0.05), points, 1), rng.standard_normal(700)
    b = np.where(np.arange(700) % 3, np.exp(0.3 * smooth + 0.5 * rough), np.nan)
    table = pd.DataFrame(columns(points, a=np.exp(0.6 * smooth + 0.1 * rough), b=b))
    multivariate = {"variables": ["a", "b"], "logratio": "none", "factors": "maf", "declustering": "cell"}
    multivariate["imputation"] = "single" if histogram == "fixed" else "multiple"
    simulation = {"realizations": 40, "histogram": histogram}
    tables = {"grid": GRID, "simulation": simulation, "multivariate": multivariate | keys}
    return validated(hpcsim.run(hpcsim.load_job(write_job(folder, tables, table))))


@both_histograms
def test_factors_that_lose_a_grade_s_continuity(histogram, tmp_path):
    sound = joint_study(tmp_path / "a", histogram)
    assert failed(sound) == set()
    assert any("b is imputed at 33% of the samples (234 of 700)" in note.text for note in sound.notes)
    wrong = joint_study(tmp_path / "b", histogram, variogram=variogram(150, 150, nugget=0.6))
    assert {each.variable: each.passed for each in wrong.checks if each.name == "grade_variogram"}[
        "a"
    ] is False


@pytest.fixture(scope="module", params=["fixed", "uncertain"])
def drilled(request, tmp_path_factory):
    """A result from 100 holes, and 80 others."""
    model, rng = variogram(120, 120, 60, nugget=0.1), np.random.default_rng(2)
    collars = rng.uniform(0, 400, (180, 2)).repeat(8, axis=0)
    points = np.column_stack([collars, np.tile(2.5 + 5 * np.arange(8), 180)])
    table = pd.DataFrame(columns(points, v=np.exp(0.5 * oracle.draw(model, points, 2))))
    table["hole"] = [f"H{number // 8}" for number in range(len(table))]
    tables = {
        "samples": {"hole": "hole"},
        "grid": {"origin": [10, 10, 5], "spacing": [20, 20, 10], "shape": [20, 20, 4]},
        "simulation": {"realizations": 20, "histogram": request.param},
        "variables": {"v": {"declustering": "cell", "variogram": model}},
    }
    folder = tmp_path_factory.mktemp("drilled")
    return hpcsim.run(hpcsim.load_job(write_job(folder, tables, table[:800]))), table[800:]


def held_back(path, table):
    table.to_csv(file := path.with_name("held.csv"), index=False)
    return {check.name: check for check in validated(path, file).checks if check.name in HELD_BACK}


def test_sound_predictions_pass(drilled):
    assert {name for name, check in held_back(*drilled).items() if check.passed} == HELD_BACK


def test_predictions_31_percent_low(drilled):
    path, table = drilled
    bias = held_back(path, table.assign(v=table.v / 0.69))["bias"]
    assert not bias.passed and bias.value == pytest.approx(0.31, abs=0.05)


def test_predictions_that_do_not_tell_rich_from_poor(drilled):
    path, table = drilled
    checks = held_back(path, table.assign(v=table.v.values[::-1]))
    assert checks["bias"].passed and not checks["conditional_bias"].passed


def test_holes_that_differ_more_than_the_model_says(drilled):
    path, table = drilled
    checks = held_back(path, table.assign(v=table.v * np.tile([0.55, 1.45], 40).repeat(8)))
    assert checks["bias"].passed and not checks["hole_means"].passed


def test_five_holes_are_too_few(drilled):
    checks = held_back(drilled[0], drilled[1][:40]).values()
    assert len(checks) == 3 and all(not each.passed and each.reason.startswith("Too few") for each in checks)
