"""The means of the nodes of blocks."""

import numpy as np

from hpcsim.compiled import inline, kernel
from hpcsim.compiled.lanes import LANES, at, convert, load, load_columns, put, store

_RUN = 64  # Blocks that are transposed together: a few cache lines of the output.


@inline
def _transpose(source: np.ndarray, first: int, rows: int, target: np.ndarray, offset: int) -> None:
    """Copy `rows` rows of `source`, from its flat index `first`, to the columns of `target` from `offset`."""
    (count, stride), width, whole = target.shape, source.shape[1], rows - rows % LANES
    for column in range(0, count, LANES):
        for row in range(0, whole, LANES):
            columns = load_columns(source, first + row * width + column, width)
            for n in range(LANES):
                if column + n < count:
                    store(target, (column + n) * stride + offset + row, columns[n])
    for row in range(whole, rows):
        for column in range(count):
            put(target, column * stride + offset + row, at(source, first + row * width + column))


@kernel
def average_blocks(nodes: np.ndarray, per_block: int, blocks: np.ndarray, offset: int) -> None:
    """Fill `blocks` [realization, offset:] with the means of consecutive rows of `nodes` [node, lane]."""
    width, length = nodes.shape[1], len(nodes) // per_block
    means = np.empty((_RUN, width), np.float32)
    for start in range(0, length, _RUN):
        run = min(_RUN, length - start)
        if per_block == 1:
            _transpose(nodes, start * width, run, blocks, offset + start)
            continue
        for block in range(run):
            first = (start + block) * per_block * width
            for column in range(0, width, LANES):
                total = convert(load(nodes, first + column), np.float64)
                for node in range(1, per_block):
                    total += convert(load(nodes, first + node * width + column), np.float64)
                store(means, block * width + column, convert(total * (1 / per_block), np.float32))
        _transpose(means, 0, run, blocks, offset + start)
