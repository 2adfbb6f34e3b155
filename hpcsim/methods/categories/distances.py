"""How far points lie from a domain, as it is simulated: from the cells of its nodes."""

import numpy as np

from hpcsim.geometry.masks import rim
from hpcsim.geometry.nodes import Part
from hpcsim.methods.categories import Categories
from hpcsim.methods.categories.by_node import NodeDomains

_MOST_PAIRS = 2**20  # Of a point and a cell, at a time.


def distances_to(categories: Categories, code: int, points: np.ndarray, limit: float) -> np.ndarray:
    """Return each point's distance to a domain: 0 within it, and infinite beyond the `limit`.

    A rock type is taken where it is the likeliest.
    """
    grid, nodes = categories.codes.grid, categories.nodes if isinstance(categories, NodeDomains) else None
    axes, spacing = slice(grid.dimension), np.array(grid.spacing)
    places = (grid.to_indices(points) * spacing)[:, axes]
    whole = nodes.patterns.map(np.equal, code + 1) if nodes else categories.likely(code)
    distances = _to_boxes(places, (rim(whole) * spacing)[:, axes], spacing[axes], limit)
    if nodes:
        cut = Part(nodes.mixed.map(np.logical_and, categories.likely(code)), grid.box)
        blocks, inner = np.nonzero(nodes.table[cut.values_of(nodes.patterns)] == code)
        inside = np.column_stack(np.unravel_index(inner, grid.discretization, order="F")) + 0.5
        centres = (grid.block_indices(cut.blocks)[blocks] + inside / grid.discretization - 0.5) * spacing
        distances = np.minimum(distances, _to_boxes(places, centres[:, axes], grid.node_spacing[axes], limit))
    return np.where(whole.at_blocks(grid.block_of(points)), 0.0, distances)


def _to_boxes(places: np.ndarray, centres: np.ndarray, sides: np.ndarray, limit: float) -> np.ndarray:
    """Return the distance from each of the `places` to the nearest box, or infinity beyond the `limit`.

    The nearest centre need not be that of the nearest box, so more are tried until none can be nearer.
    """
    from scipy.spatial import KDTree

    distances, corner = np.full(len(places), np.inf), np.linalg.norm(sides) / 2
    if not len(centres):
        return distances
    tree, count = KDTree(centres, balanced_tree=False), 2
    centres, is_open = np.vstack([centres, np.full(len(sides), np.inf)]), np.ones(len(places), bool)
    while len(doubtful := np.flatnonzero(is_open)):
        for rows in np.array_split(doubtful, len(doubtful) * count // _MOST_PAIRS + 1):
            apart, found = tree.query(places[rows], count, distance_upper_bound=1.001 * (limit + corner))
            gaps = (np.abs(centres[found] - places[rows, None]) - sides / 2).clip(0)
            distances[rows] = np.linalg.norm(gaps, axis=2).min(axis=1)
            is_open[rows] = (apart[:, -1] - corner).clip(0) < distances[rows]
        count *= 4
    return np.where(distances <= limit * (1 + 1e-9), distances, np.inf)
