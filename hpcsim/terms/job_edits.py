"""How a job file has been edited since a result was run from it."""

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, NamedTuple, Self

from pydantic import ValidationError

from hpcsim.inputs.reading import input_files
from hpcsim.io.destination import file_checksum
from hpcsim.job.load import read_tables
from hpcsim.job.origin import Origin
from hpcsim.job.schema import Job, Report
from hpcsim.job.validation import explain, validate
from hpcsim.results.format import FORMAT_NUMBER
from hpcsim.results.migration import migrated_job
from hpcsim.results.recorded import RecordedResult

Tables = dict[str, Any]
# Patterns of the keys that cannot change the blocks. A result has its own copy of the labels.
_HARMLESS = ("report", "report.*", "output", "output.*", "simulation.checkpoint_minutes")
_ORDERED = ("zones", "cutoffs")  # An earlier zone takes shared ground, and the first cutoffs choose the ore.
_LABELS = ("grid.units", "grid.crs", "variables.*.units")


class JobFile(NamedTuple):
    """A job file as it is now, parsed but not validated."""

    tables: Tables
    origin: Origin

    @classmethod
    def read(cls, path: Path) -> Self:
        return cls(*read_tables(path))

    def report_keys(self) -> Tables:
        """Return the keys that its `[report]` gives, with absolute paths, or refuse a bad key."""
        try:
            report = Report.model_validate(
                self.tables.get("report", {}), context={"folder": self.origin.folder}
            )
        except ValidationError as error:
            raise explain(error, self.origin, ("report",)) from None
        return report.model_dump(mode="json", exclude_unset=True)


class RunEdits(NamedTuple):
    """The edits of a job that only a new run can take in."""

    of_blocks: list[str]  # The keys and input files that may change the blocks.
    of_labels: list[str]  # The keys that only name units or a coordinate system.

    @classmethod
    def between(cls, before: Tables, after: Tables) -> Self:
        """Compare two versions of a job's tables."""
        keys = [key for key in changed_keys(before, after) if not _matches(key, _HARMLESS)]
        labels = [key for key in keys if _matches(key, _LABELS)]
        return cls([key for key in keys if key not in labels], labels)


def edits_since_record(result: RecordedResult, before: JobFile, now: JobFile) -> RunEdits:
    """Compare a job file with its text at the time of the run, and its input files with their checksums."""
    edits, old_folder = RunEdits.between(before.tables, now.tables), before.origin.folder
    stored = validate(json.loads(result.provenance.job_as_given), Origin(result.path))
    files = {
        name: now.origin.folder / file.relative_to(old_folder) if file.is_relative_to(old_folder) else file
        for name, file in input_files(stored).items()
    }
    return edits._replace(of_blocks=[*edits.of_blocks, *_changed_files(result, files)])


def edits_since_stored_job(result: RecordedResult, now: JobFile) -> RunEdits:
    """Compare a job file with the job that a result stores, for a result with no record of its job file.

    Input files are compared by their checksums, wherever they lie. An invalid job is refused.
    """
    stored = validate(json.loads(result.provenance.job_as_given), Origin(result.path))
    tables = json.loads(json.dumps({**now.tables, "report": {}}, default=str))
    with suppress(AttributeError, TypeError):  # The validation says which table is malformed.
        # An earlier release's job left out the defaults that its result now spells out.
        tables = migrated_job(tables, result.file.getncattr(FORMAT_NUMBER))
    job = validate(tables, now.origin)
    edits = RunEdits.between(_without_folders(stored), _without_folders(job))
    return edits._replace(of_blocks=[*edits.of_blocks, *_changed_files(result, input_files(job))])


def changed_keys(before: Mapping[str, Any], after: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    """Yield the dotted keys that were added, removed or given another value."""
    for name in {**before, **after}:
        old, new = before.get(name), after.get(name)
        if isinstance(old, dict) and isinstance(new, dict):
            if name in _ORDERED and [*old] != [*new] and old == new:
                yield f"{prefix}{name}"
            yield from changed_keys(old, new, f"{prefix}{name}.")
        elif old != new or (name in before) != (name in after):
            yield f"{prefix}{name}"


def with_run_overrides(before: Tables, now: Tables, stored: Tables) -> Tables:
    """Return a file's keys as they are `now`, with the values that the run's overrides gave them.

    An override shows as a difference between the file `before` and the `stored` job. It is dropped only
    where the file's own value has been edited since.
    """
    merged, absent = {}, object()
    for name in {**now, **stored}:
        old, new, used = (each.get(name, absent) for each in (before, now, stored))
        if used == old:
            value = new
        elif new == old:
            value = used
        elif name != "density" and isinstance(new, dict) and isinstance(used, dict):
            value = with_run_overrides(old if isinstance(old, dict) else {}, new, used)
        else:
            value = new
        if value is not absent:
            merged[name] = value
    return merged


def _matches(key: str, patterns: tuple[str, ...]) -> bool:
    return any(fnmatchcase(key, each) for each in patterns)


def _changed_files(result: RecordedResult, files: Mapping[str, Path]) -> Iterator[str]:
    """Yield a phrase for each of the `files`, by role, that can be read and that no run or update read."""
    checksums = result.provenance.checksums
    updates = [each for name, each in checksums.items() if name.startswith("update_")]
    for name, file in files.items():
        read = [checksums.get(name), *(updates if name == "samples" else ())]
        if read[0] and os.access(file, os.R_OK) and file.is_file() and file_checksum(file) not in read:
            yield f"the content of {file.name}"


def _without_folders(job: Job) -> Tables:
    """Return the keys that a job gives, with each path cut down to the file's name."""
    tables: Tables = json.loads(
        json.dumps(job.model_dump(exclude_unset=True), default=lambda path: Path(path).name)
    )
    return {title: table for title, table in tables.items() if table != {}}
