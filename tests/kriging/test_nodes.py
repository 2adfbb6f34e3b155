"""Nodes that share a neighbourhood."""

import numpy as np
import pytest

from hpcsim.covariance.model import Covariance
from hpcsim.geometry.grid import Grid
from hpcsim.geometry.nodes import node_points
from hpcsim.kriging.earlier import EarlierSearch
from hpcsim.kriging.nodes import krige_nodes, search_nodes
from hpcsim.kriging.search import Neighbourhood, SampleSearch
from tests import oracle
from tests.methods.cases import FLAT

GRID = Grid.of([0, 0], [1, 1], [61, 47], azimuth=20)
NODES = np.arange(GRID.blocks)


@pytest.fixture(scope="module")
def search():
    points = np.random.default_rng(0).uniform([-10, -30, 0], [80, 60, 0], (200, 3))
    points[:20] = node_points(GRID, NODES[::150])
    points[20:40] = points[:20] + np.array([0.01, 0, 0])
    return SampleSearch(points, Neighbourhood(np.eye(3), np.eye(3) / 25, spread=True))


def test_weights_are_exact_for_neighbours_that_are_in_reach_and_include_the_nearest(search):
    shared = sum(
        (each.rows >= 0).sum() for each in search_nodes(search, GRID, NODES, 24) if each.rows.shape[1] > 1
    )
    assert 0.3 * len(NODES) < shared < len(NODES)
    kriged = krige_nodes(Covariance.from_table(FLAT.model), search, GRID, NODES, 24, False)
    for target, found, weights, variance in list(zip(node_points(GRID, NODES), *kriged[:3], strict=True))[
        ::3
    ]:
        points, distances = (
            search.points[found[found >= 0], :2],
            np.linalg.norm(search.points - target, axis=1),
        )
        assert distances[found[found >= 0]].max() <= 25
        assert distances[found[found >= 0]].min() <= distances.min() + 0.011 * (distances.min() > 0)
        exact, [[left]] = oracle.conditional(FLAT.model, points, np.eye(len(points)), target[None, :2])
        np.testing.assert_allclose(weights[found >= 0], exact[:, 0], atol=2e-5)
        assert variance == pytest.approx(left, abs=2e-5)


def test_a_node_s_bits_do_not_depend_on_the_others(search):
    some = np.random.default_rng(1).permutation(NODES)[:300]
    whole, few = (
        krige_nodes(Covariance.from_table(FLAT.model), search, GRID, n, 24, True) for n in (NODES, some)
    )
    assert all((a[some] == b).all() for a, b in zip(whole[:3], few[:3], strict=True))


def test_earlier_points_by_brute_force(search):
    points, turns = search.points[40:], np.random.default_rng(2).permutation(160)
    found = EarlierSearch(points, np.eye(3), np.eye(3) / 25).finder(turns, 6)(np.arange(160))
    for point, turn, row in zip(points, turns, found, strict=True):
        distances = np.linalg.norm(points - point, axis=1)
        expected = [i for i in np.argsort(distances) if turns[i] < turn and distances[i] <= 25][:6]
        assert row[row >= 0].tolist() == expected


@pytest.mark.parametrize("per_hole", [0, 2])
def test_a_barred_hole_is_never_found(search, per_hole):
    holes, rules = np.arange(200) % 7, Neighbourhood(np.eye(3), per_hole=per_hole)
    found = SampleSearch(search.points, rules, holes).find(search.points, 8, barred=holes)
    for own in range(7):
        others = np.flatnonzero(holes != own)
        rest = SampleSearch(search.points[others], rules, holes[others])
        assert (found[holes == own] == others[rest.find(search.points[holes == own], 8)]).all()
