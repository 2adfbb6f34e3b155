"""A secondary variable with every method, with direct blocks, in maps, and on one grade alone."""

import numpy as np
import pytest
import xarray as xr

import hpcsim
from tests import oracle
from tests.combinations.truths import (
    WITH_MEAN,
    cokriged,
    gaussian,
    holders,
    is_exact,
    kriged,
    method_tables,
    secondary_file,
)
from tests.methods.cases import FLAT
from tests.studies import columns, simulate, write_job

MANY, MODEL, POINTS, VALUES = 4000, FLAT.model, FLAT.points, FLAT.values
NODES = oracle.centres(FLAT.grid)
# No sample lies on a node of these blocks, since a direct block shares no nugget with a sample.
COARSE = {"origin": np.add(FLAT.grid["origin"], [2.8, 2.3]), "spacing": [10, 8], "shape": [8, 7]}
each_mean = pytest.mark.parametrize("kriging", WITH_MEAN)


def trend(grid):
    x, y = (oracle.centres(grid) - grid["origin"]).T
    return np.sin(x / 15) + y / 30 - 0.5 + np.random.default_rng(0).normal(0, 0.4, len(x))


def job(folder, method, kriging, realizations=MANY, grid=FLAT.grid, keys=(), **simulation):
    tables = method_tables(method, realizations, kriging=kriging, **{"support": "nodes"} | simulation)
    tables["search"]["radii"] = [1e4, 1e4]
    variable = gaussian(MODEL, secondary=secondary_file(folder, trend(grid), **dict(keys)))
    return {**tables, "grid": grid, "variables": {"v": variable}, "output": {"kriged_map": True}}


def exact(kriging, grid=FLAT.grid, targets=NODES, values=VALUES):
    known = (trend(grid)[holders(grid, each)] for each in (POINTS, targets))
    return kriged(kriging, MODEL, POINTS, values, targets, *known)


@each_mean
@pytest.mark.parametrize("method", ["turning-bands", "spectral", "random-walk", "walks alone"])
def test_every_method_has_the_exact_distribution(method, kriging, tmp_path):
    result = simulate(tmp_path, job(tmp_path, method, kriging), columns(POINTS, v=VALUES))
    ensemble, (mean, cov) = result.v.values.reshape(MANY, -1), exact(kriging)
    print(errors := oracle.errors(ensemble, mean, cov))
    assert is_exact(method, errors, MANY), errors
    for other in {"simple", "ordinary", *WITH_MEAN} - {kriging}:
        assert not is_exact(method, oracle.errors(ensemble, *exact(other)), MANY)
    assert (ensemble[:, holders(FLAT.grid, POINTS[:3])] == VALUES[:3].astype(np.float32)).all()
    np.testing.assert_allclose(result.v_kriged.values.ravel(), mean, atol=1e-5)


@each_mean
@pytest.mark.parametrize(
    ("method", "support"),
    [("sgs", "direct-block"), ("turning-bands", "direct-block"), ("spectral", "nodes")],
)
def test_blocks_have_the_exact_distribution_of_their_nodes_mean(method, support, kriging, tmp_path):
    tables = job(tmp_path, method, kriging, grid=COARSE | {"discretization": [2, 2]}, support=support)
    result = simulate(tmp_path, tables, columns(POINTS, v=VALUES))
    ensemble, means = result.v.values.reshape(MANY, -1), (holders(COARSE, NODES + 0.3) == np.c_[:56]) / 4
    (mean, cov), (plain, _) = (exact(kind, COARSE, NODES + 0.3) for kind in (kriging, "ordinary"))
    print(errors := oracle.errors(ensemble, means @ mean, means @ cov @ means.T))
    assert is_exact(method, errors, MANY), errors
    assert not is_exact(method, oracle.errors(ensemble, means @ plain, means @ cov @ means.T), MANY)
    np.testing.assert_allclose(result.v_kriged.values.ravel(), means @ mean, atol=1e-4)


def test_the_kriged_map_of_collocated_cokriging(tmp_path):
    tables = job(tmp_path, "sgs", "collocated", 1, keys={"correlation": 0.7})
    found = simulate(tmp_path, tables, columns(POINTS, v=VALUES)).v_kriged.values.ravel()
    mean, _ = cokriged(MODEL, POINTS, VALUES, NODES, trend(FLAT.grid), 0.7)
    np.testing.assert_allclose(found, mean, atol=1e-5)
    assert np.abs(mean - FLAT.exact[0]).max() > 0.5


