"""Each block's domain or mining period, from rows with coordinates, a column in grid order, or NetCDF."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hpcsim.errors import InputError
from hpcsim.geometry.grid import Grid
from hpcsim.io.domains.blocks import DomainMap
from hpcsim.io.domains.netcdf import from_netcdf
from hpcsim.io.domains.rows import from_table
from hpcsim.io.tables import read_table
from hpcsim.io.tables.text import read_bytes

_NETCDF_STARTS = (b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05")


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
        return from_netcdf(path, column, grid, (x, y, z), missing)
    return from_table(read_table(path, sheet=sheet, **dialect), column, grid, (x, y, z), missing)


_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


def read_periods(path: Path, column: str | int | None, grid: Grid, **options: Any) -> DomainMap:
    """As `read_domains`, with the names in natural order: Y2 before Y10, and Jan 2027 before Feb 2027."""
    try:
        found = read_domains(path, column, grid, **options)
    except InputError as error:
        raise InputError(_reworded(error.cause), _reworded(error.remedy), error.file, error.place) from None
    order = sorted(range(len(found.names)), key=lambda code: _natural(found.names[code]))
    recode = np.append(np.argsort(order), -1).astype(np.int16)
    notes, warnings = [*map(_reworded, found.notes)], [*map(_reworded, found.warnings)]
    return DomainMap(recode[found.codes], [found.names[code] for code in order], notes, warnings)


def _natural(name: str) -> tuple[list[float], list[tuple[float, str]]]:
    """Years come first wherever they stand, as in Q1 2027."""
    words = re.findall(r"(?:^-)?\d+(?:\.\d+)?|[^\W\d]+", name.casefold())
    years = [float(word) for word in words if re.fullmatch(r"(19|20)\d\d", word) and len(words) > 1]
    return years, [
        (float(word), "")
        if word[-1].isdecimal()
        else (_MONTHS.index(word[:3]), "")
        if word[:3] in _MONTHS
        else (np.inf, word)
        for word in words
    ]


def _reworded(text: str) -> str:
    """Names from the file are in quotes, and stay as they are."""
    text = text.replace("[domains]", "[report.schedule]").replace(
        "Give [grid] the file's", "Give the file the grid's"
    )
    return re.sub(r"(?<!\w)'[^']*'|\b(domain)", lambda found: "period" if found[1] else found[0], text)
