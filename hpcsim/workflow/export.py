"""The export of a result's variables and realizations in another program's format."""

import json
import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import BinaryIO

from hpcsim.digest import digesting
from hpcsim.errors import InputError, command, counted, expect, option
from hpcsim.geometry.crs import reference_system
from hpcsim.io.destination import check_destinations, check_is_not_of_study, expand_home, write_together
from hpcsim.journal import Journal
from hpcsim.model.model import Output
from hpcsim.parallel import stops
from hpcsim.resource.effects import NEARLY_ALL
from hpcsim.results.export import (
    FORMATS,
    Format,
    check_missing,
    chosen_realizations,
    chosen_variables,
    writer_for,
)
from hpcsim.results.export.blocks import BlockModel
from hpcsim.results.export.onto import MineRows
from hpcsim.results.export.part_lists import PART_STATISTICS, PartList
from hpcsim.results.export.source import (
    PLANNING_COLUMNS,
    PLANNING_NOTE,
    ExportSource,
    open_source,
    summarized,
)
from hpcsim.results.format import name_of, read_nodes
from hpcsim.workflow.export_parts import with_own_domains, with_own_grades, with_own_statistics
from hpcsim.workflow.export_weights import weight_maps, within_ground


@digesting()
def export(
    result: Path | str,
    format: str,
    output: Path | str,
    *,
    realizations: str | int | Iterable[int] | None = None,
    variables: Sequence[str] | None = None,
    summary: bool = False,
    all_columns: bool = False,
    missing: float | None = None,
    onto: Path | str | None = None,
    overwrite: bool = False,
) -> Path:
    """Write realizations or their summary for mine-planning and viewing software, and return `output`.

    Bad input raises `InputError`.

    Parameters
    ----------
    result
        The path of a run's result, or of a report's summary.nc.
    format
        "gslib", "csv", "parquet", "vtk" or "omf". "dxf" and "obj" give the surfaces of the likeliest
        rock types, or of those in one realization.
    output
        The file to write. For "vtk", it ends in .vti, .vts or .vtk.
    realizations
        Counted from 0, as numbers or as a text such as "0,3-5". The default is all.
    variables
        Their names. The default is all, except that a summary.nc as "csv", "parquet" or "omf" has the
        columns that a planner needs.
    summary
        Write each block's statistics over the realizations in their place.
    all_columns
        Write every map, each under its own name and, where mining packages refuse that, again under another.
    missing
        The mark of no value in text. The default is -999 for "gslib", and an empty cell for "csv".
    onto
        For "csv", the mine's own table of blocks or sub-blocks, whose rows get our columns added.
    overwrite
        Replace the output if it exists.
    """
    output = expand_home(output)
    remedy = (
        f"Give the path that {command('run')} returns. A Dataset has to_dataframe and to_netcdf of its own."
    )
    expect(str | os.PathLike, remedy, result=result)
    write = writer_for(format, output)
    check_missing(format, missing)
    if onto is not None and format != "csv":
        raise InputError(
            "only CSV can have the mine's own rows", f"Give {option('format', 'csv')}.", place=option("onto")
        )
    if all_columns and (variables is not None or FORMATS[format].is_surface):
        cause = (
            "surfaces have no columns" if variables is None else f"{option('variables')} names the columns"
        )
        raise InputError(cause, "Leave this option out.", place=option("all_columns"))
    journal, rows = Journal(), [] if onto is None else [expand_home(onto)]
    with open_source(expand_home(result)) as source:
        model = replace(source.model, variables=chosen_variables(source, variables), missing=missing)
        if variables is None and not all_columns:
            model = _by_default(source, model, FORMATS[format], summary, journal)
        chosen = model.variables
        has_realizations = not all(each.is_map for each in chosen)
        if realizations is not None:
            if not has_realizations:
                cause = "the variables to export are maps, which have no realizations"
                raise InputError(cause, f"Leave out {option('realizations')}.", source.path)
            model = replace(model, realizations=chosen_realizations(realizations, len(model.realizations)))
        if FORMATS[format].is_surface:
            model = _solids(source, model, variables is None, realizations is None, summary)
        if summary and not has_realizations and any(not each.is_map for each in source.model.variables):
            cause = "the variables to export are maps, which have no realizations to summarize"
            raise InputError(cause, f"Leave out {option('summary')}.", source.path)
        files: dict[Path, Callable[[Path], object]] = {}
        if format == "csv" and model.grid.crs:  # Where a GIS looks for it.
            wkt = (
                reference_system(model.grid.crs).to_wkt("WKT1_ESRI")
                or reference_system(model.grid.crs).to_wkt()
            )
            files[output.with_suffix(".prj")] = lambda path: path.write_text(wkt, "utf-8")
        check_destinations([output, *files], overwrite, [*source.inputs, *rows])
        check_is_not_of_study(output, source.input_checksums)
        source.verify(model)
        for path in rows:
            mine = MineRows.read(
                path, source.job.get("domains", {}), model.grid, read_nodes(source.file), journal
            )
            model, write = _by_part(source, model, mine, journal), mine.writer(journal)
        if summary and has_realizations:
            model = summarized(source, model)
            is_exact = variables is not None and FORMATS[format].repeats_maps  # Its columns go by number.
            names = [each.name for each in chosen]
            weights = weight_maps(source.result, names, journal) if source.result and not is_exact else []
            depth = model.depth + (8 * len(source.model.realizations) if weights else 0)
            model = replace(model, variables=[*model.variables, *weights], depth=depth)
        write_together({**files, output: partial(_save, model, write)})
    return output


