"""The ultimate pit, against enumeration, a maximum flow and published optima."""

from functools import partial

import numpy as np
import pytest

from hpcsim import InputError, ultimate_pit
from tests.mining.closure import arcs, by_cut, by_enumeration
from tests.support import public_data


def random_slopes(random):
    azimuths = np.sort(random.choice(360, random.integers(1, 5), replace=False))
    angles = random.choice([20, 35, 45, 45, 60, 75, 90], len(azimuths))
    return np.column_stack([azimuths, angles]).tolist(), partial(
        np.interp, xp=azimuths, fp=angles, period=360
    )


@pytest.mark.parametrize("shape", [(3, 2, 2), (2, 2, 3), (3, 1, 4), (4, 3, 1), (1, 3, 3), (6, 1, 1)])
def test_small_pits_are_the_best_and_the_smallest_of_all(shape):
    random = np.random.default_rng(shape)
    for _ in range(25):
        values, (pairs, slope) = random.integers(-3, 5, shape), random_slopes(random)  # Many of them tie.
        spacing = random.choice([5, 10, 15], 3).tolist()
        expected = by_enumeration(values, *arcs(shape, spacing, slope))
        assert np.array_equal(ultimate_pit(values, spacing, pairs), expected)


@pytest.mark.parametrize("seed", range(24))
def test_larger_pits_equal_a_maximum_flow_over_whole_cones(seed):
    random = np.random.default_rng(seed)
    shape, spacing = tuple(random.integers(4, 11, 3)), random.choice([8, 10, 12], 3).tolist()
    values = np.where(
        random.random(shape) < 0.1, random.integers(0, 80, shape), random.integers(-8, 1, shape)
    )
    (pairs, slope), benches = random_slopes(random), [None, 1, 3][seed % 3]
    expected = by_cut(values, *arcs(shape, spacing, slope, benches))
    assert np.array_equal(ultimate_pit(values, spacing, pairs, benches), expected)
    assert np.array_equal(ultimate_pit(values / 1024, spacing, dict(pairs), benches), expected)


@pytest.mark.parametrize(
    ("name", "shape", "value", "blocks"),
    [("bauxitemed", (26, 120, 120), 28_416_592, 74_412), ("sim2d76", (40, 1, 75), 295_932, 945)],
)
def test_published_pits(name, shape, value, blocks):
    values = np.loadtxt(public_data(f"pits/{name}.dat")).reshape(shape)
    pit = ultimate_pit(values, (1, 1, 1), 45, benches=8)
    assert (values[pit].sum(), pit.sum()) == (value, blocks)


def test_the_wall_of_an_azimuth_lies_that_way():
    values = np.full((5, 21, 21), -1.0)
    values[0, 10, 10] = 1e4
    _, y, x = np.nonzero(ultimate_pit(values, (1, 1, 1), {0: 45, 90: 26.5, 180: 63.4, 270: 90})[-1:])
    assert (y[x == 10].max() - 10, x[y == 10].max() - 10, y[x == 10].min() - 10, x[y == 10].min() - 10) == (
        4,
        8,
        -2,
        0,
    )


def test_forbidden_ground_costs_no_precision_and_an_empty_pit_is_an_answer():
    values = np.array([[[1e9, 0, 0, 2e-3]], [[-np.inf, -1e30, -1e-3, -0.5e-3]]])
    assert ultimate_pit(values, (1, 1, 1), 45)[:, 0].tolist() == [[0, 0, 0, 1], [0, 0, 1, 1]]
    assert not ultimate_pit(-np.ones((2, 2, 2)), (1, 1, 1), 45).any()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"slope": 0}, "`slope`: no wall can have a slope of 0"),
        ({"slope": 91}, "slope of 91"),
        ({"slope": np.nan}, "slope of nan"),
        ({"slope": "steep"}, "neither an angle"),
        ({"slope": [(0, 40), (360, 50)]}, "an azimuth has two slopes"),
        ({"slope": [(400, 40)]}, "not from 0 to 360"),
        ({"values": np.ones((2, 2))}, r"`values`: these have the shape \(2, 2\)"),
        ({"values": [[[1, np.nan]]]}, r"block \(0, 0, 1\) has the value nan"),
        ({"values": np.ma.masked_equal([[[1, 2]]], 2)}, "has the value nan"),
        ({"spacing": (1, 0, 1)}, "`spacing`"),
        ({"benches": 0}, "`benches`"),
    ],
)
def test_bad_input_is_refused(changes, words):
    with pytest.raises(InputError, match=words):
        ultimate_pit(**{"values": np.ones((2, 2, 2)), "spacing": (1, 1, 1), "slope": 45} | changes)
