"""The inventory of random studies, against a plain count of the nodes of a run with a block per node."""

from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import ndimage

import hpcsim
from hpcsim.resource.groupings import Grouping, Pieces
from hpcsim.resource.selections import Selection
from tests.small_study import variogram
from tests.studies import columns, plainly

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
BLOCKS, SIDE, COUNT = (7, 11), 12.0, 6
TYPES = ["poor", "rich", "waste"]


@pytest.fixture(scope="module", autouse=True)
def small_tiles():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("hpcsim.geometry.grid._even_split", lambda length, most: min(length, 4))
        yield


def blobs(random, shape, count):
    """Return patches with the labels 0 to `count` - 1, each of about the same area."""
    smooth = ndimage.gaussian_filter(random.normal(size=shape), shape[0] / 9)
    return np.searchsorted(np.quantile(smooth, np.arange(1, count) / count), smooth)


@dataclass
class Study:
    """Arrays are over the nodes (y, x), after any axes of types and realizations."""

    folder: object
    per_side: int
    is_drawn: bool
    has_recovery: bool
    result: object = None
    is_type: np.ndarray = None
    grades: dict = None

    def write(self, name, **values):
        """Write a model with a sub-block for each node."""
        step = SIDE / self.per_side
        y, x = (np.indices(np.multiply(BLOCKS, self.per_side)).reshape(2, -1) + 0.5) * step
        own = {key: each.ravel() for key, each in values.items()}
        pd.DataFrame({"x": x, "y": y, "dx": step, "dy": step, **own}).to_csv(self.folder / name, index=False)
        return str(self.folder / name)

    def summed(self, values, blocks=(1, 1)):
        """Give each node the sum over the nodes of its box of so many blocks."""
        for axis, side in zip((-2, -1), np.multiply(blocks, self.per_side), strict=True):
            length = values.shape[axis]
            values = np.add.reduceat(values, np.arange(0, length, side), axis).take(
                np.arange(length) // side, axis
            )
        return values

    def mean(self, values, weights, blocks=(1, 1)):
        return self.summed(np.nan_to_num(values * weights), blocks) / self.summed(weights + 0.0, blocks)


