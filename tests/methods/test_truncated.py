import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hpcsim
from hpcsim import InputError
from hpcsim.covariance.model import Covariance
from hpcsim.methods.categories import chances, latent_fit
from hpcsim.methods.categories.latent import LatentSampler, SignedLogs, Sites
from hpcsim.methods.categories.order import order_by_contacts
from tests import oracle, solids
from tests.methods import rocks
from tests.methods.cases import structure
from tests.methods.test_geology import COARSE, FINE, SMOOTH, samples
from tests.studies import columns, write_job

MODEL = {"column": "rock", "model": "truncated-gaussian"}
S = {"structures": [structure("spherical", 1.0, [10, 10])]}


def job(grid=FINE, realizations=10, **keys):
    return {
        "grid": grid,
        "simulation": {"realizations": realizations},
        "geology": {**MODEL, "variogram": SMOOTH, **keys},
    }


def latent(points, signs, table, count, sweeps=8, mean=0.0):
    logs, covariance = SignedLogs(points, np.arange(len(points)), signs), Covariance.from_table(table)
    means = np.full(len(points), mean)
    sampler = LatentSampler(Sites.of(logs, covariance).settled(covariance, means), covariance, means)
    return sampler.draw(7, range(count), sweeps) + mean


def shares(result):
    return result.geology_volume / result.geology_volume.sum("category")


def test_a_lone_sample_s_latent_value_is_half_normal():
    values = latent(np.array([[0.0, 0, 0], [500, 0, 0]]), np.array([1, -1]), S, 20_000)
    assert values.mean(axis=1) == pytest.approx([0.7979, -0.7979], abs=0.012)
    assert values.var(axis=1) == pytest.approx([0.3634, 0.3634], abs=0.012)


def test_two_equal_types_have_the_known_variogram_and_a_sample_s_type_is_found_nearby():
    assert latent_fit.differing(np.array(0.3125), 0.0) / 2 == pytest.approx(0.1994, abs=1e-4)
    table = pd.DataFrame({"x": [20.0, 180.0], "y": 10.0, "rock": ["a", "b"]})
    grid = {"origin": [0, 0], "spacing": [5, 5], "shape": [41, 5], "discretization": [1, 1]}
    drawn = hpcsim.simulate(job(grid, 4000, variogram=S), table).geology.values[:, 0]
    around = np.array(
        [drawn[:, 2 + j, [4 + i, 36 + i]] == [0, 1] for i, j in ((1, 0), (-1, 0), (0, 1), (0, -1))]
    )
    assert around.mean() == pytest.approx(0.6012, abs=0.012)
    assert np.mean(np.diff(drawn[:, :, 8:33]) != 0) / 2 == pytest.approx(0.1994, abs=0.003)


@pytest.mark.parametrize(("shape", "mean"), [("spherical", 0.0), ("cubic", -0.6)])
def test_the_sampler_matches_rejection_sampling(shape, mean):
    points = np.array([(x, y, 0.0) for x in (0, 9) for y in range(0, 10, 2)])
    signs, table = (
        np.array([1, 1, 1, -1, -1, 1, 1, -1, -1, -1]),
        {"nugget": 0.001, "structures": [structure(shape, 0.999, [25, 25])]},
    )
    root = np.linalg.cholesky(oracle.covariance(table, points[:, :2], points[:, :2]))
    exact = mean + root @ np.random.default_rng(0).standard_normal((10, 3_000_000), np.float32)
    exact = exact[:, (exact * signs[:, None] > 0).all(axis=0)]
    values = latent(points, signs, table, 8000, mean=mean)
    assert exact.shape[1] > 3000 and (values * signs[:, None] > 0).all()
    assert (np.abs(values.mean(axis=1) - exact.mean(axis=1)) < 0.07 * exact.std(axis=1)).all()
    assert values.std(axis=1) == pytest.approx(exact.std(axis=1), rel=0.06)
    assert np.corrcoef(values) == pytest.approx(np.corrcoef(exact), abs=0.06)


def test_the_chain_has_mixed_down_dense_holes():
    points, table = rocks.drill(rocks.lens)
    is_near = (np.abs(points[:, :2] - 200) < 100).all(axis=1)
    smooth = {"nugget": 0.001, "structures": [structure("cubic", 0.999, [300, 300, 60])]}
    short, long = (
        latent(points[is_near], 2 * table["rock"][is_near] - 1, smooth, 192, sweeps) for sweeps in (8, 400)
    )
    assert np.sqrt(np.mean(np.square(short.mean(axis=1) - long.mean(axis=1)) / long.var(axis=1))) < 0.2
    assert np.mean(short.std(axis=1) / long.std(axis=1)) == pytest.approx(1, abs=0.07)


