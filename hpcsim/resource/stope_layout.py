"""Where the stopes lie: a frame of levels and sections along the body, and the best stopes of each panel.

Lengths run along the grid's axes from its lowest corner. A *cell* is the ground about a node of `zone_grid`.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import NamedTuple

import numpy as np

from hpcsim.geometry.coordinates import Surface
from hpcsim.geometry.grid import Grid
from hpcsim.geometry.meshes import Mesh
from hpcsim.geometry.node_codes import NodeCodes
from hpcsim.mining.attitudes import Attitude
from hpcsim.mining.stopes import StopePanel, Widths
from hpcsim.resource.ground import LabelledNodes
from hpcsim.resource.stope_values import PayingGround, PortionValues

# The faces of a box whose corner n has the bits (across, along, up) of n, anticlockwise from outside.
_FACES = np.array([[0, 1, 3, 2], [4, 6, 7, 5], [0, 4, 5, 1], [2, 3, 7, 6], [0, 2, 6, 4], [1, 5, 7, 3]])
_GAP = 1e-4  # Each solid is so much shorter than its panel, so that no two share a face.
_BYTES_PER_CELL = 400  # The memory for a panel's cell, which has five places for a wall.
_PATCH = 128  # The topography is read in squares of this many columns of cells.
_VOID = 1e-6  # The cost of a void over that of waste. It keeps a stope from reaching into a void for nothing.


class SiteCells(NamedTuple):
    """The block, the kind of ground and the zone of some cells. Arrays are [row, cell across the body]."""

    blocks: np.ndarray  # Their numbers, or -1 beyond the grid.
    kinds: np.ndarray  # Of ground, or -1.
    zones: np.ndarray
    is_simulated: np.ndarray
    is_waste: np.ndarray  # Whether a cell has rock that is not simulated, whether it is known or not.


@dataclass(frozen=True, eq=False)
class Site:
    """All the rock that stopes could take, within the grid and beyond it."""

    nodes: LabelledNodes  # The ground and its zones.
    wall: int  # The kind of wall rock.
    barred: int  # The zones before this one take their ground first.
    values: PortionValues
    surface: Surface | None
    depleted: NodeCodes | None
    _heights: dict[tuple[int, int], np.ndarray] = field(default_factory=dict)  # By patch of columns.

    @property
    def grid(self) -> Grid:
        return self.nodes.patterns.grid

    def cells(self, indices: np.ndarray) -> SiteCells:
        """Return the cells with these `indices` [row, cell, 3] along x, y and z."""
        grid, flat = self.grid, indices.reshape(-1, 3)
        blocks, inner = np.divmod(flat, grid.discretization)
        is_inside = ((blocks >= 0) & (blocks < grid.shape)).all(axis=1)
        numbers = np.where(
            is_inside, np.ravel_multi_index(tuple(blocks.T[::-1]), grid.shape[::-1], "clip"), -1
        )
        nodes = np.ravel_multi_index(tuple(inner.T[::-1]), grid.discretization[::-1])
        distinct, which = np.unique(numbers, return_inverse=True)
        patterns = self.nodes.patterns.at_blocks(distinct)[which]
        kinds = self.nodes.kinds[patterns, nodes]
        is_unknown = kinds < 0
        if self.depleted:
            is_unknown &= self.depleted.table[self.depleted.patterns.at_blocks(distinct)[which], nodes] < 0
        if self.surface:
            is_unknown &= self._is_underground(flat, self.surface)
        is_wall = kinds == self.wall
        found = (
            numbers,
            kinds,
            self.nodes.labels[patterns, nodes],
            (kinds >= 0) & ~is_wall,
            is_unknown | is_wall,
        )
        return SiteCells(*(each.reshape(indices.shape[:2]) for each in found))

    def panel(self, cells: SiteCells, shifts: np.ndarray) -> StopePanel:
        """Return `cells` as a panel for the optimizer, each with the value of a whole block of its rock."""
        waste = self.values.waste
        values = np.where(cells.is_waste, waste, _VOID * min(waste, 0))
        values[cells.is_simulated] = self.values.at(
            cells.blocks[cells.is_simulated], cells.kinds[cells.is_simulated]
        )
        return StopePanel(values, shifts, cells.zones < self.barred)

    def _is_underground(self, cells: np.ndarray, surface: Surface) -> np.ndarray:
        """Return whether the centre of each of the `cells` [n, 3] lies below the `surface`."""
        grid, (patches, inner) = self.grid, np.divmod(cells[:, :2], _PATCH)
        heights, (low, high) = np.empty(len(cells)), (patches.min(axis=0), patches.max(axis=0) + 1)
        for patch in product(range(low[0], high[0]), range(low[1], high[1])):
            if patch not in self._heights:
                columns = np.indices((_PATCH, _PATCH, 1)).reshape(3, -1).T + np.multiply([*patch, 0], _PATCH)
                places = grid.to_world((columns + 0.5) / grid.discretization - 0.5)
                self._heights[patch] = surface.heights(places)[0].astype(np.float32).reshape(_PATCH, _PATCH)
            is_own = (patches == patch).all(axis=1)
            heights[is_own] = self._heights[patch][*inner[is_own].T]
        return grid.first_node[2] + grid.node_spacing[2] * cells[:, 2] <= heights


class Stope(NamedTuple):
    """One stope with its overbreak. Its volumes are in blocks."""

    panel: tuple[int, int]  # Its section and its level.
    attitude: Attitude
    walls: np.ndarray  # Where the two walls cross the middle of the panel.
    ground: np.ndarray  # [3, portion]: the block, kind and zone of each portion that it takes
    shares: np.ndarray  # [portion]: its share of the block. Unknown rock in the grid has the kind -1.
    simulated: float
    waste: float


@dataclass(frozen=True, eq=False)
class Frame:
    """The panels in which stopes are sought: on sections along the strike and on levels up the dip."""

    grid: Grid  # With the cells as its nodes.
    attitude: Attitude  # Of the whole body.
    start: np.ndarray  # The first cell of the first panel, along and up.
    size: np.ndarray  # The cells of a panel, along and up.
    step: np.ndarray  # The cells from one panel to the next, with any pillar between them.

    @classmethod
    def over(
        cls,
        grid: Grid,
        attitude: Attitude,
        gains: PayingGround,
        sides: Sequence[float],
        pillars: Sequence[float],
    ) -> "Frame":
        """Return the panels with these true `sides` and `pillars`, starting at the first profitable rock."""
        cell, axes = _true_cell(grid, attitude), [*attitude.axes[1:]]
        size = np.rint(sides / cell).clip(1).astype(np.int64)
        gaps = np.ceil(pillars / cell - 1e-6).astype(np.int64)
        return cls(grid, attitude, gains.first[:, axes].min(axis=0), size, size + gaps)

    @property
    def sides(self) -> np.ndarray:
        """A stope's true length and height."""
        return self.size * _true_cell(self.grid, self.attitude)

    def panel_bytes(self, gains: PayingGround, widths: Widths) -> float:
        """Return about the most memory, in bytes, that it takes to find the stopes of one panel."""
        (across, *axes), cell = self.attitude.axes, self.grid.node_spacing
        lean = (self.size * cell[axes] * (np.abs(self.attitude.slopes) + 1)).sum()
        margin = (self.attitude.stretch * (widths.least + widths.overbreak) + lean) / cell[across]
        cells = gains.last[:, across].max() - gains.first[:, across].min() + 2 * margin
        return float(_BYTES_PER_CELL * self.size.prod(dtype=float) * cells)

    def stopes(self, site: Site, gains: PayingGround, widths: Widths, follows: bool) -> Iterator[Stope]:
        """Yield the best stopes of each panel. With `follows`, each takes the body's local attitude."""
        members, blur = self._members(gains), max(self.grid.spacing) / 2
        for panel in sorted(members):
            attitude = self.attitude
            if follows:
                around = [(panel[0] + along, panel[1] + up) for along, up in product((-1, 0, 1), repeat=2)]
                near = np.unique(np.concatenate([members.get(each, members[panel][:0]) for each in around]))
                attitude = attitude.near(gains.centres[near], gains.amounts[near], blur)
            own, across = members[panel], attitude.axes[0]
            ends = int(gains.first[own, across].min()), int(gains.last[own, across].max()) + 1
            yield from self._of_panel(site, panel, attitude, ends, widths)

    def corners(self, stope: Stope) -> np.ndarray:
        """Return a stope's eight corners [8, 3], whose numbers have the bits across, along and up."""
        axes, bits = self.attitude.axes, np.indices((2, 2, 2)).reshape(3, -1).T
        cell = self.grid.node_spacing[[*axes[1:]]]
        offsets = (bits[:, 1:] - 0.5) * (1 - _GAP) * self.size * cell
        corners = np.empty((8, 3))
        corners[:, axes[0]] = stope.walls[bits[:, 0]] + (offsets * stope.attitude.slopes).sum(axis=1)
        corners[:, axes[1:]] = (self.start + self.step * stope.panel + self.size / 2) * cell + offsets
        return self.grid.to_world(corners / self.grid.spacing - 0.5)

    def solid(self, stopes: Sequence[Stope]) -> Mesh:
        """Return a mesh with a closed box for each of the `stopes`."""
        is_mirrored = np.linalg.det(np.eye(3)[[*self.attitude.axes]]) < 0
        triangles = (_FACES[:, ::-1] if is_mirrored else _FACES)[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
        every = triangles + 8 * np.arange(len(stopes))[:, None, None]
        return Mesh(np.reshape([*map(self.corners, stopes)], (-1, 3)), every.reshape(-1, 3))

    def stand_alone(self, stopes: Sequence[Stope], reach: float) -> np.ndarray:
        """Return which `stopes` come within `reach` of none on the next section or level."""
        by_panel, is_alone = defaultdict(list), np.ones(len(stopes), bool)
        for number, stope in enumerate(stopes):
            by_panel[stope.panel].append(number)
        halves = self.step * self.grid.node_spacing[[*self.attitude.axes[1:]]] / 2
        for (number, stope), axis in product(enumerate(stopes), (0, 1)):
            own = stope.walls + stope.attitude.slopes[axis] * halves[axis]
            for other in by_panel.get((stope.panel[0] + 1 - axis, stope.panel[1] + axis), ()):
                theirs = stopes[other].walls - stopes[other].attitude.slopes[axis] * halves[axis]
                if max(own[0], theirs[0]) - min(own[1], theirs[1]) <= reach * self.attitude.stretch:
                    is_alone[[number, other]] = False
        return is_alone

    def _members(self, gains: PayingGround) -> dict[tuple[int, int], np.ndarray]:
        """Return the positions among the `gains` of those that reach into each panel."""
        axes, members = [*self.attitude.axes[1:]], defaultdict(list)
        first = -((self.start + self.size - 1 - gains.first[:, axes]) // self.step)
        last = (gains.last[:, axes] - self.start) // self.step
        for offset in np.ndindex(*(last - first + 1).max(axis=0)):
            own = np.flatnonzero((first + offset <= last).all(axis=1))
            panels, which, counts = np.unique(first[own] + offset, False, True, True, axis=0)
            groups = np.split(own[np.argsort(which.ravel(), kind="stable")], counts.cumsum()[:-1])
            for (section, level), group in zip(panels.tolist(), groups, strict=False):
                members[section, level].append(group)
        return {panel: np.concatenate(groups) for panel, groups in members.items()}

    def _of_panel(
        self, site: Site, panel: tuple[int, int], attitude: Attitude, ends: tuple[int, int], widths: Widths
    ) -> Iterator[Stope]:
        """Yield the stopes of a panel in which only the cells between these `ends` can gain."""
        across, *axes = attitude.axes
        cell, rows = self.grid.node_spacing, np.indices(tuple(self.size)).reshape(2, -1).T
        shifts = ((rows + 0.5 - self.size / 2) * cell[axes] * attitude.slopes).sum(axis=1) / cell[across]
        widths = widths.times(attitude.stretch / cell[across])
        margin = int(np.ceil(widths.least + widths.overbreak + 2 * np.abs(shifts).max()))
        first = ends[0] - margin
        indices = np.empty((len(rows), ends[1] + margin - first, 3), np.int64)
        indices[..., axes] = (self.start + self.step * panel + rows)[:, None]
        indices[..., across] = first + np.arange(indices.shape[1])
        own = site.panel(cells := site.cells(indices), shifts)
        for walls in own.stopes(widths):
            shares = own.shares(walls) / self.grid.nodes_per_block
            is_taken = (shares > 0) & (cells.blocks >= 0) & (cells.is_simulated | cells.is_waste)
            keys = np.array([each[is_taken] for each in (cells.blocks, cells.kinds + 1, cells.zones)])
            sides = keys.max(axis=1) + 1
            portions, which = np.unique(np.ravel_multi_index(tuple(keys), sides), return_inverse=True)
            yield Stope(
                panel,
                attitude,
                (first + walls) * cell[across],
                np.unravel_index(portions, sides) - np.c_[[0, 1, 0]],
                np.bincount(which, shares[is_taken]),
                float(shares[cells.is_simulated].sum()),
                float(shares[cells.is_waste].sum()),
            )


def _true_cell(grid: Grid, attitude: Attitude) -> np.ndarray:
    """Return a cell's length along the body, and its height: upright on levels, and else along the dip."""
    lengths = np.hypot(1, attitude.slopes)
    return grid.node_spacing[[*attitude.axes[1:]]] * [lengths[0], 1 if attitude.axes[2] == 2 else lengths[1]]
