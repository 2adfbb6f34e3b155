"""The ore that an infill study is about, and the cells in which its metal is counted."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hpcsim.geometry.fields import BlockField
from hpcsim.resource.groupings import INSIDE, WITHIN, WholeBlocks
from hpcsim.resource.inventory import Count, inventories
from hpcsim.resource.ore_map import OreMap
from hpcsim.resource.selections import Everything, Selection
from hpcsim.resource.terms import Terms
from hpcsim.results.realizations import Realizations

MOST_CELLS = 1200
COUNTING_BYTES = 64e6  # For the rock that is being counted.


def cutoff_of(terms: Terms) -> float | None:
    """Return the lowest cutoff that the job gives for its primary variable, if it gives any."""
    return None if terms.cutoffs[terms.primary].are_automatic else terms.main_cutoff


def ore_of(terms: Terms) -> Selection:
    """Return the rule that selects ore at the job's lowest cutoff, or all rock if the job gives none."""
    cutoff = cutoff_of(terms)
    return Everything() if cutoff is None else terms.selection(terms.primary, [cutoff])


@dataclass(frozen=True, eq=False)
class OreCells:
    """A coarse grid of cells, each of several blocks, in which the ore's metal is summed.

    The cells tell the metal near a hole from the rest. One last cell gathers the blocks of all cells in which
    no ore is expected, and so has no centre.
    """

    terms: Terms
    codes: BlockField
    centres: NDArray[np.float64]  # [cell, 3]
    side: float

    @classmethod
    def of(cls, ore: OreMap, active: BlockField, terms: Terms) -> "OreCells":
        """Return the smallest cells, about as long each way, of which `MOST_CELLS` cover the ore."""
        grid = ore.grid
        indices, side = grid.block_indices(ore.blocks), min(grid.spacing[: grid.dimension])
        while True:
            size = np.maximum(np.rint(side / np.array(grid.spacing)), 1).astype(np.int64)
            numbering = np.cumprod([1, *(-(-np.array(grid.shape) // size))[:2]])
            boxes, which = np.unique(indices // size @ numbering, return_inverse=True)
            if len(boxes) <= MOST_CELLS:
                break
            side *= 1.15
        own = grid.block_indices(blocks := active.blocks()) // size @ numbering
        codes = np.where(np.isin(own, boxes), boxes.searchsorted(own), len(boxes)).astype(np.int16)
        centres = np.column_stack([np.bincount(which, each) for each in ore.centres.T])
        field = BlockField.of_blocks(grid, blocks, codes, -1)
        return cls(terms, field, centres / np.bincount(which)[:, None], side)

    def metal(self, realizations: Realizations) -> NDArray[np.float64]:
        """Return the metal [cell, realization] of the ore within the resource."""
        terms = self.terms
        cells = WholeBlocks("cell", [*map(str, range(len(self.centres) + 1))], self.codes)
        counts = {0: Count([terms.primary], [*terms.within, cells], ore_of(terms))}
        found = inventories(realizations, terms.weights, counts, None, COUNTING_BYTES)[0]
        return np.ascontiguousarray(found.total(WITHIN, INSIDE).of(terms.primary).metal[:, -1])
