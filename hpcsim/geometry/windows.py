"""Windows of a grid's blocks, and the tiles in which blocks are stored, sent and written."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import pairwise, product, starmap
from math import prod
from typing import NamedTuple

import numpy as np

from hpcsim.geometry.grid import Grid, Triple

Window = tuple[slice, ...]  # A box of blocks, as slices along z, y and x.
Ends = tuple[tuple[int, int], ...]  # A window as the key of a cache, which its slices cannot be.


def ends_of(window: Window) -> Ends:
    """Return a window's start and stop along each axis, which can serve as the key of a cache."""
    return tuple((along.start, along.stop) for along in window)


def window_between(ends: Ends) -> Window:
    """Return the window with this start and stop along each axis."""
    return tuple(slice(*each) for each in ends)


def shape_of(window: Window) -> tuple[int, ...]:
    return tuple(along.stop - along.start for along in window)


def whole(shape: Sequence[int]) -> Window:
    """Return the window that covers all of an array of this `shape`."""
    return tuple(slice(0, length) for length in shape)


def boxes(window: Window, shape: Sequence[int]) -> Iterator[Window]:
    """Cut `window` into boxes of at most `shape`."""
    return product(
        *(
            [slice(low, min(low + size, along.stop)) for low in range(along.start, along.stop, size)]
            for along, size in zip(window, shape, strict=True)
        )
    )


def slabs(window: Window, most: int) -> Iterator[Window]:
    """Cut `window` into runs of at most `most` blocks that follow each other with x fastest."""
    shape = shape_of(window)
    return boxes(window, [max(most // prod(shape[axis + 1 :]), 1) for axis in range(3)])


def window_of(box: np.ndarray) -> Window:
    """Return the slices (z, y, x) of a `box` [2, 3] of lowest and past-the-end indices in x, y and z."""
    return tuple(slice(*ends) for ends in box.T[::-1].tolist())


def within(inner: Window, outer: Window) -> Window:
    """Return the slices that pick the window `inner` out of an array that covers the window `outer`."""
    pairs = zip(inner, outer, strict=True)
    return tuple(slice(max(own.start - other.start, 0), own.stop - other.start) for own, other in pairs)


def block_numbers(grid: Grid, window: Window) -> np.ndarray:
    """Return the number of each block of a window, counted through the grid with x fastest."""
    return np.ravel_multi_index(tuple(np.ogrid[window]), grid.shape[::-1]).ravel()


def numbers_at(grid: Grid, indices: np.ndarray) -> np.ndarray:
    """Return the numbers of the blocks with these `indices` [n, 3], which go x, y, z."""
    return np.ravel_multi_index(tuple(indices.T[::-1]), grid.shape[::-1])


def tile_window(grid: Grid, tile: int) -> Window:
    """Return the window of blocks (z, y, x) that the tile with this number covers."""
    window = []
    for length, side in zip(grid.shape, grid.tile_shape, strict=True):
        tile, step = divmod(tile, -(-length // side))
        window.append(slice(step * side, min(step * side + side, length)))
    return tuple(window[::-1])


def tiles_meeting(grid: Grid, window: Window) -> Iterator[tuple[int, Window]]:
    """Yield the number and the whole window of each tile that has blocks in `window`, in order."""
    sides = grid.tile_shape[::-1]
    _, ny, nx = (-(-length // side) for length, side in zip(grid.shape[::-1], sides, strict=True))
    steps = (
        range(each.start // side, -(-each.stop // side)) for each, side in zip(window, sides, strict=True)
    )
    for z, y, x in product(*steps) if min(shape_of(window)) > 0 else ():
        yield (tile := x + nx * (y + ny * z)), tile_window(grid, tile)


def tile_spans(work: np.ndarray, most: float) -> list[range]:
    """Cut the tiles into consecutive ranges, in each of which `work` [tile] adds up to at most `most`.

    A range goes over that limit only where a single tile does.
    """
    ends, totals = [0], np.append(0, work.cumsum())
    while ends[-1] < len(work):
        done = totals[ends[-1]]
        least = totals[min(totals.searchsorted(done, "right"), len(work))]
        ends.append(int(totals.searchsorted(max(done + most, least), "right")) - 1)
    return [*starmap(range, pairwise(ends))]


class Tiling(NamedTuple):
    """The division of a grid into tiles, and the order of blocks that follows from it.

    Blocks are counted tile after tile, and x fastest within each. Such a count is a block's *position*.
    """

    sides: np.ndarray  # [axis]: the number of blocks along a whole tile
    counts: np.ndarray  # [axis]: the number of tiles
    corners: np.ndarray  # [tile, axis]: the indices of its first block
    shapes: np.ndarray  # [tile, axis]: its number of blocks, which may be fewer at the grid's far edges
    offsets: np.ndarray  # [tile + 1]: the position of each tile's first block

    def positions(self, indices: np.ndarray) -> np.ndarray:
        """Return the index, counted tile after tile, of each block with these `indices` [n, 3]."""
        tiles, places = np.zeros((2, len(indices)), np.int64)
        for axis in (2, 1, 0):
            steps, inner = np.divmod(indices[:, axis], self.sides[axis])
            length = np.where(steps == self.counts[axis] - 1, self.shapes[-1, axis], self.sides[axis])
            tiles, places = tiles * self.counts[axis] + steps, places * length + inner
        return self.offsets[tiles] + places

    def meeting(self, box: np.ndarray) -> np.ndarray:
        """Return the numbers of the tiles that have blocks in `box`."""
        x, y, z = map(np.arange, box[0] // self.sides, -(-box[1] // self.sides) * (box[1] > box[0]))
        return (x + self.counts[0] * (y[:, None] + self.counts[1] * z[:, None, None])).ravel()


def tiling(grid: Grid) -> Tiling:
    """Return the division of a grid into its tiles."""
    return tiling_of(grid.shape, grid.tile_shape)


@lru_cache(8)
def tiling_of(shape: Triple, tile_shape: Triple) -> Tiling:
    """Return the division of a grid of this `shape` into tiles of `tile_shape`."""
    sides = np.array(tile_shape)
    counts = -(-np.array(shape) // sides)
    corners = np.ascontiguousarray(np.indices(counts[::-1].tolist()).reshape(3, -1)[::-1].T * sides)
    shapes = np.minimum(sides, shape - corners)
    return Tiling(sides, counts, corners, shapes, np.append(0, shapes.prod(axis=1).cumsum()))
