"""The file in which one rank keeps what it has drawn of one batch."""

import json
import os
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from math import prod
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from hpcsim.errors import InputError
from hpcsim.geometry.nodes import CutParts, Minority, Piece
from hpcsim.io.destination import writing
from hpcsim.journal import Note, Option
from hpcsim.model.record import BatchRecord, Drawn, Planned, Probed

_ARRAY, _TAIL = "array at", 8


def write_shard(path: Path, drawn: Drawn) -> int:
    """Write what one rank has drawn of one batch, and return the file's checksum once it is on the disk.

    A shard is raw arrays, then JSON that says where each lies, then the JSON's length. A merge reads
    thousands of them tile by tile, and opening one as NetCDF would take far longer.
    """
    total = 0

    def put(content: Any) -> None:
        nonlocal total
        stream.write(content)
        total = zlib.crc32(content, total)

    def place(array: np.ndarray) -> dict[str, Any]:
        where = {_ARRAY: (stream.tell(), array.dtype.str, array.shape)}
        put(np.ascontiguousarray(array).reshape(-1).view(np.uint8))
        return where

    def encode(item: np.ndarray | Note) -> dict[str, Any]:
        return asdict(item) if isinstance(item, Note) else place(item)

    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("wb") as stream:
            text = json.dumps({"pieces": drawn.pieces, "record": drawn.record}, default=encode).encode()
            put(text + len(text).to_bytes(_TAIL))
            stream.flush()
            os.fsync(stream.fileno())
    return total


def crc_of(path: Path) -> int:
    """Return the CRC-32 of a file's bytes."""
    total = 0
    with path.open("rb") as stream:
        while block := stream.read(2**22):
            total = zlib.crc32(block, total)
    return total


def unreadable(batch: Path, cause: str | None) -> InputError:
    """Return, for the caller to raise, the error for a checkpoint's batch that cannot be read."""
    remedy = "Nothing was removed. Try again, or remove this folder to have its batch computed again."
    return InputError(f"a finished batch cannot be read ({cause})", remedy, batch)


class PieceEntry(NamedTuple):
    """One piece's entry in the index of a shard, from which `read_piece` loads its arrays."""

    tile: int
    path: Path
    fields: list[Any]


def read_record(path: Path) -> BatchRecord:
    """Return what a shard keeps besides blocks: probed values, plans and counts of nodes."""
    with _reading(path) as stream:
        probed, planned, nodes = _with_arrays(stream, _contents(stream)["record"])
    plans = [
        Planned(number, records, [*map(_note, notes)], blanks) for number, records, notes, blanks in planned
    ]
    return BatchRecord([Probed(*each) for each in probed], plans, nodes)


def _note(fields: dict[str, Any]) -> Note:
    if isinstance(fields["answer"], dict):
        fields["answer"] = Option(**fields["answer"])
    return Note(**fields)


def read_entries(paths: Iterable[Path]) -> Iterator[PieceEntry]:
    """Yield the index entry of each piece in these shards, without reading its values."""
    for path in paths:
        with _reading(path) as stream:
            yield from (PieceEntry(fields[0], path, fields) for fields in _contents(stream)["pieces"])


def read_piece(entry: PieceEntry) -> Piece:
    """Load the piece that an entry of a shard's index points to."""
    with _reading(entry.path) as stream:
        tile, places, values, minority, cut = _with_arrays(stream, entry.fields)
    return Piece(tile, places, values, minority and Minority(*minority), cut and CutParts(*cut))


@contextmanager
def _reading(path: Path) -> Iterator[BinaryIO]:
    try:
        with path.open("rb") as stream:
            yield stream
    except OSError as error:
        raise unreadable(path.parent, error.strerror) from None


def _contents(stream: BinaryIO) -> dict[str, Any]:
    """Return the JSON index at the end of a shard."""
    stream.seek(-_TAIL, os.SEEK_END)
    length = int.from_bytes(stream.read())
    stream.seek(-_TAIL - length, os.SEEK_END)
    return json.loads(stream.read(length))


def _with_arrays(stream: BinaryIO, item: Any) -> Any:
    """Return a part of a shard's index, with each reference to an array replaced by that array."""
    if isinstance(item, list):
        return [_with_arrays(stream, each) for each in item]
    if not isinstance(item, dict):
        return item
    if _ARRAY not in item:
        return {key: _with_arrays(stream, each) for key, each in item.items()}
    start, kind, shape = item[_ARRAY]
    stream.seek(start)
    return np.fromfile(stream, kind, prod(shape)).reshape(shape)
