"""Each block's shares of the simulated rock types, and the density that they give it."""

import numpy as np

from hpcsim.geometry.windows import Window
from hpcsim.model.model import Output
from hpcsim.results.stored import StoredResult


def mean_shares(result: StoredResult, window: Window) -> np.ndarray:
    """float32 [type, block]: means over the realizations, NaN where nothing is simulated."""
    commonest = result.read(Output("category"), window)
    commonest, per_block = commonest.reshape(len(commonest), -1), result.grid.nodes_per_block
    nodes = np.zeros((len(result.model.domains.names), commonest.shape[1]))
    for code, own in enumerate(nodes):
        own += per_block * np.count_nonzero(commonest == code, axis=0)
    for code, minority in result.minority(window):
        places, counts = _listed(minority)
        blocks = places % commonest.shape[1]
        nodes[code] += np.bincount(blocks, counts, commonest.shape[1])
        np.subtract.at(nodes, (commonest.ravel()[places], blocks), counts)
    return np.where(commonest[0] < 0, np.nan, nodes / (per_block * len(commonest))).astype(np.float32)


def mean_density(result: StoredResult, window: Window, densities: np.ndarray, rows: slice) -> np.ndarray:
    """[realization, block]: over the nodes that have grades, and 0 where none has.

    `densities` are per type, with NaN for those that have no grades and, last, for no type.
    """
    commonest = result.read(Output("category"), window, rows)
    is_graded, densities = np.isfinite(densities), np.nan_to_num(densities)
    mass, volume = densities[commonest].ravel(), is_graded[commonest].ravel().astype(float)
    for code, minority in result.minority(window, rows):
        places, counts = _listed(minority)
        shares, displaced = counts / result.grid.nodes_per_block, commonest.ravel()[places]
        mass[places] += shares * (densities[code] - densities[displaced])
        volume[places] += shares * (float(is_graded[code]) - is_graded[displaced])
    return np.divide(mass, volume, out=mass, where=volume > 0).reshape(len(commonest), -1)


def graded_shares(result: StoredResult, window: Window, rows: slice, graded: list[int]) -> np.ndarray:
    """[type, realization, block]: the share of the block in each of the `graded` types.

    Without counts of nodes, all goes to the commonest type or, if that is barren, to the likeliest of these.
    """
    commonest = result.read(Output("category"), window, rows)
    commonest = commonest.reshape(len(commonest), -1)
    if not result.counts_nodes:
        chances = np.nan_to_num(result.read(Output("probability"), window)[graded])
        commonest = np.where(
            np.isin(commonest, graded), commonest, np.take(graded, chances.argmax(axis=0).ravel())
        )
    shares, displaced = np.zeros((len(graded), *commonest.shape)), np.zeros(commonest.shape)
    for code, minority in result.minority(window, rows):
        displaced += (own := minority.reshape(commonest.shape).astype(float) / result.grid.nodes_per_block)
        if code in graded:
            shares[graded.index(code)] = own
    for code, own in zip(graded, shares, strict=True):
        own += (commonest == code) * (1 - displaced)
    return shares


def _listed(minority: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    places = np.flatnonzero(minority != 0)
    return places, minority.ravel()[places].astype(float)
