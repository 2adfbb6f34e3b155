"""VTK's legacy format (.vtk), in binary. It has no directions, so a turned grid lists its corners."""

from math import prod
from typing import BinaryIO
from urllib.parse import quote

import numpy as np

from hpcsim.io.export import vtk_cells
from hpcsim.io.export.blocks import BlockModel
from hpcsim.io.export.text import number


def write(model: BlockModel, file: BinaryIO) -> None:
    grid, counts, arrays = model.grid, vtk_cells.corner_counts(model.grid), vtk_cells.cell_arrays(model)
    legends = "; ".join(f"{name}: {', '.join(each)}" for name, each in vtk_cells.legends(model).items())
    title = f"hpcsim block model. {legends}".encode()[:255].decode(errors="ignore")  # The format's limit.
    kind = "STRUCTURED_GRID" if grid.azimuth else "STRUCTURED_POINTS"
    lines = ["# vtk DataFile Version 4.2", " ".join(title.split()), "BINARY", f"DATASET {kind}"]
    lines.append("DIMENSIONS {} {} {}".format(*counts))
    if grid.azimuth:
        file.write("\n".join([*lines, f"POINTS {prod(counts)} double\n"]).encode())
        vtk_cells.write_corners(grid, file, ">")
    else:
        frame = {"ORIGIN": vtk_cells.corners(grid, np.array([0]))[0], "SPACING": grid.spacing}
        lines += [" ".join([key, *map(number, values)]) for key, values in frame.items()]
        file.write("\n".join(lines).encode())
    # By default a reader takes every array of a field, but only the first of several SCALARS.
    file.write(f"\nCELL_DATA {grid.blocks}\nFIELD FieldData {len(arrays)}".encode())
    headers = [
        f"\n{quote(name)} 1 {grid.blocks} {'float' if size == 4 else 'unsigned_char'}\n".encode()
        for name, size in arrays
    ]
    vtk_cells.write_cells(model, file, headers, ">")
    file.write(b"\n")
