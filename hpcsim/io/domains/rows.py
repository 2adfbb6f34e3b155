"""Domains from a table: rows with coordinates, or a column in grid order."""

from collections.abc import Sequence
from dataclasses import replace
from math import prod
from typing import TYPE_CHECKING

import numpy as np

from hpcsim.errors import InputError, counted
from hpcsim.geometry.fields import BlockField
from hpcsim.geometry.grid import Grid, describe_extent
from hpcsim.io.domains.blocks import FIT_REMEDY, TOLERANCE, DomainMap, describe_grid, domain_map
from hpcsim.io.domains.places import BlockRows, Key
from hpcsim.io.tables import Table

if TYPE_CHECKING:
    from hpcsim.geometry.sub_blocks import SubBlocks


def from_table(
    table: Table, column: Key, grid: Grid, given: Sequence[Key], missing: Sequence[float | str]
) -> DomainMap:
    rows = BlockRows.of(table, column, given)
    name = only_column(rows, column)
    labels = table.labels(name, missing=missing).tolist()
    numbers = {label: number for number, label in enumerate(dict.fromkeys(["", *labels]), -1)}
    row_codes = np.fromiter(map(numbers.__getitem__, labels), np.int32, len(labels))
    names = list(numbers)[1:]
    codes, boxes = placed(rows, name, row_codes, names, grid)
    return replace(domain_map(codes, names, table.path, table.notes, boxes), warnings=table.warnings)


def placed(
    rows: BlockRows, name: str, row_codes: np.ndarray, names: Sequence[object], grid: Grid
) -> tuple[BlockField, "SubBlocks | None"]:
    """The codes of the column `name`, which index `names`: per block of the grid, or else per sub-block."""
    if not any(rows.axes):
        return BlockField.of(
            grid, _in_grid_order(rows.table, name, row_codes, grid).reshape(grid.shape[::-1])
        ), None
    if (sizes := rows.sizes(grid)) is None:
        return _by_coordinates(rows.table, rows.centres(grid), row_codes, names, grid), None
    return BlockField.full(grid, np.int32(-1)), rows.sub_blocks(grid, sizes, row_codes)


def only_column(rows: BlockRows, column: Key) -> str:
    table, axes = rows.table, rows.axes + rows.size_columns * any(rows.axes)
    if column is not None:
        return table.find(column)
    others = [name for n in range(len(table.names)) if (name := table.find(n + 1)) not in axes]
    if len(others) != 1:
        remedy = f"Set `column` in [domains]. The columns are {', '.join(map(repr, table.names[:30]))}."
        raise InputError("it is not clear which column holds the domains", remedy, table.path)
    return others[0]


def _by_coordinates(
    table: Table, points: np.ndarray, row_codes: np.ndarray, names: Sequence[object], grid: Grid
) -> BlockField:
    is_placed = ~np.isnan(points).any(axis=1)
    if (lost := ~is_placed & (row_codes >= 0)).any() or not is_placed.any():
        place = f"line {table.lines[lost.argmax()]}"
        raise InputError("a coordinate is missing", "Fill it in, or delete the row.", table.path, place)
    points, row_codes, lines = points[is_placed], row_codes[is_placed], table.lines[is_placed]

    def misfit(cause: str, row: int | None = None) -> InputError:
        extents = f"the file covers {describe_extent(points, grid.dimension)}; {describe_grid(grid)}"
        return InputError(
            f"{cause}: {extents}", FIT_REMEDY, table.path, None if row is None else f"line {lines[row]}"
        )

    indices = np.clip(grid.to_indices(points), -1e9, 1e9)
    whole = np.rint(indices).astype(np.int64)
    inside = ((indices >= -0.5) & (indices <= np.array(grid.shape) - 0.5)).all(axis=1)
    if not inside.any():
        raise misfit("no row lies in the grid")
    if (off := inside & (np.abs(indices - whole) > TOLERANCE).any(axis=1)).any():
        row = int(off.argmax())
        point = ", ".join(f"{value:.9g}" for value in points[row, : grid.dimension])
        raise misfit(f"({point}) is not the centre of a block", row)
    for axis in range(3):
        # A handful of rows can be evenly spaced by chance.
        if len(whole) >= 8 and (step := np.gcd.reduce(whole[:, axis] - whole[0, axis])) > 1:
            raise misfit(f"the rows are {step * grid.spacing[axis]:.9g} apart along {'xyz'[axis]}")
    if beyond := int(np.count_nonzero(~inside)):
        table.notes.append(f"Left out {counted(beyond, 'row')} beyond the grid.")

    blocks = np.ravel_multi_index(tuple(whole[inside].T[::-1]), grid.shape[::-1])
    row_codes, lines = row_codes[inside], lines[inside]
    codes = BlockField.of_blocks(grid, blocks, row_codes, -1)
    if (clash := codes.at(whole[inside]) != row_codes).any():
        rows = np.flatnonzero(blocks == blocks[clash.argmax()])
        first, second = rows[0], rows[(row_codes[rows] != row_codes[rows[0]]).argmax()]
        here, there = ([*names, ""][row_codes[row]] for row in (second, first))
        cause = f"the block is {here!r} here, but {there!r} on line {lines[first]}"
        remedy = "Keep one row for each block" + (
            ", or give [grid] a z axis." if grid.dimension == 2 else "."
        )
        raise InputError(cause, remedy, table.path, f"line {lines[second]}")
    return codes


