"""Tiles: the boxes of blocks in which results are sent and stored."""

from collections.abc import Iterator
from math import prod
from typing import NamedTuple

import numpy as np

from hpcsim.compiled import kernel
from hpcsim.geometry.grid import Grid
from hpcsim.geometry.nodes import Part


class Piece(NamedTuple):
    """Some blocks of one tile, for a batch of realizations."""

    tile: int
    places: np.ndarray  # [block]: increasing flat positions in the tile, x fastest
    values: np.ndarray  # [variable, realization, block]


def tile_counts(grid: Grid) -> np.ndarray:
    return -(np.negative(grid.shape) // grid.tile_shape)


def tile_window(grid: Grid, tile: int) -> tuple[slice, ...]:
    """The tile's slices along z, y and x."""
    first = np.array(np.unravel_index(tile, tile_counts(grid)[::-1])) * grid.tile_shape[::-1]
    last = np.minimum(first + grid.tile_shape[::-1], grid.shape[::-1])
    return tuple(slice(int(low), int(high)) for low, high in zip(first, last, strict=True))


def tile_places(grid: Grid, mask: np.ndarray, box: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Each tile that has blocks of `mask` within `box`, with their places: the order of a part's blocks."""
    first, last = box[0] // grid.tile_shape, -(-box[1] // grid.tile_shape)
    for step in np.ndindex(*(last - first)[::-1]):
        tile = int(np.ravel_multi_index(tuple(first[::-1] + step), tuple(tile_counts(grid)[::-1])))
        window = tile_window(grid, tile)
        inside = np.zeros(mask[window].shape, bool)
        ends = zip(window, *box[:, ::-1], strict=True)
        clip = tuple(slice(max(low - along.start, 0), high - along.start) for along, low, high in ends)
        inside[clip] = mask[window][clip]
        if inside.any():
            yield tile, np.flatnonzero(inside).astype(np.uint16)


def cut_into_pieces(part: Part, values: np.ndarray) -> list[Piece]:
    """From `values` [variable, realization, block] over all the part's blocks."""
    pieces, first = [], 0
    for tile, places in tile_places(part.grid, part.mask, part.box):
        pieces.append(Piece(tile, places, values[:, :, first : first + len(places)].copy()))
        first += len(places)
    return pieces


def assemble(grid: Grid, pieces: list[Piece], under: np.ndarray | None = None) -> np.ndarray:
    """One tile's values [variable, realization, z, y, x]. The pieces cover NaN, or what lies `under` them."""
    if under is None:
        shape = tuple(along.stop - along.start for along in tile_window(grid, pieces[0].tile))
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
