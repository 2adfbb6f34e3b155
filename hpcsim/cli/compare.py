"""The command that says why a statement has changed."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from hpcsim.cli import options
from hpcsim.cli.console import say
from hpcsim.cli.options import Action


def compare_command(parser: ArgumentParser) -> Action:
    """Say why the statement has changed between two results: by depletion, economics, model and classes."""
    add = parser.add_argument
    add("old", type=Path, metavar="OLD.nc", help="the earlier result")
    add("new", type=Path, metavar="NEW.nc", help="the later result, whose grid may differ")
    add("--output", type=Path, required=True, metavar="DIR", help="a folder for index.html and the tables")
    options.add_overrides(parser, "replace a key of [report] in both results, as in report.density=2.7")
    options.add_overrides(parser, "replace a key of [report] in the old result", "--set-old", "set_old")
    options.add_overrides(parser, "replace a key of [report] in the new result", "--set-new", "set_new")
    options.add_ranks(parser)
    options.add_memory(parser)
    options.add_overwrite(parser)

    def execute(arguments: Namespace) -> None:
        from hpcsim.workflow.compare import PAGE, TABLE, compare

        names = ("overrides", "set_old", "set_new", "ranks", "memory", "overwrite")
        keywords, folder = {name: getattr(arguments, name) for name in names}, arguments.output
        table = compare(arguments.old, arguments.new, folder, **keywords)
        say(f"{table.attrs['summary']}\n\nPage:  {folder / PAGE}\nTable: {folder / TABLE}")

    return execute
