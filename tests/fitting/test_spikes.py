"""Samples at a detection limit or a cap, cut from fields whose whole truth is known."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.special import ndtri

import hpcsim
from hpcsim.fitting.model import fit_model
from hpcsim.journal import Journal
from tests import oracle
from tests.small_study import variogram
from tests.studies import columns, simulate, write_job

MODEL = variogram(25, 25, nugget=0.3)
GRID = {"origin": [0, 0], "spacing": [2, 2], "shape": [40, 40], "discretization": [1, 1]}
NODES = oracle.centres(GRID)
AT = np.random.default_rng(0).permutation(len(NODES))[:400]
POINTS = NODES[AT]


def job(realizations=8, histogram="fixed", **keys):
    simulation = {"realizations": realizations, "histogram": histogram, "support": "nodes"}
    return {"grid": GRID, "simulation": simulation, "variables": {"v": {"trend": "none", **keys}}}


def joint(factors, realizations=8, **keys):
    section = {"variables": ["v", "w"], "logratio": "none", "factors": factors}
    return job(realizations, **keys) | {"multivariate": section}


def censored(values, share=0.5):
    return np.maximum(values, np.quantile(values, share)).round(5)


def two_grades(slope=0.0):
    first, second = (oracle.draw(MODEL, POINTS, seed) for seed in (1, 2))
    first += slope * (POINTS[:, 0] - 40)
    return censored(np.exp(first)), np.exp(0.7 * first + 0.7 * second).round(5)


def fitted(folder, tables, table):
    return fit_model(hpcsim.load_job(write_job(folder, tables, table)), Journal())


def scores_of(model, field=0):
    """The Gaussian values [sample, realization] that condition a field."""
    ((fields, problem),) = (each for each in model.problems(model.grades[0]) if field in each[0])
    samples, realizations = np.arange(len(problem.points)), np.arange(model.ensemble.realizations)
    return problem.sample_values(fields.index(field), samples, realizations)


def at_samples(result, name):
    return result[name].values.reshape(-1, len(NODES))[:, AT]


def test_the_fitted_nugget_is_that_of_the_uncensored_samples(tmp_path):
    """Ranked by their neighbours, these samples give under half of it. One fit is off by a quarter."""
    nuggets = np.zeros(2)
    for values in (np.exp(oracle.draw(MODEL, POINTS, seed)) for seed in range(200, 232)):
        models = (fitted(tmp_path, job(), columns(POINTS, v=v)) for v in (values, censored(values, 0.6)))
        nuggets += [each.grades[0].covariances[0].nugget for each in models]
    assert nuggets[1] == pytest.approx(nuggets[0], rel=0.15)


@pytest.mark.parametrize("factors", [None, "ppmt"])
def test_p10_to_p90_holds_the_true_blocks(factors, tmp_path):
    """With one order for all realizations, they hold it far less often."""
    held, is_free = [], ~np.isin(np.arange(len(NODES)), AT)
    for seed in range(300, 304):
        truth = censored(np.exp(field := oracle.draw(MODEL, NODES, seed)), 0.6)
        table = columns(POINTS, v=truth[AT], w=np.exp(0.7 * field[AT] + 0.7 * oracle.draw(MODEL, POINTS)))
        result = simulate(tmp_path, joint(factors, 49) if factors else job(49), table)
        # Means of 3 x 3 nodes, whose ties at the limit are broken at random.
        drawn, true = (
            (each.reshape(-1, len(NODES)) * is_free).reshape(-1, 40, 40)[:, :39, :39]
            for each in (result.v.values, truth)
        )
        drawn, true = (each.reshape(-1, 13, 3, 13, 3).mean(axis=(2, 4)) for each in (drawn, true))
        ties = np.isclose(drawn, true, rtol=1e-5)
        ranks = ((drawn < true) & ~ties).sum(axis=0) + np.random.default_rng(0).integers(ties.sum(axis=0) + 1)
        held.append((ranks >= 5) & (ranks < 45))
    assert np.mean(held) == pytest.approx(0.8, abs=0.045)


def test_the_draws_hold_the_true_scores_of_a_detection_limit_and_a_cap(tmp_path):
    table = np.exp(ndtri((np.arange(20_000) + 0.5) / 20_000).clip(-0.2, 0.8)).round(8)
    pd.DataFrame({"v": table}).to_csv(tmp_path / "all.csv", index=False)
    tables, found = job(100, variogram=MODEL, reference={"file": "all.csv", "column": "v"}), []
    for field in (oracle.draw(MODEL, POINTS, seed) for seed in range(5, 11)):
        model = fitted(tmp_path, tables, columns(POINTS, v=np.exp(field.clip(-0.2, 0.8)).round(8)))
        field, drawn = field[np.lexsort(POINTS.T)], scores_of(model)
        is_spike = (field < -0.2) | (field > 0.8) & ((field > 0.8).mean() >= 0.1)  # Fewer make no spike.
        assert ((np.ptp(drawn, axis=1) > 0) == is_spike).all()
        found.append((field - drawn.mean(axis=1))[is_spike] / drawn[is_spike].std(axis=1))
    errors = np.concatenate(found)
    assert abs(errors.mean()) < 0.1 and errors.std() == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("histogram", ["fixed", "uncertain"])
@pytest.mark.parametrize("case", ["plain", "limits", "trend", "reference", "orientation", "local-mean"])
def test_a_node_on_a_sample_has_its_value_while_its_score_varies(case, histogram, tmp_path):
    v = two_grades(0.04 * (case == "trend"))[0]
    pd.DataFrame({"v": np.append(v, [0.01, 99])}).to_csv(tmp_path / "reference.csv", index=False)
    pd.DataFrame({"a": NODES[:, 0] / 40 + 0.5}).to_csv(tmp_path / "blocks.csv", index=False)
    keys = {
        "limits": {"limits": [0, 1000], "cap": float(np.quantile(v, 0.85).round(3))},
        "trend": {"trend": {"radii": [40, 40]}},
        "reference": {"reference": {"file": "reference.csv", "column": "v"}},
        "orientation": {"orientation": {"file": "blocks.csv", "azimuth": "a"}},
        "local-mean": {"secondary": {"file": "blocks.csv", "column": "a"}},
    }.get(case, {})
    tables = job(histogram=histogram, **keys)
    tables["simulation"] |= {"kriging": case} if case == "local-mean" else {}
    model = fitted(tmp_path, tables, columns(POINTS, v=v))
    grades = model.grades[0]
    assert bool(grades.transform.trend) == (case == "trend")
    assert len(np.ptp(grades.variation.imputed[0], axis=1).nonzero()[0]) >= 200
    values = at_samples(simulate(tmp_path, tables, columns(POINTS, v=v)), "v")
    assert values == pytest.approx(np.tile(v.clip(max=keys.get("cap")), (8, 1)), rel=2e-3)
    assert (values[:, v == v.min()] == np.float32(v.min())).all()


@pytest.mark.parametrize("trend", ["none", {"radii": [40, 40]}])
@pytest.mark.parametrize("factors", ["none", "maf", "ppmt"])
def test_joint_grades_keep_both_values_and_their_imputed_ones(factors, trend, tmp_path):
    v, w = two_grades(0.04 * (trend != "none"))
    v[:20], w[20:60] = np.nan, np.nan
    tables = joint(factors, trend=trend)
    tables["multivariate"]["imputation"] = "multiple"
    result = simulate(tmp_path, tables, table := columns(POINTS, v=v, w=w))
    for name, values in (("v", v), ("w", w)):
        drawn, is_known = at_samples(result, name), np.isfinite(values)
        assert drawn[:, is_known] == pytest.approx(np.tile(values[is_known], (8, 1)), rel=2e-3)
        assert np.mean(np.ptp(drawn[:, ~is_known], axis=0) > 1e-3) > 0.5
    model = fitted(tmp_path, tables, table)
    is_spike = model.grades[0].samples.values[:, 0] == np.nanmin(v)
    assert np.mean(np.ptp(scores_of(model)[is_spike], axis=1) > 0.01) > 0.95


def test_samples_with_no_weight_have_their_own_orders_too(tmp_path):
    far = np.random.default_rng(0).uniform(200, 280, (100, 2))
    v = censored(np.exp(oracle.draw(MODEL, points := np.vstack([POINTS, far]))))
    model = fitted(tmp_path, job(declustering="cell"), columns(points, v=v))
    samples = model.grades[0].samples
    assert (samples.weights == 0).sum() == 100
    assert ((np.ptp(scores_of(model), axis=1) > 0) == (samples.values[:, 0] == v.min())).all()


@pytest.mark.parametrize("factors", ["none", "ppmt"])
def test_a_realization_does_not_depend_on_how_many_there_are(factors, tmp_path):
    table = columns(POINTS, **dict(zip("vw", two_grades(), strict=True)))
    few, many = (scores_of(fitted(tmp_path, joint(factors, count), table)) for count in (3, 70))
    assert (few == many[:, :3]).all()


def test_an_update_keeps_the_old_samples_and_takes_new_ones_at_and_below_the_limit(tmp_path):
    v = two_grades()[0]
    v[-2:] = v.min(), v.min() / 2
    tables = job()
    tables["simulation"]["method"] = "turning-bands"
    first = hpcsim.run(hpcsim.load_job(write_job(tmp_path, tables, columns(POINTS[:-9], v=v[:-9]))))
    pd.DataFrame(columns(POINTS[-9:], v=v[-9:])).to_csv(tmp_path / "new.csv", index=False)
    result = xr.load_dataset(hpcsim.update(first, tmp_path / "new.csv", tmp_path / "updated.nc"))
    assert at_samples(result, "v") == pytest.approx(np.tile(v, (8, 1)), rel=1e-4)
