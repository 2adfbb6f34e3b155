"""A grid that covers the samples, with blocks that suit their spacing and make a quick first run."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from hpcsim.analysis.intercepts import DownHoles
from hpcsim.errors import rounded
from hpcsim.geometry.between import near_or_between
from hpcsim.geometry.fields import BlockField
from hpcsim.geometry.grid import Grid
from hpcsim.journal import Journal

MOST_BLOCKS = 1_000_000  # In the whole grid, of which the mask may keep little.
MOST_SIMULATED, MOST_VALUES = 60_000, 120_000  # Within the mask. Values are blocks times variables.
_ROUND = (1, 1.25, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10)
_FIRST_ROUND = (1, 2, 2.5, 5, 10)
_FEWEST_SITES = 5  # A deposit has at least this many holes, or sampled places in plan.
_GAP = 10  # A deposit lies this many drill spacings from the next.
_LEAST_GROUP = 0.1  # A deposit has at least this share of the samples.
_MOST_HOLES = 500  # The spacing is measured at no more than this many holes.
_NEAR_HOLES = 16  # Each is compared with this many of the nearest holes.


@dataclass(frozen=True)
class Proposal:
    """A proposed grid, with the samples' spacing and the distances for the job's `[mask]`."""

    origin: list[float]
    spacing: list[float]
    shape: list[int]
    sample_spacing: float
    max_distance: float | None
    azimuth: float = 0.0
    max_gap: float | None = None
    discretization: list[int] | None = None

    @property
    def grid(self) -> Grid:
        return Grid.of(self.origin, self.spacing, self.shape, None, self.azimuth)


class Cover(NamedTuple):
    """A box that a proposed grid must cover, and the volume that is simulated in it."""

    extent: np.ndarray  # The lowest and highest coordinates [2, 3].
    volume: float  # The volume of the simulated ground in the box.


def propose(
    points: np.ndarray, holes: np.ndarray | None, variables: int, journal: Journal, cover: Cover | None = None
) -> Proposal:
    """Propose a grid over the ground near the samples, or else over `cover`, that is quick to simulate.

    Blocks start at a quarter of the samples' spacing, and grow until there are few enough for this number of
    `variables`.
    """
    low, high = cover.extent if cover else (points.min(axis=0), points.max(axis=0))
    apart, gap, deposits = drill_spacing(points, holes)
    if deposits > 1:
        journal.warn(
            f"The samples lie in {deposits:,} groups far apart, which share a histogram and a variogram.",
            affects=("grade", "metal"),
            effect=(deposits - 1) * _LEAST_GROUP,
            remedy="If those are several deposits, give each a job.",
        )
    sizes = np.full(len(low), apart / 4)
    if len(low) == 3:
        sizes[2] = min(sizes[2] / 2, (high[2] - low[2]) / 10)
    most = max(min(MOST_SIMULATED, MOST_VALUES / variables), 1000)
    tree = KDTree(points - low)
    probes = np.random.default_rng(0).random((20_000, len(low)))
    spacing = np.array([round_up(size, _FIRST_ROUND) for size in sizes])
    while True:
        first = np.floor(low / spacing)
        shape = np.floor(high / spacing) - first + 1
        radius = max(apart * (1.0 if len(low) == 3 else 2.0), float(np.linalg.norm(spacing)))
        if shape.prod() <= MOST_BLOCKS:
            near = (tree.query((first + probes * shape) * spacing - low)[0] <= radius).mean()
            if (cover.volume / spacing.prod() if cover else near * shape.prod()) <= most:
                break
        spacing = np.array([round_up(size * 1.05) for size in spacing])
    if spacing[0] > apart:
        journal.warn(
            f"For a quick first run, blocks are {rounded(spacing[0])} wide, though samples are about "
            f"{rounded(apart, 2)} apart.",
            affects=(),
            remedy="Edit [grid] for real work.",
        )
    return Proposal(
        [float(f"{value:.14g}") for value in (first + 0.5) * spacing],
        spacing.tolist(),
        [int(count) for count in shape],
        float(f"{apart:.2g}"),
        None if cover else float(f"{radius:.2g}"),
        max_gap=float(f"{gap:.2g}") if not cover and gap > 2.5 * radius else None,
    )


def masked_share(proposal: Proposal, points: np.ndarray) -> float:
    """Return about what share of the proposed grid its mask keeps, for samples at these `points`."""
    assert proposal.max_distance and proposal.max_gap
    grid, count = proposal.grid, 30
    sides = np.multiply(grid.spacing, grid.shape) / count
    origin = grid.to_world((np.divide(grid.shape, 2 * count) - 0.5)[None])[0]
    probes = BlockField.full(
        Grid.of(origin.tolist(), sides.tolist(), [count] * 3, None, grid.azimuth), np.True_
    )
    return near_or_between(probes, points, proposal.max_distance, proposal.max_gap).count / count**3


def drill_spacing(points: np.ndarray, holes: np.ndarray | None) -> tuple[float, float, int]:
    """Return the samples' spacing, the widest usual gap between holes or 0, and the number of deposits."""
    apart, deposits = spacing_in_plan(points, holes)
    if holes is None or points.shape[1] == 2 or not _are_named(holes):
        return apart, 0.0, deposits
    first, third = _spacing_across(points, holes)
    return max(apart, first), 2 * third, deposits


