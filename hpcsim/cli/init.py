"""Write a commented job that runs, from a table of samples or a GSLIB parameter file."""

import shlex
from argparse import ArgumentParser, Namespace
from pathlib import Path

from hpcsim.cli import options
from hpcsim.cli.console import launcher_rank, say


def define(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("samples", type=Path, metavar="SAMPLES", help="a table with coordinates, or an sgsim parameter file")
    add("--output", type=Path, required=True, metavar="JOB.toml", help="the job to write")
    options.add_reading(parser, "x, y, z, hole, rock", "the first three that are well sampled")
    options.add_overwrite(parser)


def execute(arguments: Namespace) -> None:
    from hpcsim.tools.columns import parse_roles
    from hpcsim.tools.init.contents import ROLES, Hints
    from hpcsim.tools.init.job_text import write_job

    if launcher_rank() == 0:
        columns = parse_roles(options.role_pairs(arguments), ROLES)
        hints = Hints(columns, arguments.grades, arguments.missing, options.dialect(arguments))
        write_job(arguments.samples, arguments.output, hints, arguments.overwrite)
        say(f"\nJob:  {arguments.output}\nNext: hpcsim run {shlex.quote(str(arguments.output))}")
