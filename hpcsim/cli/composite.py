"""Desurvey drill holes and composite their assays into a table of samples."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from hpcsim.cli import options
from hpcsim.cli.console import launcher_rank, say


def define(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--collar", type=Path, required=True, metavar="FILE", help="hole, x, y and z")
    text = "hole, depth, azimuth and dip (default: the angles on the assay or collar rows)"
    add("--survey", type=Path, metavar="FILE", help=text)
    add("--assay", type=Path, required=True, metavar="FILE", help="hole, from, to, grades and rock type")
    add("--length", type=float, required=True, metavar="L", help="of a composite, in the tables' unit")
    add("--output", type=Path, required=True, metavar="SAMPLES.csv", help="the composites")
    add("--min-length", type=float, metavar="L", help="the least assayed length kept (default: half)")
    add("--dip-down", choices=("positive", "negative", "both"), help="the dips that point down")
    add("--no-rock", action="store_true", help="composite across rock types")
    add("--keep-outlying", action="store_true", help="use collars that lie far from the rest")
    roles = "hole, x, y, z, depth, azimuth, dip, from, to, rock; or for one table, as in survey.hole"
    options.add_reading(parser, roles, "every other column of numbers")
    options.add_overwrite(parser)


def execute(arguments: Namespace) -> None:
    from hpcsim.tools.columns import parse_roles
    from hpcsim.tools.drillholes.composite import composite_holes, problems_path
    from hpcsim.tools.drillholes.sheets import ROLE_OPTIONS, Compositing

    if launcher_rank() == 0:
        same = "collar survey assay length min_length dip_down keep_outlying grades missing"
        request = Compositing(
            **{name: getattr(arguments, name) for name in same.split()},
            columns=parse_roles(options.role_pairs(arguments), ROLE_OPTIONS),
            ignore_rock=arguments.no_rock,
            dialect=options.dialect(arguments),
        )
        *_, balance = composite_holes(request, arguments.output, arguments.overwrite)
        if balance.names:
            say(f"\n{balance.describe()}")
        say(f"\nProblems: {problems_path(arguments.output)}\nSamples:  {arguments.output}")
