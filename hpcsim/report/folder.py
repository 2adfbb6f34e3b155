"""The files of a report's folder. A user's own file of such a name is never removed or replaced."""

from contextlib import suppress
from pathlib import Path

from hpcsim.errors import InputError, option
from hpcsim.io.destination import check_destination, check_folder
from hpcsim.io.meshes.writing import DXF_START

PAGE, SUMMARY, CHECKS, GRADE_TONNAGE = "index.html", "summary.nc", "checks.json", "grade_tonnage.csv"
SCHEDULE, STATEMENT, WORKBOOK = "schedule.csv", "statement.csv", "statement.xlsx"
EVIDENCE, ORE_SCHEDULE, CASH_FLOW = "classification.csv", "ore_schedule.csv", "cash_flow.csv"
IN_SITU, NEAREST, INTERCEPTS = "statement_in_situ.csv", "nearest_neighbour.csv", "intercepts.csv"
GRADE_CONTROL, RECONCILIATION = "grade_control.csv", "reconciliation.csv"
# Each design's table and solid.
DESIGN_FILES = {"shell": ("shell.csv", "shell.dxf"), "stopes": ("stopes.csv", "stopes.dxf")}
# For each file that only some reports have: the table whose start shows that a report wrote it.
_STARTS = {
    SCHEDULE: (SCHEDULE, b"period,variable,tonnes_mean,"),
    WORKBOOK: (STATEMENT, b"zone,domain,class,cutoff,variable,"),
    STATEMENT: (STATEMENT, b"zone,domain,class,cutoff,variable,"),
    IN_SITU: (IN_SITU, b"zone,domain,class,cutoff,variable,"),
    NEAREST: (NEAREST, b"zone,class,cutoff,variable,tonnes,grade,metal,simulated_tonnes,"),
    INTERCEPTS: (INTERCEPTS, b"hole,x,y,z,length,true_thickness,accumulation,"),
    EVIDENCE: (EVIDENCE, b"class,spacing,volume,cutoff,"),
    ORE_SCHEDULE: (ORE_SCHEDULE, b"cutoff,period,variable,tonnes_mean,"),
    CASH_FLOW: (CASH_FLOW, b"cutoff,period,cash_flow_mean,"),
    GRADE_CONTROL: (GRADE_CONTROL, b"selection,spacing_x,spacing_y,"),
    RECONCILIATION: (RECONCILIATION, b"period,quantity,actual,predicted,ratio,percentile,"),
    "shell.csv": ("shell.csv", b"price_factor,value_mean,"),
    "stopes.csv": ("stopes.csv", b"stope,x,y,z,dip,"),
    **{solid: (solid, DXF_START) for _, solid in DESIGN_FILES.values()},
}


def check_report_folder(folder: Path, names: list[str], overwrite: bool, inputs: list[Path]) -> None:
    """Refuse a folder in which the files `names` would replace an input, or a file that no report wrote.

    An earlier report's files may be replaced or removed only with `overwrite`.
    """
    check_folder(folder, names, overwrite, inputs)
    for name in _STARTS:
        if _was_written_by_a_report(folder, name):
            check_destination(folder / name, overwrite, inputs)
        elif name in names and (folder / name).exists():
            remedy = f"Move it, or choose another {option('output')}."
            raise InputError("this file was not written by a report", remedy, folder / name)


def remove_stale_tables(folder: Path, names: list[str]) -> None:
    """Remove the tables of an earlier report that are not among this one's `names`."""
    for name in _STARTS:
        if name not in names and _was_written_by_a_report(folder, name):
            (folder / name).unlink()


def _was_written_by_a_report(folder: Path, name: str) -> bool:
    """Return whether the file `name` exists and a report wrote it, to judge by a table's first bytes."""
    table, start = _STARTS[name]
    with suppress(OSError):
        if (folder / name).is_file() and (folder / table).is_file():
            with (folder / table).open("rb") as stream:
                return stream.read(len(start)) == start
    return False
