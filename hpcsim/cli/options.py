"""Options that several commands share."""

import argparse
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hpcsim.cli.console import say
from hpcsim.errors import InputError

if TYPE_CHECKING:
    from hpcsim.job.schema import Job

Action = Callable[[Namespace], None]


class _Once(argparse.Action):
    """Stores a value, as argparse does, but refuses a second one that would replace it."""

    def __call__(
        self, parser: ArgumentParser, namespace: Namespace, value: Any, option: str | None = None
    ) -> None:
        first = vars(namespace).setdefault("_given", {}).setdefault(self.dest, value)
        if first is not value and first != value:
            remedy = (
                "Keep one. Give further tables with --intervals." if self.dest == "assay" else "Keep one."
            )
            raise InputError(
                f"it is given twice, as {first} and as {value}", remedy, place=self.option_strings[0]
            )
        setattr(namespace, self.dest, value)


class _Override(argparse.Action):
    """Collects `--set` options. The last of a key wins, with a warning, since scripts add their own."""

    def __call__(
        self, parser: ArgumentParser, namespace: Namespace, value: Any, option: str | None = None
    ) -> None:
        earlier, key = getattr(namespace, self.dest), value.partition("=")[0].strip()
        same = [each for each in earlier if each.partition("=")[0].strip() == key]
        if same and same[-1] != value:
            say(f"warning: {option} {value} replaces {option} {same[-1]}.", sys.stderr)
        setattr(namespace, self.dest, [*earlier, value])


class Parser(ArgumentParser):
    """An argument parser whose options, and those of its commands, never silently drop a repeat."""

    def __init__(self, **keywords: Any):
        super().__init__(**keywords)
        self.register("action", None, _Once)
        self.register("action", "store", _Once)


def add_job(parser: ArgumentParser) -> None:
    """Add the job file, and `--set` for its keys."""
    parser.add_argument("job", type=Path, metavar="JOB", help="the job file")
    add_overrides(parser, "replace a key of the job, as in simulation.seed=7")


def shared_job(arguments: Namespace) -> "Job":
    """Load the command's job with its overrides on rank 0, and return it on every rank."""
    from hpcsim.job.load import load_job
    from hpcsim.parallel.failure import failing_together
    from hpcsim.parallel.team import Team

    with failing_together(world := Team.world()):
        return world.on_leader(lambda: load_job(arguments.job, arguments.overrides))


def add_result(parser: ArgumentParser) -> None:
    parser.add_argument("result", type=Path, metavar="RESULT.nc", help="the result of a run")


def add_overrides(parser: ArgumentParser, use: str, flag: str = "--set", name: str = "overrides") -> None:
    """Add a repeatable option that replaces keys of a job. `use` is its help."""
    text = f"{use}; may be repeated"
    parser.add_argument(flag, action=_Override, default=[], dest=name, metavar="KEY=VALUE", help=text)


def add_layout(parser: ArgumentParser) -> None:
    """Add the options that share a run among ranks: `--groups` and `--memory`."""
    parser.add_argument(
        "--groups",
        type=int,
        metavar="G",
        help="split the ranks into G groups that share out the realizations "
        "(default: 1, and one per rank for the spectral method)",
    )
    add_memory(parser)


def add_ranks(parser: ArgumentParser) -> None:
    text = "share the work among N processes (default: one for each core, or fewer for a small job)"
    parser.add_argument("--ranks", type=int, metavar="N", help=text)


def add_memory(parser: ArgumentParser) -> None:
    text = (
        "the memory budget, as in 2GB: for all ranks together, or under mpiexec or srun for each "
        "(default: from Slurm, the cgroup or the machine)"
    )
    parser.add_argument("--memory", metavar="SIZE", help=text)


def add_overwrite(parser: ArgumentParser) -> None:
    parser.add_argument("--overwrite", action="store_true", help="replace the output if it exists")


def add_cutoffs(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--cutoffs",
        action="append",
        metavar="[NAME=]A,B",
        help="as in 0.3,0.5 for every variable, or Fe=55,60 for one, which may be repeated",
    )


def cutoff_lists(texts: list[str]) -> list[float] | dict[str, list[float]]:
    """Parse the `--cutoffs` options into one list for all variables, or a list for each that is named."""
    found: dict[str, list[float]] = {}
    for text in texts:
        name, _, numbers = text.rpartition("=")
        try:
            found.setdefault(name.strip(), []).extend(float(number) for number in numbers.split(","))
        except ValueError:
            remedy = "Write them as in 0.3,0.5 or Fe=55,60."
            raise InputError(f"{text!r} is not a list of cutoffs", remedy, place="--cutoffs") from None
    if "" in found and len(found) > 1:
        raise InputError(
            "only some lists name a variable", "Name it in each, as in Fe=55,60.", place="--cutoffs"
        )
    return found.get("", found)


def add_reading(parser: ArgumentParser, roles: str, grades: str) -> None:
    """Add the options that say how a table is read. `roles` and `grades` complete their help."""
    add = parser.add_argument
    text = f"a column whose name is unusual; may be repeated. Roles: {roles}"
    add("--column", action="append", default=[], metavar="ROLE=NAME", help=text)
    add("--rock", metavar="NAME", help="the column of rock types, as --column rock=NAME")
    add("--grades", nargs="+", action="extend", default=[], metavar="NAME", help=f"default: {grades}")
    text = "numbers or words that mean no value, beyond the built-in ones"
    add("--missing", nargs="+", action="extend", default=[], metavar="MARK", help=text)
    add("--separator", metavar="CHARACTER", help="or tab or space (default: detected)")
    add("--decimal", metavar="MARK", help="a point or a comma (default: detected)")
    add("--encoding", metavar="CODEC", help="as in cp1251 (default: detected)")


def role_pairs(arguments: Namespace) -> list[str]:
    """Return the ROLE=NAME texts of `--column`, with any `--rock` among them."""
    return [*arguments.column] if arguments.rock is None else [*arguments.column, f"rock={arguments.rock}"]


def dialect(arguments: Namespace) -> dict[str, str | None]:
    """Return the options that give a text table's separator, decimal mark and encoding."""
    return {key: getattr(arguments, key) for key in ("separator", "decimal", "encoding")}
