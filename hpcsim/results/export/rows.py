"""A block model as a table, with a row for each active block."""

from collections.abc import Iterator

import numpy as np

from hpcsim.geometry.grid import Grid
from hpcsim.geometry.windows import Window, block_numbers
from hpcsim.results.export.blocks import BlockModel


def _shape(grid: Grid) -> dict[str, float]:
    """Return the columns that are the same in every row, by name: a block's sides, and any azimuth."""
    sizes = dict(zip(("dx", "dy", "dz")[: grid.dimension], grid.spacing, strict=False))
    return sizes | ({"azimuth": grid.azimuth} if grid.azimuth else {})


def place_names(grid: Grid) -> list[str]:
    """Name the columns that say where a block lies and how large it is."""
    return [*"xyz"[: grid.dimension], *_shape(grid)]


def active_rows(model: BlockModel) -> Iterator[np.ndarray]:
    """Yield the active blocks in order, as arrays [column, row] of `place_names` and the model's columns."""
    grid, columns, shape = model.grid, model.columns(), _shape(model.grid)
    no_ground = np.array([[variable.no_ground] for _, variable, _ in columns], np.float32)

    def active(box: Window) -> tuple[np.ndarray, np.ndarray]:
        values = np.array([variable.read(box, realization) for _, variable, realization in columns])
        is_active = ~(np.isnan(values) | (values == no_ground)).all(axis=0)
        return block_numbers(grid, box)[is_active], values[:, is_active]

    for boxes in model.runs_of_boxes(len(place_names(grid)) + len(columns)):
        blocks, values = (np.concatenate(each, axis=-1) for each in zip(*map(active, boxes), strict=True))
        order = np.argsort(blocks, kind="stable")
        sizes = np.broadcast_to(np.array([*shape.values()])[:, None], (len(shape), len(blocks)))
        yield np.vstack([_centroids(grid, blocks[order]).T[: grid.dimension], sizes, values[:, order]])


def _centroids(grid: Grid, blocks: np.ndarray) -> np.ndarray:
    # Rounded to a billionth of a block or less, so that a right angle does not leave 6e-16 for 0.
    decimals = 9 - int(np.floor(np.log10(min(grid.spacing))))
    return grid.to_world(grid.block_indices(blocks)).round(decimals)
