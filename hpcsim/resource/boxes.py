"""Boxes of whole blocks that tile the grid from its first block, such as mining units and panels."""

from collections.abc import Iterator, Sequence

import numpy as np

from hpcsim.geometry.fields import BlockField
from hpcsim.geometry.grid import Grid
from hpcsim.geometry.windows import Window, block_numbers, boxes, shape_of, slabs, whole

Size = tuple[int, ...]  # Of a box, in blocks along z, y and x.
ONE_BLOCK: Size = (1, 1, 1)


def in_blocks(lengths: Sequence[float], grid: Grid) -> Size:
    """Return the size in blocks along z, y and x of a mining unit or panel, from `lengths` in x, y, z."""
    sides = zip([*lengths, 1.0], grid.spacing, grid.shape, strict=False)
    return tuple(min(round(length / spacing), count) for length, spacing, count in sides)[::-1]


def box_counts(shape: Sequence[int], size: Size) -> list[int]:
    """Return how many mining units or panels of a `size` cover a `shape` of blocks, along z, y and x."""
    return [-(-count // side) for count, side in zip(shape, size, strict=True)]


def box_numbers(window: Window, size: Size) -> np.ndarray:
    """Return the number of each block's mining unit or panel, in a window that starts with a whole one."""
    steps = [np.arange(length) // side for length, side in zip(shape_of(window), size, strict=True)]
    return np.ravel_multi_index(np.ix_(*steps), box_counts(shape_of(window), size)).ravel()


def windows_of_boxes(active: BlockField, size: Size, most: int | None = None) -> Iterator[Window]:
    """Yield windows of whole mining units or panels that cover the `active` blocks.

    Each is about as large as a tile of the result. If `most` is given, none has more boxes than that.
    """
    grid = active.grid
    if size == ONE_BLOCK and most is None:
        yield from (window for _, window, _ in active.tiles())
        return
    counts, near_a_tile = (box_counts(each[::-1], size) for each in (grid.shape, grid.tile_shape))
    for large in boxes(whole(counts), near_a_tile):
        for group in slabs(large, most or grid.blocks):
            ends = zip(group, size, grid.shape[::-1], strict=True)
            window = tuple(slice(own.start * side, min(own.stop * side, end)) for own, side, end in ends)
            if active.read(window).any():
                yield window


def filled_boxes(active: BlockField, size: Size) -> BlockField:
    """Return the mask of all the blocks of the mining units or panels that have an `active` block."""
    grid, added = active.grid, [np.zeros(0, np.int64)]
    for window in windows_of_boxes(active, size) if size != ONE_BLOCK else ():
        numbers, is_active = box_numbers(window, size), active.read(window).ravel()
        is_added = (np.bincount(numbers, is_active) > 0)[numbers] & ~is_active
        added.append(block_numbers(grid, window)[is_added])
    return active.map(np.logical_or, BlockField.of_blocks(grid, np.concatenate(added)))


def block_indices(window: Window, places: np.ndarray) -> np.ndarray:
    """Return the grid indices [n, 3], along x, y and z, of a window's blocks of flat indices `places`."""
    within = np.transpose(np.unravel_index(places, shape_of(window)))
    return np.add(within, [each.start for each in window])[:, ::-1]
