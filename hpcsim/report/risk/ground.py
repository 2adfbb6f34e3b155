"""The ground that is left to mine: each block's shares by zone and by fixed domain."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from itertools import starmap
from math import prod
from typing import NamedTuple

import numpy as np

from hpcsim.errors import InputError, suggest
from hpcsim.geometry.fields import BlockField
from hpcsim.geometry.grid import Grid, describe_extent
from hpcsim.geometry.meshes import Mesh
from hpcsim.geometry.node_codes import Flagged, NodeCodes, node_levels, node_window
from hpcsim.geometry.nodes import column_points
from hpcsim.geometry.windows import Window, shape_of, tile_window
from hpcsim.geometry.wireframes import Wireframes, sounded
from hpcsim.inputs.domains import read_surface
from hpcsim.inputs.wireframes import OpenSurface, check_place, read_solid
from hpcsim.io.domains import read_marks
from hpcsim.io.meshes import holds_no_blocks, is_mesh
from hpcsim.io.tables import label_key
from hpcsim.job.origin import Key
from hpcsim.job.schema import Job, SurfaceFile, Zone
from hpcsim.journal import Journal
from hpcsim.model.model import Domains, Model

_LEAST_POINTS = 4  # Along each side of a block, to measure its share in a zone.
Holder = Callable[[int], np.ndarray]  # From a tile's number to whether each of its points (z, y, x) is held.


class Pieces(NamedTuple):
    """Of the blocks of a window, in their order."""

    places: np.ndarray
    codes: np.ndarray
    shares: np.ndarray


@dataclass(frozen=True, eq=False)
class Ground:
    """A code is `zone * domains + domain`. The last zone is the rest. Drawn rock types count as one."""

    whole: BlockField  # int32: the code of a block that is in one piece, or -1
    cut: Pieces  # Of the other blocks, whose places are their numbers.
    domains: int

    def pieces(self, window: Window) -> Pieces:
        """With their shares of the block's volume."""
        codes, shape = self.whole.read(window).ravel(), self.whole.grid.shape[::-1]
        numbers = _numbers(window, shape)
        starts, stops = (self.cut.places.searchsorted(numbers, side) for side in ("left", "right"))
        counts = np.where(codes >= 0, 1, stops - starts)
        places = np.arange(len(codes)).repeat(counts)
        found = Pieces(places, codes[places].astype(np.int64), np.ones(len(places)))
        rows = (np.arange(len(places)) + (starts - counts.cumsum() + counts)[places])[
            is_cut := found.codes < 0
        ]
        found.codes[is_cut], found.shares[is_cut] = self.cut.codes[rows], self.cut.shares[rows]
        return found

    def total(self, window: Window, by_domain: np.ndarray | None = None) -> np.ndarray:
        """[1, block]: the sum of each block's shares, times any factors `by_domain`."""
        places, codes, shares = self.pieces(window)
        shares = shares if by_domain is None else shares * by_domain[codes % self.domains]
        return np.bincount(places, shares, prod(shape_of(window)))[None].astype(float)


def read_ground(model: Model, job: Job, zones: Mapping[str, Zone], journal: Journal) -> Ground:
    domains, grid = model.domains, model.grid
    sections: dict[Key, Zone] = {("report", "zones", name): each for name, each in zones.items()}
    sections |= {("report", "depleted"): job.report.depleted} if job.report.depleted else {}
    fine, splits = _split(grid, _LEAST_POINTS if sections else 1)
    holders = [_holder(job, key, each, fine, journal) for key, each in sections.items()]
    count, points = 1 if model.categories.is_drawn else len(domains.names), fine.nodes_per_block
    cut = []
    held, taken = np.zeros(len(holders), np.int64), np.zeros(len(zones) + 2, np.int64)

    def measure(tile: int, window: Window, is_active: np.ndarray) -> tuple[int, np.ndarray]:
        places, whole = np.flatnonzero(is_active), np.full(is_active.size, -1, np.int32)
        own = _domains(domains, window, places, splits).clip(max=count - 1)
        owners = np.full(own.shape, len(zones), np.int8)
        for number in [*reversed(range(len(zones))), *range(len(zones), len(holders))]:
            is_held = _by_block(holders[number](tile), fine)[places] & (own >= 0)
            owners[is_held], held[number] = (
                number if number < len(zones) else -1,
                held[number] + is_held.sum(),
            )
        taken[:] += [np.count_nonzero((owners == each) & (own >= 0)) for each in (*range(len(zones) + 1), -1)]
        codes = np.where((own >= 0) & (owners >= 0), owners * np.int32(count) + own, np.int32(-1))
        numbers, is_cut = _numbers(window, grid.shape[::-1])[places], (codes != codes[:, :1]).any(axis=1)
        whole[places[~is_cut]], kinds = codes[~is_cut, 0], (len(zones) + 1) * count
        keys, counts = np.unique(
            (numbers[is_cut, None] * kinds + codes[is_cut])[codes[is_cut] >= 0], return_counts=True
        )
        cut.append((*np.divmod(keys, kinds), counts / points))
        return tile, whole

    whole = BlockField.of_tiles(grid, starmap(measure, domains.active.tiles()), np.int32(-1))
    _describe(job, sections, held, taken, journal)
    pieces = [np.concatenate(each) for each in zip(*cut, strict=True)]
    order = np.argsort(pieces[0], kind="stable")
    return Ground(
        whole,
        Pieces(*(each[order] for each in pieces)),
        count,
    )


