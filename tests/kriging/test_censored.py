"""Draws at censored points, against the truncated Gaussian law by rejection from the dense one."""

import numpy as np
import pytest
from scipy import stats

from hpcsim.covariance.model import Covariance
from hpcsim.kriging.censored import CensoredSampler
from tests import oracle


def model(nugget, shape="spherical"):
    return {"nugget": nugget, "structures": [{"type": shape, "sill": 1 - nugget, "ranges": [60, 30, 40]}]}


def sampled(table, points, values, censored, lows, highs, realizations):
    sampler = CensoredSampler(points, censored, Covariance.from_table(table))
    return sampler.draw_between(3, realizations, values, lows, highs)


def by_rejection(table, points, values, censored, lows, highs, tries):
    exact = np.setdiff1d(np.arange(len(points)), censored)
    mean, cov = oracle.conditional(table, points[exact], values[exact], points[censored])
    draws = np.random.default_rng(0).multivariate_normal(mean, cov, tries)
    return draws[((lows < draws) & (draws < highs)).all(axis=1)]


@pytest.mark.parametrize(
    ("low", "high"), [(-9, -0.5), (-9, 1), (0.2, 0.3), (-0.3, 0.4), (-1, 1), (4, 9), (-7, -6.9), (1, 2)]
)
def test_a_lone_point_is_a_truncated_normal(low, high):
    points, bounds = np.array([[0.0, 0, 0], [500, 0, 0]]), np.array([[low], [high]], float)
    drawn = sampled(model(0.1), points, np.zeros(2), np.array([0]), *bounds, range(8000))[0]
    assert stats.kstest(drawn, stats.truncnorm(low, high).cdf).pvalue > 1e-3


def test_scattered_points_with_three_kinds_of_interval():
    table, points = model(0.2), np.random.default_rng(1).uniform(0, 30, (16, 3))
    values, censored = oracle.draw(table, points), np.array([1, 2, 5, 7, 8, 13])
    lows, highs = np.array([[-9, -9, -9, 0.3, 0.3, -0.5], [0, 0, 0, 9, 9, 0.2]])
    given = table, points, values, censored, lows, highs
    drawn, exact = sampled(*given, range(8000)), by_rejection(*given, 3_000_000)
    assert len(exact) > 8000 and ((lows <= drawn.T + 1e-6) & (highs + 1e-6 >= drawn.T)).all()
    assert oracle.errors(drawn.T, exact.mean(axis=0), np.cov(exact.T)).within(oracle.sampling_error(3000))


@pytest.mark.parametrize("table", [model(0.0), model(0.01, "gaussian")])
def test_a_long_run_down_a_hole_forgets_its_start(table):
    """Here single steps are small beside the run's own spread, and the start is far too high."""
    points, censored = np.arange(64.0)[:, None] * [0, 0, 1], np.arange(2, 62)
    given = table, points, np.full(64, 0.1), censored, np.full(60, -9.0), np.zeros(60)
    drawn, exact = sampled(*given, range(2000)), by_rejection(*given, 700_000)
    assert len(exact) > 2000
    assert oracle.errors(drawn.T, exact.mean(axis=0), np.cov(exact.T)).within(oracle.sampling_error(700))


def test_a_realization_depends_on_neither_the_others_nor_the_order_of_the_points():
    table, points = model(0.1), np.random.default_rng(1).uniform(0, 100, (200, 3))
    values = oracle.draw(table, points)

    def drawn(order, realizations):
        censored = np.flatnonzero(values[order] < 0)
        bounds = np.full(len(censored), -9.0), np.zeros(len(censored))
        return sampled(table, points[order], values[order], censored, *bounds, realizations)

    forwards = np.arange(200)
    assert (drawn(forwards, range(70))[:, 63:66] == drawn(forwards, range(63, 66))).all()
    assert drawn(forwards, range(3)) == pytest.approx(drawn(forwards[::-1], range(3))[::-1], abs=1e-3)
