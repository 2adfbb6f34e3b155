"""Local anisotropy: a frame for every block, in which lags are measured.

A lag is turned by the mean of the frames at its two ends. The chord of a fold is parallel to its tangent
half way along, so that unfolds a neighbourhood, and a covariance among the unfolded points is always valid.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hpcsim.compiled import inline, kernel
from hpcsim.compiled.lanes import at
from hpcsim.geometry.ellipsoid import Ellipsoid
from hpcsim.geometry.grid import turn
from hpcsim.geometry.lattices import Lattice, Layout, place_of

# The axes of an ellipsoid with no angles, onto which a frame turns the local major, minor and third axes.
LEVEL = Ellipsoid.of((1, 1, 1)).axes
# The most kinds of frame; the squared angle within which frames are alike; the blocks sampled to find kinds.
_MOST_KINDS, _ALIKE, _TRIED = 48, np.radians(3) ** 2, 4000


class _Lookup(NamedTuple):
    """The plain data with which a kernel finds the frame at a point."""

    origin: np.ndarray
    matrix: np.ndarray  # Turns an offset from `origin` into block indices.
    layout: Layout
    codes: np.ndarray
    frames: np.ndarray


@dataclass(frozen=True, eq=False)
class Orientation:
    """Locally varying anisotropy: a rotation, or *frame*, for each block of a lattice.

    Frames that are nearly alike are grouped into a few *kinds*, so that one neighbour search serves each
    kind.
    """

    lattice: Lattice
    codes: np.ndarray  # int32, on the lattice: indices of `frames`
    frames: np.ndarray  # [frame, 3, 3]: rotations after which a variogram has no angles

    @classmethod
    def of_axes(cls, lattice: Lattice, codes: np.ndarray, axes: np.ndarray) -> "Orientation":
        """Return the orientation in which each block has the local axes `axes[code]`.

        `axes` [frame, 3, 3] have the major, minor and third directions as rows.
        """
        frames = np.ascontiguousarray(np.einsum("ax,fay->fxy", LEVEL, axes))
        return cls(lattice, codes.astype(np.int32, copy=False).reshape(lattice.shape), frames)

    def codes_at(self, points: np.ndarray) -> np.ndarray:
        """Return the index into `frames` at each point. Outside the grid, the nearest block's counts."""
        return _codes_at(self._lookup, np.ascontiguousarray(points))

    def unfolded(self, targets: np.ndarray, points: np.ndarray, found: np.ndarray) -> np.ndarray:
        """Return the lags [target, k, 3] from each target to its neighbours, in the local frames.

        `found` [target, k] has the neighbours' indices into `points`. The index -1 gives a lag of 0.
        """
        return _unfold(
            self._lookup,
            np.ascontiguousarray(targets),
            np.ascontiguousarray(points),
            found.astype(np.int32, "C", copy=False),
        )

    def lags(self, tails: np.ndarray, heads: np.ndarray) -> np.ndarray:
        """Return the lag [n, 3] from each of `tails` to its one of `heads`, in the local frames."""
        return self.unfolded(tails, heads, np.arange(len(heads))[:, None])[:, 0]

    def kinds_at(self, points: np.ndarray) -> np.ndarray:
        """Return the kind of the frame at each point: the number of its group of similar frames."""
        return self._kinds[1][self.codes_at(points)]

    def by_kind(self, kinds: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield the typical frame of each kind that occurs in `kinds`, and the indices at which it occurs."""
        for kind in np.flatnonzero(np.bincount(kinds)):
            yield self.frames[self._kinds[0][kind]], np.flatnonzero(kinds == kind)

    def widened(self, matrix: np.ndarray, reach: np.ndarray) -> np.ndarray:
        """Return the `matrix` of an ellipsoid, widened to allow for folding.

        The widening follows how far unfolded lags differ from straight lags in one frame. That is measured at
        random places, on lags to the ellipsoid whose matrix is `reach`.
        """
        random = np.random.default_rng(0)
        starts = self.lattice.grid.to_world(self.lattice.indices(self._tried))
        lags = random.standard_normal(starts.shape) * (np.arange(3) < self.lattice.grid.dimension)
        lags = turn(lags / np.linalg.norm(lags, axis=1, keepdims=True), np.linalg.inv(reach))
        ends = starts + np.einsum("nxy,nx->ny", self.frames[self.codes_at(starts)], lags)
        misses, form = self.lags(starts, ends) - lags, np.linalg.inv(matrix.T @ matrix)
        form += np.einsum("nx,ny->xy", misses, misses) * np.trace(form) / np.square(lags).sum()
        return np.linalg.cholesky(np.linalg.inv(form)).T

    def usual(self) -> list[tuple[np.ndarray, float]]:
        """Return the typical frame of each kind, with an estimate of its share of the blocks."""
        kinds = self._kinds[1][self.codes.ravel()[self._tried]]
        return [(frame, len(rows) / len(kinds)) for frame, rows in self.by_kind(kinds)]

    @cached_property
    def _tried(self) -> np.ndarray:
        """The flat indices into `codes` of a fixed random sample of the blocks."""
        return np.random.default_rng(0).integers(self.codes.size, size=_TRIED)

    @cached_property
    def _kinds(self) -> tuple[list[int], np.ndarray]:
        """The indices of a few typical frames, and for every frame the number of the nearest of those."""
        tried, chosen = self.codes.ravel()[self._tried], list[int]()
        gaps, kinds = np.full(len(self.frames), np.inf), np.zeros(len(self.frames), np.uint8)
        while len(chosen) < _MOST_KINDS and gaps[tried].max() > _ALIKE:
            chosen.append(int(tried[gaps[tried].argmax()]))
            own = (
                1.5 - np.square(np.einsum("fax,ax->fa", self.frames, self.frames[chosen[-1]])).sum(axis=1) / 2
            )
            kinds[own < gaps], gaps = len(chosen) - 1, np.minimum(gaps, own)
        return chosen, kinds

    @cached_property
    def _lookup(self) -> _Lookup:
        grid = self.lattice.grid
        matrix = grid.axes / np.array(grid.spacing)[:, None]
        return _Lookup(np.array(grid.origin, float), matrix, self.lattice.layout, self.codes, self.frames)


@inline
def _code(lookup: _Lookup, points: np.ndarray, row: int) -> int:
    """Return the index of the frame at `points[row]`."""
    origin, matrix, layout, codes, _ = lookup
    x, y, z = points[row, 0] - origin[0], points[row, 1] - origin[1], points[row, 2] - origin[2]
    nx, ny, nz = layout.shape
    i = int(min(max(matrix[0, 0] * x + matrix[0, 1] * y + 0.5, 0), nx - 1))
    j = int(min(max(matrix[1, 0] * x + matrix[1, 1] * y + 0.5, 0), ny - 1))
    k = int(min(max(matrix[2, 2] * z + 0.5, 0), nz - 1))
    return at(codes, place_of(layout, i, j, k))


@kernel
def _codes_at(lookup: _Lookup, points: np.ndarray) -> np.ndarray:
    found = np.empty(len(points), np.int32)
    for row in range(len(points)):
        found[row] = _code(lookup, points, row)
    return found


@kernel
def _unfold(lookup: _Lookup, targets: np.ndarray, points: np.ndarray, found: np.ndarray) -> np.ndarray:
    """Return the lags from `targets` to the `points` that are `found`, in the mean frame of both ends."""
    lags, frames = np.zeros((len(found), found.shape[1], 3)), lookup.frames
    for row in range(len(found)):
        own = _code(lookup, targets, row)
        for slot in range(found.shape[1]):
            index = found[row, slot]
            if index < 0:
                continue
            other = _code(lookup, points, index)
            x, y, z = (
                points[index, 0] - targets[row, 0],
                points[index, 1] - targets[row, 1],
                points[index, 2] - targets[row, 2],
            )
            for axis in range(3):
                a, b, c = frames[own, axis, 0], frames[own, axis, 1], frames[own, axis, 2]
                u, v, w = frames[other, axis, 0], frames[other, axis, 1], frames[other, axis, 2]
                # An axis has no sense: azimuths of 0 and 180 are the same.
                cosine = a * u + b * v + c * w
                total = a * x + b * y + c * z + np.copysign(1.0, cosine) * (u * x + v * y + w * z)
                lags[row, slot, axis] = total / np.sqrt(2 + 2 * abs(cosine))
    return lags
