"""The nodes that are not of their block's commonest category, as short lists that travel with the blocks."""

from collections.abc import Iterator

import numpy as np

from hpcsim.geometry.nodes import Minority, Part

_RUN = 2**20  # Codes that are compared at a time.


def of_nodes(
    codes: np.ndarray, commonest: np.ndarray, blocks: np.ndarray, kinds: int, dtype: np.dtype
) -> Minority:
    """List the nodes whose `codes` [block, node, realization] differ from their block's `commonest`.

    `blocks` are the increasing places of those blocks in their part, and `kinds` is the number of categories.
    """
    _, per_block, count = codes.shape
    run, keys, nodes = max(_RUN // (per_block * count), 1), [np.zeros(0, np.int64)], [np.zeros(0, dtype)]
    for start in range(0, len(blocks), run):
        some = slice(start, start + run)
        node, row = np.divmod(np.flatnonzero(codes[some] != commonest[some, None]), count)
        block, inner = np.divmod(node, per_block)
        found = (block * count + row) * kinds + codes[some][block, inner, row]
        found, counts = np.unique(found.astype(np.int32), return_counts=True)
        block, rest = np.divmod(found, count * kinds)
        keys.append(blocks[some][block].astype(np.int64) * (count * kinds) + rest)
        nodes.append(counts.astype(dtype))
    return Minority(np.concatenate(keys), np.concatenate(nodes))


def of_votes(votes: np.ndarray, code: int, kinds: int, per_block: int) -> Minority:
    """List where a category's `votes` [realization, block] are above 0, and are not a clear majority."""
    row, block = np.nonzero((votes > 0) & (votes < 0.51 * per_block))
    return Minority((block * len(votes) + row) * kinds + code, votes[row, block])


def without_commonest(doubtful: list[Minority], commonest: np.ndarray) -> Minority:
    """Merge each category's counts of nodes from `of_votes`, without each block's `commonest` category."""
    keys, nodes = map(np.concatenate, zip(*doubtful, strict=True))
    block, row, code = np.unravel_index(keys, (*commonest.shape[::-1], len(doubtful)))
    kept = np.flatnonzero(commonest[row, block] != code)
    kept = kept[np.argsort(keys[kept])]
    return Minority(keys[kept], nodes[kept])


def by_tile(whole: Minority, part: Part, stride: int) -> Iterator[Minority]:
    """Yield, for each tile of a rank's `part`, its counts of the nodes in blocks' minority categories.

    `stride` is the number of realizations times that of the categories.
    """
    first = 0
    for _, places in part.tiles:
        own = slice(*whole.keys.searchsorted([first * stride, (first + len(places)) * stride]))
        block, rest = np.divmod(whole.keys[own], stride)
        keys = places[block - first].astype(np.int64) * stride + rest
        yield Minority(keys.astype(np.uint32), whole.nodes[own])
        first += len(places)
