"""Samples that are at odds with a Gaussian field are named."""

import numpy as np
import pytest

import hpcsim
from hpcsim.analysis.oddities import contradictions, needed_nugget, spikes, unlike_gaussian
from hpcsim.analysis.variograms.fit import fit_variogram
from hpcsim.covariance.model import Covariance
from hpcsim.fitting.model import fit_model
from hpcsim.journal import Journal
from tests import oracle
from tests.small_study import samples, tables, variogram
from tests.studies import columns, write_job


def warnings(folder, job, table, are_warnings=True):
    fit_model(hpcsim.load_job(write_job(folder, job, table)), journal := Journal())
    return "\n".join(note.full for note in journal.entries if note.is_warning == are_warnings)


def smooth(shape="gaussian", nugget=0.0, reach=10):
    return {"nugget": nugget, "structures": [{"type": shape, "sill": 1 - nugget, "ranges": [reach, reach]}]}


def fields(model, points, count, rng):
    squares, vectors = np.linalg.eigh(oracle.covariance(model, points[:, :2], points[:, :2]))
    return rng.standard_normal((count, len(points))) @ (vectors * np.sqrt(squares.clip(0))).T


@pytest.mark.parametrize("shape", ["gaussian", "cubic", "spherical"])
def test_close_samples_that_differ_need_a_nugget(shape, tmp_path):
    table = {"x": [50, 0, 0.001], "y": [0, 0, 0], "v": [0, 1, -1]}
    found = warnings(tmp_path, tables(v={"transform": "none", "variogram": smooth(shape)}), table)
    assert "1 pair of close samples (samples.csv, lines 3 and 4)" in found and "Give a nugget" in found
    job = tables(v={"transform": "none", "variogram": smooth(shape, 0.01)})
    assert "nugget" not in warnings(tmp_path, job, table)


def twinned_holes(twins):
    """Holes in a field with no nugget. So many samples have a twin, whose assay is unrelated to theirs."""
    rng = np.random.default_rng(5)
    holes = np.repeat(np.arange(25), 20)
    points = np.column_stack([rng.uniform(0, 100, (25, 2))[holes], np.tile(np.arange(20.0), 25)])
    model = {"nugget": 0.0, "structures": [{"type": "cubic", "sill": 1.0, "ranges": [40, 40, 15]}]}
    values = np.linalg.cholesky(oracle.covariance(model, points, points)) @ rng.standard_normal(len(points))
    rows = rng.permutation(len(points))[:twins]
    points, holes = np.vstack([points, points[rows] + [0.05, 0, 0]]), np.append(holes, 25 + np.arange(twins))
    return points, np.append(values, rng.standard_normal(twins)), holes


def test_a_fit_has_the_nugget_that_twins_need_and_no_other():
    assert fit_variogram(*twinned_holes(0), 3).covariance.nugget < 0.001
    points, values, holes = twinned_holes(10)
    model = fit_variogram(points, values, holes, 3).covariance
    assert 0.01 <= model.nugget < 0.2 and model.sill == pytest.approx(1)
    assert model.variogram(np.diag([5.0, 5.0, 0.0])[:2]).max() < 0.35  # The twins do not shorten the ranges.
    assert fit_variogram(points, values, holes, 3, nugget=0.0).covariance.nugget == 0


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"variogram": {"structures": [{"type": "table"}]}},
        {"orientation": {"surfaces": [{"file": "roof.csv"}]}},
    ],
    ids=["fitted", "table", "oriented"],
)
def test_the_program_never_asks_for_a_nugget_that_it_was_to_choose(keys, tmp_path):
    points, values, holes = twinned_holes(10)
    (tmp_path / "roof.csv").write_text("x,y,z\n-9,-9,30\n109,-9,35\n-9,109,30\n109,109,35\n")
    job = {
        "samples": {"hole": "hole"},
        "grid": {"origin": [5, 5, 2.5], "spacing": [10, 10, 5], "shape": [10, 10, 4]},
        "variables": {"v": keys},
    }
    path = write_job(tmp_path, job, columns(points, v=values, hole=holes))
    model = fit_model(hpcsim.load_job(path), journal := Journal())
    assert model.grades[0].covariances[0].nugget >= 0.01
    assert not any("Give a nugget" in note.full for note in journal.entries)


