"""Which samples bear on the simulated ground, and which reach it."""

import json

import numpy as np
import pytest
import xarray as xr
from scipy.optimize import lsq_linear

import hpcsim
from hpcsim import InputError
from hpcsim.analysis.declustering import near_ground, samples_to_decluster
from hpcsim.analysis.spacing import distances_to_grid
from hpcsim.exploration.population import explorations_of
from hpcsim.fitting.model import fit_model
from hpcsim.geometry.ellipsoid import Ellipsoid
from hpcsim.geometry.fields import BlockField
from hpcsim.geometry.grid import Grid
from hpcsim.inputs.reading import Inputs
from hpcsim.journal import Journal
from tests import oracle
from tests.small_study import variogram, write_domains
from tests.studies import columns, simulate, write_job

GRID = {"origin": [5, 5], "spacing": [10, 10], "shape": [40, 40]}
CELL = {"declustering": "cell"}


def district(side=10):
    """A deposit on a mesh over the grid, and then 140 poor scout holes kilometres away."""
    rng = np.random.default_rng(0)
    mesh = (np.mgrid[:side, :side].reshape(2, -1).T + rng.uniform(0.3, 0.7, (side**2, 2))) * 400 / side
    turns, radii = rng.uniform([0, 1000], [2 * np.pi, 4000], (140, 2)).T
    points = np.concatenate([mesh, 200 + (radii * [np.cos(turns), np.sin(turns)]).T])
    scores = np.append(oracle.draw(variogram(80, 80), mesh), rng.normal(-4, 1, 140))
    v = 0.5 * np.exp(0.5 * scores)
    return columns(points, v=v, w=10 * v * rng.lognormal(0, 0.3, len(v))), v[: side**2].mean()


def job(**keys):
    variable = {"variogram": variogram(80, 80), **keys}
    return {"grid": GRID, "simulation": {"realizations": 20}, "variables": {"v": variable}}


def fitted(folder, tables, samples):
    loaded, journal = hpcsim.load_job(write_job(folder, tables, samples)), Journal()
    return loaded, fit_model(loaded, journal), "\n".join(journal.lines)


def failed_checks(folder, tables, samples):
    path = hpcsim.run(hpcsim.load_job(write_job(folder, tables, samples)))
    checks = json.loads(hpcsim.make_report(path, folder / "report").with_name("checks.json").read_text())
    return xr.load_dataset(path), {check["name"] for check in checks if not check["passed"]}


def test_scout_holes_have_no_say_in_the_histogram(tmp_path):
    samples, mean = district()
    result, failed = failed_checks(tmp_path, job(**CELL), samples)
    assert float(result.v.mean()) == pytest.approx(mean, rel=0.05)
    assert "no weight for 140 samples away from the simulated ground" in result.log
    assert "warning" not in result.log
    assert not failed & {"declustering", "histogram", "mean", "grid_position", "variogram", "accuracy"}


def test_without_declustering_they_are_warned_of_and_fail_a_check(tmp_path):
    result, failed = failed_checks(tmp_path, job(declustering="none"), district()[0])
    assert (
        "warning: v: the samples are clustered, with 140 samples away from the simulated ground" in result.log
    )
    assert "declustering" in failed


def test_a_given_cell_weighs_all_samples_and_warns(tmp_path):
    _, model, log = fitted(tmp_path, job(**CELL, cell_size=[800, 800]), district()[0])
    assert model.grades[0].samples.weights.all()
    assert "Remove cell_size" in log


def test_too_few_near_samples_leave_all_their_weight_and_warn(tmp_path):
    _, model, log = fitted(tmp_path, job(**CELL), district(4)[0])
    assert model.grades[0].samples.weights.all()
    assert "The others are too few for a histogram" in log


def test_the_ground_is_the_mask_and_not_the_grid(tmp_path):
    labels = np.full((1, 45, 45), "NA", object)
    labels[0, 21:23, 21:23] = "ore"
    grid = {"origin": [-4100, -4100], "spacing": [200, 200], "shape": [45, 45]}
    tables = job(**CELL) | {"grid": grid, "domains": write_domains(tmp_path, labels)}
    assert np.count_nonzero(fitted(tmp_path, tables, district()[0])[1].grades[0].samples.weights) == 100


