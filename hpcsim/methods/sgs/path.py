"""The multigrid path: coarse levels first, and a keyed random order within each level.

A node's place in the path follows from its indices alone, so ranks agree on it without a message.
"""

from typing import NamedTuple

import numpy as np

from hpcsim.compiled import inline, kernel
from hpcsim.compiled.lanes import at
from hpcsim.geometry.grid import Grid
from hpcsim.random.keys import shuffled


class Path(NamedTuple):
    key: int
    shape: np.ndarray  # [axis], in nodes
    strides: np.ndarray  # [level, axis], from the finest level
    shift: int  # Level l holds the nodes whose indices plus `shift` are multiples of its strides.
    levels: np.ndarray  # [axis, index]: the coarsest level that has this index


def lay_path(grid: Grid, nearness: np.ndarray, key: int) -> Path:
    """Each level doubles the shortest steps, so that levels are even in the variogram's terms."""
    shape = grid.node_shape
    steps = np.linalg.norm(nearness @ grid.node_steps.T, axis=0)
    strides = [np.ones(3, np.int64)]
    while (can_grow := 2 * strides[-1] < shape).any():
        lengths = steps * strides[-1]
        strides.append(strides[-1] * np.where(can_grow & (lengths <= 1.9 * lengths[can_grow].min()), 2, 1))
    shift = (key >> 20) % int(strides[-1].max())
    on_level = (np.arange(shape.max()) + shift) % np.array(strides)[1:, :, None] == 0
    return Path(key, shape, np.array(strides), shift, on_level.sum(axis=0, dtype=np.int8))


@inline
def level_at(levels: np.ndarray, x: int, y: int, z: int) -> int:
    n = levels.shape[1]
    return min(at(levels, x), at(levels, n + y), at(levels, 2 * n + z))


@inline
def turn_of(key: int, level: int, node: int) -> int:
    """Nodes are visited by increasing turn."""
    return shuffled(key, node) - (np.int64(level) << 56)


@kernel
def node_levels(path: Path, nodes: np.ndarray) -> np.ndarray:
    levels = np.empty(len(nodes), np.int8)
    for row in range(len(nodes)):
        rest, x = divmod(nodes[row], path.shape[0])
        z, y = divmod(rest, path.shape[1])
        levels[row] = level_at(path.levels, x, y, z)
    return levels
