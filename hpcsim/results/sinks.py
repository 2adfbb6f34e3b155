"""Where a run's blocks go. Every rank has a sink and makes the same calls, so it hides who writes."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from math import prod
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from hpcsim.geometry.fields import Window, tile_window
from hpcsim.geometry.nodes import Minority, Piece, assemble
from hpcsim.io.destination import partial_path, remove_working_files, send_to_disk, writing
from hpcsim.journal import Journal
from hpcsim.model.model import Model, Output
from hpcsim.model.record import Drawn, RunRecord
from hpcsim.parallel import stops
from hpcsim.parallel.layout import Layout, gather_tiles
from hpcsim.results.checkpoint import Checkpoint, read_record, read_tiles
from hpcsim.results.checksums import window_sums
from hpcsim.results.format import (
    STORED,
    Provenance,
    define_result,
    finish_result,
    layers_of,
    name_of,
    write_checksums,
)
from hpcsim.results.mixed_blocks import MinorityWriter
from hpcsim.results.stored import StoredResult
from hpcsim.timing import clock

_SEND_BYTES = 2**24
Turn = Sequence[range | None]  # The realizations that each group has just drawn.


@dataclass(eq=False)
class Sink(ABC):
    """Takes a run's blocks, pass by pass and batch by batch. All its methods but `discard` are collective."""

    model: Model
    layout: Layout
    record: RunRecord

    def wanted(self, number: int) -> list[int]:
        """The realizations of this pass that are still to be drawn."""
        return list(range(self.model.ensemble.realizations))

    def begin(self, number: int) -> None:  # noqa: B027
        """Called before the first batch of each pass."""

    @abstractmethod
    def put(self, number: int, turn: Turn, drawn: Drawn | None, is_last: bool) -> None:
        """Take what this rank has `drawn` in this turn, if anything. Its memory is used again afterwards."""

    def finish(self, maps: Iterable[tuple[Output, list[Piece]]], validate: Callable[[], None]) -> None:  # noqa: B027
        """A sink that makes a whole result asks for the `maps`, and has rank 0 `validate` into the record."""

    def discard(self) -> None:  # noqa: B027
        """Called by any rank that fails, since its abort gives the others no chance to tidy up."""


@dataclass(eq=False)
class ShardSink(Sink):
    """Puts a range of the realizations into the checkpoint alone, for a later merge."""

    checkpoint: Checkpoint
    shard: range

    def wanted(self, number: int) -> list[int]:
        return self.checkpoint.lacking(number, self.shard)

    def put(self, number: int, turn: Turn, drawn: Drawn | None, is_last: bool) -> None:
        if drawn and (realizations := turn[self.layout.group]):
            self.checkpoint.save(self.layout.parts, number, realizations, drawn)


