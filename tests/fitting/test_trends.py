import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.special import ndtri

import hpcsim
from hpcsim import InputError
from hpcsim.analysis.trends import Mixture, TrendSamples
from hpcsim.fitting.model import fit_model
from hpcsim.geometry.grid import Grid
from hpcsim.geometry.lattices import Lattice
from hpcsim.job.resolved import resolved
from hpcsim.journal import Journal
from hpcsim.transforms.chain import Chain
from hpcsim.transforms.trend import Detrending, Trend, left_out_trend
from hpcsim.workflow.execution import job_with
from tests import oracle
from tests.small_study import variogram
from tests.studies import columns, write_job

GRID = {"origin": [2, 2], "spacing": [4, 4], "shape": [50, 40]}
CENTRES = oracle.centres(GRID)
SHORT = variogram(14, 14, nugget=0.2)


def core(points):
    return 2.6 * np.exp(-np.square((points - [90, 80]) / [75, 60]).sum(axis=1))


def samples(height=1.0, count=260):
    points = CENTRES[np.random.default_rng(3).permutation(len(CENTRES))[:count]]
    a, b = (oracle.draw(SHORT, points, seed) for seed in (0, 1))
    grades = {"v": np.exp(0.6 * (height * core(points) + 0.6 * a)), "w": np.exp(0.5 * (0.7 * a + 0.7 * b))}
    return pd.DataFrame(columns(points, **grades))


def job(trend="auto", realizations=24, **simulation):
    return {
        "grid": GRID,
        "simulation": {"realizations": realizations, "support": "nodes", **simulation},
        "variables": {"v": {"trend": trend}},
    }


def error_of_mean(result, table):
    """Of the mean logarithm, from the exact one under the true trend, in conditional deviations."""
    points = table[["x", "y"]].to_numpy()
    means, covariance = oracle.conditional(
        SHORT, points, (np.log(table.v.to_numpy()) / 0.6 - core(points)) / 0.6, CENTRES[::7]
    )
    errors = np.log(result.v).mean("realization").values.ravel()[::7] - 0.6 * (
        core(CENTRES[::7]) + 0.6 * means
    )
    return np.sqrt(np.mean(errors**2) / covariance.diagonal().mean()) / 0.36


def at_samples(result, table, name="v"):
    return result[name].isel(z=0).sel({a: xr.DataArray(table[a].to_numpy()) for a in "xy"}).values


def test_the_known_residual_and_its_way_back():
    mixture, trends = (
        Mixture(np.ones(1), np.zeros((1, 2)), np.array([[[1, 0.6], [0.6, 1]]])),
        np.linspace(-4, 4, 33),
    )
    assert ndtri(mixture.chances(np.ones(1), np.array([1.4]))) == pytest.approx(1)
    flat = Lattice(Grid.of([0, 0], [1, 1], [1, 1])), np.ones((1, 1, 1, 1), np.float32)
    chain = Chain(
        (Detrending((Trend(*flat, trends[[0, -1]], mixture.table(trends, np.exp(-(trends**2) / 2))),)),)
    )
    levels = chain.levels(np.zeros((1, 3)))
    assert chain.apply(np.array([[1.4]]), levels) == pytest.approx(1, abs=1e-3)
    assert chain.back_transform_fields([np.ones(1, np.float32)], levels)[0] == pytest.approx(1.4, abs=1e-3)


def test_the_trend_is_a_kernel_mean_that_a_left_out_hole_does_not_shape():
    points, rng = np.column_stack([CENTRES[::3], np.zeros(667)]), np.random.default_rng(0)
    scores, weights, folds = (
        core(points[:, :2]) + rng.normal(size=667),
        rng.uniform(1, 2, 667),
        np.arange(667) % 10,
    )
    scored, radii = (
        TrendSamples(Grid.of(**GRID, azimuth=90.0), points, scores, weights, folds),
        np.array([60.0, 90, 1]),
    )
    found = left_out_trend(*scored.smoothed(radii), points, folds)
    kernel = (
        np.exp(-3 * np.square((points[:, None] - points) / [90, 60, 1]).sum(axis=2))
        * weights
        * (folds[:, None] != folds)
    )
    assert np.abs(found - kernel @ scores / kernel.sum(axis=1)).mean() < 0.06
    scores[folds == 4] += 50
    assert left_out_trend(*scored.smoothed(radii), points, folds)[folds == 4] == pytest.approx(
        found[folds == 4], abs=1e-3
    )


