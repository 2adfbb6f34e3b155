"""The repair of a mining package's triangles into a closed solid whose faces are turned alike.

A *shell* is a connected set of faces, and a *leak* is a hole in one.
"""

from typing import NamedTuple

import numpy as np

from hpcsim.geometry.meshes import Mesh

_WELD = 1e-7  # Vertices this close, as a share of the root of the mesh's area, are one.
_MIXED = 0.2  # With this share of its area turned the other way, a shell's winding says nothing.


class Mended(NamedTuple):
    """A repaired solid, with counts of what was wrong with its mesh."""

    solid: Mesh
    repeats: int  # Triangles that were given twice.
    flipped: int  # Triangles that were turned over.
    leaks: int  # Holes that were closed.
    openness: float  # The leaks' area over the mesh's.


def welded(corners: np.ndarray) -> Mesh:
    """Return the mesh of triangles `corners` [triangle, 3, 3], with coincident vertices merged.

    A triangle that has two corners at one place is dropped.
    """
    points, areas = corners.reshape(-1, 3), np.cross(*(corners[:, n] - corners[:, 0] for n in (1, 2))) / 2
    size = _WELD * np.sqrt(np.linalg.norm(areas, axis=1).sum()) or 1.0
    first, which = _distinct(*np.rint((points - points.min(axis=0)) / size).T)
    triangles = which.reshape(-1, 3)
    return _only(Mesh(points[first], triangles), (triangles != np.roll(triangles, 1, axis=1)).all(axis=1))


def _only(mesh: Mesh, is_kept: np.ndarray) -> Mesh:
    """Return the mesh of the kept triangles. Unused vertices go, since they would widen its extent."""
    used, triangles = np.unique(mesh.triangles[is_kept], return_inverse=True)
    return Mesh(mesh.vertices[used], triangles.reshape(-1, 3).astype(np.int32))


def mended(mesh: Mesh) -> Mended:
    """Repair a mesh into a closed solid, and count the repairs.

    Repeated faces are dropped, each face is turned as its neighbours are, and each hole is closed with a fan
    of triangles.
    """
    single, repeats = _without_repeats(mesh)
    areas = np.linalg.norm(single.areas, axis=1)
    is_flipped = _against_neighbours(single.triangles, areas)
    triangles = np.where(is_flipped[:, None], single.triangles[:, ::-1], single.triangles)
    # An edge is closed where as many faces run along it as against it.
    tails, heads, keys = _edges(triangles)
    keys, first, which = np.unique(keys, return_index=True, return_inverse=True)
    excess = np.bincount(which, np.sign(heads - tails)).astype(np.int64)
    ends = np.sort([tails[first], heads[first]], axis=0)
    rim = np.where(excess > 0, ends, ends[::-1]).repeat(np.abs(excess), axis=1)
    leaks, leak = np.unique(_components(len(mesh.vertices), *rim)[rim[0]], return_inverse=True)
    centres, openings = np.zeros((2, len(leaks), 3))
    np.add.at(centres, leak, mesh.vertices[rim[0]] / np.bincount(leak)[leak, None])
    vertices = np.vstack([mesh.vertices, centres])
    caps = np.column_stack([rim[1], rim[0], len(mesh.vertices) + leak]).astype(np.int32)
    np.add.at(openings, leak, Mesh(vertices, caps).areas)
    openness = np.linalg.norm(openings, axis=1).sum() / max(areas.sum(), 1e-300)
    closed = np.vstack([triangles, caps])
    shells, volumes = _shells(solid := Mesh(vertices, closed))
    turned, whole = (
        np.bincount(shells[: len(areas)], each, len(volumes)) for each in (areas * is_flipped, areas)
    )
    to_turn = _by_nesting if (turned > _MIXED * whole).any() else _inside_out
    is_inverted = to_turn(solid, shells, volumes)[shells]
    solid = Mesh(vertices, np.where(is_inverted[:, None], closed[:, ::-1], closed))
    flipped = np.count_nonzero(is_flipped ^ is_inverted[: len(triangles)])
    is_flat = np.abs(volumes) <= 1e-9 * np.abs(volumes).max(initial=0)  # As a stray face is.
    return Mended(_only(solid, ~is_flat[shells]), repeats, int(flipped), len(leaks), float(openness))


