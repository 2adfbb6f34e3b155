"""Simulate a job. Start it with mpiexec or srun to use several ranks."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from pathlib import Path
from typing import Any

from hpcsim.cli import options
from hpcsim.cli.console import launcher_rank, say
from hpcsim.parallel.stops import stopping_on_signals


def define(parser: ArgumentParser) -> None:
    options.add_job(parser)
    add_output(parser)
    options.add_layout(parser)
    options.add_overwrite(parser)
    parser.add_argument("--restart", action="store_true", help="discard the checkpoint of an earlier run")
    text = "draw the I-th of N ranges of realizations into the checkpoint alone, for `hpcsim merge`"
    parser.add_argument("--shard", type=_shard, metavar="I/N", help=text)


def add_output(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--output",
        type=Path,
        metavar="RESULT.nc",
        help="default: the job's output.file, or result.nc beside the job",
    )


def execute(arguments: Namespace) -> None:
    start(arguments, **{name: getattr(arguments, name) for name in ("groups", "memory", "restart", "shard")})


def start(arguments: Namespace, **keywords: Any) -> None:
    with stopping_on_signals():
        from hpcsim.job.load import load_job
        from hpcsim.parallel.failure import failing_together
        from hpcsim.parallel.team import Team
        from hpcsim.workflow.run import run

        world = Team.world()
        with failing_together(world):
            job = world.on_leader(lambda: load_job(arguments.job, arguments.overrides))
        result = run(job, arguments.output, overwrite=arguments.overwrite, progress=True, **keywords)
        if keywords.get("shard"):
            say(f"Shard:   {result}")
        else:
            name_outputs(result)
            if job.output.gslib:
                say(f"Geo-EAS: {job.output.gslib}")


def _shard(text: str) -> tuple[int, int]:
    number, _, count = text.partition("/")
    if not (number.isdecimal() and count.isdecimal()):
        raise ArgumentTypeError("write it as in 2/8")
    return int(number), int(count)


def name_outputs(result: Path) -> None:
    from hpcsim.results.companions import describe_log, log_path, preview_path

    if launcher_rank() == 0:
        say(f"\n{describe_log(result)}\n\nTiming:  {log_path(result)}\nResult:  {result}")
        picture = preview_path(result)
        if picture.exists() and picture.stat().st_mtime >= result.stat().st_mtime:
            say(f"Picture: {picture}")
