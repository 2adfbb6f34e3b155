"""The closed surfaces of rock types or domains, as DXF or OBJ. They follow the faces of the cells."""

import io
import re
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from hpcsim.geometry.grid import Grid
from hpcsim.geometry.windows import Window, shape_of, tiles_meeting, window_of, within
from hpcsim.results.export.blocks import BlockModel

_SQUARE = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])  # Anticlockwise, seen from where its normal points.


def write_obj(model: BlockModel, file: BinaryIO) -> None:
    """Write an object of triangles for each label."""
    first = 1
    for name, vertices, quads in _solids(model, r"\s+"):
        file.write(f"o {name}\n".encode(errors="replace"))
        np.savetxt(file, vertices, "v %.6f %.6f %.6f")
        np.savetxt(file, quads[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3) + first, "f %d %d %d")
        first += len(vertices)


def write_dxf(model: BlockModel, file: BinaryIO) -> None:
    """Write a layer of triangular 3DFACE entities for each label."""
    from ezdxf.addons import r12writer

    stream = io.TextIOWrapper(file, "cp1252", "dxfreplace", "\n")
    with r12writer(stream) as drawing:
        for number, (name, vertices, quads) in enumerate(_solids(model, r"[<>/\\\":;?*|=,`\x00-\x1f]")):
            for corners in vertices[quads[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)].tolist():
                drawing.add_3dface(corners, layer=name, color=1 + number % 6)
    stream.detach()


def _solids(model: BlockModel, forbidden: str) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Yield each label's name without `forbidden` characters, its vertices, and its outward faces."""
    (variable,), grid, taken = model.variables, model.grid, set[str]()
    tiles = (
        window
        for tile, window in tiles_meeting(grid, window_of(grid.box))
        if model.filled is None or model.filled[tile]
    )
    codes, corners = map(
        np.concatenate, zip(*(each for tile in tiles for each in _faces(model, tile)), strict=True)
    )
    cells = _cells(model)
    for code in np.unique(codes).tolist():
        name = re.sub(forbidden, "_", variable.labels[code])
        name = f"{name}_{code}" if name.casefold() in taken else name
        taken.add(name.casefold())
        sides = np.multiply(grid.shape, cells) + 1
        keys, quads = np.unique(
            np.ravel_multi_index(tuple(corners[codes == code].T), sides).T, return_inverse=True
        )
        yield (
            name,
            grid.to_world(np.transpose(np.unravel_index(keys, sides)) / cells - 0.5),
            quads.reshape(-1, 4),
        )


def _cells(model: BlockModel) -> np.ndarray:
    """Return how many cells a block has along x, y and z."""
    return np.array(model.nodes.grid.discretization if model.nodes else (1, 1, 1))


def _faces(model: BlockModel, tile: Window) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the code and the corners [face, 4, 3] of the faces between a tile's cells and other codes."""
    cells, codes = _cells(model), _codes_around(model, tile)
    inner = tuple(slice(n, -n) for n in cells)
    own, corner = codes[inner], cells * [each.start for each in tile[::-1]]
    for axis in range(3):
        square = np.zeros((4, 3), np.int32)
        square[:, [(axis + 1) % 3, (axis + 2) % 3]] = _SQUARE
        for step, face in ((1, square + np.eye(3, dtype=np.int32)[axis]), (-1, square[::-1])):
            is_outer = (own >= 0) & (own != np.roll(codes, -step, axis)[inner])
            yield own[is_outer], (np.argwhere(is_outer) + corner).astype(np.int32)[:, None] + face


def _codes_around(model: BlockModel, tile: Window) -> np.ndarray:
    """Return the codes (x, y, z) of the cells of a tile and of one block around it, with -1 for none."""
    grid: Grid = model.grid
    wider = tuple(slice(each.start - 1, each.stop + 1) for each in tile)
    window = tuple(
        slice(max(own.start, 0), min(own.stop, n)) for own, n in zip(wider, grid.shape[::-1], strict=True)
    )
    cells, (variable,) = _cells(model)[::-1], model.variables
    codes = np.full((*shape_of(wider), *cells), -1, np.int16)
    if model.nodes:
        found = model.nodes.table[model.nodes.patterns.read(window)]
    else:
        found = np.nan_to_num(variable.read(window, next(iter(model.realizations), 0)), nan=-1)
    codes[within(window, wider)] = found.reshape(*shape_of(window), *cells)
    return codes.transpose(0, 3, 1, 4, 2, 5).reshape(shape_of(wider) * cells).T
