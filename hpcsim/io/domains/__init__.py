"""Users' block models, read for their domains, zones, mining periods or numbers."""

import re
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from hpcsim.geometry.grid import Grid
from hpcsim.io.domains.blocks import DomainMap
from hpcsim.io.domains.numbers import BlockNumbers
from hpcsim.io.domains.reader import BlockModelFile
from hpcsim.io.domains.subject import DOMAINS, Subject

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


def read_domains(path: Path, column: str | int | None, grid: Grid, **options: Any) -> DomainMap:
    """Read each block's domain from a block model. The `options` are those of `BlockModelFile`."""
    return BlockModelFile(path, grid, DOMAINS, **options).labels(column)


def read_marks(
    path: Path, column: str | int | None, grid: Grid, noun: str, table: str, **options: Any
) -> DomainMap:
    """Read a label for each block, such as its zone, from a `column` of a block model.

    Messages call a label `noun`, and name `table` as the part of the job that asks for it.
    """
    return BlockModelFile(path, grid, Subject(noun, table), **options).labels(column)


def read_periods(path: Path, column: str | int | None, grid: Grid, **options: Any) -> DomainMap:
    """Read each block's mining period. The names are in natural order: Y2 before Y10, and Jan before Feb."""
    found = read_marks(path, column, grid, "period", "[report.schedule]", **options)
    order = sorted(range(len(found.names)), key=lambda code: _natural(found.names[code]))
    recode = np.append(np.argsort(order), -1).astype(np.int16)
    return replace(found.recoded(recode), names=[found.names[code] for code in order])


def read_numbers(
    path: Path,
    column: str | int | None,
    grid: Grid,
    noun: str,
    table: str,
    *,
    positive: bool = False,
    **options: Any,
) -> BlockNumbers:
    """Read a number for each block, such as its density, from a `column` of a block model.

    Messages call a number `noun`, and name `table` as the part of the job that asks for it. With `positive`,
    values of 0 or less count as missing.
    """
    return BlockModelFile(path, grid, Subject(noun, table), **options).numbers([column], positive=positive)


def _natural(name: str) -> tuple[list[float], list[tuple[float, str]]]:
    """Return the key that sorts the names of periods in time: by number or month, and not by letter.

    Years come first wherever they stand, as in Q1 2027, Q1 FY27, Q1 Y2 and Jan-27.
    """
    words = re.findall(r"(?:^-)?\d+(?:\.\d+)?|[^\W\d]+", name.casefold())
    years = [float(word) for word in words if re.fullmatch(r"(19|20)\d\d", word) and len(words) > 1]
    months = _MONTHS if "-" in name else ()
    marks = ("y", "yr", "year", "fy", "cy") if len(words) > 2 else months
    years = years or [float(n) for mark, n in pairwise(words) if mark in marks and n.isdecimal()]
    return years, [
        (float(word), "")
        if word[-1].isdecimal()
        else (_MONTHS.index(word[:3]), "")
        if word[:3] in _MONTHS
        else (np.inf, word)
        for word in words
    ]
