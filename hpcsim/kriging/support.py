"""Kriging blocks, from samples and other blocks."""

from typing import NamedTuple

import numpy as np

from hpcsim.compiled import inline
from hpcsim.compiled.lanes import FULL, at, put
from hpcsim.covariance.blocks import Spread, averaged
from hpcsim.covariance.cells import Cell
from hpcsim.covariance.model import Covariance, Packed
from hpcsim.random.keys import hash_pair

_SLOTS = 2**16


class Support(NamedTuple):
    """The targets are blocks, and so are the points from `first_block` on."""

    first_block: int
    variance: float  # A block's, over the sill.
    origin: np.ndarray
    steps: np.ndarray  # [axis, 3]
    to_indices: np.ndarray  # [axis, 3]
    spread: Spread
    keys: np.ndarray  # Averages that nearby systems have just used, by a hash of the pair.
    values: np.ndarray

    @classmethod
    def of(cls, covariance: Covariance, cell: Cell, first_block: int) -> "Support":
        grid, spacing = cell.grid, np.array(cell.grid.spacing)[:, None]
        places = np.array(grid.origin, float), grid.axes * spacing, grid.axes / spacing
        memory = np.zeros(_SLOTS, np.int64), np.zeros(_SLOTS, np.float32)
        return cls(
            first_block, cell.variance(covariance) / covariance.sill, *places, Spread.of(grid), *memory
        )


@inline
def _code(i: int, j: int, k: int) -> int:
    return i + j * 0x2545F4914F6CDD1D + k * 0x1B03738712FAD5C9


@inline
def _average(
    support: Support, model: Packed, points: np.ndarray, sample: int, i: int, j: int, k: int
) -> float:
    """Between block (i, j, k) and a sample, or else block (0, 0, 0)."""
    steps = support.steps
    x = i * steps[0, 0] + j * steps[1, 0]
    y, z = i * steps[0, 1] + j * steps[1, 1], k * steps[2, 2]
    if sample < 0:
        return averaged(model, support.spread.to_block, x, y, z)
    origin = support.origin
    x, y = x + (origin[0] - points[sample, 0]), y + (origin[1] - points[sample, 1])
    return averaged(model, support.spread.to_point, x, y, z + (origin[2] - points[sample, 2]))


@inline
def average_entries(
    support: Support,
    model: Packed,
    points: np.ndarray,
    targets: np.ndarray,
    chosen: np.ndarray,
    count: int,
    n: int,
    system: int,
    cells: np.ndarray,
    matrix: np.ndarray,
) -> None:
    """In one lane of `matrix`, replace each covariance that involves a block by its average.

    The lane has `count` neighbours, samples first, and its `targets` follow in the rows from n on.
    """
    height, keys, values, samples = matrix.shape[1], support.keys, support.values, 0
    if support.spread.to_point[3, 0] == 1:  # A cell of one point differs from that point in its nugget alone.
        for slot in range(count):
            if chosen[slot, system] >= support.first_block:
                matrix[slot, slot, system] = support.variance
        return
    for slot in range(n + len(targets)):
        index = chosen[slot, system] if slot < n else -1
        if 0 <= index < support.first_block:
            samples += 1
        elif slot < count or slot >= n:
            place = points[index] if slot < n else targets[slot - n]
            for axis in range(3):
                along = 0.0
                for other in range(3):
                    along += support.to_indices[axis, other] * (place[other] - support.origin[other])
                cells[slot, axis] = np.floor(along + 0.5)
    for column in range(count):
        sample, i0, j0, k0 = int(chosen[column, system]), 0, 0, 0
        if column >= samples:
            sample, i0, j0, k0 = -1, cells[column, 0], cells[column, 1], cells[column, 2]
            matrix[column, column, system] = support.variance
        salt = hash_pair(sample, 1)
        for row in range(max(column + 1, samples), n + len(targets)):
            if count <= row < n:
                continue
            i, j, k = at(cells, 3 * row) - i0, at(cells, 3 * row + 1) - j0, at(cells, 3 * row + 2) - k0
            key = salt + _code(i, j, k)
            slot = (key * 0x3779B97F4A7C15 >> 40) & (_SLOTS - 1)
            if at(keys, slot) != key:
                put(keys, slot, key)
                put(values, slot, _average(support, model, points, sample, i, j, k))
            put(matrix, (column * height + row) * FULL + system, at(values, slot))
