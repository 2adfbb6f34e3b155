"""Reading a result."""

from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property, partial
from itertools import product
from math import prod
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from hpcsim.errors import InputError
from hpcsim.geometry.grid import Grid
from hpcsim.geometry.nodes import CutParts
from hpcsim.geometry.windows import Window, tile_window, tiles_meeting
from hpcsim.model.model import Model, Output
from hpcsim.model.record import RunRecord
from hpcsim.parallel.team import Team
from hpcsim.results.checksums import array_sum, listed_sums, sparse_sums, window_sums
from hpcsim.results.chunks import stored_tiles
from hpcsim.results.cut_blocks import CutGrades, CutList, in_window
from hpcsim.results.edits import check_extent, check_variables, edited
from hpcsim.results.format import (
    BLOCK_AXES,
    CATEGORY,
    FORMAT_NUMBER,
    FORMAT_NUMBERS,
    MINORITY,
    MINORITY_SUMS,
    MODEL,
    REALIZATION,
    Checksums,
    Provenance,
    name_of,
    read_checksums,
    read_grid,
    read_model,
    read_provenance,
)
from hpcsim.results.mixed_blocks import has_minority

_HELD_VALUES = 2**19
_RESTORE = "Take it from a copy, or run the job again."


class StoredResult:
    """An open result: its blocks by window, and the `model` and `record` that it was made with.

    One whose layout or model has changed is refused, unless another rank `has_examined` it already.
    Its blocks take longer to `verify`.
    """

    def __init__(self, path: Path, has_examined: bool = False):
        self.path = path
        self.file = open_netcdf(path, "result", "Give the NetCDF file that `hpcsim run` wrote.")
        try:
            if not has_examined:
                self._examine()
        except BaseException:
            self.close()
            raise
        for variable in self.file.variables.values():
            if variable.ndim == 4:
                variable.set_var_chunk_cache(size=0)  # Chunks are read whole and once.
        if has_minority(self.file):
            self.file[MINORITY].set_var_chunk_cache(size=0)

    def verify(
        self,
        team: Team | None = None,
        names: Collection[str] | None = None,
        realizations: Sequence[int] | None = None,
    ) -> None:
        """Refuse blocks that do not have their checksums. The ranks of a `team` share the reading."""
        if not self._checksums:
            return

        def lead(task: Callable[[], np.ndarray]) -> np.ndarray:
            return team.on_leader(task) if team else task()

        def own_tiles(is_wanted: np.ndarray) -> list[int]:
            return np.flatnonzero(is_wanted)[
                slice(team.rank, None, team.size) if team else slice(None)
            ].tolist()

        def shared(is_wanted: np.ndarray) -> list[tuple[Window, bool]]:
            return [(tile_window(self.grid, tile), active[tile]) for tile in own_tiles(is_wanted)]

        active = lead(lambda: self.model.domains.active.tile_counts > 0)
        for name, expected in self._checksums.blocks.items():
            if names is None or name in names:
                is_drawn = self.file[name].dimensions[0] == REALIZATION
                layers = sorted(realizations) if is_drawn and realizations else [*range(len(expected))]
                found = np.zeros(len(layers), np.uint64)
                for window, is_active in shared(
                    active | lead(partial(stored_tiles, self.file[name], self.grid))
                ):
                    # One realization shows that an empty tile is still so.
                    some = layers if is_active or not is_drawn else layers[:1]
                    found[: len(some)] += self._sums(name, window, some)
                if team:
                    found = np.sum(team.all_gather(found), axis=0)
                if len(bad := np.array(layers)[found != expected[layers]]):
                    listed = f"{', '.join(map(str, bad[:5]))}{', ...' * (len(bad) > 5)}"
                    raise self._damaged(
                        f"{name}, realization{'s' * (len(bad) > 1)} {listed}" if is_drawn else name
                    )
        if names is None and has_minority(self.file):
            self._verify_minority([window for window, _ in shared(active)], team)
        for cut in self._cut_lists if names is None else ():
            self._verify_cut(cut, own_tiles(active), team)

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

    @property
    def counts_nodes(self) -> bool:
        """Whether `minority` tells all. Some results have only the commonest rock type of a mixed block."""
        return has_minority(self.file) or not self.model.has_minority

    def minority(self, window: Window, rows: slice = slice(None)) -> Iterator[tuple[int, np.ndarray]]:
        """Each rock type with its nodes [realization, z, y, x] in blocks where another is the commonest."""
        for code in range(self.file[MINORITY].shape[1] if has_minority(self.file) else 0):
            if (nodes := read_values(self.file, self.path, MINORITY, (rows, code, *window))).any():
                yield code, nodes

    @property
    def has_cut_grades(self) -> bool:
        """Whether `cut_grades` tells all. An older result has only the mean grade of a cut block."""
        return bool(self._cut_lists) or not self.model.has_cut_blocks

    def cut_grades(self, name: str, window: Window, rows: slice = slice(None)) -> CutGrades:
        """Return a variable's grade in each part of the blocks that hold several categories with grades."""
        lengths = self.grid.shape[::-1]
        window = tuple(slice(*along.indices(n)[:2]) for along, n in zip(window, lengths, strict=True))
        tiles = tiles_meeting(self.grid, window) if self._cut_lists else ()
        return in_window(self.grid, ((n, self.cut_parts((name,), n, rows)) for n, _ in tiles), window)

    def cut_parts(self, names: Sequence[str], tile: int, rows: slice) -> CutParts:
        """Return a tile's parts as they are stored, for variables that follow each other in one list."""
        listed = {name: each for each in self._cut_lists for name in each.names}[names[0]]
        first = listed.names.index(names[0])
        with _reading(self.path, listed.path):
            return listed.read(tile, rows, slice(first, first + len(names)))

    @cached_property
    def _cut_lists(self) -> list[CutList]:
        return CutList.all_of(self.file)

    def _verify_cut(self, listed: CutList, tiles: list[int], team: Team | None) -> None:
        expected, most = listed.checksums[:], max(_HELD_VALUES // prod(self.grid.tile_shape), 1)
        found = np.zeros_like(expected)
        for tile, start in product(tiles, range(0, expected.shape[1], most)):
            parts = self.cut_parts(listed.names, tile, rows := slice(start, start + most))
            with _reading(self.path, listed.path):
                found[:, rows] += listed_sums(self.grid, tile_window(self.grid, tile), parts)
        if ((np.sum(team.all_gather(found), axis=0) if team else found) != expected).any():
            raise self._damaged(listed.path)

    def _verify_minority(self, tiles: list[Window], team: Team | None) -> None:
        expected, most = self.file[MINORITY_SUMS][:], max(_HELD_VALUES // prod(self.grid.tile_shape), 1)
        found = np.zeros_like(expected)
        for window, start in product(tiles, range(0, len(expected), most)):
            for code, nodes in self.minority(window, rows := slice(start, start + most)):
                found[rows] += sparse_sums(self.grid, window, code, nodes)
        if ((np.sum(team.all_gather(found), axis=0) if team else found) != expected).any():
            raise self._damaged(MINORITY)

    @cached_property
    def _checksums(self) -> Checksums | None:
        return read_checksums(self.file)

    def _sums(self, name: str, window: Window, layers: list[int]) -> np.ndarray:
        if self.file[name].ndim == 3:
            return window_sums(self.grid, window, read_values(self.file, self.path, name, window))
        most = max(_HELD_VALUES // prod(self.grid.tile_shape), 1)
        indices = ((layers[start : start + most], *window) for start in range(0, len(layers), most))
        return np.concatenate(
            [
                window_sums(self.grid, window, read_values(self.file, self.path, name, each))
                for each in indices
            ]
        )

    def _examine(self) -> None:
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
            raise InputError(f"this result is damaged ({error})", _RESTORE, path) from error

    def _damaged(self, place: str) -> InputError:
        cause = "the values do not match their checksum, so this result is damaged or was edited"
        return InputError(cause, _RESTORE, self.path, place)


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
    with _reading(path, name):
        return file[name][index]


@contextmanager
def _reading(path: Path, name: str) -> Iterator[None]:
    try:
        yield
    except (OSError, RuntimeError, IndexError) as error:
        raise InputError(
            f"{name} cannot be read ({error})", f"The file is damaged. {_RESTORE}", path
        ) from None
