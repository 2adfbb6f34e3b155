"""What a block holds besides its commonest rock type, in each realization. With that, its shares are exact.

Few blocks are mixed, so the array is mostly 0: it is compressed, and a type takes no room in a tile where it
is never in the minority. It lies in a group, which other readers of a result never meet.
"""

from collections.abc import Sequence
from math import prod

import netCDF4
import numpy as np

from hpcsim.geometry.fields import Window, shape_of
from hpcsim.geometry.nodes import Minority
from hpcsim.model.model import Model
from hpcsim.results.checksums import sparse_sums
from hpcsim.results.format import BLOCK_AXES, CATEGORY, MINORITY, MINORITY_SUMS, REALIZATION


class MinorityWriter:
    def __init__(self, file: netCDF4.Dataset, model: Model):
        self._file, self._grid, self._kinds = file, model.grid, len(model.domains.names)
        self._sums = np.zeros(model.ensemble.realizations, np.uint64)
        self._variable = file.createVariable(
            MINORITY,
            model.minority_type,
            (REALIZATION, CATEGORY, *BLOCK_AXES),
            compression="zlib",
            complevel=1,
            shuffle=False,
            fill_value=0,
            chunksizes=(1, 1, *model.grid.tile_shape[::-1]),
        )
        self._variable.long_name = "nodes of each rock type that is not the block's commonest"
        self._variable.set_auto_maskandscale(False)
        self._variable.set_var_chunk_cache(size=0)  # Chunks are written whole and once.

    def put(self, window: Window, rows: slice, pieces: Sequence[Minority]) -> None:
        """One tile's, for the realizations `rows`."""
        keys, nodes = map(np.concatenate, zip(*pieces, strict=True))
        shape, count = shape_of(window), len(self._sums[rows])
        places, own_rows, codes = np.unravel_index(keys, (prod(shape), count, self._kinds))
        for code in np.flatnonzero(np.bincount(codes)).tolist():
            own, values = codes == code, np.zeros((count, *shape), nodes.dtype)
            values.reshape(count, -1)[own_rows[own], places[own]] = nodes[own]
            self._variable[(rows, code, *window)] = values
            self._sums[rows] += sparse_sums(self._grid, window, code, values)

    def finish(self) -> None:
        self._file.createVariable(MINORITY_SUMS, "u8", (REALIZATION,))[:] = self._sums


def has_minority(file: netCDF4.Dataset) -> bool:
    return MINORITY.split("/")[0] in file.groups
