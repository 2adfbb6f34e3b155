import numpy as np
import pytest

from hpcsim.covariance.model import Covariance
from tests import oracle
from tests.methods.cases import structure


def model(*structures):
    return Covariance.from_table({"nugget": 0.0, "structures": structures})


def test_spherical_variogram():
    lags = np.array([[1, 0, 0], [0, 5, 0], [0, 0, 10]])
    np.testing.assert_allclose(
        model(structure("spherical", 1, [10] * 3)).variogram(lags), [0.1495, 0.6875, 1]
    )


def test_a_negative_dip_points_down():
    dipping = model(structure("spherical", 1, [100, 10, 10], 0, -30))
    lags = np.array([[0, 43.301, -25], [0, 43.301, 25]])
    np.testing.assert_allclose(dipping.variogram(lags), [0.6875, 1], atol=1e-4)


@pytest.mark.parametrize("kind", oracle.SHAPES)
def test_every_shape_at_any_angles(kind):
    rng = np.random.default_rng(0)
    for _ in range(10):
        table = {
            "nugget": 0.2,
            "structures": [structure(kind, 0.8, rng.uniform(5, 40, 3), *rng.uniform(-180, 180, 3))],
        }
        lags = np.vstack([np.zeros(3), rng.normal(0, 8, (50, 3))])
        exact = oracle.covariance(table, lags, np.zeros((1, 3)))[:, 0]
        np.testing.assert_allclose(Covariance.from_table(table)(lags), exact, atol=1e-11)


def test_default_reach_covers_a_short_structure_that_is_wider():
    reach = model(
        structure("spherical", 0.5, [80, 50, 9], 150), structure("cubic", 0.5, [300, 20, 10], 60)
    ).ellipsoid()
    assert reach.radii == pytest.approx((300, 80, 10))
    assert reach.angles == (60, 0, 0)
