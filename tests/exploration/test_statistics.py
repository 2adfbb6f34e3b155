"""These tests hold the statistics, variogram maps and bigaussian check of `explore` to known answers."""

import numpy as np

from hpcsim.covariance.model import Covariance
from hpcsim.exploration.continuity import bigaussian_ratios, lag_maps
from hpcsim.exploration.statistics import summary
from tests import small_study


def test_statistics_follow_the_weights():
    found = summary(np.array([5.0, 1, 1, 1]), np.array([3.0, 1, 1, 1]))
    assert [found[key] for key in ("Mean", "Std. dev.", "CV", "P10", "P90")] == [3, 2, 2 / 3, 1, 5]


def test_the_bigaussian_check_tells_a_gaussian_field_from_a_mixture():
    random, model = np.random.default_rng(0), Covariance.from_table(small_study.variogram(50, 50))
    points, noise, holes = (
        random.uniform(0, [99, 99, 0], (2000, 3)),
        random.normal(size=2000),
        np.arange(2000),
    )
    (gaussian,) = bigaussian_ratios(points, noise, holes, model).values()
    np.testing.assert_allclose(gaussian.values, 0.564, atol=0.015)
    (mixed,) = bigaussian_ratios(points, 0.1 * noise + (points[:, 0] > 50), holes, model).values()
    assert mixed.values[:3].max() < 0.5


def test_maps_have_east_across_and_north_or_elevation_up():
    points = np.random.default_rng(0).uniform(0, 100, (2000, 3))
    model = Covariance.from_table(small_study.variogram(50, 50, 50))
    plan, east_west, _ = lag_maps(points, points[:, 0] - points[:, 1] + points[:, 2], model, 3)
    assert plan.values[-3, -3] < 0.05 * plan.values[2, -3]
    assert east_west.values[2, -3] < 0.05 * east_west.values[-3, -3]