def test_random_walks_with_collocated_cokriging(tmp_path):
    """Each node is exact without auxiliary points, which bring in the secondary from elsewhere too."""
    samples, scores = columns(POINTS, v=VALUES), trend(FLAT.grid)
    mean, variance = cokriged(MODEL, POINTS, VALUES, NODES, scores, 0.7)
    alone, helped = (
        simulate(
            tmp_path, job(tmp_path, method, "collocated", keys={"correlation": 0.7}), samples
        ).v.values.reshape(MANY, -1)
        for method in ("walks alone", "random-walk")
    )
    print(
        errors := oracle.errors(alone, mean, np.diag(variance)),
        oracle.errors(helped, mean, np.diag(variance)),
    )
    assert is_exact("walks alone", errors, MANY), errors
    assert not is_exact("walks alone", oracle.errors(alone, *FLAT.exact), MANY)
    assert np.corrcoef(helped.mean(axis=0) - FLAT.exact[0], mean - FLAT.exact[0])[0, 1] > 0.9
    assert (helped[:, holders(FLAT.grid, POINTS[:3])] == VALUES[:3].astype(np.float32)).all()


def test_a_local_mean_is_in_the_grade_s_units(tmp_path):
    """Far from the samples, the median is the local mean, whatever the histogram."""
    grades, means = np.exp(VALUES), np.linspace(*np.quantile(np.exp(VALUES), [0.2, 0.8]), 56)
    grid = COARSE | {"spacing": [500, 500]}
    tables = job(
        tmp_path, "turning-bands", "local-mean", 1000, grid, sampling="lhs", lines=100, histogram="fixed"
    )
    tables["variables"]["v"] = {"variogram": {"nugget": 1}, "secondary": secondary_file(tmp_path, means)}
    found = simulate(tmp_path, tables, columns(POINTS, v=grades)).v.median("realization")
    np.testing.assert_allclose(found.values.ravel(), means, rtol=0.01)


@each_mean
def test_cross_validation_uses_the_secondary(kriging, tmp_path):
    holes, tables = np.arange(len(POINTS)) // 3, job(tmp_path, "random-walk", kriging)
    tables |= {"samples": {"hole": "hole"}, "random_walk": {"cross_validation": True}}
    path = hpcsim.run(hpcsim.load_job(write_job(tmp_path, tables, columns(POINTS, v=VALUES, hole=holes))))
    stored, known = (
        xr.load_dataset(path, group="cross_validation/v"),
        trend(FLAT.grid)[holders(FLAT.grid, POINTS)],
    )
    order = np.abs(stored.observed.values - VALUES[:, None]).argmin(axis=1)

    def errors(kind):
        mean, variance = np.empty((2, len(POINTS)))
        for own in holes == np.unique(holes)[:, None]:
            mean[own], cov = kriged(
                kind, MODEL, POINTS[~own], VALUES[~own], POINTS[own], known[~own], known[own]
            )
            variance[own] = np.diag(cov)
        return oracle.errors(stored.simulated.values[:, order], mean, np.diag(variance))

    print(errors(kriging))
    assert is_exact("random-walk", errors(kriging), MANY), errors(kriging)
    assert not any(is_exact("random-walk", errors(kind), MANY) for kind in ("simple", "ordinary"))


@pytest.mark.parametrize(
    ("method", "kriging", "others"),
    [
        ("turning-bands", "local-mean", "simple"),
        ("spectral", "external-drift", "ordinary"),
        ("random-walk", "external-drift", "ordinary"),
        ("sgs", "collocated", "simple"),
    ],
)
def test_a_secondary_on_one_grade_leaves_the_others_alone(method, kriging, others, tmp_path):
    a, b, w = (oracle.draw(MODEL, POINTS, seed) for seed in (1, 2, 3))
    samples = columns(POINTS, v=VALUES, w=w, a=np.exp(a), b=np.exp(a + b))
    alone = job(tmp_path, method, kriging, 8)
    rest = {
        "variables": {"w": gaussian(MODEL)},
        "multivariate": {"variables": ["a", "b"], "logratio": "none", "factors": "none", "variogram": MODEL},
    }
    together = simulate(
        tmp_path, alone | rest | {"variables": rest["variables"] | alone["variables"]}, samples
    )
    np.testing.assert_allclose(together.w_kriged.values.ravel(), exact(others, values=w)[0], atol=1e-5)
    assert together.v.equals(simulate(tmp_path, alone, samples).v)
    for kind in ("simple", "ordinary"):
        without = simulate(tmp_path, job(tmp_path, method, kind, 8) | rest, samples)
        assert [together[name].equals(without[name]) for name in "wab"] == [kind == others] * 3
    assert f"w has no secondary, so it takes {others} kriging" in together.log
