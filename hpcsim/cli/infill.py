"""The command that values and proposes infill holes."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from hpcsim.cli import options
from hpcsim.cli.console import say
from hpcsim.cli.options import Action

_KEYWORDS = ("holes", "propose", "azimuth", "dip", "dip_down", "trials", "ranks", "memory", "overwrite")


def infill_command(parser: ArgumentParser) -> Action:
    """Value planned drill holes, or propose some, by how much better the ore's metal would be known."""
    options.add_job(parser)
    add = parser.add_argument
    text = "a table of planned holes: hole, x, y, and in 3-D z, azimuth, dip and length"
    add("--holes", type=Path, metavar="PLANNED.csv", help=text)
    add("--propose", type=int, metavar="N", help="find the best N holes instead")
    add("--output", type=Path, required=True, metavar="DIR", help="a folder for index.html and infill.csv")
    add("--azimuth", type=float, metavar="A", help="of proposed holes (default: that of the real ones)")
    add("--dip", type=float, metavar="D", help="of proposed holes (default: that of the real ones)")
    add("--dip-down", choices=("positive", "negative", "both"), help="the planned dips that point down")
    add("--trials", type=int, metavar="N", help="the realizations to drill (default: 2,000)")
    options.add_ranks(parser)
    options.add_memory(parser)
    options.add_overwrite(parser)

    def execute(arguments: Namespace) -> None:
        from hpcsim.tools.infill.files import PAGE, TABLE
        from hpcsim.tools.infill.study import infill

        job = options.shared_job(arguments)
        folder, keywords = arguments.output, {name: getattr(arguments, name) for name in _KEYWORDS}
        table = infill(job, folder, progress=True, **keywords)
        say(f"\n{table.attrs['summary']}\n\nPage:  {folder / PAGE}\nTable: {folder / TABLE}")

    return execute
