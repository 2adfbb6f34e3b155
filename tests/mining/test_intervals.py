"""The stopes of one panel, against every possible choice, and the attitudes of made-up bodies."""

from itertools import product

import numpy as np
import pytest

from hpcsim.mining.attitudes import Attitude, attitude_of
from hpcsim.mining.stopes import StopePanel, Widths


def best_value(values, widths, is_barred=None):
    panel = StopePanel(np.array([values], float), np.zeros(1), is_barred)
    walls = panel.stopes(widths)
    return sum(float((panel.shares(each) * values).sum()) for each in walls), walls


def brute_force(values, least, most, pillar, is_barred):
    """Return the best value of all the ways to mark cells, with runs and gaps of the right lengths."""
    best = 0
    for marks in product((0, 1), repeat=len(values)):
        starts, stops = np.flatnonzero(np.diff([0, *marks, 0])).reshape(-1, 2).T
        is_sized = ((stops - starts >= least) & (stops - starts <= most)).all()
        if is_sized and (starts[1:] - stops[:-1] >= pillar).all() and not np.dot(marks, is_barred):
            best = max(best, np.dot(marks, values))
    return best


def test_a_least_width_takes_waste_that_a_cutoff_would_leave():
    values = [-1, 5, -1, -4, -4, 3, -2, -2]
    assert best_value(values, Widths(3, 8))[0] == 3
    assert best_value(values, Widths(1, 8))[0] == 8


@pytest.mark.parametrize("seed", range(25))
def test_small_panels_equal_brute_force(seed):
    random = np.random.default_rng(seed)
    values, is_barred = random.integers(-6, 9, 9), random.random(9) < 0.1
    least, spare, pillar = random.integers(1, 4, 3)
    found, walls = best_value(values, Widths(least, least + spare - 1, pillar), is_barred[None])
    assert found == pytest.approx(brute_force(values, least, least + spare - 1, pillar, is_barred))
    assert (np.diff(walls) >= least).all() and (walls[1:, 0] - walls[:-1, 1] >= pillar).all()


def test_overbreak_lies_beyond_the_walls_and_must_be_paid_for():
    values = [-2, -2, 4, 4, 4, -2, -2, -2, -2, -2, 2.5, -2, -2]
    assert best_value(values, Widths(1, 5))[1].tolist() == [[2, 5], [10, 11]]
    assert best_value(values, Widths(1, 5, overbreak=0.75))[1].tolist() == [[1.25, 5.75]]


@pytest.mark.parametrize(("dip", "direction"), [(90, 90), (62, 246), (40, 10), (15, 130)])
def test_parallel_lenses_give_their_own_attitude_and_not_that_of_their_row(dip, direction):
    normal, random = Attitude.of_dip(dip, direction).normal, np.random.default_rng(1)
    within = np.linalg.svd(normal[None])[2][1:]
    lens = random.uniform(-60, 60, (900, 2)) @ within + random.uniform(-2, 2, (900, 1)) * normal
    points = lens + np.arange(900)[:, None] % 3 * (40 * normal + 70 * within[0])
    found = attitude_of(points, np.ones(900), 2.5, [0, 1, 2])
    assert abs(found.normal @ normal) > np.cos(np.radians(1))
