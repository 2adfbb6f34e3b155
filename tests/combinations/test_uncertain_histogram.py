"""An uncertain histogram with each method, support and sampling, and what it does to the intervals."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.special import ndtri

import hpcsim
from hpcsim.methods import METHODS
from tests import oracle, small_study
from tests.combinations.test_everything import assert_same_bits
from tests.small_study import variogram
from tests.studies import columns, write_job
from tests.support import cli

MODEL = variogram(12, 12)
GRID = {"origin": [0, 0], "spacing": [1, 1], "shape": [30, 20]}
CHOICES = {name: {"method": name} for name in METHODS} | {
    "hypercube": {"sampling": "lhs"},
    "paths": {"paths": 3},
    "ordinary": {"kriging": "ordinary"},
}


def drilled(count=60, seed=0):
    """Samples on nodes, of three grades. A third lack `c`."""
    random = np.random.default_rng(seed)
    points = np.transpose(np.unravel_index(random.choice(600, count, replace=False), (30, 20))).astype(float)
    common, *own = (oracle.draw(MODEL, points, 4 * seed + each) for each in range(4))
    a, b, c = np.exp(0.5 * (common + own))
    return pd.DataFrame(columns(points, a=a, b=b, c=np.where(np.arange(count) % 3, c, np.nan)))


def tables(**simulation):
    return {
        "grid": GRID,
        "simulation": {"realizations": 20, "support": "nodes"} | simulation,
        "variables": {"a": {"variogram": MODEL}},
        "multivariate": {"variables": ["b", "c"], "logratio": "none", "variogram": MODEL},
    }


def assert_honoured(result, samples):
    for name in "abc":
        found = result[name].values[:, 0, samples.y.astype(int), samples.x.astype(int)]
        known = samples[name].notna().to_numpy()
        np.testing.assert_allclose(found[:, known], np.tile(samples[name][known], (len(found), 1)), rtol=2e-3)


@pytest.mark.parametrize("choice", CHOICES)
def test_every_realization_honours_the_samples(choice):
    job = tables(**CHOICES[choice])
    job["multivariate"]["declustering"] = "none"
    result = hpcsim.simulate(job, samples := drilled())
    assert_honoured(result, samples)
    lacking = samples[samples.c.isna()]
    assert (result.c.values[:, 0, lacking.y.astype(int), lacking.x.astype(int)].std(axis=0) > 0.01).all()


@pytest.mark.parametrize("choice", [*METHODS, "hypercube", "paths", "blocks"])
def test_a_large_mean_is_as_uncertain_as_the_samples_mean(choice):
    """40 unrelated samples, in a corner of a field that is far wider than the range.

    The limits give the tails the Gaussian's mean, so that the whole histogram has a variance of 1.
    """
    points = 6.0 * np.transpose(np.unravel_index(range(40), (8, 5)))
    values = np.random.default_rng(0).permutation(10 + ndtri((np.arange(40) + 0.5) / 40))
    grid, spreads = {"origin": [0, 0], "spacing": [2, 2], "shape": [100, 100]}, {}
    keys = CHOICES.get(choice, {"support": "direct-block"})
    grid |= {"discretization": [2, 2]} if choice == "blocks" else {}
    for histogram in ("fixed", "uncertain"):
        job = {
            "grid": grid,
            "simulation": {"realizations": 300, "histogram": histogram, **keys},
            "variables": {"v": {"variogram": variogram(5, 5), "limits": [7.1, 12.9]}},
        }
        means = hpcsim.simulate(job, pd.DataFrame(columns(points, v=values))).v.mean(("x", "y", "z"))
        assert means.mean() == pytest.approx(10, abs=0.04)
        spreads[histogram] = float(means.var())
    assert spreads["uncertain"] - spreads["fixed"] == pytest.approx(1 / 40, rel=0.3)


def test_intervals_of_the_whole_deposit_hold_the_truth_and_those_of_a_fixed_histogram_do_not():
    """The mean grade, and the tonnes and metal above a cutoff, of 120 lognormal truths."""
    nodes = np.transpose(np.unravel_index(range(1600), (40, 40)))[:, ::-1].astype(float)
    model, random = variogram(6, 6, nugget=0.2), np.random.default_rng(16)
    root, held = np.linalg.cholesky(oracle.covariance(model, nodes, nodes)), {"fixed": [], "uncertain": []}

    def figures(grades):
        return np.array([each.mean(axis=-1) for each in (grades, grades > 1, grades * (grades > 1))])

    for seed in range(120):
        truth, rows = np.exp(0.6 * root @ random.standard_normal(1600)), random.choice(1600, 40, False)
        for histogram, outcomes in held.items():
            job = {
                "grid": GRID | {"shape": [40, 40]},
                "simulation": {"realizations": 128, "seed": seed, "histogram": histogram},
                "variables": {"v": {"variogram": model}},
            }
            grades = hpcsim.simulate(job, pd.DataFrame(columns(nodes[rows], v=truth[rows]))).v.values
            low, high = np.percentile(figures(grades.reshape(128, -1)), [10, 90], axis=1)
            outcomes.append((low <= figures(truth)) & (figures(truth) <= high))
    assert 0.72 <= np.mean(held["uncertain"]) <= 0.88
    assert np.mean(held["fixed"]) < 0.6


@pytest.mark.parametrize("choice", [*METHODS, "hypercube"])
def test_ranks_and_shards_give_the_same_bits(choice, tmp_path):
    job = write_job(tmp_path, tables(**CHOICES[choice]), drilled())
    result = hpcsim.run(job)
    done = cli("run", job, "--output", tmp_path / "three.nc", ranks=3)
    assert done.returncode == 0, done.stderr
    assert_same_bits(result, tmp_path / "three.nc")
    for number in (1, 2):
        hpcsim.run(job, tmp_path / "merged.nc", shard=(number, 2))
    assert_same_bits(result, hpcsim.run(job, tmp_path / "merged.nc", merge=True))


def test_a_realization_does_not_depend_on_how_many_there_are():
    few, many = (hpcsim.simulate(tables(realizations=count), drilled()) for count in (3, 150))
    xr.testing.assert_equal(few[["a", "b", "c"]], many[["a", "b", "c"]].isel(realization=slice(3)))


def test_each_domain_has_its_own_doubt(tmp_path):
    job = small_study.tables(
        simulation={"realizations": 400, "histogram": "uncertain"},
        samples={"domain": "rock"},
        domains=small_study.write_domains(tmp_path, small_study.rocks()),
        v={"variogram": variogram(8, 8)},
    )
    grades = xr.load_dataset(hpcsim.run(write_job(tmp_path, job, small_study.samples(20)))).v.values[:, 0]
    west, east = grades[..., :6], grades[..., 6:]
    assert 1 < west.min() < west.max() < 2 and 11 < east.min() < east.max() < 12
    means = np.array([each.mean(axis=(1, 2)) for each in (west, east)])
    assert abs(np.corrcoef(means)[0, 1]) < 0.15
    # Some ten samples each, against 48 blocks that are drawn.
    assert (means.var(axis=1) > 2.5 * np.array([each.var() for each in (west, east)]) / 48).all()


@pytest.mark.parametrize("method", ["turning-bands", "random-walk"])
def test_an_update_honours_all_samples_and_leaves_far_blocks_alone(method, tmp_path):
    samples, job = drilled(), tables(method=method) | {"grid": GRID | {"shape": [90, 20]}}
    first = hpcsim.run(write_job(tmp_path, job | {"search": {"radii": [12, 12]}}, samples[:50]))
    samples[50:].to_csv(tmp_path / "new.csv", index=False)
    done = cli("update", first, "--samples", tmp_path / "new.csv", "--output", tmp_path / "second.nc")
    assert done.returncode == 0, done.stderr
    before, after = xr.load_dataset(first), xr.load_dataset(tmp_path / "second.nc")
    assert_honoured(after, samples)
    np.testing.assert_allclose(after.a[..., 70:], before.a[..., 70:], rtol=1e-4)


def test_a_histogram_that_is_given_stays_certain(caplog):
    job = tables(histogram="uncertain") | {"variables": {"a": {"variogram": MODEL, "transform": "none"}}}
    del job["multivariate"]
    uncertain = hpcsim.simulate(job, samples := drilled().assign(a=lambda table: np.log(table.a)))
    assert "its histogram is taken as certain" in caplog.text
    job["simulation"]["histogram"] = "fixed"
    xr.testing.assert_equal(uncertain.a, hpcsim.simulate(job, samples).a)


@pytest.mark.parametrize("histogram", ["fixed", "uncertain"])
def test_the_report_of_a_fixed_histogram_warns(histogram, tmp_path):
    result = hpcsim.run(write_job(tmp_path, tables(histogram=histogram), drilled()))
    page = hpcsim.make_report(result, tmp_path / "report").read_text(encoding="utf-8")
    assert ("All realizations share one histogram" in page) == (histogram == "fixed")
