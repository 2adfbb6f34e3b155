"""A summary's lists of the parts of cut blocks, whose values differ from those of their blocks.

A list is a group that has each part's block and code, and the part's own value of some of the maps.
"""

from collections.abc import Mapping
from functools import lru_cache

import netCDF4
import numpy as np

from hpcsim.geometry.grid import Grid
from hpcsim.geometry.windows import Window, block_numbers

PART_STATISTICS = "part_statistics"  # Lists each domain of a block that has several with grades.
PART_MEANS = "part_means"  # Lists each kind of unmined ground in a block that has several.
_BLOCKS, _CODES, _PART = "blocks", "codes", "part"
_CHUNK = 2048


def part_arrays(
    group: str, blocks: np.ndarray, codes: np.ndarray, maps: Mapping[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """Return the blocks, codes and `maps` [..., part] of some parts, keyed by their paths in a summary file.

    `group` names the list that they belong to. `append_parts` writes the result.
    """
    values = {name: each.astype(np.float32) for name, each in maps.items()}
    values[_BLOCKS], values[_CODES] = blocks.astype(np.int64), codes.astype(np.int16)
    return {f"{group}/{name}": each for name, each in values.items()}


def append_parts(file: netCDF4.Dataset, group: str, found: Mapping[str, np.ndarray]) -> None:
    """Append to the list `group` of a summary file the arrays in `found` whose paths lie in that group.

    `found` holds one window's arrays, as `listed` keys them.
    """
    if not len(found.get(f"{group}/{_BLOCKS}", ())):
        return
    if group not in file.groups:
        file.createGroup(group).createDimension(_PART, None)
    holder = file[group]
    start = len(holder.dimensions[_PART])
    for path, values in found.items():
        if (name := path.removeprefix(f"{group}/")) == path:
            continue
        if name not in holder.variables:
            layers = file[name].dimensions[:1] if values.ndim > 1 else ()
            chunks = (*(1 for _ in layers), _CHUNK)
            variable = holder.createVariable(name, values.dtype, (*layers, _PART), chunksizes=chunks)
            variable.set_var_chunk_cache(size=0)
        holder[name][..., start : start + values.shape[-1]] = values


class PartList:
    """A reader of one of a summary's lists of the parts of cut blocks. An absent list reads as empty."""

    def __init__(self, file: netCDF4.Dataset, group: str, grid: Grid):
        self._grid, self._variables = grid, file[group].variables if group in file.groups else {}
        self.names = [name for name in self._variables if name not in (_BLOCKS, _CODES)]
        self._read = lru_cache(None)(lambda name: np.asarray(self._variables[name][:]))
        keys = _keys(self._read(_BLOCKS), self._read(_CODES)) if self.names else np.zeros(0, np.int64)
        self._order = np.argsort(keys)
        self._keys = np.append(keys[self._order], np.iinfo(np.int64).max)

    def find(self, window: Window, places: np.ndarray, codes: np.ndarray) -> np.ndarray:
        """Return the index in the list of each part, given by its block's place in a window and its code.

        A part that is not listed gets -1.
        """
        keys = _keys(block_numbers(self._grid, window)[places], codes)
        at = self._keys.searchsorted(keys)
        return np.where(self._keys[at] == keys, np.append(self._order, -1)[at], -1)

    def values(self, name: str, found: np.ndarray, otherwise: np.ndarray, layer: int = 0) -> np.ndarray:
        """Return a map's values in the parts that were `found`, and `otherwise` in the rest."""
        if name not in self.names:
            return otherwise
        return np.where(found < 0, otherwise, np.atleast_2d(self._read(name))[layer, found])


def _keys(blocks: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Return one sortable number for each pair of a block and a code."""
    return blocks * 2**16 + codes
