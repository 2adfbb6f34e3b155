"""The covariances of samples with cells, by a shortcut wherever that is accurate.

The exact covariance is a mean over the cell's points. In units of a structure's ranges, a point at u from the
centre of a cell at the lag h has the squared distance h.h + 2 h.u + u.u. The shortcut takes just two
distances, which have the same mean and variance. It is tried once at many lags, and the exact mean is kept
within an ellipsoid about all those where it errs.
"""

from typing import NamedTuple

import numpy as np

from hpcsim.compiled import inline, kernel, routine
from hpcsim.compiled.lanes import (
    FULL,
    Vector,
    at,
    fma,
    lane_bits,
    like,
    load_full,
    lowest_bit,
    maximum,
    put,
    root,
    store,
    where,
)
from hpcsim.covariance.blocks import Spread
from hpcsim.covariance.cells import Cell
from hpcsim.covariance.model import Covariance, Packed
from hpcsim.covariance.shapes import correlation

TOLERANCE = 0.002  # The shortcut's largest error in each structure, over the variogram of adjacent cells.
_TRIALS, _NEAREST, _FARTHEST = 16384, 0.25, 32.0  # The lags that it is tried at, in cells.
_MARGIN = 1.05
_FEW_POINTS = 4  # The exact mean over this many points is as fast as the shortcut.
_DISTANCE, _SWING, _NEARNESS = range(3)  # The three forms of a `Shortcut`.
_FLOOR = 1e-9  # It is added to every covariance, so that no product in a factorization is a denormal.


class Shortcut(NamedTuple):
    """A quick approximation to the covariance of a sample with a cell, from just two distances.

    Each structure has three *forms*, which are matrices that take a lag h in cells to a vector. The first
    vector's length is the distance in ranges. The second's is the standard deviation of 2 h.u, where u runs
    over the cell's points. The third's is under 1 where the approximation is too poor to use.
    """

    forms: np.ndarray  # [structure, form, 3, 3]
    spreads: np.ndarray  # [structure]: the mean of u.u
    points: np.ndarray  # [structure, point, 3]: each offset u from the cell's centre, in ranges

    @classmethod
    def of(cls, covariance: Covariance, cell: Cell) -> "Shortcut":
        """Build the approximation for one kind of `cell`, and find by trial the lags where it fails."""
        model, steps = covariance.unit.packed, cell.grid.axes * np.array(cell.grid.spacing)[:, None]
        to_ranges = model.matrices @ steps.T
        points = np.einsum("sax,xp->spa", model.matrices, Spread.of(cell.grid).to_point[:3], order="C")
        moments = np.einsum("spa,spb->sab", points, points) / points.shape[1]
        swings = 2 * _power(moments, 0.5) @ to_ranges
        forms = np.stack([to_ranges, swings, np.broadcast_to(1e3 * np.eye(3), swings.shape)], axis=1)
        shortcut = cls(forms, np.trace(moments, axis1=1, axis2=2), points)
        if points.shape[1] > _FEW_POINTS:
            rng = np.random.default_rng(0)
            lags = rng.standard_normal((3, _TRIALS))
            lags[cell.grid.dimension :] = 0
            lags *= np.geomspace(_NEAREST, _FARTHEST, _TRIALS) / np.linalg.norm(lags, axis=0)
            adjacent = cell.variogram(covariance, steps[: cell.grid.dimension]).min() / covariance.sill
            errors = _errors(model, shortcut, lags.astype(np.float32))
            for form, errs in zip(forms, np.abs(errors) > TOLERANCE * adjacent, strict=True):
                if errs.any():
                    form[_NEARNESS] = _around(lags[:, errs])
        return shortcut

    def never(self) -> "Shortcut":
        """Return a copy that is never used at any lag, so that every covariance is exact."""
        forms = self.forms.copy()
        forms[:, _NEARNESS] = 0
        return self._replace(forms=forms)


def _power(matrices: np.ndarray, exponent: float) -> np.ndarray:
    """Return matrices M such that M'M is the symmetric `matrices` to twice that power."""
    values, vectors = np.linalg.eigh(matrices)
    return values.clip(0)[..., None] ** exponent * vectors.swapaxes(-1, -2)


