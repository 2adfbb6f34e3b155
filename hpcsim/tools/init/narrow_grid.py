"""A grid along a narrow body's strike, with blocks that are thin across it."""

from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from hpcsim.errors import counted
from hpcsim.geometry.grid import Grid
from hpcsim.journal import Journal
from hpcsim.tools.init.deposit import Deposit
from hpcsim.tools.init.grid import MOST_BLOCKS, Proposal, masked_share, round_up

_MOST_SIMULATED = 100_000  # Blocks within the mask. Most are plainly waste, and cost little.
_LEVEL = 10.0  # A body that dips less has no strike to speak of.
_FEWEST_IN_GROUP = 3  # Fewer intercepts that lie apart from the rest are scout holes.


def propose_along(deposit: Deposit, points: np.ndarray, journal: Journal) -> Proposal:
    """Propose a grid over a narrow body's ore, whose y axis is the strike.

    Blocks start at a third of the drill spacing, and at no more than half the body's thickness as each axis
    crosses it. They grow until the ground between the samples at `points` has few enough.
    """
    body = deposit.body
    apart, azimuth = body.spacing(0.5), round(body.dip_direction + 90) % 180 if body.dip >= _LEVEL else 0
    # Most holes crowd into the best ground, and the few that step out stand for much of the rest.
    gap = float(f"{np.clip(2 * body.spacing(0.9), 3 * apart, 8 * apart):.2g}")
    frame = Grid.of([0, 0, 0], [1, 1, 1], [1, 1, 1], None, azimuth)
    ore = frame.to_indices(_ore_without_scouts(deposit, gap, journal))
    low, high = ore.min(axis=0) - apart, ore.max(axis=0) + apart
    crossings = body.thickness / np.abs(frame.axes @ body.normal).clip(1e-9)
    sizes = np.minimum(apart / 3, crossings / 2)
    while True:
        spacing = np.array([round_up(size / 1.1) for size in sizes])
        first = np.floor(low / spacing)
        shape = (np.floor(high / spacing) - first + 1).astype(int)
        origin = frame.to_world(((first + 0.5) * spacing)[None])[0].round(3)
        reach = float(f"{max(apart / 2, float(np.linalg.norm(spacing)) / 2):.2g}")
        proposal = Proposal(
            origin.tolist(), spacing.tolist(), shape.tolist(), float(f"{apart:.2g}"), reach, azimuth, gap
        )
        if shape.prod() <= MOST_BLOCKS and masked_share(proposal, points) * shape.prod() <= _MOST_SIMULATED:
            return replace(proposal, discretization=_nodes(spacing, crossings))
        sizes = sizes * 1.1


def _nodes(spacing: np.ndarray, crossings: np.ndarray) -> list[int]:
    """Return a block's discretization: about four nodes across the body, and at most three along a side."""
    return np.ceil(4 * spacing / crossings).clip(1, 3).astype(int).tolist()


def _ore_without_scouts(deposit: Deposit, gap: float, journal: Journal) -> np.ndarray:
    """Return the positions of the ore samples, without those of a hole or two over `gap` from all others."""
    centres = deposit.body.intercepts.centres
    tree = KDTree(centres)
    groups = connected_components(tree.sparse_distance_matrix(tree, gap).tocsr(), directed=False)[1]
    sizes = np.bincount(groups)[groups]
    is_kept = sizes >= min(_FEWEST_IN_GROUP, sizes.max())
    if count := int((~is_kept).sum()):
        journal.note(f"The grid does not reach out for {counted(count, 'intercept')} far from all others.")
    return deposit.ore[KDTree(centres[is_kept]).query(deposit.ore)[0] <= gap]
