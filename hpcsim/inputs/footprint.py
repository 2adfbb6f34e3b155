"""The memory that reading and fitting a job's inputs will take, told from the files before they are read."""

import os
from contextlib import suppress
from pathlib import Path

from hpcsim.inputs.reading import input_files
from hpcsim.io.destination import expand_home
from hpcsim.io.meshes import is_mesh
from hpcsim.io.tables.reader import TableSource
from hpcsim.job.schema import Job

# In bytes, as `benchmarks/scale.py` and `benchmarks/reading.py` measure them.
_SAMPLE, _VALUE, _BLOCK_ROW = 580, 50, 200
_PER_TABLE_BYTE, _PER_MESH_BYTE, _PACKED_ROW = 3, 8, 24


def reading_bytes(job: Job, samples: "TableSource | None" = None) -> float:
    """Return an estimate of the peak memory, in bytes, of reading and fitting a job's inputs.

    The samples stay in memory, and the other files are read one at a time. The figures for meshes and
    compressed tables are a guess.
    """
    files, per_sample = input_files(job), _SAMPLE + _VALUE * (len(job.variables) + bool(job.geology))
    source = files.pop("samples", None) if samples is None else samples
    others = [_file_bytes(path, _BLOCK_ROW) for name, path in files.items() if name != "samples"]
    if isinstance(source, str | os.PathLike):
        return _file_bytes(expand_home(source), per_sample) + max(others, default=0)
    return per_sample * (0 if source is None else len(source)) + max(others, default=0)


def _file_bytes(path: Path, per_row: int) -> float:
    """Return an estimate of the memory that reading a file takes, where each row needs `per_row` bytes."""
    with suppress(OSError):  # Its reader says what is wrong.
        if (size := path.stat().st_size) and is_mesh(path):
            return _PER_MESH_BYTE * size
        if size:
            with path.open("rb") as file:
                start = file.read(2**16)
            if start.startswith((b"\x89HDF", b"CDF")):  # NetCDF is read by window.
                return 0
            row = (
                _PACKED_ROW if start.startswith((b"PK", b"PAR1")) else len(start) / max(start.count(b"\n"), 1)
            )
            return size * (_PER_TABLE_BYTE + per_row / row)
    return 0
