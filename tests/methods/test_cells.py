"""Each node stands for its cell, so blocks have the mean and the variance of whole blocks."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.special import ndtri

import hpcsim
from benchmarks.blocks import ratios, variogram
from hpcsim.fitting.model import fit_model
from hpcsim.journal import Journal
from hpcsim.kriging.local import averaged_over_frames
from hpcsim.model.back_transform import BackTransform
from tests import oracle
from tests.methods.cases import FLAT, structure
from tests.studies import columns, simulate, write_job


@pytest.mark.parametrize(
    ("method", "grid"),
    [("sgs", {}), ("sgs", {"discretization": [2, 2, 1]}), ("turning-bands", {}), ("spectral", {})],
)
def test_lognormal_blocks_have_the_exact_variance(method, grid, tmp_path):
    model, keys = variogram(0.4, [70, 50, 25]), {"method": method, "realizations": 400}
    mean, variance = ratios(tmp_path, 1.0, model, [16, 16, 8], grid, **keys)
    assert mean == pytest.approx(1, abs=0.01)
    assert variance == pytest.approx(1, abs=0.05)


def test_the_mean_of_eight_points_varies_too_much(tmp_path):
    model, grid = variogram(0.4, [70, 50, 25]), {"discretization": [2, 2, 2]}
    assert ratios(tmp_path, 1.0, model, [16, 16, 8], grid, support="nodes")[1] > 1.3


@pytest.mark.parametrize("method", ["sgs", "turning-bands"])
@pytest.mark.parametrize("shape", ["exponential", "gaussian"])
def test_gaussian_cells_have_the_distribution_of_whole_blocks(method, shape, tmp_path):
    grid = FLAT.grid | {"spacing": [10, 8], "shape": [8, 7]}
    case = FLAT.but(grid=grid, model={"nugget": 0.3, "structures": [structure(shape, 0.7, [60, 40], 30)]})
    inside = oracle.centres({"origin": [-4.375, -3.5], "spacing": [1.25, 1], "shape": [8, 8]})
    points, smooth = (oracle.centres(grid)[:, None] + inside).reshape(-1, 2), case.model | {"nugget": 0.0}
    across = oracle.covariance(smooth, case.points, points).reshape(-1, 56, 64).mean(axis=2)
    within = oracle.covariance(smooth, points, points).reshape(56, 64, 56, 64).mean(axis=(1, 3))
    weights = np.linalg.solve(oracle.covariance(case.model, case.points, case.points), across)
    ensemble = case.ensemble(tmp_path, 5000, case.every_sample, method=method, support="blocks")
    errors = oracle.errors(ensemble, case.values @ weights, within - across.T @ weights)
    assert errors.within(oracle.sampling_error(5000, oracle.LIMITED_SEARCH)), errors


POINTS = np.random.default_rng(0).uniform(0, 400, (500, 2))
MODEL = {"nugget": 0.5, "structures": [structure("spherical", 0.5, [60, 40], 30)]}


def lognormal(field, deviation):
    return np.exp(deviation * ndtri((field.argsort().argsort() + 0.5) / len(field)))


@pytest.mark.parametrize(
    "keys",
    [{}, {"trend": {"radii": [250, 250]}}, {"orientation": {"file": "angles.csv", "azimuth": 1}}],
    ids=["plain", "trend", "orientation"],
)
def test_cells_keep_the_mean_of_a_very_skewed_grade_s_points(keys, tmp_path):
    """Each realization's mean is an integral over evenly spaced quantiles, of cells and of points."""
    pd.DataFrame({"a": np.repeat(np.linspace(0, 60, 40), 40)}).to_csv(tmp_path / "angles.csv", index=False)
    samples = columns(POINTS, v=lognormal(oracle.draw(MODEL, POINTS) + POINTS[:, 0] / 200, 1.8))
    variogram = {"nugget": 0.5, "structures": [structure("spherical", 0.5, [60, 40])]}
    job = {
        "grid": {"origin": [5, 5], "spacing": [10, 10], "shape": [40, 40]},
        "simulation": {"realizations": 32},
        "variables": {"v": {"variogram": variogram, **keys}},
    }
    model = fit_model(hpcsim.load_job(write_job(tmp_path, job, samples)), Journal())
    [grades], count = model.grades, 50_000
    [cell], lanes = grades.cells, np.arange(32, dtype=np.int32)
    levels = grades.transform.levels(np.full((count, 3), [300.0, 200, 0]))

    def means(kind, variance):
        values = np.sqrt(variance) * ndtri((np.arange(count) + 0.5) / count)
        fields = [np.repeat(values.astype(np.float32)[:, None], 32, axis=1)]
        back = kind(grades, model.grid, model.ensemble)
        return back(fields, lanes, levels, np.arange(count))[0].mean(axis=0, dtype=float)

    of_cells = means(
        BackTransform.of, cell.variance(averaged_over_frames(grades.covariances[0], grades.orientation))
    )
    assert cell.doubt > 0 and of_cells.std() > 0.05 * of_cells.mean()
    np.testing.assert_allclose(of_cells, means(BackTransform, 1), rtol=0.005)


def two_grades(method, **simulation):
    """Their structures have a correlation of 0.8, and their nuggets none."""
    smooth = MODEL | {"nugget": 0.0}
    common, own = (oracle.draw(smooth, POINTS, seed) for seed in range(2))
    noise = np.sqrt(0.2) * np.random.default_rng(1).standard_normal((2, len(POINTS)))
    a, b = np.sqrt(1.6) * np.array([common, 0.8 * common + 0.6 * own]) + noise
    models = (
        {"nugget": 0.2, "structures": [structure("spherical", 0.8, ranges, 30)]}
        for ranges in ([60, 40], [70, 40])
    )
    job = {
        "grid": {"origin": [5, 5], "spacing": [10, 10], "shape": [40, 40]},
        "simulation": {"method": method, "realizations": 30, **simulation},
        "variables": {name: {"variogram": model} for name, model in zip("ab", models, strict=True)},
    }
    return job, columns(POINTS, a=np.exp(0.5 * a), b=np.exp(0.5 * b))


@pytest.mark.parametrize("method", ["sgs", "turning-bands", "spectral", "random-walk"])
def test_grades_with_their_own_variograms_have_the_correlation_of_their_structures(method, tmp_path):
    result = simulate(tmp_path, *two_grades(method))
    logs = np.log([result.a.values, result.b.values])
    departures = logs - logs.mean(axis=1, keepdims=True)
    assert np.corrcoef(departures.reshape(2, -1))[0, 1] == pytest.approx(0.8, abs=0.1)


def test_an_update_of_correlated_cells_changes_only_the_ground_nearby(tmp_path):
    job, samples = two_grades("turning-bands")
    old = hpcsim.run(hpcsim.load_job(write_job(tmp_path, job, samples)), tmp_path / "old.nc")
    (tmp_path / "new.csv").write_text("x,y,a,b\n25,25,4,4\n")
    new = hpcsim.update(old, tmp_path / "new.csv", tmp_path / "new.nc")
    old, new = xr.load_dataset(old), xr.load_dataset(new)
    for name in "ab":
        assert new[name][:, 0, 2, 2].mean() > 1.1 * old[name][:, 0, 2, 2].mean()
        assert new[name][..., 20:, :].equals(old[name][..., 20:, :])
        # Blocks at the edge of the new sample's reach draw the same numbers again, so no seam shows.
        np.testing.assert_allclose(new[name][:, 0, 8:, 8:], old[name][:, 0, 8:, 8:], rtol=0.1)
