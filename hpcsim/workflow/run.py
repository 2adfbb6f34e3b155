"""A whole run, from a job to a result."""

from pathlib import Path

from hpcsim.job.schema import Job
from hpcsim.timing import clock
from hpcsim.workflow.driver import Driver
from hpcsim.workflow.execution import executing
from hpcsim.workflow.outputs import check_outputs
from hpcsim.workflow.study import Study, prepare


def run(
    job: Job,
    output: str | Path | None = None,
    *,
    groups: int | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Path:
    """Simulate a job, and return the result's path. Under MPI, every rank must call this.

    Bad input raises `InputError`. Messages go to the logger "hpcsim".
    """
    if not isinstance(job, Job):
        raise TypeError(f"run takes a job, as in run(load_job(path)), not a {type(job).__name__}")
    path = job.result_file if output is None else Path(output)
    with executing(path, groups) as execution:

        def begin() -> Study:
            check_outputs(job, path, overwrite)
            study = prepare(job, execution.journal)
            execution.open(study, lambda: check_outputs(job, path, overwrite))
            return study

        with clock.phase("read"):
            study = execution.layout.world.on_leader(begin)
        execution.complete(Driver(study, execution.layout, execution.writer, execution.journal), progress)
    return path