def _by_default(
    source: ExportSource, model: BlockModel, format: Format, summary: bool, journal: Journal
) -> BlockModel:
    """Return the block model with the variables that a format exports when the user names none."""
    if source.result:
        samples = {name_of(each) for one in source.result.model.passes for each in one.sampled}
        model = replace(model, variables=[each for each in model.variables if each.name not in samples])
    if source.result and format.repeats_maps and not summary:
        share = name_of(Output("share"))
        kept = [each for each in model.variables if not each.is_map or each.name == share]
        return replace(model, variables=kept)
    if source.result:
        return replace(model, has_copies=False)
    if not (format.is_for_planners and hasattr(source.file, PLANNING_COLUMNS)):
        return model
    names = json.loads(source.file.getncattr(PLANNING_COLUMNS))
    known = {*source.variables, *(each.name for each in model.variables)}  # A user may have dropped some.
    chosen = chosen_variables(source, [*filter(known.__contains__, names)] or None)
    others = len({*model.variables} - {*chosen, model.domain})
    journal.note(
        f"{source.file.getncattr(PLANNING_NOTE)} {option('all_columns', True)} adds the {others} other maps."
    )
    return replace(model, variables=chosen, has_copies=False)


def _solids(
    source: ExportSource, model: BlockModel, is_default: bool, is_likeliest: bool, summary: bool
) -> BlockModel:
    """Return the block model with only the variable whose labels become solids, or refuse the request.

    By default that is the likeliest rock type, or the domain.
    """
    if summary:
        raise InputError("surfaces have no statistics", "Leave this option out.", place=option("summary"))
    if model.grid.dimension == 2:
        raise InputError("a 2-D model has no surfaces", f"Give {option('format', 'csv')}.", source.path)
    chosen = model.variables
    if is_default:
        chosen = [
            each
            for each in chosen
            if (each is model.domain if is_likeliest else each.labels and not each.is_map)
        ]
    if len(chosen) != 1 or not chosen[0].labels:
        if not is_default:
            cause, remedy = (
                "surfaces are those of one variable with labels",
                "Name one, such as geology or class.",
            )
            raise InputError(cause, remedy, source.path, option("variables"))
        if not is_likeliest:
            cause = "the rock types were not simulated, so all realizations have the same"
            raise InputError(cause, f"Leave out {option('realizations')}.", source.path)
        raise InputError(
            "this has no rock types or domains", "Run a job with [geology] or [domains].", source.path
        )
    if not chosen[0].is_map and len(model.realizations) > 1:
        raise InputError(
            "a file has the surfaces of one realization", "Choose one.", place=option("realizations")
        )
    return replace(
        model, variables=chosen, nodes=read_nodes(source.file) if chosen[0] is model.domain else None
    )


def _by_part(source: ExportSource, model: BlockModel, mine: MineRows, journal: Journal) -> BlockModel:
    """Return the block model with the values of each part of a cut block, for the `mine`'s sub-blocks.

    Where the source does not have those, a warning says how many rows take the whole block's.
    """
    result, name = source.result, mine.table.path.name
    if not result:
        model = replace(model, variables=within_ground(source, model.variables, journal))
    if not (mine.nodes and (cut := mine.rows_in_cut_blocks)):
        return model
    model = with_own_domains(model, mine.nodes)
    if result and result.has_cut_grades and not result.model.categories.is_drawn:
        result.verify(realizations=model.realizations)  # Only this covers the grades of parts.
        return with_own_grades(model, mine.nodes, result)
    if not result and (statistics := PartList(source.file, PART_STATISTICS, model.grid)).names:
        return with_own_statistics(model, mine.nodes, source, statistics)
    lacking, remedy = "grades", "Run the job again"
    if not result:
        remedy = "Run the job and its report again"
        lacking = "grades" if hasattr(source.file, PLANNING_COLUMNS) else "grades and density"
    journal.warn(
        f"{name}: rows in blocks of several domains have the whole block's {lacking} "
        f"({counted(cut, 'row')}).",
        subject=name,
        affects=("grade", "metal"),
        effect=min(cut / len(mine.table.lines), NEARLY_ALL),
        remedy=f"{remedy} to give each its own.",
    )
    return model


def _save(model: BlockModel, write: Callable[[BlockModel, BinaryIO], None], path: Path) -> None:
    """Write the block model to a file, and then hold back signals until the file has its name."""
    with path.open("wb") as file:
        write(model, file)
    stops.hold()  # Either a signal has come and the file goes, or it takes its name.
