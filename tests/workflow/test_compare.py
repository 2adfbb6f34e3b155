"""`compare`: the steps from one statement to the next, against figures worked out from the blocks."""

import os
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hpcsim
from hpcsim.cli import main
from hpcsim.errors import InputError
from hpcsim.resource.changes import Changes
from tests.released.files import path_of
from tests.small_study import contents, variogram
from tests.studies import columns, write_job

CAUSES = ["depletion", "economics", "model", "classes"]
GRID = {"origin": [5, 5, 5], "spacing": [10, 10, 10], "shape": [12, 8, 4], "units": "m"}
REPORT = {"density": 2.5, "primary": "Cu", "cutoffs": {"Cu": [1.0, 1.5]}}
CLASSES = "report.classification.spacing={measured=20, indicated=32, inferred=60}"
PIT = ["report.value={variable='Cu', cost=0.9, mining_cost=0.2}", "report.shell={slope=45}"]
STOPES = "report.stopes={length=20, height=20, min_width=10, max_width=30}"


def holes(count):
    """Vertical holes in a deposit whose grades rise to the east. Fewer holes are among the more."""
    random = np.random.default_rng(0)
    collars = random.uniform(0, [120, 80], (24, 2)).round(1)
    points = np.column_stack([collars.repeat(4, axis=0), np.tile([5.0, 15, 25, 35], 24)])
    cu, au = np.exp(random.normal(0, 0.4, (2, 96)) + (points[:, 0] - 60) / 100).round(3)
    return pd.DataFrame(columns(points, hole=np.arange(96) // 4, Cu=cu, Au=au))[: 4 * count]


def run(folder, name, count=24, grades=("Cu",), grid=None, report=None, units="%", **simulation):
    own = {"units": units, "variogram": variogram(50, 50, 50), "declustering": "none", "trend": "none"}
    tables = {
        "samples": {"hole": "hole"},
        "grid": GRID | (grid or {}),
        "simulation": {
            "realizations": 10,
            "support": "nodes",
            "histogram": "fixed",
            "joint": False,
            **simulation,
        },
        "variables": {each: own | {"column": "Au" if each == "Au" else "Cu"} for each in grades},
        "report": REPORT if report is None else report,
    }
    job = write_job(folder / name, tables, holes(count))
    return hpcsim.run(job, folder / name / f"{name}.nc", ranks=1)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("compare")
    for name, height in (("top", 30), ("half", 20)):
        x, y = np.array([[-10, -10, 130, 130], [-10, 90, -10, 90]])
        pd.DataFrame({"x": x, "y": y, "z": height}).to_csv(folder / f"{name}.csv", index=False)
    return folder


@pytest.fixture(scope="module")
def full(folder):
    return run(folder, "full")


@pytest.fixture(scope="module")
def sparse(folder):
    return run(folder, "sparse", count=12)


@pytest.fixture(scope="module")
def turned(folder):
    grid = {"origin": [-2, 20, 8], "spacing": [8, 6, 5], "shape": [15, 15, 7], "azimuth": 20}
    return run(folder, "turned", grid=grid)


@pytest.fixture(scope="module")
def with_gold(folder):
    report = REPORT | {"derived": {"Eq": "Cu + Au"}, "primary": "Eq", "cutoffs": {"Eq": [2.0]}}
    return run(folder, "gold", grades=("Cu", "Au"), report=report)


def compare(old, new, *output, variable="Cu", **options):
    """Return one variable's steps, once they are seen to add up to the last bit."""
    table = hpcsim.compare(old, new, *output, **{"ranks": 1} | options)
    for _, own in table.groupby("variable"):
        assert [*own.step] == ["old", *CAUSES, "new"]
        for values in (own.tonnes.tolist(), own.metal.tolist()):
            assert sum(values[:-1]) == sum(values[-2::-1]) == values[-1]
    return table[table.variable == variable].set_index("step")[["tonnes", "metal"]]


def moved(steps):
    return [cause for cause in CAUSES if steps.loc[cause].any()]


def ore(grades, cutoff=1.0, tonnes=2500):
    """Return the tonnes and the metal [2, realization] of blocks that weigh so many `tonnes`."""
    grades = np.asarray(grades, float).reshape(len(grades), -1)
    return tonnes * np.array([(grades >= cutoff).sum(axis=1), (grades * (grades >= cutoff)).sum(axis=1)])


def grades_of(path, name="Cu"):
    return xr.load_dataset(path)[name].values


def ranges(table, basis, variable="Cu"):
    found = pd.DataFrame(table.attrs["ranges"])
    return found[(found.basis == basis) & (found.variable == variable)].set_index("quantity")


def test_each_step_is_what_the_blocks_give(folder, sparse, full):
    old, new = grades_of(sparse), grades_of(full)
    settings = [f"report.depleted={folder / 'top.csv'}", "report.cutoffs.Cu=[0.8]", "report.density=3"]
    levels = [ore(old), ore(old[:, :3]), ore(old[:, :3], 0.8), ore(new[:, :3], 0.8, 3000)]
    levels = np.mean(levels, axis=2)
    expected = [levels[0], *np.diff(levels, axis=0), [0, 0], levels[-1]]
    np.testing.assert_allclose(compare(sparse, full, set_new=settings), expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("cause", "both", "new"),
    [
        (
            "depletion",
            ["report.depleted={folder}/top.csv", CLASSES, *PIT],
            ["report.depleted={folder}/half.csv"],
        ),
        ("economics", [CLASSES], ["report.cutoffs.Cu=[1.2]"]),
        ("economics", PIT, ["report.value.mining_cost=0.4"]),
        (
            "economics",
            ["report.derived.V='2 * Cu'", "report.primary=V", "report.cutoffs.V=[2]"],
            ["report.derived.V='2.2 * Cu'"],
        ),
        ("economics", [], ["report.block=[20, 20, 10]"]),
        ("economics", [CLASSES], PIT),
        ("economics", [], [STOPES]),
        ("economics", ["report.zones.pit={folder}/half.csv"], ["report.constraint=pit"]),
        ("model", [CLASSES, *PIT], ["report.density=2.9"]),
        (
            "model",
            ["report.derived.SG='2 + Cu / 4'", "report.density=SG"],
            ["report.derived.SG='2 + Cu / 3'"],
        ),
        (
            "classes",
            [CLASSES, *PIT],
            ["report.classification.spacing={measured=12, indicated=20, inferred=26}"],
        ),
        ("classes", [], [CLASSES]),
    ],
)
def test_one_key_alone_falls_in_its_own_step(folder, full, cause, both, new):
    both, new = ([each.replace("{folder}", str(folder)) for each in own] for own in (both, new))
    assert moved(compare(full, full, overrides=both, set_new=new)) == [cause]


def test_other_realizations_alone_fall_in_the_model(folder, sparse, full, turned):
    assert moved(compare(sparse, full, overrides=PIT)) == ["model"]
    for other in (run(folder, "seed", seed=7), turned):
        assert moved(compare(full, other, overrides=[CLASSES, *PIT])) == ["model"]


def test_new_holes_change_the_model_within_the_old_classes_and_then_the_classes(sparse, full):
    with hpcsim.open_result(sparse) as result:
        spacing = {"measured": 20, "indicated": 32, "inferred": 60}
        is_counted = result.summary(classification={"spacing": spacing})["class"].values < 2
    old, new = (ore(grades_of(each)[:, is_counted]) for each in (sparse, full))
    steps = compare(sparse, full, overrides=[CLASSES])
    np.testing.assert_allclose(steps.loc["model"], new.mean(axis=1) - old.mean(axis=1), rtol=1e-9)
    assert steps.tonnes["classes"] > 0
    like = ranges(steps, "like for like")
    np.testing.assert_allclose(
        like[["old_p10", "old_p90"]], np.percentile(old, [10, 90], axis=1).T, rtol=1e-9
    )
    np.testing.assert_allclose(like.new_mean, new.mean(axis=1), rtol=1e-9)
    by_class = pd.DataFrame(steps.attrs["by_class"]).set_index(["class", "step"])[["tonnes", "metal"]]
    np.testing.assert_allclose(by_class.loc["measured"] + by_class.loc["indicated"], steps, atol=1e-6)


def test_the_ends_are_the_reports_and_the_maps_add_up_to_the_steps(
    folder, sparse, turned, tmp_path, monkeypatch
):
    seen, rows = [], Changes.rows
    monkeypatch.setattr(Changes, "rows", lambda self: seen.append(self) or rows(self))
    old = [CLASSES, *PIT, "report.block=[20, 20, 10]"]
    new = [CLASSES, STOPES, f"report.depleted={folder / 'top.csv'}", "report.metal_units.Cu=Mlb"]
    steps = compare(sparse, turned, set_old=old, set_new=new)
    for end, path, settings, zone in (("old", sparse, old, "shell"), ("new", turned, new, "stopes")):
        hpcsim.make_report(path, tmp_path / end, overrides=[*settings, new[-1]], ranks=1)
        stated = pd.read_csv(tmp_path / end / "statement.csv").set_index(
            ["zone", "domain", "class", "cutoff"]
        )
        line = stated.loc[[(zone, "all", "measured+indicated", 1.0)], ["tonnes_mean", "metal_mean"]]
        np.testing.assert_allclose(steps.loc[[end]], line, rtol=1e-13)
    assert moved(steps) == CAUSES
    for stated in (each for pair in seen[0].causes.values() for each in pair):
        assert [view.sum() for view in stated.views] == pytest.approx([stated.figures("Cu")[1, 0]] * 2)


def test_the_maps_put_the_metal_where_it_lies(sparse, full, monkeypatch):
    seen, rows = [], Changes.rows
    monkeypatch.setattr(Changes, "rows", lambda self: seen.append(self) or rows(self))
    compare(sparse, full)
    grades = grades_of(full)
    metal = 2500 * (grades * (grades >= 1)).mean(axis=0, dtype=float)
    for view, axis in zip(seen[0].new.views, (0, 1), strict=True):
        np.testing.assert_allclose(view, metal.sum(axis=axis), rtol=1e-9)


def test_like_for_like_takes_only_the_ground_of_both(folder, full, turned):
    east = run(folder, "east", grid={"origin": [45, 5, 5]})
    table = hpcsim.compare(full, east, ranks=1)
    like = ranges(table, "like for like")
    np.testing.assert_allclose(like.old_mean, ore(grades_of(full)[..., 4:]).mean(axis=1), rtol=1e-9)
    np.testing.assert_allclose(like.new_mean, ore(grades_of(east)[..., :8]).mean(axis=1), rtol=1e-9)
    assert table.attrs["within"] is True and ranges(table, "as stated").new_lies["metal"] == "above"
    assert hpcsim.compare(full, east, set_new=["report.density=4"], ranks=1).attrs["within"] is False

    points = np.random.default_rng(1).uniform(0, [120, 80, 40], (200_000, 3)) - [-2, 20, 8]
    cos, sin = np.cos(np.radians(20)), np.sin(np.radians(20))
    indices = points @ np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]]) / [8, 6, 5] + 0.5
    tonnes = 2.5 * 120 * 80 * 40 * ((indices > 0) & (indices < [15, 15, 7])).all(axis=1).mean()
    like = ranges(hpcsim.compare(full, turned, overrides=["report.cutoffs.Cu=[0]"], ranks=1), "like for like")
    assert [like.old_mean["tonnes"], like.new_mean["tonnes"]] == pytest.approx([tonnes] * 2, rel=0.03)


