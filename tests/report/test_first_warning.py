"""A sound study shows next to no warning, and the first warning of a wrong one names what is wrong."""

import logging

import numpy as np
import pandas as pd
import pytest

import hpcsim
from tests import oracle
from tests.small_study import variogram
from tests.studies import columns, write_job

MODEL = variogram(90, 60)
GRID = {"origin": [5, 5], "spacing": [10, 10], "shape": [40, 40], "units": "m"}
REPORT = {"density": 2.7, "primary": "v", "cutoffs": {"v": [1.0]}}


@pytest.fixture(scope="module")
def drilled():
    """Two related grades on a mesh of 25 m, with three more samples beside each of the 25 richest."""
    rng = np.random.default_rng(3)
    mesh = np.mgrid[12:400:25, 12:400:25].reshape(2, -1).T + rng.uniform(-8, 8, (256, 2))
    points = np.concatenate([mesh, *(mesh + rng.uniform(-6, 6, mesh.shape) for _ in range(3))])
    first, second = (oracle.draw(MODEL, points, seed) for seed in (3, 4))
    table = pd.DataFrame(columns(points, v=np.exp(0.6 * first), w=np.exp(0.5 * first + 0.3 * second)))
    rich = np.argsort(first[:256])[-25:]
    return table.iloc[[*range(256), *(rich + 256), *(rich + 512), *(rich + 768)]].reset_index(drop=True)


@pytest.fixture
def shown(tmp_path, caplog, monkeypatch):
    """A function that runs and reports a study, and returns the warnings that the report shows."""
    monkeypatch.setattr("hpcsim.report.pages.study_page.render_report", lambda *_: "")

    def study(samples, simulation=(), **changes):
        tables = {"grid": GRID, "variables": {"v": {}}, "report": REPORT} | changes
        tables["simulation"] = {"realizations": 40, **dict(simulation)}
        result = hpcsim.run(write_job(tmp_path, tables, samples))
        caplog.clear()
        hpcsim.make_report(result, tmp_path / "report")
        return [each.getMessage() for each in caplog.records if each.levelno == logging.WARNING]

    return study


def test_no_warning_of_a_sound_study_casts_doubt_on_its_tonnes_or_grades(drilled, shown):
    """By chance this ground varies more in one direction than any variogram that is fitted to it."""
    warnings = shown(drilled, variables={"v": {}, "w": {}})
    assert len(warnings) <= 1 and all("may move the range by" in each for each in warnings)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"grid": GRID | {"origin": [125, 5]}}, "grid.origin"),
        ({"grid": {key: GRID[key] for key in GRID.keys() - {"units"}}}, "In feet"),
        ({"variables": {"v": {"declustering": "none"}}}, "declustering"),
        ({"variables": {"v": {"variogram": variogram(10, 10, nugget=0.9)}}}, "The variogram does not fit"),
        ({"variables": {"v": {}, "w": {}}, "simulation": {"joint": False}}, "simulated apart"),
        ({"report": {key: REPORT[key] for key in ("primary", "cutoffs")}}, "report.density"),
        ({"report": REPORT | {"density": 0.085}}, "not that of rock"),
    ],
    ids=["shifted", "feet", "clustered", "variogram", "apart", "no density", "density in other units"],
)
def test_the_first_warning_names_a_wrong_setting(changes, words, drilled, shown):
    assert words in shown(drilled, **changes)[0]


def test_an_extreme_assay_comes_first(drilled, shown):
    assert "1 extreme assay" in shown(drilled.assign(v=drilled.v.mask(drilled.index == 100, 500)))[0]


def test_ore_that_fills_ground_whose_waste_was_skipped_comes_first(drilled, shown):
    """Only a band that is a quarter of the grid has samples, so the tonnes are four times too many."""
    assert "No hole has tested" in shown(drilled[drilled.x.between(150, 250)])[0]


def test_a_narrow_body_that_is_smeared_into_its_waste_comes_first(drilled, shown):
    is_lens = (drilled.x - drilled.y).abs() < 20
    assert "smeared" in shown(drilled.assign(v=np.where(is_lens, 5 + drilled.v, 0)))[0]
