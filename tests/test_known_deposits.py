"""The truths of the scoreboard are what they claim to be."""

import numpy as np
import pytest

from benchmarks.known_deposits import Deposit, drilled, gaussian_field, lognormal_grade
from tests import oracle


def test_a_true_block_has_the_exact_variance_of_its_volume():
    structures = [{"type": "exponential", "sill": 0.5, "ranges": [20, 10]}]
    random, cell = np.random.default_rng(1), (2, 2)
    grade = lognormal_grade(gaussian_field(random, (1, 600, 600), cell, structures=structures), 0.8)
    points = oracle.centres({"origin": [0, 0], "spacing": [1 / 3] * 2, "shape": [30, 30]})
    logs = 0.8**2 * oracle.covariance({"structures": structures}, points, points)
    exact = grade.expected**2 * np.expm1(logs).mean()
    blocks = Deposit({"Cu": grade}, cell).blocks("Cu")
    assert blocks.var() == pytest.approx(exact, rel=0.05)
    assert [blocks.mean(), grade.points.mean()] == pytest.approx([grade.expected] * 2, rel=0.01)
    assert np.log(grade.points).std() == pytest.approx(0.8, rel=0.01)
    assert Deposit({"Cu": grade._replace(cells=grade.points)}, cell).blocks("Cu").var() > 1.15 * exact


def test_infill_lies_in_rich_ground():
    trials = [drilled("Infill, 90 + 70 samples", seed) for seed in range(5)]
    assert np.mean([samples.Cu.mean() / deposit.blocks("Cu").mean() for deposit, samples, _ in trials]) > 1.1