@pytest.mark.parametrize("method", ["sgs", "turning-bands", "spectral", "random-walk"])
def test_samples_are_honoured_and_the_zones_and_the_histogram_are_kept(method):
    result = hpcsim.simulate(job(method=method, histogram="uncertain"), table := samples())
    assert "and is removed" in result.log
    assert at_samples(result, table) == pytest.approx(np.tile(table.v, (24, 1)), rel=2e-4)
    assert error_of_mean(result, table) < 0.45  # 24 realizations alone leave 0.2.
    assert [(result.v < table.v.quantile(p)).mean() for p in (0.1, 0.5, 0.9)] == pytest.approx(
        [0.1, 0.5, 0.9], abs=0.03
    )
    assert table.v.min() - 1e-6 <= result.v.min() and result.v.max() <= table.v.max() + 1e-6


def test_auto_chooses_none_for_a_stationary_grade_and_then_changes_no_bit():
    chosen, plain = (hpcsim.simulate(job(trend, 2), samples(0)) for trend in ("auto", "none"))
    assert "so none is removed" in chosen.log and chosen.v.equals(plain.v)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_given_trend_reaches_ground_without_samples(sign, tmp_path):
    pd.DataFrame({"zone": sign * np.exp(core(CENTRES))}).to_csv(tmp_path / "trend.csv", index=False)
    table, errors = samples().query("x < 100"), []
    for trend in ("none", {"file": tmp_path / "trend.csv", "column": "zone"}):
        logs = np.log(hpcsim.simulate(job(trend), table).v).mean("realization").values.ravel()
        errors.append(np.abs(logs - 0.6 * core(CENTRES))[CENTRES[:, 0] > 140].mean())
    assert errors[1] < 0.12 and errors[0] > 0.3


@pytest.mark.parametrize("keys", [{"logratio": "none"}, {"logratio": "none", "factors": "none"}, {}], ids=str)
def test_several_grades_with_one_missing_here_and_there(keys):
    table = samples()
    table.loc[::5, "w"] = np.nan
    result = hpcsim.simulate(
        job(histogram="uncertain") | {"multivariate": {"variables": ["v", "w"], **keys}}, table
    )
    assert "and is removed" in result.log
    assert at_samples(result, table) == pytest.approx(np.tile(table.v, (24, 1)), rel=2e-3)
    assert error_of_mean(result, table) < 0.45  # 24 realizations alone leave 0.2.


def test_direct_blocks_match_the_means_of_nodes():
    grid, keys = (
        {"origin": [10, 10], "spacing": [20, 20], "shape": [10, 8], "discretization": [5, 5]},
        {"radii": [90, 90]},
    )
    nodes, direct = (
        hpcsim.simulate(job(keys, 200, support=each) | {"grid": grid}, samples()).v
        for each in ("nodes", "direct-block")
    )
    assert np.abs(direct.mean("realization") / nodes.mean("realization") - 1).mean() < 0.04


def test_a_result_is_reported_explored_and_updated(tmp_path):
    table, tables = (
        samples(count=270),
        job(realizations=48, method="turning-bands") | {"output": {"kriged_map": True}},
    )
    path = hpcsim.run(write_job(tmp_path, tables, table[:260]))
    assert np.corrcoef(xr.load_dataset(path).v_kriged.values.ravel(), core(CENTRES))[0, 1] > 0.8
    hpcsim.make_report(path, tmp_path / "report")
    checks = json.loads((tmp_path / "report" / "checks.json").read_text())
    assert [
        each["name"]
        for each in checks
        if not each["passed"] and each["name"] not in ("fixed_histogram", "support", "convergence")
    ] == []
    assert "Swaths of the trend" in hpcsim.explore(tmp_path / "job.toml", tmp_path / "page")[0].read_text(
        encoding="utf-8"
    )
    table[260:].to_csv(tmp_path / "new.csv", index=False)
    updated = xr.load_dataset(hpcsim.update(path, tmp_path / "new.csv", tmp_path / "new.nc"))
    assert at_samples(updated, table) == pytest.approx(np.tile(table.v, (48, 1)), rel=2e-4)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"trend": "smooth"}, '"auto", "none", or a table'),
        ({"trend": {}}, "needs radii, or a file"),
        ({"trend": {"radii": [9, 9, 9]}}, "radii"),
        ({"trend": {"radii": [9, 9], "column": "a"}}, "no effect with radii"),
        ({"trend": {"radius": 9}}, "radius"),
        ({"trend": "auto", "transform": "none"}, "already Gaussian"),
    ],
    ids=str,
)
def test_bad_keys_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        hpcsim.simulate(job() | {"variables": {"v": keys}}, samples())


@pytest.mark.parametrize("radius", [0.01, 3])
def test_radii_that_reach_no_other_hole_leave_the_spread_as_it_is(radius):
    short, plain = (
        hpcsim.simulate(job(each, 2), samples(count=40)) for each in ({"radii": [radius] * 2}, "none")
    )
    assert "hardly reaches" in short.log and short.v.equals(plain.v)


