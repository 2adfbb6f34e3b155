"""Optimal pits by other means than the product's: every arc of every cone, and then enumeration or a cut."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, maximum_flow


def arcs(shape, spacing, slope, benches=None):
    """Each block (z, y, x) with each one that must go before it. `slope` is a function of the azimuth."""
    places = np.indices(shape).reshape(3, -1).T
    up, north, east = np.moveaxis((places[None] - places[:, None]) * np.array(spacing[::-1], float), -1, 0)
    steepness = np.degrees(np.arctan2(up, np.hypot(east, north)))
    is_over = (up > 0) & (steepness >= slope(np.degrees(np.arctan2(east, north)) % 360) - 1e-9)
    return np.nonzero(is_over & (up <= (benches or shape[0]) * spacing[2] + 1e-9))


def by_enumeration(values, under, over):
    sets = (np.arange(2**values.size)[:, None] >> np.arange(values.size) & 1).astype(bool)
    pits = sets[(sets[:, under] <= sets[:, over]).all(axis=1)]
    return pits[np.lexsort((pits.sum(axis=1), -(pits @ values.ravel())))[0]].reshape(values.shape)


def by_cut(values, under, over):
    """The blocks that the source still reaches after a maximum flow. The values must be whole."""
    flat, count = values.ravel().astype(np.int32), values.size
    gains, losses = np.flatnonzero(flat > 0), np.flatnonzero(flat < 0)
    starts = np.concatenate([under, 0 * gains + count, losses])
    ends = np.concatenate([over, gains, 0 * losses + count + 1])
    room = np.concatenate([np.full(len(under), flat[gains].sum() + 1), flat[gains], -flat[losses]])
    graph = sparse.csr_array((room.astype(np.int32), (starts, ends)), (count + 2, count + 2))
    left = graph - maximum_flow(graph, count, count + 1).flow
    reached = breadth_first_order(left > 0, count, return_predecessors=False)
    return np.isin(np.arange(count), reached).reshape(values.shape)
