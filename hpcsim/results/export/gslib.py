"""GSLIB's Geo-EAS grids: a column per variable, x fastest, and one realization after another."""

from typing import BinaryIO

import numpy as np

from hpcsim.results.export.blocks import BlockModel, Variable
from hpcsim.results.export.text import SINGLE, RowFormat, number

MISSING = -999.0


def write(model: BlockModel, file: BinaryIO) -> None:
    grid, variables = model.grid, model.variables
    missing = MISSING if model.missing is None else model.missing
    realizations = (0,) if all(each.is_map for each in variables) else model.realizations
    turn = (
        f"; rotated {number(grid.azimuth)} degrees clockwise about the first centre" if grid.azimuth else ""
    )
    counts = (len(variables), *grid.shape, *grid.origin, *grid.spacing, len(realizations))
    title = f"hpcsim block model; missing values are {number(missing)}{turn}"
    header = [title, " ".join(map(number, counts)), *map(_heading, variables)]
    file.write("".join(" ".join(line.split()) + "\n" for line in header).encode())
    rows = RowFormat([SINGLE] * len(variables), " ", missing)
    for realization in realizations:
        for window in model.windows(len(variables)):
            file.write(rows.text(np.array([each.numbers(window, realization) for each in variables])))


def _heading(variable: Variable) -> str:
    is_plain = tuple(map(str, variable.codes)) == variable.labels
    return variable.name if is_plain else f"{variable.name} ({', '.join(variable.legend)})"
