"""Windows: boxes of blocks, as slices along z, y and x. A tile is the window in which blocks are stored."""

from collections.abc import Iterator, Sequence
from itertools import product
from math import prod

import numpy as np

from hpcsim.geometry.grid import Grid

Window = tuple[slice, ...]


def shape_of(window: Window) -> tuple[int, ...]:
    return tuple(along.stop - along.start for along in window)


def whole(shape: Sequence[int]) -> Window:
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
    """From the lowest and past-the-end block indices [2, 3], which go x, y, z."""
    return tuple(slice(*ends) for ends in box.T[::-1].tolist())


def within(inner: Window, outer: Window) -> Window:
    """What `inner` covers of an array over `outer`."""
    pairs = zip(inner, outer, strict=True)
    return tuple(slice(max(own.start - other.start, 0), own.stop - other.start) for own, other in pairs)


def tile_window(grid: Grid, tile: int) -> Window:
    window = []
    for length, side in zip(grid.shape, grid.tile_shape, strict=True):
        tile, step = divmod(tile, -(-length // side))
        window.append(slice(step * side, min(step * side + side, length)))
    return tuple(window[::-1])


def tiles_meeting(grid: Grid, window: Window) -> Iterator[tuple[int, Window]]:
    """The tiles that have blocks in `window`, in the order of their numbers, each with its own window."""
    sides = grid.tile_shape[::-1]
    _, ny, nx = (-(-length // side) for length, side in zip(grid.shape[::-1], sides, strict=True))
    steps = (
        range(each.start // side, -(-each.stop // side)) for each, side in zip(window, sides, strict=True)
    )
    for z, y, x in product(*steps) if min(shape_of(window)) > 0 else ():
        yield (tile := x + nx * (y + ny * z)), tile_window(grid, tile)
