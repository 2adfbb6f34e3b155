"""Updates that simulate every block again, and the figures that any update prints."""

import json
import logging

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hpcsim
from tests import oracle, small_study
from tests.methods import rocks
from tests.methods.cases import FLAT, structure
from tests.studies import as_points, columns, write_job

TABLE = pd.DataFrame(small_study.samples())
MODELS = ["truncated-gaussian", "signed-distance"]


def run(folder, tables, rows):
    return hpcsim.run(hpcsim.load_job(write_job(folder, tables, rows)))


def update(result, rows, name="new", **options):
    pd.DataFrame(rows).to_csv(file := result.with_name(f"{name}.csv"), index=False)
    return hpcsim.update(result, file, file.with_suffix(".nc"), **options)


@pytest.mark.parametrize("method", ["sgs", "spectral"])
def test_the_update_has_the_exact_law_given_all_samples(method, tmp_path):
    tables = {
        "grid": FLAT.grid,
        "simulation": {"method": method, "realizations": 2000},
        "variables": {"v": {"transform": "none", "variogram": FLAT.model}},
    }
    old = run(tmp_path, tables, columns(FLAT.points[5:], v=FLAT.values[5:]))
    new = xr.load_dataset(update(old, columns(FLAT.points[:5], v=FLAT.values[:5])))
    before, after = (
        oracle.errors(each.v.values.reshape(2000, -1), *FLAT.exact) for each in (xr.load_dataset(old), new)
    )
    limits = oracle.sampling_error(2000, oracle.LIMITED_SEARCH)
    assert after.within(limits) and not before.within(limits)
    assert "Every block is simulated again under the stored model" in new.log


SECONDARY = {"file": "s.csv", "column": "s"}
SOFT = {"file": "domains.csv", "column": "rock", "soft": [{"between": ["west", "east"], "distance": 25}]}
SEAM = {side: {"file": "seam.csv", "z": side} for side in ("top", "bottom")}
GIVEN_MODELS = {
    "local mean": {"simulation": {"kriging": "local-mean"}, "v": {"secondary": SECONDARY}},
    "drift": {
        "simulation": {"kriging": "external-drift", "method": "turning-bands"},
        "v": {"secondary": SECONDARY | {"sample_column": "w"}},
    },
    "collocated": {
        "simulation": {"kriging": "collocated"},
        "v": {"secondary": SECONDARY | {"correlation": 0.6}},
    },
    "soft bands": {"simulation": {"method": "turning-bands"}, "samples": {"domain": "rock"}, "domains": SOFT},
    "soft walks": {"simulation": {"method": "random-walk"}, "samples": {"domain": "rock"}, "domains": SOFT},
    "seam": {
        "grid": {"origin": [5, 5, 1], "spacing": [10, 10, 2], "shape": [12, 8, 4]},
        "stratigraphy": SEAM,
        "v": {"variogram": small_study.variogram(50, 30, 6)},
    },
}


@pytest.mark.parametrize("name", GIVEN_MODELS)
def test_with_nothing_to_fit_two_updates_equal_a_run_with_all_samples(name, tmp_path):
    """The first run's files are gone by then."""
    keys, random = GIVEN_MODELS[name], np.random.default_rng(1)
    tables = small_study.tables(**keys | {"v": {"transform": "none", **keys.get("v", {})}})
    rows = TABLE.assign(v=random.normal(size=80), w=random.normal(size=80), z=random.uniform(2, 6, 80))
    small_study.write_domains(tmp_path, small_study.rocks())
    pd.DataFrame({"s": random.normal(size=96)}).to_csv(tmp_path / "s.csv", index=False)
    corners = {"x": [0, 0, 120, 120], "y": [0, 80, 0, 80], "bottom": [0, 1, 1, 2], "top": [6, 7, 8, 8]}
    pd.DataFrame(corners).to_csv(tmp_path / "seam.csv", index=False)
    whole = xr.load_dataset(path := run(tmp_path, tables, rows))
    path.unlink()
    old = run(tmp_path, tables, rows[:60])
    for file in tmp_path.glob("*.csv"):
        file.unlink()
    assert not xr.load_dataset(old).equals(whole)
    assert xr.load_dataset(update(update(old, rows[60:70]), rows[40:], "newer")).equals(whole)


