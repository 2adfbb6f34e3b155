"""The ground that two models have both simulated, whatever their grids, and the ore that each finds in it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hpcsim.geometry.grid import Grid
from hpcsim.geometry.meshes import Mesh
from hpcsim.geometry.node_codes import Flagged, NodeCodes, as_patterns, node_levels, node_window, zone_grid
from hpcsim.geometry.nodes import column_points
from hpcsim.geometry.windows import tile_window
from hpcsim.geometry.wireframes import Wireframes
from hpcsim.model.model import Model
from hpcsim.parallel.layout import in_turn
from hpcsim.parallel.team import Team
from hpcsim.resource.ground import MinableGround, Portions
from hpcsim.resource.groupings import INSIDE, OUTSIDE, WITHIN, CutBlocks
from hpcsim.resource.inventory import Count, Inventory, inventories
from hpcsim.resource.terms import Terms
from hpcsim.results.realizations import Realizations

# A shift, in cells, that puts a point on a face between two cells in the upper one, however it is rounded.
_NUDGE = 1e-6


@dataclass(frozen=True, eq=False)
class Region:
    """A piece of ground that is tested node by node, so that it is the same ground on any grid."""

    within: Sequence[NodeCodes]  # The region has a code in all of these.
    beyond: Sequence[NodeCodes] = ()  # The region has a code in none of these.
    solids: Sequence[Mesh] | None = None  # If these are given, the region lies in one of them.

    def holds(self, grid: Grid, tile: int) -> np.ndarray:
        """Return whether each of the nodes (z, y, x) of a tile lies in this region."""
        has_code = partial(_has_code, grid, tile)
        is_held = has_code(self.within[0])
        for codes in self.within[1:]:
            is_held &= has_code(codes)
        for codes in self.beyond:
            is_held &= ~has_code(codes)
        if self.solids is not None:
            count = len(self.solids)
            is_held &= (
                Wireframes(tuple(self.solids), ("",) * (count + 1), (*range(count), -1)).flagger(grid)(tile)
                >= 0
            )
        return is_held


def simulated_nodes(ground: MinableGround) -> NodeCodes:
    """Return codes that are 0 at the simulated nodes of the `ground`, and -1 at all others."""
    return ground.of_kinds(range(ground.wall))


def have_common_ground(one: Model, other: Model) -> bool:
    """Return whether any ground is simulated in both models."""
    nodes = [simulated_nodes(MinableGround.of(each)) for each in (one, other)]
    finer = min(one, other, key=lambda each: np.prod(each.grid.spacing))
    holds: Callable[[int], np.ndarray] = partial(Region(nodes).holds, zone_grid(finer.grid))
    return any(holds(tile).any() for tile, _, _ in finer.domains.active.tiles())


def ore_in(
    region: Region,
    realizations: Realizations,
    terms: Terms,
    variables: Sequence[str],
    cutoff: float,
    team: Team,
    memory: float,
) -> Inventory | None:
    """Count the ore of a `region` at one cutoff. Only rank 0 gets the inventory. Collective.

    It is chosen by blocks or mining units as the `terms` say, and by no stopes.
    """
    ground = terms.weights.ground
    grid = zone_grid(ground.nodes.grid)

    def flag(tile: int) -> Flagged:
        return as_patterns(grid, tile, region.holds(grid, tile) - np.int16(1))

    def divide() -> CutBlocks:
        division = ground.divided([NodeCodes.of_tiles(grid, flagged, 1)])
        is_simulated = division.table.kinds != ground.wall  # Wall rock then goes with the ground beside it.
        table = Portions._make(each[is_simulated] for each in division.table)
        return CutBlocks(WITHIN, ("inside", OUTSIDE), replace(division, table=table))

    flagged = [each for _, each in in_turn(team, (tile for tile, _, _ in ground.blocks.tiles()), flag)]
    select = replace(terms, stopes=None).selection(terms.primary, [cutoff])
    count = Count(variables, [team.on_leader(divide)], select)
    found = inventories(realizations, terms.weights, {0: count}, team, memory)
    return found[0].total(WITHIN, INSIDE) if found else None


def _has_code(grid: Grid, tile: int, codes: NodeCodes) -> np.ndarray:
    """Return whether each node (z, y, x) of a tile has a code in `codes`, which are of another grid.

    Grids turn only about the vertical, so the columns and the levels are placed apart.
    """
    other, (z, y, x) = codes.grid, node_window(grid, tile_window(grid, tile))
    found = np.zeros((z.stop - z.start, (y.stop - y.start) * (x.stop - x.start)), bool)
    heights = (node_levels(grid, z) - other.first_node[2]) / other.node_spacing[2]
    across = other.to_node_indices(column_points(grid, y, x))[:, :2]
    levels, columns = (np.floor(each + 0.5 + _NUDGE).astype(np.int64) for each in (heights, across))
    in_levels = np.flatnonzero((levels >= 0) & (levels < other.node_shape[2]))
    in_columns = np.flatnonzero(((columns >= 0) & (columns < other.node_shape[:2])).all(axis=1))
    if len(in_levels) and len(in_columns):
        dx, dy, dz = other.discretization
        (bz, iz), (by, iy), (bx, ix) = (
            np.divmod(levels[in_levels], dz),
            np.divmod(columns[in_columns, 1], dy),
            np.divmod(columns[in_columns, 0], dx),
        )
        patterns = codes.patterns.read(
            tuple(slice(int(each.min()), int(each.max()) + 1) for each in (bz, by, bx))
        )
        patterns = patterns[:, by - by.min(), bx - bx.min()]
        for level, bench, layer in zip(in_levels, bz - bz.min(), iz, strict=True):
            found[level, in_columns] = codes.table[patterns[bench], ix + dx * (iy + dy * layer)] >= 0
    return found.reshape(len(found), y.stop - y.start, -1)
