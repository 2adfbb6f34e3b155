"""Reading a result."""

from functools import cached_property
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from hpcsim.errors import InputError
from hpcsim.geometry.fields import Window
from hpcsim.geometry.grid import Grid
from hpcsim.model.model import Model, Output
from hpcsim.model.record import RunRecord
from hpcsim.results.format import FORMAT_NUMBERS, Provenance, name_of, read_grid, read_model, read_provenance


class StoredResult:
    """An open result: its blocks by window, and the `model` and `record` that it was made with."""

    def __init__(self, path: Path):
        self.path = path
        self.file = open_netcdf(path, "result", "Give the NetCDF file that `hpcsim run` wrote.")
        for variable in self.file.variables.values():
            if variable.ndim == 4:
                variable.set_var_chunk_cache(size=0)  # Chunks are read whole and once.
        version = getattr(self.file, "hpcsim_format", None)
        if version is None or "model" not in self.file.groups:
            self.close()
            raise InputError("this is not a whole result of hpcsim", "Give the file that a run wrote.", path)
        if version not in FORMAT_NUMBERS:
            self.close()
            raise InputError(
                f"this result has the format {version}, which is newer than {FORMAT_NUMBERS[-1]}",
                "Upgrade hpcsim.",
                path,
            )

    def close(self) -> None:
        self.file.close()

    @property
    def model(self) -> Model:
        return self._restored[0]

    @property
    def record(self) -> RunRecord:
        return self._restored[1]

    @cached_property
    def provenance(self) -> Provenance:
        return read_provenance(self.file)

    @cached_property
    def _restored(self) -> tuple[Model, RunRecord]:
        return read_model(self.file)

    @cached_property
    def grid(self) -> Grid:
        return read_grid(self.file)

    def read(self, output: Output, window: Window, rows: slice = slice(None)) -> np.ndarray:
        """[row, z, y, x], where the rows are realizations or categories."""
        return read_values(self.file, self.path, name_of(output), (rows, *window))


def open_netcdf(path: Path, noun: str, remedy: str) -> netCDF4.Dataset:
    """A file that hpcsim wrote, whose values are read as they are stored. `noun` names it in a refusal."""
    try:
        with path.open("rb"):  # The NetCDF library would also take a web address for a name.
            file = netCDF4.Dataset(path.absolute())
    except OSError as error:
        raise InputError(f"this {noun} cannot be opened: {error.strerror}", remedy, path) from None
    file.set_auto_maskandscale(False)
    return file


def read_values(file: netCDF4.Dataset, path: Path, name: str, index: tuple[Any, ...]) -> np.ndarray:
    try:
        return file[name][index]
    except (OSError, RuntimeError, IndexError) as error:
        raise InputError(f"{name} cannot be read ({error})", "The file is damaged.", path) from None
