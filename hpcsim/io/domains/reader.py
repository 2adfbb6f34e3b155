"""The one reader of block models: rows with centres, sub-blocks, a column in grid order, or NetCDF."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hpcsim.errors import InputError
from hpcsim.geometry.grid import Grid
from hpcsim.io.destination import is_netcdf
from hpcsim.io.domains.blocks import DomainMap
from hpcsim.io.domains.netcdf import labels_from_netcdf, numbers_from_netcdf
from hpcsim.io.domains.numbers import BlockNumbers
from hpcsim.io.domains.places import PLACE_KEYS, Key
from hpcsim.io.domains.rows import labels_from_table, numbers_from_table
from hpcsim.io.domains.subject import Subject
from hpcsim.io.tables import Table, read_table


class BlockModelFile:
    """A user's block model, opened to be laid on the job's grid.

    The options `x` to `dz` name the columns of centres and sizes where their names are unusual. Any others
    are those of `read_table`.
    """

    def __init__(
        self, path: Path, grid: Grid, subject: Subject, missing: Sequence[float | str] = (), **options: Any
    ):
        self.path, self.grid, self.subject, self.missing = Path(path), grid, subject, missing
        self.given: list[Key] = [options.pop(key, None) for key in PLACE_KEYS]
        self.table: Table | None = None  # A NetCDF file has none.
        if not (self.path.is_file() and is_netcdf(self.path)):
            self.table = read_table(self.path, **options)
        elif any(self.given[3:]):
            raise InputError("a NetCDF file has no sub-blocks", "Remove `dx`, `dy` and `dz`.", self.path)

    def labels(self, column: Key) -> DomainMap:
        """Read each block's label from a column of names or codes. None stands for the only column."""
        if self.table is None:
            return labels_from_netcdf(
                self.path, column, self.grid, self.given[:3], self.missing, self.subject
            )
        return labels_from_table(self.table, column, self.grid, self.given, self.missing, self.subject)

    def numbers(
        self, columns: Sequence[Key], *, positive: bool = False, grid_order: bool = False
    ) -> BlockNumbers:
        """Read each block's numbers from one or more columns.

        With `positive`, only values above 0 count. With `grid_order`, a table's rows are in that order
        whatever coordinates they have, and may hold several grids.
        """
        reading = columns, self.grid, self.given, self.missing, self.subject, positive
        if self.table is not None:
            return numbers_from_table(self.table, *reading, grid_order)
        if grid_order:
            raise InputError("a NetCDF file has an order of its own", "Remove `grid_order`.", self.path)
        return numbers_from_netcdf(self.path, *reading)