@pytest.mark.parametrize(
    "keys", [{}, {"method": "sgs"}, {"filter": True}, {"proportions": {"rich": 0.45}}], ids=str
)
def test_every_realization_honours_the_logs(keys):
    table = pd.DataFrame(samples())
    table.loc[5, "rock"] = "waste" if table.rock[5] != "waste" else "rich"
    result = hpcsim.simulate(job(**keys), table)
    table = table.assign(i=table.x // 2, j=table.y // 2, off=np.hypot(table.x % 2 - 1, table.y % 2 - 1))
    table = table.sort_values("off").drop_duplicates(["i", "j"]).reset_index()
    there = result.geology.isel(z=0).sel({a: xr.DataArray(table[a]) for a in "xy"}, method="nearest")
    assert (result.category.values[there.values.astype(int)] == table.rock.to_numpy()).all()
    assert (result.geology != result.geology[0]).any()


def test_the_stated_chances_are_the_realizations_frequencies():
    result = hpcsim.simulate(job(realizations=400), pd.DataFrame(samples()))
    found = np.array([(result.geology == code).mean("realization") for code in range(3)])
    stated = result.geology_probability.values
    assert stated.sum(axis=0) == pytest.approx(1, abs=1e-5)
    assert np.abs(found - stated)[(stated > 0.1) & (stated < 0.9)].mean() < 0.05


@pytest.mark.parametrize(
    "targets", [{"rich": 0.42}, {"poor": 0.42}, {"waste": 0.22, "rich": 0.42, "poor": 0.36}], ids=str
)
def test_proportions_are_met(targets):
    table = pd.DataFrame(samples())[:50]
    free, steered = (
        shares(hpcsim.simulate(job(COARSE, 128, **keys), table)) for keys in ({}, {"proportions": targets})
    )
    assert max(abs(free.sel(category=name).mean() - share) for name, share in targets.items()) > 0.025
    for name, share in targets.items():
        assert steered.sel(category=name).mean() == pytest.approx(share, abs=0.01)


def test_a_target_that_the_logs_forbid_is_a_warning():
    assert (
        "Check the target" in hpcsim.simulate(job(proportions={"waste": 0.95}), pd.DataFrame(samples())).log
    )


def test_a_dyke_and_a_cover_come_before_the_rocks_that_they_cut():
    def truth(points):
        x, _, z = points.T
        return np.where(z > 85, 3, np.where(np.abs(x - 4 * z) < 25, 1, np.digitize(z, [30, 55]) * 2))

    points, table = rocks.drill(truth)
    order = order_by_contacts(points, table["hole"], table["rock"], 5)
    assert order[0] == 3 and order.index(1) < min(order.index(0), order.index(2))


def test_a_given_order_is_kept():
    result = hpcsim.simulate(job(order=["poor", "waste"]), pd.DataFrame(samples()))
    assert "the order is poor, waste, rich" in result.log


@pytest.mark.parametrize("name", rocks.TRUTHS)
def test_known_bodies_are_found_and_their_volumes_lie_within_the_realizations(name):
    truth = rocks.TRUTHS[name]
    result = hpcsim.simulate(rocks.job(48, **MODEL), pd.DataFrame(rocks.drill(truth)[1]))
    types, volumes = truth(oracle.centres(rocks.GRID)), result.geology_volume.values[:, 1] / 400
    assert np.mean(result.geology_model.values.ravel() == types) > 0.98
    assert volumes.min() < np.sum(types == 1) < volumes.max() < 1.2 * volumes.min()


def test_a_true_wireframe_guides_the_model_and_a_false_one_does_not(tmp_path):
    import trimesh

    table = pd.DataFrame(rocks.drill(rocks.lens)[1])[lambda each: (each.hole // 8 + each.hole) % 3 == 0]
    types, wrong = rocks.lens(oracle.centres(rocks.GRID)), {}
    for name, azimuth in (("none", 0), ("true", 40), ("false", 130)):
        mesh = trimesh.creation.icosphere(3)
        mesh.vertices = (mesh.vertices * [160, 110, 25]) @ oracle.axes(azimuth, -8, 0) + [
            200,
            200,
            50 + 25 * (name == "false"),
        ]
        mesh.export(tmp_path / "body.obj")
        guide = {"interpretation": [{"name": "1", "file": tmp_path / "body.obj"}]} if azimuth else {}
        result = hpcsim.simulate(rocks.job(1, **MODEL, **guide), table)
        wrong[name] = np.mean(result.geology_model.values.ravel() != types)
    assert wrong["true"] < 0.5 * wrong["none"] and wrong["false"] < 1.15 * wrong["none"]


def test_grades_follow_their_types_and_a_stored_result_is_reported(tmp_path):
    tables = job(COARSE, 16, barren=["waste"]) | {"variables": {"v": {}}}
    result = xr.load_dataset(path := hpcsim.run(write_job(tmp_path, tables, samples())))
    names = result.category.values[result.geology.values.astype(int)]
    assert (
        np.nanmedian(result.v.values[names == "rich"])
        > 11
        > 2
        > np.nanmedian(result.v.values[names == "poor"])
    )
    hpcsim.make_report(path, tmp_path / "report")
    page = (tmp_path / "report" / "index.html").read_text(encoding="utf-8")
    assert "Brier" in page and "signed distances" not in page


def test_a_seam_s_layers_follow_it(tmp_path):
    for name, level in (("top", 20), ("bottom", 0)):
        rows = [(x, y, level + x / 5) for x in (-10, 110) for y in (-10, 110)]
        pd.DataFrame(rows, columns=[*"xyz"]).to_csv(tmp_path / f"{name}.csv", index=False)
    points = np.array(
        [(x, y, x / 5 + z) for x in (10, 50, 90) for y in (10, 50, 90) for z in np.arange(0.5, 20)]
    )
    table = columns(points, rock=1 * (points[:, 2] - points[:, 0] / 5 > 12), hole=np.arange(180) // 20)
    tables = rocks.job(8, {"origin": [2, 5, 0.5], "spacing": [4, 10, 1], "shape": [25, 10, 42]}, **MODEL)
    tables["stratigraphy"] = {name: {"file": tmp_path / f"{name}.csv"} for name in ("top", "bottom")}
    result = hpcsim.simulate(tables, pd.DataFrame(table))
    height = (result.z - result.x / 5).broadcast_like(result.geology)
    assert (result.geology == (height > 12)).where((height > 1) & (height < 19)).mean() > 0.95


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"order": ["poor", "Poor"]}, "listed twice"),
        ({"order": ["granite"]}, "granite"),
        ({"zone_cutoff": 0.9}, "zone_cutoff"),
        ({"gamma": 2.0}, "gamma"),
        ({"model": "signed-distance", "order": ["poor"]}, "order"),
        ({"interpretation": [{"name": "poor", "file": "a.obj"}]}, "interpretation"),
    ],
    ids=str,
)
def test_keys_that_cannot_take_effect_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        hpcsim.simulate(job(**keys), pd.DataFrame(samples()))


