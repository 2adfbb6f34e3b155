"""Writing summary.nc: maps over the grid of a result."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from hpcsim import __version__
from hpcsim.geometry.grid import Grid
from hpcsim.io.result import BLOCK_AXES, define_grid


class SummaryWriter:
    def __init__(self, path: Path, grid: Grid, attributes: Mapping[str, Any]):
        self.grid = grid
        self._file = netCDF4.Dataset(path.absolute(), "w")
        own = {"title": "Summary of a simulated block model", "source": f"hpcsim {__version__}"}
        self._file.setncatts({"Conventions": "CF-1.11", **own, "hpcsim_version": __version__, **attributes})
        define_grid(self._file, grid)

    def define(self, name: str, title: str, units: str = "", over: str | None = None) -> None:
        """Add a map over the blocks and, before those, the axis `over`. Unwritten tiles take no space."""
        axes, chunks = (over or "", *BLOCK_AXES)[not over :], (1, *self.grid.tile_shape[::-1])[not over :]
        variable = self._file.createVariable(
            name, "f4", axes, fill_value=np.float32("nan"), chunksizes=chunks
        )
        variable.setncatts(_described(title, units))
        if self.grid.azimuth:
            variable.coordinates = "northing easting"
        variable.set_auto_maskandscale(False)
        variable.set_var_chunk_cache(size=0)  # Chunks are written whole and once.

    def write(self, name: str, window: tuple[slice, ...], values: np.ndarray) -> None:
        self._file[name][(..., *window)] = values

    def add_axis(self, name: str, values: np.ndarray, title: str, units: str = "") -> None:
        self._file.createDimension(name, len(values))
        self.add(name, (name,), values, title, units)

    def add(self, name: str, axes: tuple[str, ...], values: np.ndarray, title: str, units: str = "") -> None:
        variable = self._file.createVariable(name, values.dtype, axes)
        variable.setncatts(_described(title, units))
        variable[:] = values

    def finish(self, attributes: Mapping[str, Any]) -> None:
        self._file.setncatts(dict(attributes))
        self._file.close()

    def discard(self) -> None:
        with suppress(OSError, RuntimeError):
            if self._file.isopen():
                self._file.close()


def _described(title: str, units: str) -> dict[str, str]:
    return {"long_name": title} | ({"units": units} if units else {})
