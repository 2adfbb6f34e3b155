"""The data that a variogram is fitted to: standardized samples, and classes of their pairs by lag."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hpcsim.analysis.spacing import nearest_gaps
from hpcsim.analysis.variograms.pairs import PairBatch, pairs_down_holes, pairs_within
from hpcsim.compiled import kernel
from hpcsim.compiled.lanes import at, put
from hpcsim.geometry.grid import turn
from hpcsim.kriging.search import lie_down_holes, nearest
from hpcsim.random.keys import hash_pair

LEAST_SAMPLES = 10


class CannotFit(ValueError):
    """The error that is raised when the samples cannot support any variogram."""


@dataclass(frozen=True, eq=False)
class FitSamples:
    """Samples that are ready for a fit: sorted, centred on the origin, and with standardized values."""

    points: np.ndarray
    values: np.ndarray
    names: np.ndarray | None  # The name of each sample's hole, or None.
    dimension: int
    variance: float  # The variance of the values as they were given.
    centre: np.ndarray  # What was subtracted from the coordinates.

    @classmethod
    def of(
        cls, points: np.ndarray, values: np.ndarray, holes: np.ndarray | None, dimension: int
    ) -> "FitSamples":
        """Prepare the samples whose values are known. Raise `CannotFit` if they are too few, or all equal."""
        points, values = np.asarray(points, float), np.asarray(values, float)
        order = np.lexsort((values, *points.T))
        order = order[np.isfinite(values[order])]
        points, values = points[order], values[order]
        places = min(len(points), 1) + np.count_nonzero(np.diff(points, axis=0).any(axis=1))
        if places < LEAST_SAMPLES:
            raise CannotFit(f"a variogram needs samples at {LEAST_SAMPLES} places or more, and has {places}")
        if values.min() == values.max():
            raise CannotFit(f"all {len(values)} samples have the same value")
        names = None if holes is None or dimension == 2 else np.asarray(holes)[order]
        centred = points - (centre := np.median(points, axis=0))
        return cls(
            centred, (values - values.mean()) / values.std(), names, dimension, float(values.var()), centre
        )

    @cached_property
    def gaps(self) -> np.ndarray:
        """The distances from each sampled position to the nearest other one."""
        places = self.points[np.append(True, np.diff(self.points, axis=0).any(axis=1))]
        return nearest_gaps(places)

    @cached_property
    def spacing(self) -> float:
        """The median distance from a sampled place to the nearest other one."""
        return float(np.median(self.gaps))

    @cached_property
    def diameter(self) -> float:
        """The diagonal of the sampled ground, without any stray points."""
        return diameter(self.points)

    @cached_property
    def holes(self) -> np.ndarray | None:
        """A label for each sample's hole, or None unless most samples lie in holes.

        Where the holes' names do not serve, holes are recognized as lines of close samples.
        """
        if self.names is not None:
            sizes = np.unique(self.names, return_counts=True)[1]
            if sizes[sizes >= 4].sum() >= len(self.names) / 2:
                return self.names
        return self._holes_by_proximity() if self.dimension == 3 and lie_down_holes(self.points) else None

    def _holes_by_proximity(self) -> np.ndarray:
        """Return a hole number for each sample, which chains of close neighbours have in common."""
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        n = len(self.points)
        tails, heads = np.repeat(np.arange(n), 3), nearest(self.points, self.points, 3).ravel()
        close = np.linalg.norm(self.points[heads] - self.points[tails], axis=1) <= 3 * self.spacing
        links = coo_array((np.ones(close.sum()), (tails[close], heads[close])), shape=(n, n))
        return connected_components(links, directed=False)[1]


def extents(points: np.ndarray) -> np.ndarray:
    """Return the sides [3] of the box that, if evenly filled, would have the spread of the `points`.

    A few stray points have little effect on it.
    """
    low, high = np.quantile(points, [0.02, 0.98], axis=0)
    return np.sqrt(12) * np.clip(points, 2 * low - high, 2 * high - low).std(axis=0)


def diameter(points: np.ndarray) -> float:
    """Return the diagonal of the box of the points' `extents`, or of their bounding box if that is 0."""
    return float(np.linalg.norm(extents(points)) or np.linalg.norm(np.ptp(points, axis=0)))


_SHELLS = 28  # A *shell* is a class of length. Each is sqrt(2) times shorter than the one before.
# A *sector* is a class of direction: a cell on one of three faces of a cube, with this many cells to an edge.
_SIDE = 5
# The budget of pairs, and the number of samples above which a start takes fewer.
_BUDGET, _MANY = 1_000_000, 6000
_CLUSTER = 4  # A cluster is a box this many shells shorter than the lag: a quarter of it.


class PairClasses(NamedTuple):
    """An experimental variogram in classes of length and direction, with each class's weight in a fit."""

    lags: np.ndarray  # [class, 3]: the mean lag
    values: np.ndarray  # [class]: the variogram
    weights: np.ndarray  # [class]: about 1 over the relative variance of its value


def classes_in_space(
    samples: FitSamples, metric: np.ndarray, max_lag: float = np.inf, is_start: bool = False
) -> PairClasses:
    """Return the experimental variogram in classes of length and direction, out to `max_lag`.

    Lengths and directions are those of `metric @ lag`, and so is `max_lag`, but the lags that are returned
    are in the samples' own space. With `is_start`, the classes only give a fit its start, and take fewer
    pairs if the samples are many.
    """
    moved = turn(samples.points, metric)
    budget = _BUDGET // 4 if is_start and len(moved) > _MANY else _BUDGET
    max_lag = min(max_lag, diameter(moved) / 2)
    classes = _classify_pairs(samples, moved, pairs_within(moved, max_lag, budget), max_lag, _SIDE)
    return classes._replace(lags=classes.lags @ np.linalg.inv(metric).T)


