import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import ndimage
from scipy.spatial import KDTree

import hpcsim
from hpcsim import InputError
from hpcsim.geometry.ellipsoid import Ellipsoid
from hpcsim.io.tables import read_table
from hpcsim.methods.categories.anisotropy import signed_distances
from tests import oracle
from tests.methods import rocks
from tests.methods.cases import structure
from tests.small_study import variogram, write_domains
from tests.studies import columns, plainly, simulate, write_job
from tests.support import public_data

SMOOTH = {"nugget": 0.05, "structures": [structure("cubic", 0.95, [70, 70])]}
FINE = {"origin": [1, 1], "spacing": [2, 2], "shape": [60, 40], "discretization": [1, 1]}
COARSE = {"origin": [3, 2], "spacing": [6, 4], "shape": [20, 20], "discretization": [3, 2]}


def samples():
    """Three types, of which two have grades far apart."""
    rng = np.random.default_rng(0)
    points = rng.uniform(0, [120, 80], (200, 2))
    wavy = points[:, 0] + 8 * np.sin(points[:, 1] / 9)
    rock = np.where(points[:, 1] > 60, "waste", np.where(wavy < 60, "poor", "rich"))
    grade = rng.uniform(1, 2, 200) + 10 * (rock == "rich")
    return columns(points, rock=rock, v=grade, rec=rng.uniform(20, 90, 200))


def job(grid=FINE, grades=False, **keys):
    geology = {"column": "rock", "model": "signed-distance", "ranges": [1, 1], "variogram": SMOOTH, **keys}
    tables = {"grid": grid, "simulation": {"realizations": 10}, "geology": geology}
    return tables | ({"variables": {"v": {"variogram": variogram(40, 40)}}} if grades else {})


def test_signed_distances_by_brute_force():
    rng = np.random.default_rng(1)
    points, codes = rng.uniform(0, 50, (80, 3)), rng.integers(0, 3, 80)
    apart = np.linalg.norm((points[:, None] - points) @ oracle.axes(30, -20, 10).T / [4, 2, 1], axis=2)
    for code, found in enumerate(signed_distances(points, codes, Ellipsoid.of([8, 4, 2], [30, -20, 10]))):
        inside = codes == code
        np.testing.assert_allclose(
            found, np.where(inside[:, None] != inside, apart, np.inf).min(axis=1) * (1 - 2 * inside)
        )


@pytest.mark.parametrize("name", rocks.TRUTHS)
def test_the_model_beats_nearest_neighbour_and_volumes_are_near_the_truth(name, tmp_path):
    truth, centres = rocks.TRUTHS[name], oracle.centres(rocks.GRID)
    points, table = rocks.drill(truth)
    result = simulate(tmp_path, rocks.job(16), table)
    nearest = truth(points)[KDTree(points).query(centres)[1]]
    assert np.mean(result.geology_model.values.ravel() == truth(centres)) > np.mean(nearest == truth(centres))
    assert result.geology_volume.mean("realization").values == pytest.approx(rocks.volumes(truth), rel=0.08)


