"""A block model in a NetCDF file."""

import os
import re
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hpcsim.errors import InputError, counted, suggest
from hpcsim.geometry.fields import BlockField
from hpcsim.geometry.grid import Grid
from hpcsim.geometry.windows import Window, shape_of
from hpcsim.io.domains.blocks import TOLERANCE, DomainMap, describe_grid, domain_map
from hpcsim.io.domains.numbers import BlockNumbers
from hpcsim.io.domains.places import Key
from hpcsim.io.domains.subject import Subject
from hpcsim.io.files import read_bytes
from hpcsim.io.tables import label_key
from hpcsim.io.tables.cells import HUGE, MISSING_NUMBERS, missing_marks
from hpcsim.io.tables.limits import check_size
from hpcsim.io.tables.names import matching
from hpcsim.io.usual_names import axis_of


def labels_from_netcdf(
    path: Path,
    column: Key,
    grid: Grid,
    given: Sequence[Key],
    missing: Sequence[float | str],
    subject: Subject,
) -> DomainMap:
    """Read each block's label from a NetCDF variable of names or codes.

    `given` are the job's keys that name the dimensions x, y and z.
    """
    notes: list[str] = []
    with _opened(path) as dataset:
        variable, numbering = _variable(dataset, column, subject, path), _Numbering()
        codes = _field(dataset, variable, given, grid, subject, path, notes, numbering, np.int32(-1))
        names = _names(variable, np.array([*numbering.numbers], numbering.kind), missing, subject, path)
    return domain_map(codes, names, path, notes, subject)


def numbers_from_netcdf(
    path: Path,
    columns: Sequence[Key],
    grid: Grid,
    given: Sequence[Key],
    missing: Sequence[float | str],
    subject: Subject,
    positive: bool,
) -> BlockNumbers:
    """Read each block's numbers from NetCDF variables. With `positive`, only values above 0 count."""
    notes: list[str] = []
    fields, convert = [], partial(_as_numbers, marks=missing_marks(missing)[1], positive=positive)
    with _opened(path) as dataset:
        for column in columns:
            variable = _variable(dataset, column, subject, path)
            if np.dtype(variable.dtype).kind not in "iuf":
                remedy = f"Choose the variable with the {subject.plural}."
                raise InputError(f"{variable.name!r} does not hold numbers", remedy, path)
            blank = np.float64(np.nan)
            fields.append(_field(dataset, variable, given[:3], grid, subject, path, notes, convert, blank))
    return BlockNumbers(grid, fields, list(dict.fromkeys(notes)), [])


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    """Open the file, and refuse it if the NetCDF library fails on it at any time."""
    import netCDF4

    try:
        _check_complete(path)
        with netCDF4.Dataset(path) as dataset:
            yield dataset
    except (OSError, RuntimeError, ValueError, TypeError, AttributeError, LookupError) as error:
        raise InputError(f"the NetCDF file cannot be read ({error})", "Write it again.", path) from None


def _field(
    dataset: Any,
    variable: Any,
    given: Sequence[Key],
    grid: Grid,
    subject: Subject,
    path: Path,
    notes: list[str],
    convert: Callable[[np.ma.MaskedArray], np.ndarray],
    blank: np.generic,
) -> BlockField:
    """Return a NetCDF variable as a field on the grid.

    Its values go through `convert`, and blocks beyond it are `blank`.
    """
    axes = _axes(variable, given, subject, path, notes)
    window, targets = _window(dataset, variable, axes, grid, subject, path, notes)
    return BlockField.of(grid, _Source(variable, axes, window, targets, convert, blank))


def _as_numbers(stored: np.ma.MaskedArray, marks: Sequence[float], positive: bool) -> np.ndarray:
    """Return the values as float64, with NaN for those that are missing."""
    values = np.ma.filled(stored.astype(float), np.nan)
    # A mark such as -999.9 is another number in single precision.
    own = np.array(marks, stored.dtype if stored.dtype.kind == "f" else float)
    is_missing = np.isin(values, own) | ~(np.abs(values) < HUGE) | (positive & (values <= 0))
    return np.where(is_missing, np.nan, values)


class _Numbering:
    """A function that numbers distinct values as it first meets them, and gives -1 to masked ones."""

    def __init__(self) -> None:
        self.numbers: dict[Any, int] = {}
        self.kind: np.dtype = np.dtype(int)

    def __call__(self, values: np.ma.MaskedArray) -> np.ndarray:
        known, found = values.compressed(), np.full(values.shape, -1, np.int32)
        first = np.flatnonzero(np.append(True, known[1:] != known[:-1])[: len(known)])
        distinct, inverse = np.unique(known[first], return_inverse=True)
        numbers = np.array(
            [self.numbers.setdefault(each, len(self.numbers)) for each in distinct.tolist()], np.int32
        )
        found[~np.ma.getmaskarray(values)] = numbers[inverse].repeat(np.diff(first, append=len(known)))
        self.kind = values.dtype if values.dtype.kind != "U" else np.dtype(object)
        return found


