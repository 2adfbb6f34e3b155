"""Shards: what one rank has drawn for one batch, as a closed file with a checksum."""

import os
import zlib
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from hpcsim.geometry.tiles import Piece
from hpcsim.io.destination import writing
from hpcsim.io.store import read_group, write_group


def write_shard(path: Path, pieces: list[Piece], facts: dict[str, Any]) -> int:
    """Returns the file's checksum, once it is on the disk."""
    index = np.array([(piece.tile, *piece.values.shape) for piece in pieces], np.int64).reshape(-1, 4)
    places = np.concatenate([np.zeros(0, np.uint16), *(piece.places for piece in pieces)])
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.unlink(missing_ok=True)
        with netCDF4.Dataset(path, "w") as file:
            write_group(file.createGroup("about"), {"index": index, "places": places, "facts": facts})
            file.createDimension("value", max(int(index[:, 1:].prod(axis=1).sum()), 1))
            values, start = (
                file.createVariable("values", "f4", ("value",), contiguous=True, fill_value=False),
                0,
            )
            values.set_auto_maskandscale(False)
            for piece in pieces:
                values[start : start + piece.values.size] = piece.values.reshape(-1)
                start += piece.values.size
        with path.open("rb") as stream:
            os.fsync(stream.fileno())
        return checksum(path)


def checksum(path: Path) -> int:
    total = 0
    with path.open("rb") as stream:
        while block := stream.read(2**22):
            total = zlib.crc32(block, total)
    return total


def read_facts(path: Path) -> dict[str, Any]:
    with netCDF4.Dataset(path) as file:
        return read_group(file["about/facts"])


def read_tiles(paths: list[Path]) -> Iterator[tuple[int, list[Piece]]]:
    """Each tile with its pieces from all the shards, of which only those that hold the tile are open."""
    entries: dict[int, list[tuple[Path, np.ndarray, int, np.ndarray]]] = defaultdict(list)
    for path in paths:
        with netCDF4.Dataset(path) as file:
            file.set_auto_maskandscale(False)
            index, places, start, first = file["about/index"][:], file["about/places"][:], 0, 0
        for row in index:
            entries[int(row[0])].append((path, places[first : first + row[3]], start, row[1:]))
            start, first = start + int(row[1:].prod()), first + row[3]
    for tile in sorted(entries):
        with ExitStack() as files:
            opened = {
                path: files.enter_context(netCDF4.Dataset(path))["values"]
                for path in {entry[0] for entry in entries[tile]}
            }
            pieces = []
            for path, places, start, shape in entries[tile]:
                opened[path].set_auto_maskandscale(False)
                pieces.append(Piece(tile, places, opened[path][start : start + shape.prod()].reshape(shape)))
        yield tile, pieces
