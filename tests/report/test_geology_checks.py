"""The report's checks of simulated rock types, and what `explore` shows of them."""

import json
import re
from contextlib import closing
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hpcsim
from hpcsim.methods.categories.anisotropy import signed_distances
from hpcsim.methods.categories.signed_distances import SignedDistances
from hpcsim.results.stored import StoredResult
from tests import oracle
from tests.methods.cases import structure
from tests.report.test_validation import validated
from tests.small_study import variogram
from tests.studies import columns, write_job

SMOOTH = {"nugget": 0.005, "structures": [structure("cubic", 0.995, [150, 150])]}
GRID = {"origin": [2.5, 2.5], "spacing": [5, 5], "shape": [60, 40]}


def logged(seed=0, count=600):
    points = np.random.default_rng(seed).uniform(0, [300, 200], (count, 2))
    rock = np.where(np.sin(points[:, 0] / 25) + np.sin(points[:, 1] / 20) > 0.3, "ore", "host")
    return pd.DataFrame(columns(points, rock=rock, v=1 + np.sin(points.sum(axis=1)) ** 2))


def job(folder, table, grid=GRID, tables=(), **keys):
    geology = {"column": "rock", "ranges": [1, 1], "variogram": SMOOTH, "gamma": 5, **keys}
    own = {"grid": grid, "simulation": {"realizations": 8}, "geology": geology}
    return hpcsim.load_job(write_job(folder, own | dict(tables), table))


def warnings(path, file=None):
    return {check.name for check in validated(path, file).checks if not check.passed}


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    return hpcsim.run(job(tmp_path_factory.mktemp("sound"), logged()))


def test_a_sound_study_passes_every_check(sound):
    checks = validated(sound).checks
    names = {"proportions", "indicator_variogram", "contacts", "reliability", "grid_position"}
    assert {check.name for check in checks} == names
    assert [check.reason for check in checks if not check.passed] == []


@pytest.mark.parametrize(("gamma", "warns"), [(1, True), (15, False), (200, True)])
def test_probabilities_that_are_too_bold_or_too_timid(gamma, warns, tmp_path):
    table = logged()
    table.loc[::7, "rock"] = table.rock[::7].map({"ore": "host", "host": "ore"})
    assert ("reliability" in warnings(hpcsim.run(job(tmp_path, table, gamma=gamma)))) == warns


def test_realizations_that_are_speckled(tmp_path):
    path = hpcsim.run(job(tmp_path, logged(), variogram=variogram(40, 40, nugget=0.9), zone_cutoff=0))
    assert warnings(path) >= {"indicator_variogram", "contacts"}


