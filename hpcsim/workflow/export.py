"""Chosen variables and realizations of a result, in another program's format."""

import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import BinaryIO

from hpcsim.errors import InputError, expect
from hpcsim.io.destination import check_destinations, expanded, write_together
from hpcsim.results.export import (
    FORMATS,
    check_missing,
    chosen_realizations,
    chosen_variables,
    writer_for,
)
from hpcsim.results.export.blocks import BlockModel
from hpcsim.results.export.source import open_source, summarized


def export(
    result: Path | str,
    format: str,
    output: Path | str,
    *,
    realizations: str | int | Iterable[int] | None = None,
    variables: Sequence[str] | None = None,
    summary: bool = False,
    missing: float | None = None,
    overwrite: bool = False,
) -> Path:
    """Write realizations or their summary for mine-planning and viewing software, and return `output`.

    Bad input raises `InputError`.

    Parameters
    ----------
    result
        The path of a run's result, or of a report's summary.nc.
    format
        "gslib", "csv" or "vtk".
    output
        The file to write. For "vtk", it ends in .vti, .vts or .vtk.
    realizations
        Counted from 0, as numbers or as a text such as "0,3-5". The default is all.
    variables
        Their names. The default is all.
    summary
        Write each block's statistics over the realizations in their place.
    missing
        The mark of no value in text. The default is -999 for "gslib", and an empty cell for "csv".
    overwrite
        Replace the output if it exists.
    """
    output = expanded(output)
    remedy = "Give the path that `hpcsim run` returns. A Dataset has to_dataframe and to_netcdf of its own."
    expect(str | os.PathLike, remedy, result=result)
    write = writer_for(format, output)
    check_missing(format, missing)
    with open_source(expanded(result)) as source:
        chosen = chosen_variables(source, variables)
        if variables is None and FORMATS[format].repeats_maps and not summary:
            chosen = [each for each in chosen if not each.is_map] or chosen
        model = replace(source.model, variables=chosen, missing=missing)
        has_realizations = not all(each.is_map for each in chosen)
        if realizations is not None:
            if not has_realizations:
                cause = "the variables to export are maps, which have no realizations"
                raise InputError(cause, "Leave out --realizations.", source.path)
            model = replace(model, realizations=chosen_realizations(realizations, len(model.realizations)))
        if summary and has_realizations:
            model = summarized(source, model)
        elif summary and any(not each.is_map for each in source.model.variables):
            cause = "the variables to export are maps, which have no realizations to summarize"
            raise InputError(cause, "Leave out --summary.", source.path)
        check_destinations([output], overwrite, source.inputs)
        write_together({output: partial(_save, model, write)})
    return output


def _save(model: BlockModel, write: Callable[[BlockModel, BinaryIO], None], path: Path) -> None:
    with path.open("wb") as file:
        write(model, file)
