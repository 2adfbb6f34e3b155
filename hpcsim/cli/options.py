"""Options that several commands share."""

from argparse import ArgumentParser
from pathlib import Path


def add_job(parser: ArgumentParser) -> None:
    parser.add_argument("job", type=Path, metavar="JOB", help="the job file")
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        dest="overrides",
        metavar="KEY=VALUE",
        help="replace a key of the job, as in simulation.seed=7; may be repeated",
    )


def add_layout(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--groups",
        type=int,
        metavar="G",
        help="split the ranks into G groups that share out the realizations (default: 1)",
    )


def add_overwrite(parser: ArgumentParser) -> None:
    parser.add_argument("--overwrite", action="store_true", help="replace the output if it exists")
