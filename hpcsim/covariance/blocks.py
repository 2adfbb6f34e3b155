"""Covariances averaged over the nodes of blocks."""

from typing import NamedTuple

import numpy as np

from hpcsim.covariance.model import Covariance
from hpcsim.geometry.grid import Grid, turn


class Spread(NamedTuple):
    """The weighted lags over which a point covariance is averaged to give those of blocks.

    Each array is [4, lag], with the rows x, y, z and weight.
    """

    to_point: np.ndarray  # The lags from a block's centre to its nodes.
    to_block: np.ndarray  # The lags between the nodes of two blocks, less that between their centres.

    @classmethod
    def of(cls, grid: Grid) -> "Spread":
        """Return the lags and weights for the blocks of this `grid`, which are averaged over their nodes."""
        sides = np.array(grid.discretization)
        nodes = np.indices(grid.discretization).reshape(3, -1).T - (sides - 1) / 2
        gaps = np.indices(tuple(2 * sides - 1)).reshape(3, -1).T - (sides - 1)
        lists = ((nodes, np.ones(len(nodes))), (gaps, (sides - np.abs(gaps)).prod(axis=1)))
        tables = (
            np.vstack([turn(lags, grid.node_steps.T).T, counts / counts.sum()]) for lags, counts in lists
        )
        return cls(*(np.ascontiguousarray(each, np.float32) for each in tables))


def block_variance(covariance: Covariance, grid: Grid) -> float:
    """Return the variance of the mean of a block's nodes. The nugget in it is divided by their number."""
    gaps = Spread.of(grid).to_block.astype(float)
    return float(covariance(gaps[:3].T) @ gaps[3])
