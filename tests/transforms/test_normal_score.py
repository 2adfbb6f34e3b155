import numpy as np
import pytest
from scipy.stats import norm

from hpcsim.analysis.declustering import tie_breakers
from hpcsim.transforms.curve import make_curve
from hpcsim.transforms.normal_score import NormalScore
from tests.back_transforms import evaluate


def test_scores_and_tails_of_four_values():
    transform, scores = NormalScore.fit(np.array([3.0, 1, 4, 2]), limits=(0, 10))
    np.testing.assert_allclose(scores, [0.3186, -1.1503, 1.1503, -0.3186], atol=1e-4)
    low, high = evaluate(transform.curve, np.array([-6.0, 6.0]))
    assert 0 <= low <= 1
    assert 4 <= high <= 10
    assert evaluate(transform.curve, norm.isf([1 / 16])) == pytest.approx(7, abs=0.02)


def test_without_limits_the_extremes_are_the_ends():
    transform, _ = NormalScore.fit(np.array([1.0, 2, 3, 4]))
    assert evaluate(transform.curve, np.array([-9.0, 9.0])).tolist() == [1, 4]


def test_weights_set_the_probabilities():
    _, scores = NormalScore.fit(np.array([1.0, 2, 3]), np.array([6.0, 3, 1]))
    np.testing.assert_allclose(norm.cdf(scores), [0.3, 0.75, 0.95], atol=1e-6)


@pytest.mark.parametrize("seed", range(10))
def test_each_sample_reverts_to_its_own_value(seed):
    rng = np.random.default_rng(seed)
    values = np.round(rng.lognormal(0, 2, rng.integers(4, 5000)), 1)
    weights = rng.random(len(values)) ** 8 * (rng.random(len(values)) > 0.05)
    transform, scores = NormalScore.fit(values, weights, (0, 2 * values.max()))
    assert len(set(scores)) == len(values)
    assert (evaluate(transform.curve, scores) == values.astype(np.float32)).all()
    assert (evaluate(transform.curve, transform.apply(values)) == values.astype(np.float32)).all()
    line = evaluate(transform.curve, np.linspace(-12, 12, 20_001))
    assert (np.diff(line) >= 0).all()
    assert line[0] >= 0
    assert line[-1] <= np.float32(2 * values.max())


def test_a_curve_interpolates_between_crowded_knots():
    rng = np.random.default_rng(0)
    x = np.unique((rng.normal(size=300) ** 5).astype(np.float32))
    y, probes = np.arange(len(x)), (rng.normal(size=9999) ** 5).astype(np.float32)
    np.testing.assert_allclose(evaluate(make_curve(x, y), probes), np.interp(probes, x, y), atol=1e-4)


def test_ties_rank_by_the_local_mean():
    points = np.column_stack([np.arange(100.0), np.zeros((100, 2))])
    values = np.arange(100.0, 0, -1)
    values[[10, 50, 90]] = 0
    _, scores = NormalScore.fit(values, tie_breakers=tie_breakers(points, values))
    assert scores[90] < scores[50] < scores[10] < scores[99]
