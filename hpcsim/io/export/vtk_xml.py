"""VTK's XML formats, with raw appended data: an image (.vti), or a grid that lists its corners (.vts)."""

from collections.abc import Iterable
from math import prod
from typing import BinaryIO
from xml.sax.saxutils import quoteattr

import numpy as np

from hpcsim.io.export import vtk_cells
from hpcsim.io.export.blocks import BlockModel
from hpcsim.io.export.text import number

_LENGTH = 8  # The bytes before an array that give its size.


def write_image(model: BlockModel, file: BinaryIO) -> None:
    grid = model.grid
    origin = vtk_cells.corners(grid, np.array([0]))[0]
    frame = {"Origin": origin, "Spacing": grid.spacing, "Direction": grid.axes.T.ravel()}
    _write(model, file, "ImageData", "".join(f' {key}="{_listed(each)}"' for key, each in frame.items()), 0)


def write_grid(model: BlockModel, file: BinaryIO) -> None:
    _write(model, file, "StructuredGrid", "", prod(vtk_cells.corner_counts(model.grid)))


def _write(model: BlockModel, file: BinaryIO, kind: str, frame: str, points: int) -> None:
    extent = " ".join(f"0 {count - 1}" for count in vtk_cells.corner_counts(model.grid))
    lines = [
        '<?xml version="1.0" encoding="UTF-8"?>',
        f'<VTKFile type="{kind}" version="1.0" byte_order="LittleEndian" header_type="UInt64">',
        f'<{kind} WholeExtent="{extent}"{frame}>',
        "<FieldData>",
        *(_strings(name, legend) for name, legend in vtk_cells.legends(model).items()),
        "</FieldData>",
        f'<Piece Extent="{extent}">',
    ]
    offset, headers, arrays = 0, [], vtk_cells.cell_arrays(model)
    if points:
        lines += ["<Points>", _array("Float64", "Points", 0, 3), "</Points>"]
        offset = _LENGTH + 24 * points
    lines.append(f"<CellData Scalars={quoteattr(arrays[0][0])}>")
    for name, size in arrays:
        lines.append(_array("Float32" if size == 4 else "UInt8", name, offset))
        headers.append((size * model.grid.blocks).to_bytes(_LENGTH, "little"))
        offset += _LENGTH + size * model.grid.blocks
    lines += ["</CellData>", "</Piece>", f"</{kind}>", '<AppendedData encoding="raw">', "_"]
    file.write("\n".join(lines).encode())
    if points:
        file.write((24 * points).to_bytes(_LENGTH, "little"))
        vtk_cells.write_corners(model.grid, file, "<")
    vtk_cells.write_cells(model, file, headers, "<")
    file.write(b"\n</AppendedData>\n</VTKFile>\n")


def _array(kind: str, name: str, offset: int, components: int = 1) -> str:
    what = f'type="{kind}" Name={quoteattr(name)} NumberOfComponents="{components}"'
    return f'<DataArray {what} format="appended" offset="{offset}"/>'


def _strings(name: str, texts: list[str]) -> str:
    letters = _listed(np.frombuffer("".join(text + "\0" for text in texts).encode(), np.int8))
    what = f'type="String" Name={quoteattr(name)} NumberOfTuples="{len(texts)}"'
    return f'<Array {what} format="ascii">{letters}</Array>'


def _listed(values: Iterable[float]) -> str:
    return " ".join(map(number, values))
