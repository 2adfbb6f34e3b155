"""Which `[report]` a result is counted by: that of its job file as it is now, or the one that it stores."""

import json
import os
import tomllib
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, Self

from hpcsim.errors import InputError, command, option
from hpcsim.io.destination import expand_home
from hpcsim.job.origin import Origin
from hpcsim.journal import Note
from hpcsim.results.recorded import RecordedResult
from hpcsim.terms.job_edits import (
    JobFile,
    RunEdits,
    Tables,
    changed_keys,
    edits_since_record,
    edits_since_stored_job,
    with_run_overrides,
)
from hpcsim.terms.job_record import JobRecord

_MOST_LISTED = 8


class ReportKeys(NamedTuple):
    """The keys of `[report]` that were chosen for a result, and what the user is told of that choice."""

    keys: Tables  # Their paths are absolute.
    origin: Origin  # Where they were given. Its folder is the working one, which overrides' paths start from.
    changed: Sequence[str] = ()  # The dotted keys in which they differ from the stored ones.
    notes: Sequence[Note] = ()

    @classmethod
    def stored(cls, result: RecordedResult, *notes: Note) -> Self:
        """Return the keys that the result was run with."""
        keys = json.loads(result.provenance.job_as_given).get("report", {})
        return cls(keys, Origin(result.path), (), notes)


def choose_report_keys(
    result: RecordedResult, job: str | Path | None = None, stored_keys: bool = False
) -> ReportKeys:
    """Return the `[report]` of the named `job` file, the stored one, or by default the current one.

    The current one is that of the job file which made the result, if this is found and nothing else in it
    has changed that could change the blocks. Otherwise it is the stored one, and a note says why.
    """
    if job is not None and stored_keys:
        place = f"{option('job')} and {option('stored_keys')}"
        raise InputError("both choose the keys of [report]", "Give only one of them.", place=place)
    if job is not None:
        return _from_named_file(result, JobFile.read(expand_home(job)))
    if stored_keys or not result.path:
        return ReportKeys.stored(result)
    if record := JobRecord.read(result.path, result.provenance):
        return _from_recorded_file(result, record)
    return _from_nearby_file(result, result.path)


def notes_on_unused_edits(result: RecordedResult, remedy: str) -> list[Note]:
    """Return a warning if a report would take other keys than the stored ones, which a comparison goes by."""
    try:
        chosen = choose_report_keys(result)
    except InputError as error:
        edit = f"{Path(error.file or result.name).name} has a new [report] that is not valid"
    else:
        if not chosen.changed:
            return [note for note in chosen.notes if note.is_warning]
        edit = f"{_name(chosen.origin)} has changed in {_listed(chosen.changed)}"
    text = f"{edit} since {result.name} was run. The comparison goes by the stored [report], unlike a report."
    return [Note(text, "warning", subject=result.name, affects=(), remedy=remedy)]


def _listed(keys: Sequence[str]) -> str:
    """Return the first few `keys` as a phrase, with a count of the rest."""
    rest = f" and {len(keys) - _MOST_LISTED} more" if keys[_MOST_LISTED:] else ""
    return ", ".join(keys[:_MOST_LISTED]) + rest


def _from_named_file(result: RecordedResult, file: JobFile) -> ReportKeys:
    """Take the whole `[report]` of a file that the user has named, which need have no other table."""
    name = _name(file.origin)
    if "report" not in file.tables:
        remedy = f"Add one, or give {option('stored_keys', True)} for the keys that the result was run with."
        raise InputError("this job has no [report]", remedy, file.origin.path)
    edits = RunEdits([], [])
    if file.tables.keys() != {"report"}:
        with suppress(InputError):  # Only its [report] has to be valid.
            edits = edits_since_stored_job(result, file)
    chosen = _taken(result, file, file.report_keys(), edits)
    notes = [*chosen.notes]
    if not chosen.changed:
        notes.append(Note(f"The [report] of {name} is used. It is the same as the stored one."))
    if edits.of_blocks:
        differences = _listed(edits.of_blocks)
        notes.append(
            Note(f"{name} also differs from the run in {differences}, which only a new run takes in.")
        )
    return chosen._replace(notes=notes)


