"""A map of the resource's ore: each block's chance of ore, its mean tonnes, and its metal and deviation."""

from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np
from numpy.typing import NDArray

from hpcsim.geometry.grid import Grid
from hpcsim.geometry.windows import block_numbers
from hpcsim.resource.boxes import windows_of_boxes
from hpcsim.resource.groupings import Grouping
from hpcsim.resource.inventory import Count, weighed
from hpcsim.resource.rock import Rock
from hpcsim.resource.selections import Selection
from hpcsim.resource.sums import METAL, TONNES, Pieces
from hpcsim.resource.terms import Terms
from hpcsim.results.realizations import Realizations

_COUNTING_BYTES = 64e6  # It is fixed, so that the sums over the realizations always have the same bits.


class _EachBlock(Grouping):
    """A grouping that labels all the rock of each block with that block's number in the grid."""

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
    tonnes: NDArray[np.float64]  # The mean tonnes of ore.
    metal: NDArray[np.float64]  # The mean metal, as tonnes times grade.
    deviations: NDArray[np.float64]  # The standard deviation of the metal.

    @classmethod
    def of(cls, realizations: Realizations, terms: Terms, select: Selection) -> "OreMap":
        """Return the map of the ore at a selection's highest cutoff, counted as the statement counts it."""
        grid, weights, model = realizations.grid, terms.weights, realizations.model
        count = Count([terms.primary], [*terms.within, _EachBlock(grid)], select)
        blocks, sums = [np.zeros(0, np.int64)], [np.zeros((4, 0))]
        for window in windows_of_boxes(model.domains.active, weights.unit):
            for rock in weighed(realizations, weights, window, weights.unit, _COUNTING_BYTES):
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
        """The world coordinates [block, 3] of the blocks' centres."""
        return self.grid.to_world(self.grid.block_indices(self.blocks))

    def chances_at(self, points: np.ndarray) -> NDArray[np.float64]:
        """Return the chance of ore in the block that holds each of the `points`, in world coordinates."""
        blocks = self.grid.block_of(points)
        places = self.blocks.searchsorted(blocks).clip(max=len(self.blocks) - 1)
        return np.where(self.blocks[places] == blocks, self.chances[places], 0.0)