def _shells(solid: Mesh) -> tuple[np.ndarray, np.ndarray]:
    """Return the number of each face's shell (its connected set of faces), and each shell's signed volume."""
    groups = _components(len(solid.vertices), *_edges(solid.triangles)[:2])[solid.triangles[:, 0]]
    _, first, shells = np.unique(groups, return_index=True, return_inverse=True)
    heights = solid.vertices[solid.triangles, 2].mean(axis=1)
    return shells, np.bincount(shells, solid.areas[:, 2] * (heights - heights[first][shells]))


def _inside_out(solid: Mesh, shells: np.ndarray, volumes: np.ndarray) -> np.ndarray:
    """Return which shells to turn over: those that face against the largest, and are not cavities."""
    is_against = volumes * volumes[np.abs(volumes).argmax()] < 0 if len(volumes) else np.zeros(0, bool)
    if is_against.any():
        tried = is_against[shells]
        vertices, corners = np.unique(solid.triangles[tried], return_index=True)
        is_outside = ~_only(solid, ~tried).holds(solid.vertices[vertices])
        is_against &= np.bincount(shells[tried][corners // 3], is_outside, len(volumes)) > 0
    return is_against


def _by_nesting(solid: Mesh, shells: np.ndarray, volumes: np.ndarray) -> np.ndarray:
    """Return which shells to turn over, so that those within an odd number of others are cavities."""
    meshes = [_only(solid, shells == each) for each in range(len(volumes))]
    lows, highs = np.stack([each.extent for each in meshes], axis=1)
    is_cavity = np.zeros(len(meshes), bool)
    for number, mesh in enumerate(meshes):
        for other in np.flatnonzero(((lows < lows[number]) & (highs > highs[number])).all(axis=1)):
            is_cavity[number] ^= meshes[other].holds(mesh.vertices).all()
    return (volumes < 0) != is_cavity


def _without_repeats(mesh: Mesh) -> tuple[Mesh, int]:
    """Return the mesh without repeated faces, and the number of repeats.

    Two faces back to back are the wall between touching shells, and both go, unless most faces are so.
    """
    ordered = np.sort(mesh.triangles, axis=1).astype(np.int64)
    first, which = _distinct(ordered[:, 0] << 32 | ordered[:, 1], ordered[:, 2])
    turns = np.sign(mesh.triangles - np.roll(mesh.triangles, 1, axis=1)).sum(axis=1)
    is_wall = np.bincount(which, turns) == 0
    kept = np.sort(first if is_wall.mean() > 0.5 else first[~is_wall])
    return Mesh(mesh.vertices, mesh.triangles[kept]), len(which) - len(first)


def _against_neighbours(triangles: np.ndarray, areas: np.ndarray) -> np.ndarray:
    """Return which faces to flip, so that each is turned as its neighbours are.

    Each shell keeps the side that most of its area has, so that a cavity goes on facing inward.
    """
    count, (tails, heads, keys) = len(triangles), _edges(triangles)
    order = np.argsort(keys, kind="stable")
    starts, sizes = np.unique(keys[order], return_index=True, return_counts=True)[1:]
    one, other = order[starts[sizes == 2]], order[starts[sizes == 2] + 1]
    # Each face is in the graph twice, as it is and flipped, and is joined to the neighbours that agree.
    agreeing = other // 3 + count * (tails[one] != heads[other])
    sides = _components(
        2 * count,
        np.append(one // 3, one // 3 + count),
        np.append(agreeing, (agreeing + count) % (2 * count)),
    )
    votes, own, opposite = np.bincount(sides[:count], areas, 2 * count), sides[:count], sides[count:]
    return (votes[own] < votes[opposite]) | ((votes[own] == votes[opposite]) & (own > opposite))


def _edges(triangles: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the first vertex, the last vertex and a key of each of the triangles' edges.

    Both directions of an edge have the same key.
    """
    tails, heads = (each.ravel().astype(np.int64) for each in (triangles, np.roll(triangles, -1, axis=1)))
    return tails, heads, np.minimum(tails, heads) << 32 | np.maximum(tails, heads)


def _distinct(*keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the first row with each distinct combination of `keys`, and each row's combination number."""
    order = np.lexsort(keys)
    is_new = np.any([np.diff(each[order], prepend=-1) != 0 for each in keys], axis=0)
    which = np.empty(len(order), np.int64)
    which[order] = np.cumsum(is_new) - 1
    return order[is_new], which


def _components(count: int, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the connected component of each of `count` vertices, where edges join `first` to `second`."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    links = coo_array((np.ones(len(first), bool), (first, second)), shape=(count, count))
    return connected_components(links, directed=False)[1]
