"""The finished batches of a run, kept in a folder beside its result until that is whole.

Random numbers are keyed, so these are all that a resumed run needs, on any number of ranks.
"""

import hashlib
import json
import os
import re
import shutil
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, field, replace
from numbers import Integral
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hpcsim import __version__
from hpcsim.errors import InputError, by_caller, counted, option
from hpcsim.io.destination import check_writable, writing
from hpcsim.journal import Note, log_note
from hpcsim.model.record import Drawn
from hpcsim.parallel.team import Team
from hpcsim.results.format import FORMAT_NUMBERS, Provenance
from hpcsim.results.shards import crc_of, unreadable, write_shard

_WHOLE = "whole.json"
_BATCH = re.compile(r"set(\d+)-(\d+)-(\d+)-(\d+)(?:-tiles(\d+)-(\d+))?")


class FinishedBatch(NamedTuple):
    """A finished batch of realizations of one simulation pass, as a checkpoint keeps it."""

    number: int  # The number of its pass.
    span: range  # Its tiles.
    realizations: range
    files: list[Path]

    def overlaps(self, other: "FinishedBatch") -> bool:
        """Say whether two batches share any realization of any tile in the same pass."""
        is_beside = max(self.span.start, other.span.start) >= min(self.span.stop, other.span.stop)
        return (
            self.number == other.number
            and not is_beside
            and not {*self.realizations}.isdisjoint(other.realizations)
        )


