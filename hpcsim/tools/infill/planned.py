"""Reading a user's table of planned holes."""

from collections.abc import Callable

import numpy as np

from hpcsim.errors import InputError, counted, option, rounded
from hpcsim.geometry.grid import Grid, describe_extent
from hpcsim.io.tables import label_key
from hpcsim.io.tables.reader import TableSource, open_table
from hpcsim.io.tables.remarks import log_reading
from hpcsim.io.tables.table import Table
from hpcsim.io.usual_names import columns_of, unit_of, usual_columns
from hpcsim.journal import Journal
from hpcsim.tools.infill.holes import MOST_HOLES, NewHoles

_ROLES = {"hole": "hole", "x": "x", "y": "y", "z": "z", "azimuth": "azimuth", "dip": "dip", "length": "end"}
_LONGEST = 1e6


def read_planned(source: TableSource, dip_down: str | None, grid: Grid, journal: Journal) -> NewHoles:
    """Read a table of planned holes, one to a row. Refuse a hole that is incomplete or misses the grid."""
    table = open_table(source, "holes", has_settings=False)
    if len(table) > MOST_HOLES:
        remedy = f"Give up to {MOST_HOLES} holes, with one row for each."
        raise InputError(f"the table has {len(table):,} rows", remedy, table.path)
    wanted = [*_ROLES][: 3 if grid.dimension == 2 else None]
    columns = {name: _column(table, name, wanted, grid) for name in wanted}
    names = table.labels(columns.pop("hole"))
    numbers = {name: table.numbers(column, kind="signed") for name, column in columns.items()}
    log_reading(journal, table.path.name, table)

    def refuse(is_bad: np.ndarray, cause: Callable[[int], str], remedy: str) -> None:
        if len(rows := np.flatnonzero(is_bad)):
            others = f" (and {counted(len(rows) - 1, 'more hole')})" if len(rows) > 1 else ""
            raise InputError(cause(rows[0]) + others, remedy, table.path, table.line(rows[0]))

    refuse(names == "", lambda _: "the hole has no name", "Give it one.")
    first = np.unique([label_key(name) for name in names], return_index=True)[1]
    is_repeat = ~np.isin(np.arange(len(names)), first)
    refuse(is_repeat, lambda row: f"hole {names[row]} is given twice", "Give one row for each straight hole.")
    if "dip" in numbers:
        numbers["azimuth"][np.isnan(numbers["azimuth"]) & (abs(numbers["dip"]) == 90)] = 0
    for name, values in numbers.items():
        refuse(np.isnan(values), lambda row: f"hole {names[row]} has no {name}", "Fill in that cell.")  # noqa: B023
    collars = np.column_stack([numbers["x"], numbers["y"], numbers.get("z", np.zeros(len(names)))])
    holes = NewHoles.in_plan(names, collars)
    if grid.dimension == 3:
        azimuths, dips, lengths = numbers["azimuth"], numbers["dip"], numbers["length"]
        refuse(abs(dips) > 90, lambda row: f"{rounded(dips[row])} is not a dip", "Give degrees from level.")
        remedy = "Give degrees clockwise from north."
        refuse(abs(azimuths) > 360, lambda row: f"{rounded(azimuths[row])} is not an azimuth", remedy)
        is_bad, remedy = (lengths <= 0) | (lengths > _LONGEST), "Give its length in the grid's unit."
        refuse(is_bad, lambda row: f"hole {names[row]} has the length {rounded(lengths[row])}", remedy)
        holes = NewHoles(names, collars, azimuths % 360, _downward(dips, dip_down, table, journal), lengths)

    def misses(row: int) -> str:
        course = np.array([holes.collars[row], holes.ends[row]])
        own, whole = (describe_extent(each, grid.dimension) for each in (course, grid.extent()))
        return f"hole {names[row]} misses the grid: it lies at {own}, and the grid at {whole}"

    meeting = holes.samples(grid, min(grid.spacing) / 2).holes
    remedy = "Check its coordinates" + (", its direction and its length." if grid.dimension == 3 else ".")
    refuse(~np.isin(np.arange(len(names)), meeting), misses, remedy)
    return holes


def _column(table: Table, name: str, wanted: list[str], grid: Grid) -> str:
    """Return the one column that has this name, or else a usual name for the same thing."""
    found = [table.find(name)] if table.has(name) else usual_columns(columns_of(table), _ROLES[name])
    if len(found) > 1:
        cause = f"both {found[0]!r} and {found[1]!r} could be the column {name!r}"
        raise InputError(cause, f"Rename one of them to {name}.", table.path)
    if not found:
        raise InputError(f"there is no column {name!r}", f"Give the columns {', '.join(wanted)}.", table.path)
    unit = unit_of(found[0])
    if unit and grid.units and unit != {"m": "metres", "ft": "feet"}[grid.units]:
        cause = f"the column {found[0]!r} is in {unit}, and the grid is not"
        raise InputError(cause, f"Give it in {grid.units}.", table.path)
    return found[0]


def _downward(dips: np.ndarray, dip_down: str | None, table: Table, journal: Journal) -> np.ndarray:
    """Return the dips with signs such that positive is down. By default, dips of one sign all point down."""
    if dip_down:
        return {"positive": dips, "negative": -dips, "both": abs(dips)}[dip_down] + 0.0
    if dips.min() < 0 < dips.max():
        remedy = f"Say which point down, with {option('dip_down', 'negative')}, positive or both."
        raise InputError("the dips have both signs, so some holes may go up", remedy, table.path)
    journal.note(f"{table.path.name}: all the holes point down.")
    return abs(dips)
