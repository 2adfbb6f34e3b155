"""Localized grades, against a plain count of the nodes and against the panels' own curves."""

import numpy as np
import pandas as pd
import pytest

import hpcsim
from hpcsim.resource import localized
from tests import small_study
from tests.resource.test_inventory import BLOCKS, COUNT, SIDE, random_report, small_tiles, study  # noqa: F401

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def by_unit(study, values, unit):  # noqa: F811
    """Add `values` [type, realization, y, x] up to [realization, unit y, unit x]."""
    steps = np.multiply(unit, study.per_side)
    return study.summed(values.sum(axis=0), unit)[:, :: steps[0], :: steps[1]]


def shared_out(tonnes, mass, metal, ranking):
    """Return the grades [unit] of one panel, from its cumulative curves. Arrays are [realization, unit]."""
    pooled = np.argsort(np.nan_to_num(ranking[1] / ranking[0], nan=-np.inf).ravel())
    ranked = np.argsort(np.nan_to_num(ranking[1].sum(axis=0) / ranking[0].sum(axis=0), nan=-np.inf))
    ends = np.append(0, tonnes.sum(axis=0)[ranked].cumsum())
    curves = [np.append(0, each.ravel()[pooled].cumsum()) for each in (tonnes, mass, metal)]
    masses, metals = (np.diff(np.interp(ends, curves[0], each)) for each in curves[1:])
    return np.where(masses > 1e-6, metals / masses, np.nan)[np.argsort(ranked)]


