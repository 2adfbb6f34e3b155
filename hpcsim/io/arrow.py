"""Arrays to and from Arrow. `pyarrow.array` and `to_numpy` import pandas, which slows every start."""

from collections.abc import Iterable

import numpy as np
import pyarrow as pa


def from_numpy(values: np.ndarray, valid: np.ndarray | None = None) -> pa.Array:
    """An array of numbers, null where `valid` is false."""
    bits = None if valid is None else pa.py_buffer(np.packbits(valid, bitorder="little"))
    buffers = [bits, pa.py_buffer(np.ascontiguousarray(values))]
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), buffers)


def from_texts(texts: Iterable[str]) -> pa.Array:
    encoded = [text.encode(errors="replace") for text in texts]
    buffers = [None, pa.py_buffer(np.cumsum([0, *map(len, encoded)])), pa.py_buffer(b"".join(encoded))]
    return pa.Array.from_buffers(pa.large_string(), len(encoded), buffers)


def matches(text: pa.Array, pattern: str) -> np.ndarray:
    from pyarrow.compute import match_substring_regex

    return to_numpy(match_substring_regex(text, pattern), bool)


def to_numpy(array: pa.Array, dtype: type) -> np.ndarray:
    """A read-only view where the type allows it. Nulls, which only floats may have, become NaN."""
    if not len(array):
        return np.empty(0, dtype)
    stored = np.dtype(np.uint8 if dtype is bool else dtype)
    array = array.cast(pa.from_numpy_dtype(stored), safe=False)
    values: np.ndarray = np.frombuffer(array.buffers()[1], dtype, len(array), array.offset * stored.itemsize)
    return np.where(to_numpy(array.is_null(), bool), np.nan, values) if array.null_count else values