@pytest.fixture(scope="module", params=[*product([False, True], repeat=2)], ids=str)
def study(request, tmp_path_factory):
    is_drawn, has_recovery = request.param
    random = np.random.default_rng([is_drawn, has_recovery])
    own = Study(tmp_path_factory.mktemp("study"), 2 if has_recovery else 4, is_drawn, has_recovery)
    shape = np.multiply(BLOCKS, own.per_side)
    types, points = blobs(random, shape, 3), random.uniform(0, np.multiply(BLOCKS[::-1], SIDE), (160, 2))
    logged = types[tuple((points[:, ::-1] // (SIDE / own.per_side)).astype(int).T)]
    values = {"v": random.uniform(1, 4, 160) + 6 * logged, "sg": random.uniform(2, 3, 160) + logged}
    samples = columns(points, rock=np.take(TYPES, logged), rec=random.uniform(20, 90, 160), **values)
    model = variogram(40, 40)
    tables = {
        "simulation": {"realizations": COUNT, "joint": False, "method": "turning-bands", "lines": 100},
        "variables": {name: {"variogram": model, "declustering": "none"} for name in values},
    }
    if has_recovery:
        tables["variables"] |= {"v": {}, "rec": {}}
        tables["multivariate"] = {"variables": ["v"], "recovery": "rec", "variogram": model}
    if is_drawn:
        smooth = {"nugget": 0.05, "structures": [{"type": "cubic", "sill": 0.95, "ranges": [40, 40]}]}
        tables["geology"] = {"column": "rock", "barren": ["waste"], "ranges": [1, 1], "variogram": smooth}
        tables["geology"] |= {"model": "signed-distance", "zone_cutoff": 0}
    else:
        file = own.write("domains.csv", rock=np.take(TYPES, types))
        tables |= {
            "domains": {"file": file, "column": "rock", "skip": ["waste"]},
            "samples": {"domain": "rock"},
        }

    def simulated(split):
        step = SIDE / split
        grid = {"origin": [step / 2] * 2, "spacing": [step] * 2, "shape": [n * split for n in BLOCKS[::-1]]}
        grid |= {"discretization": [own.per_side // split] * 2, "units": "m"}
        return hpcsim.simulate(plainly(tables | {"grid": grid}), pd.DataFrame(samples))

    own.result, nodes = hpcsim.open_result(simulated(1)), simulated(own.per_side).isel(z=0)
    types = nodes.geology.values if is_drawn else np.broadcast_to(types, (COUNT, *shape))
    own.is_type = types == np.arange(3).reshape(3, 1, 1, 1)
    weights = {"v": nodes.rec.fillna(0).values if has_recovery else 1}
    own.grades = {
        name: own.mean(nodes[name].values.astype(float), own.is_type * weights.get(name, 1))
        for name in tables["variables"]
    }
    for each in own.grades.values():
        each[2] = 0
    return own


def random_report(study, random):
    """Return some keys of [report], and the zone of each node and its tonnes [type, realization, y, x]."""
    shape = study.is_type.shape[2:]
    zones, is_mined = blobs(random, shape, 3), blobs(random, shape, 5) == 0
    densities = random.uniform(2, 5, shape).round(2)
    file = study.write(
        "marks.csv", zone=zones, mined=1 * is_mined, sg=densities, period=blobs(random, shape, 3) + 1
    )
    keys = {"derived": {"eq": "3 * v - 1"}, "primary": "v", "cutoffs": {"v": [0.01, 3.3, 7.7]}}
    keys["zones"] = {f"z{n}": {"file": file, "column": "zone", "values": [*range(n + 1)]} for n in range(2)}
    if random.random() < 0.6:
        keys["depleted"] = {"file": file, "column": "mined"}
    else:
        is_mined[:] = False
    unit = (1, 1)
    if random.random() < 0.7:
        unit = tuple(random.integers(1, 4, 2).tolist())
        keys["block"] = [SIDE * each for each in unit[::-1]]
    # Simulated rock types are taken to be spread evenly within a block.
    shares = study.mean(study.is_type, np.ones(shape)) if study.is_drawn else study.is_type
    volumes = shares * ~is_mined * (SIDE / study.per_side) ** 2
    if not study.is_drawn:  # A unit that has nothing left in the domains is not mined.
        volumes[2] *= study.summed(volumes[:2].sum(axis=0), unit) > 0
    kind, density = random.integers(4), np.full(volumes.shape, np.nan)
    if kind == 0:
        keys["density"] = density[:] = 2.5
    elif kind == 1:
        keys["density"], density[0], density[1] = {"poor": 2.2, "rich": 4.1}, 2.2, 4.1
    elif kind == 2:
        keys["density"], density[:2] = "sg", study.grades["sg"][:2]
    else:
        keys["density"], density[:] = {"file": file, "column": "sg"}, study.mean(densities, volumes)
    if random.random() < 0.5:
        keys["waste_density"] = density[2] = 1.9
    elif kind in (1, 2):
        beside = study.mean(
            np.nansum((volumes * density)[:2], axis=0) / volumes[:2].sum(axis=0),
            volumes[:2].sum(axis=0),
            unit,
        )
        density[2] = np.nan_to_num(
            beside, nan=1
        )  # A unit with no graded rock is never ore, whatever it weighs.
    return keys, unit, zones, np.nan_to_num(volumes * density)


@pytest.mark.parametrize("seed", range(8))
def test_every_group_has_the_tonnes_and_metal_of_its_nodes(study, seed):
    keys, unit, zones, tonnes = random_report(
        study, np.random.default_rng([seed, study.is_drawn, study.has_recovery])
    )
    found, grades = (
        study.result.inventory(**keys),
        {name: np.nan_to_num(each) for name, each in study.grades.items()},
    )
    if "block" not in keys:
        tonnes[2] = 0
    mass = tonnes * grades["rec"] / 100 if study.has_recovery else tonnes
    selecting = study.summed((mass * grades["v"]).sum(axis=0), unit) / study.summed(mass.sum(axis=0), unit)
    names = {"poor": 0, "rich": 1} | ({"dilution": 2} if "block" in keys else {})
    assert found.domain.values.tolist() == [*names]
    assert found.zone.values.tolist() == ["z0", "z1", "outside"]
    for (name, code), zone, cutoff in product(names.items(), range(3), keys["cutoffs"]["v"]):
        own, is_ore = (
            found.sel(domain=name, cutoff=cutoff).isel(zone=zone),
            (selecting >= cutoff) & (zones == zone),
        )
        expected = {
            ("tonnes", "v"): tonnes,
            ("mass", "v"): mass,
            ("metal", "v"): mass * grades["v"],
            ("metal", "eq"): mass * (3 * grades["v"] - 1),
        }
        for (quantity, variable), values in expected.items():
            wanted = (values[code] * is_ore).sum(axis=(1, 2))
            np.testing.assert_allclose(own[quantity].sel(variable=variable), wanted, rtol=2e-5, atol=1e-6)
    tonnes_by_cutoff = found.tonnes.sel(variable="v").sum(["zone", "domain", "realization"]).values[1:]
    assert (np.diff(tonnes_by_cutoff) < 0).all() and tonnes_by_cutoff[1] > 0


class Patches(Grouping):
    """Each block's first two thirds have one label, and the rest has another."""

    name, labels = "patch", ("a", "b", "c")

    def pieces(self, rock):
        own = (rock.centres[:, :2].sum(axis=1) // 24).astype(int)
        parts = np.arange(len(own)).repeat(2)
        return Pieces(parts, np.stack([own, own + 1], 1).ravel() % 3, np.tile([2 / 3, 1 / 3], len(own)))


@pytest.mark.parametrize("seed", range(8, 11))
def test_tonnes_and_metal_add_up_over_any_grouping(study, seed):
    keys, *_ = random_report(study, np.random.default_rng([seed, study.is_drawn, study.has_recovery]))
    keys["classification"] = {"spacing": {"measured": 7, "indicated": 9, "inferred": 12}}
    divided = study.result.inventory(by=[Patches()], **keys)
    whole = study.result.inventory(**keys | {"zones": None, "classification": None})
    assert (divided.tonnes.sum(["zone", "domain", "class", "realization"]).isel(cutoff=1) > 0).all()
    for name in ("tonnes", "mass", "metal"):
        np.testing.assert_allclose(
            divided[name].sum(["zone", "class", "patch"]), whole[name], rtol=1e-11, atol=1e-6
        )


def test_the_memory_does_not_change_the_bits(study, monkeypatch):
    keys = random_report(study, np.random.default_rng(20))[0] | {"block": [2 * SIDE, SIDE]}
    keys["value"] = {"variable": "eq", "cost": 9}
    roomy = study.result.inventory(**keys), study.result.summary(**keys)
    monkeypatch.setattr("hpcsim.resource.inventory.bytes_per_realization", lambda *_: 10**12)
    assert study.result.inventory(**keys).identical(roomy[0])
    assert study.result.summary(**keys).identical(roomy[1])


def test_the_maps_hold_the_inventory_s_mean_tonnes_and_metal(study):
    keys = random_report(study, np.random.default_rng(21))[0] | {"block": [2 * SIDE, 2 * SIDE], "zones": None}
    summary, found = (
        study.result.summary(**keys),
        study.result.inventory(**keys).isel(cutoff=0).mean("realization"),
    )
    graded = found.drop_sel(domain="dilution").sum("domain")
    np.testing.assert_allclose(summary.tonnes.sum(), graded.tonnes.sel(variable="v"), rtol=1e-5)
    np.testing.assert_allclose(summary.tonnes_diluted.sum(), found.tonnes.sel(variable="v").sum(), rtol=1e-5)
    name = "rec" if study.has_recovery else "v"  # A grade of the rock.
    metal = (summary.tonnes_diluted * summary[f"{name}_diluted"]).sum()
    np.testing.assert_allclose(metal, found.metal.sel(variable=name).sum(), rtol=1e-5)


class Halves(Grouping):
    name, labels = "half", ("west", "east")

    def pieces(self, rock):
        return Pieces.whole(1 * (rock.centres[:, 0] > 60))


class NorthernOre(Selection):
    """Ore is what lies north of a line and reaches a grade, part by part."""

    cutoffs = (5.0,)

    def levels(self, rock):
        return (rock.grade("v") >= self.cutoffs[0]) & (rock.centres[:, 1] > 36)


def test_a_selection_and_a_grouping_from_outside_give_a_statement(study):
    table = study.result.statement(by=[Halves()], select=NorthernOre(), density=2.0)
    rows = table.query("domain == 'all' and variable == 'v'").set_index("half")
    y, x = (np.indices(study.is_type.shape[2:]) + 0.5) * SIDE / study.per_side
    ore = study.is_type[:2] * (study.grades["v"][:2] >= 5) * (y > 36) * 2.0 * (SIDE / study.per_side) ** 2
    for half, is_own in {"west": x < 60, "east": x > 60, "all": True}.items():
        tonnes = (ore * is_own).sum(axis=(0, 2, 3))
        assert tonnes.any()
        expected = [tonnes.mean(), *np.percentile(tonnes, [10, 50, 90])]
        np.testing.assert_allclose(rows.loc[half, "tonnes_mean":"tonnes_p90"].astype(float), expected)
