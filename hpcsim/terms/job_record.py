"""The record of which job file a result was run from.

The record is kept in the run's timing log, so that the result's own bits do not depend on where the job
file lay, or on what it was called.
"""

import hashlib
import json
import os
from pathlib import Path
from typing import NamedTuple, Self

from hpcsim.job.origin import Origin
from hpcsim.results.companions import JOB_ENTRY, log_path
from hpcsim.results.format import Provenance


class JobRecord(NamedTuple):
    """A job file as it was when a run read it."""

    file: Path | None  # None if the job was a dictionary or a GSLIB parameter file.
    relative_file: Path | None  # Where it is if the result and the job were moved together.
    text: str

    @classmethod
    def of_run(cls, origin: Origin) -> Self:
        """Return the record of a job that has just been read."""
        file = origin.folder / origin.path.name if origin.path and origin.text else None
        return cls(file, file, origin.text)

    @classmethod
    def read(cls, result: Path, provenance: Provenance) -> Self | None:
        """Return a result's record, or None if its timing log is gone, has none, or is another run's."""
        try:
            entry = json.loads(log_path(result).read_text())[JOB_ENTRY]
            if entry["checksum"] != _checksum(provenance):
                return None
            if entry["file"] is None:
                return cls(None, None, "")
            moved = os.path.normpath(result.absolute().parent.resolve() / entry["relative_file"])
            return cls(Path(entry["file"]), Path(moved), str(entry["text"]))
        except (OSError, ValueError, LookupError, TypeError):
            return None

    def log_entry(self, result: Path, provenance: Provenance) -> dict[str, str | None]:
        """Return the record as the timing log of `result` keeps it."""
        relative = None
        if file := self.relative_file:
            relative = os.path.relpath(file.parent.resolve() / file.name, result.absolute().parent.resolve())
        return {
            "file": str(self.file) if self.file else None,
            "relative_file": relative,
            "text": self.text,
            "checksum": _checksum(provenance),
        }


def _checksum(provenance: Provenance) -> str:
    """Return a checksum of a result's stored job and inputs, which ties a timing log to that result."""
    stored = json.dumps([json.loads(provenance.job_as_given), provenance.checksums], sort_keys=True)
    return hashlib.sha256(stored.encode()).hexdigest()
