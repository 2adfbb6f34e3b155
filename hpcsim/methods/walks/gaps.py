"""Choosing auxiliary points: visit nodes in a keyed order, and keep one wherever no point is near yet.

A rank decides every node whose earlier neighbours are decided, swaps states with the ranks beside it, and
goes on. This gives the serial visit's very points.
"""

import numpy as np

from hpcsim.compiled import inline, kernel
from hpcsim.compiled.lanes import at, put
from hpcsim.geometry.fields import BlockField
from hpcsim.geometry.windows import window_of
from hpcsim.parallel.halo import Share
from hpcsim.random.keys import shuffled

_DROPPED, _OPEN, _KEPT = range(3)
_SLACK = 1 + 1e-9


def choose_gaps(share: Share, samples: np.ndarray, radii: np.ndarray, key: int) -> np.ndarray:
    """Choose the auxiliary points, and return the sorted node numbers of those of all ranks. Collective.

    No point has a sample or another point within the ellipsoid of `radii`, which are in nodes.
    """
    grid, part = share.grid, share.part
    half = np.minimum(radii * _SLACK, grid.node_shape - 1).astype(np.int64)
    offsets = np.indices(2 * half + 1).reshape(3, -1).T - half
    offsets = offsets[(np.square(offsets / radii).sum(axis=1) <= _SLACK) & offsets.any(axis=1)]
    # Nearest first, where a node soonest finds one that it must wait for.
    offsets = offsets[np.argsort(np.square(offsets).sum(axis=1), kind="stable")]
    low, high = part.box * grid.discretization + np.outer([-1, 1], half)
    state = _active_nodes(share.mask, low, high)
    strides = np.array([1, state.shape[2], state.shape[1] * state.shape[2]])
    numbering = grid.node_numbering

    def cells_of(nodes: np.ndarray) -> np.ndarray:
        return _cells(nodes, grid.node_shape, low, strides)

    rim = state.copy()
    rim[tuple(slice(h, n - h) for h, n in zip(half[::-1], rim.shape, strict=True))] = 0
    rim_nodes = (np.argwhere(rim)[:, ::-1] + low) @ numbering if len(part) else np.zeros(0, np.int64)
    rim_cells = cells_of(rim_nodes)
    halo = share.connect(rim_nodes, rim_cells, cells_of)
    _drop_near(grid.to_node_indices(samples) - low, radii, state)
    flat, steps = state.reshape(-1), offsets @ strides
    own = cells_of(part.nodes)
    pending = part.nodes[flat[own] == _OPEN]
    pending = pending[np.argsort(turns_of(key, pending))]
    while share.team.total(len(pending)):
        pending = _decide(pending, cells_of(pending), key, steps, offsets @ numbering, flat)
        halo.fill(flat)
        is_kept = flat[rim_cells] == _KEPT
        _drop_beside(rim_cells[is_kept], offsets, state)
        rim_cells = rim_cells[~is_kept]
    return np.sort(np.concatenate(share.team.all_gather(part.nodes[flat[own] == _KEPT])))


def _active_nodes(mask: BlockField, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Return the first state (z, y, x) of the nodes from `low` to `high`: open in `mask`, and else dropped.

    The box may reach beyond the grid.
    """
    first, last, sides = np.maximum(low, 0), np.minimum(high, mask.grid.node_shape), mask.grid.discretization
    x, y, z = (np.arange(a, b) // side - a // side for a, b, side in zip(first, last, sides, strict=True))
    inside = mask.read(window_of(np.array([first // sides, -(-last // sides)])))[z][:, y][:, :, x].view(
        np.uint8
    )
    return np.ascontiguousarray(np.pad(inside, np.column_stack([first - low, high - last])[::-1]))


@kernel
def turns_of(key: int, nodes: np.ndarray) -> np.ndarray:
    """Return each node's turn: a random number, uniform below 2^56, in whose order the nodes are visited."""
    turns = np.empty(len(nodes), np.int64)
    for row in range(len(nodes)):
        turns[row] = shuffled(key, nodes[row])
    return turns


@kernel
def _cells(nodes: np.ndarray, shape: np.ndarray, low: np.ndarray, strides: np.ndarray) -> np.ndarray:
    """Return the flat index of each of the `nodes` in a box that begins at `low` and has these `strides`."""
    cells = np.empty(len(nodes), np.int64)
    for row in range(len(nodes)):
        rest, x = divmod(nodes[row], shape[0])
        z, y = divmod(rest, shape[1])
        cells[row] = x - low[0] + (y - low[1]) * strides[1] + (z - low[2]) * strides[2]
    return cells


@inline
def _span(centre: float, radius: float, length: int) -> range:
    """Return a range that covers the indices within `radius` of `centre`, on an axis of this `length`."""
    return range(int(min(max(centre - radius, 0), length)), int(min(max(centre + radius + 2, 0), length)))


@kernel
def _drop_near(centres: np.ndarray, radii: np.ndarray, state: np.ndarray) -> None:
    """Mark as dropped in `state` (z, y, x) every node within the ellipsoid of `radii` about any centre."""
    for row in range(len(centres)):
        u, v, w = centres[row, 0], centres[row, 1], centres[row, 2]
        for z in _span(w, radii[2], state.shape[0]):
            for y in _span(v, radii[1], state.shape[1]):
                rest = ((z - w) / radii[2]) ** 2 + ((y - v) / radii[1]) ** 2
                for x in _span(u, radii[0], state.shape[2]):
                    if rest + ((x - u) / radii[0]) ** 2 <= _SLACK:
                        state[z, y, x] = _DROPPED


@kernel
def _decide(
    nodes: np.ndarray, cells: np.ndarray, key: int, steps: np.ndarray, jumps: np.ndarray, state: np.ndarray
) -> np.ndarray:
    """Keep each open node in turn and drop those near it. Return the nodes that cannot be decided yet.

    A node must wait while a neighbour with an earlier turn is open. `cells` are the nodes' places in `state`.
    `steps` and `jumps` are the offsets to a node's neighbours, in `state` and in node numbers.
    """
    waiting, count = np.empty(len(nodes), np.int64), 0
    for row in range(len(nodes)):
        cell, node = cells[row], nodes[row]
        if at(state, cell) != _OPEN:
            continue
        turn, must_wait = shuffled(key, node), False
        for i in range(len(steps)):
            if at(state, cell + at(steps, i)) == _OPEN and shuffled(key, node + at(jumps, i)) < turn:
                must_wait = True
                break
        if must_wait:
            waiting[count] = node
            count += 1
        else:
            put(state, cell, _KEPT)
            for i in range(len(steps)):
                put(state, cell + at(steps, i), _DROPPED)
    return waiting[:count].copy()


@kernel
def _drop_beside(cells: np.ndarray, offsets: np.ndarray, state: np.ndarray) -> None:
    """Drop the nodes beside `cells`, which other ranks have kept. Their offsets may lead out of `state`."""
    nz, ny, nx = state.shape
    for cell in cells:
        rest, u = divmod(cell, nx)
        w, v = divmod(rest, ny)
        for i in range(len(offsets)):
            x, y, z = u + offsets[i, 0], v + offsets[i, 1], w + offsets[i, 2]
            if 0 <= x < nx and 0 <= y < ny and 0 <= z < nz:
                state[z, y, x] = _DROPPED
