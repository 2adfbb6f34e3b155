"""What every reader of meshes yields, and the limit that they all keep."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

from hpcsim.errors import InputError

T = TypeVar("T")
MOST_TRIANGLES = 5_000_000
SIMPLIFY = "Simplify the mesh in the program that made it, or keep only the part near the grid."


class MeshPart(NamedTuple):
    """A named set of triangles, or of the vertices of strings, from a mesh file."""

    names: tuple[str, ...]  # The names that choose it, of which the first is shown.
    corners: np.ndarray  # [triangle, 3, 3], or the vertices [vertex, 3] of strings and points
    unread: str = ""  # Names any entity that may be a solid, but has no triangles that can be read.


MeshParts = Iterator[MeshPart]


def check_count(triangles: int, path: Path) -> None:
    """Refuse a mesh that has more than `MOST_TRIANGLES` triangles."""
    if triangles > MOST_TRIANGLES:
        cause = f"the mesh has {triangles:,} triangles, which is over the limit of {MOST_TRIANGLES:,}"
        raise InputError(cause, SIMPLIFY, path)


def fans(faces: Iterable[Sequence[T]]) -> list[tuple[T, T, T]]:
    """Cut each face into triangles from its first corner."""
    return [(face[0], face[n - 1], face[n]) for face in faces for n in range(2, len(face))]


def gridded(points: np.ndarray) -> np.ndarray:
    """Return two triangles for each cell of a net of `points` [row, column, 3]."""
    a, b, c, d = points[:-1, :-1], points[:-1, 1:], points[1:, 1:], points[1:, :-1]
    return np.stack([a, b, c, a, c, d], axis=2).reshape(-1, 3, 3)
