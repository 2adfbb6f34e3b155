"""The holes among which a proposal chooses: a close pattern of parallel holes through all the likely ore."""

from dataclasses import replace

import numpy as np

from hpcsim.geometry.coordinates import Surface
from hpcsim.geometry.desurvey import directions
from hpcsim.geometry.fields import BlockField
from hpcsim.geometry.grid import Grid
from hpcsim.geometry.node_codes import NodeCodes
from hpcsim.geometry.nodes import node_points
from hpcsim.resource.ore_map import OreMap
from hpcsim.tools.drilling import Direction
from hpcsim.tools.infill.holes import NewHoles

_LEAST_CHANCE = 0.1  # Of the best block's chance of ore. Holes aim at, and end beyond, blocks with so much.
_USUAL_HOLES, _MOST_SAMPLES = 1000, 40_000  # A closer pattern takes longer, and gains next to nothing.
_DECIMALS = 2  # Of a collar's coordinates, so that the hole that is written is the hole that was valued.


def candidate_holes(
    ore: OreMap, active: BlockField, wanted: int, direction: Direction, ground: Surface | None, step: float
) -> NewHoles:
    """Return a pattern of parallel holes through the likely ore, among which to choose `wanted` holes.

    The pattern is made wider if it would have too many samples in `active` blocks, at one every `step` down
    each hole. `ground` is the topography, if there is one.
    """
    holes = _pattern(ore, max(_USUAL_HOLES, 3 * wanted), direction, ground, step)
    samples = int(np.count_nonzero(active.at_blocks(ore.grid.block_of(holes.samples(ore.grid, step).points))))
    if samples <= _MOST_SAMPLES:
        return holes
    return _pattern(ore, max(len(holes) * _MOST_SAMPLES // samples, 3 * wanted), direction, ground, step)


def from_pit_floor(holes: NewHoles, mined: NodeCodes) -> NewHoles:
    """Return the holes with each collar that lies over `mined` ground moved down the hole to the rock."""
    step = mined.grid.node_spacing.min() / 4
    samples, starts = holes.samples(mined.grid, step), np.full(len(holes), np.inf)
    is_mined = mined.at(samples.points) >= 0
    np.minimum.at(starts, samples.holes[~is_mined], samples.depths[~is_mined])
    own, firsts = np.unique(samples.holes, return_index=True)
    is_moved = np.isin(np.arange(len(holes)), own[is_mined[firsts]]) & np.isfinite(starts)
    starts = np.where(is_moved, starts - step / 2, 0)
    collars = (holes.collars + starts[:, None] * holes.ways).round(_DECIMALS)
    return replace(holes, collars=collars, lengths=(holes.lengths - starts).round(_DECIMALS))


def _pattern(ore: OreMap, most: int, direction: Direction, ground: Surface | None, step: float) -> NewHoles:
    """Return up to `most` parallel holes, each a whole number of `step`s long.

    They are collared on the topography `ground`, or without one on the top of the grid. Each ends a block's
    length beyond the last likely ore on its course.
    """
    grid, least = ore.grid, _LEAST_CHANCE * ore.chances.max()
    centres, way = ore.centres[ore.chances >= least], directions(*np.transpose([direction]))[0]
    targets = _targets(centres, way, grid, most)
    names, count = np.full(len(targets), "", object), len(targets)
    if grid.dimension == 2:
        return NewHoles.in_plan(names, targets.round(_DECIMALS))
    collars = _collars(targets, way, grid, ground).round(_DECIMALS)
    azimuths, dips = (np.full(count, each) for each in direction)
    to_floor = (collars[:, 2] - grid.extent()[0, 2]) / -way[2]
    samples = NewHoles(names, collars, azimuths, dips, to_floor.clip(step)).samples(
        grid, min(grid.spacing) / 2
    )
    in_ore = samples.take(ore.chances_at(samples.points) >= least)
    deepest = np.full(count, -np.inf)
    np.maximum.at(deepest, in_ore.holes, in_ore.depths)
    beyond = 1 / np.abs(grid.axes @ way / grid.spacing).max()
    lengths = np.ceil(np.minimum(deepest + beyond, to_floor) / step).clip(1) * step
    return NewHoles(names, collars, azimuths, dips, lengths.round(_DECIMALS)).take(np.isfinite(deepest))


def _targets(centres: np.ndarray, way: np.ndarray, grid: Grid, most: int) -> np.ndarray:
    """Return the world coordinates of up to `most` nodes to aim holes at, in blocks with these `centres`.

    Holes through them along the unit vector `way` lie on about a square pattern.
    """
    level = np.cross(way, [0, 0, 1]) if abs(way[2]) < 1 - 1e-9 else grid.axes[0]
    level = level / np.linalg.norm(level)
    across, side = (centres - centres[0]) @ np.array([level, np.cross(way, level)]).T, min(grid.spacing[:2])
    while True:
        squares = np.rint(across / side)
        keys = squares[:, 0] * (np.ptp(squares[:, 1]) + 1) + squares[:, 1]
        if len(np.unique(keys)) <= most:
            break
        side *= 1.1
    order = np.argsort(np.linalg.norm(across / side - squares, axis=1).round(6), kind="stable")
    nearest = order[np.unique(keys[order], return_index=True)[1]]
    return node_points(grid, grid.node_of(centres[nearest] + 1e-3 * grid.node_steps.sum(axis=0)))


def _collars(targets: np.ndarray, way: np.ndarray, grid: Grid, ground: Surface | None) -> np.ndarray:
    """Return the world coordinates at which holes through the `targets` come up to the surface.

    `way` is the unit vector down the holes. Without the topography `ground`, the surface is the grid's top.
    """
    top = ground.points[:, 2].max() if ground else grid.extent()[1, 2]
    below, above = np.zeros(len(targets)), ((top - targets[:, 2]) / -way[2]).clip(0)
    for _ in range(20 if ground else 0):
        points = targets - (middle := (below + above) / 2)[:, None] * way
        is_above = ground is not None and points[:, 2] >= ground.heights(points)[0]
        below, above = np.where(is_above, below, middle), np.where(is_above, middle, above)
    return targets - above[:, None] * way