@pytest.mark.parametrize("seed", range(3))
def test_each_unit_takes_its_slice_of_the_panel_s_tonnes(study, seed):  # noqa: F811
    random = np.random.default_rng([seed, study.is_drawn, study.has_recovery, 1])
    keys, unit, _, tonnes = random_report(study, random)
    sides = random.integers(2, 4, 2)
    keys |= {"panel": (SIDE * sides * unit)[::-1].tolist(), "waste_density": 1.9, "zones": None}
    shares = study.mean(study.is_type, np.ones(tonnes.shape[2:])) if study.is_drawn else study.is_type
    # The wall rock is weighed again at the density that is given, where it is not mined out.
    is_left = (tonnes.sum(axis=(0, 1)) > 0) * ("block" in keys)
    tonnes[2] = 1.9 * shares[2] * is_left * (SIDE / study.per_side) ** 2
    summary, grades = study.result.summary(**keys), {n: np.nan_to_num(v) for n, v in study.grades.items()}
    product = tonnes * grades["rec"] / 100 if study.has_recovery else tonnes
    expected = {
        "v": (product, grades["v"]),
        "eq": (product, 3 * grades["v"] - 1),
        "sg": (tonnes, grades["sg"]),
    }
    if keys["density"] == "sg":
        grades["sg"][2] = 1.9
    rock, ranking = (
        by_unit(study, tonnes, unit),
        [by_unit(study, product * g, unit) for g in (1, grades["v"])],
    )
    has_rock = by_unit(study, tonnes, (1, 1)).sum(axis=0) > 0
    for name, (mass, grade) in expected.items():
        sums = np.array([rock, by_unit(study, mass, unit), by_unit(study, mass * grade, unit), *ranking])
        wanted = np.empty(rock.shape[1:])
        for y, x in np.ndindex(*-(-np.array(wanted.shape) // sides)):
            panel = np.s_[y * sides[0] : (y + 1) * sides[0], x * sides[1] : (x + 1) * sides[1]]
            own = sums[:, :, *panel].reshape(5, COUNT, -1)
            wanted[panel] = shared_out(*own[:3], own[3:]).reshape(wanted[panel].shape)
        wanted = np.kron(wanted, np.ones(unit))[: BLOCKS[0], : BLOCKS[1]]
        found, is_known = summary[f"{name}_localized"].values[0], has_rock & ~np.isnan(wanted)
        assert is_known.sum() > 20
        np.testing.assert_allclose(found[is_known], wanted[is_known], rtol=1e-4, atol=1e-5, err_msg=name)
    weights = summary.tonnes_diluted if "block" in keys else summary.tonnes
    weights = weights * summary.rec_localized / 100 if study.has_recovery else weights
    metal = study.result.inventory(**keys).metal.isel(cutoff=0).sum("domain").mean("realization")
    for name in ("v", "eq"):
        found = (weights * summary[f"{name}_localized"]).sum()
        np.testing.assert_allclose(found, metal.sel(variable=name), rtol=1e-5)


@pytest.mark.parametrize(
    ("study", "pool"),
    [((False, False), 2**25), ((True, True), 2**25), ((False, False), 1)],
    indirect=["study"],
    ids=str,
)
def test_the_memory_does_not_change_the_bits(study, pool, monkeypatch):  # noqa: F811
    keys = random_report(study, np.random.default_rng(30))[0] | {"block": [2 * SIDE, SIDE]}
    keys |= {"panel": [4 * SIDE, 2 * SIDE], "derived": {"eq": "where(v > 5, 3 * v, v)"}}
    monkeypatch.setattr(localized, "_POOL_BYTES", pool)
    monkeypatch.setattr(localized, "_BIN_BITS", 12)
    roomy = study.result.summary(**keys)
    monkeypatch.setattr("hpcsim.workflow.result.USUAL_MEMORY", 3000)  # A panel and a realization at a time.
    assert study.result.summary(**keys).identical(roomy)


@pytest.fixture(scope="module")
def plain():
    tables = small_study.tables(simulation={"realizations": 30})
    tables["variables"]["w"] = tables["variables"]["v"]
    return hpcsim.open_result(hpcsim.simulate(tables, pd.DataFrame(small_study.samples(30))))


def test_a_panel_keeps_its_grade_tonnage_curve(plain):
    summary = plain.summary(panel=[60, 40], primary="w", cutoffs={"w": [150]})
    for panel in (np.s_[:4, :6], np.s_[4:, 6:]):
        w, v = (plain.blocks[name].values[:, 0, *panel].ravel().astype(float) for name in "wv")
        own = {
            name: summary[name].values[0][panel].ravel() for name in ("w_localized", "v_localized", "w_mean")
        }
        ranked = np.argsort(own["w_mean"])
        for name, values in (("w_localized", w), ("v_localized", v)):
            slices = values[np.argsort(w)].reshape(24, 30).mean(axis=1)
            np.testing.assert_allclose(own[name][ranked], slices, rtol=1e-6)
        cutoffs = np.quantile(w, [0.1, 0.3, 0.7, 0.9])[:, None]
        misses = {name: abs((own[name] >= cutoffs).mean(1) - (w >= cutoffs).mean(1)).max() for name in own}
        assert misses["w_localized"] <= 1 / 24 < misses["w_mean"]


def test_a_panel_too_large_to_hold_is_pooled_in_bins(plain, monkeypatch):
    exact = plain.summary(panel=[120, 80], primary="v", cutoffs={"v": [5]})
    monkeypatch.setattr(localized, "_POOL_BYTES", 1)
    binned = plain.summary(panel=[120, 80], primary="v", cutoffs={"v": [5]})
    assert not binned.v_localized.equals(exact.v_localized)
    np.testing.assert_allclose(binned.v_localized, exact.v_localized, rtol=2e-3)
    for name in "vw":
        np.testing.assert_allclose(binned[f"{name}_localized"].mean(), plain.blocks[name].mean(), rtol=1e-6)


def test_panels_are_rounded_up_to_whole_units(plain):
    keys = {"block": [20, 20], "primary": "v", "cutoffs": {"v": [5]}}
    cut, whole = (plain.summary(panel=panel, **keys) for panel in ([30, 80], [40, 80]))
    assert cut.v_localized.equals(whole.v_localized)
    assert "localized in panels of 40 x 80" in cut.comment and "localized" not in whole.comment
