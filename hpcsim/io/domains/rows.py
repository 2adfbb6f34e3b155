"""A block model in a table: rows with centres, sub-blocks, or a column in grid order."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from math import prod
from typing import TYPE_CHECKING

import numpy as np

from hpcsim.errors import InputError, counted, rounded
from hpcsim.geometry.fields import BlockField
from hpcsim.geometry.grid import Grid, describe_extent
from hpcsim.geometry.windows import numbers_at
from hpcsim.io.domains.blocks import TOLERANCE, DomainMap, describe_grid, domain_map
from hpcsim.io.domains.numbers import BlockNumbers, BoxNumbers
from hpcsim.io.domains.places import BlockRows, Key
from hpcsim.io.domains.subject import DOMAINS, Subject
from hpcsim.io.tables import Table
from hpcsim.io.usual_names import columns_of

if TYPE_CHECKING:
    from hpcsim.geometry.sub_blocks import SubBlocks


def labels_from_table(
    table: Table,
    column: Key,
    grid: Grid,
    given: Sequence[Key],
    missing: Sequence[float | str],
    subject: Subject = DOMAINS,
) -> DomainMap:
    """Read each block's label from a table's column of names or codes.

    `given` are the job's keys that name the columns of centres and sizes.
    """
    rows = BlockRows.of(table, column, given, subject)
    name = _value_column(rows, column)
    labels = table.labels(name, missing=missing).tolist()
    numbers = {label: number for number, label in enumerate(dict.fromkeys(["", *labels]), -1)}
    row_codes = np.fromiter(map(numbers.__getitem__, labels), np.int32, len(labels))
    names = list(numbers)[1:]
    codes, boxes = _placed(rows, [name], row_codes, lambda row: repr(labels[row]), grid)
    found = domain_map(codes, names, table.path, table.notes, subject, boxes)
    return replace(found, warnings=table.warnings)


def numbers_from_table(
    table: Table,
    columns: Sequence[Key],
    grid: Grid,
    given: Sequence[Key],
    missing: Sequence[float | str],
    subject: Subject,
    positive: bool,
    grid_order: bool,
) -> BlockNumbers:
    """Read each block's numbers from columns of a table. A row that lacks one of them has none.

    The arguments are as for `BlockModelFile.numbers`.
    """
    if grid_order:
        rows = BlockRows(table, [None] * 3, [None] * 3, subject)
    elif subject.table:
        rows = BlockRows.of(table, columns[0], given, subject)
    else:  # A coordinate may be the values too, as in an external drift.
        rows = BlockRows.without_keys(table, subject, given)
    names = [_value_column(rows, column) for column in columns]
    values = np.column_stack([table.numbers(name, kind="signed", missing=missing) for name in names])
    row_codes, distinct = _distinct(values, values > (0 if positive else -np.inf))
    grids, rest = divmod(len(table), grid.blocks)
    if grid_order and not rest:
        codes, boxes = BlockField.of(grid, row_codes[: grid.blocks].reshape(grid.shape[::-1])), None
    else:
        grids = 1
        codes, boxes = _placed(rows, names, row_codes, lambda row: ", ".join(map(str, values[row])), grid)
    fields = [codes.map(np.append(each, np.nan).take) for each in distinct.T]
    found = BoxNumbers(boxes, distinct) if boxes else fields
    return BlockNumbers(grid, found, table.notes, table.warnings, grids)


def row_boxes(rows: BlockRows, grid: Grid) -> "SubBlocks":
    """Return a box for every row, whatever the table's form. A row that is left out has the code -1."""
    from hpcsim.geometry.sub_blocks import SubBlocks

    table, codes = rows.table, np.zeros(len(rows.table), np.int32)
    if not rows.has_centres(grid):
        corners = grid.block_indices(_grid_order(rows, [], grid)).astype(float)
        return SubBlocks(corners, corners + 1, codes)
    if (sizes := rows.sizes(grid)) is None:
        usual = np.array(grid.spacing, float)
        if not any(rows.size_columns):
            usual = _sizes_by_spacing(rows.centres(grid), grid)
            size = " x ".join(rounded(side) for side in usual[: grid.dimension])
            table.notes.append(f"With no sizes, rows are taken to be {size}.")
        sizes = np.tile(usual, (len(table), 1))
    return rows.sub_blocks(grid, sizes, codes)


