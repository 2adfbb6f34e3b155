"""Shards: what one rank has drawn for one batch, as a closed file with a checksum.

A shard is raw arrays, then JSON that says where each lies, then the JSON's length. A merge reads thousands of
them tile by tile, and opening one as NetCDF would take far longer.
"""

import json
import os
import zlib
from collections import defaultdict
from collections.abc import Iterator
from math import prod
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from hpcsim.geometry.tiles import Piece
from hpcsim.io.destination import writing
from hpcsim.model.record import BatchRecord, Drawn, Planned, Probed

_ARRAY, _TAIL = "array at", 8


def write_shard(path: Path, drawn: Drawn) -> int:
    """Returns the file's checksum, once it is on the disk."""
    total = 0

    def put(content: Any) -> None:
        nonlocal total
        stream.write(content)
        total = zlib.crc32(content, total)

    def place(array: np.ndarray) -> dict[str, Any]:
        where = {_ARRAY: (stream.tell(), array.dtype.str, array.shape)}
        put(np.ascontiguousarray(array).reshape(-1).view(np.uint8))
        return where

    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("wb") as stream:
            text = json.dumps({"pieces": drawn.pieces, "record": drawn.record}, default=place).encode()
            put(text + len(text).to_bytes(_TAIL))
            stream.flush()
            os.fsync(stream.fileno())
    return total


def checksum(path: Path) -> int:
    total = 0
    with path.open("rb") as stream:
        while block := stream.read(2**22):
            total = zlib.crc32(block, total)
    return total


def read_record(path: Path) -> BatchRecord:
    with path.open("rb") as stream:
        probed, planned, nodes = _with_arrays(stream, _contents(stream)["record"])
    return BatchRecord([Probed(*each) for each in probed], [Planned(*each) for each in planned], nodes)


def read_tiles(paths: list[Path]) -> Iterator[tuple[int, list[Piece]]]:
    """Each tile with its pieces from all the shards."""
    entries: dict[int, list[tuple[Path, list[Any]]]] = defaultdict(list)
    for path in paths:
        with path.open("rb") as stream:
            for piece in _contents(stream)["pieces"]:
                entries[piece[0]].append((path, piece))
    for tile in sorted(entries):
        pieces = []
        for path, piece in entries[tile]:
            with path.open("rb") as stream:
                pieces.append(Piece(*_with_arrays(stream, piece)))
        yield tile, pieces


def _contents(stream: BinaryIO) -> dict[str, Any]:
    stream.seek(-_TAIL, os.SEEK_END)
    length = int.from_bytes(stream.read())
    stream.seek(-_TAIL - length, os.SEEK_END)
    return json.loads(stream.read(length))


def _with_arrays(stream: BinaryIO, item: Any) -> Any:
    if isinstance(item, list):
        return [_with_arrays(stream, each) for each in item]
    if not isinstance(item, dict):
        return item
    if _ARRAY not in item:
        return {key: _with_arrays(stream, each) for key, each in item.items()}
    start, kind, shape = item[_ARRAY]
    stream.seek(start)
    return np.fromfile(stream, kind, prod(shape)).reshape(shape)
