"""Simulate a job. Start it with mpiexec or srun to use several ranks."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from hpcsim.cli import options
from hpcsim.cli.console import launcher_rank, say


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
    from hpcsim.workflow.run import run

    world = Team.world()
    with failing_together(world):
        job = world.on_leader(lambda: load_job(arguments.job, arguments.overrides))
    result = run(
        job,
        arguments.output,
        groups=arguments.groups,
        memory=arguments.memory,
        overwrite=arguments.overwrite,
        progress=True,
    )
    name_outputs(result)
    if job.output.gslib and launcher_rank() == 0:
        say(f"Geo-EAS: {job.output.gslib}")


def name_outputs(result: Path) -> None:
    from hpcsim.workflow.outputs import log_path, preview_path
    from hpcsim.workflow.timing_log import describe_log

    if launcher_rank() == 0:
        say(f"\n{describe_log(result)}\n\nTiming:  {log_path(result)}\nResult:  {result}")
        picture = preview_path(result)
        if picture.exists() and picture.stat().st_mtime >= result.stat().st_mtime:
            say(f"Picture: {picture}")