@pytest.mark.parametrize("design", [[*PIT, CLASSES, "report.block=[20, 20, 10]"], [STOPES]])
def test_like_for_like_takes_the_old_design(sparse, full, design):
    steps = compare(sparse, full, overrides=design)
    assert ranges(steps, "like for like").old_mean["metal"] == pytest.approx(steps.metal["old"], rel=0.02)


def test_economics_that_need_a_new_grade_change_on_the_new_model(sparse, with_gold, caplog):
    steps = compare(sparse, with_gold)
    cu, au = grades_of(with_gold), grades_of(with_gold, "Au")
    np.testing.assert_allclose(steps.loc["model"], (ore(cu) - ore(grades_of(sparse))).mean(axis=1), rtol=1e-9)
    assert steps.tonnes["new"] == ore(cu + au, 2.0)[0].mean() and moved(steps) == ["economics", "model"]
    assert "The step of economics is taken on the new model" in caplog.text
    assert compare(sparse, with_gold, variable="Au").metal["old"] == 0


def test_economics_that_suit_neither_other_model_go_with_the_model(full, turned, caplog):
    steps = compare(
        full, turned, set_old=["report.block=[20, 20, 10]"], set_new=["report.block=[16, 12, 10]"]
    )
    assert moved(steps) == ["model"] and steps.attrs["within"] is None
    assert "The step of economics is 0" in caplog.text and "not a whole number of blocks" in caplog.text
    assert steps.attrs["summary"].startswith("The two cannot be compared like for like")


