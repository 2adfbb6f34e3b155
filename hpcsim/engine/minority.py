"""The nodes that are not of their block's commonest category, as short lists that travel with the blocks."""

from collections.abc import Iterator

import numpy as np

from hpcsim.geometry.nodes import Minority, Part

_RUN = 2**20  # Codes that are compared at a time.


def of_nodes(
    codes: np.ndarray, commonest: np.ndarray, blocks: np.ndarray, kinds: int, dtype: np.dtype
) -> Minority:
    """From `codes` [block, node, realization] and the `commonest` [block, realization] of some of a part.

    `blocks` are their places in the part, by which the keys go, and increase.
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
    """Where one category, with `votes` [realization, block], is not clearly the commonest."""
    row, block = np.nonzero((votes > 0) & (votes < 0.51 * per_block))
    return Minority((block * len(votes) + row) * kinds + code, votes[row, block])


def without_commonest(doubtful: list[Minority], commonest: np.ndarray) -> Minority:
    """From what `of_votes` gives for each category, and the `commonest` [realization, block]."""
    keys, nodes = map(np.concatenate, zip(*doubtful, strict=True))
    block, row, code = np.unravel_index(keys, (*commonest.shape[::-1], len(doubtful)))
    kept = np.flatnonzero(commonest[row, block] != code)
    kept = kept[np.argsort(keys[kept])]
    return Minority(keys[kept], nodes[kept])


def by_tile(whole: Minority, part: Part, stride: int) -> Iterator[Minority]:
    """For each piece of the `part`. `stride` is the realizations times the categories."""
    first = 0
    for _, places in part.tiles:
        own = slice(*whole.keys.searchsorted([first * stride, (first + len(places)) * stride]))
        block, rest = np.divmod(whole.keys[own], stride)
        keys = places[block - first].astype(np.int64) * stride + rest
        yield Minority(keys.astype(np.uint32), whole.nodes[own])
        first += len(places)