def _from_recorded_file(result: RecordedResult, record: JobRecord) -> ReportKeys:
    """Take the current keys of the file that the run recorded. One that moved with the result comes first."""
    if not (record.file and record.relative_file):
        return ReportKeys.stored(result)
    if not (path := next(filter(os.path.exists, (record.relative_file, record.file)), None)):
        return _passed_over(result, f"its job file, {record.file.name}, is no longer there")
    with suppress(OSError):
        path = record.file if path.parent.samefile(record.file.parent) else path
    try:
        before = JobFile(tomllib.loads(record.text), Origin(record.file, folder=record.file.parent))
        now = JobFile.read(path)
    except (InputError, tomllib.TOMLDecodeError) as error:
        fault = error.cause if isinstance(error, InputError) else "the run's record of it is damaged"
        return _passed_over(result, f"{path.name} cannot be read ({fault})", path, is_warning=True)
    stored = ReportKeys.stored(result)
    if not any(changed_keys(before.tables, now.tables)) and path == record.file:
        return stored
    edits = edits_since_record(result, before, now)
    if edits.of_blocks:
        reason = f"{path.name} differs from the run in {_listed(edits.of_blocks)}"
        is_edited = now.tables.get("report", {}) != before.tables.get("report", {})
        return _passed_over(
            result, f"{reason}, as well as in [report]" if is_edited else reason, path, is_edited
        )
    try:
        former = before.report_keys()
    except InputError:  # It took the run's overrides to make it whole.
        if now.tables.get("report") == before.tables.get("report"):
            return stored
        former = stored.keys
    return _taken(result, now, with_run_overrides(former, _valid_keys(now), stored.keys), edits)


def _from_nearby_file(result: RecordedResult, path: Path) -> ReportKeys:
    """Look for the job of a result that has no record of it, beside the result and beside its samples.

    A file that matches the stored job is taken if it is the only one and is newer than the result. An older
    one may differ only because the run had overrides.
    """
    folders = [path.absolute().parent]
    if samples := result.provenance.job.get("samples"):
        folders.append(Path(samples["file"]).parent)
    matches = []
    for folder in folders:
        with suppress(OSError):
            for each in sorted(filter(Path.is_file, folder.glob("*.toml"))):
                with suppress(InputError):
                    if not (edits := edits_since_stored_job(result, file := JobFile.read(each))).of_blocks:
                        matches.append((each, file, edits))
        if matches:
            break
    if not matches:
        return _passed_over(result, "no job file near it matches its run")
    if len(matches) > 1:
        names = _listed([each.name for each, _, _ in matches])
        return _passed_over(result, f"several job files match its run ({names})")
    found, file, edits = matches[0]
    chosen = _taken(result, file, _valid_keys(file), edits)
    if chosen.changed and found.stat().st_mtime <= path.stat().st_mtime:
        reason = f"{found.name}, which differs in {_listed(chosen.changed)}, is older than the result"
        return _passed_over(result, reason, found, is_warning=True)
    return chosen


def _valid_keys(file: JobFile) -> Tables:
    """Return a file's `[report]`. Refuse a bad key, and say how to go on without the file."""
    try:
        return file.report_keys()
    except InputError as error:
        raise InputError(
            error.cause, f"{error.remedy} {_how_to_get_stored()}", error.file, error.place
        ) from None


def _taken(result: RecordedResult, file: JobFile, keys: Tables, edits: RunEdits) -> ReportKeys:
    """Return these `keys` of a job `file` as the choice, with notes on what has changed since the run."""
    stored, notes = ReportKeys.stored(result), []
    if changed := [*changed_keys(stored.keys, keys, "report.")]:
        name = _name(file.origin)
        text = f"The current [report] of {name} is used. It differs from the run's in {_listed(changed)}."
        notes.append(Note(text, remedy=_how_to_get_stored()))
    if edits.of_labels:
        text = f"The result does not have the new {_listed(edits.of_labels)} of {_name(file.origin)}."
        remedy = "Run the job again, since only [report] is read after a run."
        notes.append(Note(text, "warning", affects=(), answer=edits.of_labels[0], remedy=remedy))
    if not changed:
        return stored._replace(notes=notes)
    return ReportKeys(keys, replace(file.origin, folder=Path.cwd()), changed, notes)


def _passed_over(
    result: RecordedResult, reason: str, file: Path | None = None, is_warning: bool = False
) -> ReportKeys:
    """Return the stored keys, with a note of the `reason` why no job file's were taken."""
    text = f"The [report] stored in {result.name} is used, since {reason}."
    remedy = f"For a job file's keys, give {option('job', str(file or 'FILE'))} to {command('report')}."
    return ReportKeys.stored(
        result, Note(text, "warning" if is_warning else "note", affects=(), remedy=remedy)
    )


def _how_to_get_stored() -> str:
    return f"For the run's own keys, give {option('stored_keys', True)} to {command('report')}."


def _name(origin: Origin) -> str:
    return origin.path.name if origin.path else "the job"
