"""VTK's formats: an XML image (.vti), an XML grid that lists its corners (.vts), and the legacy .vtk."""

from collections.abc import Iterable, Sequence
from math import prod
from typing import BinaryIO
from urllib.parse import quote
from xml.sax.saxutils import quoteattr

import numpy as np

from hpcsim.geometry.grid import Grid
from hpcsim.results.export.blocks import BlockModel
from hpcsim.results.export.text import number_text

GHOSTS = "vtkGhostType"
_HIDDEN = 32  # VTK's flag for a cell that is not drawn.
_CORNERS_HELD = 2**18


def corner_counts(grid: Grid) -> list[int]:
    """Return the number of block corners along each axis. A 2-D grid is flat, and has one along z."""
    return [count + (axis < grid.dimension) for axis, count in enumerate(grid.shape)]


def corners(grid: Grid, numbers: np.ndarray) -> np.ndarray:
    """Return the world coordinates [n, 3] of the block corners with these numbers, which count x fastest."""
    indices = np.column_stack(np.unravel_index(numbers, corner_counts(grid), order="F"))
    return grid.to_world(indices - 0.5 * (np.arange(3) < grid.dimension))


def write_corners(grid: Grid, file: BinaryIO, byte_order: str) -> None:
    """Write the world coordinates of all the grid's block corners as binary doubles, x fastest."""
    count = int(np.prod(corner_counts(grid)))
    for start in range(0, count, _CORNERS_HELD):
        numbers = np.arange(start, min(start + _CORNERS_HELD, count))
        file.write(corners(grid, numbers).astype(f"{byte_order}f8").tobytes())


def cell_arrays(model: BlockModel) -> list[tuple[str, int]]:
    """Return each VTK array's name and bytes per cell: float32 values, then flags to hide inactive blocks."""
    return [(name, 4) for name, _, _ in model.side_by_side()] + ([(GHOSTS, 1)] if model.domain else [])


def legends(model: BlockModel) -> dict[str, list[str]]:
    """Return, by name, the texts that VTK has no place for: legends, units and the coordinate system."""
    stated = {name: [text] for name in ("units", "crs") if (text := getattr(model.grid, name))}
    return {f"{each.name}_legend": each.legend for each in model.variables if each.labels} | stated


def write_cells(model: BlockModel, file: BinaryIO, headers: Sequence[bytes], byte_order: str) -> None:
    """Write each of `cell_arrays` after its header. All grow together, so that the grid is read once."""
    places, end, columns = [], file.tell(), model.side_by_side()
    for header, (_, size) in zip(headers, cell_arrays(model), strict=True):
        file.seek(end)
        file.write(header)
        places.append(end + len(header))
        end = places[-1] + size * model.grid.blocks

    def extend(array: int, values: np.ndarray) -> None:
        file.seek(places[array])
        places[array] += file.write(values.data)

    for window in model.windows(1):
        for array, (_, variable, realization) in enumerate(columns):
            extend(array, variable.numbers(window, realization).astype(f"{byte_order}f4", copy=False))
        if model.domain:
            extend(-1, np.isnan(model.domain.read(window, 0)) * np.uint8(_HIDDEN))
    file.seek(end)


def write_legacy(model: BlockModel, file: BinaryIO) -> None:
    """Write a block model as a binary legacy .vtk file.

    That format has no directions, so a rotated grid lists its corners.
    """
    grid, counts, arrays = model.grid, corner_counts(model.grid), cell_arrays(model)
    keys = "; ".join(f"{name}: {', '.join(each)}" for name, each in legends(model).items())
    title = f"hpcsim block model. {keys}".encode()[:255].decode(errors="ignore")  # The format's limit.
    kind = "STRUCTURED_GRID" if grid.azimuth else "STRUCTURED_POINTS"
    lines = ["# vtk DataFile Version 4.2", " ".join(title.split()), "BINARY", f"DATASET {kind}"]
    lines.append("DIMENSIONS {} {} {}".format(*counts))
    if grid.azimuth:
        file.write("\n".join([*lines, f"POINTS {prod(counts)} double\n"]).encode())
        write_corners(grid, file, ">")
    else:
        frame = {"ORIGIN": corners(grid, np.array([0]))[0], "SPACING": grid.spacing}
        lines += [" ".join([key, *map(number_text, values)]) for key, values in frame.items()]
        file.write("\n".join(lines).encode())
    # By default a reader takes every array of a field, but only the first of several SCALARS.
    file.write(f"\nCELL_DATA {grid.blocks}\nFIELD FieldData {len(arrays)}".encode())
    headers = [
        f"\n{quote(name)} 1 {grid.blocks} {'float' if size == 4 else 'unsigned_char'}\n".encode()
        for name, size in arrays
    ]
    write_cells(model, file, headers, ">")
    file.write(b"\n")


_LENGTH = 8  # The bytes before an array that give its size.


def write_image(model: BlockModel, file: BinaryIO) -> None:
    """Write a block model as VTK XML image data (.vti), which has an origin, a spacing and directions."""
    grid = model.grid
    origin = corners(grid, np.array([0]))[0]
    frame = {"Origin": origin, "Spacing": grid.spacing, "Direction": grid.axes.T.ravel()}
    _write(model, file, "ImageData", "".join(f' {key}="{_listed(each)}"' for key, each in frame.items()), 0)


def write_grid(model: BlockModel, file: BinaryIO) -> None:
    """Write a block model as a VTK XML structured grid (.vts), which lists every block corner."""
    _write(model, file, "StructuredGrid", "", prod(corner_counts(model.grid)))


def _write(model: BlockModel, file: BinaryIO, kind: str, frame: str, points: int) -> None:
    """Write a VTK XML file of this `kind` of dataset, with its arrays appended as raw bytes.

    `frame` has further attributes of the dataset's element, and `points` is the number of corners to list, or
    0.
    """
    extent = " ".join(f"0 {count - 1}" for count in corner_counts(model.grid))
    lines = [
        '<?xml version="1.0" encoding="UTF-8"?>',
        f'<VTKFile type="{kind}" version="1.0" byte_order="LittleEndian" header_type="UInt64">',
        f'<{kind} WholeExtent="{extent}"{frame}>',
        "<FieldData>",
        *(_strings(name, legend) for name, legend in legends(model).items()),
        "</FieldData>",
        f'<Piece Extent="{extent}">',
    ]
    offset, headers, arrays = 0, [], cell_arrays(model)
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
        write_corners(model.grid, file, "<")
    write_cells(model, file, headers, "<")
    file.write(b"\n</AppendedData>\n</VTKFile>\n")


def _array(kind: str, name: str, offset: int, components: int = 1) -> str:
    """Return the XML element that declares an array at this `offset` of the appended data."""
    what = f'type="{kind}" Name={quoteattr(name)} NumberOfComponents="{components}"'
    return f'<DataArray {what} format="appended" offset="{offset}"/>'


def _strings(name: str, texts: list[str]) -> str:
    """Return the XML element of an array of texts, which VTK spells as the numbers of their bytes."""
    letters = _listed(np.frombuffer("".join(text + "\0" for text in texts).encode(), np.int8))
    what = f'type="String" Name={quoteattr(name)} NumberOfTuples="{len(texts)}"'
    return f'<Array {what} format="ascii">{letters}</Array>'


def _listed(values: Iterable[float]) -> str:
    return " ".join(map(number_text, values))