@dataclass(eq=False)
class ResultSink(Sink):
    """Sends tiles to rank 0, which puts them into a whole result. A subclass says where that is kept."""

    provenance: Provenance
    journal: Journal
    # An update takes the blocks that it does not draw from its `base`, which is open on rank 0.
    base: StoredResult | None = field(default=None, kw_only=True)

    def put(self, number: int, turn: Turn, drawn: Drawn | None, is_last: bool) -> None:
        layout, outputs = self.layout, self.model.passes[number].outputs
        written: set[tuple[int, int]] = set()
        for group, tile, pieces in gather_tiles(layout, drawn.pieces if drawn else []):
            self._put_tile(outputs, turn[group], tile, pieces)
            written.add((group, tile))
        for rank, record in enumerate(layout.world.gather(drawn and drawn.record)):
            group, part = divmod(rank, layout.parts.size)
            if record and (realizations := turn[group]):
                self.record.add(self.model, realizations, record, self.journal)
                for tile in self._tiles if self.base and part == 0 else ():
                    if (group, tile) not in written:
                        self._put_tile(outputs, realizations, tile, [])

    def finish(self, maps: Iterable[tuple[Output, list[Piece]]], validate: Callable[[], None]) -> None:
        world = self.layout.world
        for output, own in maps:
            for _, tile, pieces in gather_tiles(Layout(world, world, 1), own):
                layers = assemble(self.model.grid, pieces)[0]
                self._store(
                    output,
                    (..., *tile_window(self.model.grid, tile)),
                    layers if STORED[output.role].axis else layers[0],
                )
        stops.hold()  # To the end, since a stop promises that the run can resume, and a whole result cannot.

        def conclude() -> None:
            if Output("entropy") in self.model.outputs:
                self._summarize_categories()
            validate()
            self._close()

        with clock.phase("write"):
            world.on_leader(conclude)

    @abstractmethod
    def _store(self, output: Output, index: tuple[Any, ...], values: np.ndarray) -> None: ...

    def _store_minority(self, window: Window, rows: slice, pieces: Sequence[Minority]) -> None:
        """Only a file keeps it, since only a report reads it."""

    @abstractmethod
    def _fetch(self, output: Output, index: tuple[Any, ...]) -> np.ndarray: ...

    @abstractmethod
    def _close(self) -> None: ...

    @cached_property
    def _tiles(self) -> list[int]:
        return [tile for tile, _, _ in self.model.domains.active.tiles()]

    def _put_tile(
        self, outputs: Sequence[Output], realizations: range | None, tile: int, pieces: list[Piece]
    ) -> None:
        assert realizations is not None
        rows, window = (
            slice(realizations.start, realizations.stop, realizations.step),
            tile_window(self.model.grid, tile),
        )
        under = np.stack([self.base.read(each, window, rows) for each in outputs]) if self.base else None
        for output, values in zip(outputs, assemble(self.model.grid, pieces, under), strict=True):
            is_code = STORED[output.role].dtype == "i1"
            self._store(
                output, (rows, *window), np.nan_to_num(values, nan=-1).astype(np.int8) if is_code else values
            )
        if mixed := [piece.minority for piece in pieces if piece.minority]:
            self._store_minority(window, rows, mixed)

    def _summarize_categories(self) -> None:
        """The entropy of each block's category over the realizations, and a note of the volumes."""
        names, count = self.model.domains.names, self.model.ensemble.realizations
        shares = np.arange(1, count + 1) / count
        terms = np.append(0, -shares * np.log(shares))
        for window in (tile_window(self.model.grid, tile) for tile in self._tiles):
            votes: Any = 0
            for start in range(0, count, 256):
                codes = self._fetch(Output("category"), (slice(start, min(start + 256, count)), *window))
                votes = votes + np.array([(codes == code).sum(axis=0) for code in range(len(names))])
            self._store(Output("entropy"), window, np.where(codes[0] < 0, np.nan, sum(terms[votes])))
        volumes = np.percentile(self.record.nodes * prod(self.model.grid.node_spacing), [10, 50, 90], axis=0)
        for name, (low, middle, high) in zip(names, volumes.T, strict=True):
            self.journal.note(f"Volume of {name}: P10 {low:.5g}, P50 {middle:.5g}, P90 {high:.5g}")