@pytest.mark.parametrize(
    "keys",
    [{}, {"method": "sgs"}, {"filter": True}, {"zone_cutoff": 1}, {"proportions": {"rich": 0.6}}],
    ids=str,
)
def test_every_realization_honours_the_samples(keys, tmp_path):
    table = pd.DataFrame(samples())
    table.loc[5, "rock"] = "waste" if table.rock[5] != "waste" else "rich"
    result = simulate(tmp_path, job(**keys), table)
    # Of samples that share a node, the nearest one counts.
    table = table.assign(i=table.x // 2, j=table.y // 2, off=np.hypot(table.x % 2 - 1, table.y % 2 - 1))
    table = table.sort_values("off").drop_duplicates(["i", "j"]).reset_index()
    assert len(table) > 185
    at_samples = result.geology.isel(z=0).sel(
        x=xr.DataArray(table.x), y=xr.DataArray(table.y), method="nearest"
    )
    assert (result.category.values[at_samples.values.astype(int)] == table.rock.to_numpy()).all()
    assert result.geology.std("realization").max() > 0


def test_the_stored_maps_follow_their_formulas(tmp_path):
    path = hpcsim.run(
        hpcsim.load_job(write_job(tmp_path, job(max_samples=200, gamma=4, zone_cutoff=0.8), samples()))
    )
    result, stored = xr.load_dataset(path), xr.load_dataset(path, group="model/geology")
    points, centres = stored.points.values[:, :2], oracle.centres(FINE)
    system = np.block(
        [[oracle.covariance(SMOOTH, points, points), np.ones((200, 1))], [np.ones((1, 200)), 0]]
    )
    weights = np.linalg.solve(system, np.vstack([oracle.covariance(SMOOTH, points, centres), np.ones(2400)]))
    distances = (stored.distances.values @ weights[:200]).reshape(3, 1, 40, 60)
    smallest, odds = distances.min(axis=0), np.exp(-distances / 4)
    assert np.mean(result.geology_model == distances.argmin(axis=0)) > 0.999
    np.testing.assert_allclose(result.geology_u, 1 - np.minimum(smallest, 0) / smallest.min(), atol=1e-3)
    np.testing.assert_allclose(result.geology_probability, odds / odds.sum(axis=0), atol=1e-3)
    shares = np.array([(result.geology == code).values for code in range(3)])
    np.testing.assert_allclose(result.geology_volume.T, 4 * shares.sum(axis=(2, 3, 4)))
    p = shares.mean(axis=1)
    np.testing.assert_allclose(result.geology_entropy, -(p * np.log(p + 1e-30)).sum(axis=0), atol=1e-6)
    assert (result.geology == result.geology_model).values[:, result.geology_u < 0.6].all()
    assert result.geology.flag_meanings == "poor rich waste"


@pytest.mark.parametrize("targets", [{"poor": 0.2, "rich": 0.45, "waste": 0.35}, {"Waste": 0.1}], ids=str)
def test_the_servo_system_reaches_its_targets(targets, tmp_path):
    result = simulate(tmp_path, job(proportions=targets), samples())
    for name, target in targets.items():
        code = list(result.category.values).index(name.lower())
        assert float((result.geology_model == code).mean()) == pytest.approx(target, abs=0.01)
        assert float((result.geology == code).mean()) == pytest.approx(target, abs=0.01)


def test_the_filter_is_a_majority_of_the_unfiltered_nodes(tmp_path):
    table, keys = pd.DataFrame(samples()), {"zone_cutoff": 0, "groups": {"ore": ["poor", "rich"]}}
    raw, filtered = (
        simulate(tmp_path, job(filter=on, **keys), table).geology.values[:, 0] for on in (False, True)
    )
    votes = ndimage.convolve(2 * raw - 1, np.ones((1, 3, 3)), mode="constant")
    expected, free = np.where(votes == 0, raw, votes > 0), np.ones((40, 60), bool)
    free[(table.y // 2).astype(int), (table.x // 2).astype(int)] = False
    assert (filtered == expected)[:, free].all()
    assert (filtered != raw).any()


@pytest.mark.parametrize("method", ["sgs", "turning-bands", "random-walk", "spectral"])
def test_each_realization_s_grades_lie_in_its_own_geology(method, tmp_path):
    tables = job(grades=True, barren=["waste"])
    tables["simulation"]["method"] = method
    result = simulate(tmp_path, tables, samples())
    rock, grade = result.geology.values, result.v.values
    assert ((grade >= 1) & (grade <= 2) == (rock == 0)).all()
    assert ((grade >= 11) & (grade <= 12) == (rock == 1)).all()
    assert (result.geology_graded == (rock != 2)).all()
    assert np.isnan(grade[rock == 2]).all()


def test_a_block_across_a_contact_averages_its_graded_nodes(tmp_path):
    """With the whole grid as the zone, blocks and nodes have the same plans."""
    joint = {
        "multivariate": {"variables": ["v"], "recovery": "rec", "steps": 2, "variogram": variogram(40, 40)}
    }
    keys = {"zone_cutoff": 0, "groups": {"ore": ["poor", "rich"]}, "barren": ["waste"]}
    bands = {"simulation": {"method": "turning-bands", "realizations": 10}}
    blocks, nodes = (
        simulate(tmp_path, plainly(job(grid, **keys) | joint | bands), samples()) for grid in (COARSE, FINE)
    )

    def mean(values):
        return values.coarsen(x=3, y=2).mean().values

    np.testing.assert_allclose(blocks.geology_graded, mean(nodes.geology == 0), atol=1e-6)
    assert 0 < ((blocks.geology_graded > 0) & (blocks.geology_graded < 1)).mean() < 0.3
    np.testing.assert_allclose(blocks.rec, mean(nodes.rec), rtol=1e-4)
    np.testing.assert_allclose(blocks.v, mean(nodes.v * nodes.rec) / mean(nodes.rec), rtol=1e-4)
    np.testing.assert_allclose(blocks.geology_volume, nodes.geology_volume)


def test_a_mask_skipped_types_and_the_stored_job(tmp_path):
    inside = np.ones((40, 60), int)
    inside[:, :7] = 0
    result = simulate(tmp_path, job(skip=["waste"]) | {"domains": write_domains(tmp_path, inside)}, samples())
    assert list(result.category.values) == ["poor", "rich"]
    assert (result.geology.notnull() == inside).all()
    assert (result.geology_volume.sum("category") == 4 * inside.sum()).all()
    assert simulate(tmp_path, json.loads(result.job)).equals(result)


@pytest.mark.parametrize(
    ("keys", "changes", "words"),
    [
        ({"grades": True}, {}, "too few samples of v in rare.*geology.groups"),
        ({"barren": ["wast"], "grades": True}, {}, "Did you mean 'waste'"),
        ({"groups": {"a": ["poor"], "b": ["Poor"]}}, {}, "listed twice"),
        ({"proportions": {"rich": 0.2, "Rich": 0.5}}, {}, "'rich' is listed twice"),
        ({"types": {"rich": {"variogram": SMOOTH}, "RICH": {}}}, {}, "'rich' is listed twice"),
        ({"groups": {"": ["poor"]}}, {}, "a group has no name"),
        ({"groups": {"ore": ["poor"]}, "proportions": {"poor": 0.2}}, {}, "it is in geology.groups.ore"),
        ({"proportions": {"poor": 60}}, {}, "at most 1"),
        ({}, {"search": {"max_samples": 8}}, "this is for grades"),
        ({"grades": True}, {"simulation": {"support": "direct-block"}, "grid": COARSE}, "cut through blocks"),
    ],
)
def test_bad_input(keys, changes, words, tmp_path):
    table = pd.DataFrame(samples())
    table.loc[:1, "rock"] = "rare"
    with pytest.raises(InputError, match=words):
        simulate(tmp_path, job(**keys) | changes, table)


def test_many_numbered_types_are_in_order_and_share_a_warning(tmp_path):
    table = pd.DataFrame(samples())
    table["rock"] = (table.x // 20 + 6 * (table.y // 14)).astype(int) - 12
    result, counts = simulate(tmp_path, job(), table), table.rock.value_counts()
    assert list(map(int, result.category.values)) == sorted(counts.index)
    assert (counts < 10).sum() > 20
    topics = [each["topic"] for each in json.loads(result.notes) if "Group it" in each.get("remedy", "")]
    assert len(topics) == (counts < 10).sum() and len({*topics}) == 1 and topics[0]  # They are shown as one.
    assert all(
        f"Rock type {name} has only {count} sample" in result.log
        for name, count in counts[counts < 10].items()
    )


def test_jura_s_validation_points(tmp_path):
    known, unknown = (read_table(public_data(f"jura/{name}.dat")) for name in ("prediction", "validation"))
    grid = {"origin": [0.3, 0.3], "spacing": [0.025, 0.025], "shape": [190, 220]}
    tables = {
        "samples": {"file": known.path},
        "grid": grid,
        "simulation": {"realizations": 32},
        "geology": {"column": "Rock"},
    }
    result = simulate(tmp_path, tables)
    there = result.isel(z=0).sel({a: xr.DataArray(unknown.numbers(a)) for a in "xy"}, method="nearest")
    places, truth = (
        [np.column_stack([each.numbers(a) for a in "xy"]) for each in (known, unknown)],
        unknown.numbers("Rock"),
    )
    nearest = np.mean(known.numbers("Rock")[KDTree(places[0]).query(places[1])[1]] == truth)
    model, drawn = (np.mean(each.values + 1 == truth) for each in (there.geology_model, there.geology))
    assert min(model, drawn) >= nearest + 0.05
    assert "Group it" in result.log.split("Rock type 4 has only 3 samples")[1].split("\n")[0]


def test_phosphate_with_a_cascade(tmp_path):
    file = public_data("phosphate/drillholes.csv")
    logged = pd.read_csv(file, na_values="-")
    main = ["Bebedourito", "Carbonatito", "Argilito"]
    tables = {
        "samples": {"file": file, "hole": "BHID"},
        "grid": {"origin": [1525, 1525, 255], "spacing": [50, 50, 10], "shape": [40, 40, 14]},
        "simulation": {"realizations": 8},
        "search": {"max_samples": 16},
        "geology": {
            "column": "LITO",
            "model": "signed-distance",
            "skip": sorted(set(logged.LITO.dropna()) - set(main)),
        },
        "variables": {"P2O5": {}},
    }
    result = simulate(tmp_path, tables)
    logged = logged.query("1500 < X < 3500 and 1500 < Y < 3500 and 250 < Z < 390 and LITO in @main").dropna(
        subset="P2O5"
    )
    there = result.sel({a: xr.DataArray(logged[a.upper()].values) for a in "xyz"}, method="nearest")
    assert np.mean(result.category.values[there.geology.values.astype(int)] == logged.LITO.to_numpy()) > 0.85
    assert np.corrcoef(there.P2O5.mean("realization"), logged.P2O5)[0, 1] > 0.6
