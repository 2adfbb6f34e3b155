"""Ores of several size fractions: closure, head grades, products, and what is refused."""

from contextlib import closing

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hpcsim
from hpcsim import InputError
from hpcsim.geometry.windows import window_of
from hpcsim.results.stored import StoredResult
from tests import oracle
from tests.small_study import variogram
from tests.studies import columns, plainly, simulate, write_job

MODEL = variogram(50, 30)
GRID = {"origin": [5, 5], "spacing": [10, 10], "shape": [12, 8]}
COARSE = {"origin": [10, 10], "spacing": [20, 20], "shape": [6, 4], "discretization": [2, 2]}
NAMES = ("lump", "sinter", "fines")
FRACTIONS = {name: {"mass": name, "grades": {"Fe": f"{name}Fe", "Si": f"{name}Si"}} for name in NAMES}
EMPTY = 3  # The row of a sample that has no lump.


def samples():
    """The first 20 lie on the first 20 nodes. Some have no lump, and some lack assays or a mass."""
    points = np.random.default_rng(0).uniform(0, [120, 80], (90, 2))
    points[:20] = oracle.centres(GRID)[:20]
    fields = np.array([oracle.draw(MODEL, points, seed) for seed in range(9)])
    sizes = np.exp(0.6 * fields[:3])
    sizes[0, (points[:, 0] > 95) | (np.arange(90) == EMPTY)] = 0
    table = pd.DataFrame(columns(points, **dict(zip(NAMES, 100 * sizes / sizes.sum(axis=0), strict=True))))
    for n, name in enumerate(NAMES):
        table[f"{name}Fe"] = 60 - 8 * n + 3 * fields[0] + fields[3 + n]
        table[f"{name}Si"] = np.exp(1 + 0.4 * n + 0.3 * fields[6 + n])
    table.loc[table.lump == 0, ["lumpFe", "lumpSi"]] = np.nan
    table.loc[[5, 40, 41], "finesSi"] = table.loc[[6, 42], "sinter"] = table.loc[42, "fines"] = np.nan
    return table


def job(grid=GRID, simulation=(), fractions=FRACTIONS, **keys):
    section = {"fractions": fractions, "variogram": MODEL, "steps": 3, **keys}
    return {"grid": grid, "simulation": {"realizations": 4, **dict(simulation)}, "multivariate": section}


def assert_closed(found):
    masses = np.array([found[f"mass_{name}"] for name in NAMES], float)
    assert masses.size
    np.testing.assert_allclose(masses.sum(axis=0), 100, rtol=1e-5)
    grades = {each: np.array([found[f"{each}_{name}"] for name in NAMES]) for each in ("Fe", "Si")}
    for name, own in grades.items():
        np.testing.assert_array_equal(np.isnan(own), masses == 0)
        np.testing.assert_allclose(np.nansum(masses * own, axis=0) / 100, found[name], rtol=1e-5)
    assert np.nanmax(grades["Fe"] + grades["Si"]) < 100


def test_a_block_s_grade_is_its_nodes_mean_by_mass(tmp_path):
    table = samples().assign(lump=lambda t: t.lump.clip(5)).fillna({"lumpFe": 55.0})
    table.loc[[0, 1], ["lump", "lumpFe", "finesFe"]] = [[80, 50, 30], [20, 40, 60]]
    table["fines"] = 100 - table.lump
    table.loc[[88, 89]] = table.loc[[0, 1]].assign(x=25.0).values  # The same two, at one node.
    table.loc[2, ["x", "y"]] = 26.0, 6.0
    two = {name: {"mass": name, "grades": {"Fe": f"{name}Fe"}} for name in ("lump", "fines")}
    grid = {"origin": [10, 5], "spacing": [20, 10], "shape": [6, 8], "discretization": [2, 1]}
    result = simulate(tmp_path, plainly(job(grid, fractions=two)), table)
    first = [result[name].values[:, 0, 0, 0] for name in ("mass_lump", "Fe_lump", "Fe_fines", "Fe")]
    np.testing.assert_allclose(np.transpose(first), [[50, 48, 54, 51]] * 4, rtol=1e-3)
    nodes = simulate(tmp_path, plainly(job(fractions=two)), table)
    np.testing.assert_allclose(nodes.Fe_lump.values[:, 0, 0, 2], 48, rtol=1e-3)


