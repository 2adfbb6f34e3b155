"""The ore that `hpcsim spacing` judges, against exact simulations and against reports on real drilling."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtri

import hpcsim
from tests import oracle, solids
from tests.small_study import variogram
from tests.studies import columns, write_job
from tests.tools.test_spacing import PLAN, exact_volumes

CHANCES = ["tonnes_within_15", "grade_within_15", "metal_within_15"]


def lognormal(folder, model, deviation):
    """Return the keys of a grade whose logarithm has this `deviation`, and the variogram `model`."""
    values = np.exp(deviation * ndtri((np.arange(4000) + 0.5) / 4000))
    pd.DataFrame({"v": values}).to_csv(folder / "all.csv", index=False)
    return {"variogram": model, "reference": {"file": str(folder / "all.csv"), "column": "v"}}


def report_on(folder, tables, samples, limit, volume):
    """Run a job, and return its report's evidence for Measured, and that class's share of the ore."""
    folder.mkdir(exist_ok=True)
    classes = {"spacing": {"measured": limit}, "volumes": {"period": volume}}
    job = tables | {"report": tables["report"] | {"classification": classes}, "output": {"preview": False}}
    hpcsim.make_report(hpcsim.run(job, folder / "r.nc", samples=samples, ranks=1), folder / "report", ranks=1)
    tonnes = (
        pd.read_csv(folder / "report/statement.csv").query("domain == 'all'").groupby("class").tonnes_mean
    )
    evidence = pd.read_csv(folder / "report/classification.csv").set_index("class").loc["measured"]
    return evidence, tonnes.first()["measured"] / tonnes.first()["all"]


def test_ore_is_chosen_by_a_derived_grade_in_mining_units_at_the_lowest_cutoff(tmp_path):
    model, random = variogram(70, 40), np.random.default_rng(1)
    points, scores = random.uniform(0, [160, 120], (25, 2)), random.normal(0, 0.5, 25)
    report = {"derived": {"e": "2 * v"}, "primary": "e", "cutoffs": {"e": [3, 2]}, "block": [20, 20]}
    tables = {
        "grid": PLAN,
        "simulation": {"realizations": 200, "support": "nodes"},
        "variables": {"v": lognormal(tmp_path, model, 0.6)},
        "report": report | {"density": 3},
    }
    job = write_job(tmp_path, tables, columns(points, v=np.exp(0.6 * scores)))
    table = hpcsim.spacing(job, [19], [[80, 60]], truths=40)
    mesh, weights, errors, units = exact_volumes(model, PLAN, 19, [20, 20])
    truths = random.multivariate_normal(*oracle.conditional(model, points, scores, mesh), 40)
    errors = random.multivariate_normal(np.zeros(len(errors)), errors, 400, method="cholesky")
    grades = 2 * np.exp(0.6 * (truths @ weights + errors[:, None])) @ units.T  # [realization, truth, unit]
    tonnes, metal = (
        1200 * ((grades >= 2) * each).reshape(400, 40, 2, 4, 2, 3).sum(axis=(3, 5)) for each in (1, grades)
    )
    with np.errstate(invalid="ignore"):
        chances = [
            abs(each / np.nanmean(each, axis=0) - 1) <= 0.15 for each in (tonnes, metal / tonnes, metal)
        ]
    ore = tonnes.mean(axis=0)
    expected = [np.average(each, (1, 2), ore).mean() for each in (ore, *np.mean(chances, axis=1))]
    row = table.set_index("variable").loc["e"]
    assert (
        table.attrs["primary"] == "e" and row.cutoff == 2 and [*table.attrs["classification"]] == ["v", "e"]
    )
    assert row.volume_tonnes == pytest.approx(expected[0], rel=0.08)
    assert row[CHANCES].tolist() == pytest.approx(expected[1:], abs=0.04)
    assert row.within_15 > 0.9 > row.metal_within_15 and table.attrs["classification"]["e"] is None


def through_vein(model, spacing, seed):
    """Drill a vein from x = 8 to 12, by holes that dip 45 degrees east and pierce it on a mesh."""
    y, z = (each.ravel() for each in np.meshgrid(*[np.arange(0.4 * spacing, 160, spacing)] * 2))
    steps = np.tile([-1.5, -0.5, 0.5, 1.5], len(y))
    points = np.column_stack([10 + steps, y.repeat(4), z.repeat(4) - steps])
    grades = np.exp(0.5 * oracle.draw(model, points, seed))
    return pd.DataFrame(points, columns=[*"xyz"]).assign(
        v=grades, hole=np.arange(len(y)).repeat(4).astype(str)
    )


def test_a_vertical_vein_that_is_drilled_as_the_study_advises_passes_the_report(tmp_path):
    model, volume = variogram(60, 60, 60), [4, 80, 80]
    (tmp_path / "vein.obj").write_bytes(solids.obj(vein=solids.box([8, 0, 0], [12, 160, 160])))
    tables = {
        "grid": {
            "origin": [2, 5, 5],
            "spacing": [4, 10, 10],
            "shape": [5, 16, 16],
            "discretization": [1, 1, 1],
        },
        "samples": {"hole": "hole"},
        "domains": {"wireframes": [{"file": str(tmp_path / "vein.obj"), "element": "vein"}]},
        "simulation": {"realizations": 200, "method": "turning-bands", "lines": 100},
        "variables": {"v": lognormal(tmp_path, model, 0.5)},
        "report": {"cutoffs": {"v": [0.7]}},
    }
    samples = through_vein(model, 50, 0)
    table = hpcsim.spacing(tables, [16, 40], [volume], samples=samples).set_index("spacing")
    assert table.attrs["classification"]["v"] == "spacing = { measured = 16 }"
    # The holes are closer than their pierce points, which are what a report measures to.
    assert (table.hole_distance < 0.92 * table.index).all()
    assert table.drill_spacing.tolist() == pytest.approx([16, 40], rel=0.07)
    (named, classed), (wider, _) = (
        report_on(tmp_path / str(each), tables, through_vein(model, each, 1), 1.1 * each, volume)
        for each in (16, 40)
    )
    assert named.metal_within_15 >= 0.9 > wider.metal_within_15
    assert named.metal_within_15 == pytest.approx(table.metal_within_15[16], abs=0.05)
    assert classed > 0.7  # The outermost blocks, 23% of the vein, lack holes around them.
    with pytest.raises(hpcsim.InputError, match="`azimuth` and `dip` that cross it"):
        hpcsim.spacing(tables, [20], [volume], samples=samples, dip=-90)


def pods(points):
    """Return samples of ore pods in barren rock. The ore's grade hardly varies."""
    is_ore = oracle.draw(POD_SHAPE, points, 3) > 0
    grades = np.where(is_ore, np.random.default_rng(0).uniform(5, 5.1, len(points)), np.nan)
    return pd.DataFrame(
        {"x": points[:, 0], "y": points[:, 1], "v": grades, "rock": np.where(is_ore, "ore", "waste")}
    )