def test_an_unconditional_result_takes_its_first_samples(tmp_path):
    tables, rows = small_study.tables(), TABLE.assign(v=np.random.default_rng(2).normal(size=80))
    new = update(
        run(tmp_path / "a", tables, None), rows.rename(columns={"x": "E"}), overrides=["samples.x=E"]
    )
    whole = run(tmp_path / "b", small_study.tables(v={"transform": "none"}), rows)
    assert xr.load_dataset(new).equals(xr.load_dataset(whole))
    with hpcsim.open_result(new) as result:
        assert len(result.checks())


def test_truncated_gaussians_have_the_exact_chances_given_all_logs(tmp_path):
    """The truth keeps those draws of the stored field that agree with every log."""
    model = {"nugget": 0.02, "structures": [structure("spherical", 0.98, [70, 70])]}
    points = np.array([[15, 15], [105, 65], [45, 65], [95, 15], [55, 25], [65, 45], [25, 45.0]])
    is_ore = np.array([1, 0, 1, 0, 0, 1, 0], bool)
    rows = pd.DataFrame(columns(points, rock=np.where(is_ore, "ore", "waste")))
    tables = {
        "grid": small_study.tables()["grid"] | {"discretization": [1, 1]},
        "simulation": {"realizations": 1000},
        "geology": {"column": "rock", "model": MODELS[0], "order": ["ore"], "variogram": model},
    }
    old = run(tmp_path, tables, rows[:4])
    new = update(old, rows[4:])
    with netCDF4.Dataset(old) as file:
        mean = json.loads(file["model/geology/fork_0"].mean_json)
    logged = np.random.default_rng(0).multivariate_normal(
        np.full(7, mean), oracle.covariance(model, points, points), 400_000
    )
    logged = logged[((logged > 0) == is_ore).all(axis=1)]
    means, covariance = oracle.conditional(model, points, logged - mean, oracle.centres(tables["grid"]))
    noise = np.random.default_rng(1).normal(size=means.shape) * np.sqrt(np.diag(covariance).clip(0))
    exact = (mean + means + noise > 0).mean(axis=0)
    before, after = (
        np.sqrt(
            np.mean(((xr.load_dataset(each).geology == 0).mean("realization").values.ravel() - exact) ** 2)
        )
        for each in (old, new)
    )
    assert after < 0.03 and before > 0.15


@pytest.mark.parametrize("model", MODELS)
def test_new_logs_and_their_grades_are_honoured_on_any_ranks(model, tmp_path):
    """Two holes find the eastern rock far in the west, and an old sample is logged anew."""
    tables = as_points(small_study.tables(geology={"column": "rock", "model": model}), realizations=16)
    first = {"x": [35.0], "y": [65.0], "v": [1.5], "rock": ["west"]}
    old = run(tmp_path, tables, pd.concat([TABLE, pd.DataFrame(first)]))
    rows = {"x": [5, 15, 35], "y": [35, 35, 65], "v": [11.2, 11.8, 11.5], "rock": "East"}
    before, after = xr.load_dataset(old), xr.load_dataset(path := update(old, rows))
    for x, y, grade in zip(rows["x"], rows["y"], rows["v"], strict=True):
        assert (before.geology.sel(x=x, y=y) == 1).all() and (after.geology.sel(x=x, y=y) == 0).all()
        np.testing.assert_allclose(after.v.sel(x=x, y=y), grade, rtol=1e-4)
    assert (after.v > 10).equals(after.geology == 0)
    chances = [each.geology_probability.sel(category="east", x=5, y=35) for each in (before, after)]
    assert chances[0] < 0.1 and chances[1] > 0.5
    assert "new rock types replace old ones in 1 sample (line 4)" in after.log
    western = xr.load_dataset(path, group="model/population_1/samples")
    assert len(western.weights) == (TABLE.rock == "west").sum()
    forked = xr.load_dataset(update(old, rows, "forked", ranks=2))
    assert forked.equals(after)


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        (
            {"x": [5, 15], "rock": ["west", "eats"]},
            "line 3: the result has no rock type 'eats'. Did you mean",
        ),
        ({"x": [5, 5], "rock": ["west", "east"]}, "samples at one place have different rock types"),
        ({"x": [5000, 5100], "rock": "west"}, "no new log lies near the grid"),
        (TABLE[:5], "there is no new sample"),
    ],
)
def test_bad_logs_are_refused(rows, words, tmp_path):
    tables = small_study.tables(geology={"column": "rock"})
    del tables["variables"]
    with pytest.raises(hpcsim.InputError, match=words):
        update(run(tmp_path, tables, TABLE), {"y": 35, **rows})
    assert not (tmp_path / "new.nc").exists()


