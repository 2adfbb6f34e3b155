"""The sink that makes a NetCDF result, into which every rank writes its own tiles.

A client of NFS caches whole pages, and writes them back whole, so two hosts can undo each other's bytes with
no error. Writers on several hosts therefore write synchronously, which sends only their own bytes, and they
read the whole result back before it takes its name.
"""

import os
from collections import deque
from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from pathlib import Path

import netCDF4
import numpy as np

from hpcsim.errors import InputError
from hpcsim.geometry.nodes import CutParts, Minority
from hpcsim.geometry.windows import tile_window
from hpcsim.io.destination import partial_path, remove_working_files, send_to_disk, writing
from hpcsim.journal import Note, log_note
from hpcsim.model.model import Output
from hpcsim.model.record import Drawn
from hpcsim.results.checkpoint import Checkpoint, FinishedBatch
from hpcsim.results.chunks import ChunkIndex, append_packed, appending
from hpcsim.results.cut_blocks import append_cut_tiles
from hpcsim.results.format import (
    MINORITY,
    STORED,
    name_of,
)
from hpcsim.results.shards import PieceEntry, read_entries, read_piece, read_record
from hpcsim.results.sinks import ResultSink, Turn
from hpcsim.results.stored import StoredResult
from hpcsim.timing import WRITTEN_BYTES, clock

_SEND_BYTES = 2**24


