"""The check that the files which a stored `[report]` names have not changed since the run."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from hpcsim.errors import InputError, override
from hpcsim.io.destination import file_checksum
from hpcsim.job.origin import Key, dotted
from hpcsim.job.schema import BlockFile, Job
from hpcsim.journal import Note
from hpcsim.results.recorded import RecordedResult

_COPYING_SECONDS = 60  # The files of a folder that was copied are dated in any order.


def report_checksums(job: Job) -> dict[str, str]:
    """Return the checksums, by key, of the job's files of zones, depletion, density and topography.

    A run does not need these files, so those that cannot be read are left out.
    """
    found = {}
    for key, file in _files(job).items():
        with suppress(OSError):
            if file.is_file():
                found[dotted(key)] = file_checksum(file)
    return found


def check_report_files(result: RecordedResult, job: Job) -> Iterator[Note]:
    """Refuse a file that has changed since the run, and yield a warning for one that may have.

    Only its date tells where the run kept no checksum of it, or where the result was updated later.
    A file that an override names is taken as it is.
    """
    kept, found = result.provenance.checksums, report_checksums(job)
    is_updated = any(name.startswith("update_") for name in kept)
    for key, file in _files(job).items():
        name, is_named = dotted(key), any((*key, "file")[: len(own)] == own for own in job.origin.overridden)
        if is_named or name not in found or found[name] == kept.get(name):
            continue
        remedy = f"Give the file that the statement was made with, by {override(f'{name}.file=FILE')}."
        if name in kept and not is_updated:
            cause = f"this file has changed since {result.name} was run"
            raise InputError(cause, f"{remedy} If that is this one, name it so.", file, name)
        if result.path and file.stat().st_mtime > result.path.stat().st_mtime + _COPYING_SECONDS:
            text = f"{file.name} is newer than {result.name}, and so may have changed since."
            topic = "A file of the report is newer than the result"
            yield Note(text, "warning", subject=file.name, answer=name, remedy=remedy, topic=topic)


def _files(job: Job) -> dict[Key, Path]:
    """Return the files of `[report]` that decide the resource, by the key that names each."""
    report = job.report
    sections: dict[Key, BlockFile | None] = {
        ("depleted",): report.depleted,
        ("density",): report.density if isinstance(report.density, BlockFile) else None,
        **{("zones", name): each for name, each in report.zones.items()},
    }
    files = {key: each.file for key, each in sections.items() if each}
    for name in report.designs:
        if surface := getattr(report, name).topography:
            files[name, "topography"] = surface.file
    return {("report", *key): file for key, file in files.items()}
