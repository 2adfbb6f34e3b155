"""Checks that a result or summary still has the layout that hpcsim gave it.

Other programs keep the attributes and the model when they crop, thin or reorder the blocks, so these would
then be read at the wrong places. This needs no checksums, and so serves every result and summary.
"""

from pathlib import Path

import netCDF4
import numpy as np

from hpcsim.errors import InputError, counted, option, rounded
from hpcsim.geometry.grid import Grid
from hpcsim.model.model import Model
from hpcsim.results.format import (
    BLOCK_AXES,
    CATEGORY,
    GRID_ATTRIBUTES,
    REALIZATION,
    expected_variables,
    read_grid,
    read_layout,
)


def edited(path: Path, change: str, noun: str = "result") -> InputError:
    """Return, for the caller to raise, the refusal of a file that was edited, with this `change`."""
    remedy = (
        "Give the file as hpcsim wrote it. To export a part of it, "
        f"choose with {option('realizations')} and {option('variables')}."
    )
    return InputError(f"this {noun} was edited after it was written: {change}", remedy, path)


def check_axes(file: netCDF4.Dataset, path: Path, noun: str) -> Grid:
    """Return a file's grid, and refuse the file if its axes or variables no longer match that grid."""
    for name in GRID_ATTRIBUTES:
        if f"grid_{name}" not in file.ncattrs():
            raise edited(path, f"the attribute grid_{name} is gone", noun)
    for name in BLOCK_AXES:
        if name not in file.variables or file[name].dimensions != (name,) or not file[name].size:
            raise edited(path, f"the axis {name} is gone", noun)
    grid = read_grid(file)
    for axis, name in enumerate("xyz"):
        centres, found = grid.centres(axis), file[name][:]
        if found.shape != centres.shape or not (abs(found - centres) <= 1e-6 * grid.spacing[axis]).all():
            change = (
                f"its blocks along {name} no longer run from {centres[0]:.9g} "
                f"by {rounded(grid.spacing[axis])}"
            )
            raise edited(path, change, noun)
    for name, variable in file.variables.items():
        axes = variable.dimensions
        if {*BLOCK_AXES} <= {*axes} and axes[-3:] != BLOCK_AXES:
            raise edited(path, f"the axes of {name} are in another order", noun)
        if axes[1:] == BLOCK_AXES and axes[0] not in file.variables:
            raise edited(path, f"the axis {axes[0]} is gone", noun)
        if axes[-3:] == BLOCK_AXES and not _is_plain(variable):
            raise edited(path, f"{name} is packed, or has another mark of missing values", noun)
    return grid


def check_extent(file: netCDF4.Dataset, path: Path) -> None:
    """Refuse a result that does not have the blocks and the realizations of its job, in their order."""
    grid, (made, count) = check_axes(file, path, "result"), read_layout(file)
    if grid.shape != made.shape:
        shapes = (" x ".join(map(str, each.shape[: made.dimension])) for each in (grid, made))
        raise edited(path, "it has {} blocks, and its run made {}".format(*shapes))
    if (grid.origin, grid.spacing, grid.azimuth) != (made.origin, made.spacing, made.azimuth):
        raise edited(path, "its grid is not that of its job")
    if REALIZATION not in file.variables or file[REALIZATION].dimensions != (REALIZATION,):
        raise edited(path, f"the axis {REALIZATION} is gone")
    if len(numbers := file[REALIZATION][:]) != count:
        raise edited(path, f"it has {counted(len(numbers), 'realization')}, and its run made {count:,}")
    if (numbers != np.arange(count)).any():
        raise edited(path, "its realizations are in another order")


def check_variables(file: netCDF4.Dataset, path: Path, model: Model) -> None:
    """Refuse a result that lacks a variable of its model, or has changed one. Added ones do no harm."""
    for name, (axes, dtype) in expected_variables(file, model).items():
        if name not in file.variables:
            raise edited(path, f"the variable {name} is gone")
        if (file[name].dimensions, file[name].dtype) != (axes, np.dtype(dtype)):
            raise edited(path, f"{name} has other axes or another type")
    if CATEGORY in file.dimensions and tuple(file[CATEGORY][:]) != model.domains.names:
        raise edited(path, "its rock types are not those of its model")
    if lacking := set(model.units) - {name for grades in model.grades for name in grades.variables}:
        raise edited(path, f"the model of {min(lacking)} is gone")


def _is_plain(variable: netCDF4.Variable) -> bool:
    """Say whether a variable is stored unpacked, with NaN or a negative code for no value."""
    marks = [getattr(variable, name) for name in ("_FillValue", "missing_value") if hasattr(variable, name)]
    is_blank = np.isnan if variable.dtype == np.float32 or variable.dtype == np.float64 else np.signbit
    return not {"scale_factor", "add_offset"} & {*variable.ncattrs()} and all(
        is_blank(m).all() for m in marks
    )
