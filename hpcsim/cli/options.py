"""Options that several commands share."""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from pathlib import Path

Action = Callable[[Namespace], None]


def add_job(parser: ArgumentParser) -> None:
    parser.add_argument("job", type=Path, metavar="JOB", help="the job file")
    add_overrides(parser, "replace a key of the job, as in simulation.seed=7")


def add_result(parser: ArgumentParser) -> None:
    parser.add_argument("result", type=Path, metavar="RESULT.nc", help="the result of a run")


def add_overrides(parser: ArgumentParser, use: str) -> None:
    text = f"{use}; may be repeated"
    parser.add_argument(
        "--set", action="append", default=[], dest="overrides", metavar="KEY=VALUE", help=text
    )


def add_layout(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--groups",
        type=int,
        metavar="G",
        help="split the ranks into G groups that share out the realizations "
        "(default: 1, and one per rank for the spectral method)",
    )
    add_memory(parser)


def add_memory(parser: ArgumentParser) -> None:
    text = "the memory budget per rank, as in 2GB (default: from Slurm, the cgroup or the machine)"
    parser.add_argument("--memory", metavar="SIZE", help=text)


def add_overwrite(parser: ArgumentParser) -> None:
    parser.add_argument("--overwrite", action="store_true", help="replace the output if it exists")


def add_reading(parser: ArgumentParser, roles: str, grades: str) -> None:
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
    return [*arguments.column, *[f"rock={arguments.rock}"] * (arguments.rock is not None)]


def dialect(arguments: Namespace) -> dict[str, str | None]:
    return {key: getattr(arguments, key) for key in ("separator", "decimal", "encoding")}
