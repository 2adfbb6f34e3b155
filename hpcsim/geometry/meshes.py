"""Triangle meshes, and where vertical lines cross them.

A line's crossings depend on nothing but that line, so any window of a grid gives the same flags.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hpcsim.compiled import inline, kernel
from hpcsim.geometry.bins import Bins


class Spans(NamedTuple):
    """The stretches of some vertical lines that lie inside a solid, from each `bottom` up to its `top`."""

    lines: np.ndarray  # The index of each stretch's line.
    bottoms: np.ndarray
    tops: np.ndarray
    windings: np.ndarray  # How many shells enclose it, less those that face inward.


@dataclass(frozen=True, eq=False)
class Mesh:
    """A triangle mesh, which may be a surface or a solid.

    To serve as a solid it must be closed, with each shell's faces turned alike: see
    `hpcsim.geometry.mending`.
    """

    vertices: np.ndarray  # float64 [vertex, 3]
    triangles: np.ndarray  # int32 [triangle, 3]

    @cached_property
    def extent(self) -> np.ndarray:
        """The lowest and highest coordinates [2, 3] of the vertices."""
        return np.array([self.vertices.min(axis=0), self.vertices.max(axis=0)])

    @property
    def areas(self) -> np.ndarray:
        """The area vectors [triangle, 3]: each triangle's normal, as long as its area."""
        a, b, c = self.vertices[self.triangles.T]
        return np.cross(b - a, c - a) / 2

    @cached_property
    def signed_volume(self) -> float:
        """The enclosed volume, which is negative if the faces are turned inward."""
        heights = self.vertices[self.triangles, 2].mean(axis=1) - self.extent[0, 2]
        return float(np.sum(self.areas[:, 2] * heights))

    def even_points(self, gap: float) -> tuple[np.ndarray, np.ndarray, float]:
        """Return points spread evenly over the mesh, their unit normals, and their actual spacing.

        They are about `gap` apart, but there are never fewer than 2,000 or more than 300,000.
        """
        sizes = np.linalg.norm(areas := self.areas, axis=1)
        count = int(np.clip(sizes.sum() / gap**2, 2000, 300_000))
        faces = np.cumsum(sizes).searchsorted((np.arange(count) + 0.5) * sizes.sum() / count)
        weights = np.random.default_rng(0).dirichlet(np.ones(3), count)
        points = np.einsum("nc,ncx->nx", weights, self.vertices[self.triangles[faces]])
        return points, areas[faces] / sizes[faces, None], float(np.sqrt(sizes.sum() / count))

    def spans(self, places: np.ndarray) -> Spans:
        """Return the stretches inside the solid of the vertical lines through `places` [n, 2 or 3].

        Shells that overlap count once.
        """
        lines, heights, windings = self._crossings(places)
        at = np.flatnonzero((windings[:-1] != 0) & (lines[1:] == lines[:-1]) & (heights[1:] > heights[:-1]))
        return Spans(lines[at], heights[at], heights[at + 1], windings[at])

    def holds(self, points: np.ndarray) -> np.ndarray:
        """Return which of the `points` [n, 3] lie inside the solid."""
        (lines, bottoms, tops, _), is_inside = self.spans(points), np.zeros(len(points), bool)
        is_inside[lines[(bottoms <= points[lines, 2]) & (points[lines, 2] < tops)]] = True
        return is_inside

    def heights(self, places: np.ndarray) -> np.ndarray:
        """Return the mesh's lowest and highest elevation [2, n] at each of `places`, or NaN beyond it."""
        (lines, heights, _), ends = self._crossings(places), np.full((2, len(places)), np.nan)
        np.fmin.at(ends[0], lines, heights)
        np.fmax.at(ends[1], lines, heights)
        return ends

    def _crossings(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return where the vertical lines through `places` cross the mesh, by line and then upward.

        The three arrays give each crossing's line, its height, and the winding number just above it.
        """
        bins, size, shape = self._plan
        plan = np.ascontiguousarray(places[:, :2], float)
        near = np.flatnonzero(((plan >= self.extent[0, :2]) & (plan <= self.extent[1, :2])).all(axis=1))
        cells = ((plan[near] - self.extent[0, :2]) / size).astype(np.int64) @ [1, shape[0]]
        lines, heights, windings = _cross(self.vertices, self.triangles, *bins, plan[near], cells)
        return near[lines], heights, windings

    @cached_property
    def _plan(self) -> tuple[Bins, np.ndarray, np.ndarray]:
        """An index of the triangles by cell in plan, with the cells' size and their number on each axis."""
        corners = [self.vertices[:, :2][each] - self.extent[0, :2] for each in self.triangles.T]
        low, high = np.minimum.reduce(corners), np.maximum.reduce(corners)
        sides = np.maximum(np.ptp(self.extent, axis=0)[:2], 1e-9)
        size = sides / np.sqrt(len(low))
        # Long thin triangles would each fill many small squares.
        while ((high - low) / size + 1).prod(axis=1).sum() > 12 * len(low) + 10**6:
            size = size * 1.5
        first, last = (np.pad((each / size).astype(np.int32), ((0, 0), (0, 1))) for each in (low, high))
        shape = np.append((sides / size).astype(np.int64) + 1, 1)
        return Bins.of(first, last + 1, shape), size, shape


@inline
def _side(vertices: np.ndarray, first: int, second: int, x: float, y: float) -> tuple[float, int]:
    """Return twice the signed area of the triangle from an edge to (x, y), and its sign: + on the left.

    Both triangles of an edge do the same arithmetic, and a place on the edge counts as a shade to the east
    and north of it. So a line that meets an edge or a vertex crosses the surface exactly once.
    """
    a, b, turn = min(first, second), max(first, second), 1 if first < second else -1
    east, north = vertices[b, 0] - vertices[a, 0], vertices[b, 1] - vertices[a, 1]
    area = east * (y - vertices[a, 1]) - north * (x - vertices[a, 0])
    lean = area if area != 0 else -north if north != 0 else east
    return turn * area, turn * (int(lean > 0) - int(lean < 0))


@kernel
def _cross(
    vertices: np.ndarray,
    triangles: np.ndarray,
    starts: np.ndarray,
    members: np.ndarray,
    plan: np.ndarray,
    cells: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the line, height and winding number of each crossing of vertical lines with a mesh.

    The lines go through `plan` [line, 2], and lie in these `cells` of the `Bins` that `starts` and `members`
    make up. Crossings go by line and then upward, and the winding number is that just above.
    """
    found, count = np.empty((2 * len(plan) + 1, 3)), 0
    for line in range(len(plan)):
        x, y, first = plan[line, 0], plan[line, 1], count
        for slot in range(starts[cells[line]], starts[cells[line] + 1]):
            a, b, c = triangles[members[slot], 0], triangles[members[slot], 1], triangles[members[slot], 2]
            (u, sign), (v, other) = _side(vertices, b, c, x, y), _side(vertices, c, a, x, y)
            if sign == 0 or sign != other:
                continue
            w, other = _side(vertices, a, b, x, y)
            if sign != other:
                continue
            height = vertices[a, 2]
            if u + v + w != 0:
                height += (v * (vertices[b, 2] - height) + w * (vertices[c, 2] - height)) / (u + v + w)
            if count == len(found):
                found = np.concatenate((found, found))
            place, count = count, count + 1
            while place > first and found[place - 1, 1] > height:
                found[place, 1], found[place, 2] = found[place - 1, 1], found[place - 1, 2]
                place -= 1
            found[count - 1, 0], found[place, 1], found[place, 2] = line, height, -sign
        for place in range(first + 1, count):
            found[place, 2] += found[place - 1, 2]
    return found[:count, 0].astype(np.int64), found[:count, 1].copy(), found[:count, 2].astype(np.int64)
