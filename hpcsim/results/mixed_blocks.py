"""The node counts of the rock types that are not a block's commonest, which make its shares exact.

Few blocks are mixed, so the array is mostly 0: it is compressed, and a type takes no room in a tile where it
is never in the minority. It lies in a group, which other readers of a result never meet.
"""

import zlib
from collections.abc import Iterator, Sequence
from math import prod

import netCDF4
import numpy as np

from hpcsim.geometry.nodes import Minority
from hpcsim.geometry.windows import Window, shape_of, whole
from hpcsim.model.model import Model
from hpcsim.results.checksums import sparse_sums
from hpcsim.results.chunks import Packed
from hpcsim.results.format import BLOCK_AXES, CATEGORY, MINORITY, MINORITY_SUMS, REALIZATION


def define_minority(file: netCDF4.Dataset, model: Model) -> None:
    """Add the empty variable of these counts, and that of their checksums, to a result."""
    variable = file.createVariable(
        MINORITY,
        model.minority_type,
        (REALIZATION, CATEGORY, *BLOCK_AXES),
        compression="zlib",
        complevel=1,
        shuffle=False,
        fill_value=0,
        chunksizes=(1, 1, *model.grid.tile_shape[::-1]),
    )
    variable.long_name = "nodes of each rock type that is not the block's commonest"
    file.createVariable(MINORITY_SUMS, "u8", (REALIZATION,))


class MinorityPacker:
    """A buffer of one rank's minority node counts as compressed chunks, which also sums their checksums."""

    def __init__(self, model: Model):
        self._grid, self._kinds, self._type = model.grid, len(model.domains.names), model.minority_type
        self.sums = np.zeros(model.ensemble.realizations, np.uint64)
        self._chunks: list[Packed] = []

    def spread(
        self, window: Window, rows: slice, pieces: Sequence[Minority]
    ) -> Iterator[tuple[int, np.ndarray]]:
        """Yield each rock type's code and node counts [realization, z, y, x] in a tile's `pieces`.

        The counts are also added to the checksums.
        """
        keys, nodes = map(np.concatenate, zip(*pieces, strict=True))
        shape, count = shape_of(window), len(self.sums[rows])
        places, own_rows, codes = np.unravel_index(keys, (prod(shape), count, self._kinds))
        for code in np.flatnonzero(np.bincount(codes)).tolist():
            own, values = codes == code, np.zeros((count, *shape), nodes.dtype)
            values.reshape(count, -1)[own_rows[own], places[own]] = nodes[own]
            self.sums[rows] += sparse_sums(self._grid, window, code, values)
            yield code, values

    def add(self, window: Window, rows: slice, pieces: Sequence[Minority]) -> None:
        """Compress one tile's counts, for the realizations with indices `rows`."""
        chunk, corner = np.zeros(self._grid.tile_shape[::-1], self._type), [each.start for each in window]
        for code, values in self.spread(window, rows, pieces):
            for row in np.flatnonzero(values.any(axis=(1, 2, 3))).tolist():
                chunk[whole(values.shape[1:])] = values[row]
                self._chunks.append(
                    ((rows.start + row * rows.step, code, *corner), zlib.compress(chunk.data, 1))
                )

    def take(self) -> list[Packed]:
        """Return the buffered chunks, and empty the buffer."""
        chunks, self._chunks = self._chunks, []
        return chunks


def has_minority(file: netCDF4.Dataset) -> bool:
    """Say whether a result stores the node counts of minority rock types."""
    return MINORITY.split("/")[0] in file.groups