def test_the_printed_change_is_that_of_the_blocks(tmp_path, caplog):
    report = {"density": 2.5, "cutoffs": {"v": [5]}}
    grid = {"origin": [5, 5, 0], "spacing": [10, 10, 4], "shape": [12, 8, 1], "units": "m"}
    keys = {"units": "%", "variogram": small_study.variogram(50, 30, 9)}
    tables = small_study.tables(grid=grid, report=report, v=keys, simulation={"realizations": 20})
    old = run(tmp_path, tables, TABLE.assign(z=0))
    with caplog.at_level(logging.INFO, "hpcsim"):
        new = update(old, {"x": [5, 15, 25, 15], "y": [35, 45, 15, 65], "z": 0, "v": 11.5})
    assert "Ore with v at or above 5 %" in caplog.text
    grades = np.array([xr.load_dataset(each).v.values.reshape(20, -1) for each in (old, new)])
    ore = 1000.0 * (grades >= 5)
    for title, values in {"Tonnage (kt)": ore / 1000, "v metal (kt)": ore * grades / 1e5}.items():
        *cells, change = next(each for each in caplog.text.splitlines() if each.startswith(title)).split()[
            -7:
        ]
        totals = values.sum(axis=2)
        expected = np.column_stack([totals.mean(axis=1), *np.percentile(totals, [10, 90], axis=1)])
        np.testing.assert_allclose([*map(float, cells)], expected.ravel(), rtol=0.015)
        assert change == f"{totals[1].mean() / totals[0].mean() - 1:+.1%}"


def test_a_file_of_the_report_that_is_gone_does_not_stop_an_update(tmp_path, caplog):
    pd.DataFrame({"sg": [2.5] * 96}).to_csv(tmp_path / "sg.csv", index=False)
    old = run(
        tmp_path, small_study.tables(report={"density": {"file": "sg.csv", "column": "sg"}}), TABLE[:70]
    )
    (tmp_path / "sg.csv").unlink()
    with caplog.at_level(logging.INFO, "hpcsim"):
        assert update(old, TABLE[70:]).exists()
    assert "is not counted" in caplog.text and "sg.csv" in caplog.text


def test_a_guiding_wireframe_still_guides_when_its_file_is_gone(tmp_path):
    """One more log in the wall rock changes next to nothing. The even realizations follow the wireframe."""
    logs = pd.DataFrame(rocks.drill(rocks.lens)[1])
    logs = logs[(logs.hole % 2 == 0) & (logs.index % 2 == 0)]
    rocks.snapped_wireframe(logs).export(tmp_path / "1.stl")
    grid = {"origin": [10, 10, 4], "spacing": [20, 20, 8], "shape": [20, 20, 12], "discretization": [1, 1, 1]}
    keys = {"model": MODELS[0], "variogram": small_study.variogram(150, 150, 40, nugget=0.01)}
    old = run(tmp_path, rocks.job(8, grid, interpretation=[{"file": "1.stl"}], **keys), logs)
    (tmp_path / "1.stl").unlink()
    new = update(old, {"x": [5], "y": [5], "z": [3], "rock": [0], "hole": ["new"]})
    before, after = xr.load_dataset(old), xr.load_dataset(new)
    assert "its wireframes weigh" in before.log
    changed = (before.geology != after.geology).mean(["x", "y", "z"]).values
    assert changed[::2].mean() < 0.002 and changed[1::2].mean() < 0.005
