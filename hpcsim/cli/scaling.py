"""Time a job on several numbers of ranks, as a strong or a weak scaling study."""

import sys
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from pathlib import Path

from hpcsim.cli import options
from hpcsim.cli.console import say
from hpcsim.parallel.stops import Stopped, stopping_on_signals


def define(parser: ArgumentParser) -> None:
    options.add_job(parser)
    parser.add_argument(
        "--ranks", type=_counts, required=True, metavar="1,2,4", help="the numbers of ranks to run on"
    )
    text = "the numbers of groups to try on each (default: as `hpcsim run`)"
    parser.add_argument("--groups", type=_counts, metavar="1,2", help=text)
    text = "grow the work with the ranks: nodes per block with the parts, and realizations with the groups"
    parser.add_argument("--weak", action="store_true", help=text)
    text = "the mpiexec beside this Python (the default), or srun inside a Slurm allocation"
    parser.add_argument("--launcher", choices=("mpiexec", "srun"), default="mpiexec", help=text)
    text = "the folder for the table and the plot (default: scaling-strong or scaling-weak beside the job)"
    parser.add_argument("--output", type=Path, metavar="DIR", help=text)
    options.add_memory(parser)
    options.add_overwrite(parser)


def execute(arguments: Namespace) -> None:
    with stopping_on_signals():
        from hpcsim.tools.scaling.launcher import RunFailed
        from hpcsim.tools.scaling.runs import PLOT, TABLE, ScalingStudy, study_scaling

        request = ScalingStudy(**{name: getattr(arguments, name) for name in ScalingStudy._fields})
        try:
            differences = study_scaling(request)
        except RunFailed as error:
            say(f"error: {error}", sys.stderr)
            raise SystemExit(1) from None
        except Stopped as error:
            say(f"error: stopped by {error}. A study does not resume, so nothing is kept.", sys.stderr)
            raise SystemExit(1) from None
    say(f"\nTable: {request.folder / TABLE}\nPlot:  {request.folder / PLOT}")
    if differences:
        say("\n".join(f"error: {line}" for line in differences), sys.stderr)
        raise SystemExit(1)


def _counts(text: str) -> list[int]:
    words = [word.strip() for word in text.split(",")]
    if not all(word.isdecimal() and 0 < int(word) < 2**31 for word in words):
        raise ArgumentTypeError("give positive whole numbers, as in 1,2,4")
    counts = sorted(map(int, words))
    if len(set(counts)) < len(counts):
        raise ArgumentTypeError("give each number once")
    return counts
