"""A failed check's warning names its grade and its place, and does not mistake wide ranges for narrow."""

import numpy as np

from hpcsim.checks import distributions, location
from hpcsim.checks.meanings import failure_warning
from hpcsim.covariance.model import Covariance
from hpcsim.geometry.grid import Grid
from tests.small_study import variogram

SUBJECT = ("Ag", "ore")


def test_a_swath_names_its_grade_and_its_worst_slice():
    grid = Grid.of([5, 5], [10, 10], [8, 24])
    nodes = grid.to_world(grid.block_indices(np.arange(grid.blocks)))
    samples = nodes[::7] + np.array([1, 1, 0]), np.ones(28), np.ones(28)
    simulated = np.where(nodes[:, 0] == 35, 3.0, 1.0)[None]
    model = Covariance.from_table(variogram(50, 50, 50))
    (check,) = location.swaths(SUBJECT, grid, model, samples, nodes, simulated)[1]
    text = failure_warning(check).full
    assert "slice at x = 35, where it is 3 against 1" in text
    assert "For Ag in ore, it may move the grade and metal by about 25%" in text


def test_ranges_that_are_too_wide_are_not_said_to_fail():
    rng = np.random.default_rng(0)
    check = distributions.accuracy(SUBJECT, "holes", rng.normal(size=300), rng.normal(0, 3, (300, 99)), 99)[1]
    text = failure_warning(check).full
    assert "overstated" in text and "do not hold" not in text
