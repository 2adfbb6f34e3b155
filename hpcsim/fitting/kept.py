"""Fits that are kept from one command to the next, under a hash of all that they depend on."""

import hashlib
import os
import sys
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numba
import numpy as np
import scipy
from llvmlite import binding

from hpcsim.inputs.nodes import nodes_for_report
from hpcsim.inputs.reading import Inputs, input_files
from hpcsim.io.destination import expand_home, file_checksum
from hpcsim.io.shelf import fetch, keep, shelf_folder
from hpcsim.io.tables.reader import TableSource
from hpcsim.job.schema import Job
from hpcsim.journal import Journal
from hpcsim.model.model import Model

# No fit reads these keys, but for the nodes that the report needs.
_UNREAD = {"report": True, "output": {"file", "preview", "gslib", "gslib_missing", "writers"}}


@dataclass(frozen=True)
class KeptFit:
    """The file path of one job's fit in the cache of fits, whether or not the fit is there yet."""

    folder: Path
    key: str
    stamps: dict[Path, tuple[int, ...]]  # The input files' sizes and times, from before they were read.

    @classmethod
    def of(cls, job: Job, samples: "TableSource | None") -> "KeptFit | None":
        """Return the job's slot in the cache, or None if fits are not kept or an input cannot be reread."""
        if not (folder := shelf_folder()):
            return None
        tables = job.model_dump(mode="json", exclude_unset=True, exclude=_UNREAD)  # type: ignore[arg-type]
        origin, files = job.origin, input_files(job)
        remarks = [origin.path and origin.path.name, origin.remarks] if origin.remarks else []
        facts: list[object] = [_program(), tables.pop("output", {}), tables, remarks]
        facts.append(nodes_for_report(job).tolist())
        with suppress(OSError, TypeError):  # The fit itself says what is wrong.
            if isinstance(samples, str | os.PathLike):
                files["samples"] = expand_home(samples)
            elif samples is not None:
                files.pop("samples", None)
                facts.append(_frame_checksum(samples))
            if all(each.is_file() for each in files.values()):
                stamps = {each: _stamp(each) for each in files.values()}
                return cls(folder, _hashed([*facts, *map(file_checksum, files.values())]), stamps)
        return None

    def without(self, is_known: np.ndarray) -> "KeptFit":
        """Return the cache slot of the fit to only those rows of the samples that `is_known` marks."""
        return replace(self, key=_hashed([self.key, is_known.tobytes()]))

    def model(self, journal: Journal) -> Model | None:
        """Return the kept model, if there is one, and give the `journal` the notes of its fit."""
        model, notes = fetch(self.folder, self.key) or (None, ())
        for note in notes:
            journal.add(note)
        return model

    def inputs(self, job: Job, journal: Journal) -> Inputs | None:
        """Return the inputs as the fit read them, if they are kept."""
        if not (inputs := fetch(self.folder, f"{self.key}-inputs")):
            return None
        if inputs.table:
            inputs.table.journal = journal
        return replace(inputs, job=job.model_copy(update={"grid": inputs.job.grid}), journal=journal)

    def keep(self, model: Model, journal: Journal, inputs: Inputs | None = None) -> None:
        """Keep a fit and its notes, unless an input has changed while it was made."""
        with suppress(OSError):
            if all(_stamp(path) == stamp for path, stamp in self.stamps.items()):
                if inputs:
                    keep(self.folder, f"{self.key}-inputs", inputs)
                keep(self.folder, self.key, (model, journal.entries))


def _hashed(facts: list[object]) -> str:
    return hashlib.sha256(ascii(facts).encode()).hexdigest()


def _stamp(path: Path) -> tuple[int, ...]:
    """Return a file's size and times of change, which show whether it has been written to."""
    status = path.stat()
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns


def _frame_checksum(frame: "TableSource") -> str:
    """Return a hash of a DataFrame's contents. Raise `TypeError` for any other kind of table."""
    from pandas import DataFrame, util

    if not isinstance(frame, DataFrame):
        raise TypeError
    rows = util.hash_pandas_object(frame).to_numpy()
    return _hashed([[*frame.dtypes.items()], frame.index.names, hashlib.sha256(rows).hexdigest()])


@cache
def _program() -> str:
    """Return a hash of this install and of the type of processor, on which the bits of a fit depend."""
    sources = [(each, _stamp(each)) for each in sorted(Path(__file__).parents[1].rglob("*.py"))]
    processor = binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()
    return _hashed([sources, processor, sys.version, np.__version__, scipy.__version__, numba.__version__])
