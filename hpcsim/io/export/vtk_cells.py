"""What VTK's formats share: the corners of the blocks, and arrays of cell data."""

from collections.abc import Sequence
from typing import BinaryIO

import numpy as np

from hpcsim.geometry.grid import Grid
from hpcsim.io.export.blocks import BlockModel

GHOSTS = "vtkGhostType"
_HIDDEN = 32  # VTK's flag for a cell that is not drawn.
_CORNERS_HELD = 2**18


def corner_counts(grid: Grid) -> list[int]:
    """A 2-D grid is flat."""
    return [count + (axis < grid.dimension) for axis, count in enumerate(grid.shape)]


def corners(grid: Grid, numbers: np.ndarray) -> np.ndarray:
    """Coordinates [n, 3] of the corners with these numbers, x fastest."""
    indices = np.column_stack(np.unravel_index(numbers, corner_counts(grid), order="F"))
    return grid.to_world(indices - 0.5 * (np.arange(3) < grid.dimension))


def write_corners(grid: Grid, file: BinaryIO, byte_order: str) -> None:
    count = int(np.prod(corner_counts(grid)))
    for start in range(0, count, _CORNERS_HELD):
        numbers = np.arange(start, min(start + _CORNERS_HELD, count))
        file.write(corners(grid, numbers).astype(f"{byte_order}f8").tobytes())


def cell_arrays(model: BlockModel) -> list[tuple[str, int]]:
    """Each array's name and bytes per cell: float32 values, and then the flags that hide inactive blocks."""
    return [(name, 4) for name, _, _ in model.side_by_side()] + [(GHOSTS, 1)] * bool(model.domain)


def legends(model: BlockModel) -> dict[str, list[str]]:
    return {f"{each.name}_legend": each.legend for each in model.variables if each.labels}


def write_cells(model: BlockModel, file: BinaryIO, headers: Sequence[bytes], byte_order: str) -> None:
    """Write each of `cell_arrays` after its header. All grow together, so that the grid is read once."""
    places, end, columns = [], file.tell(), model.side_by_side()
    for header, (_, size) in zip(headers, cell_arrays(model), strict=True):
        file.seek(end)
        file.write(header)
        places.append(end + len(header))
        end = places[-1] + size * model.grid.blocks

    def extend(array: int, values: np.ndarray) -> None:
        file.seek(places[array])
        places[array] += file.write(values.data)

    for window in model.windows(1):
        for array, (_, variable, realization) in enumerate(columns):
            extend(array, variable.numbers(window, realization).astype(f"{byte_order}f4", copy=False))
        if model.domain:
            extend(-1, np.isnan(model.domain.read(window, 0)) * np.uint8(_HIDDEN))
    file.seek(end)
