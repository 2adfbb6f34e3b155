import json
import logging

import numpy as np
import pytest
import xarray as xr

from tests import oracle
from tests.methods.cases import CASES, FLAT, HOLES, SOLID, Case, structure
from tests.oracle import LIMITED_SEARCH, sampling_error
from tests.studies import simulate

MANY = 20_000
both_dimensions = pytest.mark.parametrize("case", CASES.values(), ids=CASES)


def everything(case):
    return case.every_sample | {"max_nodes": len(case.exact[0])}


@both_dimensions
@pytest.mark.parametrize("sampling", ["random", "lhs"])
def test_with_every_point_only_sampling_error_remains(case, sampling, tmp_path):
    errors = case.errors(tmp_path, MANY, search=everything(case), sampling=sampling)
    assert errors.within(sampling_error(MANY)), errors


@both_dimensions
@pytest.mark.parametrize("paths", [1, 5])
def test_default_search_is_within_the_allowance(case, paths, tmp_path):
    errors = case.errors(tmp_path, MANY, paths=paths)
    assert errors.within(sampling_error(MANY, LIMITED_SEARCH)), errors


@pytest.mark.parametrize("kind", ["gaussian", "cubic"])
def test_smooth_structures(kind, tmp_path):
    case = FLAT.but(model={"nugget": 0.01, "structures": [structure(kind, 0.99, [35, 20], 120)]})
    errors = case.errors(tmp_path, MANY, search=everything(case))
    assert errors.within(sampling_error(MANY)), errors


@both_dimensions
@pytest.mark.parametrize("key", ["ranges", "angles"])
def test_the_oracle_notices_a_wrong_model(case, key, tmp_path):
    wrong = [
        each | {key: [v * (1.5 if key == "ranges" else -1) for v in each[key]]}
        for each in case.model["structures"]
    ]
    errors = case.errors(tmp_path, MANY, model=case.model | {"structures": wrong})
    assert not errors.within(sampling_error(MANY, LIMITED_SEARCH))


def test_dense_holes_match_the_oracle_by_default_and_not_with_the_nearest_samples(tmp_path):
    default = HOLES.errors(tmp_path, 10_000, sampling="lhs")
    assert default.mean < 0.05
    assert default.within(sampling_error(10_000, LIMITED_SEARCH)), default
    plain = HOLES.errors(tmp_path, 500, sampling="lhs", search={"max_samples": 16, "spread": False})
    assert plain.mean > 2.5 * default.mean


def test_dense_holes_give_large_averages_their_spread_by_default_and_not_with_24_nodes(tmp_path):
    def spread(**search):
        means = HOLES.ensemble(tmp_path, 4_000, search=search).mean(axis=1, dtype=float)
        return means.std() / np.sqrt(HOLES.exact[1].mean())

    assert 0.92 < spread() < 1.08
    assert spread(max_nodes=24) > 1.12


@pytest.mark.parametrize("shape", ["spherical", "gaussian"])
def test_a_large_nugget_leaves_large_averages_their_spread_and_samples_their_nodes(shape, tmp_path):
    model = {"nugget": 0.4, "structures": [structure(shape, 0.6, [130, 100, 35], 20, 0, 0)]}
    case = HOLES.but(model=model, points=np.vstack([HOLES.points, [25, 25, 22.5]]))
    ensemble = case.ensemble(tmp_path, 4_000)
    assert ensemble.mean(axis=1, dtype=float).std() / np.sqrt(case.exact[1].mean()) == pytest.approx(
        1, abs=0.08
    )
    assert oracle.errors(ensemble, *case.exact).within(sampling_error(4_000, LIMITED_SEARCH))
    assert (ensemble[:, 4 * 121 + 2 * 11 + 2] == np.float32(case.values[-1])).all()


def test_the_recorded_job_keeps_the_default_search_among_holes(tmp_path):
    HOLES.ensemble(tmp_path, 2)
    result = xr.load_dataset(next(tmp_path.glob("*.nc")))
    assert simulate(tmp_path / "again", json.loads(result.job)).v.equals(result.v)


def test_twenty_hypercube_realizations_beat_fifty_random_ones(tmp_path):
    for seed in range(5):
        hypercube = FLAT.errors(tmp_path, 20, sampling="lhs", seed=seed).mean
        assert hypercube < 0.7 * FLAT.errors(tmp_path, 50, seed=seed).mean


def test_unconditional_variogram(tmp_path):
    grid = {"origin": [0, 0], "spacing": [1, 1], "shape": [100, 100]}
    case = Case(grid, {"structures": [structure("spherical", 1, [10, 10])]}, np.zeros((0, 2)))
    fields = case.ensemble(tmp_path, 200).reshape(-1, 100, 100)
    for lag, expected in ((1, 0.1495), (5, 0.6875), (10, 1.0)):
        for field in (fields, fields.swapaxes(1, 2)):
            assert np.mean((field[:, lag:] - field[:, :-lag]) ** 2) / 2 == pytest.approx(expected, rel=0.03)


def test_ordinary_kriging_follows_a_shifted_mean(tmp_path):
    shifted = FLAT.but()
    shifted.__dict__["values"] = FLAT.values + 2
    change = {
        kriging: shifted.ensemble(tmp_path, 8, kriging=kriging) - FLAT.ensemble(tmp_path, 8, kriging=kriging)
        for kriging in ("simple", "ordinary")
    }
    assert np.abs(change["ordinary"] - 2).max() < 1e-4
    assert change["simple"].min() < 1.8


def test_realizations_do_not_depend_on_how_many_are_asked_for(tmp_path):
    for paths in (1, 3):
        few, many = (SOLID.ensemble(tmp_path, count, paths=paths) for count in (10, 150))
        assert (few == many[:10]).all()


def test_each_path_is_another(tmp_path):
    one, three = (FLAT.ensemble(tmp_path, 6, paths=paths) for paths in (1, 3))
    assert (one == three).all(axis=1).tolist() == [True, False, False, True, False, False]


def test_neighbouring_seeds_share_no_realization(tmp_path):
    seven, eight = (FLAT.ensemble(tmp_path, 40, seed=seed) for seed in (7, 8))
    assert np.abs(seven[:, None] - eight).max(axis=2).min() > 0.5


@pytest.mark.parametrize("kind", ["gaussian", "cubic"])
def test_a_smooth_model_with_no_nugget_stays_stable(kind, tmp_path, caplog):
    grid = {"origin": [0, 0], "spacing": [1, 1], "shape": [120, 120]}
    points = np.random.default_rng(3).uniform(0, 120, (30, 2))
    case = Case(grid, {"structures": [structure(kind, 1, [40, 40])]}, points)
    with caplog.at_level(logging.INFO, "hpcsim"):
        fields = case.ensemble(tmp_path, 64).reshape(-1, 120, 120)
    assert "solved again in float64" in caplog.text
    assert np.abs(fields).max() < 6
    expected = 1 - oracle.SHAPES[kind](np.array(2 / 40))
    assert np.mean((fields[:, 2:] - fields[:, :-2]) ** 2) / 2 == pytest.approx(expected, rel=0.3)
