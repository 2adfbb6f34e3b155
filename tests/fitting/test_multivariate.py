import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.spatial import KDTree

import hpcsim
from hpcsim import InputError
from hpcsim.analysis.imputation import Imputer
from hpcsim.fitting.model import fit_model
from hpcsim.journal import Journal
from hpcsim.workflow.explore import explore
from tests import oracle
from tests.small_study import variogram, write_domains
from tests.studies import columns, plainly, simulate, write_job
from tests.support import ROOT, public_data

MODEL = variogram(50, 30)
GRID = {"origin": [5, 5], "spacing": [10, 10], "shape": [12, 8]}
OXIDES = ["Fe", "SiO2", "Al2O3", "LOI"]


def samples():
    """The first 20 lie on the first 20 nodes."""
    points = np.random.default_rng(0).uniform(0, [120, 80], (150, 2))
    points[:20] = oracle.centres(GRID)[:20]
    a, b, c, d = (oracle.draw(MODEL, points, seed) for seed in range(4))
    parts = np.exp([1.5 + 0 * a, -1 + 0.6 * a, -1.5 + 0.5 * a + 0.3 * b, 0.3 * c])
    grades = dict(zip("abc", 100 * parts / parts.sum(axis=0), strict=False))
    return pd.DataFrame(columns(points, **grades, rec=100 / (1 + np.exp(a + 0.3 * d))))


def job(grid=(), simulation=(), **keys):
    section = {"variables": ["a", "b", "c"], "variogram": MODEL, **keys}
    return {
        "grid": GRID | dict(grid),
        "simulation": {"realizations": 5, "support": "nodes", **dict(simulation)},
        "multivariate": section,
    }


def at_nodes(result, names):
    return np.column_stack([result[name].values[-1].ravel()[:20] for name in names])


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"factors": "maf", "lag": 8, "declustering": "cell"},
        {"factors": "pca", "closure": "rescale", "declustering": "kriging"},
        {"factors": "none", "partition": [[1, 1, -1, -1], [1, -1, 0, 0], [0, 0, 1, -1]]},
        {"logratio": "none", "recovery": "rec"},
        {"logratio": "none", "factors": "none"},
    ],
    ids=str,
)
def test_nodes_on_samples_take_their_grades(keys, tmp_path):
    result, table = simulate(tmp_path, job(**keys), samples()), samples()
    np.testing.assert_allclose(at_nodes(result, "abc"), table[["a", "b", "c"]][:20], rtol=1e-3)


def test_a_block_s_grade_is_weighted_by_its_nodes_recovery(tmp_path):
    coarse = {"origin": [10, 10], "spacing": [20, 20], "shape": [6, 4], "discretization": [2, 2]}
    blocks, nodes = (
        simulate(tmp_path, plainly(job(grid, recovery="rec")), samples()) for grid in (coarse, {})
    )
    mass = nodes.rec.coarsen(x=2, y=2).mean()
    np.testing.assert_allclose(blocks.rec, mass, rtol=1e-5)
    np.testing.assert_allclose(blocks.b, (nodes.rec * nodes.b).coarsen(x=2, y=2).mean() / mass, rtol=1e-5)


def test_samples_that_lack_variables_keep_those_they_have(tmp_path):
    table = samples()
    table.loc[[1, 4, 30, 31], "b"] = table.loc[[4, 7], "a"] = np.nan
    table.loc[9, "c"] = 0
    table.loc[11, ["a", "b", "c"]] = 80, 15, 6
    result = simulate(tmp_path, job(), table)
    expected, found = table[["a", "b", "c"]][:20].to_numpy(copy=True), at_nodes(result, "abc")
    assert np.isfinite(found).all()
    assert 0 < found[9, 2] < table.c[table.c > 0].min()
    assert found[11] == pytest.approx(expected[11] / 1.01, rel=0.01)
    expected[[9, 11]] = np.nan
    np.testing.assert_allclose(found[np.isfinite(expected)], expected[np.isfinite(expected)], rtol=1e-3)
    for words in (
        "imputed for a 2 (1%), b 4 (3%)",
        "c is 0 or less in 1 sample,",
        "slightly exceed the total in 1 sample,",
    ):
        assert words in result.log


