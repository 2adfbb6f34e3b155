"""The commands that come before a run: `composite`, `init` and `explore`."""

import shlex
from argparse import ArgumentParser, Namespace
from pathlib import Path

from hpcsim.cli import options
from hpcsim.cli.console import launcher_rank, say
from hpcsim.cli.options import Action


def composite_command(parser: ArgumentParser) -> Action:
    """Desurvey drill holes and composite their assays into a table of samples."""
    add = parser.add_argument
    add("--collar", type=Path, required=True, metavar="FILE", help="hole, x, y and z")
    text = "hole, depth, azimuth and dip (default: the angles on the assay or collar rows)"
    add("--survey", type=Path, metavar="FILE", help=text)
    add("--assay", type=Path, required=True, metavar="FILE", help="hole, from, to, grades and rock type")
    text = "a further table of intervals, such as lithology or density; may be repeated"
    add("--intervals", type=Path, nargs="+", action="extend", default=[], metavar="FILE", help=text)
    add("--length", type=float, required=True, metavar="L", help="of a composite, in the tables' unit")
    add("--output", type=Path, required=True, metavar="SAMPLES.csv", help="the composites")
    add("--min-length", type=float, metavar="L", help="the least assayed length kept (default: any)")
    add("--dip-down", choices=("positive", "negative", "both"), help="the dips that point down")
    add("--dip-from", choices=("level", "vertical"), help="from the vertical, 0 is straight down")
    text = "what negative grades mean; as a detection limit, -0.05 is <0.05"
    add("--negative", choices=("detection-limit", "missing", "keep"), help=text)
    add("--unsampled", metavar="missing|VALUE", help="what unassayed core counts as; density is never filled")
    add("--unlogged", metavar="NAME|missing", help="the rock type of core that has none")
    text = "spread (default) cuts each run into equal lengths near L; drop and merge cut exactly L, and drop "
    text += "a remainder under --min-length, which is then half of L, or join it to the composite above it"
    add("--remainders", choices=("spread", "drop", "merge"), default="spread", help=text)
    text = "takes the holes whose collar rows meet it, as in \"Year >= 2005 and Type == 'DDH'\""
    add("--where", metavar="CONDITION", help=text)
    text = "the assay rows that win overlaps: higher (default), first, last, shorter, longer, "
    add("--prefer", metavar="RULE", help=text + "COLUMN=BEST,NEXT, max:COLUMN or min:COLUMN")
    text = (
        "columns that take their longest value, though they hold numbers or are in the assay or collar table"
    )
    add("--codes", nargs="+", action="extend", default=[], metavar="NAME", help=text)
    add("--no-rock", action="store_true", help="composite across rock types")
    add("--keep-outlying", action="store_true", help="use collars that lie far from the rest")
    add("--keep-past-end", action="store_true", help="use intervals below the collar table's hole depth")
    text = "a workbook's sheet, as in assay=Assays; may be repeated (default: found by its columns)"
    add("--sheet", action="append", default=[], metavar="TABLE=NAME", help=text)
    roles = "hole, x, y, z, end, depth, azimuth, dip, from, to, rock; or for one table, as in survey.hole"
    options.add_reading(parser, roles, "every other column of numbers")
    options.add_overwrite(parser)

    def execute(arguments: Namespace) -> None:
        from hpcsim.tools.columns import parse_roles
        from hpcsim.tools.drillholes.composite import composite_holes, problems_path
        from hpcsim.tools.drillholes.request import Compositing, role_options

        if launcher_rank() == 0:
            same = "collar survey assay intervals length min_length grades codes missing dip_down dip_from"
            same += " negative unsampled unlogged remainders where prefer keep_outlying keep_past_end"
            request = Compositing(
                **{name: getattr(arguments, name) for name in same.split()},
                columns=parse_roles(options.role_pairs(arguments), role_options(len(arguments.intervals))),
                ignore_rock=arguments.no_rock,
                sheets=dict(each.partition("=")[::2] for each in arguments.sheet),
                dialect=options.dialect(arguments),
            )
            *_, balance = composite_holes(request, arguments.output, arguments.overwrite)
            if balance.names:
                say(f"\n{balance.describe()}")
            say(f"\nProblems: {problems_path(arguments.output)}\nSamples:  {arguments.output}")

    return execute


def init_command(parser: ArgumentParser) -> Action:
    """Write a commented job that runs, from a table of samples or a GSLIB parameter file."""
    add = parser.add_argument
    add("samples", type=Path, metavar="SAMPLES", help="a table with coordinates, or an sgsim parameter file")
    add("--output", type=Path, required=True, metavar="JOB.toml", help="the job to write")
    text = "closed meshes that are the domains, which the grid covers; the first to hold a point takes it"
    add("--wireframes", nargs="+", action="extend", default=[], metavar="[NAME=]FILE", help=text)
    add("--rest", metavar="NAME", help="the domain outside the wireframes (default: not simulated)")
    add("--blocks", type=Path, metavar="FILE", help="a block model that gives the grid and the domains")
    add("--domain", metavar="NAME", help="its column of domains (default: one with a usual name)")
    add("--topography", type=Path, metavar="FILE", help="a mesh or a table of points")
    add("--crs", metavar="CODE", help="the coordinate system, as in EPSG:32612")
    add("--units", choices=("m", "ft"), help="of length (default: those of --crs)")
    add("--density", type=float, metavar="NUMBER", help="in t/m3, for the report's tonnes")
    add("--sheet", metavar="NAME", help="of a workbook (default: found by its columns)")
    options.add_reading(parser, "x, y, z, hole, rock", "the first three that are well sampled")
    options.add_overwrite(parser)

    def execute(arguments: Namespace) -> None:
        from hpcsim.tools.columns import parse_roles
        from hpcsim.tools.init.contents import ROLES
        from hpcsim.tools.init.first_job import init

        if launcher_rank() == 0:
            same = "wireframes rest blocks domain topography crs units density grades missing"
            same += " separator decimal encoding sheet overwrite"
            init(
                arguments.samples,
                arguments.output,
                columns=parse_roles(options.role_pairs(arguments), ROLES),
                **{name: getattr(arguments, name) for name in same.split()},
            )
            say(f"\nJob:  {arguments.output}\nNext: hpcsim run {shlex.quote(str(arguments.output))}")

    return execute


def explore_command(parser: ArgumentParser) -> Action:
    """Describe a job's samples, declustering and variograms on a page, and write its models as TOML."""
    options.add_job(parser)
    parser.add_argument(
        "--output",
        type=Path,
        required=True,
        metavar="DIR",
        help="a folder for index.html and variograms.toml",
    )
    options.add_ranks(parser)
    options.add_overwrite(parser)

    def execute(arguments: Namespace) -> None:
        from hpcsim.job.load import load_job
        from hpcsim.workflow.explore import explore

        if launcher_rank() == 0:
            job = load_job(arguments.job, arguments.overrides)
            page, models = explore(
                job, arguments.output, ranks=arguments.ranks, overwrite=arguments.overwrite
            )
            say(f"\nPage:       {page}\nVariograms: {models}")

    return execute