def test_unnamed_samples_above_one_another_are_one_hole():
    points = np.array([(x, 8, z) for x in (4, 20, 36) for z in range(20)], float)
    table = pd.DataFrame(columns(points, v=np.random.default_rng(0).lognormal(size=60)))
    grid = {"origin": [2, 2, 2], "spacing": [4, 4, 4], "shape": [10, 4, 5]}
    keys = {"trend": {"radii": [40, 40, 20]}, "variogram": variogram(14, 14, 14)}
    result = hpcsim.simulate(job(realizations=1) | {"grid": grid, "variables": {"v": keys}}, table)
    assert "needs 10 holes, and there are 3" in result.log


def fit_notes(table, **tables):
    fit_model(job_with(job() | tables, table), journal := Journal(), samples=table)
    return journal.entries


@pytest.mark.parametrize("is_joint", [False, True])
def test_a_trend_that_a_given_variogram_turns_off_is_warned_of(is_joint):
    def found(table, **keys):
        tables = {"variables": {"v": {"variogram": SHORT, **keys}}}
        if is_joint:
            joint = {"variables": ["v", "w"], "logratio": "none", "variogram": SHORT}
            tables = {"variables": {"v": keys}, "multivariate": joint}
        return [note for note in fit_notes(table, **tables) if "automatic trend off" in note.text]

    table = samples().query("40 < x < 140")  # The poor ends are not drilled.
    (note,) = found(table)
    assert note.is_warning and note.subject == "v" and 'trend = "auto"' in note.remedy
    drilled, whole = (np.exp(0.6 * core(each)).mean() for each in (table[["x", "y"]].to_numpy(), CENTRES))
    assert note.effect == pytest.approx(1 - whole / drilled, abs=0.1)
    assert not found(table, trend="none") and not found(table, trend="auto") and not found(samples(0))


@pytest.mark.parametrize(("reach", "effect"), [(14, 0.06), (150, None)])
def test_a_lost_trend_in_drilled_ground_is_a_warning_unless_the_variogram_is_as_long(reach, effect):
    notes = fit_notes(samples(), variables={"v": {"variogram": variogram(reach, reach, nugget=0.2)}})
    (note,) = (each for each in notes if "automatic trend off" in each.text)
    assert (note.is_warning, note.effect) == (bool(effect), effect) and 'trend = "auto"' in note.full


def test_the_log_says_what_a_correlation_is_of_and_what_a_factor_is_of():
    table = samples().assign(w=lambda own: own.w * own.v)
    keys = {"v": {"trend": "auto", "variogram": SHORT}, "w": {"trend": "none", "variogram": SHORT}}
    (text,) = (note.text for note in fit_notes(table, variables=keys) if "together" in note.text)
    assert f"rank correlation is {table.v.corr(table.w, 'spearman'):.2f} in the samples" in text
    assert "without the trend of v, have" in text
    notes = fit_notes(table, multivariate={"variables": ["v", "w"], "factors": "pca", "logratio": "none"})
    assert any(note.text.startswith("factor 2 of v, w: fitted variogram") for note in notes)


def test_a_constant_file_is_no_trend(tmp_path):
    pd.DataFrame({"zone": np.full(2000, 7)}).to_csv(tmp_path / "trend.csv", index=False)
    result = hpcsim.simulate(job({"file": tmp_path / "trend.csv", "column": "zone"}, 1), samples(count=40))
    assert "has the one value 7, so no trend" in result.log


@pytest.mark.parametrize("key", ["trend", "orientation"])
def test_a_file_s_values_outside_the_domain_have_no_effect(key, tmp_path):
    is_ore, results = core(CENTRES) > 1, []
    pd.DataFrame({"rock": np.where(is_ore, "ore", "host")}).to_csv(tmp_path / "rock.csv", index=False)
    keys = {key: {"file": tmp_path / "own.csv", "column" if key == "trend" else "azimuth": "own"}}
    tables = job(realizations=2) | {
        "domains": {"file": tmp_path / "rock.csv", "column": "rock", "flag_samples": True},
        "variables": {"v": {"variogram": variogram(30, 10), "domains": {"ore": keys}}},
    }
    for filler in (np.nan, 0, 400):
        own = np.where(is_ore, 30 * core(CENTRES), filler)
        pd.DataFrame(columns(CENTRES, own=own)).to_csv(tmp_path / "own.csv", index=False)
        results.append(hpcsim.simulate(tables, samples()).v)
    assert results[0].equals(results[1]) and results[0].equals(results[2])


def test_the_stored_job_runs_again_where_one_part_s_trend_stands_for_all(tmp_path):
    tables = job(realizations=1) | {"multivariate": {"variables": ["v", "w"], "variogram": SHORT}}
    given = hpcsim.load_job(write_job(tmp_path, tables, samples()))
    assert hpcsim.simulate(resolved(given)).w.equals(hpcsim.simulate(given).w)
