"""A column's cells, held and parsed by Arrow."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hpcsim.io.arrow import from_numpy, from_texts, to_numpy
from hpcsim.io.tables.cells import plain


class Column:
    """`stored` has the numbers that the file stores as numbers, and NaN for the other cells."""

    def __init__(self, array: pa.Array, stored: np.ndarray | None = None):
        self.array, self.stored = array, stored

    def __getitem__(self, row: int | np.integer) -> str:
        return str(self.array[int(row)].as_py())

    def take(self, rows: np.ndarray) -> "Column":
        """Rows in ascending order."""
        return self if len(rows) == len(self.array) else Column(self.array.take(from_numpy(rows)))

    @property
    def letters(self) -> np.ndarray:
        """The bytes of all the cells together, for quick tests."""
        return np.frombuffer(self.array.cast(pa.large_string()).buffers()[2] or b"", np.uint8)

    @cached_property
    def is_ascii(self) -> bool:
        return bool(self.letters.max(initial=0) < 128)

    @cached_property
    def text(self) -> pa.Array:
        text = self.array.cast(pa.large_string())
        return pc.ascii_trim_whitespace(text if self.is_ascii else from_texts(map(plain, text.to_pylist())))

    def matches(self, pattern: str) -> np.ndarray:
        return to_numpy(pc.match_substring_regex(self.text, pattern), bool)

    def contains(self, text: str) -> np.ndarray:
        return to_numpy(pc.match_substring(self.text, text), bool)

    def find(self, text: str) -> int:
        """The first row with this text among stored numbers, or -1."""
        if self.stored is None or self.array.type != pa.large_string():
            return -1
        return pc.index(self.array, from_texts([text])[0]).as_py()

    def typed(self, but: Iterable[str] = ()) -> np.ndarray:
        """The rows that hold text, other than the words `but` in any case."""
        if self.array.type != pa.large_string():
            return np.empty(0, np.int64)
        lower = pc.ascii_lower(self.text) if self.is_ascii else pc.utf8_lower(self.text)
        chosen = ~to_numpy(pc.is_in(lower, from_texts(but)), bool)
        return np.flatnonzero(chosen if self.stored is None else chosen & np.isnan(self.stored))

    def replaced(self, pattern: str, replacement: str) -> "Column":
        return Column(pc.replace_substring_regex(self.text, pattern, replacement))

    def floats(self, comma: bool) -> np.ndarray:
        """The nearest doubles. A cell that is not a bare number raises a ValueError."""
        return to_numpy(pc.replace_substring(self.text, ",", ".") if comma else self.text, np.float64)

    def distinct(self) -> tuple[list[str], np.ndarray]:
        """The different cells, and each row's index among them."""
        found = pc.dictionary_encode(self.array, null_encoding="encode")
        texts = found.dictionary.cast(pa.large_string()).to_pylist()
        return [text or "" for text in texts], to_numpy(found.indices, np.int32)


def joined(columns: Iterable[Column]) -> Column:
    return Column(pa.concat_arrays([column.text for column in columns]))


def stored_column(array: pa.Array) -> Column:
    """Of Parquet or a DataFrame. A float32 or a decimal counts as the double nearest to its digits."""
    if pa.types.is_dictionary(array.type):
        array = array.dictionary_decode()
    if pa.types.is_integer(array.type) or pa.types.is_float64(array.type):
        return Column(array, to_numpy(array, np.float64))
    text = array.cast(pa.large_string())
    if pa.types.is_floating(array.type) or pa.types.is_decimal(array.type):
        return Column(stored := text.cast(pa.float64()), to_numpy(stored, np.float64))
    return Column(pc.coalesce(text, from_texts([""])[0]))


def numbers_among(values: Iterable[Any]) -> np.ndarray:
    """`Column.stored` for a mix of numbers and texts such as "<0.01"."""
    return np.array([each if isinstance(each, float) or type(each) is int else np.nan for each in values])
