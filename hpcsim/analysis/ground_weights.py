"""Automatic declustering: the weights with which the samples krige the mean of the drilled ground.

No variogram is fitted for this. The model is spherical, with a range that follows the sparse drilling, a
shape that follows the body, and a nugget that follows the differences between neighbouring samples. The
nugget matters where holes were sited around high assays: weights by area alone then give too low a mean.
One system holds all the samples, and is solved by convolutions on a lattice.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np

from hpcsim.analysis.declustering import even_points, probe_points
from hpcsim.geometry.fields import BlockField
from hpcsim.kriging.search import nearest

_RANGE = 3.0  # The longest range, in spacings of the sparse drilling.
_ACROSS = 5.0  # The longest range along an axis of the body, in deviations of the samples' places on it.
_FLATTEST = 0.03  # The shortest range, as a share of the longest.
_MESH_PER_GAP = 2.25  # On a square mesh, its side over the median distance from the ground to a hole.
_LEAST_CELLS = 20  # The samples must fill this many cells of the mesh, or a few outlying ones would set it.
_NUGGETS = 0.05, 0.8  # The least and the greatest nugget, as shares of the sill.
_STRUCTURE = 0.3  # The share of the variance between closest neighbours that is taken to be no nugget.
# The `cover` of `_drilled_shares` is about 1 among the samples, and 0 far from them.
_EDGE = 0.4, 0.7  # Between these covers, ground passes from the fringe to the drilled interior.
_FAR = 0.1  # Ground with less cover than this is far from the samples.
# The fringe counts in full where the far ground is under the first of these multiples of its volume, and not
# at all where it is over the second.
_BEYOND = 0.15, 0.6
_SHORT = 0.2, 0.2  # A second, shorter structure: its share of the sill, and its share of the ranges.
_ROUNDS = 25
_USUAL_NODES, _MOST_NODES = 2**16, 2**20


@dataclass(frozen=True, eq=False)
class Volume:
    """The ground whose mean the declustering weights are to estimate."""

    blocks: BlockField  # A mask, or how much of each block counts.
    holds: Callable[[np.ndarray], np.ndarray] | None = None  # Tells which points in those blocks count.

    def probes(
        self, frame: "_Frame", low: np.ndarray, high: np.ndarray, count: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return points spread evenly through the blocks, between `low` and `high`, and their volumes.

        The points and both limits are in coordinates along the axes of the `frame`.
        """
        grid, dimension = self.blocks.grid, len(low)
        if self.blocks.count * np.prod(grid.spacing[:dimension]) < np.prod(high - low):
            places = frame.places(points := probe_points(self.blocks, count))
        else:
            points = frame.points(places := low + even_points(count)[:, :dimension] * (high - low))
        volumes = self.blocks.at_blocks(grid.block_of(points)).astype(float)
        rows = np.flatnonzero((volumes > 0) & ((places >= low) & (places <= high)).all(axis=1))
        if self.holds and len(rows):
            rows = rows[self.holds(points[rows])]
        return places[rows], volumes[rows]


@dataclass(frozen=True, eq=False)
class _Frame:
    """The principal axes of the samples. *Points* are in the world, and *places* along these axes."""

    centre: np.ndarray
    axes: np.ndarray  # [axis, 3]

    @classmethod
    def of(cls, points: np.ndarray, dimension: int) -> "_Frame":
        """Return the principal axes of the `points`, chosen so that rounding cannot swap or flip them."""
        centre = points.mean(axis=0)
        moments = np.cov((points - centre).T[:dimension])
        # Rounding must choose neither between equal axes nor their signs.
        moments += 1e-4 * np.trace(moments) * np.diag(np.arange(dimension, 0, -1))
        axes = np.pad(np.linalg.eigh(moments)[1].T, ((0, 0), (0, 3 - dimension)))
        return cls(centre, axes * np.where(axes @ [1, np.e, np.pi**2] < 0, -1, 1)[:, None])

    def places(self, points: np.ndarray) -> np.ndarray:
        """Return the coordinates along the principal axes of `points` [n, 3] in the world."""
        return (points - self.centre) @ self.axes.T

    def points(self, places: np.ndarray) -> np.ndarray:
        """Return the points [n, 3] in the world that have these coordinates along the principal axes."""
        return self.centre + places @ self.axes


