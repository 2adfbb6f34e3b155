"""Block models in other programs' formats, and what a user may choose of them.

A format is one function and one line in `FORMATS`.
"""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import BinaryIO

import numpy as np

from hpcsim.errors import InputError, as_texts, expect, option, option_text, suggest
from hpcsim.results.export import omf, parquet, surfaces, text, vtk
from hpcsim.results.export.blocks import BlockModel, ExportVariable
from hpcsim.results.export.source import ExportSource

ANY_EXTENSION = "*"


@dataclass(frozen=True)
class Format:
    """An export format: its writers, and the traits that decide what is written in it."""

    writers: Mapping[str, Callable[[BlockModel, BinaryIO], None]]  # By the file's extension.
    is_text: bool = True  # Text has a mark for missing values, which the user may choose.
    repeats_maps: bool = False  # Whether a map would be written again for every realization.
    is_surface: bool = False  # Whether it has the solids of one variable's labels, and no blocks.
    is_for_planners: bool = False  # Whether a summary has by default only the columns that they need.


FORMATS = {
    "gslib": Format({ANY_EXTENSION: text.write_gslib}, repeats_maps=True),
    "csv": Format({ANY_EXTENSION: text.write_csv_rows}, is_for_planners=True),
    "parquet": Format({ANY_EXTENSION: parquet.write_parquet}, False, is_for_planners=True),
    "vtk": Format({".vti": vtk.write_image, ".vts": vtk.write_grid, ".vtk": vtk.write_legacy}, False),
    "omf": Format({".omf": omf.write_omf}, False, is_for_planners=True),
    "dxf": Format({".dxf": surfaces.write_dxf}, False, is_surface=True),
    "obj": Format({".obj": surfaces.write_obj}, False, is_surface=True),
}


def writer_for(format: str, output: Path) -> Callable[[BlockModel, BinaryIO], None]:
    """Return the function that writes a format to `output`. Refuse an unknown format or a wrong extension."""
    if str(format) not in FORMATS:
        raise InputError(
            f"there is no format {format!r}", f"Give one of {', '.join(FORMATS)}.", place=option("format")
        )
    writers = FORMATS[format].writers
    if write := writers.get(output.suffix.lower(), writers.get(ANY_EXTENSION)):
        return write
    cause = f"programs tell the kinds of {format} file apart by the extension"
    raise InputError(cause, f"End the name in one of {', '.join(writers)}.", output)


def check_missing(format: str, missing: float | None) -> None:
    """Refuse a mark for missing values that is no float32 number, or is given for a format that has none."""
    expect(Real | None, "Give a number like -999.", missing=missing)
    if missing is not None and not FORMATS[format].is_text:
        raise InputError(
            f"in {format}, missing values have no mark", "Leave this option out.", place=option("missing")
        )
    if missing is not None and not abs(missing) <= float(np.finfo(np.float32).max):
        raise InputError(
            f"{missing} is not a number of single precision", "Give one like -999.", place=option("missing")
        )


def chosen_variables(source: ExportSource, names: Sequence[str] | None) -> list[ExportVariable]:
    """Return the variables that `names` ask for, or by default all of them, with the maps last.

    A name may list several with commas. The stored name of a map with layers stands for all its layers.
    """
    if names is None:
        return sorted(source.model.variables, key=lambda each: each.is_map)
    known = {each.name: [each] for each in source.model.variables} | source.variables
    chosen = []
    for word in as_texts(names):
        for name in [word] if word in known else filter(None, map(str.strip, word.split(","))):
            if name not in known:
                raise InputError(f"there is no variable {name!r}", suggest(name, known), source.path)
            chosen += known[name]
    if not chosen:
        raise InputError(
            "no variable is named", "Name some, or leave this option out.", place=option("variables")
        )
    return list(dict.fromkeys(chosen))


def chosen_realizations(given: str | int | Iterable[int], count: int) -> list[int]:
    """Return the realization numbers that a choice such as "0,3-5" lists, out of `count` realizations."""
    chosen: list[int] = []
    for word in filter(None, map(str.strip, ",".join(as_texts(given)).split(","))):
        ends = re.fullmatch(r"([0-9]{1,18})(?:-([0-9]{1,18}))?", word)
        if not ends or (first := int(ends[1])) > (last := int(ends[2] or first)):
            raise InputError(
                f"{word!r} is not a number or a rising range",
                f"Write {option_text('0,3-5')}.",
                place=option("realizations"),
            )
        if last >= count:
            remedy = f"They are counted from 0, and the last is {count - 1}."
            raise InputError(f"there is no realization {last}", remedy, place=option("realizations"))
        chosen += range(first, last + 1)
    if not chosen or len(set(chosen)) < len(chosen):
        cause = "a realization is listed twice" if chosen else "no realization is listed"
        raise InputError(
            cause, f"List each once, as in {option_text('0,3-5')}.", place=option("realizations")
        )
    return chosen