class _Source:
    """A NetCDF variable, with axes in any order and direction, that is sliced by windows of the grid."""

    def __init__(
        self,
        variable: Any,
        axes: list[int],
        window: tuple[slice, ...],
        targets: list[np.ndarray],
        convert: Callable[[np.ma.MaskedArray], np.ndarray],
        blank: np.generic,
    ):
        self.variable, self.axes, self.window, self.targets = variable, axes, window, targets
        self.convert, self.blank = convert, blank
        if isinstance(chunks := variable.chunking(), list):  # Room for a layer of chunks, each unpacked once.
            layer = 16 * chunks[0] * variable.size // variable.shape[0]
            variable.set_var_chunk_cache(size=min(max(layer, 2**24), 2**28))

    def __getitem__(self, window: Window) -> np.ndarray:
        from xarray import DataArray

        index, blocks, wanted = [*self.window], {}, {}
        for axis, (along, targets) in enumerate(zip(window[::-1], self.targets, strict=True)):
            if not len(own := np.flatnonzero((targets >= along.start) & (targets < along.stop))):
                return np.full(shape_of(window), self.blank)
            if axis in self.axes:
                start = index[at := self.axes.index(axis)].start or 0
                index[at] = slice(start + own[0], start + own[-1] + 1)
                blocks["xyz"[axis]], wanted["xyz"[axis]] = targets[own], range(along.start, along.stop)
        found = self.convert(np.ma.asarray(self.variable[tuple(index)]))
        further = tuple(at for at, axis in enumerate(self.axes) if axis < 0)
        codes = DataArray(found.squeeze(further), blocks, ["xyz"[axis] for axis in self.axes if axis >= 0])
        codes = codes.reindex(wanted, fill_value=self.blank).transpose(*sorted(blocks, reverse=True))
        return codes.values.reshape(shape_of(window))


def _check_complete(path: Path) -> None:
    """Raise OSError if a NetCDF file is cut short or damaged.

    The NetCDF library reads zeros beyond the end of a classic file, but SciPy's reader notices.
    """
    if not survives_opening(path):
        raise OSError("it is cut short, damaged or locked by another program")
    if read_bytes(path, 4) in (b"CDF\x01", b"CDF\x02"):
        from scipy.io import netcdf_file

        try:
            with path.open("rb") as file:
                netcdf_file(file, mmap=False).close()
        except (ValueError, TypeError, LookupError, OverflowError, MemoryError) as error:
            raise OSError("it is cut short or damaged") from error


def _variable(dataset: Any, column: Key, subject: Subject, path: Path) -> Any:
    """Return the gridded variable that `column` names, or else the file's only one."""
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
        remedy = f"{subject.setting('column')} to one of {', '.join(map(repr, names[:30]))}."
        raise InputError(f"it is not clear which variable holds the {subject.plural}", remedy, path)
    return dataset[names[0]]


def _axes(variable: Any, given: Sequence[Key], subject: Subject, path: Path, notes: list[str]) -> list[int]:
    """Return the grid axis of each dimension, or -1 for a further dimension of length one."""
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
        naming = f", or name them with `x`, `y` and `z` in {subject.table}" if subject.table else ""
        remedy = f"Give it the dimensions (z, y, x) or (y, x){naming}."
        raise InputError(f"{variable.name!r} has the dimensions ({sizes})", remedy, path)
    return axes


def _window(
    dataset: Any, variable: Any, axes: list[int], grid: Grid, subject: Subject, path: Path, notes: list[str]
) -> tuple[tuple[slice, ...], list[np.ndarray]]:
    """Return the part of the variable that lies in the grid, and its block indices along x, y and z."""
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
            f"{cause}: the file has {sizes} blocks{ends}; {describe_grid(grid)}", subject.fit_remedy, path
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
        notes.append("The file's x and y were taken to run along the rotated grid's axes.")
    return tuple(window), targets


def _names(
    variable: Any, values: np.ndarray, missing: Sequence[float | str], subject: Subject, path: Path
) -> list[str]:
    """Return the name of each distinct value, "" for a mark of missing values."""
    if values.dtype.kind in "OU" and all(isinstance(value, str) for value in values):
        names = [" ".join(value.split()) for value in values]
    elif values.dtype.kind in "iuf":
        names = ["" if not abs(value) < HUGE else f"{value:.15g}" for value in values.tolist()]
        if fraction := next((name for name in names if "." in name), None):
            remedy = "Set `column` to a variable of whole-numbered codes."
            raise InputError(
                f"{variable.name!r} holds {fraction}, which is not a {subject.noun}'s code", remedy, path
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


# Processor time, since a slow disk or a busy machine would use up time on the clock.
_TRIAL = """
import resource, signal, sys, netCDF4
signal.setitimer(signal.ITIMER_PROF, 10)
soft, hard = resource.getrlimit(resource.RLIMIT_DATA)
if not 0 <= soft < 10**9:
    resource.setrlimit(resource.RLIMIT_DATA, (10**9, hard))
for variable in netCDF4.Dataset(sys.argv[1]).variables.values():
    variable.__dict__
"""


def survives_opening(path: Path) -> bool:
    """Say whether a child process can open a NetCDF file within limits on time and memory.

    One wrong byte can make the NetCDF library take all memory, so it is not first tried in this process.
    """
    command = [sys.executable, "-P", "-c", _TRIAL, str(path)]
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    trial = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, env=environment)
    return trial.returncode == 0
