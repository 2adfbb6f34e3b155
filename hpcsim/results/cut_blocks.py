"""The grades of each part of a block that a contact cuts, as a result stores them.

Few blocks are cut, so their parts are listed, by block and then by category. Each pass of the run has a
group, whose arrays have one list for each tile and realization. A list has as many entries as `counts` says.
The rest of its row is blank, and takes room only as far as the longest list of its tile and batch reaches.
"""

import json
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import netCDF4
import numpy as np

from hpcsim.geometry.grid import Grid
from hpcsim.geometry.nodes import CutParts
from hpcsim.geometry.windows import Window, shape_of, tile_window, tiling
from hpcsim.model.model import Model, Output
from hpcsim.results.checksums import listed_sums
from hpcsim.results.disk import cut_chunk
from hpcsim.results.format import CHECKSUMS, CUT_BLOCKS, CUT_LISTS, REALIZATION

_COUNTS, _PLACES, _CODES, _GRADES = CUT_LISTS


class CutGrades(NamedTuple):
    """One variable's grade in each part of the cut blocks of a window.

    A block is cut in a realization if it has nodes in two or more categories with grades. It then has an
    entry for each of those. Entries go by tile, realization, place and category.
    """

    rows: np.ndarray  # [n]: the position of the realization among those that were asked for
    places: np.ndarray  # [n]: the flat place of the block in the window, x fastest
    codes: np.ndarray  # [n]: the domain or rock type
    values: np.ndarray  # float32 [n]


class CutTile(NamedTuple):
    """The parts of one tile's cut blocks for a batch of realizations, on their way into a list."""

    group: str
    tile: int
    rows: slice
    parts: CutParts


def grade_names(outputs: Iterable[Output]) -> tuple[str, ...]:
    """Return the names of the variables whose grades are among the `outputs`."""
    return tuple(each.variable for each in outputs if each.role == "grade")


def merged(some: Sequence[CutParts]) -> CutParts:
    """Join the parts of different blocks of one tile, in the same realizations, sorted by block."""
    if len(some) == 1:
        return some[0]
    rows = np.concatenate([each.rows for each in some])
    places, codes, values = (np.concatenate(each, axis=-1) for each in [*zip(*some, strict=True)][1:])
    order = np.argsort(rows * 2**16 + places, kind="stable")
    counts = np.sum([each.counts for each in some], axis=0)
    return CutParts(counts, places[order], codes[order], values[:, order])


def without(parts: CutParts, places: np.ndarray) -> CutParts:
    """Return the parts of cut blocks, without those of the blocks whose flat indices are `places`."""
    is_kept = ~np.isin(parts.places, places)
    counts = np.bincount(parts.rows[is_kept], minlength=len(parts.counts))
    return CutParts(counts, parts.places[is_kept], parts.codes[is_kept], parts.values[:, is_kept])


class CutPacker:
    """A buffer of one rank's parts of cut blocks, which also sums their checksums."""

    def __init__(self, model: Model):
        self._model, self._tiles = model, list[CutTile]()
        self._groups = {
            grade_names(each.outputs): f"{CUT_BLOCKS}/pass_{number}"
            for number, each in enumerate(model.passes)
        }
        self.sums = {
            group: np.zeros((len(names), model.ensemble.realizations), np.uint64)
            for names, group in self._groups.items()
        }

    def define(self, file: netCDF4.Dataset) -> None:
        """Add the empty lists to a result."""
        count, chunk = self._model.ensemble.realizations, (1, *cut_chunk(self._model))
        for names, path in self._groups.items():
            group = file.createGroup(path)
            group.variables_json = json.dumps(names)
            tiles = len(tiling(self._model.grid).corners)
            for axis, length in {"tile": tiles, "variable": len(names), "part": None}.items():
                group.createDimension(axis, length)
            axes = "tile", REALIZATION, "part"
            for variable in (
                group.createVariable(_COUNTS, "i4", axes[:2], chunksizes=(1, count), fill_value=0),
                group.createVariable(_PLACES, "u2", axes, chunksizes=chunk, fill_value=0),
                group.createVariable(_CODES, "i2", axes, chunksizes=chunk, fill_value=0),
            ):
                variable.delncattr(
                    "_FillValue"
                )  # What is unwritten still reads as 0, and xarray keeps integers.
            group.createVariable(
                _GRADES, "f4", ("variable", *axes), chunksizes=(1, *chunk), fill_value=np.nan
            )
            group.createVariable(CHECKSUMS, "u8", ("variable", REALIZATION))

    def add(self, names: tuple[str, ...], tile: int, rows: slice, parts: CutParts) -> None:
        """Buffer a tile's `parts` for the variables `names` in the realizations with indices `rows`."""
        if len(parts.places):
            grid, group = self._model.grid, self._groups[names]
            self.sums[group][:, rows] += listed_sums(grid, tile_window(grid, tile), parts)
            self._tiles.append(CutTile(group, tile, rows, parts))

    def take(self) -> list[CutTile]:
        """Return the buffered tiles, and empty the buffer."""
        tiles, self._tiles = self._tiles, []
        return tiles