def test_the_zone_leaves_out_nothing_of_a_vein_thinner_than_the_blocks(monkeypatch):
    def vein(points):
        return 1 * (np.abs(points[:, 2] - 40 - points[:, 0] / 20 - 4 * np.sin(points[:, 1] / 70)) < 2)

    grid = {
        "origin": [20, 20, 5],
        "spacing": [40, 40, 10],
        "shape": [10, 10, 10],
        "discretization": [3, 3, 8],
    }
    volumes, tables, table = [], rocks.job(16, grid, **MODEL), pd.DataFrame(rocks.drill(vein)[1])
    for rarest in (chances.RAREST, 1e-12):
        monkeypatch.setattr(chances, "RAREST", rarest)
        volumes.append(hpcsim.simulate(tables, table).geology_volume.values[:, 1].mean())
    assert volumes[0] == pytest.approx(volumes[1], rel=0.005) and volumes[0] == pytest.approx(
        400 * 400 * 4, rel=0.1
    )


def test_a_wireframe_that_no_hole_has_met_has_no_weight(tmp_path):
    table = pd.DataFrame(rocks.drill(rocks.lens)[1]).query("x < 200")
    body = solids.saved(tmp_path / "a.obj", solids.obj(a=solids.box([340, 20, 30], [390, 70, 70])))
    result = hpcsim.simulate(rocks.job(1, **MODEL, interpretation=[{"name": "1", "file": body}]), table)
    assert "have no weight" in result.log
    assert result.geology_probability[1].sel(x=365, y=45, z=50, method="nearest") < 0.5


def test_ranges_beside_a_given_variogram_are_a_warning():
    assert (
        "ranges and any angles have no effect"
        in hpcsim.simulate(job(COARSE, 1, ranges=[3, 1]), pd.DataFrame(samples())).log
    )
