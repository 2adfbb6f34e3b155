"""Block models in other programs' formats. A format is one module and one line in `FORMATS`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import BinaryIO

from hpcsim.io.export import csv, gslib, vtk_legacy, vtk_xml
from hpcsim.io.export.blocks import BlockModel

ANY_EXTENSION = "*"


@dataclass(frozen=True)
class Format:
    writers: Mapping[str, Callable[[BlockModel, BinaryIO], None]]  # By the file's extension.
    is_text: bool = True  # Text has a mark for missing values, which the user may choose.
    repeats_maps: bool = False  # Whether a map would be written again for every realization.


FORMATS = {
    "gslib": Format({ANY_EXTENSION: gslib.write}, repeats_maps=True),
    "csv": Format({ANY_EXTENSION: csv.write}),
    "vtk": Format({".vti": vtk_xml.write_image, ".vts": vtk_xml.write_grid, ".vtk": vtk_legacy.write}, False),
}
