"""Tables past a limit are refused before they are held in memory."""

import tracemalloc

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from hpcsim.errors import InputError
from hpcsim.io.tables import read_table
from hpcsim.io.tables.limits import MOST


@pytest.mark.parametrize(
    ("piece", "times", "words"),
    [
        (b"\n", 50_000_001, "50,000,000 rows"),
        (b"7", 20_000_000, "line 2: .* 1,000,000 bytes in a line"),
        (b"7", 200_000, "line 2: .* 131,072 characters"),
        (b"7,", 10_001, "line 2: .* 10,000 columns"),
        (b"7 ", 10_001, "line 2: .* 10,000 columns"),
        (b"", 0, "4,000,000,000 bytes"),
    ],
)
def test_text_past_a_limit(tmp_path, piece, times, words):
    path = tmp_path / "large.csv"
    with path.open("wb") as file:
        file.write(b"X,V\n" + piece * times)
        if not times:
            file.truncate(MOST["bytes"] + 1)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=words):
            read_table(path)
        assert tracemalloc.get_traced_memory()[1] < 5e6
    finally:
        tracemalloc.stop()
        path.unlink()


def test_the_widest_table_is_read(tmp_path):
    path = tmp_path / "wide.csv"
    path.write_text(",".join(f"V {n}" for n in range(10_000)) + "\n" + ",".join(["1.5"] * 10_000))
    assert read_table(path).numbers(10_000).tolist() == [1.5]


@pytest.mark.parametrize("what", ["rows", "columns", "cells", "bytes"])
def test_every_format_is_held_to_the_limits(tmp_path, monkeypatch, what):
    monkeypatch.setitem(MOST, what, 2)
    (tmp_path / "a.csv").write_text("X,Y,V\n" + "1,2,3\n" * 3)
    pq.write_table(pa.table({name: [1, 2, 3] for name in "XYV"}), tmp_path / "a.parquet")
    book = openpyxl.Workbook()
    book.active["C3"] = 1
    book.save(tmp_path / "a.xlsx")
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match=f"limit of 2 {what}"):
            read_table(path)