def wanted_realizations(count: int, shard: tuple[int, int] | None) -> range:
    """Return the realizations of a `shard` (I, N), which is the Ith of N parts, or all for None."""
    is_pair = isinstance(shard, tuple | list) and [isinstance(each, Integral) for each in shard] == [
        True,
        True,
    ]
    number, shards = (1, 1) if not shard else shard if is_pair else (0, 0)
    if 1 <= number <= shards <= count:
        return range(count * (number - 1) // shards, count * number // shards)
    pair = by_caller(shell="I/N", python="(I, N)")
    remedy = f"Give {pair}, with I from 1 to N, and N at most the {counted(count, 'realization')}."
    shown = "/".join(map(str, shard)) if isinstance(shard, tuple) else repr(shard)
    raise InputError(f"there is no shard {shown}", remedy, place=option("shard"))


def finished_batches(result: Path, within: range) -> int:
    """Count the checkpoint's batches that begin `within` these realizations, without verifying them."""
    names = (_BATCH.fullmatch(path.parent.name) for path in checkpoint_path(result).glob(f"*/{_WHOLE}"))
    return sum(int(found[2]) in within for found in names if found)


def checkpoint_path(result: Path) -> Path:
    return result.with_name(result.name + ".checkpoint")


def check_checkpoint(result: Path) -> None:
    """Refuse a result whose checkpoint's folder cannot be made or written."""
    if os.path.lexists(folder := checkpoint_path(result)) and not folder.is_dir():
        raise InputError("this is not a folder", f"Move it, or choose another {option('output')}.", folder)
    check_writable(folder / _WHOLE)


@dataclass(frozen=True)
class Checkpoint:
    """The folder of a run's finished batches, with those of them that an earlier run has left."""

    folder: Path
    seal: dict[str, str]  # Checksums of all that the values depend on.
    tiles: int  # The number of tiles in the grid.
    kept: list[FinishedBatch] = field(default_factory=list)

    @classmethod
    def find(
        cls, team: Team, result: Path, provenance: Provenance, tiles: int, restart: bool, within: range
    ) -> "Checkpoint":
        """Return a result's checkpoint, with the undamaged batches that have realizations `within` a range.

        Batches of a job that has since changed are refused, and `restart` removes all. All ranks must call
        this.
        """
        own = cls(checkpoint_path(result), _seal(provenance), tiles)

        def listed() -> list[tuple[FinishedBatch, list[int]]]:
            check_checkpoint(result)
            if restart:
                own.remove()
            # Each batch carries the seal, so the tasks of an array share no file.
            found = filter(None, map(own._listed, sorted(own.folder.glob("set*"))))
            return [each for each in found if not {*each[0].realizations}.isdisjoint(within)]

        def judged() -> list[FinishedBatch]:
            known = {file: crc for some in read for file, crc in some.items()}
            for batch, checksums in batches:
                if not any(map(batch.overlaps, own.kept)) and _is_sound(batch.files, checksums, known):
                    own.kept.append(batch)
            return own.kept

        batches, crcs = team.on_leader(listed), {}
        for file in [file for batch, _ in batches for file in batch.files][team.rank :: team.size]:
            with suppress(OSError):  # Rank 0 tries again, and says what is wrong.
                crcs[file] = crc_of(file)
        read = team.gather(crcs)
        return replace(own, kept=team.on_leader(judged))

    def cuts(self, number: int) -> set[int]:
        """Return the tiles at which the kept batches of the simulation pass `number` begin and end."""
        return {
            end for each in self.kept if each.number == number for end in (each.span.start, each.span.stop)
        }

    def lacking(self, number: int, wanted: Iterable[int], span: range | None = None) -> list[int]:
        """Return the `wanted` realizations of pass `number` that are unfinished in a `span` of tiles.

        Without a span, that is in any tile.
        """
        span, covered = span or range(self.tiles), Counter[int]()
        for each in self.kept:
            if (
                each.number == number
                and (count := min(each.span.stop, span.stop) - max(each.span.start, span.start)) > 0
            ):
                covered.update(dict.fromkeys(each.realizations, count))
        return [realization for realization in wanted if covered[realization] < len(span)]

    def share_done(self, wanted: range, passes: int, blocks: np.ndarray) -> float:
        """Return the share of the `wanted` realizations' work, over all `passes`, that is finished.

        `blocks` has the number of simulated blocks in each tile.
        """
        done = sum(
            int(blocks[each.span.start : each.span.stop].sum()) * sum(n in wanted for n in each.realizations)
            for each in self.kept
        )
        return done / (passes * len(wanted) * int(blocks.sum()))

    def save(self, team: Team, number: int, span: range, realizations: range, drawn: Drawn) -> None:
        """Write a batch, with one file from each rank of the `team`.

        The batch counts as finished only once the first rank has listed those files' checksums.
        """
        name = f"set{number}-{realizations.start}-{realizations.stop}-{realizations.step}"
        folder = self.folder / (name if len(span) == self.tiles else f"{name}-tiles{span.start}-{span.stop}")
        checksums = team.gather(write_shard(folder / f"part{team.rank}.bin", drawn))
        if team.leads:
            partial = folder / f"{_WHOLE}.partial"
            with writing(folder / _WHOLE), partial.open("w") as stream:
                json.dump({"seal": self.seal, "checksums": checksums}, stream)
                stream.flush()
                os.fsync(stream.fileno())
                partial.replace(folder / _WHOLE)

    def remove(self) -> None:
        """Delete the batches, and then the folder unless it holds other files."""
        for path in self.folder.glob("set*"):
            if _BATCH.fullmatch(path.name):
                shutil.rmtree(path, ignore_errors=True)
        with suppress(OSError):
            self.folder.rmdir()

    def _listed(self, folder: Path) -> tuple[FinishedBatch, list[int]] | None:
        """Return the batch in a `folder` with its files' checksums, or None if it is unfinished or damaged.

        A batch that was drawn for another job, other inputs or another version is refused.
        """
        if not (name := _BATCH.fullmatch(folder.name)):
            return None
        try:
            whole = json.loads((folder / _WHOLE).read_text())
            seal, checksums = {**whole["seal"]}, [*whole["checksums"]]
        except FileNotFoundError:
            return None
        except OSError as error:
            raise unreadable(folder, error.strerror) from None
        except (ValueError, KeyError, TypeError):
            checksums = []
        if not checksums:
            _discard(folder)
            return None
        if changed := [each for each in seal | self.seal if seal.get(each) != self.seal.get(each)]:
            remedy = (
                f"Undo the change to resume, or give {option('restart', True)} to discard the batches so far."
            )
            raise InputError(
                f"since this run began, the {' and the '.join(changed)} changed", remedy, self.folder
            )
        number, start, stop, step, *ends = (int(each) for each in name.groups() if each)
        files = [folder / f"part{part}.bin" for part in range(len(checksums))]
        return FinishedBatch(number, range(*ends or [self.tiles]), range(start, stop, step), files), checksums


def _is_sound(files: list[Path], checksums: list[int], known: dict[Path, int]) -> bool:
    """Say whether a batch's files match their checksums, and delete the batch if one does not.

    `known` has the checksums that the ranks have computed already. A batch with a missing file is kept.
    """
    folder = files[0].parent
    for file, checksum in zip(files, checksums, strict=True):
        try:
            if known.get(file) != checksum and crc_of(file) != checksum:
                _discard(folder)
                return False
        except FileNotFoundError:
            text = f"{folder} lacks {file.name}, and is kept but not used."
            log_note(Note(text, "warning", affects=(), remedy="Check that all nodes share this folder."))
            return False
        except OSError as error:
            raise unreadable(folder, error.strerror) from None
    return True


def _discard(folder: Path) -> None:
    text = f"{folder} is damaged, and is computed again."
    log_note(Note(text, "warning", affects=(), remedy="If this happens again, check the disk."))
    shutil.rmtree(folder, ignore_errors=True)


def _seal(provenance: Provenance) -> dict[str, str]:
    """Return the version and the checksums of the job and its files, which a resumed run must match."""
    tables = deepcopy(provenance.job)
    tables["simulation"].pop("checkpoint_minutes", None)
    for name in ("output", "report"):
        tables.pop(name, None)
    job = hashlib.sha256(json.dumps(_without_folders(tables)).encode()).hexdigest()
    files = {
        f"{name} file": checksum
        for name, checksum in provenance.checksums.items()
        if not name.startswith("report.")
    }
    return {"job": job, **files, "version of hpcsim": f"{__version__}, format {FORMAT_NUMBERS[-1]}"}


def _without_folders(item: Any) -> Any:
    """Return a job's tables with each file's path cut to its name, so that a study may be moved."""
    if isinstance(item, dict):
        return {
            key: Path(value).name if key == "file" and isinstance(value, str) else _without_folders(value)
            for key, value in item.items()
        }
    return [_without_folders(each) for each in item] if isinstance(item, list) else item