POD_SHAPE = {"nugget": 0.001, "structures": [{"type": "cubic", "sill": 0.999, "ranges": [45, 45]}]}
PODS = {
    "grid": PLAN,
    "simulation": {"realizations": 64, "method": "turning-bands", "lines": 64},
    "variables": {"v": {"variogram": variogram(50, 50)}},
    "geology": {"column": "rock", "barren": ["waste"], "model": "truncated-gaussian", "variogram": POD_SHAPE},
    "report": {"cutoffs": {"v": [1]}},
}


def test_simulated_contacts_make_the_tonnes_as_uncertain_as_a_report_finds_them(tmp_path):
    samples = pods(np.random.default_rng(0).uniform(0, [160, 120], (40, 2)))
    table = hpcsim.spacing(PODS, [10, 25], [[40, 40]], samples=samples, ranks=1).set_index("spacing")
    assert table.attrs["classification"]["v"] == "spacing = { measured = 10 }"
    assert (table.within_15 > 0.9).all() and (table.grade_within_15 > 0.95).all()
    mesh = np.stack(np.meshgrid(np.arange(6, 160, 25), np.arange(6, 120, 25)), -1).reshape(-1, 2)
    evidence, _ = report_on(tmp_path, PODS, pods(mesh), 27.5, [40, 40])
    assert evidence.tonnes_within_15 < 0.95  # Fixed contacts would give 1.
    assert table.tonnes_within_15[25] == pytest.approx(evidence.tonnes_within_15, abs=0.1)


@pytest.mark.parametrize("model", ["truncated-gaussian", "signed-distance"])
def test_truths_with_their_own_contacts_have_the_same_bits_on_any_ranks(model):
    samples = pods(np.random.default_rng(0).uniform(0, [160, 120], (40, 2)))
    geology = {"column": "rock", "barren": ["waste"], "model": model, "variogram": POD_SHAPE}
    job = PODS | {"geology": geology, "simulation": PODS["simulation"] | {"realizations": 16}}
    one, two = (hpcsim.spacing(job, [25], [[40, 40]], samples=samples, truths=3, ranks=n) for n in (1, 2))
    pd.testing.assert_frame_equal(one, two, check_exact=True)
    assert 0 < one.volume_tonnes.item() < 1.2 * 40 * 40 and one.holes.item() < 35  # Some holes are barren.


def test_a_constraint_bounds_the_volumes_and_a_design_is_left_out_with_a_warning(tmp_path, caplog):
    (tmp_path / "pit.obj").write_bytes(solids.obj(pit=solids.box([-5, -5, -5], [20, 45, 25])))
    points = np.random.default_rng(0).uniform(0, [80, 40, 20], (30, 3))
    tables = {
        "grid": {"origin": [5, 5, 5], "spacing": [10, 10, 10], "shape": [8, 4, 2]},
        "simulation": {"realizations": 10, "lines": 64, "method": "turning-bands"},
        "variables": {"v": lognormal(tmp_path, variogram(50, 50, 50), 0.1)},
        "report": {"cutoffs": {"v": [0.1]}, "zones": {"pit": "pit.obj"}, "constraint": "pit", "density": 2},
    }
    tables["report"]["stopes"] = {"length": 20, "height": 10, "min_width": 10, "max_width": 20}
    job = write_job(tmp_path, tables, columns(points, v=np.exp(points[:, 0] / 800)))
    row = hpcsim.spacing(job, [10], [[80, 40, 20]], truths=1, length=5, dip=90).iloc[0]
    assert row.volume_tonnes == pytest.approx(2 * 20 * 40 * 20) and "leaves out report.stopes" in caplog.text


def test_a_spacing_with_too_few_holes_to_fit_the_variogram_is_not_named(tmp_path, caplog):
    points = np.random.default_rng(0).uniform(0, [160, 120], (150, 2))
    samples = columns(points, v=np.exp(0.05 * oracle.draw(variogram(70, 70), points)))
    tables = {"grid": PLAN, "simulation": {"realizations": 20}, "variables": {"v": {}}}
    table = hpcsim.spacing(write_job(tmp_path, tables, samples), [20, 40], [[80, 60]], truths=2)
    assert table.metal_within_15.tolist() == [1, 1] and table.meets_rule.tolist() == [True, False]
    assert table.attrs["classification"]["v"] == "spacing = { measured = 20 }" and table.cutoff.isna().all()
    assert "A spacing of 40 is not named, since it has only 12 holes" in caplog.text
