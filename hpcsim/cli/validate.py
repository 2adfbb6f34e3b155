"""The command that tests a job on holes that it has not seen."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from hpcsim.cli import options
from hpcsim.cli.console import say
from hpcsim.cli.options import Action


def validate_command(parser: ArgumentParser) -> Action:
    """Leave out holes, fit everything again and predict them, to find whether the ranges can be believed."""
    options.add_job(parser)
    add = parser.add_argument
    add("--output", type=Path, required=True, metavar="DIR", help="a folder for index.html and the tables")
    add("--folds", type=int, metavar="N", help="leave out one in N of the holes at a time (default: 5)")
    add("--by", metavar="COLUMN", help="predict each campaign of this column from the earlier ones instead")
    options.add_cutoffs(parser)
    options.add_ranks(parser)
    options.add_memory(parser)
    options.add_overwrite(parser)

    def execute(arguments: Namespace) -> None:
        from hpcsim.tools.validate.scores import terminal_lines
        from hpcsim.tools.validate.study import PAGE, TABLE, validate

        job = options.shared_job(arguments)
        keywords = {
            name: getattr(arguments, name) for name in ("folds", "by", "ranks", "memory", "overwrite")
        }
        cutoffs = options.cutoff_lists(arguments.cutoffs) if arguments.cutoffs else None
        table = validate(job, folder := arguments.output, cutoffs=cutoffs, progress=True, **keywords)
        say("\n".join(["", *terminal_lines(table), "", table.attrs["verdict"]]))
        for finding in table.attrs["findings"]:
            say(f"  {finding}")
        say(f"\nPage:  {folder / PAGE}\nTable: {folder / TABLE}")

    return execute
