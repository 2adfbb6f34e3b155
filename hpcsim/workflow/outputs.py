"""The files that a run writes, checked before the work starts."""

import os
from pathlib import Path

from hpcsim.errors import InputError, command, option
from hpcsim.inputs.reading import study_files
from hpcsim.io.destination import (
    check_destination,
    check_destinations,
    check_is_no_job,
    colliding_path,
    working_files,
)
from hpcsim.job.schema import Job
from hpcsim.journal import Note, log_note
from hpcsim.model.model import Model
from hpcsim.results.checkpoint import check_checkpoint, checkpoint_path
from hpcsim.results.companions import log_path, preview_path

_OTHER_MARK = "Set output.gslib_missing to a number that no block can have."


def check_outputs(job: Job, result: Path, overwrite: bool, *others: Path) -> None:
    """Refuse a `result` whose files cannot be written, or would replace an input or any of the `others`."""
    inputs = [*study_files(job), *others]
    check_destination(result, overwrite, inputs)
    check_is_no_job(result)
    for other in _companions(result):
        check_destination(other, True, inputs)
    previews = [preview_path(result)] if job.output.preview else []
    for other in [log_path(result), *previews]:  # These are written in place.
        if other.exists() and not os.access(other, os.W_OK):
            raise InputError(
                "this file cannot be written", f"Move it, or choose another {option('output')}.", other
            )


def check_run_outputs(job: Job, result: Path, overwrite: bool) -> None:
    """Refuse a run whose result, checkpoint or Geo-EAS copy cannot be written where it is to go."""
    check_outputs(job, result, overwrite)
    check_checkpoint(result)
    check_copy(job, overwrite, study_files(job), result_files(result))


def result_files(result: Path) -> list[Path]:
    """Return the paths of a result and of all the files that a run writes beside it."""
    return [result, *_companions(result), checkpoint_path(result)]


def _companions(result: Path) -> list[Path]:
    return [log_path(result), preview_path(result), *working_files(result)]


def check_copy(job: Job, overwrite: bool, inputs: list[Path], outputs: list[Path]) -> None:
    """Refuse an `output.gslib` that exists, or that would replace one of the run's `inputs` or `outputs`."""
    if (file := job.output.gslib) is None:
        return
    key, remedy = ("output", "gslib"), "Give the Geo-EAS output another name"
    try:
        check_destinations([file], True, inputs)
        check_is_no_job(file)
    except InputError as error:
        raise job.refuse(key, f"{error.file}: {error.cause}", f"{remedy}.") from None
    if other := colliding_path((file, *working_files(file)), outputs):
        raise job.refuse(key, f"the NetCDF result needs the name {other.name} too", f"{remedy}.")
    if file.exists() and not overwrite:
        raise job.refuse(
            key, f"{file} exists already", f"{remedy}, or give {option('overwrite', True)} to replace it."
        )


def check_mark(job: Job, model: Model) -> None:
    """Refuse a Geo-EAS mark of missing values that blocks will have as a value, or warn if they may."""
    if job.output.gslib:
        from hpcsim.results.export.marks import doubt_of_mark

        if doubt := doubt_of_mark(model, job.output.gslib_missing):
            if doubt.is_certain:
                raise job.refuse(("output", "gslib_missing"), doubt.cause, _OTHER_MARK)
            text = f"{doubt.cause}, so the Geo-EAS file may be refused."
            log_note(Note(text, "warning", affects=(), answer="output.gslib_missing", remedy=_OTHER_MARK))


def write_gslib_copy(job: Job, result: Path, overwrite: bool) -> None:
    """Export the finished result to the Geo-EAS file of `output.gslib`, if the job names one."""
    if job.output.gslib:
        from hpcsim.workflow.export import export

        names = ["geology", *job.variables] if job.geology else [*job.variables]
        missing = job.output.gslib_missing
        try:
            export(result, "gslib", job.output.gslib, variables=names, missing=missing, overwrite=overwrite)
        except InputError as error:
            remedy = f"{result} is whole, so {command('export')} can make this file from it. {error.remedy}"
            raise job.refuse(("output", "gslib"), error.cause, remedy) from None
