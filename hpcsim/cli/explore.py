"""Describe a job's samples, declustering and variograms on a page, and write its models as TOML."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from hpcsim.cli import options
from hpcsim.cli.console import launcher_rank, say


def define(parser: ArgumentParser) -> None:
    options.add_job(parser)
    parser.add_argument(
        "--output",
        type=Path,
        required=True,
        metavar="DIR",
        help="a folder for index.html and variograms.toml",
    )
    options.add_overwrite(parser)


def execute(arguments: Namespace) -> None:
    from hpcsim.job.load import load_job
    from hpcsim.workflow.explore import explore

    if launcher_rank() == 0:
        job = load_job(arguments.job, arguments.overrides)
        page, models = explore(job, arguments.output, overwrite=arguments.overwrite)
        say(f"\nPage:       {page}\nVariograms: {models}")
