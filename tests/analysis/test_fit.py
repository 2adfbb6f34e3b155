"""Automatic fitting, against the models that the samples were drawn from."""

import re

import numpy as np
import pytest

from hpcsim.analysis.variograms.classes import CannotFit
from hpcsim.analysis.variograms.fit import estimate_nugget, fit_variogram, model_curves
from hpcsim.covariance.model import Covariance
from tests import oracle
from tests.support import ROOT


def model(nugget, ranges, angles, shape="spherical"):
    return {
        "nugget": nugget,
        "structures": [{"type": shape, "sill": 1 - nugget, "ranges": ranges, "angles": angles}],
    }


def scattered(count=1200):
    return np.random.default_rng(1).uniform(0, 1000, (count, 2))


def clustered():
    rng = np.random.default_rng(2)
    clusters = rng.uniform(0, 1000, (40, 1, 2)) + rng.normal(0, 12, (40, 12, 2))
    return np.vstack([scattered(700), clusters.reshape(-1, 2)])


def drilled(side=10, samples=24, length=4.0):
    """Vertical holes on a rough 40 m mesh."""
    rng = np.random.default_rng(3)
    mesh = np.indices((side, side, 1)).reshape(3, -1).T * 40.0 + rng.uniform(-1, 1, (side**2, 3)) * [
        15,
        15,
        length,
    ]
    return (mesh[:, None] - np.outer(np.arange(samples), [0, 0, length])).reshape(-1, 3)


def fields(truth, points, count, seed=4):
    factor = np.linalg.cholesky(oracle.covariance(truth, points, points) + 1e-9 * np.eye(len(points)))
    return (factor @ np.random.default_rng(seed).standard_normal((count, len(points))).T).T


def in_space(points):
    return np.pad(points, [(0, 0), (0, 3 - points.shape[1])])


def errors(truth, fitted, axis):
    """The angle between the true and fitted `axis`, and the worst gap in variogram along the true axes."""
    structure = truth["structures"][-1]
    n = len(structure["ranges"])
    axes = oracle.axes(*structure["angles"])[:n, :n]
    table = fitted.as_table(n)
    cosine = abs(oracle.axes(*table["structures"][-1]["angles"])[axis, :n] @ axes[axis])
    lags = (np.linspace(0.2, 1.5, 14)[:, None, None] * axes * np.c_[structure["ranges"]]).reshape(-1, n)
    true, found = (oracle.covariance(each, lags, np.zeros((1, n))) for each in (truth, table))
    return np.degrees(np.arccos(min(cosine, 1))), abs(true - found).max()


NESTED = {
    "nugget": 0.1,
    "structures": [
        {"type": "spherical", "sill": 0.4, "ranges": [60, 25], "angles": [70]},
        {"type": "spherical", "sill": 0.5, "ranges": [220, 80], "angles": [70]},
    ],
}
# The truth, the places, and the axis that the model singles out.
CASES = {
    "rotated": (model(0.1, [150, 50], [30]), scattered, 0),
    "clustered": (model(0.2, [180, 60], [125], "exponential"), clustered, 0),
    "nested": (NESTED, scattered, 0),
    "plunging": (model(0.1, [130, 60, 20], [60, -20, 10]), drilled, 0),
    "thin": (model(0.1, [200, 200, 2], [0, 0, 0]), lambda: drilled(length=0.5), 2),
    "thin and dipping": (model(0.1, [150, 150, 5], [110, -8, 0]), lambda: drilled(length=1.5), 2),
}


def recover(case, count, seed=1000):
    """Fit so many fields of a case, and yield each fit with its errors. The manual uses this seed."""
    truth, places, axis = case
    points = places()
    n = points.shape[1]
    holes = np.arange(len(points)) // 24 if n == 3 else None
    for values in fields(truth, points, count, seed):
        fit = fit_variogram(in_space(points), values / values.std(), holes, n)
        yield fit, *errors(truth, fit.covariance, axis)


def is_recovered(angle, gap):
    return angle < 15 and gap < 0.1


@pytest.mark.parametrize(("column", "name"), [*enumerate(CASES)])
def test_known_models_are_recovered_as_often_as_the_manual_says(column, name):
    """The hardest case takes all 20 fields. Of the first 6 of another, one may fail if any of the 20 does."""
    page = (ROOT / "docs" / "figures.md").read_text("utf-8")
    claimed = int(re.search(r"^\| Passes \| (.*) \|$", page, re.MULTILINE)[1].split(" | ")[column])
    count, allowed = (20, 20 - claimed) if name == "thin" else (6, min(20 - claimed, 1))
    assert claimed >= 17
    assert sum(not is_recovered(angle, gap) for _, angle, gap in recover(CASES[name], count)) <= allowed


@pytest.fixture(scope="module")
def deposit():
    points = drilled(8)
    return points, fields(model(0.3, [100, 100, 30], [0]), points, 1)[0], np.arange(len(points)) // 24


def test_the_order_of_samples_and_the_origin_do_not_matter(deposit):
    points, values, holes = deposit
    points = np.round(points * 64) / 64  # These move without rounding.
    order = np.random.default_rng(0).permutation(len(points))
    far = points[order] + [512_000, 7_300_000, 900]
    fit = fit_variogram(points, values, holes, 3)
    assert fit_variogram(far, values[order], holes[order], 3).covariance == fit.covariance
    assert fit.covariance.sill == pytest.approx(1, abs=1e-12)
    assert Covariance.from_table(fit.covariance.as_table()) == fit.covariance