def test_nodes_on_samples_take_their_masses_and_grades_despite_gaps(tmp_path):
    result, table = simulate(tmp_path, job(simulation={"support": "nodes"}), samples()), samples()[:20]
    assert_closed(result)
    table.loc[6, "sinter"] = 100 - table.lump[6] - table.fines[6]
    for name, fraction in FRACTIONS.items():
        for variable, column in {"mass": fraction["mass"], **fraction["grades"]}.items():
            found, known = result[f"{variable}_{name}"].values[-1].ravel()[:20], table[column].notna()
            np.testing.assert_allclose(found[known], table[column][known], rtol=5e-3)
    assert np.isnan(result.Fe_lump.values[:, 0, 0, EMPTY]).all()
    assert np.ptp(result.Si_fines.values[:, 0, 0, 5]) > 0.01


@pytest.mark.parametrize(
    ("simulation", "keys"),
    [({}, {}), ({"method": "turning-bands"}, {"closure": "rescale", "oxide_factors": {"Fe": 1.2}})],
)
def test_whole_blocks_close(simulation, keys, tmp_path):
    assert_closed(simulate(tmp_path, job(simulation=simulation, **keys), samples()))


def test_the_parts_of_cut_blocks_close_in_a_seam(tmp_path):
    (tmp_path / "seam.csv").write_text("x,y,floor,roof\n-1,-1,0,9\n121,-1,2,12\n-1,81,1,11\n121,81,4,12\n")
    table = samples().assign(z=np.linspace(5, 8, 90), rock=lambda t: np.where(t.y > 40, "north", "south"))
    grid = {"origin": [10, 10, 2], "spacing": [20, 20, 4], "shape": [6, 4, 3], "discretization": [2, 2, 1]}
    tables = job(grid, variogram=variogram(50, 30, 9))
    tables["stratigraphy"] = {
        side: {"file": "seam.csv", "z": z} for side, z in (("bottom", "floor"), ("top", "roof"))
    }
    tables["geology"] = {
        "column": "rock",
        "model": "signed-distance",
        "ranges": [1, 1, 1],
        "variogram": variogram(60, 60, 15),
    }
    path = hpcsim.run(write_job(tmp_path, tables, table), tmp_path / "result.nc")
    with closing(StoredResult(path)) as result:
        names, window = [*result.model.units], window_of(result.grid.box)
        assert_closed({name: result.cut_grades(name, window).values for name in names})
    blocks = xr.load_dataset(path)
    assert_closed({name: blocks[name].values[np.isfinite(blocks.Fe.values)] for name in names})


def test_one_fraction_is_a_recovery_and_has_no_head_grade(tmp_path):
    table, one = samples().dropna(subset="fines"), {"fines": FRACTIONS["fines"]}
    blocks, nodes = (simulate(tmp_path, plainly(job(grid, fractions=one)), table) for grid in (COARSE, GRID))
    assert "Fe" not in blocks
    mass, metal = (
        each.coarsen(x=2, y=2).mean() for each in (nodes.mass_fines, nodes.mass_fines * nodes.Fe_fines)
    )
    np.testing.assert_allclose(blocks.Fe_fines, metal / mass, rtol=1e-5)
    assert abs(blocks.mass_fines.mean() - table.fines.mean()) < 4


def test_the_statement_gives_each_product_s_tonnes_and_grades(tmp_path):
    report = {"density": 2.0, "block": [20, 20], "cutoffs": {"Fe": [51.0]}}
    tables = plainly(job()) | {"report": report | {"derived": {"both": "Fe_lump + Si_lump"}}}
    path = hpcsim.run(write_job(tmp_path, tables, samples()), tmp_path / "result.nc")
    blocks, rows = xr.load_dataset(path), hpcsim.open_result(path).statement()
    rows = rows.drop_duplicates("variable", keep="last").set_index("variable")
    is_ore = (blocks.Fe.coarsen(x=2, y=2).mean().values >= 51).repeat(2, axis=2).repeat(2, axis=3)
    assert 0.1 < is_ore.mean() < 0.9
    assert (is_ore & (blocks.mass_lump == 0)).any()
    np.testing.assert_allclose(rows.tonnes_mean, 200 * is_ore.sum() / 4)
    for name in NAMES:
        tonnes, row = 2 * blocks[f"mass_{name}"] * is_ore, rows.loc[f"Fe_{name}"]
        assert row.product_tonnes_mean == pytest.approx(float(tonnes.sum()) / 4, rel=1e-5)
        grade = (tonnes * blocks[f"Fe_{name}"]).sum() / tonnes.sum()
        assert row.grade_mean == pytest.approx(float(grade), rel=1e-5)
    assert rows.grade_mean.both == pytest.approx(rows.grade_mean.Fe_lump + rows.grade_mean.Si_lump, rel=1e-5)
    assert rows.metal_mean[[f"Fe_{name}" for name in NAMES]].sum() == pytest.approx(
        rows.metal_mean.Fe, rel=1e-5
    )


