"""Where the rows of a block model lie, and how large they are."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from hpcsim.errors import InputError, counted, rounded
from hpcsim.geometry.grid import Grid, describe_extent
from hpcsim.io.domains.blocks import TOLERANCE, describe_grid
from hpcsim.io.domains.subject import DOMAINS, Subject
from hpcsim.io.tables import Table
from hpcsim.io.usual_names import axes_of, axis_of, columns_of, fits
from hpcsim.journal import some_lines

if TYPE_CHECKING:
    from hpcsim.geometry.sub_blocks import SubBlocks

Key = str | int | None
PLACE_KEYS = ("x", "y", "z", "dx", "dy", "dz")
# As Datamine, Vulcan, Leapfrog, Surpac and others write them. Micromine's are the centres' with _ in front.
_SIZE = "(?:d|dim|size|len|length|blocksize|width){0}|{0}(?:inc|dim|siz|size|len|length|width)"


@dataclass(frozen=True, eq=False)
class BlockRows:
    """A block model's table, with the names of its columns of block centres and block sizes.

    `axes` and `size_columns` have an entry for each of x, y and z, which is None where there is no column.
    """

    table: Table
    axes: list[str | None]
    size_columns: list[str | None]
    subject: Subject

    @classmethod
    def of(
        cls, table: Table, column: Key = None, given: Sequence[Key] = (None,) * 6, subject: Subject = DOMAINS
    ) -> "BlockRows":
        """Return the table with its columns of centres and sizes, as given or as found by their names.

        `given` has the job's value for each of `PLACE_KEYS`, or None. The `column` of values is never taken
        for a centre or a size, and two candidates for one role are refused.
        """
        names = [name for name in columns_of(table) if column is None or name != table.find(column)]
        sized = [_size_axis(name, names) for name in names]
        placed = [axis if size is None else None for axis, size in zip(axes_of(names), sized, strict=True)]
        found: list[str | None] = []
        for at, (key, own) in enumerate(zip(PLACE_KEYS, given, strict=True)):
            fitting = [
                n for n, axis in zip(names, sized if at > 2 else placed, strict=True) if axis == at % 3
            ]
            # Some models have XC for the centre and X for an index or a corner, so neither is preferred.
            if own is None and len(fitting) > 1:
                role, column = (
                    (f"size along {key[1]}", "sizes") if at > 2 else (f"{key} coordinate", "centres")
                )
                cause = f"both {fitting[0]!r} and {fitting[1]!r} could be the {role}"
                remedy = f"Keep only the column of block {column}, and name it {key}."
                if subject.table:
                    remedy = f"{subject.setting(key)} to the column of block {column}."
                raise InputError(cause, remedy, table.path)
            found.append(table.find(own) if own is not None else fitting[0] if fitting else None)
        if given[0] is None or table.find(given[0]).upper() == "XC":
            _check_not_rotated(table)
        return cls(table, found[:3], found[3:], subject)

    @classmethod
    def without_keys(cls, table: Table, subject: Subject, given: Sequence[Key] = (None,) * 6) -> "BlockRows":
        """Return what `of` does, for a table whose columns the job has no keys to name.

        A column that is named just x, y or z is then the centre, whatever other candidates there are.
        """
        plain = [own or (axis if table.has(axis) else None) for own, axis in zip(given, "xyz", strict=False)]
        return cls.of(table, None, [*plain, *given[3:]], subject)

    def has_centres(self, grid: Grid) -> bool:
        """Say whether the table has a column of coordinates for any of the grid's axes."""
        return any(self.axes[: grid.dimension])

    def centres(self, grid: Grid) -> np.ndarray:
        """Return the centres [row, 3], with NaN where a cell is empty."""
        points = np.tile(np.array(grid.origin, dtype=float), (len(self.table), 1))
        for axis, name in enumerate(self.axes[: grid.dimension]):
            if name is not None:
                points[:, axis] = self.table.numbers(name, kind="coordinate")
            elif axis < 2 or grid.shape[2] > 1:
                raise self._lacking("xyz"[axis], f"no column of {'xyz'[axis]} coordinates was found")
        return points

    def sizes(self, grid: Grid) -> np.ndarray | None:
        """Return the rows' sizes [row, 3], or None if the table has none or all are the grid's spacing."""
        if not any(self.size_columns[: grid.dimension]):
            return None
        sizes = np.tile(np.array(grid.spacing, dtype=float), (len(self.table), 1))
        for axis, own in enumerate(self._sizes[: grid.dimension]):
            sizes[:, axis] = sizes[:, axis] if own is None else own
        if not (np.abs(sizes / grid.spacing - 1) > 1e-3).any():
            return None
        for axis in range(grid.dimension):
            if self.axes[axis] and not self.size_columns[axis]:
                raise self._lacking(f"d{'xyz'[axis]}", f"the rows have sizes, but none along {'xyz'[axis]}")
        return sizes

    def sub_blocks(self, grid: Grid, sizes: np.ndarray, codes: np.ndarray) -> "SubBlocks":
        """Return a box for every row. Rows that are given twice, or lie outside the grid, get the code -1."""
        from hpcsim.geometry.sub_blocks import SubBlocks, azimuth_of

        table, centres = self.table, self.centres(grid)
        if (is_bad := ~(np.isfinite(centres) & (sizes > 0)).all(axis=1)).any():
            cause, place = (
                "a coordinate is missing, or a size is not above 0",
                table.line(is_bad.argmax()),
            )
            raise InputError(cause, "Fill it in, or delete the row.", table.path, place)
        boxes = SubBlocks.of(grid, centres, sizes, codes.copy())
        extents = f"the file covers {describe_extent(centres, grid.dimension)}; {describe_grid(grid)}"
        if (azimuth := azimuth_of(centres, sizes)) is not None:
            turn = np.radians((azimuth - grid.azimuth + 45) % 90 - 45)
            if abs(turn) > 0.005:
                cause = (
                    f"the blocks are rotated to an azimuth of {azimuth:g}, and the grid to {grid.azimuth:g}"
                )
                raise InputError(cause, f"Set grid.azimuth = {azimuth:g}.", table.path)
        rows, blocks, shares = boxes.overlaps(grid)
        if not len(rows):
            raise InputError(f"no row lies in the grid: {extents}", self.subject.fit_remedy, table.path)
        is_used = np.bincount(rows, minlength=len(table)) > 0
        if beyond := int((~is_used).sum()):
            table.notes.append(f"Left out {counted(beyond, 'row')} beyond the grid.")
        if np.bincount(blocks, shares).max() > 1 + TOLERANCE:
            first = np.unique(np.column_stack([centres, sizes, codes]), axis=0, return_index=True)[1]
            is_used &= np.bincount(first, minlength=len(table)) > 0
            filled = np.bincount(blocks, shares * is_used[rows])
            if filled.max() > 1 + TOLERANCE:
                lines = np.unique(table.lines[rows[blocks == filled.argmax()]])
                cause = f"rows overlap, so that they fill {filled.max():.0%} of one block of the grid"
                remedy = (
                    "Keep either a parent block or its sub-blocks. Check that x, y and z are the centres."
                )
                if azimuth is not None and round((azimuth - grid.azimuth) / 90) % 2:
                    remedy = f"Try grid.azimuth = {azimuth:g}. {remedy}"
                raise InputError(cause, remedy, table.path, some_lines(lines, table.path))
        boxes.codes[~is_used], columns = -1, [repr(name) for name in self.size_columns if name]
        if columns:
            table.notes.append(f"Read {counted(len(table), 'block')} with sizes from {', '.join(columns)}.")
        return boxes

    @cached_property
    def _sizes(self) -> list[np.ndarray | None]:
        return [self.table.numbers(name, kind="coordinate") if name else None for name in self.size_columns]

    def _lacking(self, key: str, cause: str) -> InputError:
        """Return the refusal of a table that lacks the column for `key`, such as x or dx."""
        advice = self.subject.setting(key) if self.subject.table else f"Give the file a column {key}"
        remedy = f"{advice}. The columns are {', '.join(map(repr, self.table.names[:30]))}."
        return InputError(cause, remedy, self.table.path)


def _size_axis(name: str, names: list[str]) -> int | None:
    """Return the axis along which a column of this `name` gives the blocks' size, or None."""
    if name.startswith("_") and name[1:] in names:
        return axis_of(name)
    return next((at for at, axis in enumerate("xyz") if fits(_SIZE.format(axis), name)), None)


def _check_not_rotated(table: Table) -> None:
    """Refuse a rotated Datamine model, whose centres are in a frame of its own and not on the map."""
    if not all(map(table.has, ("X0", "Y0", "ANGLE1"))):
        return
    fields = (f"{each}0" for each in "XYZ"), (f"ANGLE{n}" for n in (1, 2, 3))
    values = {n: table.numbers(n, kind="coordinate")[0] for some in fields for n in some if table.has(n)}
    if stated := ", ".join(f"{name} = {rounded(value)}" for name, value in values.items() if abs(value) > 0):
        cause = f"this is a rotated Datamine model ({stated}), whose XC, YC and ZC are not map coordinates"
        remedy = "Export it with the centres in map coordinates, and without those fields."
        raise InputError(cause, remedy, table.path)
