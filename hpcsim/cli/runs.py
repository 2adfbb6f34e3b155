"""The commands that estimate, make and update a result."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from pathlib import Path
from typing import Any

from hpcsim.cli import options
from hpcsim.cli.console import launcher_rank, say
from hpcsim.cli.options import Action
from hpcsim.parallel.stops import stopping_on_signals


def check_command(parser: ArgumentParser) -> Action:
    """Validate a job, describe its data and estimate its needs, without simulating."""
    options.add_job(parser)
    text = (
        "estimate for mpiexec or srun with N ranks, each with --memory (default: for a run on this machine)"
    )
    parser.add_argument("--ranks", type=int, metavar="N", help=text)
    options.add_layout(parser)

    def execute(arguments: Namespace) -> None:
        from hpcsim.job.load import load_job
        from hpcsim.workflow.check import check

        job = load_job(arguments.job, arguments.overrides)
        check(job, ranks=arguments.ranks, groups=arguments.groups, memory=arguments.memory)
        if job.result_file.exists():
            say(f"{job.result_file} exists, so a run needs --overwrite or --output.")
        if job.output.gslib and job.output.gslib.exists():
            say(f"{job.output.gslib} exists, so a run needs --overwrite.")
        say(f"{arguments.job} is valid.")

    return execute


def run_command(parser: ArgumentParser) -> Action:
    """Simulate a job, on this machine's cores or on the ranks that mpiexec or srun starts."""
    options.add_job(parser)
    add_output(parser)
    options.add_ranks(parser)
    options.add_layout(parser)
    options.add_overwrite(parser)
    parser.add_argument("--restart", action="store_true", help="discard the checkpoint of an earlier run")
    text = "draw the I-th of N ranges of realizations into the checkpoint alone, for `hpcsim merge`"
    parser.add_argument("--shard", type=_shard, metavar="I/N", help=text)

    def execute(arguments: Namespace) -> None:
        run_job(
            arguments,
            **{name: getattr(arguments, name) for name in ("ranks", "groups", "memory", "restart", "shard")},
        )

    return execute


def merge_command(parser: ArgumentParser) -> Action:
    """Put together the result of a job whose shards `hpcsim run --shard` has written."""
    options.add_job(parser)
    add_output(parser)
    options.add_overwrite(parser)

    def execute(arguments: Namespace) -> None:
        run_job(arguments, merge=True)

    return execute


def progress_command(parser: ArgumentParser) -> Action:
    """Print how many finished batches `hpcsim run` would find in its checkpoint, given the same arguments."""
    run_command(parser)

    def execute(arguments: Namespace) -> None:
        from hpcsim.job.load import load_job
        from hpcsim.results.checkpoint import finished_batches, wanted_realizations

        job = load_job(arguments.job, arguments.overrides)
        wanted = wanted_realizations(job.simulation.realizations, arguments.shard)
        say(str(0 if arguments.restart else finished_batches(arguments.output or job.result_file, wanted)))

    return execute


def update_command(parser: ArgumentParser) -> Action:
    """Take new samples into a result under its stored model, and print how the tonnes and metal change."""
    options.add_result(parser)
    add = parser.add_argument
    add("--samples", type=Path, required=True, metavar="NEW.csv", help="a table with the job's columns")
    add("--output", type=Path, required=True, metavar="UPDATED.nc", help="the new result")
    options.add_overrides(parser, "name a column or dialect of the new table, as in samples.x=East")
    options.add_ranks(parser)
    options.add_layout(parser)
    options.add_overwrite(parser)

    def execute(arguments: Namespace) -> None:
        from hpcsim.workflow.update import update

        keywords = {
            name: getattr(arguments, name) for name in ("overrides", "ranks", "groups", "memory", "overwrite")
        }
        print_outputs(
            update(arguments.result, arguments.samples, arguments.output, progress=True, **keywords)
        )

    return execute


def add_output(parser: ArgumentParser) -> None:
    """Add the option that names a run's result."""
    parser.add_argument(
        "--output",
        type=Path,
        metavar="RESULT.nc",
        help="default: the job's output.file, or result.nc beside the job",
    )


def run_job(arguments: Namespace, **keywords: Any) -> None:
    """Load the job that the `arguments` name, run it with these `keywords`, and print what was written."""
    with stopping_on_signals():
        from hpcsim.workflow.run import run

        job = options.shared_job(arguments)
        result = run(job, arguments.output, overwrite=arguments.overwrite, progress=True, **keywords)
        if keywords.get("shard"):
            say(f"Shard:   {result}")
        else:
            print_outputs(result)
            if job.output.gslib:
                say(f"Geo-EAS: {job.output.gslib}")


def _shard(text: str) -> tuple[int, int]:
    """Parse a shard's number and the count of shards, from text such as 2/8."""
    number, _, count = text.partition("/")
    if not (number.isdecimal() and count.isdecimal()):
        raise ArgumentTypeError("write it as in 2/8")
    return int(number), int(count)


def print_outputs(result: Path) -> None:
    """Print a run's timing, and the paths of its files."""
    from hpcsim.results.companions import describe_log, log_path, preview_path

    if launcher_rank() == 0:
        say(f"\n{describe_log(result)}\n\nTiming:  {log_path(result)}\nResult:  {result}")
        picture = preview_path(result)
        if picture.exists() and picture.stat().st_mtime >= result.stat().st_mtime:
            say(f"Picture: {picture}")
