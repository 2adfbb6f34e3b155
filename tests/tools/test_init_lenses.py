"""What `init` makes of narrow bodies, with the mask, the grade shell and the early refusal of few assays."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial import Delaunay

import hpcsim
from hpcsim.analysis.intercepts import DownHoles
from hpcsim.geometry.between import near_or_between
from hpcsim.geometry.fields import BlockField
from hpcsim.geometry.grid import Grid
from hpcsim.tools.init.metals import main_first, units_in
from hpcsim.tools.init.ore_types import _clear_break
from tests.support import public_data

THICKNESS, RADII = 12.0, np.array([130.0, 90.0])


def axes_of(towards, dip):
    a, d = np.radians([towards, dip])
    level = np.array([np.sin(a), np.cos(a), 0])
    down, pole = np.cos(d) * level - [0, 0, np.sin(d)], np.sin(d) * level + [0, 0, np.cos(d)]
    return np.array([np.cross(down, pole), down, pole])


def slab(towards=120, dip=65):
    """Holes on a 40 m mesh at 55 degrees through an elliptical slab, of which the outermost miss it."""
    random, axes = np.random.default_rng(3), axes_of(towards, dip)
    mesh = np.mgrid[-160:161:40, -120:121:40].reshape(2, -1).T + random.uniform(-5, 5, (63, 2))
    way, depths = axes_of(towards + 180, 55)[1], np.arange(-60, 36, 2.0) + random.uniform(0, 2, (63, 1))
    points = ((mesh @ axes[:2])[:, None] + depths[..., None] * way).reshape(-1, 3)
    local = points @ axes.T
    is_ore = (np.abs(local[:, 2]) < THICKNESS / 2) & (np.square(local[:, :2] / RADII).sum(axis=1) < 1)
    grades = np.where(is_ore, 6, 0.05) * random.lognormal(0, 0.3, len(points))
    return pd.DataFrame(points + 1000, columns=[*"xyz"]).assign(
        hole=np.repeat([f"H{n}" for n in range(63)], 48),
        rock=np.where(is_ore, np.where(local[:, 2] > 0, "upper", "lower"), "shale"),
        Ag_ppm=4 * grades * random.lognormal(0, 0.3, len(points)),
        Zn_pct=grades,
    )


@pytest.mark.parametrize(("towards", "dip"), [(120, 65), (310, 78), (5, 55)])
def test_the_grid_and_the_geology_follow_the_body(towards, dip):
    job = hpcsim.init(slab(towards, dip), units="m", density=3)
    grid, geology = job["grid"], job["geology"]
    assert abs((grid["azimuth"] - towards) % 180 - 90) <= 2
    assert grid["spacing"][0] <= THICKNESS * 0.7 and grid["spacing"][0] < grid["spacing"][1]
    assert geology["angles"][:2] == pytest.approx([towards, -dip], abs=2)
    assert (geology["groups"], geology["barren"]) == (
        {"waste": ["shale"], "ore": ["lower", "upper"]},
        ["waste"],
    )
    assert [(name, each["units"]) for name, each in job["variables"].items()] == [
        ("Zn_pct", "%"),
        ("Ag_ppm", "ppm"),
    ]
    assert (
        44 <= job["report"]["classification"]["spacing"]["indicated"] <= 60 and "block" not in job["report"]
    )


@pytest.mark.parametrize("logs", ["none", "only the ore"])
def test_the_job_finds_the_slab_s_tonnes_with_no_edit(logs):
    samples = slab().drop(columns="Ag_ppm")
    samples = samples.drop(columns="rock") if logs == "none" else samples.replace({"rock": {"shale": None}})
    job = hpcsim.init(samples, units="m", density=3)
    assert ("grade_shell" if logs == "none" else "unlogged") in job["geology"]
    job["simulation"]["realizations"] = 8
    counted = hpcsim.open_result(hpcsim.simulate(job, samples)).inventory()
    tonnes = float(counted.tonnes.isel(cutoff=0).mean("realization").sum())
    assert tonnes == pytest.approx(3 * THICKNESS * np.pi * RADII.prod(), rel=0.15)


def test_the_job_s_comments_say_what_was_chosen(tmp_path):
    hpcsim.init(slab(), tmp_path / "job.toml")
    text = (tmp_path / "job.toml").read_text().replace("\n# ", " ")
    assert "Chosen: ore and waste from 'rock'" in text and "left-out holes" in text
    assert "dips 65 degrees towards 120" in text and "about 12 thick" in text


def test_logs_that_miss_ore_lose_to_a_shell_on_left_out_holes():
    samples = slab()
    is_careless = samples.hole.str[1:].astype(int) % 3 == 0
    samples.loc[is_careless, "rock"] = "shale"
    assert "grade_shell" in hpcsim.init(samples)["geology"]


def test_a_vein_is_found_though_the_waste_holds_most_of_the_metal():
    random = np.random.default_rng(2)
    grades = np.r_[0.07 * random.lognormal(0, 0.6, 8000), 5 * random.lognormal(0, 0.5, 80)]
    assert 0.4 < _clear_break(grades) < 2
    assert _clear_break(random.lognormal(0, 1.5, 8000)) is None


def test_waste_that_was_logged_and_never_assayed_is_barren():
    samples = slab()
    samples.loc[samples.rock == "shale", ["Zn_pct", "Ag_ppm"]] = np.nan
    assert hpcsim.init(samples)["geology"]["groups"]["waste"] == ["shale"]


def test_a_grade_that_the_ore_has_too_few_assays_of_is_left_out(caplog):
    samples = slab()
    samples.loc[samples.index[samples.rock != "shale"][5:], "Ag_ppm"] = np.nan
    assert [*hpcsim.init(samples)["variables"]] == ["Zn_pct"] and "too few assays of Ag_ppm" in caplog.text


@pytest.mark.parametrize("assays", [2, 7])
def test_too_few_assays_in_a_type_are_refused_before_the_geology_is_fitted(monkeypatch, assays):
    job = hpcsim.init(samples := slab())
    del job["geology"]["groups"]["ore"]
    samples.loc[samples.index[samples.rock == "upper"][assays:], "Ag_ppm"] = np.nan
    monkeypatch.setattr("hpcsim.fitting.geology.fit_geology", lambda *_: pytest.fail("It was fitted."))
    with pytest.raises(hpcsim.InputError, match=f"too few samples of Ag_ppm in upper.*: {assays},"):
        hpcsim.check(job, samples)


def test_massive_deposits_get_a_simple_job():
    tables = [public_data(f"babbitt/{name}_BABBITT.csv") for name in ("collar", "assay", "survey")]
    babbitt = hpcsim.composite(*tables[:2], 50, survey=tables[2], unsampled=0)
    for samples in (babbitt, public_data("phosphate/drillholes.csv")):
        job = hpcsim.init(samples)
        assert "geology" not in job and "azimuth" not in job["grid"]


def test_angled_holes_that_overlap_in_plan_keep_their_true_spacing():
    samples = slab(dip=80).drop(columns="rock").assign(Zn_pct=lambda rows: rows.x % 7, Ag_ppm=np.nan)
    job = hpcsim.init(samples, grades="Zn_pct")
    assert "geology" not in job and 25 <= job["mask"]["max_distance"] <= 45


@pytest.mark.parametrize("dimension", [2, 3])
def test_the_mask_fills_each_group_of_samples_and_not_the_ground_between_them(dimension):
    random = np.random.default_rng(5)
    grid = Grid.of([-80, -90, -70][:dimension], [7, 6, 9][:dimension], [90, 45, 18][:dimension], None, 10)
    lattice = np.indices([3] * dimension).reshape(dimension, -1).T * 40.0 - 40
    groups = [lattice + random.uniform(-8, 8, lattice.shape) + np.eye(dimension)[0] * x for x in (0, 400)]
    points = np.pad(np.vstack(groups), ((0, 0), (0, 3 - dimension)))
    found = near_or_between(BlockField.full(grid, np.True_), points, 1e-6, 180).whole().ravel()
    centres = grid.to_world(grid.block_indices(np.arange(grid.blocks)))[:, :dimension]
    mesh = Delaunay(np.vstack(groups))
    in_one_group = np.ptp(mesh.simplices // len(lattice), axis=1) == 0
    inside = np.append(in_one_group, False)[mesh.find_simplex(centres)]
    assert inside.sum() > 300 and np.count_nonzero(found != inside) <= 0.003 * inside.sum()


def test_the_mask_fills_a_regular_mesh_of_holes_and_has_nothing_in_one_fence():
    grid, points = (
        Grid.of([0] * 3, [5] * 3, [20] * 3),
        np.mgrid[0:81:40, 0:81:40, 0:81:10].reshape(3, -1).T * 1.0,
    )
    everywhere = BlockField.full(grid, np.True_)
    assert near_or_between(everywhere, points, 1, 60).count == 17**3
    assert near_or_between(everywhere, points[points[:, 0] == 0], 1, 60).count == 27


def test_a_shell_takes_in_short_waste_and_leaves_out_a_diluted_end():
    grades = np.array([0, 1.5, 6, 0, 0, 5, 4, 0, 0, 0, 7, 0, 0, 8, 0], float)
    holes = np.array(["A"] * 12 + ["B"] * 3, object)
    points, rows = np.outer(np.arange(15) * 2, [0.6, 0, -0.8]), np.random.default_rng(0).permutation(15)
    found = DownHoles.of(points[rows], holes[rows]).shell(grades[rows], 1, 4, 0.4)
    assert sorted(rows[found]) == [2, 3, 4, 5, 6, 10, 13]


@pytest.mark.parametrize(
    ("table", "keys", "message"),
    [
        ("mask", {"max_gap": 100}, "max_distance"),
        ("geology", {}, "required"),
        ("geology", {"column": "rock", "grade_shell": {"column": "Zn_pct", "grade": 1}}, "both"),
        ("geology", {"grade_shell": {"column": "Zn_pct", "grade": 1000}}, "2 to 64 rock types"),
    ],
)
def test_keys_that_cannot_work_are_refused(table, keys, message):
    job = hpcsim.init(samples := slab()) | {table: keys}
    with pytest.raises(hpcsim.InputError, match=message):
        hpcsim.check(job, samples)


def test_names_give_units_and_the_main_grade():
    names = ["Zn_pct", "Cu%", "Au (g/t)", "Au_gpt", "AG PPM", "Zn", "Sppm", "pct_rec", "Au_oz/t"]
    assert [*map(units_in, names)] == ["%", "%", "g/t", "g/t", "ppm", None, None, None, None]
    assert main_first({"Cu_pct": np.array([0.1]), "Au_gpt": np.array([3.0])}) == ["Au_gpt", "Cu_pct"]
    assert main_first({"Fe_pct": np.array([60.0]), "Cu_ppm": np.array([30.0])}) == ["Fe_pct", "Cu_ppm"]
