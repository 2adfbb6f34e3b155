"""The names of docs/variograms.md, against sums over every pair and against a known model."""

import numpy as np
import pandas as pd
import pytest

from hpcsim.analysis.variograms import experimental, gridded
from hpcsim.analysis.variograms.classes import CannotFit
from hpcsim.analysis.variograms.experimental import Direction
from hpcsim.analysis.variograms.fit import Fit, estimate_nugget, fit_variogram, model_curves
from tests.released.files import STUDY

TABLE = pd.read_csv(STUDY / "samples.csv")
POINTS, HOLES, CU, AU = (np.array(TABLE[key]) for key in (["x", "y", "z"], "Hole", "Cu", "Au"))
TAILS, HEADS = np.nonzero(~np.eye(len(TABLE), dtype=bool))
LAGS = POINTS[HEADS] - POINTS[TAILS]
LENGTHS = np.linalg.norm(LAGS, axis=1)


def measured(measure, tail, head, other_tail, other_head):
    if measure == "correlogram":
        return np.corrcoef(tail, other_head)[0, 1]
    if measure == "covariance":
        return np.cov(tail, other_head, bias=True)[0, 1]
    products = (head - tail) * (other_head - other_tail)
    return np.mean(products if measure == "variogram" else np.sign(products) * np.sqrt(abs(products))) / 2


def assert_curve(curve, chosen, lag, count, measure="variogram", other=None):
    other, classes = CU if other is None else other, np.maximum(np.rint(LENGTHS / lag), 1)
    wanted = np.tile([np.nan, np.nan, 0], (count, 1))
    for k in range(count):
        if (pairs := chosen & (classes == k + 1)).any():
            tails, heads = TAILS[pairs], HEADS[pairs]
            value = measured(measure, CU[tails], CU[heads], other[tails], other[heads])
            wanted[k] = LENGTHS[pairs].mean(), value, pairs.sum()
    assert wanted[:, 2].sum() > 50
    np.testing.assert_allclose(np.column_stack([curve.lags, curve.values, curve.pairs]), wanted, atol=1e-9)


@pytest.mark.parametrize("other", [None, AU], ids=["one", "two"])
@pytest.mark.parametrize("measure", ["variogram", "madogram", "correlogram"])
def test_directional(measure, other):
    direction = Direction(azimuth=90, dip=0, tolerance=40, bandwidth=20, vertical_bandwidth=6)
    (curve,) = experimental.directional(
        POINTS, CU, directions=[direction], lag=24.0, count=3, measure=measure, other=other, budget=10**7
    )
    inside = (LAGS[:, 0] >= LENGTHS * np.cos(np.radians(40))) & (np.hypot(*LAGS.T[1:]) <= 20)
    assert_curve(curve, inside & (abs(LAGS[:, 2]) <= 6), 24.0, 3, measure, other)


def test_a_half_angle_of_90_takes_every_pair_with_values():
    values = np.where(np.arange(len(CU)) < 10, np.nan, CU)
    every, down = experimental.directional(POINTS, values, [Direction(0, 0, 90), Direction(0, -90, 30)], 9, 4)
    assert_curve(every, (TAILS >= 10) & (HEADS > TAILS), 9, 4)
    assert_curve(down, (np.minimum(TAILS, HEADS) >= 10) & (-LAGS[:, 2] >= LENGTHS * np.sqrt(0.75)), 9, 4)


@pytest.mark.parametrize(("measure", "other"), [("variogram", None), ("madogram", AU)])
def test_down_hole(measure, other):
    curve = experimental.down_hole(POINTS, CU, holes=HOLES, lag=4.1, count=6, measure=measure, other=other)
    assert_curve(curve, (HOLES[TAILS] == HOLES[HEADS]) & (HEADS > TAILS), 4.1, 6, measure, other)
    assert curve.pairs[-1] == 0


def test_variogram_map():
    values, pairs = experimental.variogram_map(
        POINTS, CU, axes=np.eye(3)[:2], cell=[21.0007, 17.0007], half_count=2, thickness=10.0007
    )
    assert values.shape == pairs.shape == (5, 5)
    for row, column in [(2, 3), (3, 2), (0, 3), (4, 4)]:
        cell = (np.rint(LAGS / [21.0007, 17.0007, 10.0007]) == [column - 2, row - 2, 0]).all(axis=1)
        assert pairs[row, column] == cell.sum()
        assert values[row, column] == pytest.approx(np.mean((CU[HEADS] - CU[TAILS])[cell] ** 2) / 2)


