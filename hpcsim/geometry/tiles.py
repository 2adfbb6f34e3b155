"""Pieces: the values of some blocks of one tile, as they are sent and stored."""

from math import prod
from typing import NamedTuple

import numpy as np

from hpcsim.compiled import kernel
from hpcsim.geometry.grid import Grid
from hpcsim.geometry.nodes import Part
from hpcsim.geometry.windows import shape_of, tile_window


class Piece(NamedTuple):
    """Some blocks of one tile, for a batch of realizations."""

    tile: int
    places: np.ndarray  # [block]: increasing flat positions in the tile, x fastest
    values: np.ndarray  # [variable, realization, block]


def cut_into_pieces(part: Part, values: np.ndarray) -> list[Piece]:
    """From `values` [variable, realization, block] over all the part's blocks."""
    pieces, first = [], 0
    for tile, places in part.tiles:
        pieces.append(Piece(tile, places, values[:, :, first : (first := first + len(places))].copy()))
    return pieces


def assemble(grid: Grid, pieces: list[Piece], under: np.ndarray | None = None) -> np.ndarray:
    """One tile's values [variable, realization, z, y, x]. The pieces cover NaN, or what lies `under` them."""
    if under is None:
        shape = shape_of(tile_window(grid, pieces[0].tile))
        first = pieces[0].values
        if len(pieces[0].places) == prod(shape):
            return first.reshape(*first.shape[:2], *shape)
        under = np.full((*first.shape[:2], *shape), np.nan, first.dtype)
    for piece in pieces:
        _scatter(piece.values, piece.places, under.reshape(*under.shape[:2], -1))
    return under


@kernel
def _scatter(source: np.ndarray, places: np.ndarray, target: np.ndarray) -> None:
    for variable in range(source.shape[0]):
        for realization in range(source.shape[1]):
            for block in range(len(places)):
                target[variable, realization, places[block]] = source[variable, realization, block]
