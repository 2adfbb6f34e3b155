"""Take new samples into a turning-bands or random-walk result, recomputing only near them."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from hpcsim.cli import options
from hpcsim.cli.run import name_outputs


def define(parser: ArgumentParser) -> None:
    options.add_result(parser)
    add = parser.add_argument
    add("--samples", type=Path, required=True, metavar="NEW.csv", help="a table with the job's columns")
    add("--output", type=Path, required=True, metavar="UPDATED.nc", help="the new result")
    options.add_overrides(parser, "name a column or dialect of the new table, as in samples.x=East")
    options.add_layout(parser)
    options.add_overwrite(parser)


def execute(arguments: Namespace) -> None:
    from hpcsim.workflow.update import update

    keywords = {name: getattr(arguments, name) for name in ("overrides", "groups", "memory", "overwrite")}
    name_outputs(update(arguments.result, arguments.samples, arguments.output, progress=True, **keywords))