def append_cut_tiles(file: Any, tiles: Iterable[CutTile]) -> None:
    """Add `tiles` to the lists of a `file` that either netCDF4 or h5py has open."""
    groups: dict[str, dict[str, Any]] = {}  # Variables that stay open gather their small writes.
    for path, tile, rows, parts in tiles:
        if path not in groups:
            groups[path] = {name: file[path][name] for name in CUT_LISTS}
        group = groups[path]
        group[_COUNTS][tile, rows] = parts.counts
        is_listed = np.arange(longest := parts.counts.max()) < parts.counts[:, None]
        for name in _PLACES, _CODES, _GRADES:
            # netCDF4 makes room by itself, and h5py does not.
            if hasattr(variable := group[name], "resize") and variable.shape[-1] < longest:
                variable.resize(longest, variable.ndim - 1)
        group[_PLACES][tile, rows, :longest] = _in_rows(parts.places, is_listed, 0)
        group[_CODES][tile, rows, :longest] = _in_rows(parts.codes, is_listed, 0)
        for number, values in enumerate(parts.values):
            group[_GRADES][number, tile, rows, :longest] = _in_rows(values, is_listed, np.nan)


def _in_rows(entries: np.ndarray, is_listed: np.ndarray, blank: float) -> np.ndarray:
    """Return the `entries` laid out [realization, entry] where `is_listed`, and padded with `blank`."""
    rows = np.full(is_listed.shape, blank, entries.dtype)
    rows[is_listed] = entries
    return rows


class CutList:
    """The reader of one pass's parts of cut blocks in an open result."""

    def __init__(self, group: netCDF4.Group):
        self.path, self.names = group.path.lstrip("/"), tuple(json.loads(group.variables_json))
        self._counts, self._places, self._codes, self._grades = (group[name] for name in CUT_LISTS)
        self.checksums = group[CHECKSUMS]
        for variable in self._places, self._codes, self._grades:
            variable.set_var_chunk_cache(size=0)  # Without a cache, only what is asked for is read.

    @classmethod
    def all_of(cls, file: netCDF4.Dataset) -> list["CutList"]:
        """Return a reader for each simulation pass, or none if the result keeps no parts of cut blocks."""
        return [*map(cls, file[CUT_BLOCKS].groups.values())] if CUT_BLOCKS in file.groups else []

    def read(self, tile: int, rows: slice, variables: slice = slice(None)) -> CutParts:
        """Return the parts of one tile's cut blocks in the realizations with indices `rows`."""
        counts, numbers = self._counts[tile, rows].astype(np.int64), range(len(self.names))[variables]
        if ((counts < 0) | (counts > self._places.shape[-1])).any():
            raise IndexError("a count is not that of its list")
        if not (longest := counts.max(initial=0)):
            return CutParts(counts, np.zeros(0, "u2"), np.zeros(0, "i2"), np.zeros((len(numbers), 0), "f4"))
        is_listed, index = np.arange(longest) < counts[:, None], (tile, rows, slice(longest))
        values = np.array([self._grades[number, *index][is_listed] for number in numbers])
        return CutParts(counts, self._places[index][is_listed], self._codes[index][is_listed], values)


def in_window(grid: Grid, tiles: Iterable[tuple[int, CutParts]], window: Window) -> CutGrades:
    """Return the cut blocks' grades that the `tiles` list within a `window`, for their first variable."""
    shape = shape_of(window)
    found = [CutGrades(np.zeros(0, int), np.zeros(0, int), np.zeros(0, np.int16), np.zeros(0, np.float32))]
    for tile, parts in tiles:
        entries = CutGrades(parts.rows, parts.places.astype(int), parts.codes, parts.values[0])
        if len(parts.places) and (own := tile_window(grid, tile)) != window:
            z, y, x = (index - along.start for index, along in zip(np.ogrid[own], window, strict=True))
            is_inside = (z >= 0) & (z < shape[0]) & (y >= 0) & (y < shape[1]) & (x >= 0) & (x < shape[2])
            places = np.where(is_inside, x + shape[2] * (y + shape[1] * z), -1).ravel()[parts.places]
            entries = CutGrades(*(each[places >= 0] for each in entries._replace(places=places)))
        found.append(entries)
    return CutGrades(*map(np.concatenate, zip(*found, strict=True)))
