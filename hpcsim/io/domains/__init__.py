"""Each block's domain or mining period, from rows with coordinates, a column in grid order, or NetCDF."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hpcsim.errors import InputError
from hpcsim.geometry.fields import BlockField
from hpcsim.geometry.grid import Grid
from hpcsim.io.destination import is_netcdf
from hpcsim.io.domains.blocks import DomainMap
from hpcsim.io.domains.netcdf import from_netcdf
from hpcsim.io.domains.places import BlockRows
from hpcsim.io.domains.rows import from_table, only_column, placed
from hpcsim.io.tables import Table, read_table

if TYPE_CHECKING:
    from hpcsim.geometry.node_codes import NodeCodes


def read_domains(
    path: Path,
    column: str | int | None,
    grid: Grid,
    *,
    x: str | int | None = None,
    y: str | int | None = None,
    z: str | int | None = None,
    dx: str | int | None = None,
    dy: str | int | None = None,
    dz: str | int | None = None,
    missing: Sequence[float | str] = (),
    sheet: str | int | None = None,
    **dialect: str | None,
) -> DomainMap:
    """`x` to `dz` name the centres and sizes where their names are unusual; `dialect` is read_table's."""
    path = Path(path)
    if path.is_file() and is_netcdf(path):
        if dx or dy or dz:
            raise InputError("a NetCDF file has no sub-blocks", "Remove `dx`, `dy` and `dz`.", path)
        return from_netcdf(path, column, grid, (x, y, z), missing)
    return from_table(read_table(path, sheet=sheet, **dialect), column, grid, (x, y, z, dx, dy, dz), missing)


_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


def read_marks(
    path: Path, column: str | int | None, grid: Grid, noun: str, table: str, **options: Any
) -> DomainMap:
    """As `read_domains`, for what messages call `noun` and the job gives in `table`."""
    reworded = partial(_reworded, noun=noun, table=table)
    try:
        found = read_domains(path, column, grid, **options)
    except InputError as error:
        raise InputError(reworded(error.cause), reworded(error.remedy), error.file, error.place) from None
    return replace(found, notes=[*map(reworded, found.notes)], warnings=[*map(reworded, found.warnings)])


def read_periods(path: Path, column: str | int | None, grid: Grid, **options: Any) -> DomainMap:
    """As `read_domains`, with the names in natural order: Y2 before Y10, and Jan 2027 before Feb 2027."""
    found = read_marks(path, column, grid, "period", "[report.schedule]", **options)
    order = sorted(range(len(found.names)), key=lambda code: _natural(found.names[code]))
    recode = np.append(np.argsort(order), -1).astype(np.int16)
    return replace(found.recoded(recode), names=[found.names[code] for code in order])


def read_densities(
    path: Path, column: str | int | None, grid: Grid, nodes: "NodeCodes | None", **options: Any
) -> tuple[BlockField, Table]:
    """Each block's, or NaN. Sub-blocks count by their volume among the `nodes` with a domain."""
    given, missing = [options.pop(key) for key in ("x", "y", "z", "dx", "dy", "dz")], options.pop("missing")
    table = read_table(path, **options)
    try:
        name = only_column(rows := BlockRows.of(table, column, given), column)
        numbers = table.numbers(name, kind="signed", missing=missing)
        values, which = np.unique(np.where(numbers > 0, numbers, 0), return_inverse=True)
        codes, boxes = placed(rows, name, np.where(numbers > 0, which, -1), values.tolist(), grid)
    except InputError as error:
        cause, remedy = (
            text.replace("[domains]", "[report.density]").replace("the domains", "the densities")
            for text in (error.cause, error.remedy)
        )
        raise InputError(cause, remedy, error.file, error.place) from None
    if not boxes:
        return codes.map(np.append(values, np.nan).take), table
    own, blocks, shares = boxes.overlaps(grid, nodes)
    weights, (blocks, which) = shares * (boxes.codes[own] >= 0), np.unique(blocks, return_inverse=True)
    masses, volumes = (np.bincount(which, each) for each in (weights * values[boxes.codes[own]], weights))
    has_any = volumes > 0
    return BlockField.of_blocks(grid, blocks[has_any], masses[has_any] / volumes[has_any], np.nan), table


def _natural(name: str) -> tuple[list[float], list[tuple[float, str]]]:
    """Years come first wherever they stand, as in Q1 2027, Q1 FY27, Q1 Y2 and Jan-27."""
    words = re.findall(r"(?:^-)?\d+(?:\.\d+)?|[^\W\d]+", name.casefold())
    years = [float(word) for word in words if re.fullmatch(r"(19|20)\d\d", word) and len(words) > 1]
    marks = ("y", "yr", "year", "fy", "cy") if len(words) > 2 else _MONTHS * ("-" in name)
    years = years or [float(n) for mark, n in pairwise(words) if mark in marks and n.isdecimal()]
    return years, [
        (float(word), "")
        if word[-1].isdecimal()
        else (_MONTHS.index(word[:3]), "")
        if word[:3] in _MONTHS
        else (np.inf, word)
        for word in words
    ]


def _reworded(text: str, noun: str, table: str) -> str:
    """Names from the file are in quotes, and stay as they are."""
    text = text.replace("[domains]", table).replace("Give [grid] the file's", "Give the file the grid's")
    return re.sub(r"(?<!\w)'[^']*'|\b(domain)", lambda found: noun if found[1] else found[0], text)