def test_any_ranks_and_memory_give_the_same_files(folder, sparse, tmp_path, monkeypatch):
    wide = run(folder, "wide", grid={"spacing": [2.5, 2, 10], "shape": [48, 40, 4]})
    settings = {"overrides": [CLASSES], "set_new": [*PIT, f"report.depleted={folder / 'top.csv'}"]}
    compare(sparse, wide, tmp_path / "one", **settings)
    monkeypatch.setattr("hpcsim.workflow.report.working_memory", lambda *_: 1e6)
    compare(sparse, wide, tmp_path / "three", ranks=3, **settings)
    one, three = (
        {path.name: own for path, own in contents(tmp_path / name).items()} for name in ("one", "three")
    )
    assert len(one) == 4 and one == three


@pytest.mark.parametrize(("old", "new"), [("walks", "walks_updated"), ("geology", "truncated")])
def test_released_results_are_compared(old, new, caplog):
    steps = compare(path_of(old), path_of(new), overrides=["report.cutoffs.Cu=[0.6]"])
    assert moved(steps) == ["model"] and "schedule" not in caplog.text
    for end, name in (("old", old), ("new", new)):
        with hpcsim.open_result(path_of(name)) as result:
            table = result.statement(cutoffs={"Cu": [0.6]}, schedule=None)
        stated = table[table.variable == "Cu"].iloc[-1]
        assert [*steps.loc[end]] == pytest.approx([stated.tonnes_mean, stated.metal_mean], rel=1e-13)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        ({"grades": ["Zn"], "report": {}}, "no grade in common: the old one has Cu, and the new one has Zn"),
        ({"grid": {"origin": [125, 5, 5]}}, "no simulated ground in common. The old grid spans x 0 to 120"),
        ({"units": "ppm"}, "Cu is in % in the old one, and in ppm in the new"),
        ({"grid": {"units": "ft"}}, "the old lengths are in m, and the new in ft"),
        ({"report": {}}, "the new one has no density.* --set-new report.density"),
    ],
)
def test_results_that_cannot_be_compared_are_refused(full, tmp_path, capsys, other, message):
    new = run(tmp_path, "other", realizations=1, **other)
    assert main(["compare", str(full), str(new), "--output", str(tmp_path / "out")]) == 2
    assert pd.Series([capsys.readouterr().err]).str.contains(message)[0] and not (tmp_path / "out").exists()


