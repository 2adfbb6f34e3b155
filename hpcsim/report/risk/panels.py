"""Boxes of whole blocks from the grid's first one on, such as panels and mining units."""

from collections.abc import Iterator

import numpy as np

from hpcsim.geometry.grid import Grid
from hpcsim.geometry.windows import Window, boxes, slabs, whole
from hpcsim.results.stored import StoredResult


def panel_counts(shape: tuple[int, ...], size: tuple[int, ...]) -> list[int]:
    return [-(-count // n) for count, n in zip(shape, size, strict=True)]


def panel_groups(grid: Grid, size: tuple[int, ...], most: int) -> Iterator[Window]:
    """Windows of at most `most` panels, each about as large as a tile. `size` goes along z, y and x."""
    counts, near_a_tile = (panel_counts(each[::-1], size) for each in (grid.shape, grid.tile_shape))
    return (group for box in boxes(whole(counts), near_a_tile) for group in slabs(box, most))


def blocks_of(group: Window, size: tuple[int, ...], grid: Grid) -> Window:
    ends = zip(group, size, grid.shape[::-1], strict=True)
    return tuple(slice(along.start * n, min(along.stop * n, count)) for along, n, count in ends)


def owners(window: Window, size: tuple[int, ...]) -> np.ndarray:
    """The number of each block's panel, within a window that starts with a whole one."""
    steps = [np.arange(along.stop - along.start) // n for along, n in zip(window, size, strict=True)]
    return np.ravel_multi_index(np.ix_(*steps), [each[-1] + 1 for each in steps]).ravel()


def read_in_parts(result: StoredResult) -> None:
    """Prepare for windows that are not tiles. Without room for a chunk, a part of one is read row by row."""
    for variable in result.file.variables.values():
        if variable.ndim == 4:
            variable.set_var_chunk_cache(size=2**17)
