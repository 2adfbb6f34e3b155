"""Where the ore is expected, and the cells in which its metal is counted."""

from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np
from numpy.typing import NDArray

from hpcsim.geometry.fields import BlockField
from hpcsim.geometry.grid import Grid
from hpcsim.geometry.windows import block_numbers
from hpcsim.resource.boxes import windows_of_boxes
from hpcsim.resource.groupings import INSIDE, WITHIN, Grouping, WholeBlocks
from hpcsim.resource.inventory import Count, inventories, weighed
from hpcsim.resource.rock import Rock
from hpcsim.resource.selections import Everything, Selection
from hpcsim.resource.sums import METAL, TONNES, Pieces
from hpcsim.resource.terms import Terms
from hpcsim.results.realizations import Realizations

MOST_CELLS = 1200
COUNTING_BYTES = 64e6  # For the rock that is being counted. It is fixed, so that sums have the same bits.


def cutoff_of(terms: Terms) -> float | None:
    """Return the lowest cutoff that the job gives for its primary variable, if it gives any."""
    return None if terms.cutoffs[terms.primary].are_automatic else terms.main_cutoff


def ore_of(terms: Terms) -> Selection:
    """Return the statement's choice of ore at that cutoff. With none, all the ground counts."""
    cutoff = cutoff_of(terms)
    return Everything() if cutoff is None else terms.selection(terms.primary, [cutoff])


class _EachBlock(Grouping):
    name = "block"

    def __init__(self, grid: Grid):
        self.labels = cast(list[str], range(grid.blocks))  # Only their number is asked for.

    def pieces(self, rock: Rock) -> Pieces:
        return Pieces.whole(block_numbers(rock.grid, rock.parts.window)[rock.parts.places])


@dataclass(frozen=True, eq=False)
class OreMap:
    """The blocks that are ore within the resource in any realization. Arrays are [block]."""

    grid: Grid
    blocks: NDArray[np.int64]  # Their numbers, which increase.
    chances: NDArray[np.float64]  # The share of the realizations in which the block has ore.
    tonnes: NDArray[np.float64]  # The mean ore.
    metal: NDArray[np.float64]  # The mean metal, as tonnes times grade.
    deviations: NDArray[np.float64]  # The standard deviation of the metal.

    @classmethod
    def of(cls, realizations: Realizations, terms: Terms) -> "OreMap":
        """Count the ore of each block, as the statement counts it."""
        grid, weights, model = realizations.grid, terms.weights, realizations.model
        count = Count([terms.primary], [*terms.within, _EachBlock(grid)], ore_of(terms))
        blocks, sums = [np.zeros(0, np.int64)], [np.zeros((4, 0))]
        for window in windows_of_boxes(model.domains.active, weights.unit):
            for rock in weighed(realizations, weights, window, weights.unit, COUNTING_BYTES):
                _, groups, found = count.tally(rock)
                tonnes, metal = found[0, :, :, -1, TONNES], found[0, :, :, -1, METAL]
                is_ore = (groups < grid.blocks) & tonnes.any(axis=0)  # The resource's labels come first.
                blocks.append(groups[is_ore])
                sums.append(np.array([each.sum(0)[is_ore] for each in (tonnes > 0, tonnes, metal, metal**2)]))
        numbers, which = np.unique(np.concatenate(blocks), return_inverse=True)
        chances, tonnes, metal, squares = (
            np.bincount(which, each, len(numbers)) / model.ensemble.realizations for each in np.hstack(sums)
        )
        return cls(grid, numbers, chances, tonnes, metal, np.sqrt((squares - metal**2).clip(0)))

    @cached_property
    def centres(self) -> NDArray[np.float64]:
        """The blocks' coordinates [block, 3]."""
        return self.grid.to_world(self.grid.block_indices(self.blocks))

    def chances_at(self, points: np.ndarray) -> NDArray[np.float64]:
        """Return the chance of ore in the block that holds each point."""
        blocks = self.grid.block_of(points)
        places = self.blocks.searchsorted(blocks).clip(max=len(self.blocks) - 1)
        return np.where(self.blocks[places] == blocks, self.chances[places], 0.0)


@dataclass(frozen=True, eq=False)
class OreCells:
    """Boxes of blocks, by which the metal near a hole is told from the rest.

    The last cell has all the ground in whose boxes no ore is expected, and so has no centre.
    """

    terms: Terms
    codes: BlockField
    centres: NDArray[np.float64]  # [cell, 3]
    side: float

    @classmethod
    def of(cls, ore: OreMap, active: BlockField, terms: Terms) -> "OreCells":
        """Choose the smallest boxes, about as long each way, of which few enough cover the ore."""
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
