"""Experimental variograms of scattered samples."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcsim.analysis.variograms.pairs import BUDGET, PairBatch, pairs_down_holes, pairs_within
from hpcsim.compiled import kernel
from hpcsim.geometry.ellipsoid import Ellipsoid

MEASURES = ("variogram", "madogram", "correlogram")
_SLACK = 1e-9  # A pair on the edge of a cone or band is inside it, however the rotation rounds.


@dataclass(frozen=True)
class Direction:
    """The direction of an experimental variogram, with its tolerances. Angles are in degrees.

    It takes the lags in a cone of half-angle `tolerance` that lie within `bandwidth` of its axis. A tolerance
    of 90 takes every direction. `vertical_bandwidth` also limits the offset across the axis in its vertical
    plane.
    """

    azimuth: float
    dip: float = 0.0
    tolerance: float = 22.5
    bandwidth: float = np.inf
    vertical_bandwidth: float = np.inf

    @property
    def axes(self) -> np.ndarray:
        """Three unit vectors, as rows: along the direction, level across it, and across it vertically."""
        return Ellipsoid.of((1, 1, 1), (self.azimuth, self.dip)).axes


class Experimental(NamedTuple):
    """An experimental variogram: the mean distance, the value and the number of pairs of each lag class.

    Class k, counted from 0, holds the distances nearest to (k + 1) lags. The first also holds all shorter
    ones but zero.
    """

    lags: np.ndarray  # the mean distance, or NaN where there is no pair
    values: np.ndarray
    pairs: np.ndarray


def directional(
    points: np.ndarray,
    values: np.ndarray,
    directions: Sequence[Direction],
    lag: float | Sequence[float] | np.ndarray,
    count: int,
    *,
    measure: str = "variogram",
    other: np.ndarray | None = None,
    budget: int = BUDGET,
) -> list[Experimental]:
    """Return an experimental variogram of `count` lag classes along each of the `directions`.

    `points` are [sample, 3], and samples whose value is NaN are left out. `lag` is the width of a class, for
    all the directions or for each. With `other`, the result is the cross-variogram of the two variables.
    Beyond the `budget` of pairs, distant pairs are subsampled.

    The `measure` "variogram" is half the mean squared difference, and "madogram" half the mean absolute one.
    "correlogram" is the correlation of `values` at the tail of the lag with `other` at its head.
    """
    points, columns, _ = _known(points, values, other)
    lags = _checked_lags(lag, len(directions), count)
    batches = pairs_within(points, lags.max(initial=0.0) * (count + 0.5), budget)
    return _measure(points, columns, batches, directions, lags, count, measure)


def down_hole(
    points: np.ndarray,
    values: np.ndarray,
    holes: np.ndarray,
    lag: float,
    count: int,
    measure: str = "variogram",
    *,
    other: np.ndarray | None = None,
) -> Experimental:
    """Return the experimental variogram of the pairs within each hole, whichever way it runs.

    `holes` labels each sample's hole. The other arguments are those of `directional`.
    """
    points, columns, known = _known(points, values, other)
    lags = _checked_lags(lag, 1, count)
    batches = pairs_down_holes(points, np.asarray(holes)[known], lag * (count + 0.5))
    return _measure(points, columns, batches, [Direction(0, -90, 90)], lags, count, measure)[0]


def variogram_map(
    points: np.ndarray,
    values: np.ndarray,
    axes: np.ndarray,
    cell: Sequence[float] | np.ndarray,
    half_count: int,
    thickness: float = np.inf,
    budget: int = BUDGET,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the variogram and the numbers of pairs on a plane of lags, as two square arrays.

    Each has `2 * half_count + 1` cells of size `cell` to a side. Rows run along `axes[1]` and columns along
    `axes[0]`, as an image has them, with lag zero in the middle. The two axes are perpendicular unit vectors.
    Lags lie within half of `thickness` of their plane.
    """
    points, columns, _ = _known(points, values, None)
    sizes = _checked_lags(cell, 2, half_count)
    if not thickness > 0:
        raise ValueError("the thickness of a variogram map must be positive")
    axes, half = np.asarray(axes, float), half_count + 0.5
    frame = np.vstack([axes / sizes[:, None], np.cross(*axes) * (2 * half / thickness)])
    moved, sums = points @ frame.T, np.zeros((2, 2 * half_count + 1, 2 * half_count + 1))
    for batch in pairs_within(moved, half * np.sqrt(3 if np.isfinite(thickness) else 2), budget):
        _add_to_map(moved, columns, *batch, sums)
    pairs, squares = sums + sums[:, ::-1, ::-1]
    pairs[half_count, half_count] /= 2
    squares[half_count, half_count] /= 2
    return squares / np.where(pairs > 0, 2 * pairs, np.nan), np.rint(pairs).astype(np.int64)


