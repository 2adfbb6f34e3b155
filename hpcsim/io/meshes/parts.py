"""What every reader of meshes yields, and the limit that they all keep."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

from hpcsim.errors import InputError

T = TypeVar("T")
MOST_TRIANGLES = 5_000_000
SIMPLIFY = "Simplify the mesh in the program that made it, or keep only the part near the grid."


class Part(NamedTuple):
    names: tuple[str, ...]  # Those that it goes by.
    corners: np.ndarray  # [triangle, 3, 3], or the vertices [vertex, 3] of strings and points
    unread: str = ""  # What else it has, which may be a solid and has no triangles to read.


Parts = Iterator[Part]


def check_count(triangles: int, path: Path) -> None:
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
