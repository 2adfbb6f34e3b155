"""Patches: small boxes of nodes that are computed together.

They lie on a lattice of the whole grid, so a node's patch does not depend on which other nodes a rank has.
"""

from typing import NamedTuple

import numpy as np

from hpcsim.compiled import kernel
from hpcsim.geometry.grid import Grid, turn

_GOLDEN = 0x61C8864680B583EB  # The multiplier of Fibonacci hashing.


class Patches(NamedTuple):
    """Equal boxes of nodes that cover a list of nodes, so that each box can be computed at once."""

    shape: np.ndarray  # [axis], in nodes
    corners: np.ndarray  # [patch, axis]: the indices of its first node
    rows: np.ndarray  # [patch, place]: each node's position in the given list, or -1. Places go x fastest.

    @property
    def offsets(self) -> np.ndarray:
        """The indices [place, axis] of each node of a patch, counted from the patch's first node."""
        return np.indices(tuple(self.shape[::-1])).reshape(3, -1)[::-1].T


def patch_shape(grid: Grid, size: int, metric: np.ndarray | None = None) -> np.ndarray:
    """Return the nodes along x, y and z of the most compact box of `size` nodes, a power of two.

    Lengths are measured after the matrix `metric` is applied, or else in nodes.
    """
    steps = np.ones(3) if metric is None else np.linalg.norm(turn(grid.node_steps, metric), axis=1)
    shape = np.ones(3, np.int64)
    while shape.prod() < size:
        shape[np.where(shape < grid.node_shape, shape * steps, np.inf).argmin()] *= 2
    return shape


def cover(grid: Grid, nodes: np.ndarray, shape: np.ndarray) -> Patches:
    """Return the patches of this `shape` that hold `nodes`, in the order in which that list meets them."""
    return Patches(shape, *_cover(nodes, grid.node_shape, np.log2(shape).astype(np.int64)))


@kernel
def _cover(nodes: np.ndarray, shape: np.ndarray, shifts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the `corners` and `rows` of `Patches`, for patches with 2 ** `shifts` nodes along each axis."""
    cells, places = np.empty((len(nodes), 3), np.int32), np.zeros(len(nodes), np.int32)
    low, high = shape.copy(), np.zeros(3, np.int64)
    for row in range(len(nodes)):
        rest, x = divmod(nodes[row], shape[0])
        z, y = divmod(rest, shape[1])
        for axis, index in ((2, z), (1, y), (0, x)):
            cell = index >> shifts[axis]
            cells[row, axis], low[axis], high[axis] = cell, min(low[axis], cell), max(high[axis], cell)
            places[row] = (places[row] << shifts[axis]) + index - (cell << shifts[axis])
    nx, ny, nz = max(high[0] - low[0] + 1, 0), max(high[1] - low[1] + 1, 0), max(high[2] - low[2] + 1, 0)
    # A table of the patches' numbers: by cell where the nodes fill their box, and else by a hash of it.
    is_full, bits = nx * ny * nz <= 2 * len(nodes), int(np.log2(2 * len(nodes) + 1)) + 1
    numbers, owners = (
        np.zeros(nx * ny * nz if is_full else 1 << bits, np.int32),
        np.empty(len(nodes), np.int32),
    )
    seen, count = np.empty(1 if is_full else len(nodes) + 1, np.int64), 0
    for row in range(len(nodes)):
        slot = cell = cells[row, 0] - low[0] + nx * (cells[row, 1] - low[1] + ny * (cells[row, 2] - low[2]))
        if not is_full:
            slot = (cell * _GOLDEN >> (64 - bits)) & (len(numbers) - 1)
            while numbers[slot] and seen[numbers[slot]] != cell:
                slot = (slot + 1) & (len(numbers) - 1)
        if numbers[slot] == 0:
            count += 1
            numbers[slot], seen[0 if is_full else count] = count, cell
        owners[row] = numbers[slot] - 1
    corners = np.empty((count, 3), np.int64)
    rows = np.full((count, 1 << (shifts[0] + shifts[1] + shifts[2])), -1, np.int32)
    for row in range(len(nodes)):
        rows[owners[row], places[row]] = row
        for axis in range(3):
            corners[owners[row], axis] = np.int64(cells[row, axis]) << shifts[axis]
    return corners, rows
