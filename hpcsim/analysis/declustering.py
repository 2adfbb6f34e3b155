"""Weights that undo preferential sampling. Each function returns weights that sum to 1."""

import numpy as np

from hpcsim.geometry.grid import Grid
from hpcsim.kriging.search import Neighbourhood, SampleSearch

# Steps of an additive sequence that fills a cube evenly: powers of 1 / g, where g^4 = g + 1.
_EVEN_STEPS = 1.2207440846057596 ** -np.arange(1, 4)


def probe_points(grid: Grid, mask: np.ndarray, count: int) -> np.ndarray:
    """About `count` points spread evenly through the blocks of `mask`, block by block."""
    blocks = np.flatnonzero(mask)
    if count >= len(blocks):
        blocks = np.repeat(blocks, count // len(blocks))
    else:  # One from each run of blocks. A fixed step could fall in time with the grid's rows.
        starts = np.arange(count)
        blocks = blocks[((starts + starts * 0.6180339887498949 % 1) * (len(blocks) / count)).astype(np.int64)]
    inside = (np.arange(1, len(blocks) + 1)[:, None] * _EVEN_STEPS) % 1 - 0.5
    inside[:, grid.dimension :] = 0
    return grid.to_world(grid.block_indices(blocks) + inside)


def nearest_weights(points: np.ndarray, grid: Grid, mask: np.ndarray) -> np.ndarray:
    """The share of the domain that is nearer to each sample than to any other.

    A sample that is nearest to none of it keeps a tiny weight, and so a place in the histogram.
    """
    probes = probe_points(grid, mask, int(np.clip(100 * len(points), 200_000, 2_000_000)))
    owners = SampleSearch(points, Neighbourhood(np.eye(3))).find(probes, 1)[:, 0]
    counts = np.maximum(np.bincount(owners, minlength=len(points)), 0.1)
    return counts / counts.sum()