def _around(lags: np.ndarray) -> np.ndarray:
    """Return the matrix of an ellipsoid about 0 that holds the `lags` [3, lag], and has their shape."""
    matrix = _power(lags @ lags.T / lags.shape[1] + _NEAREST**2 * np.eye(3), -0.5)
    return matrix / (_MARGIN * np.linalg.norm(matrix @ lags, axis=0).max())


class ColumnScratch(NamedTuple):
    """The scratch arrays with which `fill_sample_columns` fills one kriging matrix."""

    moved: np.ndarray  # [structure, form, axis, point]: the points under each form of the shortcut
    near: np.ndarray  # [structure, entry]: vectors in which the shortcut errs, as column, row and lanes
    counts: np.ndarray  # [structure]: the number of entries in `near`
    pairs: np.ndarray  # [axis, lane]: lags that wait for their exact mean
    places: np.ndarray  # [lane]: the places of those lags in the matrix

    @classmethod
    def of(cls, structures: int, points: int, dtype: type) -> "ColumnScratch":
        """Allocate the arrays for systems of at most `points` points."""
        return cls(
            np.zeros((structures, 3, 3, points), dtype),
            np.empty((structures, points * (points // FULL + 1)), np.int64),
            np.empty(structures, np.int64),
            np.zeros((3, FULL), dtype),
            np.empty(FULL, np.int64),
        )


@inline
def _move(shortcut: Shortcut, lags: np.ndarray, count: int, moved: np.ndarray) -> None:
    """Fill `moved` with the first `count` of the `lags` [axis, point], under each matrix of the shortcut."""
    forms, height = shortcut.forms, lags.shape[1]
    for i in range(0, count, FULL):
        x, y, z = load_full(lags, i), load_full(lags, height + i), load_full(lags, 2 * height + i)
        for row in range(forms.size // 3):
            u = fma(x, at(forms, 3 * row), fma(y, at(forms, 3 * row + 1), z * at(forms, 3 * row + 2)))
            store(moved, row * height + i, u)


@inline
def _lags(moved: np.ndarray, s: int, form: int, column: int, row: int) -> tuple[Vector, Vector, Vector]:
    """Return a form's vectors from the point `column` to the points from `row` on."""
    height = moved.shape[3]
    first = (9 * s + 3 * form) * height
    return (
        load_full(moved, first + row) - at(moved, first + column),
        load_full(moved, first + height + row) - at(moved, first + height + column),
        load_full(moved, first + 2 * height + row) - at(moved, first + 2 * height + column),
    )


@inline
def _squared(moved: np.ndarray, s: int, form: int, column: int, row: int) -> Vector:
    """Return the squared lengths of one form's vectors from the point `column` to those from `row` on."""
    x, y, z = _lags(moved, s, form, column, row)
    return fma(x, x, fma(y, y, z * z))


@inline
def _by_shortcut(
    model: Packed, shortcut: Shortcut, moved: np.ndarray, s: int, column: int, row: int
) -> Vector:
    """Return structure s's approximate covariance of the sample `column` with the cells from `row` on."""
    shape, sill = at(model.shapes, s), at(model.sills, s)
    h2 = _squared(moved, s, _DISTANCE, column, row) + at(shortcut.spreads, s)
    swing = root(_squared(moved, s, _SWING, column, row))
    return (correlation(shape, h2 + swing) + correlation(shape, maximum(h2 - swing, 0.0))) * (sill / 2)


@inline
def _exactly(model: Packed, points: np.ndarray, s: int, x: Vector, y: Vector, z: Vector) -> Vector:
    """Return structure s's covariance, averaged over a cell's `points`, at lags (x, y, z) in its ranges."""
    total, shape, count = like(x, 0.0), at(model.shapes, s), points.shape[1]
    for place in range(3 * s * count, 3 * (s + 1) * count, 3):
        u, v, w = x + at(points, place), y + at(points, place + 1), z + at(points, place + 2)
        total += correlation(shape, fma(u, u, fma(v, v, w * w)))
    return total * (at(model.sills, s) / count)


@kernel
def _errors(model: Packed, shortcut: Shortcut, lags: np.ndarray) -> np.ndarray:
    """Return the shortcut's error [structure, lag] at `lags` [axis, lag]."""
    structures, count = len(model.sills), lags.shape[1]
    errors = np.empty((structures, count), np.float32)
    some, moved = np.zeros((3, 2 * FULL), np.float32), np.zeros((structures, 3, 3, 2 * FULL), np.float32)
    for i in range(0, count, FULL):
        for axis in range(3):  # The point after them stays at 0.
            store(some, 2 * FULL * axis, load_full(lags, axis * count + i))
        _move(shortcut, some, FULL, moved)
        for s in range(structures):
            x, y, z = _lags(moved, s, _DISTANCE, FULL, 0)
            exact = _exactly(model, shortcut.points, s, x, y, z)
            store(errors, s * count + i, _by_shortcut(model, shortcut, moved, s, FULL, 0) - exact)
    return errors


@inline
def _add_waiting(
    model: Packed, points: np.ndarray, s: int, room: ColumnScratch, count: int, matrix: np.ndarray
) -> None:
    """Add structure s's exact covariance to `matrix`, at the `count` lags that wait in the scratch."""
    pairs, places = room.pairs, room.places
    x, y, z = load_full(pairs, 0), load_full(pairs, FULL), load_full(pairs, 2 * FULL)
    store(pairs, 0, _exactly(model, points, s, x, y, z))
    for each in range(count):
        put(matrix, at(places, each), at(matrix, at(places, each)) + at(pairs, each))


@inline
def _add_near(
    model: Packed, points: np.ndarray, s: int, room: ColumnScratch, total: int, matrix: np.ndarray
) -> None:
    """Add one structure's exact mean at the pairs that the shortcut has left, a full vector at a time."""
    moved, height, waiting = room.moved, matrix.shape[1], 0
    for n in range(at(room.counts, s)):
        entry = at(room.near, s * room.near.shape[1] + n)
        column, first, bits = entry >> 32, (entry >> 16) & 0xFFFF, entry & 0xFFFF
        while bits:
            row, bits = first + lowest_bit(bits), bits & (bits - 1)
            for axis in range(3):
                start = (9 * s + axis) * height
                put(room.pairs, axis * FULL + waiting, at(moved, start + row) - at(moved, start + column))
            put(room.places, waiting, column * height + row)
            waiting += row < total
            if waiting == FULL:
                _add_waiting(model, points, s, room, FULL, matrix)
                waiting = 0
    if waiting:
        _add_waiting(model, points, s, room, waiting, matrix)


@routine
def fill_sample_columns(
    model: Packed,
    shortcut: Shortcut,
    lags: np.ndarray,
    samples: int,
    total: int,
    room: ColumnScratch,
    matrix: np.ndarray,
) -> None:
    """Fill the samples' columns of a kriging `matrix` [column, row] with covariances, for a sill of 1.

    Each column is filled below its diagonal. `lags` [axis, row] has the positions of `total` points, in units
    of the cells' sides. The first `samples` of them are samples, and the rest are grid cells.
    """
    moved, near, counts, height = room.moved, room.near, room.counts, matrix.shape[1]
    floor, structures = like(load_full(matrix, 0), _FLOOR), len(model.sills)
    _move(shortcut, lags, total + FULL, moved)
    for s in range(structures):
        put(counts, s, 0)
    for column in range(samples):
        for row in range(column + 1, samples, FULL):
            entry = floor
            for s in range(structures):
                rho = correlation(at(model.shapes, s), _squared(moved, s, _DISTANCE, column, row))
                entry = fma(rho, at(model.sills, s), entry)
            store(matrix, column * height + row, entry)
        put(matrix, column * height + column, 1.0)
        for row in range(samples, total, FULL):
            entry = floor
            for s in range(structures):
                if shortcut.points.shape[1] <= _FEW_POINTS:
                    x, y, z = _lags(moved, s, _DISTANCE, column, row)
                    entry += _exactly(model, shortcut.points, s, x, y, z)
                    continue
                is_near = _squared(moved, s, _NEARNESS, column, row) < 1.0
                entry += where(is_near, 0.0, _by_shortcut(model, shortcut, moved, s, column, row))
                put(near, s * near.shape[1] + at(counts, s), column << 32 | row << 16 | lane_bits(is_near))
                put(counts, s, at(counts, s) + (lane_bits(is_near) != 0))
            store(matrix, column * height + row, entry)
    for s in range(structures):
        _add_near(model, shortcut.points, s, room, total, matrix)