def _in_grid_order(table: Table, name: str, row_codes: np.ndarray, grid: Grid) -> np.ndarray:
    others = [table.find(n) for n in range(1, len(table.names) + 1) if table.find(n) != name]
    if any(_may_be_coordinate(table, other, grid) for other in others):
        remedy = (
            "Set `x`, `y` and, in 3-D, `z` in [domains], or keep only the domains' column, in grid order."
        )
        cause = f"no coordinates were recognized among the columns {', '.join(map(repr, table.names[:30]))}"
        raise InputError(cause, remedy, table.path)
    _check_stated_grid(table, grid)
    table.notes.append("The rows were read in grid order: x fastest, then y, then z, each ascending.")
    if len(table) == grid.blocks:
        return row_codes
    # Empty rows are then blocks without a domain; those at the very end may be just the file's end.
    places = np.arange(len(table)) + np.searchsorted(table.empty_lines, table.lines)
    if not places[-1] < grid.blocks <= len(table) + len(table.empty_lines):
        empty = f" and {counted(len(table.empty_lines), 'empty row')}" if len(table.empty_lines) else ""
        cause = f"the file has {counted(len(table), 'value')}{empty} for {counted(grid.blocks, 'block')}"
        remedy = "Give a column name and one row for each block, or add columns of coordinates."
        raise InputError(f"{cause}: {describe_grid(grid)}", remedy, table.path)
    codes = np.full(grid.blocks, -1, dtype=np.int32)
    codes[places] = row_codes
    return codes


def _may_be_coordinate(table: Table, name: str, grid: Grid) -> bool:
    """Whether a column suggests that the rows are placed by it, and so may be in any order."""
    notes, warnings = len(table.notes), len(table.warnings)
    try:
        values = table.numbers(name, kind="coordinate")
    except InputError:
        return False
    finally:
        del table.notes[notes:], table.warnings[warnings:]
    if not table.layout.geoeas:
        return not (np.isnan(values).all() or (np.diff(values) == 1).all())
    # Several variables in grid order are usual in Geo-EAS, so only the grid's own centres count there.
    distinct = np.unique(values)
    return any(
        2 < len(distinct) == grid.shape[axis]
        and np.allclose(distinct, grid.centres(axis), rtol=0, atol=TOLERANCE * grid.spacing[axis])
        for axis in range(2)
    )


def _check_stated_grid(table: Table, grid: Grid) -> None:
    stated, n = table.layout.stated_grid, grid.dimension
    if not stated or prod(stated[:3]) != len(table):
        return
    words = " x ".join(f"{size:.0f}" for size in stated[:3]) + " blocks"
    fits = stated[:3] == grid.shape
    # Programs that know nothing of position write unit blocks.
    if len(stated) == 9 and stated[6:] != (1, 1, 1):
        origin, spacing = stated[3 : 3 + n], stated[6 : 6 + n]
        words += f" of {' x '.join(f'{size:.9g}' for size in spacing)} from {origin}"
        fits &= np.allclose(spacing, grid.spacing[:n], rtol=1e-3)
        fits &= np.allclose(origin, grid.origin[:n], rtol=1e-7, atol=TOLERANCE * min(grid.spacing[:n]))
    if not fits:
        raise InputError(f"the header states {words}, but {describe_grid(grid)}", FIT_REMEDY, table.path)
