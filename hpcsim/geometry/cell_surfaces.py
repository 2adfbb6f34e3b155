"""Closed surfaces that follow the faces of the cells about a grid's nodes."""

from collections.abc import Iterator

import numpy as np

from hpcsim.geometry.meshes import Mesh
from hpcsim.geometry.node_codes import NodeCodes
from hpcsim.geometry.windows import Window, shape_of, within

_SQUARE = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])  # Anticlockwise, seen from where its normal points.
_NO_FACES = np.zeros(0, np.int16), np.zeros((0, 4, 3), np.int32)


def solids_of(nodes: NodeCodes) -> Iterator[tuple[int, Mesh]]:
    """Yield each code that some node has, with a closed mesh around the cells of those nodes."""
    grid, tiles = nodes.grid, nodes.patterns.map(np.greater, 0).tiles()
    faces = (each for _, tile, _ in tiles for each in _faces(nodes, tile))
    codes, corners = map(np.concatenate, zip(_NO_FACES, *faces, strict=True))
    for code in np.unique(codes).tolist():
        sides = grid.node_shape + 1
        keys, quads = np.unique(
            np.ravel_multi_index(tuple(corners[codes == code].T), sides).T, return_inverse=True
        )
        vertices = grid.to_world(np.transpose(np.unravel_index(keys, sides)) / grid.discretization - 0.5)
        yield code, Mesh(vertices, quads.reshape(-1, 4)[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3))


def solid_of(nodes: NodeCodes) -> Mesh:
    """Return a closed mesh around the cells with the code 0. It has no triangles if there are none."""
    return dict(solids_of(nodes)).get(0) or Mesh(np.zeros((0, 3)), np.zeros((0, 3), np.int64))


def _faces(nodes: NodeCodes, tile: Window) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the code and the corners [face, 4, 3] of the faces between a tile's cells and other codes."""
    cells, codes = np.array(nodes.grid.discretization), _codes_around(nodes, tile)
    inner = tuple(slice(n, -n) for n in cells)
    own, corner = codes[inner], cells * [each.start for each in tile[::-1]]
    for axis in range(3):
        square = np.zeros((4, 3), np.int32)
        square[:, [(axis + 1) % 3, (axis + 2) % 3]] = _SQUARE
        for step, face in ((1, square + np.eye(3, dtype=np.int32)[axis]), (-1, square[::-1])):
            is_outer = (own >= 0) & (own != np.roll(codes, -step, axis)[inner])
            yield own[is_outer], (np.argwhere(is_outer) + corner).astype(np.int32)[:, None] + face


def _codes_around(nodes: NodeCodes, tile: Window) -> np.ndarray:
    """Return the codes (x, y, z) of the cells of a tile and of one block around it, with -1 for none."""
    wider = tuple(slice(each.start - 1, each.stop + 1) for each in tile)
    ends = zip(wider, nodes.grid.shape[::-1], strict=True)
    window = tuple(slice(max(own.start, 0), min(own.stop, n)) for own, n in ends)
    cells = np.array(nodes.grid.discretization[::-1])
    codes = np.full((*shape_of(wider), *cells), -1, np.int16)
    codes[within(window, wider)] = nodes.table[nodes.patterns.read(window)].reshape(*shape_of(window), *cells)
    return codes.transpose(0, 3, 1, 4, 2, 5).reshape(shape_of(wider) * cells).T
