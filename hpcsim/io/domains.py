"""The domain of every block, from rows with coordinates, a column in grid order, or NetCDF."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from hpcsim.errors import InputError, suggest
from hpcsim.geometry.grid import Grid, describe_extent
from hpcsim.io.tables import Table, label_key, read_table
from hpcsim.io.tables.cells import HUGE, MISSING_NUMBERS, counted
from hpcsim.io.tables.limits import check_size
from hpcsim.io.tables.names import first_word, folded, matching
from hpcsim.io.tables.netcdf_trial import survives_opening
from hpcsim.io.tables.text import read_bytes

TOLERANCE = 0.05
"""How far from a block's centre a rounded coordinate may lie, in blocks."""

_NETCDF_STARTS = (b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05")
_CENTRE = "c|cen|cent|cent(?:re|er|roid)|mid|world|loc|location|coord|coordinate|pos|utm"
_AXIS_NAMES = [
    re.compile(rf"(?:{_CENTRE})?(?:{words})(?:{_CENTRE})?(?:m|ft)?")
    for words in ("x|east|easting|este|leste", "y|north|northing|norte", "z|elev|elevation|rl|cota")
]
_FIT_REMEDY = "Give [grid] the file's origin (the centre of the first block), spacing and azimuth."


@dataclass(frozen=True)
class DomainMap:
    codes: np.ndarray
    """int16 (z, y, x): an index into `names`, or -1 where a block has no domain."""
    names: list[str]
    notes: list[str]


def read_domains(
    path: Path,
    column: str | int | None,
    grid: Grid,
    *,
    x: str | int | None = None,
    y: str | int | None = None,
    z: str | int | None = None,
    missing: Sequence[float | str] = (),
    sheet: str | int | None = None,
    **dialect: str | None,
) -> DomainMap:
    """`x`, `y` and `z` name the coordinates where their names are unusual; `dialect` is read_table's."""
    path = Path(path)
    if read_bytes(path, 4) in _NETCDF_STARTS:
        return _from_netcdf(path, column, grid, (x, y, z), missing)
    table = read_table(path, sheet=sheet, **dialect)
    axes = [_coordinate_column(table, axis, name, column) for axis, name in enumerate((x, y, z))]
    name = _domain_column(table, column, axes)
    labels = table.labels(name, missing=missing).tolist()
    numbers = {label: number for number, label in enumerate(dict.fromkeys(["", *labels]), -1)}
    row_codes = np.fromiter(map(numbers.__getitem__, labels), np.int32, len(labels))
    names = list(numbers)[1:]
    if any(axes):
        codes = _by_coordinates(table, axes, row_codes, names, grid)
    else:
        codes = _in_grid_order(table, name, row_codes, grid)
    return _domain_map(codes, names, grid, path, table.notes)


def _domain_map(codes: np.ndarray, names: list[str], grid: Grid, path: Path, notes: list[str]) -> DomainMap:
    """Renumber by the sorted names that occur. A name may be listed twice, and "" is no domain."""
    present = np.zeros(len(names) + 1, dtype=bool)
    present[codes] = True
    used = sorted({name for name, found in zip(names, present, strict=False) if found and name})
    if not used:
        raise InputError(
            "no block of the grid has a domain", "Check `column`, and the grid's position.", path
        )
    if len(used) > np.iinfo(np.int16).max:
        raise InputError(
            f"there are {len(used):,} domains", "Set `column` to the domains' names or codes.", path
        )
    numbers = {name: number for number, name in enumerate(used)}
    codes = np.array([numbers.get(name, -1) for name in [*names, ""]], dtype=np.int16)[codes]
    if without := int(np.count_nonzero(codes < 0)):
        notes.append(f"No domain is given for {without:,} of {counted(grid.blocks, 'block')}.")
    return DomainMap(codes.reshape(grid.shape[::-1]), used, notes)


def axis_of(name: str) -> int | None:
    for spelling in (folded(re.sub(r"[(\[].*|[-.]", "", name)), first_word(name)):
        for axis, pattern in enumerate(_AXIS_NAMES):
            if pattern.fullmatch(spelling):
                return axis
    return None


def _coordinate_column(
    table: Table, axis: int, given: str | int | None, column: str | int | None
) -> str | None:
    if given is not None:
        return table.find(given)
    taken = None if column is None else table.find(column)
    found = [table.find(n) for n, name in enumerate(table.names, 1) if axis_of(name) == axis]
    found = [name for name in found if name != taken]
    key = "xyz"[axis]
    # Some block models have XC for the centre and X for an index or a corner, so neither is preferred.
    if len(found) > 1:
        cause = f"both {found[0]!r} and {found[1]!r} could be the {key} coordinate"
        raise InputError(cause, f"Set `{key}` in [domains] to the column of block centres.", table.path)
    return found[0] if found else None


def _domain_column(table: Table, column: str | int | None, axes: list[str | None]) -> str:
    if column is not None:
        return table.find(column)
    others = [name for n in range(len(table.names)) if (name := table.find(n + 1)) not in axes]
    if len(others) != 1:
        remedy = f"Set `column` in [domains]. The columns are {', '.join(map(repr, table.names[:30]))}."
        raise InputError("it is not clear which column holds the domains", remedy, table.path)
    return others[0]


def _describe_grid(grid: Grid) -> str:
    corners = grid.to_world(np.indices((2, 2, 2)).reshape(3, -1).T * (np.array(grid.shape) - 1))
    shape, spacing = (
        " x ".join(f"{n:.9g}" for n in each[: grid.dimension]) for each in (grid.shape, grid.spacing)
    )
    extent = describe_extent(corners, grid.dimension)
    return f"the grid has {shape} blocks of {spacing}, with centres at {extent}"


def _by_coordinates(
    table: Table, axes: list[str | None], row_codes: np.ndarray, names: list[str], grid: Grid
) -> np.ndarray:
    points = np.tile(np.array(grid.origin, dtype=float), (len(table), 1))
    for axis, name in enumerate(axes[: grid.dimension]):
        if name is not None:
            points[:, axis] = table.numbers(name, kind="coordinate")
        elif axis < 2 or grid.shape[2] > 1:
            key = "xyz"[axis]
            remedy = f"Set `{key}` in [domains]. The columns are {', '.join(map(repr, table.names[:30]))}."
            raise InputError(f"no column of {key} coordinates was found", remedy, table.path)
    placed = ~np.isnan(points).any(axis=1)
    if (lost := ~placed & (row_codes >= 0)).any() or not placed.any():
        place = f"line {table.lines[lost.argmax()]}"
        raise InputError("a coordinate is missing", "Fill it in, or delete the row.", table.path, place)
    points, row_codes, lines = points[placed], row_codes[placed], table.lines[placed]

    def misfit(cause: str, row: int | None = None) -> InputError:
        extents = f"the file covers {describe_extent(points, grid.dimension)}; {_describe_grid(grid)}"
        return InputError(
            f"{cause}: {extents}", _FIT_REMEDY, table.path, None if row is None else f"line {lines[row]}"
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
    codes = np.full(grid.blocks, -1, dtype=np.int32)
    codes[blocks] = row_codes
    if (clash := codes[blocks] != row_codes).any():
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
        raise InputError(f"{cause}: {_describe_grid(grid)}", remedy, table.path)
    codes = np.full(grid.blocks, -1, dtype=np.int32)
    codes[places] = row_codes
    return codes


def _may_be_coordinate(table: Table, name: str, grid: Grid) -> bool:
    """Whether a column suggests that the rows are placed by it, and so may be in any order."""
    before = len(table.notes)
    try:
        values = table.numbers(name, kind="coordinate")
    except InputError:
        return False
    finally:
        del table.notes[before:]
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
        raise InputError(f"the header states {words}, but {_describe_grid(grid)}", _FIT_REMEDY, table.path)


def _from_netcdf(
    path: Path,
    column: str | int | None,
    grid: Grid,
    given: tuple[str | int | None, ...],
    missing: Sequence[float | str],
) -> DomainMap:
    import netCDF4

    notes: list[str] = []
    try:
        _check_complete(path)
        with netCDF4.Dataset(path) as dataset:
            variable = _netcdf_variable(dataset, column, path)
            axes = _netcdf_axes(variable, given, path, notes)
            window, targets = _netcdf_window(dataset, variable, axes, grid, path, notes)
            values = np.ma.asarray(variable[window])
            distinct, inverse = np.unique(values.compressed(), return_inverse=True)
            names = _netcdf_names(variable, distinct, missing, path)
    except (OSError, RuntimeError, ValueError, TypeError, AttributeError, LookupError) as error:
        raise InputError(f"the NetCDF file cannot be read ({error})", "Write it again.", path) from None
    found = np.full(values.shape, -1, dtype=np.int32)
    found[~np.ma.getmaskarray(values)] = inverse
    order = sorted(range(len(axes)), key=lambda at: -axes[at])
    codes = np.full(grid.shape[::-1], -1, dtype=np.int32)
    codes[np.ix_(*targets[::-1])] = found.transpose(order).reshape([len(each) for each in targets[::-1]])
    return _domain_map(codes, names, grid, path, notes)


def _check_complete(path: Path) -> None:
    """The NetCDF library reads zeros beyond the end of a classic file; SciPy's reader notices."""
    if not survives_opening(path):
        raise OSError("it is cut short, damaged or locked by another program")
    if read_bytes(path, 4) in (b"CDF\x01", b"CDF\x02"):
        from scipy.io import netcdf_file

        try:
            with path.open("rb") as file:
                netcdf_file(file, mmap=False).close()
        except (ValueError, TypeError, LookupError, OverflowError, MemoryError) as error:
            raise OSError("it is cut short or damaged") from error


def _netcdf_variable(dataset: Any, column: str | int | None, path: Path) -> Any:
    helpers = {
        name
        for variable in dataset.variables.values()
        for key in ("bounds", "coordinates")
        for name in str(getattr(variable, key, "")).split()
    }
    names = [
        name for name, variable in dataset.variables.items() if variable.ndim >= 2 and name not in helpers
    ]
    if not names:
        raise InputError("the file has no variable over a grid", "Give one with dimensions (z, y, x).", path)
    if isinstance(column, str):
        if len(found := matching(column, names)) != 1:
            raise InputError(f"there is no variable {column!r}", suggest(column, names, "variables"), path)
        return dataset[names[found[0]]]
    if len(names) > 1 or column not in (None, 1):
        remedy = f"Set `column` in [domains] to one of {', '.join(map(repr, names[:30]))}."
        raise InputError("it is not clear which variable holds the domains", remedy, path)
    return dataset[names[0]]


def _netcdf_axes(
    variable: Any, given: tuple[str | int | None, ...], path: Path, notes: list[str]
) -> list[int]:
    """The grid axis of each dimension, or -1 for a further dimension of length one."""
    dimensions = variable.dimensions
    known = [given.index(name) if name in given else axis_of(name) for name in dimensions]
    axes = [-1 if axis is None else axis for axis in known]
    usual = [2, 1, 0][-len(axes) :]
    if (
        len(axes) <= 3
        and all(axis in (-1, at) for axis, at in zip(axes, usual, strict=True))
        and axes != usual
    ):
        notes.append(
            f"Took the dimensions {', '.join(dimensions)} for {', '.join('xyz'[at] for at in usual)}."
        )
        axes = usual
    further = any(axis < 0 and size != 1 for axis, size in zip(axes, variable.shape, strict=True))
    if (
        further
        or 0 in variable.shape
        or sorted(axis for axis in axes if axis >= 0) not in ([0, 1], [0, 1, 2])
    ):
        sizes = ", ".join(f"{name} = {size}" for name, size in zip(dimensions, variable.shape, strict=True))
        remedy = (
            "Give it the dimensions (z, y, x) or (y, x), or name them with `x`, `y` and `z` in [domains]."
        )
        raise InputError(f"{variable.name!r} has the dimensions ({sizes})", remedy, path)
    return axes


def _netcdf_window(
    dataset: Any, variable: Any, axes: list[int], grid: Grid, path: Path, notes: list[str]
) -> tuple[tuple[slice, ...], list[np.ndarray]]:
    """The part of the variable that lies in the grid, and its block indices along x, y and z."""
    centres = {}
    for name, axis in zip(variable.dimensions, axes, strict=True):
        stored = dataset.variables.get(name)
        if 0 <= axis < grid.dimension and stored is not None and stored.dimensions == (name,):
            check_size(stored.size, "rows", path)
            values = np.ma.asarray(stored[:])
            if values.dtype.kind not in "iuf" or np.ma.is_masked(values) or not np.isfinite(values).all():
                raise InputError(
                    f"the coordinate {name!r} is not all numbers", "Give the block centres.", path
                )
            centres[axis] = values.data

    def misfit(cause: str) -> InputError:
        sizes = " x ".join(
            str(size) for axis, size in sorted(zip(axes, variable.shape, strict=True)) if axis >= 0
        )
        ends = "".join(f", {'xyz'[a]} {c.min():.9g} to {c.max():.9g}" for a, c in sorted(centres.items()))
        return InputError(
            f"{cause}: the file has {sizes} blocks{ends}; {_describe_grid(grid)}", _FIT_REMEDY, path
        )

    window, targets = [slice(None)] * len(axes), []
    for axis, (key, size) in enumerate(zip("xyz", grid.shape, strict=True)):
        if axis not in centres:
            if size != (variable.shape[axes.index(axis)] if axis in axes else 1):
                raise misfit(f"the number of blocks along {key} differs")
            if size > 1:
                notes.append(f"The file has no {key} coordinates, so {key} was taken to ascend.")
            targets.append(np.arange(size))
            continue
        indices = np.clip((centres[axis].astype(float) - grid.origin[axis]) / grid.spacing[axis], -1e9, 1e9)
        whole = np.rint(indices).astype(np.int64)
        # Single precision rounds a UTM northing to half a metre.
        rounding = np.spacing(np.abs(centres[axis]).max()) / 2 if centres[axis].dtype.kind == "f" else 0
        if not len(inside := np.flatnonzero((indices >= -0.5) & (indices < size - 0.5))):
            raise misfit("the file and the grid do not overlap")
        if set(np.diff(whole).tolist()) not in ({1}, {-1}, set()):
            raise misfit(f"the spacing along {key} differs")
        if np.abs(indices - whole)[inside].max() > TOLERANCE + rounding / grid.spacing[axis]:
            raise misfit(f"the {key} coordinates are not the centres of the blocks")
        if beyond := len(whole) - len(inside):
            notes.append(f"Left out {counted(beyond, 'slice')} beyond the grid along {key}.")
        window[axes.index(axis)] = slice(inside[0], inside[-1] + 1)
        targets.append(whole[inside])
    if grid.azimuth:
        notes.append("The file's x and y were taken to run along the turned grid's axes.")
    return tuple(window), targets


def _netcdf_names(variable: Any, values: np.ndarray, missing: Sequence[float | str], path: Path) -> list[str]:
    """The name of each distinct value, "" for a mark of missing values."""
    if values.dtype.kind in "OU" and all(isinstance(value, str) for value in values):
        names = [" ".join(value.split()) for value in values]
    elif values.dtype.kind in "iuf":
        names = ["" if not abs(value) < HUGE else f"{value:.15g}" for value in values.tolist()]
        if fraction := next((name for name in names if "." in name), None):
            remedy = "Set `column` to a variable of whole-numbered codes."
            raise InputError(
                f"{variable.name!r} holds {fraction}, which is not a domain's code", remedy, path
            )
    else:
        raise InputError(
            f"{variable.name!r} holds neither numbers nor text", "Store codes as integers.", path
        )
    if hasattr(variable, "flag_values") and hasattr(variable, "flag_meanings"):
        flags, meanings = (
            re.findall(r"[^\s,]+", " ".join(map(str, np.atleast_1d(each))))
            for each in (variable.flag_values, variable.flag_meanings)
        )
        if len(flags) != len(meanings):
            cause = f"{variable.name!r} has {len(flags)} flag_values but {len(meanings)} flag_meanings"
            raise InputError(cause, "Give one word for each value.", path)
        meaning = dict(zip(map(label_key, flags), meanings, strict=True))
        names = [meaning.get(name, name) for name in names]
    marks = {label_key(str(mark)) for mark in (*MISSING_NUMBERS, *missing)}
    spelling = {label_key(name): name for name in sorted(names, reverse=True)}
    return ["" if label_key(name) in marks else spelling[label_key(name)] for name in names]