def test_the_needed_nugget_is_that_of_the_field():
    """Each sample has a twin, and the field has a nugget of 0.15 that the model lacks."""
    rng = np.random.default_rng(0)
    points = rng.uniform(0, [200, 200, 0], (400, 3))
    points = np.vstack([points, points + np.array([0.01, 0, 0])])
    (values,) = fields(smooth("spherical", 0.15), points, 1, rng)
    without, enough = (Covariance.from_table(smooth("spherical", nugget)) for nugget in (0.0, 0.12))
    assert needed_nugget(points, values, without) == pytest.approx(0.15, abs=0.03)
    assert needed_nugget(points, values, enough) == 0.12


def test_twins_are_named_for_joint_grades(tmp_path):
    table = samples()
    table["x"][1], table["y"][1] = table["x"][0] + 0.01, table["y"][0]
    joint = {"variables": ["v", "w"], "logratio": "none", "variogram": smooth()}
    assert "lines 2 and 3" in warnings(tmp_path, tables() | {"variables": {}, "multivariate": joint}, table)


@pytest.mark.parametrize("shape", ["gaussian", "spherical"])
def test_close_samples_of_the_model_s_own_field_contradict_nothing(shape):
    rng = np.random.default_rng(0)
    points = rng.uniform(0, [20, 20, 0], (300, 3))
    for values in fields(smooth(shape), points, 10, rng):
        assert not len(contradictions(points, values, Covariance.from_table(smooth(shape))))


@pytest.mark.parametrize("is_joint", [False, True])
def test_a_spike_at_a_detection_limit_is_named(is_joint, tmp_path):
    table, job = samples(100), tables()
    table["v"][:47] = 0.005
    if is_joint:
        joint = {"variables": ["v", "w"], "variogram": variogram(50, 30), "total": 1000}
        job |= {"variables": {}, "multivariate": joint}
    assert "spike" not in warnings(tmp_path, job, table)
    found = warnings(tmp_path, job, table, are_warnings=False)
    assert "v: a spike of 47 samples (47%) has the one value 0.005, as at a detection limit" in found
    assert found.count("a spike") == 1


def test_a_spike_at_the_cap_is_put_down_to_it(tmp_path):
    assert "value 11.5, which is the cap" in warnings(tmp_path, tables(v={"cap": 11.5}), samples())


def test_two_limits_are_two_spikes_and_rounding_is_none():
    values = np.random.default_rng(0).lognormal(0, 0.5, 1000)
    assert spikes(values) == spikes((5 * values).round()) == []
    values[:300], values[300:450] = 0.005, 0.01
    assert spikes(values) == [(0.005, 300), (0.01, 150)]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda y: 0.3 * np.exp(y), "skewness"),
        (lambda y: (np.exp(y) - 1.65) / 2.16, "skewness"),
        (lambda y: 0.5 + 0.1 * y, "none is negative"),
        (lambda y: y - 1.5, "their mean is"),
        (lambda y: np.sign(y) + 0.1 * y, "kurtosis"),
        (lambda y: 60 + y, "mean square"),
    ],
)
def test_values_that_are_plainly_not_gaussian_are_warned_of(change, words, tmp_path):
    points, model = np.random.default_rng(0).uniform(0, [120, 80], (400, 2)), variogram(12, 12)
    job, values = tables(v={"transform": "none", "variogram": model}), oracle.draw(model, points)
    assert words in warnings(tmp_path, job, columns(points, v=change(values)))
    assert not warnings(tmp_path, job, columns(points, v=values))


def test_gaussian_fields_seldom_warn():
    """Scattered, clustered and along holes, with ranges from a twentieth of the field to three times it."""
    rng, warned = np.random.default_rng(0), []
    layouts = [
        rng.uniform(0, 100, (30, 2)),
        rng.uniform(0, 100, (100, 2)),
        np.concatenate([rng.uniform(0, 100, (30, 2)), rng.uniform(40, 50, (70, 2))]),
        np.mgrid[10:100:20, 0:100:5].reshape(2, -1).T,
    ]
    for points in (np.pad(each, ((0, 0), (0, 1))).astype(float) for each in layouts):
        for model in (
            smooth(shape, 0.02, r) for shape in ("spherical", "gaussian") for r in (5, 30, 100, 300)
        ):
            covariance = Covariance.from_table(model)
            warned += [
                unlike_gaussian(points, each, covariance, False) for each in fields(model, points, 50, rng)
            ]
    print(len(warned), [each for each in warned if each])
    assert np.mean([bool(each) for each in warned]) < 0.01