@dataclass(eq=False)
class FileSink(ResultSink):
    """A NetCDF file, which takes its name only once it is whole. Rank 0 must have claimed that name.

    Batches that the `checkpoint` has already are taken from there. If it `keeps`, new ones go there too.
    """

    path: Path
    checkpoint: Checkpoint | None = None
    keeps: bool = False

    def __post_init__(self) -> None:
        self._partial, self._unsent = partial_path(self.path), 0
        # Each block is stored once, so these are the sums of what this rank has written.
        self._sums = {
            each: np.zeros(prod(layers_of(each, self.model)), np.uint64) for each in self.model.outputs
        }
        with clock.phase("write"):
            self.layout.world.on_leader(self._open)

    def wanted(self, number: int) -> list[int]:
        every = super().wanted(number)
        return self.checkpoint.lacking(number, every) if self.checkpoint else every

    def begin(self, number: int) -> None:
        for kept in self.checkpoint.kept if self.checkpoint and self.layout.world.leads else ():
            if kept.number == number:
                for tile, pieces in read_tiles(kept.files):
                    self._put_tile(self.model.passes[number].outputs, kept.realizations, tile, pieces)
                for file in kept.files:
                    self.record.add(self.model, kept.realizations, read_record(file), self.journal)

    def put(self, number: int, turn: Turn, drawn: Drawn | None, is_last: bool) -> None:
        # The very last batch is in the result as soon as it could be in the checkpoint.
        if self.checkpoint and self.keeps and not is_last and drawn and (own := turn[self.layout.group]):
            self.checkpoint.save(self.layout.parts, number, own, drawn)
        super().put(number, turn, drawn, is_last)

    def discard(self) -> None:
        with suppress(AttributeError, OSError, RuntimeError):
            self._file.close()
        remove_working_files(self.path)

    def _open(self) -> None:
        with writing(self.path):
            self._partial.unlink(missing_ok=True)
            self._file = netCDF4.Dataset(self._partial, "w")
            try:
                define_result(self._file, self.model, self.provenance)
                if self.model.has_minority:
                    self._minority = MinorityWriter(self._file, self.model)
            except BaseException:
                self.discard()
                raise

    def _store(self, output: Output, index: tuple[Any, ...], values: np.ndarray) -> None:
        with writing(self.path):
            self._file[name_of(output)][index] = values
        layers = index[0] if len(index) > 3 else ...
        self._sums[output][layers] += window_sums(self.model.grid, index[-3:], values)
        self._unsent += values.nbytes
        if self._unsent > _SEND_BYTES:
            self._unsent = 0
            send_to_disk(self._partial)

    def _store_minority(self, window: Window, rows: slice, pieces: Sequence[Minority]) -> None:
        with writing(self.path):
            self._minority.put(window, rows, pieces)

    def _fetch(self, output: Output, index: tuple[Any, ...]) -> np.ndarray:
        with writing(self.path):
            return self._file[name_of(output)][index]

    def _close(self) -> None:
        with writing(self.path):
            finish_result(self._file, self.model, self.provenance, self.record, self.journal.entries)
            if self.model.has_minority:
                self._minority.finish()
            write_checksums(self._file, self.model, self._sums)
            self._file.close()
            with self._partial.open("rb") as stream:  # A crash must not leave the name without the content.
                os.fsync(stream.fileno())
            self._partial.replace(self.path)
        if self.checkpoint:
            self.checkpoint.remove()


@dataclass(eq=False)
class MemorySink(ResultSink):
    """Rank 0's `dataset` becomes what xarray would read from the file. The other ranks' stays empty."""

    def __post_init__(self) -> None:
        import xarray

        self.dataset = xarray.Dataset()
        self._arrays = {
            output: np.full(shape, np.nan if dtype == "f4" else -1, dtype)
            for output, (shape, dtype) in self._layout(self.model).items()
            if self.layout.world.leads
        }

    @classmethod
    def bytes_of(cls, model: Model) -> int:
        """xarray makes a copy of codes in single precision."""
        return sum(prod(shape) * (4 if dtype == "f4" else 5) for shape, dtype in cls._layout(model).values())

    @staticmethod
    def _layout(model: Model) -> dict[Output, tuple[tuple[int, ...], str]]:
        return {
            each: ((*layers_of(each, model), *model.grid.shape[::-1]), STORED[each.role].dtype)
            for each in model.outputs
        }

    def _store(self, output: Output, index: tuple[Any, ...], values: np.ndarray) -> None:
        self._arrays[output][index] = values

    def _fetch(self, output: Output, index: tuple[Any, ...]) -> np.ndarray:
        return self._arrays[output][index]

    def _close(self) -> None:
        import xarray

        # The format lays out a file in memory, with no blocks in it. The arrays then take their places.
        with netCDF4.Dataset("result", "w", memory=1) as file:
            define_result(file, self.model, self.provenance)
            finish_result(file, self.model, self.provenance, self.record, self.journal.entries)
            dataset = xarray.open_dataset(xarray.backends.NetCDF4DataStore(file), decode_cf=False)
            for output, values in self._arrays.items():
                dataset.variables[name_of(output)].data = values
            self.dataset = xarray.decode_cf(dataset).load()
        self.dataset.set_close(None)
        for name, each in self.record.cross_validation.items():
            samples = f"{name}_sample"
            self.dataset[f"{name}_observed"] = samples, each.observed
            self.dataset[f"{name}_cross_validated"] = ("realization", samples), each.simulated
            for axis, values in zip(("x", "y", "z", "domain"), (*each.points.T, each.codes), strict=True):
                self.dataset[f"{samples}_{axis}"] = samples, values