def test_left_out_holes_are_kriged_from_distances_that_never_saw_them(tmp_path):
    table = logged(count=60).assign(hole=np.arange(60) // 6)
    table.loc[0, "rock"] = "rare"
    path = hpcsim.run(job(tmp_path, table, tables={"samples": {"hole": "hole"}}, max_samples=60))
    with closing(StoredResult(path)) as result:
        categories = result.model.categories
    (points, codes), holes, stated = categories.logged(), categories.logged_holes(), categories.left_out()
    for hole in range(10):
        known, tried = points[holes != hole], points[holes == hole, :2]
        system = np.ones((55, 55))
        system[:54, :54], system[54, 54] = oracle.covariance(SMOOTH, known[:, :2], known[:, :2]), 0
        weights = np.linalg.solve(
            system, np.vstack([oracle.covariance(SMOOTH, known[:, :2], tried), np.ones(6)])
        )
        odds = np.zeros((3, 6))
        distances = signed_distances(known, codes[holes != hole], categories.rocks.anisotropy)
        odds[: len(distances)] = np.exp(-distances @ weights[:54] / 5)
        np.testing.assert_allclose(stated[:, holes == hole], odds / odds.sum(axis=0), atol=2e-3)
    assert stated[2, codes == 2] == 0
    one_hole = replace(categories, rocks=replace(categories.rocks, holes=0 * holes))
    np.testing.assert_allclose(one_hole.left_out(), 1 / 3)


def test_a_validation_file_is_scored_by_the_stored_probabilities(sound, tmp_path):
    new = logged(1, 500)
    strays = logged(2, 5).assign(rock=["dyke", "dyke", "ore", "ore", "ore"], x=[50, 60, -50, -60, -70])
    pd.concat([new.assign(rock=new.rock.str.upper()), logged()[:7], strays]).to_csv(
        file := tmp_path / "a.csv"
    )
    found = validated(sound, file)
    there = xr.load_dataset(sound).geology_probability.isel(z=0)
    there = there.sel(x=xr.DataArray(new.x.values), y=xr.DataArray(new.y.values), method="nearest")
    truth, scores = new.rock.to_numpy() == there.category.values[:, None], found.geology.scores
    assert (scores.source, scores.count) == ("the validation file", 500)
    assert scores.brier[0] == pytest.approx(np.square(there.values - truth).sum(axis=0).mean())
    assert scores.accuracy[0] == np.mean(there.values.argmax(axis=0) == truth.argmax(axis=0))
    assert scores.brier[0] < 0.15 < 0.4 < scores.brier[1]
    for words in ("has seen them: 7 rows", "their type: 2 rows", "no simulated block: 3 rows"):
        assert any(words in note.text for note in found.notes)
    assert all(check.passed for check in found.checks)

    new.assign(x=(new.x + 30) % 300).to_csv(file)
    assert warnings(sound, file) == {"reliability"}
    logged().to_csv(file)
    with pytest.raises(hpcsim.InputError, match="no sample here that the run did not see"):
        validated(sound, file)


def test_a_validation_file_finds_its_real_blocks_in_a_seam(tmp_path):
    """The ore is the upper half of a seam that rises by more than its thickness."""
    (tmp_path / "seam.csv").write_text("x,y,floor,roof\n-1,-1,0,20\n101,-1,30,50\n-1,41,0,20\n101,41,30,50\n")
    x, y, share = np.random.default_rng(0).uniform(0, [100, 40, 1], (500, 3)).T
    table = pd.DataFrame({"x": x, "y": y, "z": (x + 1) * 30 / 102 + 20 * share, "rock": 1 * (share > 0.5)})
    table[300:].to_csv(file := tmp_path / "held.csv")
    seam = {
        side: {"file": "seam.csv", "z": column} for side, column in (("bottom", "floor"), ("top", "roof"))
    }
    grid = {"origin": [2.5, 5, 1], "spacing": [5, 10, 2], "shape": [20, 4, 25]}
    keys = {"ranges": [5, 5, 1], "variogram": variogram(200, 200, 30, nugget=0.01), "gamma": 1}
    path = hpcsim.run(job(tmp_path, table[:300], grid, {"stratigraphy": seam}, **keys))
    scores = validated(path, file).geology.scores
    assert scores.count > 180 and scores.accuracy[0] > 0.93


def test_a_small_body_is_not_taken_for_a_shifted_grid(tmp_path):
    """Of two closely drilled pods, one gets a block far wider than its drilling, and the other none."""
    mesh, pod = np.mgrid[10:300:20, 10:200:20].reshape(2, -1).T + 0.5, np.mgrid[-2:3, -2:3].reshape(2, -1).T
    mesh = mesh[(mesh != [150.5, 110.5]).any(axis=1)]
    points = np.vstack([mesh, pod + np.array([150, 110]), pod + np.array([60, 60])])
    rock = np.repeat(["host", "ore"], [len(mesh), len(points) - len(mesh)])
    table = columns(points, rock=rock, v=np.random.default_rng(0).uniform(1, 2, len(points)))
    grades = {"variables": {"v": {"variogram": variogram(40, 40)}}}
    grid = {"origin": [10, 10], "spacing": [20, 20], "shape": [15, 10], "discretization": [2, 2]}
    assert "grid_position" not in warnings(hpcsim.run(job(tmp_path / "a", table, grid, grades)))
    shifted = grid | {"origin": [90, 10]}
    assert "grid_position" in warnings(hpcsim.run(job(tmp_path / "b", table, shifted, grades)))
    assert "grid_position" in warnings(hpcsim.run(job(tmp_path / "c", table, shifted)))


def test_a_model_with_no_map_of_contacts_and_no_caveat_gets_every_page(tmp_path, monkeypatch):
    monkeypatch.setattr(SignedDistances, "map_roles", ("probability",))
    monkeypatch.setattr(SignedDistances, "maps", lambda self: iter(self.own_maps[1:]))
    monkeypatch.setattr(SignedDistances, "caveats", ())
    tables = {"variables": {"v": {"variogram": variogram(40, 40)}}, "output": {"preview": True}}
    own = job(tmp_path, logged(count=200), GRID | {"discretization": [2, 1]}, tables, barren=["host"])
    path = hpcsim.run(own)
    assert "geology_u" not in xr.load_dataset(path) and path.with_suffix(".preview.png").exists()
    logged(1, 100).to_csv(tmp_path / "held.csv")
    page = hpcsim.make_report(path, tmp_path / "report", validation=tmp_path / "held.csv").read_text("utf-8")
    assert "Predictions of the rock type" in page and "Predictions of v" in page
    assert "Warning" not in page.split("<h3>Rock types</h3>")[1].split("</details>")[0]
    checks = json.loads((tmp_path / "report/checks.json").read_text())
    assert "the validation file" in next(each["reason"] for each in checks if each["name"] == "reliability")
    assert 'alt="Indicator variograms"' in hpcsim.explore(own, tmp_path / "explored")[0].read_text("utf-8")


def test_explore_shows_the_rock_types_of_a_job_without_grades(tmp_path):
    table = logged()
    page = hpcsim.explore(job(tmp_path, table), tmp_path / "out")[0].read_text("utf-8")
    titles = ["Proportions of the rock types", "Indicator variograms", "Contacts between the rock types"]
    assert re.findall('alt="([^"]*)', page) == titles
    assert f'<th scope="row">ore</th><td class="number">{(table.rock == "ore").sum()}</td>' in page


def test_three_samples_get_their_pages_and_pass_no_check_of_the_types(tmp_path):
    own = job(tmp_path, columns([[20, 20], [200, 90], [90, 150]], rock=["a", "b", "b"]))
    assert "too few pairs" in hpcsim.explore(own, tmp_path / "explored")[0].read_text("utf-8")
    hpcsim.make_report(hpcsim.run(own), tmp_path / "report")
    checks = json.loads((tmp_path / "report/checks.json").read_text())
    unjudged = {each["name"] for each in checks if each["limit"] is None and not each["passed"]}
    assert unjudged == {"indicator_variogram", "contacts", "reliability"}
