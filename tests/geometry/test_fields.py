"""Fields over the blocks, against plain arrays."""

import pickle
from math import prod

import numpy as np
import pytest

from hpcsim.geometry.fields import BlockField
from hpcsim.geometry.grid import Grid
from hpcsim.geometry.masks import near_points
from hpcsim.geometry.nodes import Part
from hpcsim.geometry.patches import cover
from hpcsim.geometry.windows import tile_window, window_of

SHAPES = [(1, 1, 1), (7, 5, 3), (300, 131, 1), (130, 3, 4), (70, 37, 19)]


def random_box(random, grid):
    """It may be empty."""
    return np.sort(random.integers(0, np.add(grid.shape, 1), (2, 3)), axis=0)


@pytest.fixture(params=range(30))
def case(request):
    """Tiles that are empty, level or mixed, held as they are or derived."""
    random, grid = np.random.default_rng(request.param), Grid.of([0] * 3, [1] * 3, SHAPES[request.param % 5])
    array = np.zeros(grid.shape[::-1], np.int16)
    array[window_of(random_box(random, grid))] = 3
    mixed = array[window_of(random_box(random, grid))]
    mixed[:] = random.integers(0, 4, mixed.shape)
    field = BlockField.of(grid, array)
    if request.param % 3 == 1:
        field, array = field.map(np.greater, 1), array > 1
    elif request.param % 3 == 2:
        other = random.integers(0, 3, array.shape, np.int16)
        field, array = field.map(np.maximum, BlockField.of(grid, other)), np.maximum(array, other)
    return random, field, array


def test_windows_and_single_blocks_are_the_array_s(case):
    random, field, array = case
    for _ in range(10):
        window = window_of(random_box(random, field.grid))
        np.testing.assert_array_equal(values := field.read(window), array[window], strict=True)
        values[:] = 1  # The caller's own.
    np.testing.assert_array_equal(field.whole(), array, strict=True)
    for count in (0, 1, 50):
        indices = random.integers(0, field.grid.shape, (count, 3))
        np.testing.assert_array_equal(field.at(indices), array[tuple(indices.T[::-1])], strict=True)


def test_tiles_and_profiles_cover_a_box_and_nothing_else(case):
    random, field, array = case
    for box in (field.grid.box, *(random_box(random, field.grid) for _ in range(5))):
        inside, joined, tiles = np.zeros_like(array), np.zeros_like(array), list(field.tiles(box))
        inside[window_of(box)] = array[window_of(box)]
        assert (np.diff([tile for tile, _, _ in tiles]) > 0).all()
        for tile, window, values in tiles:
            assert window == tile_window(field.grid, tile)
            assert values.any() and values.size <= prod(field.grid.tile_shape)
            joined[window] += values
        np.testing.assert_array_equal(joined, inside)
        for profile, axes in zip(field.profiles(box), [(0, 1), (0, 2), (1, 2)], strict=True):
            np.testing.assert_array_equal(profile, inside.sum(axis=axes))


def test_the_count_and_the_box_are_those_of_the_values_other_than_0(case):
    _, field, array = case
    indices = np.argwhere(array)[:, ::-1]
    assert field.count == len(indices)
    box = [indices.min(axis=0), indices.max(axis=0) + 1] if len(indices) else np.zeros((2, 3))
    np.testing.assert_array_equal(field.box, box)


def test_a_field_survives_pickling_and_packing(case):
    _, field, array = case
    blocks = np.flatnonzero(array)[::-1]
    for copy in (
        pickle.loads(pickle.dumps(field)),
        BlockField.of_blocks(field.grid, blocks, array.flat[blocks], 0),
        BlockField.of_tiles(field.grid, [(n, own) for n, _, own in field.tiles()][::-1], array.dtype.type(0)),
    ):
        np.testing.assert_array_equal(copy.whole(), array, strict=True)
    np.testing.assert_array_equal(BlockField.of_blocks(field.grid, np.flatnonzero(array)).whole(), array != 0)


def test_a_level_field_pickles_as_a_description():
    grid = Grid.of([0, 0], [1, 1], [1000, 1000])
    field = BlockField.of(grid, np.ones((1, 1000, 1000), np.int16)).map(np.equal, 1)
    assert len(pickle.dumps(field)) < field.count / 100


def test_blocks_are_found_by_rank_and_ranks_by_block(case):
    random, field, array = case
    blocks, grid = np.flatnonzero(array), field.grid
    np.testing.assert_array_equal(field.blocks(), blocks)
    ranks = np.sort(random.integers(0, len(blocks) or 1, min(len(blocks), 40)))
    np.testing.assert_array_equal(field.nth(ranks), blocks[ranks])
    part, expected = Part(field, random_box(random, grid)), np.full(grid.blocks, -1)
    expected[part.blocks] = np.arange(len(part.blocks))
    np.testing.assert_array_equal(part.places(grid.block_indices(np.arange(grid.blocks))), expected)


def test_runs_of_tiles_add_up_to_the_field(case):
    random, field, array = case
    count = len(field.tile_counts)
    cut = random.integers(count + 1)
    first, second = field.in_tiles(range(cut)), field.in_tiles(range(cut, count))
    assert first.count == field.tile_counts[:cut].sum() and not second.tile_counts[:cut].any()
    np.testing.assert_array_equal(first.whole() + second.whole(), array)


@pytest.mark.parametrize("distance", [3.0, 25.0, 1e4])
def test_the_ground_near_samples_is_that_of_plain_distances(distance, monkeypatch):
    monkeypatch.setattr("hpcsim.geometry.masks._MOST_PAIRS", 50)
    grid = Grid.of([500_000, 7e6, 10], [2, 3, 1.5], [70, 37, 19], azimuth=25)
    points = grid.to_world(np.random.default_rng(1).uniform(-10, 75, (60, 3)) * [1, 0.6, 0.3])
    centres = grid.to_world(grid.block_indices(np.arange(grid.blocks)))
    expected = (np.linalg.norm(centres[:, None] - points, axis=2) <= distance).any(axis=1)
    assert expected.any()
    found = near_points(BlockField.full(grid, np.True_), points, distance)
    np.testing.assert_array_equal(found.whole().ravel(), expected)


def test_scattered_nodes_of_a_huge_grid_each_get_their_own_patch():
    grid, shape = Grid.of([0] * 3, [1] * 3, [1200] * 3, [4] * 3), np.array([2, 2, 2])
    seeds = np.random.default_rng(2).integers(0, 4800**3 - 9, 3000)
    nodes = np.unique(seeds[:, None] + np.arange(5))
    patches = cover(grid, nodes, shape)
    which, places = np.nonzero(patches.rows >= 0)
    assert len(which) == len(nodes) and len(np.unique(patches.corners, axis=0)) == len(patches.corners)
    indices = grid.node_indices(nodes[patches.rows[which, places]])
    np.testing.assert_array_equal(patches.corners[which] + patches.offsets[places], indices)
