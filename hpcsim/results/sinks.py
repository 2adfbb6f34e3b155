"""The sinks that take a run's blocks. Every rank has one and makes the same calls, whichever ranks write."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Any, NamedTuple

import netCDF4
import numpy as np

from hpcsim.errors import InputError, rounded
from hpcsim.geometry.nodes import CutParts, Minority, Piece, assemble
from hpcsim.geometry.windows import shape_of, tile_window
from hpcsim.journal import Journal
from hpcsim.model.model import Model, Output
from hpcsim.model.record import Drawn, RunRecord
from hpcsim.parallel import stops
from hpcsim.parallel.layout import RankLayout, Routed, route_tiles
from hpcsim.results.checkpoint import Checkpoint
from hpcsim.results.checksums import window_sums
from hpcsim.results.cut_blocks import CutPacker, append_cut_tiles, grade_names, merged, without
from hpcsim.results.disk import bytes_besides_blocks
from hpcsim.results.format import (
    CHECKSUMS,
    IMAGE,
    MINORITY,
    MINORITY_SUMS,
    STORED,
    Provenance,
    define_result,
    finish_result,
    layers_of,
    name_of,
    write_checksums,
)
from hpcsim.results.mixed_blocks import MinorityPacker, define_minority
from hpcsim.timing import clock


class Turn(NamedTuple):
    """The pass, tiles and realizations of the batch that each group of ranks has just drawn."""

    number: int  # The number of the pass.
    span: range  # The tiles.
    realizations: Sequence[range | None]  # Each group's, or None if it drew none.
    is_last: bool = False


@dataclass(eq=False)
class Sink(ABC):
    """The receiver of a run's blocks, which come in batches of realizations for each simulation pass.

    All ranks must call each of its methods, except `discard`.
    """

    model: Model
    layout: RankLayout
    record: RunRecord

    def cuts(self, number: int) -> set[int]:
        """Return the tiles at which a span of pass `number` must begin, since `wanted` may change there."""
        return set()

    def wanted(self, number: int, span: range) -> list[int]:
        """Return the realizations of pass `number` that are still to be drawn in a `span` of tiles."""
        return list(range(self.model.ensemble.realizations))

    def begin(self, number: int) -> None:  # noqa: B027
        """Prepare for the first batch of the simulation pass with this `number`."""

    @abstractmethod
    def put(self, turn: Turn, drawn: Drawn | None) -> None:
        """Take what this rank has `drawn` in this turn, if anything. Its memory is used again afterwards."""

    def finish(self, maps: Iterable[tuple[Output, list[Piece]]], validate: Callable[[], None]) -> None:  # noqa: B027
        """End the run. A sink that makes a whole result stores the `maps`, and calls `validate` on rank 0."""

    def discard(self) -> None:  # noqa: B027
        """Remove unfinished files. A rank that fails calls this, since its abort ends all ranks at once."""


@dataclass(eq=False)
class ShardSink(Sink):
    """A sink that writes a range of the realizations to the checkpoint alone, for a later merge."""

    checkpoint: Checkpoint
    shard: range

    def cuts(self, number: int) -> set[int]:
        return self.checkpoint.cuts(number)

    def wanted(self, number: int, span: range) -> list[int]:
        return self.checkpoint.lacking(number, self.shard, span)

    def put(self, turn: Turn, drawn: Drawn | None) -> None:
        if drawn and (realizations := turn.realizations[self.layout.group]):
            self.checkpoint.save(self.layout.parts, turn.number, turn.span, realizations, drawn)


@dataclass(eq=False)
class ResultSink(Sink):
    """A sink that makes a whole result, in which one rank stores each tile. A subclass says where."""

    provenance: Provenance
    journal: Journal

    def __post_init__(self) -> None:
        self.writers = 1  # The number of ranks, from rank 0, that can store tiles: one, or all.
        model = self.model
        self._minority, self._cut, self._has_cut = (
            MinorityPacker(model),
            CutPacker(model),
            model.has_cut_blocks,
        )
        # Each block is stored once, so the ranks' sums add up to those of the result.
        self._sums = {each: np.zeros(prod(layers_of(each, model)), np.uint64) for each in model.outputs}

    def put(self, turn: Turn, drawn: Drawn | None) -> None:
        layout, outputs = self.layout, self.model.passes[turn.number].outputs
        groups = {group: each for group, each in enumerate(turn.realizations) if each}
        tiles = route_tiles(
            layout, drawn.pieces if drawn else [], self._tiles_in(turn.span), [*groups], self.writers
        )
        self._put_tiles(outputs, groups, tiles)
        self._append()
        for rank, record in enumerate(layout.world.gather(drawn and drawn.record)):
            if record:
                self.record.add(self.model, groups[rank // layout.parts.size], record, self.journal)

    def finish(self, maps: Iterable[tuple[Output, list[Piece]]], validate: Callable[[], None]) -> None:
        world = self.layout.world
        self.record.log_blank_blocks(self.model, self.journal)
        for output, own in maps:
            with clock.phase("write"):
                tiles = route_tiles(RankLayout(world, world, 1), own, self._tiles, [0], self.writers)
                self._put_tiles([output], {0: range(prod(layers_of(output, self.model)))}, tiles)
        stops.hold()  # To the end, since a stop promises that the run can resume, and a whole result cannot.

        def conclude() -> None:
            if self.model.categories.is_drawn:
                self._describe_volumes()
            validate()
            self._close()

        with clock.phase("write"):
            self._flush_writes()
            if Output("entropy") in self.model.outputs:
                world.on_each(self._store_entropy)
                self._flush_writes()
            self._add_up_sums()
            world.on_leader(conclude)
            self._publish()

    def _publish(self) -> None:
        """Make the closed result available under its name. All ranks must call this."""

    @abstractmethod
    def _store(self, output: Output, tile: int, layers: slice, values: np.ndarray) -> None:
        """Store one tile's `values` [layer, z, y, x] of an output. A map has one layer."""

    @abstractmethod
    def _store_minority(self, tile: int, rows: slice, pieces: Sequence[Minority]) -> None:
        """Keep the counts of the nodes that are not of their blocks' commonest rock types."""

    @abstractmethod
    def _append(self) -> None:
        """Add what has been packed since the last call to the result. Collective."""

    @abstractmethod
    def _fetch_codes(self, tile: int, rows: slice) -> np.ndarray:
        """Return each block's commonest category [realization, z, y, x] in a stored tile."""

    def _base_values(self, outputs: Sequence[Output], tile: int, rows: slice) -> np.ndarray | None:
        """Return the old values [output, layer, z, y, x] that an update draws over, or None."""
        return None

    def _base_parts(self, names: tuple[str, ...], tile: int, rows: slice) -> CutParts | None:
        """Return the old parts of a tile's cut blocks that an update draws over, or None."""
        return None

    def _flush_writes(self) -> None:
        """Flush all that has been stored, so that every writer can read it. All ranks must call this."""

    @abstractmethod
    def _close(self) -> None: ...

    def _lay_out(self, file: netCDF4.Dataset, has_cut: bool) -> None:
        """Define the variables of a result, and write all that is known before the run."""
        define_result(file, self.model, self.provenance)
        if self.model.has_minority:
            define_minority(file, self.model)
        if has_cut:
            self._cut.define(file)

    def _add_up_sums(self) -> None:
        """Give every rank the checksums of all that has been stored. Collective."""
        self._listed_sums: dict[str, np.ndarray] = (
            {MINORITY_SUMS: self._minority.sums} if self.model.has_minority else {}
        )
        if self._has_cut:
            self._listed_sums |= {f"{group}/{CHECKSUMS}": sums for group, sums in self._cut.sums.items()}
        for sums in (*self._sums.values(), *self._listed_sums.values()):
            sums[:] = (
                self.layout.world.totals(sums.ravel().view(np.int64)).view(np.uint64).reshape(sums.shape)
            )

    def _complete(self, file: netCDF4.Dataset) -> None:
        """Write all that is known only after the last batch, and at last the checksums."""
        finish_result(file, self.model, self.provenance, self.record, self.journal.entries)
        for name, sums in self._listed_sums.items():
            file[name][:] = sums
        write_checksums(file, self.model, self._sums)

    def _put_blocks(self, output: Output, tile: int, layers: slice, values: np.ndarray) -> None:
        """Store one tile's values, and add them to their checksums."""
        self._store(output, tile, layers, values)
        self._sums[output][layers] += window_sums(self.model.grid, tile_window(self.model.grid, tile), values)

    def _put_parts(self, names: tuple[str, ...], tile: int, rows: slice, pieces: Sequence[Piece]) -> None:
        """Buffer the parts of a tile's cut blocks: the new ones, and the old ones of blocks not drawn."""
        parts = [piece.cut for piece in pieces if piece.cut]
        if under := self._base_parts(names, tile, rows):
            parts.append(
                without(under, np.concatenate([np.zeros(0, np.uint16), *(each.places for each in pieces)]))
            )
        if parts:
            self._cut.add(names, tile, rows, merged(parts))

    @cached_property
    def _tiles(self) -> np.ndarray:
        """The tiles that hold a simulated block."""
        return np.flatnonzero(self.model.domains.active.tile_counts)

    def _tiles_in(self, span: range) -> np.ndarray:
        return self._tiles[(self._tiles >= span.start) & (self._tiles < span.stop)]

    def _put_tiles(
        self, outputs: Sequence[Output], layers: dict[int, range], tiles: Iterator[Routed]
    ) -> None:
        """Store the `tiles` that were routed to this rank. `layers` has each group's realizations.

        A rank that fails still receives the rest of its tiles, so that all ranks go on to share the error.
        """

        def put() -> None:
            try:
                for group, tile, pieces in tiles:
                    self._put_tile(outputs, layers[group], tile, pieces)
            except InputError:
                deque(tiles, 0)
                raise

        self.layout.world.on_each(put)

    def _put_tile(self, outputs: Sequence[Output], layers: range, tile: int, pieces: list[Piece]) -> None:
        """Assemble one tile from the ranks' `pieces`, and store it with its mixed and cut blocks."""
        grid, rows = self.model.grid, slice(layers.start, layers.stop, layers.step)
        under = self._base_values(outputs, tile, rows)
        if under is None and not pieces:
            under = np.full(
                (len(outputs), len(layers), *shape_of(tile_window(grid, tile))), np.nan, np.float32
            )
        for output, values in zip(outputs, assemble(grid, pieces, under), strict=True):
            is_code = STORED[output.role].dtype == "i1"
            self._put_blocks(
                output, tile, rows, np.nan_to_num(values, nan=-1).astype(np.int8) if is_code else values
            )
        if mixed := [piece.minority for piece in pieces if piece.minority]:
            self._store_minority(tile, rows, mixed)
        if self._has_cut and (names := grade_names(outputs)):
            self._put_parts(names, tile, rows, pieces)

    def _store_entropy(self) -> None:
        """Compute and store the entropy of each block's rock type over the realizations."""
        kinds, count, rank = (
            len(self.model.domains.names),
            self.model.ensemble.realizations,
            self.layout.world.rank,
        )
        shares = np.arange(1, count + 1) / count
        terms = np.append(0, -shares * np.log(shares))
        for tile in self._tiles[rank :: self.writers].tolist() if rank < self.writers else ():
            votes: Any = 0
            for start in range(0, count, 256):
                codes = self._fetch_codes(tile, slice(start, min(start + 256, count)))
                votes = votes + np.array([(codes == code).sum(axis=0) for code in range(kinds)])
            entropy = np.where(codes[0] < 0, np.nan, sum(terms[votes]))
            self._put_blocks(Output("entropy"), tile, slice(1), entropy[None].astype(np.float32))

    def _describe_volumes(self) -> None:
        volumes = np.percentile(self.record.nodes * prod(self.model.grid.node_spacing), [10, 50, 90], axis=0)
        for name, (low, middle, high) in zip(self.model.domains.names, volumes.T, strict=True):
            self.journal.note(
                f"Volume of {name}: P10 {rounded(low, 5)}, P50 {rounded(middle, 5)}, P90 {rounded(high, 5)}"
            )


