"""The largest tables that are read."""

from pathlib import Path

from hpcsim.errors import InputError

MOST = {
    "bytes": 4_000_000_000,
    "bytes in a line": 1_000_000,
    "characters in a cell": 131_072,
    "rows": 50_000_000,
    "rows in a sheet": 1_048_576,
    "columns": 10_000,
    "cells": 1_000_000_000,
}


def check_size(count: int, what: str, path: Path, place: str | None = None) -> None:
    """Refuse a table that has more of `what`, a key of `MOST`, than the limit."""
    if count > MOST[what]:
        remedy = "Check that this is the right file, and keep only the rows and columns that the job needs."
        raise InputError(f"the table is over the limit of {MOST[what]:,} {what}", remedy, path, place)


def check_shape(rows: int, columns: int, path: Path) -> None:
    """Refuse a table that has too many rows, columns or cells."""
    for count, what in ((rows, "rows"), (columns, "columns"), (rows * columns, "cells")):
        check_size(count, what, path)


def check_file(path: Path) -> None:
    """Refuse a text file that is too large, or has too many lines or too long a line.

    It is read in pieces as long as the limit on a line, so no line within one piece can be too long.
    """
    check_size(path.stat().st_size, "bytes", path)
    lines = unfinished = 0
    with path.open("rb") as file:
        while piece := file.read(MOST["bytes in a line"]):
            end = b"\n" if b"\n" in piece else b"\r"
            first = piece.find(end) if end in piece else len(piece)
            check_size(unfinished + first, "bytes in a line", path, f"line {lines + 1}")
            unfinished = len(piece) - piece.rfind(end) - 1 if end in piece else unfinished + first
            lines += piece.count(end)
            check_size(lines, "rows", path)
