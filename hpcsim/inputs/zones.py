"""The files that mark out ground for a statement: pits, stopes, mined-out surfaces and block models."""

import os
from collections.abc import Callable

import numpy as np

from hpcsim.errors import InputError, override, suggest
from hpcsim.geometry.fields import BlockField
from hpcsim.geometry.grid import Grid
from hpcsim.geometry.meshes import Mesh
from hpcsim.geometry.node_codes import NodeCodes, as_patterns, node_levels, node_window, zone_grid
from hpcsim.geometry.nodes import column_points
from hpcsim.geometry.windows import tile_window
from hpcsim.geometry.wireframes import Wireframes, pierce_vertically
from hpcsim.inputs.domains import read_surface
from hpcsim.inputs.wireframes import OpenSurface, check_place, read_solid
from hpcsim.io.domains import read_marks
from hpcsim.io.meshes import holds_no_blocks, is_mesh
from hpcsim.io.tables import label_key
from hpcsim.io.tables.remarks import log_reading
from hpcsim.job.origin import Key
from hpcsim.job.schema import Job, SurfaceFile, Zone
from hpcsim.journal import Journal

Holder = Callable[[int], np.ndarray]  # From a tile's number to whether each of its points (z, y, x) is held.


def read_zone(job: Job, key: Key, section: Zone, blocks: BlockField, journal: Journal) -> NodeCodes:
    """Read a zone, and return codes that are 0 at the points inside it and -1 elsewhere.

    The points are the nodes of `zone_grid`. Only the tiles that have any of these `blocks` are flagged.
    """
    fine = zone_grid(blocks.grid)
    holds = _holder(job, key, section, fine, journal)
    tiles = (as_patterns(fine, tile, holds(tile) - np.int16(1)) for tile, _, _ in blocks.tiles())
    return NodeCodes.of_tiles(fine, tiles, 1)


def _holder(job: Job, key: Key, section: Zone, grid: Grid, journal: Journal) -> Holder:
    """Return the function that says which nodes of a tile a zone holds, whatever kind its file is."""
    path = section.file
    if not os.path.lexists(path):
        name = ".".join(map(str, key))
        moved, dropped = override(f"{name}.file=FILE"), override(f"{name}=false")
        remedy = f"Give its place with {moved}, or go without it with {dropped}."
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
    """Return the function that says which nodes of a tile lie above a zone's surface, such as a pit."""
    name, (nx, ny, _) = section.file.name, grid.node_shape
    given = {own: value for own, value in section if own in SurfaceFile.model_fields and value is not None}
    try:
        surface = read_surface(SurfaceFile(**given), journal)
    except InputError as error:
        if is_mesh(section.file):
            raise
        remedy = f"{error.remedy} If this is a block model, give its `column`."
        raise InputError(error.cause, remedy, error.file, error.place) from None
    if surface.triangles is not None and (doubt := _why_not_a_floor(Mesh(surface.points, surface.triangles))):
        cause = f"this mesh is not closed, and is no surface of a pit either: {doubt}"
        remedy = "If it is a stope or another solid, close it in the program that made it."
        raise InputError(cause, remedy, section.file, section.element)
    heights, is_beyond = surface.heights(column_points(grid, slice(ny), slice(nx)))
    text = f"{name} is a surface, and holds what lies above it"
    if is_beyond.any():
        text += f", but nothing over the {is_beyond.mean():.1%} of the grid's plan that it does not cover"
    # A whole pit ends at its rim. A surface that ends in its lower half may have been cut short.
    if cut_short := np.mean(
        is_beyond & (heights <= surface.points[:, 2].min() + np.ptp(surface.points[:, 2]) / 2)
    ):
        journal.warn(
            f"{text}.",
            subject=name,
            affects=("tonnage", "metal"),
            effect=cut_short,
            remedy="If the zone goes on there, extend the surface.",
            topic="A zone's surface does not cover the grid",
        )
    else:
        journal.note(f"{text}.")
    heights = np.where(is_beyond, np.inf, heights).reshape(ny, nx)

    def holds(tile: int) -> np.ndarray:
        z, y, x = node_window(grid, tile_window(grid, tile))
        return node_levels(grid, z)[:, None, None] > heights[y, x]

    return holds


def _why_not_a_floor(mesh: Mesh) -> str | None:
    """Return why an open mesh looks like a broken solid and not a pit's floor, or None."""
    areas, heights = np.linalg.norm(mesh.areas, axis=1), mesh.vertices[mesh.triangles, 2].mean(axis=1)
    low, high = mesh.heights(pierce_vertically(mesh, *mesh.extent)[0])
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
    """Return the function that says which nodes of a tile have a zone's values in a block model."""
    table = f"[{'.'.join(map(str, key))}]"
    found = read_marks(section.file, section.column, grid, "zone", table, **section.reading)
    log_reading(journal, section.file.name, found)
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
