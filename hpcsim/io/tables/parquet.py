"""The columns of a Parquet file or a DataFrame, in the form that those of a text table have."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hpcsim.errors import InputError
from hpcsim.io.tables.body import JOINT, Body
from hpcsim.io.tables.cells import CONTROLS, STORED_POINT
from hpcsim.io.tables.limits import Header, check_shape, check_size

if TYPE_CHECKING:
    from pandas import DataFrame

_BATCH_CELLS = 200_000


def read_parquet(path: Path, notes: list[str]) -> tuple[Header, Body]:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        with path.open("rb") as stream, pq.ParquetFile(stream, page_checksum_verification=True) as file:
            names, columns = _read(file, path, notes)
            rows = file.metadata.num_rows
    except (pa.ArrowException, OSError, ValueError, OverflowError) as error:
        cause = f"the Parquet file is cut short or damaged ({str(error)[:100]!r})"
        raise InputError(cause, "Write it again.", path) from None
    if not rows or not columns:
        raise InputError("the table has no rows of values", "Export it again, with its rows.", path)
    if any(not column or sum(piece.count(JOINT) + 1 for piece in column) != rows for column in columns):
        raise InputError(
            f"the Parquet file does not hold the {rows:,} rows it states", "Write it again.", path
        )
    notes.append("Read as Parquet; its rows are called lines, from 1.")
    texts = [JOINT.join(columns.pop(0)) for _ in names]
    return Header(names, "\t", 0), Body(texts, np.arange(1, rows + 1), np.empty(0, np.int64))


def read_frame(frame: "DataFrame", path: Path, notes: list[str]) -> tuple[Header, Body]:
    """`path` only names it in messages. A named index counts as columns."""
    import pyarrow as pa

    frame = frame.reset_index([name for name in frame.index.names if name is not None and name not in frame])
    if frame.empty:
        raise InputError("the DataFrame has no values", "Check how its rows were chosen.", path)
    texts = []
    for _, column in frame.items():
        try:
            texts.append(_spelled(pa.chunked_array([pa.array(column, from_pandas=True)]).combine_chunks()))
        except (pa.ArrowException, TypeError, ValueError, OverflowError):  # As of numbers among texts.
            cells = [str(cell).encode(errors="replace") for cell in column]
            texts.append(_spelled(pa.array(cells, mask=column.isna().to_numpy())))
    notes.append("Read as a DataFrame; its rows, or lines, are counted from 0 as by iloc.")
    names = [" ".join(str(name).split()) for name in frame.columns]
    return Header(names, "\t", 0), Body(texts, np.arange(len(frame)), np.empty(0, np.int64))


def _read(file: Any, path: Path, notes: list[str]) -> tuple[list[str], list[list[str]]]:
    """The names, and each column's text in pieces."""
    import pyarrow as pa

    about, fields = file.metadata, list(file.schema_arrow)
    check_shape(about.num_rows, about.num_columns, path)
    check_size(sum(about.row_group(n).total_byte_size for n in range(about.num_row_groups)), "bytes", path)
    # The unnamed index of a pandas frame is no column of the user's.
    pieces: dict[int, list[str]] = {
        at: [] for at, field in enumerate(fields) if not field.name.startswith("__index_level_")
    }
    size = 0
    for batch in file.iter_batches(max(_BATCH_CELLS // max(len(fields), 1), 100), use_threads=False):
        batch.validate(full=True)
        for at in list(pieces) if len(batch) else ():
            try:
                pieces[at].append(_spelled(batch.column(at)))
                size += len(pieces[at][-1])
            except (pa.ArrowNotImplementedError, pa.ArrowInvalid):
                notes.append(f"Left out column {fields[at].name!r}, which holds neither numbers nor text.")
                del pieces[at]
        check_size(size, "bytes", path)
    return [" ".join(fields[at].name.split()) for at in pieces], list(pieces.values())


def _spelled(values: Any) -> str:
    import pyarrow as pa
    import pyarrow.compute as pc

    if pa.types.is_dictionary(values.type):
        values = values.dictionary_decode()
    text = values.cast(pa.string())
    if pa.types.is_floating(values.type) or pa.types.is_decimal(values.type):
        text = pc.replace_substring(text, ".", STORED_POINT)
    elif not pa.types.is_integer(values.type):
        text = pc.replace_substring_regex(text, CONTROLS, " ")
    return JOINT.join([cell or "" for cell in text.to_pylist()])
