"""From nodes to blocks."""

import numpy as np

from hpcsim.compiled import kernel
from hpcsim.compiled.lanes import LANES, at, convert, load, put, store

_RUN = 16  # Blocks that are transposed together: one cache line of the output.


@kernel
def average_blocks(nodes: np.ndarray, per_block: int, blocks: np.ndarray, offset: int) -> None:
    """Fill `blocks` [realization, offset:] with the means of consecutive rows of `nodes` [node, lane]."""
    (count, stride), width, length = blocks.shape, nodes.shape[1], len(nodes) // per_block
    means = np.empty((_RUN, width), np.float32)
    for start in range(0, length, _RUN):
        run = min(_RUN, length - start)
        for block in range(run):
            first = (start + block) * per_block * width
            for column in range(0, width, LANES):
                total = convert(load(nodes, first + column), np.float64)
                for node in range(1, per_block):
                    total += convert(load(nodes, first + node * width + column), np.float64)
                store(means, block * width + column, convert(total * (1 / per_block), np.float32))
        for realization in range(count):
            for block in range(run):
                put(
                    blocks,
                    realization * stride + offset + start + block,
                    at(means, block * width + realization),
                )
