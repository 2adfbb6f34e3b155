"""The tables of an uncertain histogram, and the draws that they come from."""

import numpy as np
import pytest
from scipy.special import ndtri

from hpcsim.covariance.model import Covariance, Structure
from hpcsim.geometry.ellipsoid import Ellipsoid
from hpcsim.kriging.earlier import PointSimulator
from hpcsim.transforms.rescoring import own_scores, rescoring_tables, to_shared
from tests import oracle

S = Covariance(0.0, (Structure("spherical", 1.0, Ellipsoid.of([10, 10, 10], ())),))


@pytest.mark.parametrize(
    ("covariance", "xs", "variance"), [(S, [0, 5], 0.65625), (Covariance(1.0, ()), range(8), 1 / 8)]
)
def test_the_mean_of_the_draws_has_the_known_variance(covariance, xs, variance):
    drawn = PointSimulator(np.outer(xs, [1.0, 0, 0]), covariance).draw(7, range(40_000))
    assert drawn.mean(axis=0).var() == pytest.approx(variance, rel=0.025)


def test_a_weighted_mean_down_holes_has_the_exact_variance():
    random = np.random.default_rng(0)
    collars = random.uniform(0, 25, (20, 2)).repeat(25, axis=0)
    points, weights = np.column_stack([collars, np.tile(np.arange(25) / 2, 20)]), random.dirichlet([2] * 500)
    model = {"structures": [{"type": "spherical", "sill": 1, "ranges": [10, 10, 10]}]}
    exact = weights @ oracle.covariance(model, points, points) @ weights
    assert exact > 10 * weights @ weights  # Which a bootstrap would give.
    drawn = PointSimulator(points, S).draw(1, range(4000))
    assert (weights @ drawn).var() == pytest.approx(exact, rel=0.12)


def test_a_draw_belongs_to_its_place_and_realization():
    points = np.random.default_rng(0).uniform(0, 30, (100, 3))
    drawn = PointSimulator(points, S).draw(3, range(40))
    assert (PointSimulator(points[::-1], S).draw(3, range(33, 40)) == drawn[::-1, 33:]).all()


def test_a_sample_takes_the_weighted_quantile_of_the_draw():
    random = np.random.default_rng(0)
    drawn, weights = random.normal([1, -0.5], [0.5, 2], (20_000, 2)), random.uniform(0.1, 2, 20_000)
    weights[drawn[:, 0] > 1] *= 3
    levels = np.array([0.05, 0.3, 0.5, 0.9])
    own = own_scores(rescoring_tables(drawn, weights), np.tile(ndtri(levels)[:, None], 2))
    exact = np.quantile(drawn, levels, axis=0, weights=weights, method="inverted_cdf")
    np.testing.assert_allclose(own, exact, atol=0.01)


@pytest.mark.parametrize("count", [1, 4, 300])
def test_tables_take_the_own_scores_back_even_far_out(count):
    random = np.random.default_rng(count)
    tables = rescoring_tables(random.normal(0.5, 0.3, (count, 32)), random.uniform(0.01, 1, count))
    shared = np.tile(np.linspace(-8, 8, 101)[:, None], 32)
    to_shared(tables, values := own_scores(tables, shared))
    np.testing.assert_allclose(values, shared, atol=1e-4)


def test_later_points_follow_the_covariance_and_change_no_other():
    points, later = np.random.default_rng(5).uniform(0, 30, (2, 40, 3))
    drawn = PointSimulator(points, S, later=later).draw(2, range(4000))
    assert (drawn[:40] == PointSimulator(points, S).draw(2, range(4000))).all()
    both = np.vstack([points, later])
    exact = S.sill - S.variogram((both[:, None] - both).reshape(-1, 3)).reshape(80, 80)
    assert np.abs(np.cov(drawn) - exact).max() < 0.08
