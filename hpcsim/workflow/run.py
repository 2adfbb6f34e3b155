"""A whole run, from a job to a result."""

import json
from collections import Counter
from contextlib import ExitStack
from pathlib import Path

from threadpoolctl import threadpool_limits

from hpcsim.io.destination import claim, remove_working_files, writing
from hpcsim.io.result import ResultWriter
from hpcsim.job.resolved import resolved
from hpcsim.job.schema import Job
from hpcsim.parallel.failure import failing_together
from hpcsim.parallel.halo import HALO_BYTES, HALO_NODES
from hpcsim.parallel.layout import Layout
from hpcsim.parallel.team import Team
from hpcsim.timing import clock
from hpcsim.workflow.driver import Driver
from hpcsim.workflow.journal import Journal
from hpcsim.workflow.outputs import check_outputs, preview_path
from hpcsim.workflow.progress import Progress
from hpcsim.workflow.study import Study, prepare
from hpcsim.workflow.timing_log import write_log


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
    clock.restart()
    world, journal = Team.world(), Journal()
    path = job.result_file if output is None else Path(output)
    # BLAS rounds differently with each number of threads.
    with failing_together(world), threadpool_limits(1), ExitStack() as cleanup:
        layout = Layout.arrange(world, groups)
        cleanup.callback(layout.parts.close)
        writers: list[ResultWriter] = []

        def begin() -> Study:
            check_outputs(job, path, overwrite)
            study = prepare(job, journal)
            with clock.phase("write"):
                claim(path, cleanup)
                check_outputs(job, path, overwrite)  # Another run may have finished meanwhile.
                writers.append(_open_result(study, path, cleanup))
            return study

        with clock.phase("read"):
            study = world.on_leader(begin)
        try:
            driver = Driver(study, layout, writers[0] if writers else None, journal)
            with Progress(progress and world.leads) as bar:
                driver.simulate(bar)
        except BaseException:
            remove_working_files(path)  # This rank's abort gives rank 0 no chance to.
            raise
        with clock.phase("write"):
            model_notes = "\n".join(journal.lines)
            _report_events(world, journal)
            world.on_leader(lambda: writers[0].finish({"log": model_notes}))
        if job.output.preview:
            world.on_leader(lambda: _preview(path))
        write_log(path, layout, driver.own_nodes, study.nodes, job.simulation.realizations)
        world.total(0)
    return path


def _open_result(study: Study, path: Path, cleanup: ExitStack) -> ResultWriter:
    job, domains = study.job, study.domains
    attributes = {
        "job": json.dumps(resolved(job), ensure_ascii=False),
        "input_checksums": json.dumps(study.checksums),
    }
    writer = ResultWriter(path, study.grid, job.simulation.realizations, attributes)
    cleanup.callback(writer.discard)
    for name, variable in job.variables.items():
        writer.define(name, {"long_name": name} | ({"units": variable.units} if variable.units else {}))
    if job.domains:
        writer.write_categories("domain", domains.codes, domains.names)
    populations = [population for populations in study.sets for population in populations]
    writer.write_model(
        {
            "job_as_given": job.model_dump_json(exclude_unset=True),
            "domains": domains.names,
            "domains_are_named": domains.is_named,
            **{f"population_{number}": population.stored() for number, population in enumerate(populations)},
        }
    )
    return writer


def _report_events(world: Team, journal: Journal) -> None:
    """Tell what the kernels had to work around, summed over the ranks."""
    for event, count in sorted(sum(world.gather(clock.counts), Counter()).items()):
        if event not in (HALO_NODES, HALO_BYTES):
            journal.note(f"{count:,} {event}")


def _preview(result: Path) -> None:
    from hpcsim.report.preview import write_preview

    with writing(preview_path(result)):
        write_preview(result, preview_path(result))
