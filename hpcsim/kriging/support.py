"""Block kriging: the covariances of cells or blocks with samples and with each other."""

from typing import NamedTuple

import numpy as np

from hpcsim.compiled import inline, routine
from hpcsim.compiled.lanes import (
    FULL,
    Vector,
    absolute,
    any_lane,
    at,
    convert,
    floor,
    fma,
    gather,
    lane,
    like,
    load_full,
    maximum,
    put,
    store,
    where,
)
from hpcsim.covariance.blocks import Spread
from hpcsim.covariance.cells import Cell
from hpcsim.covariance.model import Covariance, Packed, structures_at

_REACH = 32  # The covariance of two cells is kept if they are at most this many apart along each axis.
_SIDE = 2 * _REACH + 1
_UNKNOWN = 2.0  # Marks a covariance that has not been computed yet. Real ones are at most 1.


class Support(NamedTuple):
    """The block support of a kriging: the shape of the cells that covariances are averaged over.

    The targets are cells, and so are the points that they are kriged from, from the index `first_block` on.
    Earlier points are samples.
    """

    first_block: int
    variance: float  # A cell's variance, as a share of the sill.
    steps: np.ndarray  # [axis, 3]: the lag from one cell to the next
    to_indices: np.ndarray  # [axis, 3]: the matrix that takes a lag to a number of cells along each axis
    spread: Spread
    # A cache of the covariances between cells, by their lag in cells. Its last item stands for every longer
    # lag, and stays unknown.
    remembered: np.ndarray

    @classmethod
    def of(cls, covariance: Covariance, cell: Cell, first_block: int) -> "Support":
        """Return the support of this kind of `cell`, where the points from `first_block` on are cells too."""
        grid, spacing = cell.grid, np.array(cell.grid.spacing)[:, None]
        variance, remembered = cell.variance(covariance), np.full(_SIDE**3 + 1, _UNKNOWN, np.float32)
        axes = grid.axes * spacing, grid.axes / spacing
        return cls(first_block, variance / covariance.sill, *axes, Spread.of(grid), remembered)

    def on_lattice(self, strides: np.ndarray) -> "Support":
        """Return the support of cells that are whole `strides` [axis] apart, with those as its steps."""
        return self._replace(
            steps=self.steps * strides[:, None],
            to_indices=self.to_indices / strides[:, None],
            remembered=np.full_like(self.remembered, _UNKNOWN),
        )


@routine
def _averaged(model: Packed, lags: np.ndarray, x: Vector, y: Vector, z: Vector) -> Vector:
    """Return the covariance without its nugget, averaged over the `lags` added to (x, y, z).

    `lags` is one of the two weighted lists of a `Spread`.
    """
    total, count = like(x, 0.0), lags.shape[1]
    for n in range(count):
        moved = x + at(lags, n), y + at(lags, count + n), z + at(lags, 2 * count + n)
        total = fma(structures_at(model, moved[0], moved[1], moved[2]), at(lags, 3 * count + n), total)
    return total


@inline
def _along(weights: np.ndarray, first: int, stride: int, x: Vector, y: Vector, z: Vector) -> Vector:
    """Return the dot product of (x, y, z) with three `weights` that lie `stride` apart from `first`."""
    rest = fma(y, at(weights, first + stride), z * at(weights, first + 2 * stride))
    return fma(x, at(weights, first), rest)


@inline
def _lag(places: np.ndarray, row: int, column: int) -> tuple[Vector, Vector, Vector]:
    """Return the float32 lag from point `column` to point `row` of `places` [point, 3, lane]."""
    head, tail = 3 * row * FULL, 3 * column * FULL
    return (
        convert(load_full(places, head) - load_full(places, tail), np.float32),
        convert(load_full(places, head + FULL) - load_full(places, tail + FULL), np.float32),
        convert(load_full(places, head + 2 * FULL) - load_full(places, tail + 2 * FULL), np.float32),
    )


@inline
def between_cells(support: Support, model: Packed, i: Vector, j: Vector, k: Vector, wanted: Vector) -> Vector:
    """Return the covariance of two cells that are (i, j, k) steps apart, in the float32 lanes `wanted`."""
    remembered, steps = support.remembered, support.steps
    is_near = wanted & (maximum(maximum(absolute(i), absolute(j)), absolute(k)) <= _REACH)
    code = fma(fma(k, _SIDE, j), _SIDE, i) + _SIDE**3 // 2
    slots = convert(where(is_near, code, _SIDE**3), np.int32)
    found = gather(remembered, slots)
    if any_lane(wanted & (found == _UNKNOWN)):
        x, y, z = _along(steps, 0, 3, i, j, k), _along(steps, 1, 3, i, j, k), _along(steps, 2, 3, i, j, k)
        found = _averaged(model, support.spread.to_block, x, y, z)
        for each in range(FULL):
            put(remembered, lane(slots, each), lane(found, each))
        put(remembered, _SIDE**3, _UNKNOWN)
    return found


@routine
def average_entries(
    support: Support,
    model: Packed,
    n: int,
    rows: int,
    lags: np.ndarray,
    chosen: np.ndarray,
    cells: np.ndarray,
    matrix: np.ndarray,
) -> None:
    """In each lane of `matrix`, replace every covariance that involves a cell by its average.

    A lane has up to n neighbours, samples first, and its targets follow in the `rows` from n on.
    `cells` is room for their indices, of the shape of their `lags`.
    """
    first, height, to_point = support.first_block, matrix.shape[1], support.spread.to_point
    for slot in range(n):
        place = (slot * height + slot) * FULL
        is_cell = load_full(chosen, slot * FULL) >= first
        store(matrix, place, where(is_cell, support.variance, load_full(matrix, place)))
    if to_point.shape[1] == 1:  # A cell of one point differs from that point in its nugget alone.
        return
    for slot in range(rows):
        x, y, z = _lag(lags, slot, n)
        for axis in range(3):
            index = floor(_along(support.to_indices, 3 * axis, 1, x, y, z) + 0.5)
            store(cells, (3 * slot + axis) * FULL, convert(index, cells))
    for column in range(n):
        tails = load_full(chosen, column * FULL)
        for row in range(column + 1, rows):
            heads = load_full(chosen, row * FULL) if row < n else like(tails, first)
            place = (column * height + row) * FULL
            entry = load_full(matrix, place)
            of_cells = (heads >= first) & (tails >= first)
            with_sample = (heads >= first) & (tails >= 0) & (tails < first)
            if any_lane(with_sample):
                x, y, z = _lag(lags, row, column)
                entry = where(with_sample, convert(_averaged(model, to_point, x, y, z), entry), entry)
            if any_lane(of_cells):
                i, j, k = _lag(cells, row, column)
                entry = where(
                    of_cells, convert(between_cells(support, model, i, j, k, of_cells), entry), entry
                )
            store(matrix, place, entry)
