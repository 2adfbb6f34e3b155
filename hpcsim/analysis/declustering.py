"""Declustering and despiking: what each sample counts for in a histogram, and how equal values rank."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpcsim.analysis.spacing import nearest_gaps
from hpcsim.covariance.model import Covariance
from hpcsim.geometry.fields import BlockField
from hpcsim.geometry.windows import window_of
from hpcsim.kriging.search import Neighbourhood, SampleSearch, nearest, shape_keys
from hpcsim.kriging.solve import krige
from hpcsim.transforms.normal_score import NormalScore

ORIGINS = 10  # The number of shifted meshes that cell weights are averaged over.
FEW_SAMPLES = 30  # A histogram should rest on at least this many effective samples.
_FLAT_CELL = 3  # The height of an automatic cell, in distances between neighbouring samples.
_KRIGING_SAMPLES = 24
_LEAST_FOR_VARIOGRAM = 50
_WINDOW = 128  # The side, in blocks, of the windows in which a large mask is read.

# Steps of an additive sequence that fills a cube evenly: powers of 1 / g, where g^4 = g + 1.
_EVEN_STEPS = 1.2207440846057596 ** -np.arange(1, 4)


class CellScan(NamedTuple):
    """The declustered mean against the size of the cells. In 2-D a size's third number is 1."""

    sizes: np.ndarray  # [k, 3], growing
    means: np.ndarray  # [k]
    best: np.ndarray  # [3]: the given size, or else the automatic one


def even_points(count: int) -> np.ndarray:
    """Return points [count, 3] that fill the unit cube evenly."""
    return (np.arange(1, count + 1)[:, None] * _EVEN_STEPS) % 1