def test_clashing_coordinate_systems_are_refused(tmp_path):
    old, new = (
        run(tmp_path, name, grid={"crs": f"EPSG:{name}"}, realizations=1) for name in ("32718", "32719")
    )
    with pytest.raises(InputError, match="the old grid is in EPSG:32718, and the new one is in EPSG:32719"):
        hpcsim.compare(old, new)


def test_feet_are_refused_beside_a_grid_that_is_weighed_as_metres():
    with pytest.raises(InputError, match=r"the old lengths are in ft, and the new in m.*no grid\.units"):
        hpcsim.compare(path_of("solids"), path_of("sgs"))


def test_a_file_that_has_moved_is_asked_for_only_if_it_matters(folder, full, tmp_path, capsys):
    shutil.copy(folder / "top.csv", mined := tmp_path / "mined.csv")
    gone = {"schedule": "gone.csv", "zones": {"lease": "gone.csv"}}
    old = run(tmp_path, "old", report=REPORT | gone | {"depleted": str(mined)})
    words = ["compare", str(old), str(full), "--output", str(tmp_path / "out"), "--ranks", "1"]
    mined.rename(elsewhere := tmp_path / "elsewhere.csv")
    assert main(words) == 2
    assert "Give its place with --set-old report.depleted.file=FILE" in capsys.readouterr().err
    assert main([*words, "--set-old", f"report.depleted.file={elsewhere}"]) == 0
    steps = pd.read_csv(tmp_path / "out" / "changes.csv").set_index("step")[["tonnes", "metal"]]
    assert moved(steps) == ["depletion"] and "\nDepletion " in capsys.readouterr().out


def test_a_survey_that_has_replaced_the_last_is_noticed(folder, full, tmp_path, caplog):
    mined, report = tmp_path / "mined.csv", REPORT | {"depleted": str(tmp_path / "mined.csv")}
    unchecked = run(tmp_path, "unchecked", report=report)  # Its run finds no file to take a checksum of.
    shutil.copy(folder / "top.csv", mined)
    old = run(tmp_path, "old", report=report)
    shutil.copy(folder / "half.csv", mined)
    with pytest.raises(InputError, match=r"report\.depleted: this file has changed since old\.nc"):
        compare(old, full)
    steps = compare(old, full, set_old=[f"report.depleted.file={mined}"])
    assert steps.tonnes["old"] == ore(grades_of(old)[:, :2])[0].mean()
    os.utime(unchecked, (0, 0))
    compare(unchecked, full)
    assert caplog.text.count("is newer than") == 1 and "mined.csv is newer than unchecked.nc" in caplog.text


def test_names_stay_text(tmp_path):
    name = "x<script>alert(1)<script>"
    report = {"density": 2.5, "units": {name: "=1+1"}}
    old = run(tmp_path, "<i>old", grades=[name], report=report, units="=1+1")
    hpcsim.compare(old, old, tmp_path / "out", set_new=["report.density=3"], ranks=1)
    page = (tmp_path / "out" / "index.html").read_text()
    assert "&lt;script&gt;" in page and "<script>" not in page and "<i>old" not in page
    assert set(pd.read_csv(tmp_path / "out" / "changes.csv").variable) == {name}
