"""A grid that covers the samples, in round numbers, and is quick to simulate."""

import math
from dataclasses import dataclass

import numpy as np
from sklearn.neighbors import KDTree

MOST_BLOCKS, MOST_VALUES = 400_000, 1_200_000  # Values are blocks times variables.
_ROUND = (1, 2, 2.5, 5, 10)


@dataclass(frozen=True)
class Proposal:
    origin: list[float]
    spacing: list[float]
    shape: list[int]
    sample_spacing: float
    max_distance: float


def propose(points: np.ndarray, holes: np.ndarray | None, variables: int) -> Proposal:
    """Blocks start at a quarter of the samples' spacing in plan, and grow until there are few enough."""
    low, high = points.min(axis=0), points.max(axis=0)
    apart = _spacing_in_plan(points, holes)
    sizes = np.full(len(low), apart / 4)
    if len(low) == 3:
        sizes[2] = min(sizes[2] / 2, (high[2] - low[2]) / 10)
    while True:
        spacing = np.array([_round_up(size) for size in sizes])
        first = np.floor(low / spacing)
        shape = np.floor(high / spacing) - first + 1
        if shape.prod() <= max(min(MOST_BLOCKS, MOST_VALUES / variables), 1000):
            break
        sizes *= 1.05
    radius = max(apart * (1.0 if len(low) == 3 else 2.0), float(np.linalg.norm(spacing)))
    return Proposal(
        [float(f"{value:.14g}") for value in (first + 0.5) * spacing],
        spacing.tolist(),
        [int(count) for count in shape],
        float(f"{apart:.2g}"),
        float(f"{radius:.2g}"),
    )


def _spacing_in_plan(points: np.ndarray, holes: np.ndarray | None) -> float:
    """The distance within which three sites in four have a neighbour. A hole is one site."""
    sites = points[:, :2] - points[:, :2].min(axis=0)
    width = float(sites.max())
    if holes is not None and len(set(holes)) >= 5:
        which = np.unique(holes.astype(str), return_inverse=True)[1]
        sites = np.column_stack([np.bincount(which, axis) / np.bincount(which) for axis in sites.T])
    elif points.shape[1] == 3 and width:  # Unnamed holes: the samples down a hole must count as few.
        sites = np.round(sites * 30 / width) * width / 30
    sites = np.unique(sites, axis=0)
    if len(sites) < 2:
        return float(np.ptp(points, axis=0).max()) / 10
    nearest = KDTree(sites).query(sites[:: len(sites) // 20_000 + 1], k=2)[0][:, 1]
    even = math.sqrt(np.ptp(sites, axis=0).prod() / len(sites))
    return max(float(np.quantile(nearest, 0.75)), even / 2)


def _round_up(size: float) -> float:
    power = math.floor(math.log10(size))
    return next(value for step in _ROUND if (value := float(f"{step}e{power}")) >= size * (1 - 1e-9))
