"""The files that a run writes, checked before the work starts."""

from pathlib import Path

from hpcsim.errors import InputError
from hpcsim.inputs.reading import input_files
from hpcsim.io.destination import check_destination, check_destinations, working_files
from hpcsim.job.schema import Job
from hpcsim.results.companions import log_path, preview_path


def check_outputs(job: Job, result: Path, overwrite: bool, *others: Path) -> None:
    inputs = [*job_and_inputs(job), *others]
    check_destination(result, overwrite, inputs)
    for other in _companions(result):
        check_destination(other, True, inputs)


def check_run_outputs(job: Job, result: Path, overwrite: bool) -> None:
    """A run, unlike an update, also writes the job's Geo-EAS file."""
    check_outputs(job, result, overwrite)
    check_copy(job, overwrite, job_and_inputs(job), [result, *_companions(result)])


def job_and_inputs(job: Job) -> list[Path]:
    return [*input_files(job).values(), *filter(None, [job.origin.path])]


def _companions(result: Path) -> list[Path]:
    return [log_path(result), preview_path(result), *working_files(result)]


def check_copy(job: Job, overwrite: bool, inputs: list[Path], outputs: list[Path]) -> None:
    """`outputs` are the run's other files."""
    if (file := job.output.gslib) is None:
        return
    key, remedy = ("output", "gslib"), "Give the Geo-EAS output another name"
    try:
        check_destinations([file], True, inputs)
    except InputError as error:
        raise job.refuse(key, f"{error.file}: {error.cause}", f"{remedy}.") from None
    if {each.resolve() for each in (file, *working_files(file))} & {other.resolve() for other in outputs}:
        raise job.refuse(key, f"the NetCDF result needs the name {file.name} too", f"{remedy}.")
    if file.exists() and not overwrite:
        raise job.refuse(key, f"{file} exists already", f"{remedy}, or give --overwrite to replace it.")


def write_copy(job: Job, result: Path, overwrite: bool) -> None:
    if job.output.gslib:
        from hpcsim.workflow.export import export

        names, missing = [*["geology"] * bool(job.geology), *job.variables], job.output.gslib_missing
        export(result, "gslib", job.output.gslib, variables=names, missing=missing, overwrite=overwrite)