def test_curves_follow_the_true_model(deposit):
    points, _, holes = deposit
    table = model(0.3, [120, 70, 30], [50])
    truth = Covariance.from_table(table)
    runs = [model_curves(points, values, holes, 3, truth) for values in fields(table, points, 20)]
    titles = ["major: azimuth 50, dip 0", "minor: azimuth 140, dip 0", "third: vertical", "down the holes"]
    assert [curve.title for curve in runs[0]] == titles
    for curves in zip(*runs, strict=True):
        lags, values, pairs = np.mean([curve.experimental for curve in curves], axis=0)
        many = pairs > 200
        assert abs(truth.variogram(lags[many, None] * curves[0].direction) - values[many]).max() < 0.07


def test_the_nugget_comes_from_holes_named_or_not(deposit):
    points, values, holes = deposit
    named = estimate_nugget(points, values, holes, 3)
    assert named == pytest.approx(0.3, abs=0.07)
    assert estimate_nugget(points, values, None, 3) == named
    assert estimate_nugget(points, values, np.arange(len(points)), 3) == named
    assert fit_variogram(*deposit, 3).covariance.nugget == named


def test_the_nugget_without_holes():
    points = clustered()
    values = fields(model(0.3, [150, 150], [0]), points, 1)[0]
    assert estimate_nugget(in_space(points), 10 * values, None, 2) == pytest.approx(30, abs=7)


@pytest.mark.parametrize("shape", ["gaussian", "cubic"])
def test_a_smooth_field_with_a_free_sill(shape):
    points, truth = scattered(800), model(0.0, [200, 90], [40], shape)
    for values in fields(truth, points, 2):
        fitted = fit_variogram(in_space(points), 30 * values, None, 2, sill=None, types=(shape,)).covariance
        assert fitted.sill == pytest.approx(900 * values.var(), rel=0.25)
        assert 0 < fitted.nugget < 0.02 * fitted.sill
        assert errors(truth, fitted.scaled(1 / fitted.sill), 0)[0] < 15


def test_a_given_nugget_and_sill_are_kept(deposit):
    points, values, holes = deposit
    fitted = fit_variogram(points, 2 * values, holes, 3, sill=4.2, nugget=1.2345).covariance
    assert (fitted.nugget, fitted.sill) == (1.2345, pytest.approx(4.2, abs=1e-10))


def said(points, values, words, **options):
    fit = fit_variogram(in_space(points), values / values.std(), None, points.shape[1], **options)
    return any(words in warning for warning in fit.warnings)


def test_what_the_samples_cannot_support_is_said():
    points, rng = scattered(400), np.random.default_rng(5)
    assert sum(said(points, rng.normal(size=400), "no spatial structure") for _ in range(5)) >= 4
    assert (
        sum(said(points, each, "isotropic") for each in fields(model(0.1, [150, 150], [0]), points, 5)) >= 4
    )
    assert said(points, points[:, 0] + rng.normal(0, 30, 400), "no sill")
    assert said(points[:20], points[:20, 0], "too few")
    holes = drilled(7)
    assert said(holes, fields(model(0.1, [12, 12, 12], [0]), holes, 1)[0], "too far apart")


LAYOUTS = {
    "one hole": np.outer(np.arange(60.0), [0, 0, -1]),
    "one slanting line": np.outer(np.arange(60.0), [1, 2, -1]),
    "one bench": in_space(scattered(100)),
    "a mesh": np.indices((4, 4, 1)).reshape(3, -1).T * 1.0,
    "twins": np.repeat(in_space(scattered(30)), 2, axis=0),
    "a stray point": np.vstack([in_space(scattered(100)), [[7e6, 0, 0]]]),
    "ten": in_space(scattered(10)),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", LAYOUTS)
def test_awkward_layouts_give_a_valid_model(name):
    points = LAYOUTS[name]
    values = fields(model(0.1, [30, 30, 30], [0]), points + np.arange(len(points))[:, None] * 1e-6, 1)[0]
    for dimension in [3] if points[:, 2].any() else [2, 3]:
        fitted = fit_variogram(points, values, None, dimension).covariance
        assert fitted.sill == pytest.approx(1)
        assert fitted.nugget >= 0
        assert all(each.sill > 0 and 0 < min(each.ranges.radii) < np.inf for each in fitted.structures)
        assert 0 <= estimate_nugget(points, values, None, dimension) <= 1.01 * values.var()


def test_no_fit_without_samples_or_variation():
    points = in_space(scattered(30))
    with pytest.raises(CannotFit, match="has 5"):
        fit_variogram(points[:5], points[:5, 0], None, 2)
    with pytest.raises(CannotFit, match="has 0"):
        fit_variogram(points, np.full(30, np.nan), None, 2)
    with pytest.raises(CannotFit, match="same value"):
        estimate_nugget(points, np.ones(30), None, 2)


def test_noise_between_distant_holes_is_seldom_taken_for_anisotropy():
    points = drilled(7)
    assert sum(said(points, each, "isotropic") for each in fields(model(0.1, [12] * 3, [0]), points, 6)) >= 4