@dataclass(eq=False)
class MemorySink(ResultSink):
    """A sink that makes the result as an xarray `dataset` on rank 0. That of the other ranks stays empty.

    The format lays out a file in memory, which gets all but the blocks. Its bytes go into the Dataset's
    `encoding`, so that the Dataset can be read as a stored result is.
    """

    def __post_init__(self) -> None:
        import xarray

        super().__post_init__()
        self.dataset = xarray.Dataset()
        self._arrays = {
            output: np.full(shape, np.nan if dtype == "f4" else -1, dtype)
            for output, (shape, dtype) in self._layout(self.model).items()
            if self.layout.world.leads
        }
        if self.layout.world.leads:
            self._file = netCDF4.Dataset("result", "w", memory=1)
            self._lay_out(self._file, self._has_cut)

    def discard(self) -> None:
        if self.layout.world.leads and self._file.isopen():
            self._file.close()

    @classmethod
    def bytes_of(cls, model: Model) -> int:
        """Return the bytes that rank 0 needs to hold a model's result in memory.

        xarray copies codes in single precision, and the file is copied once.
        """
        arrays = sum(
            prod(shape) * (4 if dtype == "f4" else 5) for shape, dtype in cls._layout(model).values()
        )
        return arrays + 2 * bytes_besides_blocks(model)

    @staticmethod
    def _layout(model: Model) -> dict[Output, tuple[tuple[int, ...], str]]:
        return {
            each: ((*layers_of(each, model), *model.grid.shape[::-1]), STORED[each.role].dtype)
            for each in model.outputs
        }

    def _store(self, output: Output, tile: int, layers: slice, values: np.ndarray) -> None:
        every = self._arrays[output].reshape(-1, *self.model.grid.shape[::-1])
        every[layers, *tile_window(self.model.grid, tile)] = values

    def _store_minority(self, tile: int, rows: slice, pieces: Sequence[Minority]) -> None:
        window = tile_window(self.model.grid, tile)
        for code, nodes in self._minority.spread(window, rows, pieces):
            self._file[MINORITY][rows, code, *window] = nodes

    def _append(self) -> None:
        if tiles := self._cut.take():
            append_cut_tiles(self._file, tiles)

    def _fetch_codes(self, tile: int, rows: slice) -> np.ndarray:
        return self._arrays[Output("category")][rows, *tile_window(self.model.grid, tile)]

    def _close(self) -> None:
        import xarray

        self._complete(self._file)
        dataset = xarray.open_dataset(xarray.backends.NetCDF4DataStore(self._file), decode_cf=False)
        for output, values in self._arrays.items():
            dataset.variables[name_of(output)].data = values
        self.dataset = xarray.decode_cf(dataset).load()
        self.dataset.set_close(None)
        self.dataset.encoding[IMAGE] = bytes(self._file.close())
        for name, each in self.record.cross_validation.items():
            samples = f"{name}_sample"
            self.dataset[f"{name}_observed"] = samples, each.observed
            self.dataset[f"{name}_cross_validated"] = ("realization", samples), each.simulated
            for axis, values in zip(("x", "y", "z", "domain"), (*each.points.T, each.codes), strict=True):
                self.dataset[f"{samples}_{axis}"] = samples, values
