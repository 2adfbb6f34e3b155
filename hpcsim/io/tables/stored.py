"""Parquet files and DataFrames, whose columns have names and types."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hpcsim.errors import InputError
from hpcsim.io.tables.cells import spelled
from hpcsim.io.tables.header import Header
from hpcsim.io.tables.limits import check_shape, check_size
from hpcsim.io.tables.table import Table


def read_parquet(table: Table) -> Table:
    """Fill `table` from the Parquet file at its path, and return it."""
    from pyarrow.parquet import ParquetFile

    path, names, cells, batches, size = table.path, [], [], [], 0
    try:
        with path.open("rb") as stream, ParquetFile(stream, page_checksum_verification=True) as file:
            about = file.metadata
            check_shape(about.num_rows, about.num_columns, path)
            groups = map(about.row_group, range(about.num_row_groups))
            check_size(sum(group.total_byte_size for group in groups), "bytes", path)
            for batch in file.iter_batches(use_threads=False):
                batch.validate(full=True)
                check_size(size := size + batch.nbytes, "bytes", path)
                batches.append(batch)
            whole = pa.Table.from_batches(batches, file.schema_arrow)
        if len(whole) != about.num_rows:
            raise ValueError(f"it does not hold the {about.num_rows:,} rows it states")
        for name, array in zip(whole.column_names, whole.columns, strict=True):
            try:
                if not name.startswith("__index_level_"):  # The unnamed index of a pandas frame.
                    cells.append(_numbers_or_text(array))
                    names.append(name)
            except (pa.ArrowNotImplementedError, pa.ArrowInvalid):
                table.notes.append(f"Left out column {name!r}, which holds neither numbers nor text.")
    except (pa.ArrowException, OSError, ValueError, OverflowError) as error:
        cause = f"the Parquet file is cut short or damaged ({str(error)[:100]!r})"
        raise InputError(cause, "Write it again.", path) from None
    table.notes.append("Read as Parquet; its rows are called lines, from 1.")
    return table.fill(Header(names), cells, np.arange(1, len(whole) + 1))


def read_frame(table: Table, frame: Any) -> Table:
    """Fill `table` from a pandas DataFrame, and return it. The named levels of its index become columns."""
    frame = frame.reset_index([name for name in frame.index.names if name is not None and name not in frame])
    if frame.empty:
        raise InputError("the DataFrame has no values", "Check how its rows were chosen.", table.path)
    cells, mixed = [], {}
    for at, (_, series) in enumerate(frame.items()):
        try:
            cells.append(_numbers_or_text(pa.chunked_array([pa.array(series, from_pandas=True)])))
        except (pa.ArrowException, TypeError, ValueError, OverflowError):
            values = series.astype(object).where(series.notna(), None)
            mixed[at] = [value if isinstance(value, int | float) else spelled(value) for value in values]
            texts = [spelled(value).encode(errors="replace") for value in mixed[at]]
            cells.append(pa.array(texts, pa.large_string()))
    table.notes.append("Read as a DataFrame; its rows are counted from 0 as by iloc.")
    table.fill(Header([*map(str, frame.columns)]), cells, np.arange(len(frame)))
    for at, column in enumerate(table.columns):
        column.originals = mixed.get(at, ())
    return table


def _numbers_or_text(chunks: pa.ChunkedArray) -> pa.Array:
    """Return an Arrow column as integers, float64 or stripped text.

    A float32 or a decimal becomes the float64 nearest to its printed digits.
    """
    array = chunks.combine_chunks()
    if pa.types.is_dictionary(array.type):
        array = array.dictionary_decode()
    if pa.types.is_integer(array.type) or pa.types.is_float64(array.type):
        return array
    text = array.cast(pa.large_string())
    if pa.types.is_floating(array.type) or pa.types.is_decimal(array.type):
        return text.cast(pa.float64())
    return pc.utf8_trim_whitespace(text.fill_null(""))
