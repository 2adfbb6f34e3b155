"""The finished batches of a run, kept in a folder beside its result until that is whole.

Random numbers are keyed, so these are all that a resumed run needs, on any number of ranks.
"""

import hashlib
import json
import os
import re
import shutil
import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, field
from math import prod
from numbers import Integral
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from hpcsim import __version__
from hpcsim.errors import InputError, counted
from hpcsim.geometry.nodes import Piece
from hpcsim.io.destination import check_writable, writing
from hpcsim.journal import log
from hpcsim.model.record import BatchRecord, Drawn, Planned, Probed
from hpcsim.parallel.team import Team
from hpcsim.results.format import Provenance

_WHOLE = "whole.json"
_BATCH = re.compile(r"set(\d+)-(\d+)-(\d+)-(\d+)")


class Kept(NamedTuple):
    """A finished batch of one pass."""

    number: int
    realizations: range
    files: list[Path]


def wanted_realizations(count: int, shard: tuple[int, int] | None) -> range:
    is_pair = isinstance(shard, tuple | list) and [isinstance(each, Integral) for each in shard] == [True] * 2
    number, shards = (1, 1) if not shard else shard if is_pair else (0, 0)
    if 1 <= number <= shards <= count:
        return range(count * (number - 1) // shards, count * number // shards)
    remedy = f"Give I/N, with I from 1 to N, and N at most the {counted(count, 'realization')}."
    shown = "/".join(map(str, shard)) if isinstance(shard, tuple) else repr(shard)
    raise InputError(f"there is no shard {shown}", remedy, place="--shard")


def finished_batches(result: Path, within: range) -> int:
    """Those that begin `within` these realizations. Their checksums are left to the run."""
    names = (_BATCH.fullmatch(path.parent.name) for path in checkpoint_path(result).glob(f"*/{_WHOLE}"))
    return sum(int(found[2]) in within for found in names if found)


def checkpoint_path(result: Path) -> Path:
    return result.with_name(result.name + ".checkpoint")


def check_checkpoint(result: Path) -> None:
    if os.path.lexists(folder := checkpoint_path(result)) and not folder.is_dir():
        raise InputError("this is not a folder", "Move it, or choose another --output.", folder)
    check_writable(folder / _WHOLE)


@dataclass(frozen=True)
class Checkpoint:
    folder: Path
    seal: dict[str, str]  # Checksums of all that the values depend on.
    kept: list[Kept] = field(default_factory=list)

    @classmethod
    def find(cls, result: Path, provenance: Provenance, restart: bool, within: range) -> "Checkpoint":
        """With the sound batches that an earlier run has left of the realizations `within`. For rank 0."""
        own = cls(checkpoint_path(result), _seal(provenance))
        check_checkpoint(result)
        if restart:
            own.remove()
        batches = sorted(path for path in own.folder.glob("set*") if _BATCH.fullmatch(path.name))
        # Each batch carries the seal, so the tasks of an array share no file.
        taken: set[tuple[int, int]] = set()
        for path in batches:
            number, *ends = map(int, path.name[3:].split("-"))
            realizations = range(*ends)
            members = {(number, realization) for realization in realizations}
            if not members & taken and (
                files := own._sound_files(path, not set(realizations).isdisjoint(within))
            ):
                own.kept.append(Kept(number, realizations, files))
                taken |= members
        return own

    def lacking(self, number: int, wanted: Iterable[int]) -> list[int]:
        """Which of the `wanted` realizations of a pass no kept batch has."""
        done = {
            realization for each in self.kept if each.number == number for realization in each.realizations
        }
        return [realization for realization in wanted if realization not in done]

    def save(self, team: Team, number: int, realizations: range, drawn: Drawn) -> None:
        """Each rank of the `team` writes its own file. The batch counts once they are listed."""
        folder = self.folder / f"set{number}-{realizations.start}-{realizations.stop}-{realizations.step}"
        checksums = team.gather(write_shard(folder / f"part{team.rank}.bin", drawn))
        if team.leads:
            partial = folder / f"{_WHOLE}.partial"
            with writing(folder / _WHOLE), partial.open("w") as stream:
                json.dump({"seal": self.seal, "checksums": checksums}, stream)
                stream.flush()
                os.fsync(stream.fileno())
                partial.replace(folder / _WHOLE)

    def remove(self) -> None:
        """Other files in the folder are not the run's, and stay."""
        for path in self.folder.glob("set*"):
            if _BATCH.fullmatch(path.name):
                shutil.rmtree(path, ignore_errors=True)
        with suppress(OSError):
            self.folder.rmdir()

    def _sound_files(self, folder: Path, is_wanted: bool) -> list[Path]:
        """A batch is discarded only if it has been read, and is wrong."""
        try:
            return self._verified(folder, is_wanted)
        except FileNotFoundError as error:
            if (
                name := Path(error.filename).name
            ) != _WHOLE:  # Without that, it was in hand when the run ended.
                log.warning(
                    "%s lacks %s, and is kept but not used. Do all nodes share this folder?", folder, name
                )
            return []
        except OSError as error:
            remedy = "Nothing was removed. Try again, or remove this folder to have its batch computed again."
            raise InputError(f"a finished batch cannot be read ({error.strerror})", remedy, folder) from None

    def _verified(self, folder: Path, is_wanted: bool) -> list[Path]:
        with suppress(ValueError, KeyError, TypeError):
            whole = json.loads((folder / _WHOLE).read_text())
            if changed := [
                name
                for name in {**whole["seal"], **self.seal}
                if whole["seal"].get(name) != self.seal.get(name)
            ]:
                remedy = "Undo the change to resume, or give --restart to discard the batches so far."
                raise InputError(
                    f"since this run began, the {' and the '.join(changed)} changed", remedy, self.folder
                )
            files = [folder / f"part{part}.bin" for part in range(len(whole["checksums"]))]
            if not is_wanted:
                return []
            if files and [_crc(file) for file in files] == whole["checksums"]:
                return files
        log.warning("%s is damaged, and is computed again.", folder)
        shutil.rmtree(folder, ignore_errors=True)
        return []


def _seal(provenance: Provenance) -> dict[str, str]:
    tables = deepcopy(provenance.job)
    tables["simulation"].pop("checkpoint_minutes", None)
    for name in ("output", "report"):
        tables.pop(name, None)
    job = hashlib.sha256(json.dumps(_without_folders(tables)).encode()).hexdigest()
    files = {f"{name} file": checksum for name, checksum in provenance.checksums.items()}
    return {"job": job, **files, "version of hpcsim": __version__}


def _without_folders(item: Any) -> Any:
    """A study may be moved. Its files are known by their checksums."""
    if isinstance(item, dict):
        return {
            key: Path(value).name if key == "file" and isinstance(value, str) else _without_folders(value)
            for key, value in item.items()
        }
    return [_without_folders(each) for each in item] if isinstance(item, list) else item


_ARRAY, _TAIL = "array at", 8


def write_shard(path: Path, drawn: Drawn) -> int:
    """Write what one rank has drawn of one batch. Returns the file's checksum, once it is on the disk.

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

    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("wb") as stream:
            text = json.dumps({"pieces": drawn.pieces, "record": drawn.record}, default=place).encode()
            put(text + len(text).to_bytes(_TAIL))
            stream.flush()
            os.fsync(stream.fileno())
    return total


def _crc(path: Path) -> int:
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
