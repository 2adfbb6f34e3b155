"""The realizations of a finished run, with its record and checksums, wherever its blocks are kept."""

from abc import abstractmethod
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property, partial
from itertools import product
from math import prod
from pathlib import Path
from typing import TYPE_CHECKING, Any

import netCDF4
import numpy as np

from hpcsim.errors import InputError
from hpcsim.geometry.grid import Grid
from hpcsim.geometry.nodes import CutParts
from hpcsim.geometry.windows import Window, tile_window, tiles_meeting, tiling
from hpcsim.journal import Note
from hpcsim.model.model import Model, Output
from hpcsim.model.record import RunRecord
from hpcsim.parallel.team import Team
from hpcsim.results.checksums import listed_sums, sparse_sums, window_sums
from hpcsim.results.chunks import stored_tiles
from hpcsim.results.cut_blocks import CutGrades, CutList, in_window
from hpcsim.results.format import (
    MINORITY,
    MINORITY_SUMS,
    REALIZATION,
    Checksums,
    Provenance,
    name_of,
    read_checksums,
    read_grid,
    read_model,
    read_notes,
    read_provenance,
)
from hpcsim.results.mixed_blocks import has_minority
from hpcsim.results.realizations import Realizations

if TYPE_CHECKING:
    import xarray

_HELD_VALUES = 2**19
RESTORE = "Take it from a copy, or run the job again."


class RecordedResult(Realizations):
    """The blocks of a run by window and realization, with the `model` and `record` that it was made with.

    All but the blocks come from `file`, an open NetCDF dataset in the format of a result. A subclass says
    where the blocks come from. Whoever opens one must `close` it.
    """

    file: netCDF4.Dataset
    path: Path | None  # The result's file, if it has one.

    @property
    def name(self) -> str:
        """The name by which messages and titles call the result."""
        return self.path.name if self.path else "the result in memory"

    @property
    @abstractmethod
    def blocks(self) -> "xarray.Dataset":
        """The variables as xarray gives them. Those of a file are read only when they are used."""

    @abstractmethod
    def _read(self, name: str, index: tuple[Any, ...]) -> np.ndarray:
        """Return a new array with some of a variable's blocks, in the format's type and with its blank."""

    @property
    def notes(self) -> list[Note]:
        """The notes and warnings of the run."""
        return read_notes(self.file)

    def verify(
        self,
        team: Team | None = None,
        names: Collection[str] | None = None,
        realizations: Sequence[int] | None = None,
    ) -> None:
        """Refuse a result whose blocks do not match their checksums.

        `names` and `realizations` limit what is read. The ranks of a `team` share the reading, and must all
        call this.
        """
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
                for window, is_active in shared(active | lead(partial(self._stored_tiles, name))):
                    # One realization shows that an empty tile is still so.
                    some = layers if is_active or not is_drawn else layers[:1]
                    found[: len(some)] += self._sums(name, window, some)
                if team:
                    found = np.sum(team.all_gather(found), axis=0)
                if len(bad := np.array(layers)[found != expected[layers]]):
                    listed = f"{', '.join(map(str, bad[:5]))}{', ...' if len(bad) > 5 else ''}"
                    raise self._damaged(
                        f"{name}, realization{'s' if len(bad) > 1 else ''} {listed}" if is_drawn else name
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
        """The run's findings besides its blocks, such as the volumes of the rock types."""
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
        return self._read(name_of(output), (rows, *window))

    @property
    def counts_nodes(self) -> bool:
        return has_minority(self.file) or super().counts_nodes

    def minority(self, window: Window, rows: slice = slice(None)) -> Iterator[tuple[int, np.ndarray]]:
        for code in range(self.file[MINORITY].shape[1] if has_minority(self.file) else 0):
            if (nodes := read_values(self.file, self.path, MINORITY, (rows, code, *window))).any():
                yield code, nodes

    @property
    def has_cut_grades(self) -> bool:
        """Whether each part of a cut block has its own grades. Older results keep only the mean."""
        return bool(self._cut_lists) or not self.model.has_cut_blocks

    def cut_grades(self, name: str, window: Window, rows: slice = slice(None)) -> CutGrades:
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

    def _stored_tiles(self, name: str) -> np.ndarray:
        """Return for each tile whether a variable may have a value there."""
        if self.path:
            return stored_tiles(self.file[name], self.grid)
        return np.ones(len(tiling(self.grid).corners), bool)

    def _sums(self, name: str, window: Window, layers: list[int]) -> np.ndarray:
        """Return what a window of a variable adds to the checksums of these `layers`."""
        if self.file[name].ndim == 3:
            return window_sums(self.grid, window, self._read(name, window))
        most = max(_HELD_VALUES // prod(self.grid.tile_shape), 1)
        indices = ((layers[start : start + most], *window) for start in range(0, len(layers), most))
        return np.concatenate([window_sums(self.grid, window, self._read(name, each)) for each in indices])

    def _damaged(self, place: str) -> InputError:
        cause = "the values do not match their checksum, so this result is damaged or was edited"
        return InputError(cause, RESTORE, self.path, place)


def read_values(file: netCDF4.Dataset, path: Path | None, name: str, index: tuple[Any, ...]) -> np.ndarray:
    """Return a variable's values at `index`, and refuse the file as damaged if they cannot be read."""
    with _reading(path, name):
        return file[name][index]


@contextmanager
def _reading(path: Path | None, name: str) -> Iterator[None]:
    """Turn the NetCDF library's errors within this context into the refusal of a damaged file."""
    try:
        yield
    except (OSError, RuntimeError, IndexError) as error:
        raise InputError(
            f"{name} cannot be read ({error})", f"The file is damaged. {RESTORE}", path
        ) from None
