"""Filling a table from text, a sheet, a Parquet file or a DataFrame."""

import csv
import io
from typing import Any

import numpy as np
import pyarrow as pa

from hpcsim.errors import InputError
from hpcsim.io.arrow import from_texts
from hpcsim.io.tables.column import Column, numbers_among, stored_column
from hpcsim.io.tables.geoeas import geoeas_header
from hpcsim.io.tables.header import Header, delimited_header, first_lines
from hpcsim.io.tables.limits import check_shape, check_size
from hpcsim.io.tables.rows import Rows
from hpcsim.io.tables.table import Table
from hpcsim.io.tables.workbook import sheet_rows, spelled


def read_delimited(
    table: Table, text: str, separator: str | None, sheet: list[list[Any]] | None = None
) -> Table:
    """If the text spells a `sheet`, it serves to find the header and the rows; numbers are the sheet's."""
    path, head = table.path, first_lines(text, table.path)
    header = geoeas_header(head, separator, path) or delimited_header(head, separator, path)
    table.notes += [note for note in header.notes if not (sheet and "separated by" in note)]
    rows = Rows(text, header, path, table.notes, table.warnings)
    for at, column in enumerate(rows.columns if sheet else ()):
        column.stored = numbers_among((sheet or [])[line - 1][at] for line in rows.lines)
    table.empty_lines = rows.empty_lines
    return table.fill(header, rows.columns, rows.lines)


def read_sheet(table: Table, wanted: str | int | None) -> Table:
    rows, text = sheet_rows(table, wanted), io.StringIO()
    width = max(map(len, rows))
    rows = [row + [None] * (width - len(row)) for row in rows]
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(map(spelled, row) for row in rows)
    return read_delimited(table, text.getvalue(), "\t", rows)


def read_parquet(table: Table) -> Table:
    from pyarrow.parquet import ParquetFile

    path, names, columns = table.path, [], []
    try:
        with path.open("rb") as stream, ParquetFile(stream, page_checksum_verification=True) as file:
            about = file.metadata
            check_shape(about.num_rows, about.num_columns, path)
            check_size(
                sum(about.row_group(n).total_byte_size for n in range(about.num_row_groups)), "bytes", path
            )
            batches, size = [], 0
            for batch in file.iter_batches(use_threads=False):
                batch.validate(full=True)
                check_size(size := size + batch.nbytes, "bytes", path)
                batches.append(batch)
            whole = pa.Table.from_batches(batches, file.schema_arrow)
        if len(whole) != about.num_rows:
            raise ValueError(f"it does not hold the {about.num_rows:,} rows it states")
        for name, array in zip(whole.column_names, whole.columns, strict=True):
            if name.startswith("__index_level_"):  # The unnamed index of a pandas frame.
                continue
            try:
                columns.append(stored_column(array.combine_chunks()))
                names.append(name)
            except (pa.ArrowNotImplementedError, pa.ArrowInvalid):
                table.notes.append(f"Left out column {name!r}, which holds neither numbers nor text.")
    except (pa.ArrowException, OSError, ValueError, OverflowError) as error:
        cause = f"the Parquet file is cut short or damaged ({str(error)[:100]!r})"
        raise InputError(cause, "Write it again.", path) from None
    table.notes.append("Read as Parquet; its rows are called lines, from 1.")
    return table.fill(Header(names, "", 0), columns, np.arange(1, len(whole) + 1))


def read_frame(table: Table, frame: Any) -> Table:
    """A named index counts as columns."""
    frame = frame.reset_index([name for name in frame.index.names if name is not None and name not in frame])
    if frame.empty:
        raise InputError("the DataFrame has no values", "Check how its rows were chosen.", table.path)
    columns = []
    for _, series in frame.items():
        try:
            columns.append(
                stored_column(pa.chunked_array([pa.array(series, from_pandas=True)]).combine_chunks())
            )
        except (pa.ArrowException, TypeError, ValueError, OverflowError):  # As of numbers among texts.
            values = series.astype(object).where(series.notna(), None).tolist()
            columns.append(Column(from_texts(map(spelled, values)), numbers_among(values)))
    table.notes.append("Read as a DataFrame; its rows, or lines, are counted from 0 as by iloc.")
    return table.fill(Header([*map(str, frame.columns)], "", 0), columns, np.arange(len(frame)))