@pytest.mark.parametrize("crossed", [False, True])
@pytest.mark.parametrize("measure", ["variogram", "covariance", "correlogram"])
def test_gridded(measure, crossed):
    first, second = np.random.default_rng(0).normal(size=(2, 9, 12)).cumsum(axis=2)
    first[2:4, 3:7] = np.nan
    found = gridded.gridded(first, reach=3, measure=measure, other=second if crossed else None)
    second = second if crossed else first
    ends = np.array([first[:-1, :-2], first[1:, 2:], second[:-1, :-2], second[1:, 2:]]).reshape(4, -1)
    ends = ends[:, np.isfinite(ends).all(axis=0)]
    wanted = pytest.approx((measured(measure, *ends), ends.shape[1]))
    assert found.values.shape == (7, 7)
    assert (found.values[4, 5], found.pairs[4, 5]) == wanted
    curve = found.along(step=(1, 2), count=1, spacing=(3.0, 2.0))
    assert (curve.values[0], curve.pairs[0]) == wanted and curve.lags[0] == pytest.approx(5)


@pytest.fixture(scope="module")
def drilled():
    """Holes in a field with a nugget of 0.2 and a spherical structure of ranges 60, 60 and 15."""
    random = np.random.default_rng(3)
    holes = np.repeat(np.arange(50), 20)
    points = np.column_stack([random.uniform(0, 200, (50, 2))[holes], np.tile(2.0 * np.arange(20), 50)])
    h = np.minimum(np.linalg.norm((points[:, None] - points) / [60, 60, 15], axis=2), 1)
    covariance = 0.8 * (1 - 1.5 * h + 0.5 * h**3) + 0.2 * np.eye(len(points))
    scores = np.linalg.cholesky(covariance) @ random.normal(size=len(points))
    return points, (scores - scores.mean()) / scores.std(), holes


def test_fit_variogram_finds_a_known_model(drilled):
    fit = fit_variogram(*drilled, dimension=3)
    assert isinstance(fit, Fit) and fit.warnings == []
    model = fit.covariance
    assert model.sill == pytest.approx(1) and model.nugget == pytest.approx(0.2, abs=0.07)
    np.testing.assert_allclose(model.variogram(np.diag([20.0, 20.0, 5.0])), 0.585, atol=0.12)
    assert all(structure.type in model.describe() for structure in model.structures)

    again = model_curves(*drilled, dimension=3, covariance=model)
    assert len(fit.curves) == 4  # The axes, and down the holes.
    for curve, same in zip(fit.curves, again, strict=True):
        assert curve.title == same.title and np.linalg.norm(curve.direction) == pytest.approx(1)
        np.testing.assert_allclose(curve.experimental.values, same.experimental.values)
    down = fit.curves[-1].experimental
    assert down.values[0] == pytest.approx(np.mean(np.diff(drilled[1].reshape(50, 20)) ** 2) / 2)


def test_fit_variogram_s_options(drilled):
    points, scores, _ = drilled
    options = {"sill": None, "nugget": 0.5, "types": ("cubic",)}
    model = fit_variogram(points=points, values=2 * scores, holes=None, dimension=3, **options).covariance
    assert model.nugget == 0.5 and model.sill == pytest.approx(4, rel=0.15)
    assert {structure.type for structure in model.structures} == {"cubic"}


def test_estimate_nugget(drilled):
    points, scores, holes = drilled
    assert estimate_nugget(points, 2 * scores, holes=holes, dimension=3) == pytest.approx(0.8, abs=0.28)


def test_few_samples_are_warned_of_and_fewer_refused():
    flat = pd.read_csv(STUDY / "flat.csv").assign(z=0.0)
    points, values = np.array(flat[["x", "y", "z"]]), np.array(flat.Cu)
    warnings = fit_variogram(points[:30], values[:30], None, dimension=2, sill=None).warnings
    assert warnings and all(isinstance(warning, str) for warning in warnings)
    with pytest.raises(CannotFit):
        fit_variogram(points[:9], values[:9], None, dimension=2)
    with pytest.raises(CannotFit):
        fit_variogram(points, np.ones(len(points)), None, dimension=2)
