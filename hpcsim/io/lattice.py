"""A gridded model with a lattice of its own, such as the base of a covariance table."""

from collections.abc import Sequence
from math import prod

import numpy as np

from hpcsim.errors import InputError
from hpcsim.io.domains.blocks import TOLERANCE
from hpcsim.io.domains.places import BlockRows
from hpcsim.io.domains.subject import Subject
from hpcsim.io.tables import Table
from hpcsim.io.usual_names import axes_of

MOST_CELLS = 30_000_000


def value_columns(table: Table, dimension: int) -> list[str]:
    """Return the columns that are no coordinates. In 2-D, an elevation is the value if nothing else is."""
    axes = {table.find(n): axis for n, axis in enumerate(axes_of(table.names), 1)}
    plain = [name for name, axis in axes.items() if axis is None]
    return plain or [name for name, axis in axes.items() if axis == dimension]


def coordinate_columns(table: Table, dimension: int) -> list[str]:
    """Return the names of a table's columns of coordinates: one for each axis, or none at all.

    They go by the same names as a block model's. A table that has only some of them is refused.
    """
    axes = BlockRows.without_keys(table, Subject("value", None)).axes
    columns = [name for name in axes[:dimension] if name]
    if 0 < len(columns) < dimension:
        cause = f"the job is {dimension}-D, but the only coordinates are {' and '.join(map(repr, columns))}"
        remedy = f"Give columns {', '.join('xyz'[:dimension])}, or values alone in grid order."
        raise InputError(cause, remedy, table.path)
    return columns


def from_coordinates(table: Table, values: np.ndarray, columns: list[str]) -> tuple[np.ndarray, list[float]]:
    """Lay a table's `values` on the regular, unrotated grid that its coordinate `columns` form.

    Return the array (z, y, x), with NaN where there is no row, and the spacing along each axis.
    """
    indices, spacing = np.zeros((3, len(table)), np.int64), []
    for axis, name in enumerate(columns):
        places = table.numbers(name, kind="coordinate")
        if len(lines := table.lines[np.isnan(places)]):
            remedy = "Give each row its coordinates, or remove the row."
            raise InputError(f"there is no {name} coordinate", remedy, table.path, f"line {lines[0]}")
        gaps = np.diff(np.unique(places))
        span = float(np.ptp(places))
        # Gap by gap, since the error of a rounded gap would add up over the span.
        step = span / np.rint(gaps / gaps.min()).sum() if len(gaps) else 1.0
        cells = (places - places.min()) / step
        if not (np.abs(cells - np.rint(cells)) < TOLERANCE).all() or cells.max() > MOST_CELLS:
            remedy = "Give a row per cell of a regular grid, or leave the coordinates out."
            raise InputError(f"the {name} coordinates are not evenly spaced", remedy, table.path)
        indices[axis] = np.rint(cells)
        spacing.append(step)
    shape = (indices.max(axis=1) + 1).tolist()
    if prod(shape) > min(MOST_CELLS, 100 * len(table)):
        cause = f"these rows would make a grid of {' x '.join(map(str, shape[: len(columns)]))} cells"
        raise InputError(cause, "Give a smaller, regular grid that the rows mostly fill.", table.path)
    grid = np.full(shape[::-1], np.nan)
    grid[tuple(indices[::-1])] = values
    if len(np.unique(np.ravel_multi_index(tuple(indices), shape))) < len(table):
        raise InputError("several rows have the same coordinates", "Give each cell one row.", table.path)
    return grid, spacing


def in_grid_order(table: Table, values: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    """Return `values` that are listed x fastest as an array (z, y, x), or refuse a wrong number of them."""
    if len(values) != prod(shape):
        cause = f"there are {len(values):,} rows, but {' x '.join(map(str, shape))} cells"
        raise InputError(cause, "Give the table's own shape and spacing, or columns x, y and z.", table.path)
    return values.reshape((*shape, 1)[2::-1])