def _known(
    points: np.ndarray, values: np.ndarray, other: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the points and the two centred variables [n, 2] where both are known, and a mask of such points.

    Without `other`, both variables are the `values`. The points are measured from the first of them.
    """
    columns = np.column_stack([values, values if other is None else other]).astype(float)
    if np.shape(points) != (len(columns), 3):
        subject = "1 value needs" if len(columns) == 1 else f"{len(columns)} values need"
        raise ValueError(f"{subject} points of shape ({len(columns)}, 3)")
    known = np.isfinite(columns).all(axis=1)
    points, columns = np.asarray(points, float)[known], columns[known]
    return points - points[:1], columns - columns.sum(axis=0) / max(len(columns), 1), known


def _checked_lags(lag: float | Sequence[float] | np.ndarray, size: int, count: int) -> np.ndarray:
    """Return `lag` as an array of `size` widths. Refuse one that is not positive, or a `count` below 1."""
    lags = np.broadcast_to(np.asarray(lag, float), size).copy()
    if count < 1 or not (np.isfinite(lags) & (lags > 0)).all():
        raise ValueError("a variogram needs a positive lag and at least one class")
    return lags


def _measure(
    points: np.ndarray,
    columns: np.ndarray,
    batches: Iterable[PairBatch],
    directions: Sequence[Direction],
    lags: np.ndarray,
    count: int,
    measure: str,
) -> list[Experimental]:
    """Return the `measure` along each direction, from `batches` of pairs and the two variables' `columns`."""
    if measure not in MEASURES:
        raise ValueError(f"the measure {measure!r} is not one of {', '.join(MEASURES)}")
    frames = np.array([direction.axes for direction in directions]).reshape(-1, 3, 3)
    limits = np.array(
        [
            (np.cos(np.radians(min(d.tolerance, 90))) - _SLACK, d.bandwidth, d.vertical_bandwidth)
            for d in directions
        ]
    ).reshape(-1, 3)
    sums = np.zeros((len(directions), count, 7))
    for batch in batches:
        _add(points, columns, *batch, frames, limits, lags, MEASURES.index(measure), sums)
    pairs = sums[..., 0]
    _, distance, value, tail, head, tail2, head2 = np.moveaxis(sums, 2, 0) / np.where(pairs, pairs, np.nan)
    if measure == "correlogram":
        varies = (tail2 - tail**2 > 1e-12 * tail2) & (head2 - head**2 > 1e-12 * head2)
        value = (value - tail * head) / np.sqrt(
            np.where(varies, (tail2 - tail**2) * (head2 - head**2), np.nan)
        )
    return [Experimental(*row) for row in zip(distance, value, np.rint(pairs).astype(np.int64), strict=True)]


@kernel
def _add(
    points: np.ndarray,
    columns: np.ndarray,
    tails: np.ndarray,
    heads: np.ndarray,
    weights: np.ndarray,
    frames: np.ndarray,
    limits: np.ndarray,
    lags: np.ndarray,
    measure: int,
    sums: np.ndarray,
) -> None:
    """Add a batch of pairs to the `sums` [direction, class, 7] of every direction that takes them.

    The sums are weighted, and are of 1, the distance and the measure's term. For a correlogram, those of the
    tail, the head and their squares follow.
    """
    for pair in range(len(tails)):
        i, j, weight = tails[pair], heads[pair], weights[pair]
        x, y, z = points[j, 0] - points[i, 0], points[j, 1] - points[i, 1], points[j, 2] - points[i, 2]
        distance = np.sqrt(x * x + y * y + z * z)
        for d in range(len(lags) if distance > 0 else 0):
            along = x * frames[d, 0, 0] + y * frames[d, 0, 1] + z * frames[d, 0, 2]
            if abs(along) < distance * limits[d, 0] or distance >= (sums.shape[1] + 0.5) * lags[d]:
                continue
            aside = x * frames[d, 1, 0] + y * frames[d, 1, 1] + z * frames[d, 1, 2]
            above = x * frames[d, 2, 0] + y * frames[d, 2, 1] + z * frames[d, 2, 2]
            if aside * aside + above * above > limits[d, 1] * limits[d, 1] * (1 + _SLACK):
                continue
            if abs(above) > limits[d, 2] * (1 + _SLACK):
                continue
            k = min(max(int(distance / lags[d] - 0.5), 0), sums.shape[1] - 1)
            sums[d, k, 0] += weight
            sums[d, k, 1] += weight * distance
            if measure < 2:
                term = (columns[j, 0] - columns[i, 0]) * (columns[j, 1] - columns[i, 1])
                sums[d, k, 2] += 0.5 * weight * (np.copysign(np.sqrt(abs(term)), term) if measure else term)
                continue
            # With no direction there is no tail or head, so the pair counts half each way.
            forward = 0.5 if limits[d, 0] < 0 else 1.0 if along > 0 else 0.0
            for way in range(2):
                share = weight * (1 - forward if way else forward)
                tail, head = columns[j if way else i, 0], columns[i if way else j, 1]
                sums[d, k, 2] += share * tail * head
                sums[d, k, 3] += share * tail
                sums[d, k, 4] += share * head
                sums[d, k, 5] += share * tail * tail
                sums[d, k, 6] += share * head * head


@kernel
def _add_to_map(
    moved: np.ndarray,
    columns: np.ndarray,
    tails: np.ndarray,
    heads: np.ndarray,
    weights: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add 1 and the squared difference to sums [2, row, column], for points in units of cells."""
    half = sums.shape[1] / 2
    for pair in range(len(tails)):
        i, j = tails[pair], heads[pair]
        u, v, w = moved[j, 0] - moved[i, 0], moved[j, 1] - moved[i, 1], moved[j, 2] - moved[i, 2]
        if abs(u) < half and abs(v) < half and abs(w) <= half:
            row, column = int(half) + int(np.rint(v)), int(half) + int(np.rint(u))
            sums[0, row, column] += weights[pair]
            sums[1, row, column] += weights[pair] * (columns[j, 0] - columns[i, 0]) ** 2
