import numpy as np
import pytest

from hpcsim.analysis.declustering import (
    automatic_size,
    cell_weights,
    kriging_weights,
    nearest_weights,
    scan_cells,
)
from hpcsim.covariance.model import Covariance
from hpcsim.geometry.fields import BlockField
from hpcsim.geometry.grid import Grid
from tests.support import public_data


def mesh(x, y, z=(0.0,)):
    return np.stack(np.meshgrid(x, y, z), axis=-1).reshape(-1, 3).astype(float)


def test_nearest_weights_are_the_areas_of_influence_within_the_domain():
    grid = Grid.of([1, 1], [2, 2], [10, 3])
    mask = np.zeros((1, 3, 10), bool)
    mask[..., :5] = True
    points = np.array([[1, 3, 0], [2, 3, 0], [6, 3, 0], [19, 3, 0]], float)
    np.testing.assert_allclose(
        nearest_weights(points, BlockField.of(grid, mask)), [0.15, 0.25, 0.6, 0], atol=0.002
    )


def test_cells_reproduce_gslib():
    stored = np.loadtxt(public_data("gslib/expected/declus.out"), skiprows=7)
    points, values = stored[:, :3], stored[:, 3]
    np.testing.assert_allclose(cell_weights(points, 2, [5, 5], 5) * len(points), stored[:, 4], atol=2e-6)
    for size, mean in np.loadtxt(public_data("gslib/expected/declus.sum"), skiprows=5):
        assert cell_weights(points, 2, [size, size], 5) @ values == pytest.approx(mean, abs=5.1e-4)


def test_the_automatic_size_finds_the_true_mean_of_gslibs_clustered_samples():
    stored = np.loadtxt(public_data("gslib/expected/declus.out"), skiprows=7)
    scan = scan_cells(stored[:, :3], stored[:, 3], 2)
    (mean,) = scan.means[(scan.sizes == scan.best).all(axis=1)]
    assert mean == pytest.approx(2.5802, rel=0.05)  # Of true.dat. The samples' own is 4.35.


def test_cells_at_negative_coordinates():
    points = mesh([-90.9, -90.8, -90.7, -80.5], [0])
    np.testing.assert_allclose(cell_weights(points, 2, [1, 1], origins=1), [1 / 6, 1 / 6, 1 / 6, 1 / 2])


def test_tiny_and_huge_cells_weigh_all_samples_alike():
    points = np.random.default_rng(0).uniform(0, 1e4, (50, 3))
    for side in (1e-18, 1e9):
        np.testing.assert_allclose(cell_weights(points, 3, [side] * 3), 1 / 50)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("depths", [[0.0], np.arange(0, 60, 2.0)])
def test_infill_of_high_or_of_low_grades_is_undone(sign, depths):
    wide, close = np.arange(25, 1000, 50), np.arange(205, 500, 10)
    points = np.unique(np.concatenate([mesh(wide, wide, depths), mesh(close, close, depths)]), axis=0)
    values = sign * (np.abs(points[:, :2] - 350).max(axis=1) < 150)
    dimension = 2 if len(depths) == 1 else 3
    size = automatic_size(points, dimension)
    np.testing.assert_allclose(size, [50, 50, 1 if dimension == 2 else 6])
    assert abs(values.mean()) > 0.7
    assert cell_weights(points, dimension, size) @ values == pytest.approx(sign * 0.09, abs=0.025)


def test_unclustered_samples_are_not_biased():
    random, shifts = np.random.default_rng(1), []
    for _ in range(200):
        points, values = random.uniform(0, [100, 100, 0], (100, 3)), random.lognormal(0, 1, 100)
        shifts.append(cell_weights(points, 2, automatic_size(points, 2)) @ values - values.mean())
    assert abs(np.mean(shifts)) < 3 * np.std(shifts) / np.sqrt(200)
    assert np.std(shifts) < 0.5 * 2.16 / np.sqrt(100)  # Half the sampling error of the mean.


def test_outlying_samples_and_gaps_do_not_set_the_size():
    patch = mesh(np.arange(0, 100, 10), np.arange(0, 100, 10))
    points = np.concatenate([patch, patch + np.array([900, 0, 0]), [[5000, 5000, 0], [-4000, 0, 0]]])
    np.testing.assert_allclose(automatic_size(points, 2), [10, 10, 1])


@pytest.mark.parametrize(
    "points", [mesh([3], [4]), mesh([3], [4], range(20)), mesh(range(9), [4]), mesh(range(3), range(3))]
)
def test_degenerate_layouts_have_a_size(points):
    scan = scan_cells(points, np.full(len(points), 7.0), 3)
    assert (scan.sizes > 0).all()
    np.testing.assert_allclose(scan.means, 7)


def test_kriging_weights_match_dense_ordinary_kriging_and_stay_positive():
    points = np.random.default_rng(2).uniform(0, [20, 10, 0], (12, 3))
    grid, mask = Grid.of([0.5, 0.5], [1, 1], [20, 10]), np.zeros((1, 10, 20), bool)
    mask[..., :12] = True
    targets = mesh(np.arange(0.05, 12, 0.1), np.arange(0.05, 10, 0.1))

    def exact(a, b):
        return 0.9 * np.exp(-3 * np.linalg.norm(a[:, None] - b, axis=2) / 15)

    system = np.block([[exact(points, points) + 0.1 * np.eye(12), np.ones((12, 1))], [np.ones(12), 0]])
    expected = np.linalg.solve(system, [*exact(points, targets).mean(axis=1), 1])[:12]
    structure = {"type": "exponential", "sill": 0.9, "ranges": [15, 15]}
    model = Covariance.from_table({"nugget": 0.1, "structures": [structure]})
    weights = kriging_weights(points, BlockField.of(grid, mask), model)
    np.testing.assert_allclose(weights, expected, atol=0.002)
    assert weights.min() > 0 and weights.sum() == pytest.approx(1)