def test_a_fitted_variogram_is_that_of_the_deposit(tmp_path):
    tables, samples = job() | {"variables": {"v": CELL}}, district()[0]
    alone = {name: column[:100] for name, column in samples.items()}
    one, other = (fitted(tmp_path, tables, each)[1].grades[0].covariances for each in (samples, alone))
    assert one == other


@pytest.mark.parametrize("logratio", ["none", "ilr"])
def test_joint_grades_leave_them_out_too(logratio, tmp_path):
    samples, mean = district()
    joint = {"variables": ["v", "w"], "logratio": logratio, "variogram": variogram(80, 80), **CELL}
    result = simulate(tmp_path, job() | {"variables": {}, "multivariate": joint}, samples)
    assert float(result.v.mean()) == pytest.approx(mean, rel=0.05)
    assert float(result.w.mean()) == pytest.approx(samples["w"][:100].mean(), rel=0.05)


def test_explore_shows_the_weights_that_a_run_would_use(tmp_path):
    samples, mean = district()
    loaded, model, _ = fitted(tmp_path, job(), samples)
    [found], _ = explorations_of(Inputs.read(loaded, Journal(), None), model)
    [view] = found.variables
    assert view.far == 140 and view.cell[0] < 60
    assert list(view.statistics["Declustered"].values()).count(pytest.approx(mean, rel=0.03))


def test_the_ends_of_holes_far_below_the_grid_are_not_near_it():
    grid = Grid.of([5, 5, 2.5], [10, 10, 5], [20, 20, 10])
    points = np.mgrid[25:200:50, 25:200:50, -199:50:2].reshape(3, -1).T.astype(float)
    is_near = near_ground(points, BlockField.of(grid, np.ones((10, 20, 20), bool)))
    assert is_near[points[:, 2] > -2].all() and not is_near[points[:, 2] < -6].any()


def test_each_joint_variable_needs_enough_near_samples():
    is_near, values = np.arange(100) < 50, np.ones((100, 2))
    assert (samples_to_decluster(is_near, values) == is_near).all()
    values[5:50, 1] = np.nan
    assert samples_to_decluster(is_near, values).all()


def tilted(origin):
    structure = {"type": "spherical", "sill": 1, "ranges": [100, 10, 10], "angles": [0, -30, 0]}
    return {
        "grid": {"origin": origin, "spacing": [1, 1, 50], "shape": [1, 1, 2]},
        "simulation": {"realizations": 1},
        "output": {"kriged_map": True},
        "variables": {"v": {"transform": "none", "variogram": {"structures": [structure]}}},
    }


def test_a_sample_may_reach_the_grid_along_a_dipping_axis(tmp_path):
    sample = columns([[0, 0, 0]], v=[1])
    result = simulate(tmp_path, tilted([0, 43.301, -25]), sample)
    assert result.v_kriged.sel(z=-25).item() == pytest.approx(0.3125, abs=1e-4)
    with pytest.raises(InputError, match="no sample of v is within the search radius"):
        simulate(tmp_path, tilted([0, 43.301, 25]), sample)


@pytest.mark.parametrize("dimension", [2, 3])
def test_distances_to_a_turned_grid_are_the_least(dimension):
    rng, n = np.random.default_rng(0), dimension
    grid = Grid.of([3, 4, 5][:n], [2, 5, 9][:n], [7, 4, 3][:n], azimuth=33)
    metric = Ellipsoid.of([90, 12, 5][:n], [70, -25, 15][: 2 * n - 3]).matrix
    points = rng.uniform(-60, 60, (40, 3))
    points[:, n:] = 0
    steps = (metric @ grid.axes.T * grid.spacing)[:, :n]
    for point, found in zip(points, distances_to_grid(points, grid, metric), strict=True):
        best = lsq_linear(
            steps, metric @ (point - grid.origin), (-0.5, np.subtract(grid.shape[:n], 0.5)), "bvls"
        )
        assert found == pytest.approx(np.linalg.norm(best.fun), abs=1e-7)
