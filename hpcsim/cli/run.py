"""Simulate a job. Start it with mpiexec or srun to use several ranks."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from hpcsim.cli import options
from hpcsim.cli.console import say


def define(parser: ArgumentParser) -> None:
    options.add_job(parser)
    parser.add_argument(
        "--output",
        type=Path,
        metavar="RESULT.nc",
        help="default: the job's output.file, or result.nc beside the job",
    )
    options.add_layout(parser)
    options.add_overwrite(parser)


def execute(arguments: Namespace) -> None:
    from hpcsim.job.load import load_job
    from hpcsim.parallel.failure import failing_together
    from hpcsim.parallel.team import Team
    from hpcsim.workflow.outputs import log_path, preview_path
    from hpcsim.workflow.run import run
    from hpcsim.workflow.timing_log import describe_log

    world = Team.world()
    with failing_together(world):
        job = world.on_leader(lambda: load_job(arguments.job, arguments.overrides))
    result = run(job, arguments.output, groups=arguments.groups, overwrite=arguments.overwrite, progress=True)
    if world.leads:
        say(f"\n{describe_log(result)}\n\nTiming:  {log_path(result)}\nResult:  {result}")
        if job.output.preview:
            say(f"Picture: {preview_path(result)}")
