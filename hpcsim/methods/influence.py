"""The blocks that an update must draw again: those with a node whose neighbours, or their values, change."""

from itertools import product
from typing import NamedTuple

import numpy as np

from hpcsim.geometry.ellipsoid import half_widths
from hpcsim.geometry.fields import BlockField
from hpcsim.geometry.grid import turn
from hpcsim.geometry.nodes import Part
from hpcsim.kriging.nodes import search_nodes
from hpcsim.kriging.search import Neighbourhood, SampleSearch, place_keys
from hpcsim.methods.problem import Problem
from hpcsim.parallel.halo import Share

_PATCH_SPAN = 4  # A node may take the neighbours of a place up to this many nodes away.


class HashedPoints(NamedTuple):
    """The conditioning points before or after an update, with their search and a hash of each point."""

    search: SampleSearch
    marks: np.ndarray  # int64 [point]: random bits that change with its place or its values

    @classmethod
    def of(cls, problem: Problem) -> "HashedPoints":
        """Return a problem's samples, each hashed by its place and its values in all the fields."""
        marks = place_keys(problem.points)
        for values in problem.values:
            marks = place_keys(np.column_stack([values, *np.divmod(marks, 2**32)]))
        return cls(problem.sample_search(), marks)

    def fingerprints(self, found: np.ndarray) -> np.ndarray:
        """Return one hash for each row of neighbours in `found` [target, k], which depends on their order."""
        return (np.append(self.marks, 0)[found] * (2 * np.arange(found.shape[1]) + 1)).sum(axis=1)

    def unlike(self, other: "HashedPoints") -> np.ndarray:
        """Return the coordinates of the points that `other` lacks, or has with other values or ranks."""
        mine, theirs = (each.marks ^ each.search.crowding.view(np.int64) for each in (self, other))
        return self.search.points[np.isin(mine, np.setxor1d(mine, theirs, assume_unique=True))]


def disturbed(before: HashedPoints, after: HashedPoints) -> np.ndarray:
    """Return the simulated coordinates of the points that an update adds, removes, changes or ranks anew."""
    return np.concatenate([before.unlike(after), after.unlike(before)])


def in_ellipsoid(sources: np.ndarray, ellipsoid: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Return for each target whether the search ellipsoid about it holds any of the `sources`."""
    return SampleSearch(sources, Neighbourhood(ellipsoid, ellipsoid)).find(targets, 1)[:, 0] >= 0


def changed_blocks(before: HashedPoints, after: HashedPoints, k: int, share: Share) -> np.ndarray:
    """Return the numbers of the blocks with a node whose k neighbours differ after an update. Collective."""
    grid, ellipsoid = share.grid, after.search.neighbourhood.ellipsoid
    assert ellipsoid is not None
    part = Share.of(share.team, blocks_near(share.mask, disturbed(before, after), ellipsoid)).part
    prints = np.zeros((2, len(part)), np.int64)
    for points, own in zip((before, after), prints, strict=True):
        for rows, _, found in search_nodes(points.search, grid, part.nodes, min(k, len(points.marks))):
            each = np.broadcast_to(points.fingerprints(found)[:, None] + rows.shape[1], rows.shape)
            own[rows[rows >= 0]] = each[rows >= 0]
    differs = (prints[0] != prints[1]).reshape(-1, grid.nodes_per_block).any(axis=1)
    return np.concatenate(share.team.all_gather(part.blocks[differs]))


def blocks_near(mask: BlockField, sources: np.ndarray, ellipsoid: np.ndarray) -> BlockField:
    """Return a mask of the blocks of `mask` with a node whose search ellipsoid may hold any of `sources`.

    It has all such blocks, and may have a few more.
    """
    grid, near = mask.grid, np.zeros(0, np.int64)
    if len(sources):
        corners = np.array(list(product((-1, 1), repeat=3))) * (
            np.add(grid.discretization, 2 * _PATCH_SPAN) / 2
        )
        corners[:, grid.dimension :] = 0
        ellipsoid = ellipsoid / (
            1 + np.linalg.norm(turn(corners, ellipsoid @ grid.node_steps.T), axis=1).max()
        )
        spans = half_widths(ellipsoid, grid.axes) / grid.spacing
        indices = grid.to_indices(sources)
        low, high = (
            np.clip(end, 0, grid.shape).astype(int)
            for end in (indices.min(0) - spans, indices.max(0) + spans + 1)
        )
        near = Part(mask, np.array([low, high])).blocks
        near = near[in_ellipsoid(sources, ellipsoid, grid.to_world(grid.block_indices(near)))]
    return BlockField.of_blocks(grid, near)
