"""Splitting a domain into parts."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from hpcsim.geometry.fields import BlockField
from hpcsim.geometry.grid import Grid
from hpcsim.parallel.halo import Partition


def split(mask, count):
    grid = Grid.of([0, 0, 0], [1, 1, 1], mask.shape[::-1])
    field = BlockField.of(grid, mask)
    partition = Partition.of(field, count)
    return grid, partition, [partition.part(field, number) for number in range(count)]


@settings(deadline=None, derandomize=True, database=None)
@given(arrays(bool, array_shapes(min_dims=3, max_dims=3, max_side=6)), st.integers(1, 9))
def test_each_active_block_has_one_owner_that_every_rank_can_name(mask, count):
    grid, partition, parts = split(mask, count)
    assert sorted(np.concatenate([part.blocks for part in parts])) == np.flatnonzero(mask).tolist()
    for number, part in enumerate(parts):
        assert (partition.owners(grid.block_indices(part.blocks)) == number).all()


@pytest.mark.parametrize("count", [2, 3, 4, 7, 16])
def test_parts_are_balanced_by_active_blocks(count):
    z, y, x = np.indices((30, 90, 120))
    lens = ((x - 30) / 28) ** 2 + ((y - x) / 20) ** 2 + ((z - 10) / 9) ** 2 < 1
    sizes = [len(part) for part in split(lens, count)[2]]
    assert max(sizes) < 1.15 * lens.sum() / count


def test_parts_are_compact():
    boxes = [part.box for part in split(np.ones((20, 40, 80), bool), 16)[2]]
    assert {tuple(high - low) for low, high in boxes} == {(10, 20, 20)}
