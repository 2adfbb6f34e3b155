"""CSV: a row per active block, with its true centroid and size, and a column per realization."""

from typing import BinaryIO

import numpy as np

from hpcsim.geometry.grid import Grid
from hpcsim.geometry.windows import Window
from hpcsim.io.spreadsheet import neutral
from hpcsim.results.export.blocks import BlockModel
from hpcsim.results.export.text import DOUBLE, SINGLE, RowFormat


def write(model: BlockModel, file: BinaryIO) -> None:
    grid, n = model.grid, model.grid.dimension
    columns = [column for column in model.side_by_side() if column[1] is not model.domain]
    if model.domain:
        columns.insert(0, (model.domain.name, model.domain, 0))
    shape = dict(zip(("dx", "dy", "dz")[:n], grid.spacing, strict=False))
    shape |= {"azimuth": grid.azimuth} if grid.azimuth else {}
    header = [*"xyz"[:n], *shape, *(name for name, _, _ in columns)]
    file.write((",".join(map(_cell, header)) + "\n").encode())
    kinds = [[*map(_cell, variable.labels)] or SINGLE for _, variable, _ in columns]
    rows = RowFormat([*[DOUBLE] * (n + len(shape)), *kinds], ",", model.missing)
    for window in model.windows(len(header)):
        values = np.array([variable.read(window, realization) for _, variable, realization in columns])
        active = np.flatnonzero(~np.isnan(values).all(axis=0))
        sizes = np.broadcast_to(np.array([*shape.values()])[:, None], (len(shape), len(active)))
        file.write(rows.text(np.vstack([_centroids(grid, window, active).T[:n], sizes, values[:, active]])))


def _centroids(grid: Grid, window: Window, places: np.ndarray) -> np.ndarray:
    first = np.ravel_multi_index([along.start for along in window], grid.shape[::-1])
    # Rounded to a billionth of a block or less, so that a right angle does not leave 6e-16 for 0.
    decimals = 9 - int(np.floor(np.log10(min(grid.spacing))))
    return grid.to_world(grid.block_indices(first + places)).round(decimals)


def _cell(text: str) -> str:
    text = neutral(text)
    return '"' + text.replace('"', '""') + '"' if set(text) & set(',;"\t\r\n') else text
