"""Reading a result from its file."""

from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import netCDF4
import numpy as np

from hpcsim.errors import InputError, command
from hpcsim.geometry.windows import Window
from hpcsim.model.model import Output
from hpcsim.results.checksums import array_sum
from hpcsim.results.edits import check_extent, check_variables, edited
from hpcsim.results.format import (
    BLOCK_AXES,
    CATEGORY,
    FORMAT_NUMBER,
    FORMAT_NUMBERS,
    MINORITY,
    MODEL,
    REALIZATION,
)
from hpcsim.results.mixed_blocks import has_minority
from hpcsim.results.recorded import RESTORE, RecordedResult, read_values

if TYPE_CHECKING:
    import xarray


class StoredResult(RecordedResult):
    """A result's file, open for reading.

    One whose layout or model has changed is refused, unless another rank `has_examined` it already.
    Its blocks take longer to `verify`.
    """

    path: Path
    _cache_size: int | None = None

    def __init__(self, path: Path, has_examined: bool = False):
        self.path = path
        self.file = open_netcdf(path, "result", f"Give the NetCDF file that {command('run')} wrote.")
        try:
            if not has_examined:
                self._examine()
        except BaseException:
            self.close()
            raise
        self._cache_chunks(0)  # Chunks are mostly read whole and once.
        if has_minority(self.file):
            self.file[MINORITY].set_var_chunk_cache(size=0)

    @cached_property
    def blocks(self) -> "xarray.Dataset":
        import xarray

        # A second handle on the file could close what the library shares between the two.
        blocks = xarray.open_dataset(xarray.backends.NetCDF4DataStore(self.file), cache=False)
        blocks.set_close(None)
        blocks.encoding["source"] = str(self.path.absolute())
        return blocks

    def read(self, output: Output, window: Window, rows: slice = slice(None)) -> np.ndarray:
        sides = zip(window, self.grid.tile_shape[::-1], strict=True)
        if any(each.start % side for each, side in sides):
            self._cache_chunks(2**17 * self._depth)  # Without room for a chunk, a part is read row by row.
        elif self._depth > 1:
            self._cache_chunks(0)  # With room, all of a chunk is read for the sake of one realization.
        return super().read(output, window, rows)

    def _read(self, name: str, index: tuple[Any, ...]) -> np.ndarray:
        return read_values(self.file, self.path, name, index)

    def _cache_chunks(self, size: int) -> None:
        """Give each variable with layers a chunk cache of `size` bytes."""
        if size != self._cache_size:
            self._cache_size = size
            for variable in self._layered():
                variable.set_var_chunk_cache(size=size)

    @cached_property
    def _depth(self) -> int:
        """The most realizations that a chunk holds."""
        chunks = [each.chunking() for each in self._layered()]
        return max((each[0] for each in chunks if isinstance(each, list)), default=1)

    def _layered(self) -> list[netCDF4.Variable]:
        return [each for each in self.file.variables.values() if each.ndim == 4]

    def _examine(self) -> None:
        """Refuse a file that is no result, is of a newer format, or has a changed layout or model."""
        file, path = self.file, self.path
        if (version := getattr(file, FORMAT_NUMBER, None)) is None:
            raise InputError("this is not a whole result of hpcsim", "Give the file that a run wrote.", path)
        if version not in FORMAT_NUMBERS:
            cause = f"this result has the format {version}, which is newer than {FORMAT_NUMBERS[-1]}"
            raise InputError(cause, "Upgrade hpcsim.", path)
        if MODEL not in file.groups:
            cause = (
                "this is not a whole result of hpcsim: it has no model, so it was edited or never finished"
            )
            raise InputError(cause, "Give the file that a run wrote.", path)
        try:
            check_extent(file, path)
            blocks, arrays = self._checksums or ({}, {})
            for name in blocks:
                if name not in file.variables:
                    raise edited(path, f"the variable {name} is gone")
            for name, expected in arrays.items():
                if array_sum(file[name][...]) != expected:
                    raise self._damaged(name)
            check_variables(file, path, self.model)
            if has_minority(file) and file[MINORITY].dimensions != (REALIZATION, CATEGORY, *BLOCK_AXES):
                raise edited(path, f"{MINORITY} has other axes")
            self.provenance, self._cut_lists  # noqa: B018
        except (AttributeError, IndexError, KeyError, TypeError, ValueError) as error:
            raise edited(path, f"a part of it is gone or has changed ({error})") from error
        except (OSError, RuntimeError) as error:
            raise InputError(f"this result is damaged ({error})", RESTORE, path) from error


def open_netcdf(path: Path, noun: str, remedy: str) -> netCDF4.Dataset:
    """Open a NetCDF file of hpcsim's, with no masking or scaling. `noun` names it in a refusal."""
    try:
        with path.open("rb"):  # The NetCDF library would also take a web address for a name.
            file = netCDF4.Dataset(path.absolute())
    except OSError as error:
        raise InputError(f"this {noun} cannot be opened: {error.strerror}", remedy, path) from None
    file.set_auto_maskandscale(False)
    return file