def test_imputation_uses_the_other_variables_and_the_neighbours_and_keeps_the_spread():
    points = np.random.default_rng(1).uniform(0, [300, 200, 0], (1200, 3))
    a, b, c = (
        oracle.draw(variogram(60, 60, nugget=nugget), points[:, :2], seed)
        for seed, nugget in enumerate((0.95, 0.95, 0.02))
    )
    related = a + 0.3 * b
    holed = np.column_stack([a, related])
    holed[::4, 1] = np.nan
    drawn = Imputer(points, holed, None, 2).single()[::4, 1]
    assert np.corrcoef(drawn, related[::4])[0, 1] > 0.85
    assert drawn.std() == pytest.approx(related[::4].std(), rel=0.1)
    holed = np.column_stack([oracle.draw(variogram(60, 60, nugget=0.02), points[:, :2], 9), c])
    holed[::4, 1] = np.nan
    assert np.corrcoef(Imputer(points, holed, None, 2).single()[::4, 1], c[::4])[0, 1] > 0.7


def test_factors_that_share_a_model_share_their_weights(tmp_path):
    tables = job(variograms=[MODEL, variogram(20, 20), MODEL])
    del tables["multivariate"]["variogram"]
    model = fit_model(hpcsim.load_job(write_job(tmp_path, tables, samples())), Journal())
    assert [fields for fields, _ in model.problems(model.grades[0])] == [[0, 2], [1]]


def test_explored_factors_paste_back_as_the_same_model(tmp_path):
    tables = job()
    del tables["multivariate"]["variogram"]
    path = write_job(tmp_path, tables, samples())
    fitted = xr.load_dataset(hpcsim.run(hpcsim.load_job(path)))
    path.write_text(path.read_text() + explore(hpcsim.load_job(path), tmp_path / "page")[1].read_text())
    given = xr.load_dataset(hpcsim.run(hpcsim.load_job(path), overwrite=True))
    assert "fitted" not in given.log
    assert given.equals(fitted)


def test_an_update_honours_new_compositions(tmp_path):
    table = samples()
    old = hpcsim.run(
        hpcsim.load_job(write_job(tmp_path, job(simulation={"method": "turning-bands"}), table[3:]))
    )
    table.loc[1, "b"], table.loc[2, ["a", "b", "c"]] = np.nan, (20, 70, 1)
    table.to_csv(tmp_path / "new.csv", index=False)
    found = at_nodes(xr.load_dataset(hpcsim.update(old, tmp_path / "new.csv", tmp_path / "new.nc")), "abc")
    expected = table[["a", "b", "c"]][:20].to_numpy()
    np.testing.assert_allclose(found[np.isfinite(expected)], expected[np.isfinite(expected)], rtol=2e-3)


@pytest.mark.parametrize(
    ("keys", "variables", "words"),
    [
        ({"total": 90}, {}, r"samples.csv, lines? 5: the parts of 1 sample exceed the total of 90"),
        ({"partition": [[1, -1, 0, 0]]}, {}, "not a sequential binary partition"),
        ({"logratio": "none", "closure": "filler"}, {}, "no effect"),
        ({"factors": "pca", "lag": 5}, {}, "no effect"),
        ({"lag": 1e-4}, {}, "Give a lag near"),
        ({}, {"a": {"variogram": MODEL}}, "through factors"),
        ({}, {"a": {"declustering": "cell"}, "b": {"declustering": "nearest"}}, "differ in this"),
    ],
)
def test_bad_input(keys, variables, words, tmp_path):
    table = samples()
    table.loc[3, ["a", "b", "c"]] = 80, 15, 4
    with pytest.raises(InputError, match=words):
        simulate(tmp_path, job(**keys) | {"variables": variables}, table)


def windarling(folder, **keys):
    table = pd.read_csv(public_data("windarling/windarling.csv")).rename(
        columns={"Easting": "x", "Northing": "y"}
    )
    table["Rest"] = 1 - table[OXIDES].sum(axis=1)
    grid = {"origin": [-235, 16], "spacing": [2, 2], "shape": [221, 54]}
    tables = {
        "grid": grid,
        "simulation": {"realizations": 20, "support": "nodes"},
        "multivariate": {"variables": OXIDES, "total": 1, **keys},
    }
    # The samples stand for the ground within 2 m of them. The bench's rim is rich in silica, so any model
    # that reaches past it, even of one grade alone, has a higher mean than they do.
    inside = KDTree(table[["x", "y"]]).query(oracle.centres(grid))[0] < 2
    tables["domains"] = write_domains(folder, inside.astype(int))
    return table, simulate(folder, tables, table).drop_vars("domain").to_dataframe().dropna()


def test_windarling_keeps_means_sums_and_rank_correlations(tmp_path):
    table, nodes = windarling(tmp_path)
    errors = nodes[OXIDES].mean() / table[OXIDES].mean() - 1
    off = (nodes[OXIDES].corr("spearman") - table[OXIDES].corr("spearman")).abs().max().max()
    print(errors.round(3).tolist(), off)
    assert nodes.min().min() > 0
    assert nodes.astype(float).sum(axis=1).max() <= 1
    assert errors.abs().max() < 0.08
    assert off < 0.08


