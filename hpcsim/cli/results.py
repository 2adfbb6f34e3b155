"""The commands that read a result: `report` and `export`."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from hpcsim.cli import options
from hpcsim.cli.console import launcher_rank, say
from hpcsim.cli.options import Action


def report_command(parser: ArgumentParser) -> Action:
    """Check a result against its samples and model, and report its uncertainty as a web page and tables."""
    options.add_result(parser)
    add = parser.add_argument
    add("--output", type=Path, required=True, metavar="DIR", help="a folder for index.html and the tables")
    options.add_cutoffs(parser)
    add("--validation", type=Path, metavar="FILE", help="samples that the run did not use")
    add("--schedule", type=Path, metavar="FILE", help="the mining period of each block")
    add("--actual", type=Path, metavar="FILE", help="the tonnes and grades that were milled in each period")
    add(
        "--job",
        type=Path,
        metavar="FILE",
        help="take [report] from this job (default: the run's, as it is now)",
    )
    add("--stored-keys", action="store_true", help="take [report] as it was when the result was run")
    options.add_overrides(parser, "replace a key of [report], as in report.density=2.7")
    options.add_ranks(parser)
    options.add_memory(parser)
    options.add_overwrite(parser)

    def execute(arguments: Namespace) -> None:
        from hpcsim.workflow.report import make_report

        names = ("validation", "schedule", "actual", "job", "stored_keys", "overrides", "ranks", "memory")
        keywords = {name: getattr(arguments, name) for name in (*names, "overwrite")}
        cutoffs = options.cutoff_lists(arguments.cutoffs) if arguments.cutoffs else None
        say(f"Page:    {make_report(arguments.result, arguments.output, cutoffs=cutoffs, **keywords)}")

    return execute


def export_command(parser: ArgumentParser) -> Action:
    """Write realizations or their summary as GSLIB, CSV, Parquet, VTK or OMF, or surfaces as DXF or OBJ."""
    add = parser.add_argument
    add("result", type=Path, metavar="RESULT.nc", help="the result of a run, or a report's summary.nc")
    add(
        "--format",
        required=True,
        type=str.lower,
        help="gslib, csv, parquet, vtk or omf; dxf or obj for the surfaces of rock types",
    )
    add("--output", type=Path, required=True, metavar="FILE", help="for vtk, it ends in .vti, .vts or .vtk")
    lists: dict[str, Any] = {"nargs": "+", "action": "extend"}
    add("--realizations", metavar="LIST", help="counted from 0, as in 0,3-5 (default: all)", **lists)
    add("--variables", metavar="NAME", help="only these, separated by commas or spaces", **lists)
    add("--summary", action="store_true", help="write each block's statistics over the realizations instead")
    add("--all-columns", action="store_true", help="write every map of a summary, and not only a planner's")
    add("--missing", type=float, metavar="NUMBER", help="the mark of no value (gslib: -999; csv: empty)")
    add("--onto", type=Path, metavar="BLOCKS.csv", help="write the mine's own rows, with our columns added")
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
                all_columns=arguments.all_columns,
                missing=arguments.missing,
                onto=arguments.onto,
                overwrite=arguments.overwrite,
            )
            say(f"Export: {path}")

    return execute