@dataclass(eq=False)
class FileSink(ResultSink):
    """A sink that writes a NetCDF result under a working name, and renames it once it is whole.

    Rank 0 must have locked the final name. Batches that the `checkpoint` has already are taken from there. If
    the sink `keeps`, new ones go there too. An update takes the blocks that it does not draw from its `base`.
    """

    path: Path
    all_write: bool = True
    checkpoint: Checkpoint | None = None
    keeps: bool = False
    base: Path | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        world, self._partial, self._unsent = self.layout.world, partial_path(self.path), 0
        with clock.phase("write"):
            self._index, mark, self._has_cut = world.on_leader(self._define)
            unseeing = world.total(self._file_stamp() != mark) if self.all_write else 0
        self.writers = world.size if self.all_write and not unseeing else 1
        self._spans_hosts = self.writers > 1 and world.ranks_on_machine() < world.size
        if unseeing and world.leads:
            cause = f"{unseeing:,} of {world.size:,} ranks cannot see the files that rank 0 does"
            effect = f"it writes all of {self.path.name}, and a stopped run may not resume"
            remedy = "Use a folder that all nodes share."
            log_note(Note(f"{cause}, so {effect}.", "warning", affects=(), remedy=remedy))

    def cuts(self, number: int) -> set[int]:
        return self.checkpoint.cuts(number) if self.checkpoint else set()

    def wanted(self, number: int, span: range) -> list[int]:
        every = super().wanted(number, span)
        return self.checkpoint.lacking(number, every, span) if self.checkpoint else every

    def begin(self, number: int) -> None:
        for kept in self.checkpoint.kept if self.checkpoint else ():
            if kept.number == number:
                self._copy_from_checkpoint(kept)

    def put(self, turn: Turn, drawn: Drawn | None) -> None:
        # The very last batch is in the result as soon as it could be in the checkpoint.
        own = turn.realizations[self.layout.group]
        if self.checkpoint and self.keeps and not turn.is_last and drawn and own:
            self.checkpoint.save(self.layout.parts, turn.number, turn.span, own, drawn)
        super().put(turn, drawn)

    def discard(self) -> None:
        with suppress(OSError, RuntimeError):
            self._release()
        remove_working_files(self.path)

    def _define(self) -> tuple[ChunkIndex, tuple[int, ...], bool]:
        """Create the file. Return its index, its `_file_stamp`, and whether it lists cut blocks' parts."""
        try:
            has_cut = self.model.has_cut_blocks and (not self._base or self._base.has_cut_grades)
            with writing(self.path):
                self._partial.unlink(missing_ok=True)
                with netCDF4.Dataset(self._partial, "w") as file:
                    self._lay_out(file, has_cut)
                names = map(name_of, self.model.outputs)
                index = ChunkIndex.allot(self._partial, self.model.grid, self._tiles, names)
                return index, self._file_stamp(), has_cut
        except BaseException:
            self.discard()
            raise

    def _file_stamp(self) -> tuple[int, ...]:
        """Return the files' sizes and times, which match on the ranks that see the same files as rank 0."""
        with suppress(OSError):
            found = [each.stat() for each in (self._partial, self.base) if each]
            return tuple(n for each in found for n in (each.st_size, each.st_mtime_ns))
        return ()

    def _copy_from_checkpoint(self, kept: FinishedBatch) -> None:
        """Copy a batch from the checkpoint into the result. The writers share the work."""
        world, tiles = self.layout.world, self._tiles_in(kept.span)
        files = kept.files[world.rank :: self.writers] if world.rank < self.writers else []
        entries, records = world.on_each(lambda: ([*read_entries(files)], [*map(read_record, files)]))
        by_rank: list[list[PieceEntry]] = [[] for _ in range(world.size)]
        for entry in entries:
            by_rank[tiles.searchsorted(entry.tile) % self.writers].append(entry)
        own: dict[int, list[PieceEntry]] = {tile: [] for tile in tiles[world.rank :: self.writers].tolist()}
        for entry in (each for some in world.all_to_all(by_rank) for each in some):
            own[entry.tile].append(entry)
        read = (
            (0, tile, [*map(read_piece, some)]) for tile, some in own.items() if world.rank < self.writers
        )
        self._put_tiles(self.model.passes[kept.number].outputs, {0: kept.realizations}, read)
        self._append()
        for record in (each for some in world.gather(records) for each in some):
            self.record.add(self.model, kept.realizations, record, self.journal)

    @cached_property
    def _stream(self) -> int:
        """This rank's descriptor of the unfinished file."""
        return os.open(self._partial, os.O_RDWR | os.O_DSYNC * self._spans_hosts)

    @cached_property
    def _base(self) -> StoredResult | None:
        return StoredResult(self.base, has_examined=True) if self.base else None

    def _release(self) -> None:
        """Close this rank's descriptor, and any base result."""
        if base := vars(self).pop("_base", None):
            base.close()
        if "_stream" in vars(self):
            os.close(vars(self).pop("_stream"))

    def _base_values(self, outputs: Sequence[Output], tile: int, rows: slice) -> np.ndarray | None:
        if not self._base or STORED[outputs[0].role].axis != "realization":
            return None
        return np.stack([self._base.read(each, tile_window(self.model.grid, tile), rows) for each in outputs])

    def _store(self, output: Output, tile: int, layers: slice, values: np.ndarray) -> None:
        with writing(self.path):
            self._index.write(self._stream, name_of(output), tile, layers, values)
        clock.counts[WRITTEN_BYTES] += values.nbytes
        self._unsent += values.nbytes
        if self._unsent > _SEND_BYTES:
            self._unsent = 0
            send_to_disk(self._stream)

    def _store_minority(self, tile: int, rows: slice, pieces: Sequence[Minority]) -> None:
        self._minority.add(tile_window(self.model.grid, tile), rows, pieces)

    def _base_parts(self, names: tuple[str, ...], tile: int, rows: slice) -> CutParts | None:
        return self._base.cut_parts(names, tile, rows) if self._base else None

    def _append(self) -> None:
        """Add the minorities and the parts of cut blocks, which rank 0 takes from one writer at a time."""
        world, own = self.layout.world, (self._minority.take(), self._cut.take())
        if not (self.model.has_minority or self._has_cut):
            return
        if 0 < world.rank < self.writers:
            world.send(own, 0)

        def append() -> None:
            others = map(world.receive, range(1, self.writers))
            try:
                with writing(self.path), appending(self._partial, self._spans_hosts) as file:
                    for chunks, tiles in chain([own], others):
                        append_packed(file, MINORITY, chunks)
                        append_cut_tiles(file, tiles)
            except InputError:
                deque(others, 0)
                raise

        world.on_leader(append)

    def _fetch_codes(self, tile: int, rows: slice) -> np.ndarray:
        with writing(self.path):
            if self._spans_hosts:
                send_to_disk(self._stream)  # A page in this host's cache may lack another's bytes.
            return self._index.read(self._stream, name_of(Output("category")), tile, rows, np.int8)

    def _flush_writes(self) -> None:
        def flush() -> None:
            with writing(self.path):
                if "_stream" in vars(self):
                    os.fsync(self._stream)
                self._release()

        self.layout.world.on_each(flush)

    def _close(self) -> None:
        with writing(self.path):
            self._forget_pages()
            with netCDF4.Dataset(self._partial, "a") as file:
                self._complete(file)
            with self._partial.open("rb") as stream:  # A crash must not leave the name without the content.
                os.fsync(stream.fileno())

    def _publish(self) -> None:
        def rename() -> None:
            with writing(self.path):
                self._partial.replace(self.path)
            if self.checkpoint:
                self.checkpoint.remove()

        if self._spans_hosts:
            self._verify()
        self.layout.world.on_leader(rename)

    def _forget_pages(self) -> None:
        """Have the next reader take the file from the server, and not from this host's cache."""
        if self._spans_hosts:
            with writing(self.path), self._partial.open("rb") as stream:
                send_to_disk(stream.fileno())

    def _verify(self) -> None:
        """Read the whole file back, and refuse it if the writes of several hosts have undone each other."""
        world = self.layout.world
        world.on_each(self._forget_pages)
        try:
            with closing(world.on_each(lambda: StoredResult(self._partial, not world.leads))) as result:
                result.verify(world)
        except InputError as error:
            cause = f"the file system has not kept what several hosts wrote ({error.place or error.cause})"
            remedy = 'Run again with output.writers = "one". Any checkpoint is kept.'
            raise InputError(cause, remedy, self.path) from None