def probe_points(mask: BlockField, count: int) -> np.ndarray:
    """Return about `count` points [point, 3] that are spread evenly through the blocks of `mask`."""
    grid = mask.grid
    if count >= mask.count:
        blocks = np.repeat(mask.blocks(), count // mask.count)
    else:  # One from each run of blocks. A fixed step could fall in time with the grid's rows.
        starts = np.arange(count)
        blocks = mask.nth(
            ((starts + starts * 0.6180339887498949 % 1) * (mask.count / count)).astype(np.int64)
        )
    inside = even_points(len(blocks)) - 0.5
    inside[:, grid.dimension :] = 0
    return grid.to_world(grid.block_indices(blocks) + inside)


def nearest_weights(points: np.ndarray, mask: BlockField) -> np.ndarray:
    """Return polygonal declustering weights: the share of the domain that is nearest to each sample.

    The domain is the blocks of `mask`, which may also give each block a volume. A sample that is nearest to
    none of it keeps a tiny weight.
    """
    probes = probe_points(mask, int(np.clip(100 * len(points), 200_000, 2_000_000)))
    owners = nearest(points, probes)[:, 0]
    counts = np.maximum(np.bincount(owners, mask.at_blocks(mask.grid.block_of(probes)), len(points)), 0.1)
    return counts / counts.sum()


def kriging_weights(points: np.ndarray, mask: BlockField, covariance: Covariance) -> np.ndarray:
    """Return declustering weights from each sample's ordinary-kriging weights, summed over the `mask`.

    They sum to 1. A screened sample, whose own sum is zero or negative, keeps a tiny weight.
    """
    probes = probe_points(mask, int(np.clip(20 * len(points), 40_000, 1_000_000)))
    search = SampleSearch(points, Neighbourhood(covariance.nearness(), spread=True, for_fit=True))
    sums = np.zeros(len(points))
    for start in range(0, len(probes), 50_000):
        targets = probes[start : start + 50_000]
        neighbours = search.find(targets, min(_KRIGING_SAMPLES, len(points)))
        weights = krige(covariance, targets, points, neighbours, ordinary=True).weights
        sums += np.bincount(neighbours[neighbours >= 0], weights[neighbours >= 0], len(points))
    sums = np.maximum(sums, 1e-3 * (np.abs(sums).mean() or 1.0))
    return sums / sums.sum()


def cell_weights(
    points: np.ndarray, dimension: int, size: Sequence[float] | np.ndarray, origins: int = ORIGINS
) -> np.ndarray:
    """Return cell-declustering weights that sum to 1, for cells with this `size` along each axis.

    Every occupied cell has the same weight, which its samples share. As in GSLIB's declus, this is averaged
    over meshes whose origins step back along a cell's diagonal from the samples' lowest corner.
    """
    sides = np.asarray(size, float)[:dimension, None]
    offsets = np.ascontiguousarray((points - points.min(axis=0)).T[:dimension]) / sides
    step = np.minimum(1 / origins, offsets.max(axis=1, keepdims=True) / 2)
    weights = np.zeros(len(points))
    for origin in range(origins):
        # The margin puts samples that lie on a face all on one side of it, however they round.
        shares = 1 / _cell_counts(np.floor(offsets + (origin * step + 1e-6)))
        weights += shares / shares.sum()
    return weights / origins


def automatic_size(points: np.ndarray, dimension: int) -> np.ndarray:
    """Return the size [3] of a declustering cell that holds about one sample, or one hole, in sparse ground.

    Its width is the distance to the third neighbour, at the median by area and not by count. In 3-D the
    neighbours are those of a thin bench, which a hole crosses about once, and the cell is flat.
    Values play no part: the size with the lowest or highest mean would also follow their noise.
    """
    places = points - points.min(axis=0)
    places = places[np.lexsort(places.T[::-1])]
    places = places[np.append(True, np.diff(places, axis=0).any(axis=1))]
    extent = float(places[:, :2].max()) or 1.0
    if len(places) < 5:
        return np.array([extent / 2, extent / 2, extent / 2 if dimension == 3 else 1.0])
    bench = 1.0
    if dimension == 3:
        bench = float(np.median(nearest_gaps(places)))
        places[:, 2] = np.floor(places[:, 2] / bench + 1e-6) * 4 * extent
    spacings = np.sort(nearest_gaps(places, 3))
    spacings = spacings[(spacings > 0) & (spacings < 2 * extent)]
    width = extent / 2
    if len(spacings):
        # A few outlying samples must not pass for a sparse mesh.
        outlying = min(max(4, len(spacings) // 200), len(spacings) // 2)
        areas = np.cumsum(np.minimum(spacings, spacings[-1 - outlying]) ** 2)
        middle = min(int(np.searchsorted(areas, areas[-1] / 2)), len(spacings) - 1 - outlying)
        width = min(width, float(spacings[middle]))
    return np.array([width, width, min(width, _FLAT_CELL * bench) if dimension == 3 else 1.0])


def near_ground(points: np.ndarray, mask: BlockField) -> np.ndarray:
    """Return a mask of the samples that lie in the blocks of `mask`, or close to them.

    Close means within one block or half a declustering cell. That cell is the `automatic_size` of the samples
    inside, so that holes far off do not affect it.
    """
    grid = mask.grid
    is_near = mask.at_blocks(grid.block_of(points))
    if is_near.all() or is_near.sum() < 5:
        return is_near
    reach = np.maximum(automatic_size(points[is_near], grid.dimension) / 2 / grid.spacing, 1)
    places = grid.to_indices(points) + 0.5
    lows, highs = (each.clip(0, grid.shape).astype(np.int64) for each in (places - reach, places + reach + 1))
    doubtful = np.flatnonzero(~is_near & (lows < highs).all(axis=1))
    for rows in (doubtful[some] for some in _close_together(lows[doubtful])):
        corner = lows[rows].min(axis=0)
        ground = mask.read(window_of(np.array([corner, highs[rows].max(axis=0)])))
        is_near[rows] = [ground[window_of(np.array([lows[n], highs[n]]) - corner)].any() for n in rows]
    return is_near


def _close_together(indices: np.ndarray) -> list[np.ndarray]:
    """Group the rows of block `indices` [n, 3] by the small window of the grid that each falls in."""
    keys = (indices // _WINDOW) @ np.array([1, 2**20, 2**40])
    order = np.argsort(keys, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(keys[order])) + 1) if len(keys) else []


def samples_to_decluster(is_near: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return a mask of the samples to decluster: the ones that `is_near` marks, or all if too few are.

    The near samples must be enough for each column of `values` [sample, variable], which has NaN for no
    value.
    """
    known = np.isfinite(values)
    is_enough = known[is_near].sum(axis=0) >= np.minimum(known.sum(axis=0), FEW_SAMPLES)
    return is_near | ~is_enough.all()


def samples_for_variogram(is_weighed: np.ndarray) -> np.ndarray:
    """Return a mask of the samples to fit a variogram to: those with weight, or all if those are too few.

    Only the samples that have weight in the histogram have normal scores with a variance of 1.
    """
    return is_weighed | (is_weighed.sum() < _LEAST_FOR_VARIOGRAM)


def automatic_weights(
    points: np.ndarray, dimension: int, chosen: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Decluster the `chosen` samples in cells of their `automatic_size`. Return the weights and that size.

    The other samples get a weight of 0.
    """
    weights, size = np.zeros(len(points)), automatic_size(points[chosen], dimension)
    weights[chosen] = cell_weights(points[chosen], dimension, size)
    return weights, size


def scan_cells(
    points: np.ndarray, values: np.ndarray, dimension: int, given: Sequence[float] | None = None
) -> CellScan:
    """Return the declustered mean for a series of cell sizes around the `given` or the automatic one.

    The widths run from an eighth of that size to four times it, and all cells have one height. A sample whose
    value is NaN still takes its share of a cell.
    """
    best = np.array([*given, 1.0][:3]) if given else automatic_size(points, dimension)
    known = np.isfinite(values)
    sizes = np.tile(best, (21, 1))
    sizes[:, :2] *= 2 ** (np.arange(-12, 9)[:, None] / 4)
    means = [
        np.average(values[known], weights=cell_weights(points, dimension, size)[known]) for size in sizes
    ]
    return CellScan(sizes, np.array(means), best)


def _cell_counts(cells: np.ndarray) -> np.ndarray:
    """Return how many samples lie in each sample's cell, from the cells' indices [axis, sample]."""
    numbers = np.zeros(cells.shape[1], np.int64)
    for indices in cells:
        if indices.max() > len(numbers):
            indices = np.unique(indices, return_inverse=True)[1]
        numbers = numbers * (int(indices.max()) + 1) + indices.astype(np.int64)
        if numbers.max() > 32 * len(numbers):  # Memory must not grow with the empty cells.
            numbers = np.unique(numbers, return_inverse=True)[1]
    return np.bincount(numbers)[numbers]


def tie_breakers(points: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return a rank for each sample by which equal `values` are ordered when they are despiked.

    Tied samples rank by the mean of their 8 nearest neighbours, and then by that of their 32 nearest. Any
    that are still tied rank by a hash of their place, since the order of the samples would make a trend.
    """
    _, which, counts = np.unique(values, return_inverse=True, return_counts=True)
    tied = np.flatnonzero(counts[which] > 1)
    ranks = np.zeros(len(values))
    if len(tied):
        around = values[nearest(points, points[tied], min(33, len(points)))[:, 1:]]
        order = np.lexsort((shape_keys(points[tied]), around.sum(axis=1), around[:, :8].sum(axis=1)))
        ranks[tied[order]] = np.arange(len(tied))
    return ranks


def despiked_scores(
    points: np.ndarray,
    values: np.ndarray,
    weights: np.ndarray | None = None,
    limits: tuple[float, float] | None = None,
) -> tuple[NormalScore, np.ndarray]:
    """Return a normal-score transform and the samples' scores, with ties ranked by nearby values."""
    return NormalScore.fit(values, weights, limits, tie_breakers(points, values))