def _spacing_across(points: np.ndarray, holes: np.ndarray) -> tuple[float, float]:
    """Return the upper quartiles of the 3-D distance from a hole to its nearest and third nearest hole.

    A hole is measured at its middle sample. Angled holes can cross in plan and still lie far apart.
    """
    down = DownHoles.of(points[holes != ""], holes[holes != ""])
    each_hole = np.split(points[holes != ""][down.order], np.flatnonzero(np.diff(down.holes)) + 1)
    middles = np.array([own[len(own) // 2] for own in each_hole])
    tried = np.arange(len(middles))[:: len(middles) // _MOST_HOLES + 1]
    near = KDTree(middles).query(middles[tried], min(_NEAR_HOLES, len(middles)))[1]
    distances = [
        sorted(np.linalg.norm(each_hole[other] - middles[own], axis=1).min() for other in others)[1:4]
        for own, others in zip(tried, near, strict=True)
    ]
    first, _, third = np.quantile(distances, 0.75, axis=0)
    return float(first), float(third)


def spacing_in_plan(points: np.ndarray, holes: np.ndarray | None) -> tuple[float, int]:
    """Return the samples' spacing in plan, and the number of separate deposits that they seem to form.

    The spacing is the distance within which three sites in four have a neighbour, or more if the sites are
    clustered. The ground between deposits, or out to scout holes, does not count: the spacing is the largest
    deposit's.
    """
    sites, site_of = _sites(points, holes)
    if len(sites) < 2:
        return float(np.ptp(points, axis=0).max()) / 10, 1
    nearest = KDTree(sites).query(sites[:: len(sites) // 20_000 + 1], k=2)[0][:, 1]
    usual = float(np.quantile(nearest, 0.75))
    cells, cell_of = np.unique(np.round(sites / (2 * usual)), axis=0, return_inverse=True)
    # Unnamed holes are lumped together into sites, which widens their usual spacing.
    gap = _GAP if _are_named(holes) or points.shape[1] == 2 else _GAP / 2
    pairs = KDTree(cells).query_pairs(gap / 2, output_type="ndarray")
    links = coo_array((np.ones(len(pairs), bool), tuple(pairs.T)), shape=(len(cells), len(cells)))
    groups = connected_components(links, directed=False)[1][cell_of.ravel()]
    shares = np.bincount(groups[site_of]) / len(points)
    is_large, largest = shares >= _LEAST_GROUP, groups == shares.argmax()
    if len(shares) > 1 and shares[is_large].sum() > 0.5:
        own = largest[site_of]
        own_holes = None if holes is None else holes[own]
        if _covers_an_area(_sites(points[own], own_holes)[0]):
            apart, deposits = spacing_in_plan(points[own], own_holes)
            return apart, deposits + int(is_large.sum()) - 1
    even = math.sqrt(np.ptp(sites, axis=0).prod() / len(sites))
    return max(usual, even / 2), 1


def _sites(points: np.ndarray, holes: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct sampled places in plan, where a hole is one place, and each sample's index."""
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
    """Say whether the samples have enough different hole names for the holes to be used as sites."""
    return holes is not None and len(set(holes)) >= _FEWEST_SITES


def _covers_an_area(sites: np.ndarray) -> bool:
    """Say whether there are enough sites, spread in two directions, to be a deposit and not a fence."""
    if len(sites) < _FEWEST_SITES:
        return False
    across, along = np.linalg.eigvalsh(np.cov(sites.T))
    return bool(across > along / 100)


def round_up(size: float, steps: tuple[float, ...] = _ROUND) -> float:
    """Return the least of the `steps` times a power of ten that is no less than `size`."""
    power = math.floor(math.log10(size))
    return next(value for step in steps if (value := float(f"{step}e{power}")) >= size * (1 - 1e-9))
