"""A grid that covers the samples, with blocks that suit their spacing and make a quick first run."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from hpcsim.errors import rounded
from hpcsim.geometry.grid import Grid
from hpcsim.journal import Journal

MOST_BLOCKS = 1_000_000  # In the whole grid, of which the mask may keep little.
MOST_SIMULATED, MOST_VALUES = 60_000, 120_000  # Within the mask. Values are blocks times variables.
_ROUND = (1, 1.25, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10)
_FIRST_ROUND = (1, 2, 2.5, 5, 10)
_FEWEST_SITES, _GAP = 5, 10  # A deposit has so many sites, and is so many spacings from the next.


@dataclass(frozen=True)
class Proposal:
    origin: list[float]
    spacing: list[float]
    shape: list[int]
    sample_spacing: float
    max_distance: float | None
    azimuth: float = 0.0

    @property
    def grid(self) -> Grid:
        return Grid.of(self.origin, self.spacing, self.shape, None, self.azimuth)


class Cover(NamedTuple):
    extent: np.ndarray  # The lowest and highest coordinates [2, 3].
    volume: float  # Of what is simulated within them.


def propose(
    points: np.ndarray, holes: np.ndarray | None, variables: int, journal: Journal, cover: Cover | None = None
) -> Proposal:
    """Blocks start at a quarter of the samples' spacing in plan, and grow until there are few enough.

    They cover the ground near the samples, or else the `cover`.
    """
    low, high = cover.extent if cover else (points.min(axis=0), points.max(axis=0))
    apart, deposits = spacing_in_plan(points, holes)
    if deposits > 1:
        journal.warn(
            f"The samples lie in {deposits:,} groups far apart. If those are several deposits, "
            "give each a job: here they share a grid, a histogram and a variogram."
        )
    sizes = np.full(len(low), apart / 4)
    if len(low) == 3:
        sizes[2] = min(sizes[2] / 2, (high[2] - low[2]) / 10)
    most = max(min(MOST_SIMULATED, MOST_VALUES / variables), 1000)
    tree = KDTree(points - low)
    probes = np.random.default_rng(0).random((20_000, len(low)))
    spacing = np.array([_round_up(size, _FIRST_ROUND) for size in sizes])
    while True:
        first = np.floor(low / spacing)
        shape = np.floor(high / spacing) - first + 1
        radius = max(apart * (1.0 if len(low) == 3 else 2.0), float(np.linalg.norm(spacing)))
        if shape.prod() <= MOST_BLOCKS:
            near = (tree.query((first + probes * shape) * spacing - low)[0] <= radius).mean()
            if (cover.volume / spacing.prod() if cover else near * shape.prod()) <= most:
                break
        spacing = np.array([_round_up(size * 1.05, _ROUND) for size in spacing])
    if spacing[0] > apart:
        journal.warn(
            f"For a quick first run, blocks are {rounded(spacing[0])} wide, though samples are about "
            f"{rounded(apart, 2)} apart. Edit [grid] for real work."
        )
    return Proposal(
        [float(f"{value:.14g}") for value in (first + 0.5) * spacing],
        spacing.tolist(),
        [int(count) for count in shape],
        float(f"{apart:.2g}"),
        None if cover else float(f"{radius:.2g}"),
    )


def spacing_in_plan(points: np.ndarray, holes: np.ndarray | None) -> tuple[float, int]:
    """The distance within which three sites in four have a neighbour, and the number of deposits.

    The ground between deposits, or out to scout holes, does not count: the spacing is the largest deposit's.
    """
    sites, site_of = _sites(points, holes)
    if len(sites) < 2:
        return float(np.ptp(points, axis=0).max()) / 10, 1
    nearest = KDTree(sites).query(sites[:: len(sites) // 20_000 + 1], k=2)[0][:, 1]
    usual = float(np.quantile(nearest, 0.75))
    cells, cell_of = np.unique(np.round(sites / (2 * usual)), axis=0, return_inverse=True)
    gap = (
        _GAP if _are_named(holes) or points.shape[1] == 2 else _GAP / 2
    )  # Unnamed holes are lumped together.
    pairs = KDTree(cells).query_pairs(gap / 2, output_type="ndarray")
    links = coo_array((np.ones(len(pairs), bool), tuple(pairs.T)), shape=(len(cells), len(cells)))
    groups = connected_components(links, directed=False)[1][cell_of.ravel()]
    shares = np.bincount(groups[site_of]) / len(points)
    is_large, largest = shares >= 0.1, groups == shares.argmax()
    if len(shares) > 1 and shares[is_large].sum() > 0.5:
        own = largest[site_of]
        own_holes = None if holes is None else holes[own]
        if _covers_an_area(_sites(points[own], own_holes)[0]):
            apart, deposits = spacing_in_plan(points[own], own_holes)
            return apart, deposits + int(is_large.sum()) - 1
    even = math.sqrt(np.ptp(sites, axis=0).prod() / len(sites))
    return max(usual, even / 2), 1


def _sites(points: np.ndarray, holes: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """The places in plan, of which a hole is one, and each sample's."""
    sites, which = points[:, :2] - points[:, :2].min(axis=0), np.arange(len(points))
    width = float(sites.max())
    if holes is not None and _are_named(holes):
        which = np.unique(holes.astype(str), return_inverse=True)[1]
        sites = np.column_stack([np.bincount(which, axis) / np.bincount(which) for axis in sites.T])
    elif points.shape[1] == 3 and width:  # Unnamed holes: the samples down a hole must count as few.
        sites = np.round(sites * 30 / width) * width / 30
    sites, distinct = np.unique(sites, axis=0, return_inverse=True)
    return sites, distinct.ravel()[which]


def _are_named(holes: np.ndarray | None) -> bool:
    return holes is not None and len(set(holes)) >= _FEWEST_SITES


def _covers_an_area(sites: np.ndarray) -> bool:
    """A fence of holes, or the trace of one, is no deposit."""
    if len(sites) < _FEWEST_SITES:
        return False
    across, along = np.linalg.eigvalsh(np.cov(sites.T))
    return bool(across > along / 100)


def _round_up(size: float, steps: tuple[float, ...]) -> float:
    power = math.floor(math.log10(size))
    return next(value for step in steps if (value := float(f"{step}e{power}")) >= size * (1 - 1e-9))
