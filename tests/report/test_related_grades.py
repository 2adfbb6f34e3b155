"""The checks of products, cross-variograms and compositions, each on a sound study and a wrong one."""

import json

import numpy as np
import pandas as pd
import pytest

import hpcsim
from hpcsim.checks import distributions, location
from hpcsim.checks.cross_variograms import Scored, cross_variograms
from hpcsim.checks.meanings import failure_warning
from hpcsim.checks.variation import Weighted, variation_matrix
from hpcsim.covariance.model import Covariance
from hpcsim.geometry.grid import Grid
from hpcsim.transforms.logratio import LogRatio, balances, default_partition
from tests import oracle
from tests.report.test_validation import validated
from tests.small_study import variogram
from tests.studies import columns, write_job

GRID = {"origin": [7.5, 7.5], "spacing": [15, 15], "shape": [40, 32]}
SMOOTH = variogram(120, 120, nugget=0.05)


def fields(seed, count=350):
    """Return places, and two continuous Gaussian fields and an erratic one at them."""
    rng = np.random.default_rng(seed)
    points = rng.uniform(0, [600, 480], (count, 2))
    first, second = (oracle.draw(SMOOTH, points, 1000 * n + seed) for n in (1, 2))
    return points, first, second, rng.standard_normal(count)


def run(folder, points, values, **tables):
    tables = {"grid": GRID, "simulation": {"realizations": 12}, **tables}
    return hpcsim.run(hpcsim.load_job(write_job(folder, tables, pd.DataFrame(columns(points, **values)))))


def product(folder, factors, seed=1, count=350):
    """An erratic product that is richest where there is most of it."""
    points, first, second, rough = fields(seed, count)
    shared = 0.5 * first + 0.87 * rough
    values = {"Fe": 8 * np.exp(0.5 * shared + 0.15 * second), "Rec": 100 / (1 + np.exp(1.5 - 1.5 * shared))}
    joint = {"variables": ["Fe"], "recovery": "Rec", "logratio": "none", "factors": factors}
    return run(folder, points, values, multivariate=joint)


def opposed(folder, seed=1, count=350, **keys):
    """Two grades that share their continuous part, and whose erratic parts are opposed."""
    points, smooth, _, rough = fields(seed, count)
    values = {"a": np.exp(0.4 * smooth + 0.3 * rough), "b": np.exp(0.4 * smooth - 0.3 * rough)}
    joint = {"variables": ["a", "b"], "logratio": "none", "factors": "maf"}
    return run(folder, points, values, multivariate=joint | keys)


def linked(folder, seed=1, count=350, **keys):
    """Two correlated grades that each have their own model."""
    points, first, second, _ = fields(seed, count)
    values = {"a": np.exp(0.5 * first), "b": np.exp(0.45 * first + 0.2 * second)}
    own = {"variogram": SMOOTH} | keys
    return run(folder, points, values, variables={"a": own, "b": own})


def composition(folder, factors, seed=1, count=350):
    """Three parts and a rest, of which the first two keep nearly to one proportion."""
    points, first, second, rough = fields(seed, count)
    parts = np.exp([0.7 * first, 0.7 * first + 0.15 * rough, 0.4 * second, np.ones(count)])
    values = dict(zip("abc", 100 * parts / parts.sum(axis=0), strict=False))
    joint = {"variables": list("abc"), "closure": "filler", "factors": factors}
    partition = [[1, -1, -1, -1], [0, -1, 1, -1], [0, 1, 0, -1]]
    return run(folder, points, values, multivariate=joint | {"partition": partition})


def verdicts(path, variable=None):
    return {each.name: each.passed for each in validated(path).checks if variable in (None, each.variable)}


