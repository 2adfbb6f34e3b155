"""Some of a table's rows, as a table of their own."""

from copy import copy

import numpy as np

from hpcsim.io.tables.column import Column
from hpcsim.io.tables.table import Table


def subset(table: Table, is_kept: np.ndarray) -> Table:
    """Return the kept rows. Messages about them still give their lines in the file."""
    part, rows = copy(table), np.flatnonzero(is_kept).tolist()
    part.lines = table.lines[rows]
    part.columns = [
        Column(part, each.name, each.cells.take(rows), each.originals and [each.originals[at] for at in rows])
        for each in table.columns
    ]
    return part
