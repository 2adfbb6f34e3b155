"""The mathematics of the checks, against exact answers."""

import numpy as np
import pytest
from scipy.special import ndtr, ndtri

from hpcsim.analysis.variograms.curves import VariogramCurve
from hpcsim.analysis.variograms.experimental import Experimental
from hpcsim.checks import continuity, distributions, held_back, support
from hpcsim.checks.grade_variograms import PairModel
from hpcsim.covariance.model import Covariance
from hpcsim.geometry.grid import Grid
from hpcsim.kriging.search import Neighbourhood, SampleSearch
from tests import oracle
from tests.small_study import variogram

SUBJECT = "v", "all"
TABLE = variogram(60, 40, 20, nugget=0.2)
MODEL = Covariance.from_table(TABLE)


def normal_quantiles(count):
    return ndtri((np.arange(count) + 0.5) / count)


@pytest.mark.parametrize("r", [0.4, 0.8, 1.0])
def test_lognormal_points_give_lognormal_blocks(r):
    """From samples whose higher half is taken twice, with half the weight."""
    values, cutoffs = np.exp(0.8 * normal_quantiles(20_000) - 0.32), np.array([0.3, 0.7, 1, 1.5, 2.5])
    values = np.concatenate([values, values[10_000:]])
    weights, deviation = np.where(np.arange(30_000) < 10_000, 1, 0.5), 0.8 * r
    blocks = support.block_population(values, weights, np.expm1(deviation**2) / np.expm1(0.64))
    scores = np.log(cutoffs) / deviation + deviation / 2
    assert blocks.above(cutoffs) == pytest.approx(ndtr([-scores, deviation - scores]), abs=0.007)


def test_the_variance_of_a_lognormal_block():
    grid = Grid.of([0, 0, 0], [30, 20, 10], [1, 1, 1], [3, 2, 2])
    nodes = np.indices((3, 2, 2)).reshape(3, -1).T * [10.0, 10, 5]
    exact = np.expm1(0.49 * oracle.covariance(TABLE, nodes, nodes)).mean() / np.expm1(0.49)
    found = PairModel([MODEL], lambda fields, _: np.exp(0.7 * fields)).reductions(grid)
    assert found == pytest.approx([exact], abs=0.02)


def test_the_variogram_of_a_lognormal_grade_that_mixes_two_factors():
    other, lag = variogram(200, 200, 200, nugget=0), np.array([[0.0, 15, 0]])
    model = PairModel([MODEL, Covariance.from_table(other)], lambda f, _: np.exp(0.3 * f[:1] + 0.4 * f[1:]))
    near = np.array([oracle.covariance(each, lag, 0 * lag)[0] for each in (TABLE, other)])
    middles = np.sqrt((1 + near) / 2) * np.random.default_rng(3).standard_normal((2, 200_000))
    ends = model.ends(np.zeros((200_000, 3)), lag.repeat(200_000, axis=0), middles, 1)[0]
    exact = np.exp(0.25) * (np.exp(0.25) - np.exp([0.09, 0.16] @ near[:, 0]))
    assert np.square(ends[0] - ends[1]).mean() / 2 == pytest.approx(exact, rel=0.02)


def test_a_held_back_hole_is_drawn_with_its_conditional_covariance():
    points = np.random.default_rng(0).uniform(0, [60, 60, 20], (30, 3))
    hole = np.column_stack([np.full((8, 2), 30.0), 2.0 * np.arange(8)])
    search = SampleSearch(points, Neighbourhood(MODEL.nearness()))
    root = distributions.predicted(
        MODEL, search, np.zeros((1, 30)), hole, 30, None, False, np.eye(8)[None], [np.arange(8)]
    )[0]
    across = oracle.covariance(TABLE, points, hole)
    explained = across.T @ np.linalg.solve(oracle.covariance(TABLE, points, points), across)
    assert root @ root.T == pytest.approx(oracle.covariance(TABLE, hole, hole) - explained, abs=1e-3)


def test_a_mean_31_percent_low_does_not_pass_however_skewed_the_samples():
    values = np.exp(1.4 * normal_quantiles(150))
    for factor, passes in ((0.69, False), (0.97, True)):
        mean = distributions.histogram(SUBJECT, values, np.ones(150), factor * values[None])[1][1]
        assert (mean.name, mean.passed) == ("mean", passes)
        assert ("vary so widely that this may be chance" in mean.reason) != passes


def test_points_at_one_and_a_half_do_not_pass_for_a_model_at_0_6():
    """In one direction of three, beyond its first lags."""
    model = Covariance.from_table(variogram(600, 600, 600, nugget=0.3))
    lags, pairs = np.linspace(15, 225, 15), np.full(15, 400)
    exact = model.variogram(lags[:, None] * np.eye(3)[0])
    assert exact[-3:].mean() == pytest.approx(0.6, abs=0.07)
    for last, passes in ((exact, True), (np.where(lags > 160, 1.5, exact), False)):
        rows = zip(np.eye(3), (exact, exact, last), strict=True)
        curves = [VariogramCurve("", axis, Experimental(lags, values, pairs)) for axis, values in rows]
        assert continuity.against_samples(SUBJECT, model, curves, 500)[0].passed
        assert continuity.fit_to_points(SUBJECT, model, curves, 500).passed == passes


def test_a_skewed_validation_set_that_could_hide_a_bias_does_not_pass():
    actual = np.exp(1.5 * normal_quantiles(60))
    (bias,) = held_back.predictions(SUBJECT, actual, np.tile(actual, (60, 1)), np.arange(60))[1]
    assert bias.value < 1e-6 and not bias.passed and bias.reason.startswith("Too few samples to judge")


@pytest.mark.parametrize("is_latin", [False, True])
def test_the_stated_error_of_p10_is_its_spread_over_many_ensembles(is_latin):
    rng, shape = np.random.default_rng(0), (1500, 30, 200)  # Ensembles, deviates and realizations.
    levels = rng.random(shape)
    levels = (rng.random(shape).argsort(axis=2) + levels) / 200 if is_latin else levels
    means = 100 + ndtri(levels).sum(axis=1)
    found = [distributions.convergence("v", each, is_latin) for each in means[:20]]
    stated = np.mean([check.value for _, check in found])
    assert stated == pytest.approx(np.percentile(means, 10, axis=1).std() / 100, rel=0.07)
    assert (list(found[0][0].counts) == [200]) == is_latin
