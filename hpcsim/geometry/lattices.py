"""Sparse storage for values on a grid of cells. A point outside the grid takes the nearest cell's value."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hpcsim.compiled import inline, kernel
from hpcsim.compiled.lanes import at
from hpcsim.geometry.grid import Grid

_BITS = 3
BRICK = 2**_BITS


class Layout(NamedTuple):
    """The plain data of a `Lattice`, in the form that kernels take."""

    bricks: np.ndarray
    shape: tuple[int, int, int]
    sides: tuple[int, int, int]  # The number of cells along each side of a brick.
    bits: int  # A cell's indices, shifted right by this many bits, are those of its brick.


@dataclass(frozen=True, eq=False)
class Lattice:
    """The layout of arrays that hold values for only some of a grid's cells.

    The grid is cut into bricks of `BRICK` cells a side, or is one single brick. An array (z, y, x) on the
    lattice piles up the kept bricks along z, and a cell's *place* is its flat index in such an array.

    `bricks` (z, y, x) has each kept brick's number in that pile. A brick that is not kept has -1 minus the
    place of the one cell that stands for all of it.
    """

    grid: Grid
    bricks: np.ndarray = field(default_factory=lambda: np.zeros((1, 1, 1), np.int64))

    @cached_property
    def layout(self) -> Layout:
        if self.bricks.size == 1:
            return Layout(self.bricks, self.grid.shape, self.grid.shape, 62)
        x, y, z = (min(length, BRICK) for length in self.grid.shape)
        return Layout(self.bricks, self.grid.shape, (x, y, z), _BITS)

    @property
    def shape(self) -> tuple[int, int, int]:
        """The shape (z, y, x) of an array of values on this lattice."""
        x, y, z = self.layout.sides
        return len(self._corners) * z, y, x

    def places(self, indices: np.ndarray) -> np.ndarray:
        """Return the flat index, in an array on this lattice, of the cells with these `indices` [n, 3]."""
        return _places(self.layout, np.ascontiguousarray(indices, np.int64))

    def indices(self, places: np.ndarray) -> np.ndarray:
        """Return the grid indices [n, 3] of the cells at flat `places` of an array on this lattice.

        Where a brick overhangs the grid, the grid's last cells are repeated.
        """
        brick, *inner = np.unravel_index(places, (len(self._corners), *self.layout.sides[::-1]))
        return np.minimum(self._corners[brick] + np.transpose(inner[::-1]), np.subtract(self.grid.shape, 1))

    def interpolated(self, values: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Return `values` on this lattice, interpolated linearly between cell centres at `points`."""
        return _interpolate(self.layout, np.ascontiguousarray(values), self.grid.to_indices(points))

    @cached_property
    def _corners(self) -> np.ndarray:
        """The grid indices [brick, 3] of the first cell of each kept brick."""
        return BRICK * np.argwhere(self.bricks >= 0)[:, ::-1]


def cropped(grid: Grid, box: np.ndarray) -> Grid:
    """Return the grid of the blocks within `box`, with one node per block.

    `box` [2, 3] has the lowest and past-the-end block indices.
    """
    origin, shape = grid.to_world(box[:1])[0].tolist(), (box[1] - box[0]).tolist()
    return replace(grid, origin=tuple(origin), shape=tuple(shape), discretization=(1, 1, 1))


@inline
def place_of(layout: Layout, x: int, y: int, z: int) -> int:
    """Return the flat index, in an array on the lattice, of the grid's cell nearest to these indices."""
    bricks, (nx, ny, nz), (a, b, c), bits = layout
    i, j, k, last = min(max(x, 0), nx - 1), min(max(y, 0), ny - 1), min(max(z, 0), nz - 1), (1 << bits) - 1
    brick = at(bricks, (i >> bits) + bricks.shape[2] * ((j >> bits) + bricks.shape[1] * (k >> bits)))
    return (i & last) + a * ((j & last) + b * ((k & last) + c * brick)) if brick >= 0 else -1 - brick


@kernel
def _places(layout: Layout, indices: np.ndarray) -> np.ndarray:
    places = np.empty(len(indices), np.int64)
    for row in range(len(indices)):
        places[row] = place_of(layout, indices[row, 0], indices[row, 1], indices[row, 2])
    return places


@kernel
def _interpolate(layout: Layout, values: np.ndarray, indices: np.ndarray) -> np.ndarray:
    found, (nx, ny, nz) = np.empty(len(indices), np.float32), layout.shape
    for row in range(len(indices)):
        x, y = min(max(indices[row, 0], 0), nx - 1), min(max(indices[row, 1], 0), ny - 1)
        z, total = min(max(indices[row, 2], 0), nz - 1), 0.0
        for k in range(int(z), int(z) + 2):
            for j in range(int(y), int(y) + 2):
                for i in range(int(x), int(x) + 2):
                    weight = (1 - abs(x - i)) * (1 - abs(y - j)) * (1 - abs(z - k))
                    total += weight * at(values, place_of(layout, i, j, k))
        found[row] = total
    return found