def test_a_product_s_grade_is_weighted_by_its_mass():
    """Masses of 0.8 and 0.2 with grades of 50 and 40 have the grade 48, and not 45."""
    grades, masses = np.tile([50.0, 40.0], 200), np.tile([0.8, 0.2], 200)
    picture, (histogram, mean) = distributions.histogram(
        ("Fe", "all"), grades, masses, grades[None], masses[None]
    )
    assert "nodes' mean is 48, and the samples' 48" in mean.reason and histogram.value < 1e-9
    assert picture.shares[0, [0, -1]] == pytest.approx([0.2, 0.8])
    grid = Grid((0, 0, 0), (1, 1, 1), (4, 100, 1))
    points = np.column_stack([np.arange(400) % 4 // 2 * 3, np.arange(400) // 2, np.zeros(400)]) * [1, 0.49, 1]
    points[:, 0] += 0.1 * (np.arange(400) % 2)
    samples, model = (points, grades, masses), Covariance.from_table(SMOOTH)
    swaths, _ = location.swaths(
        ("Fe", "all"), grid, model, samples, points, grades[None], (masses, masses[None])
    )
    for means in (swaths[1].samples, swaths[1].nearest, swaths[1].kriged, swaths[1].simulated[0]):
        assert means == pytest.approx(48, abs=1e-3)


def test_a_product_whose_grade_has_lost_its_tie_to_its_mass(tmp_path):
    names = ["histogram", "mean", "swath", "grade_tonnage"]
    sound, wrong = (verdicts(product(tmp_path / each, each), "Fe") for each in ("ppmt", "none"))
    assert [sound[name] for name in names] == [True] * 4
    assert [wrong[name] for name in names] == [False] * 4


def test_the_warning_of_a_factor_names_its_grades(tmp_path):
    checks = validated(opposed(tmp_path, count=120, variogram=variogram(20, 20))).checks
    failed = [each for each in checks if each.variable == "factor 1" and not each.passed]
    assert failed and all("(factor 1 of a, b)" in failure_warning(each).text for each in failed)


def test_the_cross_variogram_of_known_fields():
    """On a line, the grades x + n and x - n have the cross-variogram h^2 / 2, less the variance of n."""
    rng = np.random.default_rng(3)
    x, rough = rng.uniform(0, 10, 900), rng.choice([-1.0, 1.0], 900)
    scores = np.array([x + rough, x - rough])[:, None]
    side = Scored(x[:, None] * [1, 0, 0], scores, np.ones(scores.shape))
    model = Covariance.from_table(variogram(2, 2))
    (pair,), _ = cross_variograms((["a", "b"], "all"), model, side, side, 900, "")
    assert pair.sample_lags == pytest.approx((np.arange(9) + 0.5) * 2 / 9, abs=0.02)
    assert pair.samples == pytest.approx(pair.sample_lags**2 / 2 - 1, abs=0.1)


def test_grades_that_go_together_at_a_point_but_not_over_distance(tmp_path):
    sound = verdicts(opposed(tmp_path / "a"))
    wrong = verdicts(opposed(tmp_path / "b", variogram=variogram(10, 10, nugget=0.4)))
    assert sound["correlation"] and sound["cross_variogram"]
    assert wrong["correlation"] and not wrong["cross_variogram"]


def test_correlated_grades_whose_shared_part_is_too_short(tmp_path):
    assert verdicts(linked(tmp_path / "a"))["cross_variogram"]
    assert not verdicts(linked(tmp_path / "b", variogram=variogram(15, 15, nugget=0.05)))["cross_variogram"]


def test_the_variation_matrix_of_known_parts():
    """The ratios of the two parts are 1 and e squared, with the weights 3 and 1. The rest is constant."""
    values = 50 * np.array([[0.5, 0.5], [np.e**2 / (1 + np.e**2), 1 / (1 + np.e**2)], [np.nan, 0.3]])
    closure = LogRatio(balances(default_partition(3)), 100.0, True, False)
    side = Weighted(values, np.array([3.0, 1.0, 5.0]))
    matrix, _ = variation_matrix(["a", "b"], "all", closure, side, side)
    assert matrix.parts == ("a", "b", "the rest")
    assert matrix.samples[0, 1] == pytest.approx(4 * 3 / 16)
    assert matrix.samples[0, 2] == pytest.approx(np.log(values[1, 0] / 25) ** 2 * 3 / 16)


def test_parts_that_lose_their_proportion(tmp_path):
    assert not verdicts(composition(tmp_path / "a", "none"))["variation_matrix"]
    hpcsim.make_report(composition(tmp_path / "b", "ppmt"), tmp_path / "report")
    checks = json.loads((tmp_path / "report" / "checks.json").read_text("utf-8"))
    passed = {each["name"] for each in checks if each["passed"]}
    assert {"variation_matrix", "cross_variogram"} <= passed
    page = (tmp_path / "report" / "index.html").read_text("utf-8")
    assert "Variation matrix of a, b, c" in page and "Cross-variograms" in page
