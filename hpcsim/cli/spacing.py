"""The command that studies drill spacings."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from pathlib import Path

from hpcsim.cli import options
from hpcsim.cli.console import say
from hpcsim.cli.options import Action
from hpcsim.errors import option_renamed


def spacing_command(parser: ArgumentParser) -> Action:
    """Redrill realizations on trial meshes, to find the drill spacing that each class needs."""
    options.add_job(parser)
    add = parser.add_argument
    add("--spacings", type=_lengths, required=True, metavar="25,50,100", help="the drill spacings to try")
    text = "a production volume's lengths; may be repeated. The smallest is a quarter's, the next a year's"
    add("--volume", type=_lengths, action="append", required=True, metavar="100,100,20", help=text)
    add("--output", type=Path, required=True, metavar="DIR", help="a folder for index.html and spacing.csv")
    text = "the realizations to drill (default: 10, or 4 where rock types are simulated)"
    add("--truths", type=int, metavar="N", help=text)
    add("--azimuth", type=float, metavar="A", help="of the trial holes (default: that of most real ones)")
    add("--dip", type=float, metavar="D", help="of the trial holes, from level. Either sign points down")
    add("--length", type=float, metavar="L", help="of the trial composites (default: that of the samples)")
    options.add_ranks(parser)
    options.add_memory(parser)
    options.add_overwrite(parser)

    def execute(arguments: Namespace) -> None:
        from hpcsim.tools.spacing.figures import describe_ore
        from hpcsim.tools.spacing.study import PAGE, TABLE, spacing

        job = options.shared_job(arguments)
        names = "truths", "length", "azimuth", "dip", "ranks", "memory", "overwrite"
        keywords = {name: getattr(arguments, name) for name in names}
        folder = arguments.output
        with option_renamed("volumes", "volume"):
            table = spacing(job, arguments.spacings, arguments.volume, folder, progress=True, **keywords)
        ore = describe_ore(table.attrs["primary"], table.cutoff[0])
        say(f"\nFor [report.classification], by 15% at 90% of the metal in {ore}:")
        for name, key in table.attrs["classification"].items():
            say(f"  {name}: {key or 'no spacing is tight enough'}")
        if volumes := table.attrs["volumes"]:
            say(f"  The tonnes of ore that were tested, which should be your production: {volumes}")
        for sentence in table.attrs["missing_limits"]:
            say(f"{table.attrs['primary']}: {sentence}")
        say("Raise a limit by some 10% if ground drilled at just that spacing is to count.")
        say(f"\nPage:  {folder / PAGE}\nTable: {folder / TABLE}")

    return execute


def _lengths(text: str) -> list[float]:
    try:
        return [float(word) for word in text.split(",")]
    except ValueError:
        raise ArgumentTypeError("give numbers with commas between them, as in 25,50,100") from None
