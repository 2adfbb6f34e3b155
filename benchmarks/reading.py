"""Time and memory of reading tables against their rows: `python -m benchmarks.reading [FORM ...]`.

With `--pandas`, the time against that of pandas instead.
"""

import re
import subprocess
import sys
import tempfile
import time
import timeit
from pathlib import Path

import numpy as np

from hpcsim.geometry.grid import Grid
from hpcsim.io.domains import read_domains
from hpcsim.io.tables import read_table

ROWS = dict.fromkeys(["csv", "semicolons", "geoeas", "parquet", "domains"], 2_000_000) | {"xlsx": 100_000}
NAMES = ["x", "y", "z", "grade", "rock"]


def write(path, form, rows):
    import openpyxl
    import pyarrow as pa
    import pyarrow.csv
    import pyarrow.parquet

    random = np.random.default_rng(1)
    centres = np.indices((100, 10, rows // 1000)).reshape(3, -1) + 0.5
    table = pa.table([*centres, random.lognormal(size=rows).round(4), random.integers(1, 9, rows)], NAMES)
    if form == "parquet":
        pyarrow.parquet.write_table(table, path)
    elif form == "xlsx":
        book = openpyxl.Workbook(write_only=True)
        sheet = book.create_sheet()
        for row in (NAMES, *zip(*table.to_pydict().values(), strict=True)):
            sheet.append(row)
        book.save(path)
    else:
        pyarrow.csv.write_csv(table, path)
        if form == "semicolons":
            path.write_bytes(path.read_bytes().translate(bytes.maketrans(b",.", b";,")))
        elif form == "geoeas":
            body = path.read_text().partition("\n")[2].replace(",", " ")
            path.write_text("\n".join(["Samples", "5", *NAMES, body]))


def read(path, form, rows):
    if form == "domains":
        return read_domains(path, "rock", Grid.of((0.5,) * 3, (1,) * 3, (100, 10, rows // 1000)))
    table = read_table(path)
    return [table.numbers(name) for name in NAMES[:4]], table.labels("rock")


def peak_megabytes():
    """Linux's figure, since getrusage would count the parent's peak too."""
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1000


def measure(folder, form, rows):
    """In a fresh process, after a small file has loaded the libraries."""
    read(folder / "small", form, 1000)
    memory, start = peak_megabytes(), time.process_time()
    read(folder / "large", form, rows)
    print(time.process_time() - start, peak_megabytes() - memory)


def compare(folder, form):
    write(folder / "small", form, 1000)
    sizes, figures = (ROWS[form] // 10, ROWS[form]), []
    for rows in sizes:
        write(folder / "large", form, rows)
        command = [sys.executable, "-m", "benchmarks.reading", "--measure", folder, form, str(rows)]
        figures.append([float(word) for word in subprocess.check_output(command).split()])
    (t0, m0), (t1, m1) = figures
    times, memories = f"{t0:.2f} / {t1:.2f} | {t1 / t0:.1f}", f"{m0:.0f} / {m1:.0f} | {m1 / max(m0, 1):.1f}"
    print(f"| {form} | {sizes[0]:,} / {sizes[1]:,} | {times} | {memories} |", flush=True)


def against_pandas(folder, form, rows=300_000):
    """The least processor time of five tries each, in one process."""
    import pandas as pd

    path, reader = folder / "large", getattr(pd, f"read_{form}")
    write(path, form, rows)
    ours, theirs = (
        min(timeit.repeat(each, timer=time.process_time, number=1, repeat=5))
        for each in (lambda: read(path, form, rows), lambda: reader(path))
    )
    print(f"| {form} | {rows:,} | {ours:.3f} | {theirs:.3f} | {ours / theirs:.1f} |", flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--measure"]:
        measure(Path(sys.argv[2]), sys.argv[3], int(sys.argv[4]))
    elif sys.argv[1:] == ["--pandas"]:
        with tempfile.TemporaryDirectory() as scratch:
            for form in ("csv", "parquet"):
                against_pandas(Path(scratch), form)
    else:
        with tempfile.TemporaryDirectory() as scratch:
            for form in sys.argv[1:] or ROWS:
                compare(Path(scratch), form)
