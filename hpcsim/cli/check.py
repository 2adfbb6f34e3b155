"""Validate a job, describe its data and estimate its needs, without simulating."""

from argparse import ArgumentParser, Namespace

from hpcsim.cli import options
from hpcsim.cli.console import say


def define(parser: ArgumentParser) -> None:
    options.add_job(parser)
    parser.add_argument("--ranks", type=int, metavar="N", help="estimate for a run on N ranks (default: 1)")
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
