"""The slopes of the likelihood, against differences of plain kriging in float64."""

from dataclasses import replace

import numpy as np
import pytest

from hpcsim.analysis.variograms.slopes import KrigingSlopes
from hpcsim.covariance.model import Covariance, Structure
from hpcsim.covariance.shapes import SHAPES
from hpcsim.geometry.ellipsoid import Ellipsoid


def kriged(covariance, lags, values, is_used):
    """Return [2, sample]: the estimates and the variances."""
    found = []
    for own, known, used in zip(lags, values, is_used, strict=True):
        own = own[used]
        weights = np.linalg.solve(covariance(own[:, None] - own), covariance(own))
        found.append([weights @ known[used], covariance.sill - weights @ covariance(own)])
    return np.transpose(found)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("slots", [7, 24])
def test_slopes_are_those_of_kriging(shape, slots):
    random, step = np.random.default_rng(3), 1e-5
    lags, values = random.normal(0, 20, (37, slots, 3)), random.normal(size=(37, slots))
    is_used = random.uniform(size=values.shape) < np.linspace(0, 1, 37)[:, None]
    first = Structure(shape, 1.5, Ellipsoid((90.0, 60.0, 40.0), (30.0, -20.0, 10.0)))
    second = Structure("spherical", 0.7, Ellipsoid((200.0, 150.0, 70.0), (100.0, 5.0, 0.0)))
    model = Covariance(0.3, (first, second))
    stretched = Ellipsoid((90.0, 60.0 * (1 + step), 40.0), first.ranges.angles)
    turned = Ellipsoid(second.ranges.radii, (100 + 30 * step, 5 - 20 * step, 50 * step))
    others = [
        replace(model, nugget=0.3 + step),
        Covariance(0.3, (replace(first, sill=1.5 + step), second)),
        Covariance(0.3, (replace(first, ranges=stretched), second)),
        Covariance(0.3, (first, replace(second, ranges=turned))),
    ]
    sills = np.array([[each.nugget, *each.packed.sills] for each in others])
    matrices = np.array([each.packed.matrices for each in others])
    found = KrigingSlopes(lags, values, is_used).towards(model, sills, matrices)
    for changes, other in zip(found, others, strict=True):
        true = kriged(other, lags, values, is_used) - kriged(model, lags, values, is_used)
        assert (np.abs(changes - true).max(axis=1) < 1e-3 * np.abs(true).max(axis=1)).all()
