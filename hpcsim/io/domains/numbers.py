"""Numbers from a block model, which are read once and can then be averaged over any set of nodes."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from hpcsim.geometry.fields import BlockField
from hpcsim.geometry.grid import Grid
from hpcsim.journal import Note

if TYPE_CHECKING:
    from hpcsim.geometry.node_codes import NodeCodes
    from hpcsim.geometry.sub_blocks import SubBlocks

Average = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
"""Turns parts of blocks into means [block, column]. It takes the parts' values [part, column], their volumes
[part], and the number of each block's first part. It may add columns of its own."""


def mean_by_volume(values: np.ndarray, volumes: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Return each block's volume-weighted mean [block, column] of its parts' `values` [part, column].

    `starts` has each block's first part. Where a block's parts agree, the mean is exactly their value, so
    that ties stay ties.
    """
    excess = values - values[starts].repeat(np.diff(starts, append=len(values)), axis=0)
    sums = np.add.reduceat(excess * volumes[:, None], starts)
    return values[starts] + sums / np.add.reduceat(volumes, starts)[:, None]


@dataclass(frozen=True, eq=False)
class BoxNumbers:
    """The sub-blocks of a block model, with their numbers."""

    boxes: "SubBlocks"
    values: np.ndarray  # [code of a box, column]

    def means(self, grid: Grid, nodes: "NodeCodes | None", average: Average) -> list[BlockField]:
        """Return a field for each column, with the `average` of the sub-blocks in each block, or NaN.

        If `nodes` are given, only the cells of those with a code of 0 or more count.
        """
        overlaps = self.boxes.overlaps(nodes.grid if nodes else grid, nodes)
        own, blocks, shares = (each[self.boxes.codes[overlaps.boxes] >= 0] for each in overlaps)
        blocks, starts = np.unique(blocks, return_index=True)
        means = average(self.values[self.boxes.codes[own]], shares, starts)
        return [BlockField.of_blocks(grid, blocks, each, np.nan) for each in means.T]


@dataclass(frozen=True, eq=False)
class BlockNumbers:
    """One or more numeric columns of a block model, on the job's grid."""

    grid: Grid
    found: list[BlockField] | BoxNumbers  # A field for each column, unless the rows are sub-blocks.
    notes: list[str]
    warnings: list[Note]
    grids: int = 1  # How many grids the file holds, one after another. The first was read.

    def mean_over(self, nodes: "NodeCodes | None") -> BlockField:
        """Return each block's mean by volume over its nodes whose code is 0 or more, or NaN if it has none.

        Without `nodes`, the whole block counts. Their grid may have more nodes per block than this one.
        """
        return self.means_over(nodes)[0]

    def means_over(self, nodes: "NodeCodes | None", average: Average = mean_by_volume) -> list[BlockField]:
        """Return what `mean_over` does for every column. `average` combines a block's sub-blocks."""
        if isinstance(self.found, BoxNumbers):
            return self.found.means(self.grid, nodes, average)
        if nodes is None:
            return self.found
        return [each.only(nodes.shares.map(np.greater, 0), np.nan) for each in self.found]