def classes_by_length(samples: FitSamples, max_lag: float) -> PairClasses:
    """Return the omnidirectional experimental variogram, from the pairs within holes if there are holes."""
    if samples.holes is None:
        batches = pairs_within(samples.points, max_lag, _BUDGET)
    else:
        batches = pairs_down_holes(samples.points, samples.holes, max_lag)
    return _classify_pairs(samples, samples.points, batches, max_lag, 0)


def _classify_pairs(
    samples: FitSamples, moved: np.ndarray, batches: Iterable[PairBatch], max_lag: float, side: int
) -> PairClasses:
    """Sort `batches` of pairs into classes, and return the variogram with each class's weight.

    `moved` has the samples' coordinates in the space of the classes. Directions are cells on a cube that has
    `side` to an edge, or are all one class if that is 0.

    A class is weighted by its pairs, up to its share of the independent increments at its length. Pairs that
    span the same ground repeat each other. So the samples of a cluster share one vote, and a class of length
    weighs no more than the number of boxes of that size that hold samples.
    """
    votes = _votes(moved, max_lag)
    sums = np.zeros((_SHELLS, max(3 * side * side, 1), 7))
    for batch in batches:
        _add(moved, samples.values, votes[_CLUSTER:], *batch, max_lag, side, sums)
    sums[..., 0] = np.minimum(sums[..., 0], sums[..., 1])
    roots = np.sqrt(sums[..., 0])
    rivals = roots.sum(axis=1) ** 2 / np.maximum(sums[..., 0].sum(axis=1), 1)
    boxes = votes[:_SHELLS].sum(axis=1)
    shell, sector = np.nonzero(roots)
    found = sums[shell, sector]
    length, value = found[:, 2] / found[:, 1], found[:, 3] / found[:, 1]
    vectors = found[:, 4:] if side else np.tile([1.0, 0.0, 0.0], (len(found), 1))
    lags = vectors * (length / np.linalg.norm(vectors, axis=1))[:, None]
    share = np.maximum(rivals / samples.dimension, 1) / boxes
    return PairClasses(lags, value, 0.5 / (1 / found[:, 0] + share[shell]))


def _votes(moved: np.ndarray, max_lag: float) -> np.ndarray:
    """Return cell-declustering weights [shell, sample], for boxes of the size of each class of length.

    A sample's weight, or vote, is 1 over the number of samples in its box.
    """
    votes, corner = np.ones((_SHELLS + _CLUSTER, len(moved)), np.float32), moved - moved.min(axis=0)
    for shell, own in enumerate(votes):
        if _share_boxes(corner, max_lag * 0.5 ** (shell / 2 + 0.25), own) > 0.98 * len(moved):
            own[:] = 1
            break
    return votes


@kernel
def _share_boxes(points: np.ndarray, side: float, votes: np.ndarray) -> int:
    """Fill `votes` with 1 over the number of points in each point's box. Return how many boxes hold any.

    The boxes are cubes of this `side`, and are counted in a hash table.
    """
    last = (1 << int(np.log2(len(points)) + 2)) - 1
    table, slots, count = np.zeros((last + 1, 2), np.int64), np.empty(len(points), np.int64), 0
    for row in range(len(points)):
        box = (
            int(points[row, 0] / side)
            + (int(points[row, 1] / side) << 21)
            + (int(points[row, 2] / side) << 42)
        )
        slot = hash_pair(box, 0) & last
        while table[slot, 1] and table[slot, 0] != box:
            slot = (slot + 1) & last
        count += table[slot, 1] == 0
        table[slot, 0], table[slot, 1], slots[row] = box, table[slot, 1] + 1, slot
    for row in range(len(points)):
        votes[row] = 1 / table[slots[row], 1]
    return count


@kernel
def _add(
    moved: np.ndarray,
    values: np.ndarray,
    votes: np.ndarray,
    tails: np.ndarray,
    heads: np.ndarray,
    weights: np.ndarray,
    max_lag: float,
    side: int,
    sums: np.ndarray,
) -> None:
    """Add a batch of pairs to the `sums` [shell, sector, 7] of their classes of length and direction.

    The first sum counts the pairs. The others are weighted sums of 1, the length, half the squared
    difference, and the three components of the lag.
    """
    for pair in range(len(tails)):
        i, j, weight = tails[pair], heads[pair], weights[pair]
        x, y = at(moved, 3 * j) - at(moved, 3 * i), at(moved, 3 * j + 1) - at(moved, 3 * i + 1)
        z = at(moved, 3 * j + 2) - at(moved, 3 * i + 2)
        square = x * x + y * y + z * z
        if square == 0:
            continue
        # The face is chosen without a branch, since the CPU could not guess it.
        is_y = abs(y) > abs(x)
        main, u = y if is_y else x, x if is_y else y
        is_z = abs(z) > abs(main)
        face, main, u, v = 2 if is_z else int(is_y), z if is_z else main, x if is_z else u, y if is_z else z
        edge, length = 0.499999 * side, np.sqrt(square)
        sector = (face * side + int((u / main + 1) * edge)) * side + int((v / main + 1) * edge)
        doublings = int(np.float64(max_lag * max_lag / square).view(np.int64) >> 52) - 1023  # Its exponent.
        shell = min(max(doublings, 0), len(sums) - 1)
        weight *= at(votes, shell * len(values) + i) * at(votes, shell * len(values) + j)
        signed, first = np.copysign(weight, main), 7 * (shell * sums.shape[1] + sector)
        half = 0.5 * (at(values, j) - at(values, i)) ** 2
        terms = 1.0, weight, weight * length, weight * half, signed * x, signed * y, signed * z
        for term in range(7):
            put(sums, first + term, at(sums, first + term) + terms[term])
