"""A whole run, from a job to a result."""

from pathlib import Path

from hpcsim.job.schema import Job
from hpcsim.parallel.team import Team
from hpcsim.timing import clock
from hpcsim.workflow.estimate import check_fit
from hpcsim.workflow.execution import executing
from hpcsim.workflow.gslib_files import write_copy
from hpcsim.workflow.journal import log
from hpcsim.workflow.outputs import check_run_outputs
from hpcsim.workflow.study import prepare


def run(
    job: Job,
    output: str | Path | None = None,
    *,
    groups: int | None = None,
    memory: str | int | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Path:
    """Simulate a job, and return the result's path. Under MPI, every rank must call this.

    Bad input raises `InputError`. Messages go to the logger "hpcsim".
    """
    if not isinstance(job, Job):
        raise TypeError(f"run takes a job, as in run(load_job(path)), not a {type(job).__name__}")
    path = job.result_file if output is None else Path(output)
    is_spectral = job.simulation.method == "spectral"
    if is_spectral and groups is None:
        groups = Team.world().size
    with executing(path, groups, memory) as execution:
        layout = execution.layout

        def begin() -> None:
            check_fit(study, layout.parts.size, layout.world.size, execution.budget)
            if is_spectral and layout.parts.size > 1:
                log.warning("Every part of a group repeats the whole FFT. Leave out --groups to avoid that.")
            execution.open(study, lambda: check_run_outputs(job, path, overwrite))

        with clock.phase("read"):
            layout.world.on_leader(lambda: check_run_outputs(job, path, overwrite))
            study = prepare(job, execution.journal, layout.world)
            layout.world.on_leader(begin)
        execution.complete(execution.driver(study), progress)
        if job.output.gslib:
            layout.world.on_leader(lambda: write_copy(job, path, overwrite))
    return path
