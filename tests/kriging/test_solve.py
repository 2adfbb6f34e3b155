import numpy as np
import pytest

from hpcsim.covariance.model import Covariance
from hpcsim.kriging.solve import krige
from hpcsim.timing import clock
from tests import oracle
from tests.methods.cases import SOLID, structure


def solve(model, targets, points, neighbours=None, ordinary=False):
    targets, points = np.array(targets, float), np.array(points, float)
    if neighbours is None:
        neighbours = np.tile(np.arange(len(points)), (len(targets), 1))
    covariance = Covariance.from_table({"nugget": 0.0} | model)
    return krige(covariance, targets, points, neighbours.astype(np.int32), ordinary)


def test_the_range_is_the_practical_range():
    kriged = solve({"structures": [structure("exponential", 1, [30] * 3)]}, [[10, 0, 0]], [[0, 0, 0]])
    assert kriged.weights[0, 0] == pytest.approx(0.3679, abs=1e-4)


def test_the_nugget_applies_at_zero_distance_alone():
    model = {"nugget": 0.3, "structures": [structure("spherical", 0.7, [10] * 3)]}
    weights, variance = solve(model, [[0, 0, 0], [0.001, 0, 0]], [[0, 0, 0]])
    assert (2 * weights[0, 0], variance[0]) == (2, 0)
    assert (2 * weights[1, 0], variance[1]) == pytest.approx((1.4, 0.51), abs=1e-3)


@pytest.mark.parametrize("ordinary", [False, True])
@pytest.mark.parametrize("width", [5, 12, 41])
def test_weights_match_dense_algebra_with_gaps_and_large_coordinates(width, ordinary):
    rng = np.random.default_rng(width)
    model = {
        "nugget": 0.4,
        "structures": [*SOLID.model["structures"], structure("gaussian", 2, [50, 40, 30], 9)],
    }
    points, targets = np.split(rng.uniform(0, 60, (121, 3)) + np.array([5e5, 8e6, 0]), [100])
    neighbours = np.array([rng.permutation(100)[:width] for _ in targets])
    neighbours[:, 1:-3][rng.random((21, width - 4)) < 0.3] = -1
    weights, variance = solve(model, targets, points, neighbours, ordinary)
    for row, target in enumerate(targets):
        used = neighbours[row] >= 0
        near, n = points[neighbours[row, used]], used.sum()
        matrix, right = np.ones((n + 1, n + 1)), np.ones(n + 1)
        matrix[:n, :n], matrix[n, n] = oracle.covariance(model, near, near), 0
        right[:n] = oracle.covariance(model, near, [target])[:, 0]
        exact = np.linalg.solve(matrix[: n + ordinary, : n + ordinary], right[: n + ordinary])
        np.testing.assert_allclose(weights[row, used], exact[:n], atol=2e-5)
        assert not weights[row, ~used].any()
        assert variance[row] == pytest.approx(3.3 - exact @ right[: n + ordinary], abs=2e-5)
        alone = solve(model, [target], points, neighbours[row : row + 1], ordinary)
        assert (alone.weights[0] == weights[row]).all()


def test_near_duplicates_are_solved_in_float64_or_dropped_and_counted():
    model = {"structures": [structure("spherical", 1, [10] * 3)]}
    clock.restart()
    points = [[0, 0, 0], [1e-4, 0, 0], [1e-9, 0, 0]]
    weights, variance = solve(model, [[0, 5, 0], [0, 5, 0]], points, np.array([[0, 1], [0, 2]]))
    np.testing.assert_allclose(weights.sum(axis=1), 0.3125, atol=1e-4)
    np.testing.assert_allclose(variance, 1 - 0.3125**2, atol=1e-4)
    assert weights[0, 1] == pytest.approx(0.156, abs=1e-3)
    assert weights[1, 1] == 0
    assert sorted(clock.counts.values()) == [1, 2]


def test_no_neighbour_gives_the_prior():
    weights, variance = solve(SOLID.model, [[0, 0, 0]], [[1, 1, 1]], np.full((1, 3), -1), ordinary=True)
    assert not weights.any()
    assert variance[0] == pytest.approx(1)


@pytest.mark.parametrize("count", [2, 3, 4])
def test_structures_with_one_anisotropy_match_dense_algebra(count):
    scales = [1, 0.3, 2.5, 4][:count]
    structures = [structure("spherical", 0.1 * n, [40 * n, 20 * n, 10 * n], 30, -20, 10) for n in scales]
    model, points = (
        {"nugget": 0.1, "structures": structures},
        np.random.default_rng(0).uniform(0, 40, (31, 3)),
    )
    assert len(Covariance.from_table(model).packed.scales) == (count if count < 4 else 0)
    neighbours = np.array([[*range(1, 31), -1], [*range(1, 20), *[-1] * 12]])
    weights, _ = solve(model, points[[0, 0]], points, neighbours)
    for own, near in zip(weights, (points[1:], points[1:20]), strict=True):
        exact = np.linalg.solve(
            oracle.covariance(model, near, near), oracle.covariance(model, near, points[:1])
        )
        np.testing.assert_allclose(own[: len(near)], exact[:, 0], atol=2e-5)
