"""Values that joint samples lack, drawn once or in each realization, and parts that close as oxides."""

import numpy as np
import pandas as pd
import pytest

import hpcsim
from tests import oracle
from tests.small_study import variogram
from tests.studies import columns

OXIDES = {"Fe": 1.4297, "P": 2.2914}


@pytest.mark.parametrize(
    ("simulation", "keys", "variance"),
    [
        ({"histogram": "fixed"}, {}, 0),
        ({"histogram": "fixed"}, {"imputation": "multiple"}, 0.51),
        ({}, {}, 0.51),
        ({}, {"imputation": "single"}, 0),
    ],
)
def test_a_lone_site_has_the_conditional_law(simulation, keys, variance):
    """With a correlation of 0.7 and A = 2, B has the mean 1.4 and the variance 0.51."""
    a, b = np.random.default_rng(3).multivariate_normal([0, 0], [[1, 0.7], [0.7, 1]], 4900).T
    points = 30.0 * np.transpose(np.unravel_index(range(4900), (70, 70)))
    samples = pd.DataFrame(columns(np.vstack([points, [0, 15]]), A=[*a, 2], B=[*b, np.nan]))
    job = {
        "grid": {"origin": [0, 15], "spacing": [15, 15], "shape": [2, 1]},
        "simulation": {"realizations": 1000, "support": "nodes", **simulation},
        "multivariate": {"variables": ["A", "B"], "logratio": "none", "variogram": variogram(10, 10), **keys},
    }
    site = hpcsim.simulate(job, samples).isel(x=0)
    np.testing.assert_allclose(site.A, 2, atol=2e-3)
    assert float(site.B.var()) == pytest.approx(variance, abs=0.07 if variance else 1e-6)
    assert not variance or float(site.B.mean()) == pytest.approx(1.4, abs=0.1)


def test_imputed_values_go_together_along_a_stretch_that_was_not_assayed():
    model, points = variogram(40, 40, nugget=0.05), np.outer(np.arange(600), [2.0, 0])
    a, b = (oracle.draw(model, points, seed) for seed in (0, 1))
    b[300:330] = np.nan
    job = {
        "grid": {"origin": [600, 0], "spacing": [2, 2], "shape": [30, 1]},
        "simulation": {"realizations": 500},
        "multivariate": {"variables": ["a", "b"], "logratio": "none", "imputation": "multiple"},
    }
    job["multivariate"]["variogram"] = model
    drawn = hpcsim.simulate(job, pd.DataFrame(columns(points, a=a, b=b))).b.values.reshape(500, 30)
    table, known = oracle.covariance(model, points, points), np.isfinite(b)
    cross = table[np.ix_(~known, known)]
    exact = table[np.ix_(~known, ~known)] - cross @ np.linalg.solve(table[np.ix_(known, known)], cross.T)
    share = drawn.mean(axis=1).var() / drawn.var(axis=0).mean()  # 1 / 30 if they were independent.
    assert share == pytest.approx(exact.mean() / np.diag(exact).mean(), rel=0.35)


def iron_ore(count=300):
    """Fe and P as elements, whose oxides make 97 to 100% with the silica."""
    random = np.random.default_rng(0)
    silica, phosphorus = np.exp(random.normal([1.5, -2.5], [0.9, 0.5], (count, 2))).clip(max=60).T
    iron = (random.uniform(97, 100, count) - silica - OXIDES["P"] * phosphorus) / OXIDES["Fe"]
    return pd.DataFrame(
        columns(
            random.permutation(3000)[:count, None] // [1, 60] % [60, 50], Fe=iron, P=phosphorus, SiO2=silica
        )
    )


def oxide_job(**keys):
    return {
        "grid": {"origin": [0, 0], "spacing": [1, 1], "shape": [60, 50]},
        "simulation": {"realizations": 8, "support": "nodes"},
        "multivariate": {"variables": ["Fe", "P", "SiO2"], "variogram": variogram(6, 6), **keys},
    }


def test_oxides_close_and_the_elements_are_reported():
    samples, totals = iron_ore(), {}
    samples.loc[::7, "SiO2"] = np.nan
    for name, keys in {"elements": {}, "oxides": {"oxide_factors": OXIDES}}.items():
        result = hpcsim.simulate(oxide_job(**keys), samples)
        totals[name] = (result.Fe * OXIDES["Fe"] + result.P * OXIDES["P"] + result.SiO2).values
        found = result.Fe.values[:, 0, samples.y, samples.x]
        np.testing.assert_allclose(found, np.tile(samples.Fe, (8, 1)), rtol=1e-3)
    assert totals["oxides"].max() <= 100 < 101 < totals["elements"].max()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"oxide_factors": {"fe": 1.43}}, "'fe' is not one of the parts"),
        ({"oxide_factors": {"Fe": 2.0}}, "the oxides of .* samples exceed the total"),
        ({"oxide_factors": {"Fe": 0}}, "oxide_factors"),
        ({"oxide_factors": OXIDES, "logratio": "none"}, "oxide_factors"),
    ],
)
def test_wrong_factors_are_refused(keys, message):
    with pytest.raises(hpcsim.InputError, match=message):
        hpcsim.simulate(oxide_job(**keys), iron_ore())
