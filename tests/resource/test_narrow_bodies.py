"""What a geologist checks and hands on, for a slab whose thickness and attitude are known."""

import numpy as np
import pandas as pd
import pytest
import trimesh
from scipy.spatial import KDTree

import hpcsim
from hpcsim.resource.assessment import assess
from hpcsim.resource.holes import in_lone_fences
from hpcsim.results.in_memory import open_realizations
from hpcsim.terms.choice import choose_terms
from hpcsim.terms.request import requested_job
from tests.small_study import variogram
from tests.studies import columns, write_job

DIP, THICKNESS = np.radians(60), 12.0
NORMAL = np.array([np.sin(DIP), 0, np.cos(DIP)])  # The slab dips to the east, through (60, 0, 60).
COURSE = np.array([-np.cos(np.radians(65)), 0, -np.sin(np.radians(65))])  # The holes meet it at 35 degrees.


def drilled(north=range(10, 160, 28), heights=range(15, 110, 22)):
    """Return composites of 1 m, from holes that cross the slab."""
    targets = np.array([[60 - (z - 60) / np.tan(DIP), y, z] for y in north for z in heights])
    random = np.random.default_rng(0)
    depths = np.arange(-20, 20) + random.uniform(size=(len(targets), 1))
    points = (targets[:, None] + depths[..., None] * COURSE).reshape(-1, 3)
    is_ore = abs((points - [60, 0, 60]) @ NORMAL) < THICKNESS / 2
    grades = np.where(is_ore, random.uniform(7, 9, len(points)), np.nan)
    holes = np.char.add("=H", (np.arange(len(points)) // 40).astype(str))
    return pd.DataFrame(columns(points, hole=holes, rock=np.where(is_ore, "ore lens", "waste"), Zn=grades))


def job(**tables):
    grid = {
        "origin": [12.5, 5, 2.5],
        "spacing": [5, 10, 5],
        "shape": [20, 16, 24],
        "discretization": [2, 1, 1],
    }
    smooth = {"structures": [{"type": "cubic", "sill": 1, "ranges": [300, 300, 40], "angles": [90, -60, 0]}]}
    return {
        "samples": {"hole": "hole"},
        "grid": grid | {"units": "m"},
        "simulation": {"realizations": 6},
        "geology": {
            "column": "rock",
            "barren": ["waste"],
            "model": "truncated-gaussian",
            "variogram": smooth,
        },
        "variables": {"Zn": {"variogram": variogram(40, 40, 40), "units": "%"}},
        "report": {"density": 3.0, "primary": "Zn", "cutoffs": {"Zn": [4]}},
    } | tables


@pytest.fixture(scope="module")
def slab(tmp_path_factory):
    folder = tmp_path_factory.mktemp("slab")
    result = hpcsim.run(write_job(folder, job(), drilled()))
    return result, hpcsim.make_report(result, folder / "report").parent


def test_intercepts_have_the_slab_s_true_thickness(slab):
    table = pd.read_csv(slab[1] / "intercepts.csv")
    assert len(table) == 30 and table.hole.str.startswith("'=H").all()
    np.testing.assert_allclose(table.length, THICKNESS / abs(COURSE @ NORMAL), atol=1)
    np.testing.assert_allclose(table.true_thickness, THICKNESS, atol=0.8)
    means = drilled().groupby("hole").Zn.mean()
    np.testing.assert_allclose(
        table.accumulation, table.true_thickness * means[table.hole.str[1:]].values, 1e-5
    )
    assert "dips 60° towards 090°" in (slab[1] / "index.html").read_text(encoding="utf-8")


def test_the_long_section_has_the_thickness_and_all_the_ore(tmp_path):
    turned = trimesh.transformations.rotation_matrix(DIP, [0, 1, 0])
    trimesh.creation.box([400, 400, THICKNESS], turned).apply_translation([60, 0, 60]).export(
        tmp_path / "slab.obj"
    )
    tables = job(domains={"wireframes": [{"file": str(tmp_path / "slab.obj")}]})
    del tables["geology"]
    result = open_realizations(hpcsim.simulate(tables, drilled().dropna()))
    found = assess(result, choose_terms(result, requested_job(result)), lambda *_: None, None, 1e8)
    result.close()
    section, ore = found.long_section, found.statement.lines[-1].figures[:, 0, 0, 0]
    thickness, accumulation = section.means(6)
    across, up = (section.places(np.array([[60.0, 80, 60]]))[0] // section.side).astype(int)
    assert thickness[up, across] == pytest.approx(THICKNESS, rel=0.1)
    assert accumulation[up, across] == pytest.approx(8 * THICKNESS, rel=0.1)
    np.testing.assert_allclose(3.0 * section.sums.sum(axis=(1, 2)) / 6, ore[[0, 2]], rtol=1e-9)


def test_nearest_neighbour_is_a_plain_count_of_nodes(slab):
    samples, (x, y, z) = drilled(), np.mgrid[11.25:110:2.5, 5:160:10, 2.5:120:5].reshape(3, -1)
    points, ore = samples[[*"xyz"]].values, samples.dropna()
    is_ore = samples.Zn.notna().values[KDTree(points).query(np.column_stack([x, y, z]))[1]]
    centres = np.column_stack([x // 5 * 5 + 2.5, y, z])[is_ore]
    grades = ore.Zn.values[KDTree(ore[[*"xyz"]].values).query(centres)[1]]
    row = pd.read_csv(slab[1] / "nearest_neighbour.csv").iloc[-1]
    assert (row.tonnes, row.metal) == pytest.approx((375 * len(grades), 375 * grades.sum()), rel=1e-6)
    assert row.simulated_metal == pd.read_csv(slab[1] / "statement.csv").metal_mean.iloc[-1]


@pytest.mark.parametrize(("format", "realization"), [("obj", None), ("dxf", None), ("dxf", 3)])
def test_a_surface_read_back_as_a_wireframe_has_its_volume(slab, tmp_path, format, realization):
    path = hpcsim.export(slab[0], format, tmp_path / f"rocks.{format}", realizations=realization)
    with hpcsim.open_result(slab[0]) as result:
        types = result.blocks.geology_model if realization is None else result.blocks.geology[realization]
        is_ore = types.values == 0
    name = "ore lens" if format == "dxf" else "ore_lens"
    tables = job(domains={"wireframes": [{"file": str(path), "element": name}]}, report={})
    del tables["geology"]
    np.testing.assert_array_equal(hpcsim.simulate(tables, drilled().dropna()).domain.values == 0, is_ore)
    if format == "obj":
        solids = trimesh.load(path, split_objects=True, group_material=False).geometry
        assert solids[name].volume == pytest.approx(250 * is_ore.sum())
        assert solids["waste"].volume == pytest.approx(250 * (~is_ore).sum())


def test_the_surface_of_a_fixed_domain_follows_its_nodes_on_a_turned_grid(tmp_path):
    turned = {"origin": [5, 5, 5], "spacing": [10, 10, 10], "shape": [40, 3, 3], "discretization": [5, 1, 1]}
    x, y, z = np.mgrid[1:400:2, 5:30:10, 5:30:10].reshape(3, -1)
    east, north = 5 + (y - 5), 5 - (x - 5)  # The grid's y points east.
    is_vein = abs(x - 200 - z) < 2.5
    rows = pd.DataFrame({"x": east, "y": north, "z": z, "dx": 2, "dy": 10, "dz": 10, "rock": "vein"})[is_vein]
    rows.to_csv(tmp_path / "vein.csv", index=False)
    tables = {"grid": turned | {"azimuth": 90}, "domains": {"file": "vein.csv", "column": "rock"}}
    tables |= {"simulation": {"realizations": 1}, "variables": {"v": {"variogram": variogram(20, 20, 20)}}}
    solid = trimesh.load(hpcsim.export(hpcsim.run(write_job(tmp_path, tables)), "obj", tmp_path / "vein.obj"))
    assert solid.volume == pytest.approx(200 * len(rows))
    np.testing.assert_allclose(solid.center_mass, rows[[*"xyz"]].mean(), atol=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"realizations": "0-1"}, "of one realization"),
        ({"variables": ["Zn"]}, "one variable with labels"),
        ({"summary": True}, "no statistics"),
    ],
)
def test_what_has_no_surface_is_refused(slab, tmp_path, options, message):
    with pytest.raises(hpcsim.InputError, match=message):
        hpcsim.export(slab[0], "dxf", tmp_path / "rocks.dxf", **options)
    assert not [*tmp_path.iterdir()]


@pytest.mark.parametrize(("north", "is_fence"), [([80], True), ([80, 400], True), ([52, 80], False)])
@pytest.mark.parametrize("only_ore", [False, True])
def test_a_lone_fence_is_told_from_a_mesh(north, is_fence, only_ore):
    samples = drilled(north).dropna() if only_ore else drilled(north)
    holes = np.unique(samples.hole, return_inverse=True)[1]
    points = samples[[*"xyz"]].values + np.random.default_rng(1).normal(0, [0, 1.5, 0], (60, 3))[holes]
    assert (in_lone_fences(points, holes, np.full(len(points), 25.0), 50) == is_fence).all()


def test_a_small_mesh_is_no_fence_under_a_generous_limit():
    samples = drilled([52, 80, 108])
    holes = np.unique(samples.hole, return_inverse=True)[1]
    assert not in_lone_fences(samples[[*"xyz"]].values, holes, np.full(len(holes), 25.0), 500).any()


def test_a_single_fence_is_inferred_at_best():
    """A line of holes 10 m apart, and 200 m away a mesh of 20 m."""
    points = np.vstack(
        [np.mgrid[5:200:10, 20:21].reshape(2, -1).T, np.mgrid[10:200:20, 230:300:20].reshape(2, -1).T]
    )
    samples = pd.DataFrame(columns(points, v=np.random.default_rng(0).uniform(1, 2, len(points))))
    tables = {
        "grid": {"origin": [5, 5], "spacing": [10, 10], "shape": [20, 30]},
        "simulation": {"realizations": 2},
    }
    blocks = hpcsim.simulate(tables | {"variables": {"v": {"variogram": variogram(40, 40)}}}, samples)
    summary = hpcsim.open_result(blocks).summary(
        classification={"spacing": {"indicated": 40, "inferred": 80}}
    )
    line, mesh = summary.sel(y=[15, 25]), summary.sel(y=[245, 255])
    assert (line.drill_spacing < 40).all() and (line["class"] == 2).all() and (mesh["class"] == 1).all()
