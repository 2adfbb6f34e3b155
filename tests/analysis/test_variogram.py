"""Experimental variograms, against known answers, plain loops over pairs, and GSLIB's stored outputs."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from hpcsim.analysis.variograms.experimental import Direction, directional, down_hole, variogram_map
from hpcsim.analysis.variograms.gridded import gridded
from hpcsim.covariance.model import Covariance
from tests import oracle
from tests.support import public_data

EVERY_WAY = Direction(0, tolerance=90)


def cloud(count=300):
    rng = np.random.default_rng(0)
    points = rng.uniform(0, 100, (count, 3))
    values = np.sin(points[:, 0] / 15) + points[:, 2] / 50 + rng.normal(0, 0.3, count)
    return points, values, values * 0.5 + np.cos(points[:, 1] / 10)


def all_pairs(points):
    tails, heads = np.nonzero(~np.eye(len(points), dtype=bool))
    return tails, heads, points[heads] - points[tails]


def gslib_tables(name):
    tables = []
    for line in public_data(f"gslib/expected/{name}").read_text().splitlines():
        if line[0].isalpha():
            tables.append([])
        else:
            tables[-1].append([float(word) for word in line.split()])
    return [np.array(table) for table in tables]


def test_azimuths_run_clockwise_from_north():
    points = np.indices((3, 3, 1)).reshape(3, -1).T.astype(float)
    along, across = directional(
        points, points[:, 0] - points[:, 1], [Direction(45), Direction(135)], 2**0.5, 1
    )
    assert_allclose([along.values[0], across.values[0]], [0, 2], atol=1e-12)


def test_lags_with_no_pair_are_empty():
    points = np.outer([0.0, 1, 5], [1, 0, 0])
    (found,) = directional(points, np.array([0.0, 1, 3]), [Direction(90)], 1, 5)
    assert_allclose(found.values, [0.5, np.nan, np.nan, 2, 4.5])
    assert_allclose(found.lags, [1, np.nan, np.nan, 4, 5])
    assert_array_equal(found.pairs, [1, 0, 0, 1, 1])


@pytest.mark.parametrize("measure", ["variogram", "madogram", "correlogram", "cross", "cross correlogram"])
@pytest.mark.parametrize("direction", [Direction(60, -25, 35, 20), Direction(200, 0, 40, 30, 8), EVERY_WAY])
def test_every_measure_matches_a_loop_over_pairs(measure, direction):
    points, a, other = cloud()
    b = other if "cross" in measure else a
    tails, heads, lags = all_pairs(points)
    along, aside, above = oracle.axes(direction.azimuth, direction.dip) @ lags.T
    length = np.linalg.norm(lags, axis=1)
    inside = (np.hypot(aside, above) <= direction.bandwidth) & (abs(above) <= direction.vertical_bandwidth)
    if direction != EVERY_WAY:
        inside &= np.degrees(np.arccos(along / length)) <= direction.tolerance
    name = {"cross": "variogram", "cross correlogram": "correlogram"}.get(measure, measure)
    far = points + np.array([500_000, 7_000_000, 0])
    (found,) = directional(far, a, [direction], 12, 5, measure=name, other=None if b is a else b)
    for k in range(5):
        chosen = inside & (np.maximum(np.rint(length / 12), 1) == k + 1)
        i, j = tails[chosen], heads[chosen]
        expected = {
            "variogram": np.mean((a[i] - a[j]) * (b[i] - b[j])) / 2,
            "madogram": np.mean(abs(a[i] - a[j])) / 2,
            "correlogram": np.corrcoef(a[i], b[j])[0, 1],
        }
        assert found.pairs[k] == len(i) // (2 if direction == EVERY_WAY else 1)
        assert_allclose([found.lags[k], found.values[k]], [length[chosen].mean(), expected[name]])


def test_down_hole_pairs_stay_in_their_hole():
    points, values, _ = cloud()
    holes = np.arange(300) % 7 * 1000
    values[5] = np.nan
    tails, heads, lags = all_pairs(points)
    classes = np.maximum(np.rint(np.linalg.norm(lags, axis=1) / 10), 1) * (holes[tails] == holes[heads])
    halves = (values[tails] - values[heads]) ** 2 / 2
    expected = [np.nanmean(halves[classes == k]) for k in range(1, 5)]
    assert_allclose(down_hole(points, values, holes, 10, 4).values, expected)


def test_the_map_matches_a_loop_over_pairs():
    points, values, _ = cloud()
    axes = oracle.axes(30, -20, 10)
    found, pairs = variogram_map(points, values, axes[:2], (12, 8), 3, 20)
    tails, heads, lags = all_pairs(points)
    u, v, w = axes @ lags.T
    for row, column in [(0, 0), (1, 5), (3, 4), (6, 2)]:
        chosen = (np.rint(u / 12) == column - 3) & (np.rint(v / 8) == row - 3) & (abs(w) <= 10)
        assert pairs[row, column] == chosen.sum()
        assert_allclose(found[row, column], np.mean((values[tails] - values[heads])[chosen] ** 2) / 2)


def test_thinned_pairs_are_unbiased_repeatable_and_take_no_memory():
    points, values, _ = cloud(4000)
    arguments = points, values, [Direction(90), EVERY_WAY], 8, 8
    directional(points[:9], values[:9], *arguments[2:])
    tracemalloc.start()
    exact = directional(*arguments)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < exact[1].pairs.sum()  # Under a byte a pair.
    thinned, again = (directional(*arguments, budget=4_000_000) for _ in range(2))
    assert_array_equal(thinned, again)
    assert not np.array_equal(thinned, exact)
    assert_allclose(thinned, exact, rtol=0.03)


def test_bad_settings_are_named():
    points, values, _ = cloud(20)
    with pytest.raises(ValueError, match="positive lag"):
        directional(points, values, [EVERY_WAY], 0, 5)
    with pytest.raises(ValueError, match="madogram"):
        directional(points, values, [EVERY_WAY], 1, 5, measure="rodogram")
    assert not directional(points, values * np.nan, [EVERY_WAY], 1, 5)[0].pairs.any()


@pytest.mark.parametrize("step", [(0, 0, 1), (1, -2, 3), (-2, 1, 0)])
def test_grids_with_gaps_match_a_loop_over_pairs(step):
    rng = np.random.default_rng(1)
    a, b = rng.normal(1e4, 1, (2, 6, 7, 9))
    a[rng.random(a.shape) < 0.3] = np.nan
    known = {tuple(place) for place in np.argwhere(np.isfinite(a))}
    pairs = [(tail, head) for tail in known if (head := tuple(np.add(tail, step))) in known]
    i, j = (tuple(np.transpose(ends)) for ends in zip(*pairs, strict=True))
    for measure, expected in {
        "variogram": np.mean((a[i] - a[j]) * (b[i] - b[j])) / 2,
        "covariance": np.cov(a[i], b[j], bias=True)[0, 1],
        "correlogram": np.corrcoef(a[i], b[j])[0, 1],
    }.items():
        found = gridded(a, 3, measure=measure, other=b).along(step, 4)
        assert_allclose(found.values[0], expected)
        assert (found.pairs[0], found.pairs[3]) == (len(pairs), 0)


def test_gslib_gam():
    primary, secondary = np.loadtxt(public_data("gslib/true.dat"), skiprows=4).T.reshape(2, 50, 50)
    cases = [(grid, measure) for grid in (primary, secondary) for measure in ("variogram", "covariance")]
    tables = iter(gslib_tables("gam.out"))
    for grid, measure in [*cases, (1.0 * (primary < 2.5), "variogram")]:
        for step in [(0, 1), (1, 0)]:
            found, table = gridded(grid, 10, measure=measure).along(step, 10), next(tables)
            # GSLIB's option to standardize leaves covariances and indicators as they are.
            scale = grid.var() if measure == "variogram" and grid.max() > 1 else 1
            assert_allclose(found.values / scale, table[:, 2], atol=2e-5)
            assert_array_equal(found.pairs, table[:, 3])


def test_gslib_vmodel():
    structure = {"type": "spherical", "sill": 0.4, "ranges": [10, 5]}
    model = Covariance.from_table({"nugget": 0.2, "structures": [structure] * 2})
    for table, vector in zip(gslib_tables("vmodel.var"), [(0, 1, 0), (1, 0, 0)], strict=True):
        table[1, 1] = 1e-4  # The second row is just off zero, and printed as zero.
        assert_allclose(model.variogram(np.outer(table[:, 1], vector)), table[:, 2], atol=2e-5)


def test_model_variograms_have_their_known_values():
    def spherical(ranges, angles=()):
        structure = {"type": "spherical", "sill": 1.0, "ranges": ranges, "angles": angles}
        return Covariance.from_table({"nugget": 0.0, "structures": [structure]}).variogram

    assert_allclose(spherical([10, 10])(np.outer([1, 5, 10], [1, 0, 0])), [0.1495, 0.6875, 1])
    lags = np.array([[0, 43.301, -25], [0, 43.301, 25]])
    assert_allclose(spherical([100, 10, 10], [0, -30])(lags), [0.6875, 1], atol=1e-5)