def unmined_nodes(model: Model, job: Job, journal: Journal) -> NodeCodes | None:
    """Those with a domain, or with `depleted` the points that `read_ground` leaves of them."""
    if not job.report.depleted:
        return model.domains.nodes
    (fine, splits), tiles = _split(model.grid, _LEAST_POINTS), []
    holder = _holder(job, ("report", "depleted"), job.report.depleted, fine, journal)
    for tile, window, is_active in model.domains.active.tiles():
        is_left = _domains(model.domains, window, np.arange(is_active.size), splits) >= 0
        is_left &= ~_by_block(holder(tile), fine)
        patterns = np.array(is_left.any(axis=1), np.int32)
        cut = np.flatnonzero(patterns > is_left.all(axis=1))
        patterns[cut] = 2 + np.arange(len(cut))
        table = np.vstack([np.tile([[False], [True]], fine.nodes_per_block), is_left[cut]])
        tiles.append(Flagged(tile, table - np.int16(1), patterns.reshape(is_active.shape)))
    return NodeCodes.of_tiles(fine, tiles, 1)


def _split(grid: Grid, least: int) -> tuple[Grid, list[int]]:
    """With at `least` so many nodes along a block's sides, and how many stand for each of its own."""
    splits = [-(-least // n) if axis < grid.dimension else 1 for axis, n in enumerate(grid.discretization)]
    return replace(grid, discretization=tuple(np.multiply(grid.discretization, splits).tolist())), splits


def _numbers(window: Window, shape: tuple[int, ...]) -> np.ndarray:
    return np.ravel_multi_index(tuple(np.ogrid[window]), shape).ravel()


def _by_block(points: np.ndarray, grid: Grid) -> np.ndarray:
    """From (z, y, x) to [block, point]."""
    sides = [
        n
        for length, own in zip(points.shape, grid.discretization[::-1], strict=True)
        for n in (length // own, own)
    ]
    return points.reshape(sides).transpose(0, 2, 4, 1, 3, 5).reshape(-1, grid.nodes_per_block)


def _domains(domains: Domains, window: Window, places: np.ndarray, splits: list[int]) -> np.ndarray:
    """[block, point], where each node's cell is split into points."""
    grid = domains.codes.grid
    if not (nodes := domains.nodes):
        return (
            domains.codes.read(window)
            .ravel()[places, None]
            .repeat(grid.nodes_per_block * prod(splits), axis=1)
        )
    cells = np.arange(grid.nodes_per_block).reshape(grid.discretization[::-1])
    return nodes.table[nodes.patterns.read(window).ravel()[places]][
        :, np.kron(cells, np.ones(splits[::-1], int)).ravel()
    ]


def _describe(
    job: Job, sections: dict[Key, Zone], held: np.ndarray, taken: np.ndarray, journal: Journal
) -> None:
    """`held` are each section's simulated points. `taken` are each zone's, the rest, and those mined out."""
    for number, (key, section) in enumerate(sections.items()):
        is_zone = key[1] == "zones"
        if not held[number]:
            remedy = "Check its coordinates and their units. Of a surface, what lies above it counts."
            extent = describe_extent(job.block_grid.extent(), job.dimension)
            raise job.refuse(
                key, f"{section.file.name} holds no simulated ground. The grid spans {extent}", remedy
            )
        share = taken[number if is_zone else -1] / taken.sum()
        if not is_zone and share == 1:
            raise job.refuse(
                key, "all the ground is mined out", "Of a surface, what lies above it is removed."
            )
        if not is_zone:
            journal.note(f"{share:.1%} of the simulated ground is mined out, and is in no figure of tonnes.")
        elif share:
            journal.note(f"The zone {key[-1]} has {share:.1%} of the simulated ground.")
        else:
            journal.warn(
                f"The zone {key[-1]} is empty: its ground is mined out, or an earlier zone takes it."
            )


def _holder(job: Job, key: Key, section: Zone, grid: Grid, journal: Journal) -> Holder:
    path = section.file
    if not os.path.lexists(path):
        name = ".".join(map(str, key))
        remedy = f"Give its place with --set {name}.file=FILE, or go without it with --set {name}=false."
        raise InputError("this file does not exist", remedy, path, name)
    if section.column is not None and not holds_no_blocks(path):
        return _block_holder(job, key, section, grid, journal)
    if grid.dimension == 2:
        raise job.refuse(key, "a 2-D job has no elevations", "Give a block model with its `column`.")
    for unused in sorted(section.model_fields_set - {"file", "element"} if is_mesh(path) else {"element"}):
        if getattr(section, unused):
            kind = "table, and this file is a mesh" if is_mesh(path) else "mesh, and this file is a table"
            raise job.refuse((*key, unused), f"this key is for a {kind}", "Remove it.")
    try:
        solid = read_solid(path, section.element, journal, grid) if is_mesh(path) else None
    except OpenSurface:
        solid = None
    if solid is None:
        return _surface_holder(job, key, section, grid, journal)
    check_place(solid, path, grid)
    flags = Wireframes((solid,), ("", ""), (0, -1)).flagger(grid)
    return lambda tile: flags(tile) >= 0


def _surface_holder(job: Job, key: Key, section: Zone, grid: Grid, journal: Journal) -> Holder:
    name, (nx, ny, _) = section.file.name, grid.node_shape
    given = {own: value for own, value in section if own in SurfaceFile.model_fields and value is not None}
    try:
        surface = read_surface(SurfaceFile(**given), journal)
    except InputError as error:
        hint = " If this is a block model, give its `column`." * (not is_mesh(section.file))
        raise InputError(error.cause, error.remedy + hint, error.file, error.place) from None
    if surface.triangles is not None and (doubt := _unlike_a_floor(Mesh(surface.points, surface.triangles))):
        cause = f"this mesh is not closed, and is no surface of a pit either: {doubt}"
        remedy = "If it is a stope or another solid, close it in the program that made it."
        raise InputError(cause, remedy, section.file, section.element)
    heights, is_beyond = surface.heights(column_points(grid, slice(ny), slice(nx)))
    if is_beyond.any():
        journal.warn(
            f"{name} is a surface, and holds what lies above it, but nothing over the "
            f"{is_beyond.mean():.1%} of the grid's plan that it does not cover."
        )
    else:
        journal.note(f"{name} is a surface, and holds what lies above it.")
    heights = np.where(is_beyond, np.inf, heights).reshape(ny, nx)

    def holds(tile: int) -> np.ndarray:
        z, y, x = node_window(grid, tile_window(grid, tile))
        return node_levels(grid, z)[:, None, None] > heights[y, x]

    return holds


def _unlike_a_floor(mesh: Mesh) -> str | None:
    """Say why all that lies above this mesh cannot be what is meant by it."""
    areas, heights = np.linalg.norm(mesh.areas, axis=1), mesh.vertices[mesh.triangles, 2].mean(axis=1)
    low, high = mesh.heights(sounded(mesh, *mesh.extent)[0])
    if np.count_nonzero(high - low > 0.02 * np.ptp(mesh.extent[:, 2])) > 0.1 * np.isfinite(high).sum():
        return "it has both a floor and a roof"
    is_wall = np.abs(mesh.areas[:, 2]) < 0.2 * areas
    if np.average(is_wall, weights=areas) > 0.99:
        return "it has only walls"
    if np.average(is_wall, weights=areas) > 0.3:
        walls, rest = (np.average(heights, weights=areas * each) for each in (is_wall, ~is_wall))
        return "it has walls and a roof" if rest - walls > 0.25 * np.ptp(mesh.extent[:, 2]) else None
    return None


def _block_holder(job: Job, key: Key, section: Zone, grid: Grid, journal: Journal) -> Holder:
    table = f"[{'.'.join(map(str, key))}]"
    found = read_marks(section.file, section.column, grid, "zone", table, **section.reading)
    journal.notes(section.file.name, found.notes, found.warnings)
    keys, wanted = [*map(label_key, found.names)], [label_key(str(each)) for each in section.values]
    if unknown := [each for each in wanted if each not in keys]:
        raise job.refuse(
            (*key, "values"), f"no block has {unknown[0]!r}", suggest(unknown[0], found.names, "values")
        )
    if not wanted and len(wanted := [each for each in keys if each != "0"]) > 1:
        cause = f"the column has {len(wanted):,} values besides 0: {', '.join(map(repr, found.names[:10]))}"
        raise job.refuse(
            key, cause, "List those that count, as in values = [1, 2]. Shares of a block are not read."
        )
    if others := [name for name, own in zip(found.names, keys, strict=True) if own not in wanted]:
        journal.note(
            f"{section.file.name}: {table} leaves out the values {', '.join(map(repr, others[:30]))}."
        )
    held = found.recoded(np.where(np.append(np.isin(keys, wanted), False), 0, -1))
    if held.sub_blocks:
        flags = held.sub_blocks.flagger(grid)
        return lambda tile: flags(tile) >= 0
    return lambda tile: np.kron(
        held.codes.read(tile_window(grid, tile)) >= 0, np.ones(grid.discretization[::-1], bool)
    )