def test_grade_control_samples_each_grade_with_its_own_mass(tmp_path):
    control = {"spacing": [10, 10], "error": 0.0}
    tables = plainly(job(COARSE)) | {"report": {"cutoffs": {"Fe": [51.0]}, "grade_control": control}}
    result = simulate(tmp_path, tables, samples())
    for name in NAMES:  # Every node is sampled.
        metal = (result[f"mass_{name}"] * result[f"Fe_{name}"]).fillna(0)
        np.testing.assert_allclose(result[f"Fe_{name}_sampled"], metal, rtol=1e-5)
    np.testing.assert_allclose(result.Fe_sampled, result.Fe, rtol=1e-5)


def test_a_product_s_ore_is_chosen_on_estimates_by_its_own_mass(tmp_path):
    report = {"cutoffs": {"Fe_fines": [44.0]}, "grade_control": {"spacing": [10, 10], "error": 0.0}}
    path = hpcsim.run(write_job(tmp_path, plainly(job()) | {"report": report}, samples()), tmp_path / "r.nc")
    blocks, rows = xr.load_dataset(path), hpcsim.open_result(path).statement()
    row = rows[rows.variable == "Fe_fines"].iloc[-1]
    expected = float(blocks.mass_fines.where(blocks.Fe_fines >= 44).sum()) / 4
    assert 0.1 < expected / float(blocks.mass_fines.sum() / 4) < 0.9
    assert row.product_tonnes_mean == pytest.approx(expected, rel=0.03)


def test_the_checks_cover_head_grades_and_each_composition(tmp_path):
    path = hpcsim.run(write_job(tmp_path, job(), samples()), tmp_path / "result.nc")
    checks = hpcsim.open_result(path).checks()
    assert (checks.name == "variation_matrix").sum() == 1 + len(NAMES)
    assert {"Fe", "mass_lump", "Fe_lump"} <= {*checks.variable}
    assert np.isfinite(checks.value).all()


@pytest.mark.parametrize(
    ("rows", "column", "value", "words"),
    [
        ([7, 9], "lump", 1.0, r"lines 9,? (and )?11.*do not add up to 100 in 2 samples"),
        ([42], "lump", 120.0, r"line 44.*do not add up to 100 in 1 sample, the first with 120"),
        ([8], "finesSi", 90.0, r"line 10.*exceed the total"),
    ],
)
def test_samples_that_do_not_add_up_are_refused_by_row(rows, column, value, words, tmp_path):
    table = samples()
    table.loc[rows, column] = value
    with pytest.raises(InputError, match=f"(?s){words}"):
        simulate(tmp_path, job(), table)


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        (job(recovery="lump"), "does not go with"),
        (job(variables=["Fe", "Si"]), "does not go with"),
        (job(logratio="none"), "only through log-ratios"),
        (job(oxide_factors={"Fe_lump": 1.4}), "not one of the parts"),
        (job(fractions={"a": {"mass": "lump"}}), "no fraction has a grade"),
        (job(fractions={"a": {"grades": {"Fe": "lumpFe"}}}), "mass"),
        (job(fractions={"a": FRACTIONS["lump"], "b": FRACTIONS["lump"]}), "used twice"),
        (job(fractions={"a": {"mass": "lump", "grades": {"mass": "lumpFe"}}}), "would be called mass_a"),
        (job() | {"variables": {"Fe": {"column": "lumpFe"}}}, "is a head grade"),
        (job() | {"variables": {"mass_lump": {"cap": 50}}}, "from adding up"),
    ],
)
def test_keys_that_do_not_go_with_fractions_are_refused(tables, words, tmp_path):
    with pytest.raises(InputError, match=words):
        simulate(tmp_path, tables, samples())
