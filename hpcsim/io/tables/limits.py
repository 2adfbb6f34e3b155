"""What the first lines of a file say about the rest, and the largest tables that are read."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO

from hpcsim.errors import InputError


@dataclass(frozen=True)
class Header:
    names: list[str]
    separator: str
    start: int
    """How many lines come before the rows."""
    geoeas: bool = False
    stated_grid: tuple[float, ...] = ()
    """From a Geo-EAS header: nx, ny, nz, and perhaps the origin and the spacing."""
    notes: list[str] = field(default_factory=list)


MOST = {
    "bytes": 4_000_000_000,
    "bytes in a line": 1_000_000,
    "rows": 50_000_000,
    "rows in a sheet": 1_048_576,
    "columns": 10_000,
    "cells": 1_000_000_000,
}


def check_size(count: int, what: str, path: Path, place: str | None = None) -> None:
    if count > MOST[what]:
        remedy = "Check that this is the right file, and keep only the rows and columns that the job needs."
        raise InputError(f"the table is over the limit of {MOST[what]:,} {what}", remedy, path, place)


def check_shape(rows: int, columns: int, path: Path) -> None:
    check_size(rows, "rows", path)
    check_size(columns, "columns", path)
    check_size(rows * columns, "cells", path)


def check_lines(file: BinaryIO, path: Path) -> None:
    """Count and measure the lines piece by piece. No piece can hold a whole line that is too long."""
    feeds = returns = unfinished = 0
    while piece := file.read(MOST["bytes in a line"]):
        first = min((at for end in b"\n\r" if (at := piece.find(end)) >= 0), default=len(piece))
        check_size(unfinished + first, "bytes in a line", path, f"line {max(feeds, returns) + 1}")
        last = max(piece.rfind(b"\n"), piece.rfind(b"\r"))
        unfinished = unfinished + len(piece) if last < 0 else len(piece) - last - 1
        feeds, returns = feeds + piece.count(b"\n"), returns + piece.count(b"\r")
        check_size(max(feeds, returns), "rows", path)


def check_widths(head: list[str], path: Path) -> None:
    """Refuse very wide rows before every separator is tried on them."""
    for number, line in enumerate(head, 1):
        if len(line) >= MOST["columns"]:
            gaps = max(map(line.count, "\t;|")) or line.count(",") or len(line.split()) - 1
            check_size(gaps + 1, "columns", path, f"line {number}")
