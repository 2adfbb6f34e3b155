"""The scores and checks of rock types, on arrays whose truth is known."""

import numpy as np
import pytest
from scipy import ndimage

from hpcsim.analysis.category_pairs import neighbours
from hpcsim.analysis.category_scores import accuracy, brier_score, reliability
from hpcsim.analysis.rock_statistics import sample_statistics
from hpcsim.checks.rock_types import continuity, predictions
from hpcsim.geometry.grid import Grid

GRID = Grid.of([5, 5, 2], [10, 10, 4], [40, 40, 25])
NAMES = ("a", "b", "c")


def test_scores_by_hand():
    stated, codes = np.array([[0.75, 0.75, 0.75, 0.0], [0.25, 0.25, 0.25, 1.0]]), np.array([0, 0, 1, 1])
    assert accuracy(stated, codes) == 0.75
    assert brier_score(stated, codes) == (0.125 + 0.125 + 1.125) / 4
    assert brier_score(np.array([[0.5], [0.5]]), codes) == 0.5
    bins = reliability(stated, codes)
    np.testing.assert_allclose([bins.stated, bins.found], [[0, 0.25, 0.75, 1], [0, 1 / 3, 2 / 3, 1]])
    assert bins.counts.tolist() == [1, 3, 3, 1]


def judged(seed, holes, per_hole=20, power=1.0):
    """All of a hole's samples are right or wrong together. A `power` over 1 is too sure."""
    rng = np.random.default_rng(seed)
    chances = rng.beta(0.5, 0.5, holes)
    codes, odds = (rng.random(holes) < chances).astype(int), np.array([1 - chances, chances]) ** power
    samples = (each.repeat(per_hole, axis=-1) for each in (odds / odds.sum(axis=0), codes, np.arange(holes)))
    return predictions("a test", *samples, np.array([0.5, 0.5]))[1]


def test_true_probabilities_pass_and_bold_ones_do_not():
    assert sum(judged(seed, 1000).passed for seed in range(20)) >= 18
    assert not any(judged(seed, 1000, power=4).passed for seed in range(20))


def test_the_many_certain_samples_do_not_hide_a_false_95_percent():
    chances = np.repeat([0.999, 0.95], [5000, 200])
    codes = np.repeat([1, 0], [5138, 62])
    check = predictions("", np.array([1 - chances, chances]), codes, np.arange(5200), np.array([0.5, 0.5]))[1]
    assert not check.passed and check.value == pytest.approx(0.26)


def test_five_holes_are_too_few_however_many_samples_they_have():
    check = judged(0, 5, 200)
    assert not check.passed and np.isnan(check.limit) and check.reason.startswith("Too few")


def test_layers_have_their_known_variogram_and_contacts():
    collars = np.mgrid[25:400:50, 25:400:50].reshape(2, -1).T
    points = np.array([(*collar, z) for collar in collars for z in np.arange(2.0, 96, 4)])
    assert neighbours(points).shape[1] == 64 * 23
    contacts, curves = sample_statistics(NAMES, GRID, points, (points[:, 2] // 32).astype(int))
    np.testing.assert_allclose(23 * contacts.samples, [[0, 1, 0], [1, 0, 1], [0, 1, 0]])
    assert [each.direction for each in curves] == ["along x", "along y", "vertical"]
    assert not curves[0].samples.any() and not curves[1].samples.any()
    assert curves[2].lags[0] == 4
    np.testing.assert_allclose(curves[2].samples[:, 0], np.array([1, 2, 1]) / 46, rtol=0.2)


def bodies(seed, widths=(2, 5, 5)):
    """Three types (z, y, x), of which b always lies between a and c."""
    noise = np.random.default_rng(seed).standard_normal(GRID.shape[::-1])
    field = ndimage.gaussian_filter(noise, widths, mode="wrap")
    return np.digitize(field, np.quantile(field, [0.3, 0.7]))


def warnings(truth, realizations, holes=64):
    collars = np.random.default_rng(0).permutation(1600)[:holes]
    blocks = (collars[:, None] + 1600 * np.arange(25)).ravel()
    logged = GRID.to_world(GRID.block_indices(blocks)), truth.ravel()[blocks], collars.repeat(25)
    drawn = np.reshape(realizations, (len(realizations), -1))
    checks = continuity(NAMES, GRID, logged, lambda at: np.where(at < 0, -1, drawn[:, at]))[2]
    return {check.name: check.reason for check in checks if not check.passed}


def test_bodies_like_the_truth_seldom_warn():
    """These realizations ignore the holes, so they differ from the samples more than a run's do."""
    found = [warnings(bodies(seed), [bodies(10 * seed + n + 10) for n in range(4)]) for seed in range(10)]
    assert found.count({}) >= 9


def test_bodies_that_are_too_short_one_way_fail_the_variogram_alone():
    found = warnings(bodies(0, (2, 9, 9)), [bodies(n, (2, 9, 1)) for n in range(1, 5)])
    assert list(found) == ["indicator_variogram"] and "along x" in found["indicator_variogram"]


def test_types_that_touch_only_in_the_realizations_fail_the_contacts():
    found = warnings(bodies(0), [np.array([1, 0, 2])[bodies(n)] for n in range(1, 5)])
    assert "contacts" in found and ("a meets c" in found["contacts"] or "b meets c" in found["contacts"])


@pytest.mark.parametrize("height", [0.7, 6])
def test_contacts_that_are_too_many_or_too_few(height):
    assert "contacts" in warnings(bodies(0), [bodies(n, (height, 5, 5)) for n in range(1, 5)])


@pytest.mark.parametrize("holes", [0, 1])
def test_next_to_no_holes_pass_nothing(holes):
    found = warnings(bodies(0), [bodies(0)], holes)
    assert len(found) == 2 and all(reason.startswith("Too few") for reason in found.values())