class _Lattice:
    """A regular lattice on which a spherical correlation is summed over many places at once, by FFT.

    Each place is shared linearly among the nodes around it.
    """

    def __init__(self, places: np.ndarray, ranges: np.ndarray):
        from scipy import fft

        extent, power = np.ptp(places, axis=0), 1 / len(ranges)
        usual, most = (
            (count / np.prod(extent / ranges + 2)) ** power for count in (_USUAL_NODES, _MOST_NODES)
        )
        self.sides = ranges / min(np.clip(usual, 6, 24), most)
        self.ranges = np.maximum(ranges, 3 * self.sides)
        self.low, self.high = places.min(axis=0) - self.ranges / 2, places.max(axis=0) + self.ranges / 2
        # The lattice wraps around, so the ground on one side must be out of range of the other's samples.
        self.shape = [fft.next_fast_len(int(n) + 3, True) for n in (extent + 1.5 * self.ranges) / self.sides]
        lags = np.ix_(*(fft.fftfreq(n, 1 / n) for n in self.shape))
        self._squares = sum(
            np.square(lag * step) for lag, step in zip(lags, self.sides / self.ranges, strict=True)
        )

    def spectrum(self, share: float = 1.0) -> np.ndarray:
        """Return the Fourier transform of the spherical correlation whose ranges are scaled by `share`."""
        from scipy import fft

        lags = np.minimum(np.sqrt(self._squares) / share, 1)
        return np.asarray(fft.rfftn((1 - lags * (1.5 - 0.5 * lags * lags)).astype(np.float32)).real)

    def cells(self, places: np.ndarray) -> np.ndarray:
        """Return the number of the lattice's cell that holds each of the `places`."""
        return np.ravel_multi_index(
            tuple(((places - self.low) / self.sides + 1e-6).astype(np.int64).T), self.shape
        )

    def corners(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the nodes around each place and their shares of it, both as [corner, place]."""
        parts, firsts = np.modf(np.ascontiguousarray(((places - self.low) / self.sides).T))
        steps = np.array([*product((0, 1), repeat=len(self.shape))])
        strides = np.cumprod([1, *self.shape[:0:-1]])[::-1]
        shares = np.ones((1, len(places)))
        for part in parts:
            shares = np.stack([shares * (1 - part), shares * part], axis=1).reshape(2 * len(shares), -1)
        return strides @ firsts.astype(np.int64) + (steps @ strides)[:, None], shares

    def summed(
        self,
        spectrum: np.ndarray,
        masses: np.ndarray,
        sources: tuple[np.ndarray, np.ndarray],
        targets: tuple[np.ndarray, np.ndarray],
    ) -> np.ndarray:
        """Return, for each target, the sum of the sources' `masses` times their correlation with it."""
        from scipy import fft

        field = np.bincount(sources[0].ravel(), (sources[1] * masses).ravel(), int(np.prod(self.shape)))
        field = fft.irfftn(spectrum * fft.rfftn(field.reshape(self.shape).astype(np.float32)), self.shape)
        return np.asarray((field.ravel()[targets[0]] * targets[1]).sum(axis=0).clip(0))


def ground_weights(
    points: np.ndarray, values: np.ndarray | None, volume: Volume, lengths: np.ndarray | None = None
) -> np.ndarray:
    """Return declustering weights with which samples at distinct `points` krige the mean of the `volume`.

    The weights are positive, and sum to 1. The `values` [sample, variable], with NaN for none, give only the
    nugget. Samples that lie close together share their weight in proportion to their `lengths`. Ground far
    from all samples is left out, so the outer samples do not take over in a grid that is much larger than the
    drilling.
    """
    lengths = np.ones(len(points)) if lengths is None else lengths / np.median(lengths)
    if len(points) < 3:
        return lengths / lengths.sum()
    frame = _Frame.of(points, volume.blocks.grid.dimension)
    places = frame.places(points)
    longest = _RANGE * _drill_spacing(points, places, frame, volume)
    lattice = _Lattice(places, np.clip(_ACROSS * places.std(axis=0), _FLATTEST * longest, longest))
    groups = np.unique(lattice.cells(places), return_inverse=True)[1]
    sizes = np.bincount(groups, lengths)
    samples = lattice.corners(
        np.column_stack([np.bincount(groups, lengths * each) / sizes for each in places.T])
    )

    probes, volumes = volume.probes(
        frame, lattice.low, lattice.high, max(30_000, int(np.prod(lattice.shape)) // 3)
    )
    ground, short = lattice.corners(probes), lattice.spectrum(0.6)
    densities = 1 / lattice.summed(short, sizes, samples, samples)  # Weights per unit of length.
    volumes *= _drilled_shares(lattice.summed(short, densities * sizes, samples, ground), volumes)
    densities /= densities @ sizes
    if volumes.any():
        nugget = _nugget(points, values)
        spectrum = (1 - _SHORT[0]) * lattice.spectrum() + _SHORT[0] * lattice.spectrum(_SHORT[1])
        wanted = lattice.summed(spectrum, volumes / volumes.sum(), ground, samples)
        wanted += 1e-2 * wanted.mean()
        for _ in range(_ROUNDS):  # Each round multiplies the weights, so none becomes negative.
            found = lattice.summed(spectrum, densities * sizes, samples, samples)
            found += nugget / (1 - nugget) * densities
            multiplier = (densities * sizes) @ (found - wanted)
            densities *= (wanted + max(multiplier, 0)) / (found + max(-multiplier, 0))
            densities /= densities @ sizes
    return np.asarray(densities[groups] * lengths)


def _drilled_shares(cover: np.ndarray, volumes: np.ndarray) -> np.ndarray:
    """Return the share, from 0 to 1, by which the rock around each probe point counts as drilled.

    The `cover` is about 1 among the samples, however close they are, and falls to 0 past the last of them.
    That fringe counts where the ground ends with it, and not where the ground goes on far beyond.
    """
    inner, is_far = np.interp(cover, _EDGE, (0, 1)), cover < _FAR
    fringe = (1 - inner) * ~is_far
    beyond = (volumes @ is_far) / max(volumes @ fringe, 1e-300)
    return np.asarray(inner + fringe * np.interp(beyond, _BEYOND, (1, 0)))


def _drill_spacing(points: np.ndarray, places: np.ndarray, frame: _Frame, volume: Volume) -> float:
    """Return the spacing of the drilling in the greater part of the ground, whichever way the holes run."""
    low, high = places.min(axis=0), places.max(axis=0)
    probes = frame.points(volume.probes(frame, low, high, 4000)[0])
    mesh = float((high - low).max())
    if len(probes):
        # Ground lies between samples if a step further away from the nearest one comes close to another.
        lags = probes - points[nearest(points, probes)[:, 0]]
        gaps, further = np.linalg.norm(lags, axis=1), probes + 2 * lags
        is_between = np.linalg.norm(further - points[nearest(points, further)[:, 0]], axis=1) < 1.6 * gaps
        if is_between.any():
            mesh = _MESH_PER_GAP * float(np.median(gaps[is_between]))
    some = (places - low)[:: 1 + len(places) // 5000]
    while len(np.unique(np.floor(some / mesh + 1e-6), axis=0)) < min(_LEAST_CELLS, len(some) / 3):
        mesh /= 1.2
    return mesh


def _nugget(points: np.ndarray, values: np.ndarray | None) -> float:
    """Return the nugget's share of the variance, from the ranks of samples and their closest neighbours."""
    found = []
    for column in () if values is None else values.T:
        known = np.isfinite(column)
        own, column = points[known], column[known]
        if len(own) < 10 or not np.ptp(column):
            continue
        _, which, counts = np.unique(column, return_inverse=True, return_counts=True)
        ranks, rows = (np.cumsum(counts) - counts / 2)[which], np.arange(0, len(own), 1 + len(own) // 20_000)
        # All neighbours at the least distance count alike, since rounding would choose among them.
        others = nearest(own, own[rows], 9)[:, 1:]
        gaps = np.linalg.norm(own[others] - own[rows, None], axis=2)
        is_close = gaps <= 1.001 * np.minimum(gaps[:, :1], np.median(gaps[:, 0]))
        found.append(np.square(ranks[others] - ranks[rows, None])[is_close].mean() / 2 / ranks.var())
    return float(np.clip(np.mean(found) - _STRUCTURE, *_NUGGETS)) if found else 0.25
