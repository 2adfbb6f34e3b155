"""The kriged estimate against a dense solve, and drill spacing and classes against known meshes."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import ndimage
from scipy.spatial.distance import cdist

import hpcsim
from hpcsim.resource.classes import classify, production_volumes
from tests import small_study, solids
from tests.studies import as_points, columns, write_job


@pytest.fixture(autouse=True)
def without_page(monkeypatch):
    monkeypatch.setattr("hpcsim.report.pages.study_page.render_report", lambda *_: "")


def summary_of(folder, tables, samples):
    hpcsim.make_report(hpcsim.run(hpcsim.load_job(write_job(folder, tables, samples))), folder / "out")
    return xr.load_dataset(folder / "out" / "summary.nc")


def kriged(points, values, targets):
    """From all the samples, with a nugget of 0.1 and a spherical range of 60."""

    def covariance(a, b):
        h = np.minimum(cdist(a, b) / 60, 1)
        return 0.9 * (1 - 1.5 * h + 0.5 * h**3) + 0.1 * (h == 0)

    left = np.pad(covariance(points, points), (0, 1), constant_values=1)
    left[-1, -1] = 0
    return (
        values @ np.linalg.solve(left, np.vstack([covariance(points, targets), np.ones(len(targets))]))[:-1]
    )


NODES = np.indices((16, 24)).reshape(2, -1)[::-1].T * 5 + 2.5


def blocks(nodes):
    return nodes.reshape(8, 2, 12, 2).mean(axis=(1, 3))[None]


def test_each_node_is_kriged_from_its_own_domain(tmp_path):
    samples = pd.DataFrame(small_study.samples(50)).assign(z=0)
    (tmp_path / "west.obj").write_bytes(solids.obj(part=solids.box([-1, -1, -1], [55, 99, 1])))
    domains = {"wireframes": [{"file": "west.obj"}], "rest": "east"}
    grid = {"origin": [5, 5, 0], "spacing": [10, 10, 1], "shape": [12, 8, 1], "discretization": [2, 2, 1]}
    model, search = small_study.variogram(60, 60, 60), {"radii": [900] * 3}
    tables = small_study.tables(grid=grid, search=search, domains=domains, v={"variogram": model})
    west, east = (kriged(own[["x", "y"]], own.v.values, NODES) for _, own in samples.groupby(samples.x > 55))
    expected = blocks(np.where(NODES[:, 0] < 55, west, east))
    np.testing.assert_allclose(summary_of(tmp_path, tables, samples).v_estimate, expected, rtol=1e-5)


def test_the_estimate_follows_a_local_orientation(tmp_path):
    pd.DataFrame({"AZ": np.full(96, 90)}).to_csv(tmp_path / "angles.csv", index=False)
    keys = {
        "variogram": small_study.variogram(60, 20),
        "orientation": {"file": "angles.csv", "azimuth": "AZ"},
    }
    tables = small_study.tables(grid={"discretization": [2, 2]}, search={"radii": [900, 900]}, v=keys)
    samples = pd.DataFrame(small_study.samples(30))
    expected = blocks(kriged(samples[["x", "y"]] * [1, 3], samples.v.values, NODES * [1, 3]))
    np.testing.assert_allclose(
        summary_of(tmp_path, as_points(tables), samples).v_estimate, expected, rtol=1e-4
    )


def test_a_recovery_weights_the_estimate(tmp_path):
    random = np.random.default_rng(4)
    points, (fe, si, rec) = (
        random.uniform(0, [120, 80], (30, 2)),
        random.uniform([40, 2, 30], [65, 9, 90], (30, 3)).T,
    )
    joint = {
        "variables": ["Fe", "Si"],
        "recovery": "Rec",
        "factors": "pca",
        "variogram": small_study.variogram(60, 60),
    }
    tables = small_study.tables(
        grid={"discretization": [2, 2]}, search={"radii": [900, 900]}, multivariate=joint
    ) | {"variables": {}}
    summary = summary_of(tmp_path, as_points(tables), columns(points, Fe=fe, Si=si, Rec=rec))
    mass, metal = (blocks(kriged(points, each, NODES)) for each in (rec, rec * fe))
    np.testing.assert_allclose([summary.Rec_estimate, summary.Fe_estimate], [mass, metal / mass], rtol=1e-5)


def test_a_seam_is_kriged_flat_and_classified_in_place(tmp_path):
    collars = np.indices((5, 3)).reshape(2, -1).T * 30.0 + [0, 10]
    places, heights = collars.repeat(8, axis=0), np.tile(np.arange(8) + 0.5, 15)
    points = np.column_stack([places, heights + places[:, 0] / 2])
    for name, level in (("top", 8), ("bottom", 0)):
        corners = [(x, y, level + x / 2) for x in (-10, 130) for y in (-10, 90)]
        pd.DataFrame(corners, columns=[*"xyz"]).to_csv(tmp_path / f"{name}.csv", index=False)
    tables = small_study.tables(
        samples={"hole": "hole"},
        grid={"origin": [5, 5, 0.5], "spacing": [10, 10, 1], "shape": [12, 8, 70]},
        stratigraphy={name: {"file": f"{name}.csv"} for name in ("top", "bottom")},
        v={"variogram": small_study.variogram(900, 900, 3, nugget=0.001)},
        report={"classification": {"spacing": {"indicated": 50}}},
    )
    summary = summary_of(tmp_path, tables, columns(points, v=heights, hole=np.arange(120) // 8))
    z, y, x = np.meshgrid(summary.z, summary.y, summary.x, indexing="ij")
    inner = (z - x / 2 > 0.9) & (z - x / 2 < 7.1)
    np.testing.assert_allclose(summary.v_estimate.values[inner], (z - x / 2)[inner], atol=0.4)
    to_holes = cdist(np.column_stack([x[inner], y[inner], z[inner]]), points).reshape(-1, 15, 8).min(axis=2)
    expected = np.sort(to_holes)[:, :3].mean(axis=1) / 0.66345
    np.testing.assert_allclose(summary.drill_spacing.values[inner], expected, rtol=1e-5)


def test_a_square_mesh_has_its_own_spacing_however_many_samples_a_hole_has(tmp_path):
    close, wide = (np.indices((200 // step + 1,) * 2).reshape(2, -1).T * float(step) for step in (20, 50))
    collars = np.vstack([close, wide[wide[:, 0] > 0] + [200, 0]])
    points = np.column_stack([collars.repeat(12, axis=0), np.tile(np.arange(12.0), len(collars))])
    samples = columns(
        points, v=np.random.default_rng(0).random(len(points)), hole=np.arange(len(points)) // 12
    )
    tables = small_study.tables(
        samples={"hole": "hole"},
        grid={"origin": [2, 2, 5], "spacing": [4, 4, 10], "shape": [130, 50, 1]},
        simulation={"realizations": 1},
        v={"variogram": small_study.variogram(60, 60, 20)},
        report={"classification": {"spacing": {"measured": 25, "indicated": 60, "inferred": 100}}},
    )
    summary = summary_of(tmp_path, tables, samples)
    for ends, spacing, code in (((0, 180), 20, 0), ((250, 400), 50, 1)):
        own = summary.sel(x=slice(*ends))
        assert (
            float(own.drill_spacing.mean()) == pytest.approx(spacing, rel=0.005)
            and (own["class"] == code).all()
        )
    assert (summary["class"].sel(x=430, y=slice(20, 180)) == 2).all() and (
        summary["class"][..., -1] == 3
    ).all()
    assert summary["class"].flag_meanings == "measured indicated inferred unclassified"
    assert "by chance" not in summary.comment
    nominal = {"report": {"classification": {"spacing": {"measured": 20}}}}
    assert "raise the limit by 10%" in summary_of(tmp_path / "nominal", tables | nominal, samples).comment
    with pytest.raises(hpcsim.InputError, match="holes that have no names"):
        summary_of(tmp_path / "nameless", tables | {"samples": {}}, samples)


def test_specks_join_their_surroundings_and_all_else_stays():
    spacing = np.full((20, 30, 60), 40.0)
    spacing[:, :, :15], spacing[:, :, 45:], spacing[:, 20:, 50:] = 20, 80, np.nan
    spacing[:, 25, 55], spacing[:, 15:22, 25:32] = 20, 20  # One touches nothing, and one is long enough.
    expected = np.where(np.isnan(spacing), -1, np.searchsorted([25, 50, 100], spacing))
    spacing[:, 5, 5], spacing[:, 3:7, 20:24], spacing[:, 5:13, 48:56], spacing[:, 27, 35] = 45, 20, 45, 300
    assert (classify(spacing, [25, 50, 100], [5, 5]) == expected).all()
    classes = classify(np.random.default_rng(0).uniform(10, 120, (6, 20, 20)), [25, 50, 100], [5, 5])
    assert all(np.bincount(ndimage.label(classes == code)[0].ravel()).min() > 5 for code in range(4))


def test_an_undrilled_root_is_no_speck():
    spacing = np.full((30, 12, 12), np.nan)
    spacing[25:], spacing[:25, 5:7, 5:7] = 20, np.linspace(600, 30, 25)[:, None, None]
    classes = classify(spacing, [25, 50, 100], [25, 25])
    assert (classes[25:] == 0).all() and (classes[:20, 5:7, 5:7] == 3).all()


def test_production_volumes_are_equal_and_compact_and_many_are_sampled():
    blocks = np.indices((40, 12, 8)).reshape(3, -1).T
    for sides, count in (([10, 6, 4], 16), ([2, 2, 2], 160)):
        groups = [*production_volumes(blocks / sides, np.full(len(blocks), 1 / np.prod(sides)))]
        assert [len(rows) for rows in groups] == [np.prod(sides)] * count
        assert len(np.unique(groups)) == np.size(groups)
        assert all((np.ptp(blocks[rows], axis=0) < np.multiply(sides, 2)).all() for rows in groups)
        np.testing.assert_allclose(blocks[np.ravel(groups)].mean(axis=0), blocks.mean(axis=0), atol=0.5)
