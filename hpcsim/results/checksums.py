"""Checksums of blocks and of other arrays. Stored results depend on these sums, so they never change.

A layer is one realization or one map. Its checksum is a sum over its blocks, modulo 2**64, of their bits
less a blank's, times an odd weight that depends on their place. So windows add up in any order and on
any rank, an unwritten tile adds nothing, a tile of zeros does not, and a change to one block always shows.
"""

import zlib
from functools import cache

import numpy as np

from hpcsim.compiled import kernel
from hpcsim.geometry.grid import Grid
from hpcsim.geometry.nodes import CutParts
from hpcsim.geometry.windows import Window


def window_sums(grid: Grid, window: Window, values: np.ndarray) -> np.ndarray:
    """Return what a window's `values` [..., z, y, x] add to the checksum of each layer, as uint64.

    The values are float32, or codes with -1 for none.
    """
    weights = _window_weights(grid, window)
    if values.dtype.kind == "i":
        values = np.where(values == -1, np.float32("nan"), values)
    words = np.ascontiguousarray(values, np.float32).view(np.uint32).reshape(-1, len(weights))
    sums = np.empty(len(words), np.uint64)
    _weigh(words, weights, sums)
    return sums


def sparse_sums(grid: Grid, window: Window, code: int, values: np.ndarray) -> np.ndarray:
    """Return what one category's node counts [layer, z, y, x] add to the checksum of each layer."""
    weights = _window_weights(grid, window) * _weights(3, code + 1)[code]
    found, sums = np.flatnonzero(values != 0), np.zeros(len(values), np.uint64)
    layers, places = np.divmod(found, len(weights))
    words = values.ravel()[found].astype(np.float32).view(np.uint32)
    np.add.at(sums, layers, words.astype(np.uint64) * weights[places])
    return sums


def listed_sums(grid: Grid, window: Window, parts: CutParts) -> np.ndarray:
    """Return what the `parts` of the cut blocks of a tile add to their checksums [variable, realization]."""
    weights = _window_weights(grid, window)[parts.places] * _weights(3, 2**15)[parts.codes]
    sums = np.empty((len(parts.values), len(parts.counts)), np.uint64)
    _weigh_listed(np.ascontiguousarray(parts.values).view(np.uint32), weights, parts.counts, sums)
    return sums


def array_sum(values: np.ndarray) -> int:
    """Return the CRC-32 of an array of any shape and type."""
    start = zlib.crc32(repr(values.shape).encode())
    if values.dtype.kind in "OU":
        return zlib.crc32("\0".join(values.ravel().tolist()).encode(errors="replace"), start)
    if values.dtype.kind == "f" and (is_blank := np.isnan(values)).any():
        values = np.where(is_blank, np.nan, values)  # NaN has many spellings.
    return zlib.crc32(np.ascontiguousarray(values, values.dtype.newbyteorder("<")).ravel().data, start)


def _window_weights(grid: Grid, window: Window) -> np.ndarray:
    z, y, x = (_weights(axis, grid.shape[2 - axis])[along] for axis, along in enumerate(window))
    return (np.outer(z, y).reshape(-1, 1) * x).ravel()


@cache
def _weights(axis: int, length: int) -> np.ndarray:
    """Return an odd pseudo-random uint32 for each index along an axis, by the mixer of SplitMix64."""
    bits = (3 * np.arange(length, dtype=np.uint64) + np.uint64(axis + 1)) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return (bits >> np.uint64(32)).astype(np.uint32) | np.uint32(1)


@kernel
def _weigh(words: np.ndarray, weights: np.ndarray, sums: np.ndarray) -> None:
    """Fill `sums` with each layer's weighted sum of the bits of its values, in which NaN counts as 0."""
    for layer in range(len(words)):
        own, total = words[layer], np.uint64(0)
        for block in range(len(weights)):
            is_blank = np.uint32(own[block] & np.uint32(0x7FFFFFFF)) > np.uint32(0x7F800000)
            word = np.uint32(0) if is_blank else np.uint32(own[block] - np.uint32(0x7FC00000))
            total += np.uint64(word) * np.uint64(weights[block])
        sums[layer] = total


@kernel
def _weigh_listed(words: np.ndarray, weights: np.ndarray, counts: np.ndarray, sums: np.ndarray) -> None:
    """Checksum listed values as `_weigh` does blocks, except that a blank adds its weight."""
    for variable in range(len(words)):
        first = 0
        for row in range(len(counts)):
            own, own_weights = words[variable, first : first + counts[row]], weights[first:]
            total = np.uint64(0)
            for entry in range(len(own)):
                is_blank = np.uint32(own[entry] & np.uint32(0x7FFFFFFF)) > np.uint32(0x7F800000)
                word = np.uint32(1) if is_blank else np.uint32(own[entry] - np.uint32(0x7FC00000))
                total += np.uint64(word) * np.uint64(own_weights[entry])
            sums[variable, row] = total
            first += counts[row]
