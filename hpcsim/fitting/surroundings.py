"""Carrying what is known in a domain's blocks to the blocks around the domain."""

from itertools import product
from math import prod

import numpy as np

from hpcsim.geometry.fields import BlockField
from hpcsim.geometry.lattices import BRICK, Lattice, cropped
from hpcsim.geometry.masks import rim
from hpcsim.kriging.search import Neighbourhood, SampleSearch

_SMALL_BOX, _WELL_FILLED = 2**22, 4  # A box of so few blocks, or so few to each of the domain's, is whole.
_MARGIN, _RUN = 2, 2**18


def spread_out(mask: BlockField, values: np.ndarray) -> tuple[Lattice, np.ndarray]:
    """Extend the `values` of a `mask`'s blocks to its whole box. Return a lattice and the values on it.

    The `values` are in the order of `mask.blocks()`. Any other block takes the nearest one's. In a large box
    that is mostly empty, memory follows the mask: a brick that is over `_MARGIN` blocks from it has only the
    value of its centre.
    """
    grid, corner, blocks = cropped(mask.grid, mask.box), mask.box[0], mask.blocks()
    lattice, edge = Lattice(grid), rim(mask) - corner
    search = SampleSearch(edge * np.array(grid.spacing), Neighbourhood(np.eye(3)))

    def nearest(indices: np.ndarray) -> np.ndarray:
        return edge[search.find(indices * np.array(grid.spacing), 1)[:, 0]]

    if grid.blocks > max(_SMALL_BOX, _WELL_FILLED * len(blocks)):
        is_kept, last = np.zeros(-(-np.array(grid.shape[::-1]) // BRICK), bool), np.subtract(grid.shape, 1)
        is_kept[*((mask.grid.block_indices(blocks) - corner) // BRICK).T[::-1]] = True
        for step in product((-_MARGIN, _MARGIN), repeat=3):
            is_kept[*((edge + step).clip(0, last) // BRICK).T[::-1]] = True
        lattice = Lattice(grid, is_kept.cumsum().reshape(is_kept.shape) * is_kept - 1)
        centres = np.minimum(BRICK * np.argwhere(~is_kept)[:, ::-1] + (BRICK - 1) / 2, last)
        lattice.bricks[~is_kept] = -1 - lattice.places(nearest(centres))
    spread = np.empty(prod(lattice.shape), values.dtype)
    for start in range(0, len(spread), _RUN):
        cells = lattice.indices(np.arange(start, min(start + _RUN, len(spread))))
        is_outside = ~mask.at(cells + corner)
        cells[is_outside] = nearest(cells[is_outside])
        numbers = np.ravel_multi_index((cells + corner).T, mask.grid.shape, order="F")
        spread[start : start + _RUN] = values[blocks.searchsorted(numbers)]
    return lattice, spread.reshape(lattice.shape)
