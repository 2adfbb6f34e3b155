"""Writing a result's blocks from any rank, straight to their places in the NetCDF file.

A chunk is one layer of one tile, or in a large result several, uncompressed. Rank 0 has the HDF5 library
allot every chunk of the tiles that hold a simulated block, and fills none: the file has holes there. Any rank
can then fill a hole with a plain write. All other tiles take no space, and read as blank.
"""

import io
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import pairwise
from math import ceil, prod
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from hpcsim.geometry.grid import Grid
from hpcsim.geometry.windows import shape_of, tile_window, tiling, whole

_FEW_TILES = 256  # Up to this many tiles, reading them all is quicker than reading their index.
_MANY_CHUNKS = 2**15  # HDF5 takes a third of a second to allot this many chunks.
_LARGEST_CHUNK = 2**19  # In blocks. Other programs read a whole chunk for the sake of one layer.
Packed = tuple[tuple[int, ...], bytes]  # A compressed chunk: the indices of its first value, and its bytes.


def layers_per_chunk(grid: Grid, tiles: int, layers: int) -> int:
    """Return 1, unless a variable with these counts of tiles and layers would have too many chunks."""
    most = min(ceil(tiles * layers / _MANY_CHUNKS), _LARGEST_CHUNK // prod(grid.tile_shape))
    return ceil(layers / ceil(layers / max(most, 1)))


@dataclass(frozen=True, eq=False)
class ChunkIndex:
    """The offset in a result's file of each tile and layer, which lets any rank write its blocks."""

    grid: Grid
    tiles: np.ndarray  # Increasing.
    offsets: Mapping[str, np.ndarray]  # Per variable, [tile, chunk]: where each chunk starts in the file
    layers: Mapping[str, np.ndarray]  # Per variable, [2, layer]: its chunk, and the bytes before it in there

    @classmethod
    def allot(cls, path: Path, grid: Grid, tiles: np.ndarray, names: Iterable[str]) -> "ChunkIndex":
        """Reserve room in a closed file for these `tiles` of the named variables, and return its index.

        The variables must have no chunks yet. A tile's layers follow each other in the file.
        """
        offsets, layers, corners = {}, {}, tiling(grid).corners[tiles, ::-1].tolist()
        with _opened(path) as (file, stream):
            for name in names:
                variable, stream.holes = file[name], []
                count, depth = (len(variable), variable.chunks[0]) if variable.ndim == 4 else (1, 1)
                firsts = [(n,) for n in range(0, count, depth)] if variable.ndim == 4 else [()]
                stream.hole = np.empty(variable.chunks, variable.dtype).reshape(-1).view(np.uint8)
                write = variable.id.write_direct_chunk
                for corner in corners:
                    for first in firsts:
                        write((*first, *corner), stream.hole)
                stream.check()
                offsets[name] = np.reshape(stream.holes, (len(tiles), len(firsts)))
                chunks, places = np.divmod(np.arange(count), depth)
                layers[name] = np.array([chunks, places * (len(stream.hole) // depth)])
        return cls(grid, tiles, offsets, layers)

    def write(self, file: int, name: str, tile: int, layers: slice, values: np.ndarray) -> None:
        """Write one tile's `values` [layer, z, y, x], in the variable's own type, to a file descriptor."""
        if values.shape[1:] != (shape := self.grid.tile_shape[::-1]):
            padded = np.zeros((len(values), *shape), values.dtype)
            padded[:, *whole(values.shape[1:])], values = values, padded
        offsets, values = self._offsets(name, tile)[layers], np.ascontiguousarray(values)
        starts = [0, *(np.flatnonzero(np.diff(offsets) != values[0].nbytes) + 1).tolist(), len(offsets)]
        for start, stop in pairwise(starts):
            data, offset = values[start:stop].reshape(-1).view(np.uint8).data, int(offsets[start])
            while len(data):
                count = os.pwrite(file, data, offset)
                data, offset = data[count:], offset + count

    def read(self, file: int, name: str, tile: int, layers: slice, dtype: type) -> np.ndarray:
        """Return one tile's values [layer, z, y, x] from a file descriptor, as they were written."""
        offsets = self._offsets(name, tile)[layers].tolist()
        values: np.ndarray = np.empty((len(offsets), *self.grid.tile_shape[::-1]), dtype)
        for layer, offset in zip(values, offsets, strict=True):
            layer[:] = np.frombuffer(os.pread(file, layer.nbytes, offset), dtype).reshape(layer.shape)
        return values[:, *whole(shape_of(tile_window(self.grid, tile)))]

    def _offsets(self, name: str, tile: int) -> np.ndarray:
        """Return where each layer of the tile starts in the file."""
        place = self.tiles.searchsorted(tile)
        assert self.tiles[place] == tile, "a tile without a simulated block has no chunks"
        chunks, within = self.layers[name]
        return self.offsets[name][place, chunks] + within


def stored_tiles(variable: netCDF4.Variable, grid: Grid) -> np.ndarray:
    """Return for each tile whether a variable may have values there, or was never written."""
    layout, chunks = tiling(grid), variable.chunking()
    is_stored = np.ones(len(layout.corners), bool)
    if len(is_stored) > _FEW_TILES and isinstance(chunks, list) and (*chunks[:-4:-1],) == grid.tile_shape:
        import h5py

        corners: set[tuple[int, ...]] = set()
        with suppress(OSError, RuntimeError), open(variable.group().filepath(), "rb") as stream:  # noqa: PTH123
            with h5py.File(stream) as file:
                file[variable.name].id.chunk_iter(lambda chunk: corners.add(chunk.chunk_offset[:-4:-1]))
            is_stored = np.array([(*each,) in corners for each in layout.corners.tolist()])
    return is_stored


@contextmanager
def appending(path: Path, is_synchronous: bool) -> Iterator[Any]:
    """Open a result with h5py, for one rank to add the data whose size was not known in advance."""
    with _opened(path, os.O_DSYNC if is_synchronous else 0) as (file, _):
        yield file


def append_packed(file: Any, name: str, chunks: Sequence[Packed]) -> None:
    """Add compressed `chunks` to a variable of a file that is open for `appending`."""
    if chunks:
        write = file[name].id.write_direct_chunk
        for corner, content in chunks:
            write(corner, content)


class _Stream(io.FileIO):
    """A file for HDF5 to write through, which skips the placeholder `hole` and lists where it would go."""

    hole = np.zeros(0, np.uint8)
    holes: list[int]
    _failure: OSError | None = None

    def write(self, data: Any) -> int:
        if len(data) == len(self.hole) and np.may_share_memory(np.frombuffer(data, np.uint8), self.hole):
            self.holes.append(self.tell())
            return len(data)
        with self._keeping_failure():
            left = memoryview(data)
            while len(left):
                left = left[super().write(left) :]
        return len(data)

    def truncate(self, size: int | None = None) -> int:
        with self._keeping_failure():
            super().truncate(size)
        return size or 0

    def check(self) -> None:
        """Raise the first error of any write so far."""
        if self._failure:
            raise self._failure

    @contextmanager
    def _keeping_failure(self) -> Iterator[None]:
        """Keep a write's error for `check`, since HDF5 cannot close a file that it failed to write."""
        try:
            yield
        except OSError as error:
            self._failure = self._failure or error


@contextmanager
def _opened(path: Path, flags: int = 0) -> Iterator[tuple[Any, _Stream]]:
    """Yield a result as an h5py file, with the stream that it writes through."""
    import h5py

    with _Stream(path, "r+", opener=lambda name, usual: os.open(name, usual | flags)) as stream:
        try:
            with h5py.File(stream, "r+") as file:
                yield file, stream
        finally:
            stream.check()
