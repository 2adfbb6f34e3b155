import re

import numpy as np
import pytest
import xarray as xr

import hpcsim
from hpcsim.geometry.fields import BlockField
from hpcsim.geometry.grid import Grid
from hpcsim.methods.walks.gaps import choose_gaps, turns_of
from hpcsim.parallel.halo import Share
from hpcsim.parallel.team import Team
from tests import oracle
from tests.methods.cases import CASES, FLAT, HOLES, Case, structure
from tests.oracle import LIMITED_SEARCH, sampling_error
from tests.studies import columns, write_job

MANY = 10_000
WALK = {"method": "random-walk"}
ALONE = {"auxiliary": False}


def has_mean_and_variance(errors, limits):
    return errors.mean <= limits.mean and errors.variance <= limits.variance


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
@pytest.mark.parametrize("walk", [{}, ALONE], ids=["auxiliary points", "none"])
def test_with_every_point_the_mean_and_variance_are_exact(case, walk, tmp_path):
    search = case.every_sample | {"max_samples": 64}
    errors = case.errors(tmp_path, MANY, search=search, walk=walk, **WALK)
    assert has_mean_and_variance(errors, sampling_error(MANY)), errors


@pytest.mark.parametrize("case", [*CASES.values(), HOLES], ids=[*CASES, "holes"])
def test_default_search_is_within_the_allowance(case, tmp_path):
    errors = case.errors(tmp_path, MANY, **WALK)
    assert has_mean_and_variance(errors, sampling_error(MANY, LIMITED_SEARCH)), errors


def test_a_fixed_step_gives_the_walk_s_own_variance_and_covariance(tmp_path):
    """From one sample, a node at h has w * (value + a walk of h / lag steps)."""
    grid = {"origin": [0, 0], "spacing": [1, 1], "shape": [9, 1]}
    case = Case(grid, {"structures": [structure("exponential", 1, [30, 30])]}, np.zeros((1, 2)))
    ensemble = case.ensemble(tmp_path, MANY, walk=ALONE | {"step": 0.5, "lag": 0.04}, **WALK)
    steps = np.arange(9) * 25
    walks = (ensemble / np.exp(-np.arange(9) / 10) - case.values) / 0.5
    assert np.abs((walks + steps + 1) % 2 - 1).max() < 1e-3
    np.testing.assert_allclose(np.cov(walks.T), np.minimum.outer(steps, steps), rtol=0.1, atol=1e-6)


def test_global_calibration_brings_the_field_s_variance_to_the_sill(tmp_path):
    grid = {"origin": [0, 0], "spacing": [1, 1], "shape": [150, 150]}
    model = {"nugget": 0.1, "structures": [structure("spherical", 0.9, [25, 25])]}
    case = Case(grid, model, np.random.default_rng(0).uniform(0, 150, (300, 2)))
    case.__dict__["values"] = 0.7 * case.but().values
    variances = {
        way: case.ensemble(tmp_path, 40, walk=ALONE | {"calibration": way}, **WALK).var(axis=1).mean()
        for way in ("local", "global")
    }
    assert variances["global"] == pytest.approx(1, abs=0.02)
    assert variances["local"] < 0.85


@pytest.mark.parametrize("shape", [(1, 30, 40), (9, 12, 14)])
def test_auxiliary_points_are_those_of_a_plain_visit(shape):
    rng, radii = np.random.default_rng(1), np.array([3.0, 2.5, 2.0])
    grid, mask = Grid.of([0, 0, 0], [1, 1, 1], shape[::-1]), rng.random(shape) < 0.8
    points = list(rng.uniform(-2, shape[::-1], (12, 3)))
    chosen = choose_gaps(Share.of(Team.world(), BlockField.of(grid, mask)), np.array(points), radii, 5)
    nodes, expected = np.flatnonzero(mask), []
    for node in nodes[np.argsort(turns_of(5, nodes))]:
        place = np.unravel_index(node, shape)[::-1]
        if (np.square((np.array(points) - place) / radii).sum(axis=1) > 1).all():
            points.append(place)
            expected.append(node)
    assert chosen.tolist() == sorted(expected)


def test_cross_validation_leaves_out_whole_holes(tmp_path):
    holes = np.arange(len(FLAT.points)) // 3
    tables = {
        "samples": {"hole": "hole"},
        "grid": FLAT.grid,
        "simulation": {"realizations": 4000, **WALK},
        "random_walk": {"cross_validation": True},
        "search": FLAT.every_sample,
        "variables": {"v": {"transform": "none", "variogram": FLAT.model}},
    }
    path = hpcsim.run(
        hpcsim.load_job(write_job(tmp_path, tables, columns(FLAT.points, v=FLAT.values, hole=holes)))
    )
    stored = xr.load_dataset(path, group="cross_validation/v")
    for point, observed, values in zip(
        stored.points.values, stored.observed.values, stored.simulated.values.T, strict=True
    ):
        own = np.abs(FLAT.points - point[:2]).sum(axis=1).argmin()
        others = holes != holes[own]
        [mean], [[variance]] = oracle.conditional(
            FLAT.model, FLAT.points[others], FLAT.values[others], FLAT.points[[own]]
        )
        assert observed == pytest.approx(FLAT.values[own])
        assert (values.mean(), values.var()) == pytest.approx((mean, variance), abs=0.07)
    assert re.search(r"P10-P90 holds \d+%", xr.load_dataset(path).log)


def test_an_unconditional_field_rests_on_auxiliary_points(tmp_path):
    case = FLAT.but(points=np.zeros((0, 2)))
    assert case.ensemble(tmp_path, 2000, **WALK).var(axis=0) == pytest.approx(1, abs=0.15)
