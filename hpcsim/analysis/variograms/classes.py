"""Samples made ready for a fit, and their pairs in classes of length and direction, which it is made to."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hpcsim.analysis.spacing import nearest_gaps
from hpcsim.analysis.variograms.pairs import Pairs, pairs_down_holes, pairs_within
from hpcsim.compiled import kernel
from hpcsim.compiled.lanes import at, put
from hpcsim.geometry.grid import turn
from hpcsim.kriging.search import lie_down_holes, nearest
from hpcsim.random.keys import hash_pair

LEAST_SAMPLES = 10


class CannotFit(ValueError):
    """The samples cannot support any variogram."""


@dataclass(frozen=True, eq=False)
class Samples:
    """Sorted, centred on the origin, and with values of unit variance."""

    points: np.ndarray
    values: np.ndarray
    names: np.ndarray | None
    dimension: int
    variance: float  # of the values as they were given
    centre: np.ndarray  # Where their origin lay.

    @classmethod
    def of(
        cls, points: np.ndarray, values: np.ndarray, holes: np.ndarray | None, dimension: int
    ) -> "Samples":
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
        """The distances from each place to the nearest other one."""
        places = self.points[np.append(True, np.diff(self.points, axis=0).any(axis=1))]
        return nearest_gaps(places)

    @cached_property
    def spacing(self) -> float:
        return float(np.median(self.gaps))

    @cached_property
    def diameter(self) -> float:
        return diameter(self.points)

    @cached_property
    def holes(self) -> np.ndarray | None:
        """A number per sample if most samples lie in holes, whether these are named or plain to see."""
        if self.names is not None:
            sizes = np.unique(self.names, return_counts=True)[1]
            if sizes[sizes >= 4].sum() >= len(self.names) / 2:
                return self.names
        return self._strings() if self.dimension == 3 and lie_down_holes(self.points) else None

    def _strings(self) -> np.ndarray:
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        n = len(self.points)
        tails, heads = np.repeat(np.arange(n), 3), nearest(self.points, self.points, 3).ravel()
        close = np.linalg.norm(self.points[heads] - self.points[tails], axis=1) <= 3 * self.spacing
        links = coo_array((np.ones(close.sum()), (tails[close], heads[close])), shape=(n, n))
        return connected_components(links, directed=False)[1]


def extents(points: np.ndarray) -> np.ndarray:
    """The sides of an evenly filled box with the points' spread. A few stray points do not count."""
    low, high = np.quantile(points, [0.02, 0.98], axis=0)
    return np.sqrt(12) * np.clip(points, 2 * low - high, 2 * high - low).std(axis=0)


def diameter(points: np.ndarray) -> float:
    return float(np.linalg.norm(extents(points)) or np.linalg.norm(np.ptp(points, axis=0)))


_SHELLS = 28  # Each is sqrt(2) times shorter than the one before.
_SIDE = 5  # Directions are cells on three faces of a cube, this many to an edge.
_BUDGET, _MANY = 1_000_000, 6000  # Pairs, and samples.
_CLUSTER = 4  # A cluster is a box this many shells shorter than the lag: a quarter of it.


class Classes(NamedTuple):
    lags: np.ndarray  # [class, 3]
    values: np.ndarray  # the variogram
    weights: np.ndarray  # about 1 / its relative variance


def classes_in_space(
    samples: Samples, metric: np.ndarray, max_lag: float = np.inf, is_start: bool = False
) -> Classes:
    """Return classes that are round once lags are mapped by `metric`, out to `max_lag` in its units.

    Among many samples, classes that only give a fit its start take fewer pairs.
    """
    moved = turn(samples.points, metric)
    budget = _BUDGET // 4 if is_start and len(moved) > _MANY else _BUDGET
    max_lag = min(max_lag, diameter(moved) / 2)
    classes = _gather(samples, moved, pairs_within(moved, max_lag, budget), max_lag, _SIDE)
    return classes._replace(lags=classes.lags @ np.linalg.inv(metric).T)


def classes_by_length(samples: Samples, max_lag: float) -> Classes:
    """Classes of length alone: of the pairs within holes if there are holes, or else of all."""
    if samples.holes is None:
        batches = pairs_within(samples.points, max_lag, _BUDGET)
    else:
        batches = pairs_down_holes(samples.points, samples.holes, max_lag)
    return _gather(samples, samples.points, batches, max_lag, 0)


def _gather(
    samples: Samples, moved: np.ndarray, batches: Iterable[Pairs], max_lag: float, side: int
) -> Classes:
    """Weigh each class by its pairs, up to its share of the independent increments at its length.

    Pairs that span the same ground repeat each other. So the samples of a cluster share one vote, and
    a shell says no more than the number of boxes of its size that hold samples.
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
    return Classes(lags, value, 0.5 / (1 / found[:, 0] + share[shell]))


def _votes(moved: np.ndarray, max_lag: float) -> np.ndarray:
    """[shell, sample]: 1 over the number of samples in its box of the shell's size."""
    votes, corner = np.ones((_SHELLS + _CLUSTER, len(moved)), np.float32), moved - moved.min(axis=0)
    for shell, own in enumerate(votes):
        if _share_boxes(corner, max_lag * 0.5 ** (shell / 2 + 0.25), own) > 0.98 * len(moved):
            own[:] = 1
            break
    return votes


@kernel
def _share_boxes(points: np.ndarray, side: float, votes: np.ndarray) -> int:
    """Fill in the `votes`, by way of a hash table of the boxes. Returns how many of those hold a sample."""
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
    """Add to sums [shell, sector]: 1, and weighted: 1, the length, half the squared difference, the lag."""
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
