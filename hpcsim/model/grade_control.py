"""The samples that a mine will take for grade control, and the nodes on which they lie."""

from dataclasses import dataclass
from typing import Literal, NamedTuple, get_args

import numpy as np

from hpcsim.geometry.grid import Grid
from hpcsim.geometry.node_codes import NodeCodes

MeshRole = Literal["sampled", "sampled 2", "sampled 3"]
MESH_ROLES: tuple[MeshRole, ...] = get_args(MeshRole)
_PATTERN = 6  # Holes along each side of a pattern.
_SHIFTS = 0.7548776662, 0.5698402910  # Multiples of these two spread evenly over a square.
_ROUNDING = 1e-6


class _Places(NamedTuple):
    """The indices of nodes within the cells of a mesh, along one axis."""

    nodes: np.ndarray  # Each node's index, counted from the first in its cell.
    widths: np.ndarray  # The number of nodes across that cell.


@dataclass(frozen=True)
class SampleMesh:
    """Vertical holes, with one sample in each cell of a mesh that starts at the grid's corner.

    A real pattern takes no notice of the mining units. So each pattern of six by six holes has its own
    offset, and holes lie anywhere within the units.
    """

    role: MeshRole  # The role of the outputs that hold each block's mean sample.
    spacing: tuple[float, ...]  # Along the grid's axes. It is no finer than the nodes.
    names: tuple[str, ...]  # The grades that are assayed.

    def holds(self, grid: Grid, blocks: np.ndarray) -> np.ndarray:
        """Return whether each node [block, node] of these blocks has a sample."""
        indices = grid.block_indices(blocks) * grid.discretization
        x, y, z = (indices[:, [axis]] + np.arange(side) for axis, side in enumerate(grid.discretization))
        x, y = x[:, None, :], y[:, :, None]
        (i, along_x), (j, along_y) = self._cells(grid, 0, x), self._cells(grid, 1, y)
        pattern = i // _PATTERN + 7 * (j // _PATTERN)
        has_hole = _is_at(along_x, (0.3 + pattern * _SHIFTS[0]) % 1)
        has_hole &= _is_at(along_y, (0.3 + pattern * _SHIFTS[1]) % 1)
        is_sampled = _is_at(self._cells(grid, 2, z)[1], 0.5)
        return (is_sampled[:, :, None, None] & has_hole[:, None]).reshape(len(blocks), grid.nodes_per_block)

    def counts(self, grid: Grid, nodes: NodeCodes | None, blocks: np.ndarray) -> np.ndarray:
        """Return how many samples each of these blocks has in simulated ground, which `nodes` may limit."""
        held = self.holds(grid, blocks)
        if nodes:
            held &= nodes.table[nodes.patterns.at(grid.block_indices(blocks))] >= 0
        return np.count_nonzero(held, axis=1)

    def _cells(self, grid: Grid, axis: int, nodes: np.ndarray) -> tuple[np.ndarray, _Places]:
        """Return the cell of each of the `nodes` along an axis, and its index within that cell."""
        ratio = max(self.spacing[axis] / grid.node_spacing[axis], 1) if axis < len(self.spacing) else 1
        starts = np.floor(np.arange(grid.node_shape[axis] / ratio + 2) * ratio + _ROUNDING).astype(np.int64)
        cells = starts.searchsorted(nodes, "right") - 1
        return cells, _Places(nodes - starts[cells], np.diff(starts)[cells])


def _is_at(places: _Places, share: np.ndarray | float) -> np.ndarray:
    """Return whether each place is the one that lies this `share` of the way across its cell."""
    return np.asarray(places.nodes == np.floor(places.widths * share))


@dataclass(frozen=True)
class GradeControl:
    """The meshes on which a run takes grade-control samples, and those samples' error."""

    meshes: tuple[SampleMesh, ...]  # The job's own comes first.
    error: float  # The relative standard deviation of a sample.

    @classmethod
    def of(
        cls,
        spacing: tuple[float, ...],
        error: float,
        grid: Grid,
        names: tuple[str, ...],
        deciding: tuple[str, ...],
    ) -> "GradeControl":
        """Return the job's mesh, which samples all the `names`, and two more to compare it with.

        Those have other spacings in plan, and sample only the grades that are `deciding` what is ore.
        """
        can_halve = (np.divide(spacing[:2], grid.node_spacing[:2]) >= 2 - _ROUNDING).all()
        others = [
            SampleMesh(role, (factor * spacing[0], factor * spacing[1], *spacing[2:]), deciding)
            for role, factor in zip(MESH_ROLES[1:], (0.5 if can_halve else 1.5, 2), strict=True)
        ]
        return cls((SampleMesh(MESH_ROLES[0], spacing, names), *others), error)
