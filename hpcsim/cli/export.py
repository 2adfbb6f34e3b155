"""Write realizations or their summary as GSLIB, CSV or VTK, for mine-planning and viewing software."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from hpcsim.cli import options
from hpcsim.cli.console import launcher_rank, say


def define(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("result", type=Path, metavar="RESULT.nc", help="the result of a run, or a report's summary.nc")
    add("--format", required=True, type=str.lower, help="gslib, csv or vtk")
    add("--output", type=Path, required=True, metavar="FILE", help="for vtk, it ends in .vti, .vts or .vtk")
    lists: dict[str, Any] = {"nargs": "+", "action": "extend"}
    add("--realizations", metavar="LIST", help="counted from 0, as in 0,3-5 (default: all)", **lists)
    add("--variables", metavar="NAME", help="names, separated by commas or spaces (default: all)", **lists)
    add("--summary", action="store_true", help="write each block's statistics over the realizations instead")
    add("--missing", type=float, metavar="NUMBER", help="the mark of no value (gslib: -999; csv: empty)")
    options.add_overwrite(parser)


def execute(arguments: Namespace) -> None:
    from hpcsim.workflow.export import export

    if launcher_rank() == 0:
        path = export(
            arguments.result,
            arguments.format,
            arguments.output,
            realizations=arguments.realizations and ",".join(arguments.realizations),
            variables=arguments.variables,
            summary=arguments.summary,
            missing=arguments.missing,
            overwrite=arguments.overwrite,
        )
        say(f"Export: {path}")