def _sizes_by_spacing(centres: np.ndarray, grid: Grid) -> np.ndarray:
    """Return the size of rows that state none: as large as they are apart, or else the grid's own."""
    sizes = np.array(grid.spacing, float)
    indices = grid.to_indices(centres[np.isfinite(centres).all(axis=1)])
    for axis, own in enumerate(indices.T):
        steps = np.diff(np.sort(own))
        if (steps > TOLERANCE).any() and ((least := steps[steps > TOLERANCE].min()) < 0.9 or len(own) >= 8):
            sizes[axis] *= round(least) if least >= 0.9 and abs(least - round(least)) < TOLERANCE else least
    return sizes


def _distinct(values: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Number the distinct rows of `values`, and return each row's code and the values [code, column].

    A row gets -1 unless the mask `counts` is true for all its values.
    """
    known = values[is_known := counts.all(axis=1)]
    which = np.unique(known[:, 0], return_inverse=True)[1]
    for column in known.T[1:]:
        pairs = which * len(known) + np.unique(column, return_inverse=True)[1]
        which = np.unique(pairs, return_inverse=True)[1]
    codes = np.full(len(values), -1, np.int32)
    distinct = np.empty((which.max(initial=-1) + 1, values.shape[1]))
    codes[is_known], distinct[which] = which, known
    return codes, distinct


def _placed(
    rows: BlockRows, names: list[str], row_codes: np.ndarray, shown: Callable[[int], str], grid: Grid
) -> tuple[BlockField, "SubBlocks | None"]:
    """Return the rows' codes as a field on the grid, and the rows as sub-blocks if they are such.

    `names` are the columns of values, and `shown` spells a row's values for a message.
    """
    if not rows.has_centres(grid):
        codes = np.full(grid.blocks, -1, np.int32)
        codes[_grid_order(rows, names, grid)] = row_codes
        return BlockField.of(grid, codes.reshape(grid.shape[::-1])), None
    if (sizes := rows.sizes(grid)) is None:
        return _by_centres(rows, row_codes, shown, grid), None
    return BlockField.full(grid, np.int32(-1)), rows.sub_blocks(grid, sizes, row_codes)


def _value_column(rows: BlockRows, column: Key) -> str:
    """Return the name of the `column` of values, or with None of the only column that can be it."""
    table, places = rows.table, [*rows.axes, *rows.size_columns] if any(rows.axes) else []
    if column is not None:
        return table.find(column)
    if len(others := [name for name in columns_of(table) if name not in places]) != 1:
        listed = ", ".join(map(repr, table.names[:30]))
        remedy = f"{rows.subject.setting('column')}. The columns are {listed}."
        raise InputError(f"it is not clear which column holds the {rows.subject.plural}", remedy, table.path)
    return others[0]


def _by_centres(
    rows: BlockRows, row_codes: np.ndarray, shown: Callable[[int], str], grid: Grid
) -> BlockField:
    """Return the field in which each row's code is in the block at the row's centre.

    Rows that miss the blocks' centres, and rows that disagree about one block, are refused.
    """
    table, points = rows.table, rows.centres(grid)
    is_placed = ~np.isnan(points).any(axis=1)
    if (lost := ~is_placed & (row_codes >= 0)).any() or not is_placed.any():
        place = table.line(lost.argmax())
        raise InputError("a coordinate is missing", "Fill it in, or delete the row.", table.path, place)
    points, row_codes, lines = points[is_placed], row_codes[is_placed], table.lines[is_placed]

    def misfit(cause: str, row: int | None = None) -> InputError:
        extents = f"the file covers {describe_extent(points, grid.dimension)}; {describe_grid(grid)}"
        return InputError(
            f"{cause}: {extents}",
            rows.subject.fit_remedy,
            table.path,
            None if row is None else f"line {lines[row]}",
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

    blocks = numbers_at(grid, whole[inside])
    row_codes, lines = row_codes[inside], lines[inside]
    codes = BlockField.of_blocks(grid, blocks, row_codes, -1)
    if (clash := codes.at(whole[inside]) != row_codes).any():
        rivals = np.flatnonzero(blocks == blocks[clash.argmax()])
        first, second = rivals[0], rivals[(row_codes[rivals] != row_codes[rivals[0]]).argmax()]
        here, there = map(shown, np.flatnonzero(is_placed)[inside][[second, first]])
        cause = f"the block is {here} here, but {there} on line {lines[first]}"
        remedy = "Keep one row for each block" + (
            ", or give [grid] a z axis." if grid.dimension == 2 else "."
        )
        raise InputError(cause, remedy, table.path, f"line {lines[second]}")
    return codes


def _grid_order(rows: BlockRows, names: list[str], grid: Grid) -> np.ndarray:
    """Return the block of each row of a table without centres. `names` are its columns of values."""
    table, subject = rows.table, rows.subject
    if any(_may_be_coordinate(rows, other, grid) for other in columns_of(table) if other not in names):
        remedy = "Name the columns of block centres x, y and, in 3-D, z."
        if subject.table:
            remedy = (
                f"Set `x`, `y` and, in 3-D, `z` in {subject.table}, "
                f"or keep only the {subject.plural}' column, in grid order."
            )
        cause = f"no coordinates were recognized among the columns {', '.join(map(repr, table.names[:30]))}"
        raise InputError(cause, remedy, table.path)
    _check_stated_grid(rows, grid)
    table.notes.append("The rows were read in grid order: x fastest, then y, then z, each ascending.")
    if len(table) == grid.blocks:
        return np.arange(len(table))
    # Empty rows are then blocks without a value; those at the very end may be just the file's end.
    places = np.arange(len(table)) + np.searchsorted(table.empty_lines, table.lines)
    if not places[-1] < grid.blocks <= len(table) + len(table.empty_lines):
        empty = f" and {counted(len(table.empty_lines), 'empty row')}" if len(table.empty_lines) else ""
        cause = f"the file has {counted(len(table), 'value')}{empty} for {counted(grid.blocks, 'block')}"
        remedy = "Give a column name and one row for each block, or add columns of coordinates."
        raise InputError(f"{cause}: {describe_grid(grid)}", remedy, table.path)
    return places


def _may_be_coordinate(rows: BlockRows, name: str, grid: Grid) -> bool:
    """Tell whether a column suggests that the rows are placed by it, and so may be in any order."""
    table = rows.table
    notes, warnings = len(table.notes), len(table.warnings)
    try:
        values = table.numbers(name, kind="coordinate")
    except InputError:
        return False
    finally:
        del table.notes[notes:], table.warnings[warnings:]
    if not (table.layout.geoeas or rows.subject.has_company):
        return not (np.isnan(values).all() or (np.diff(values) == 1).all())
    # Other variables are usual here, so only the grid's own centres count, unless they bear the order out.
    distinct = np.unique(values)
    is_near = partial(np.allclose, rtol=0, atol=TOLERANCE * min(grid.spacing[:2]))
    axes = [a for a in range(2) if 2 < len(distinct) == grid.shape[a] and is_near(distinct, grid.centres(a))]
    if not (axes and rows.subject.has_company):
        return bool(axes)
    indices = grid.block_indices(np.arange(len(values)) % grid.blocks)
    return not any(is_near(values, grid.centres(axis)[indices[:, axis]]) for axis in axes)


def _check_stated_grid(rows: BlockRows, grid: Grid) -> None:
    """Refuse a table whose Geo-EAS header states another grid than the job's."""
    table = rows.table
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
        raise InputError(
            f"the header states {words}, but {describe_grid(grid)}", rows.subject.fit_remedy, table.path
        )
