from collections import Counter
from itertools import pairwise

import numpy as np
import pytest

from hpcsim.geometry.ellipsoid import Ellipsoid
from hpcsim.kriging.search import Neighbourhood, SampleSearch, lie_down_holes, nearest
from tests.methods.cases import HOLES

METRIC, REACH = (
    Ellipsoid.of([50, 30, 10], [30, -20, 10]).matrix,
    Ellipsoid.of([45, 40, 25], [100, 0, 0]).matrix,
)


@pytest.mark.parametrize("count", [1, 7, 9, 500])
@pytest.mark.parametrize(("per_octant", "per_hole"), [(0, 0), (1, 0), (0, 2), (2, 3)])
def test_search_matches_brute_force(count, per_octant, per_hole):
    rng = np.random.default_rng(count)
    points, targets = rng.uniform(0, 100, (count, 3)), rng.uniform(-20, 120, (61, 3))
    holes = (points[:, 0] // 20 + 5 * (points[:, 1] // 20)).astype(int)
    found = SampleSearch(points, Neighbourhood(METRIC, REACH, per_octant, per_hole), holes).find(targets, 12)
    for target, row in zip(targets, found, strict=True):
        moved, expected, used = (points - target) @ METRIC.T, [], Counter()
        for index in np.argsort(np.linalg.norm(moved, axis=1)):
            octant, hole = tuple(moved[index] >= 0), holes[index]
            is_free = used[octant] < (per_octant or 99) and used[hole] < (per_hole or 99)
            if is_free and np.linalg.norm(REACH @ (points[index] - target)) <= 1:
                expected.append(index)
                used.update([octant, hole])
        assert row.tolist() == (expected + [-1] * 12)[:12]


def test_ties_go_to_the_lower_index():
    ring = np.array([[0, 1, 0], [1, 0, 0], [0, -1, 0], [-1, 0, 0]], float)
    assert nearest(ring, np.zeros((1, 3)), 3).tolist() == [[0, 1, 2]]


def test_spread_search_takes_several_unnamed_holes_and_keeps_the_nearest_sample():
    targets = np.random.default_rng(0).uniform(0, [100, 100, 50], (200, 3))
    plain = nearest(HOLES.points, targets, 16)
    spread = SampleSearch(HOLES.points, Neighbourhood(np.eye(3), spread=True)).find(targets, 16)
    assert np.mean([len(set(row // 25)) for row in plain]) < 1.7
    assert np.mean([len(set(row // 25)) for row in spread]) > 3.5
    assert (spread >= 0).all()
    is_close = (
        np.linalg.norm(HOLES.points[plain[:, 0]] - targets, axis=1) < 2 / 0.22
    )  # Nothing nearer is thinned.
    assert (spread[is_close, 0] == plain[is_close, 0]).all()


def test_spread_search_leaves_a_regular_mesh_alone():
    mesh = np.array([(x, y, 0) for x in range(20) for y in range(20)], float)
    targets = np.random.default_rng(0).uniform([3, 3, 0], [16, 16, 0], (100, 3))
    spread = SampleSearch(mesh, Neighbourhood(np.eye(3), spread=True)).find(targets, 16)
    assert (spread == nearest(mesh, targets, 16)).all()
    assert lie_down_holes(HOLES.points)
    assert not lie_down_holes(mesh)


@pytest.mark.parametrize("reach", [None, 1, 0.2])
@pytest.mark.parametrize("bars", [False, True])
@pytest.mark.parametrize("k", [1, 5, 40])
def test_targets_in_close_runs_get_the_samples_of_a_brute_force_search(k, bars, reach):
    """The runs cross holes, a tight cluster that is too large to list, and empty ground."""
    rng = np.random.default_rng(k)
    points = np.vstack([HOLES.points + rng.normal(0, 0.1, HOLES.points.shape), rng.normal(30, 0.3, (900, 3))])
    holes = np.arange(len(points)) // 25
    ends = np.vstack([rng.uniform(-60, 160, (4, 3)), points[[3, -1, 110]]])
    targets = np.vstack([np.linspace(a, b, 403) for a, b in pairwise(ends)])
    barred = rng.integers(0, 9, len(targets)) if bars else None
    ellipsoid = reach and REACH / reach
    search = SampleSearch(points, Neighbourhood(METRIC, ellipsoid, spread=True), holes)
    lags = points - targets[:, None]
    d2 = ((lags @ METRIC.T) ** 2).sum(axis=2)
    scores = d2 * np.maximum(d2 * search.crowding, 1) ** 2
    if reach:
        scores[np.linalg.norm(lags @ ellipsoid.T, axis=2) > 1] = np.inf
    if bars:
        scores[holes == barred[:, None]] = np.inf
    best = np.argsort(scores, axis=1)[:, :k]
    expected = np.where(np.take_along_axis(scores, best, 1) < np.inf, best, -1)
    assert (search.find(targets, k, barred) == expected).all()
