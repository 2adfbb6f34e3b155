"""Block models as Parquet, with the rows and the columns of CSV."""

from typing import BinaryIO

import numpy as np

from hpcsim.geometry.crs import reference_system
from hpcsim.results.export.blocks import BlockModel
from hpcsim.results.export.rows import active_rows, place_names


def write_parquet(model: BlockModel, file: BinaryIO) -> None:
    """Write a block model as a Parquet table, with a row for each active block.

    Coordinates and sizes are doubles, grades are singles, and categories are names. A missing value is a
    null.
    """
    import pyarrow as pa
    from pyarrow.parquet import ParquetWriter

    grid, columns, places = model.grid, model.columns(), place_names(model.grid)
    fields = [(name, pa.float64()) for name in places]
    fields += [(name, pa.string() if each.labels else pa.float32()) for name, each, _ in columns]
    stated = {"units": grid.units, "crs": grid.crs and reference_system(grid.crs).to_wkt()}
    schema = pa.schema(fields, {key: text for key, text in stated.items() if text})
    labels = [()] * len(places) + [each.labels for _, each, _ in columns]

    def cells(values: np.ndarray, names: tuple[str, ...]) -> pa.Array:
        numbers = pa.array(values, mask=np.isnan(values))
        return pa.array(names).take(numbers.cast(pa.int64())) if names else numbers

    with ParquetWriter(file, schema) as writer:
        for values in active_rows(model):
            writer.write_table(pa.table([*map(cells, values, labels)], schema.names).cast(schema))