def test_windarling_rescaled_sums_to_the_total(tmp_path):
    nodes = windarling(tmp_path, variables=[*OXIDES, "Rest"], closure="rescale")[1]
    np.testing.assert_allclose(nodes.astype(float).sum(axis=1), 1, rtol=3e-7)


def test_windarling_closes_as_oxides(tmp_path):
    factors = pd.Series(1.0, OXIDES)
    factors["Fe"], factors["P"], factors["Mn"] = 1.4297, 2.2914, 1.2912
    keys = {"variables": [*factors.index], "tolerance": 0.1, "oxide_factors": factors[factors > 1].to_dict()}
    table, nodes = windarling(tmp_path, **keys)
    assert (nodes[factors.index] @ factors).max() <= 1 + 1e-6
    assert nodes.Fe.mean() == pytest.approx(table.Fe.mean(), rel=0.01)


def test_six_oxides_of_phosphate_in_three_dimensions(tmp_path):
    names, file = ["P2O5", "CAO", "FE2O3", "SIO2", "AL2O3", "MGO"], public_data("phosphate/drillholes.csv")
    tables = {
        "samples": {"file": file, "hole": "BHID"},
        "grid": {"origin": [1025, 1025, 255], "spacing": [50, 50, 10], "shape": [60, 60, 12]},
        "simulation": {"realizations": 8},
        "search": {"radii": [200, 200, 15], "min_samples": 4, "max_samples": 16},
        "multivariate": {"variables": names},
    }
    nodes, table = simulate(tmp_path, tables).to_dataframe().dropna(), pd.read_csv(file, na_values="-")
    table = table.query("1000 < X < 4000 and 1000 < Y < 4000 and 250 < Z < 370")[names]
    assert nodes.sum(axis=1).max() < 100
    assert (nodes.corr("spearman") - table.corr("spearman")).abs().max().max() < 0.2


@pytest.mark.parametrize("name", ["raw", "ilr", "maf", "filler", "rescale", "ppmt"])
def test_the_bauxite_jobs_run(name, tmp_path):
    keys = {"grid.shape": [6, 5, 4], "multivariate.variogram": variogram(600, 400, 3)}
    result = xr.load_dataset(
        hpcsim.run(hpcsim.load_job(ROOT / "inputs/bauxite" / f"{name}.toml", keys), tmp_path / "r.nc")
    )
    assert 40 < result.Al2O3.mean() < 65


def test_an_imputed_part_does_not_take_up_what_the_analyses_leave_out(tmp_path):
    table = samples()
    table["d"] = 97 - table[["a", "b", "c"]].sum(axis=1)
    table.loc[:9, "c"] = np.nan
    result = simulate(tmp_path, job(variables=[*"abcd"], closure="rescale"), table)
    np.testing.assert_allclose(at_nodes(result, "c")[:, 0], samples().c[:20] / 0.97, rtol=2e-3)
    assert "the parts sum to 97 on average, and are rescaled to 100" in result.log


def test_variables_that_are_never_measured_together_are_named(tmp_path):
    table = samples()
    table.loc[::2, "a"] = table.loc[1::2, "b"] = np.nan
    log = simulate(tmp_path, job(), table).log
    assert "warning: a, b, c: a and b are both measured in only 0 samples" in log
    assert log.count("are both measured in only") == 1


def test_explore_tells_given_variograms_from_fitted_ones_within_a_set(tmp_path):
    tables = job(logratio="none", factors="none") | {"variables": {"b": {"variogram": MODEL}}}
    del tables["multivariate"]["variogram"]
    path = write_job(tmp_path, tables, samples())
    page, models = explore(hpcsim.load_job(path), tmp_path / "page")
    assert page.read_text().count("Given in the job") == 1
    assert "\n# [variables.b.variogram]" in models.read_text()
    assert "\n[variables.a.variogram]" in models.read_text()


def test_kriging_weights_follow_the_variable_that_asks_for_them(tmp_path):
    table = samples().assign(a=np.random.default_rng(0).uniform(1, 2, 150))
    alone = {"grid": GRID, "variables": {"b": {"declustering": "kriging"}}}
    together = alone | {"multivariate": {"variables": ["a", "b"]}}
    first, second = (
        fit_model(hpcsim.load_job(write_job(tmp_path, tables, table)), Journal()).grades[0].samples.weights
        for tables in (alone, together)
    )
    np.testing.assert_allclose(first, second)
