"""Check a result against its samples and model, and give its figures of risk, as a page and as tables."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from hpcsim.cli import options
from hpcsim.cli.console import say
from hpcsim.errors import InputError


def define(parser: ArgumentParser) -> None:
    options.add_result(parser)
    add = parser.add_argument
    add("--output", type=Path, required=True, metavar="DIR", help="a folder for index.html and the tables")
    add(
        "--cutoffs",
        action="append",
        metavar="[NAME=]A,B",
        help="as in 0.3,0.5 for every variable, or Fe=55,60 for one, which may be repeated",
    )
    add("--validation", type=Path, metavar="FILE", help="samples that the run did not use")
    add("--schedule", type=Path, metavar="FILE", help="the mining period of each block")
    options.add_overrides(parser, "replace a key of [report], as in report.density=2.7")
    options.add_memory(parser)
    options.add_overwrite(parser)


def execute(arguments: Namespace) -> None:
    from hpcsim.workflow.report import make_report

    names = ("validation", "schedule", "overrides", "memory", "overwrite")
    keywords = {name: getattr(arguments, name) for name in names}
    cutoffs = _cutoffs(arguments.cutoffs) if arguments.cutoffs else None
    say(f"Page:    {make_report(arguments.result, arguments.output, cutoffs=cutoffs, **keywords)}")


def _cutoffs(texts: list[str]) -> list[float] | dict[str, list[float]]:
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
