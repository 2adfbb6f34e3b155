"""Which blocks are simulated, and in which domain: the file of domains, masks, surfaces and a seam."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from hpcsim.errors import InputError, counted, rounded
from hpcsim.geometry.between import near_or_between
from hpcsim.geometry.coordinates import Seam, Surface
from hpcsim.geometry.fields import BlockField
from hpcsim.geometry.grid import Grid, describe_extent
from hpcsim.geometry.masks import mask_by_elevation
from hpcsim.geometry.node_codes import Flagged, NodeCodes, Shapes
from hpcsim.geometry.nodes import column_points
from hpcsim.geometry.wireframes import pierce_vertically
from hpcsim.inputs.nodes import with_enough_nodes, with_nodes_for_contacts
from hpcsim.inputs.resolution import describe_volumes
from hpcsim.inputs.samples import SampleTable
from hpcsim.inputs.topography import check_topography
from hpcsim.inputs.wall import skipped_in_mask
from hpcsim.inputs.wireframes import FlaggedWireframes
from hpcsim.io.domains import read_domains
from hpcsim.io.domains.blocks import DomainMap
from hpcsim.io.meshes import is_mesh, read_mesh
from hpcsim.io.tables import label_key, read_table
from hpcsim.io.tables.remarks import log_reading
from hpcsim.io.usual_names import coordinate_column
from hpcsim.job.schema import Job, StratigraphySection, SurfaceFile
from hpcsim.journal import Journal, some_lines
from hpcsim.model.model import EVERYWHERE, Domains


def load_domains(
    given: Job, flagged: FlaggedWireframes | None, table: SampleTable | None, journal: Journal
) -> Domains:
    """Return the job's domains, from its wireframes or its block model, or else one for the whole grid.

    Their grid has the nodes that the job gives, or else as many as it needs.
    """
    job = with_enough_nodes(flagged.job if flagged else given, table)
    sample_labels = set(table.domain_keys[table.is_chosen].tolist()) if table else set()  # 0 may be one.
    section, grid = job.domains, job.node_grid
    if section is None:
        return Domains(BlockField.full(grid, np.int16(0))).with_wall(None)
    skipped = {label_key(str(name)) for name in section.skip}
    if flagged:
        wireframes, names, tiles, _ = flagged
        if job.geology:
            _note_mask("[domains]", len(names), journal)
        domains = _by_node(job, wireframes, tiles, (EVERYWHERE,) if job.geology else names, journal)
        domains = domains.with_wall(domains.outside())
        own = wireframes if job.flags_samples else None
        return replace(domains, is_named=not job.geology, skipped=tuple(sorted(skipped)), wireframes=own)
    assert section.file is not None
    found = read_domains(section.file, section.column, grid, **section.reading)
    log_reading(journal, section.file.name, found)
    keys = [label_key(name) for name in found.names]
    if unknown := skipped - {*keys, *sample_labels}:
        remedy = f"The domains are {', '.join(found.names[:30])}."
        raise job.refuse(("domains", "skip"), f"there is no domain {min(unknown)!r}", remedy)
    if "0" in keys and ("0" not in sample_labels or job.geology):
        skipped.add("0")
        journal.note(f"{section.file.name}: blocks marked 0 are outside, and are not simulated")
    kept = [code for code, key in enumerate(keys) if key not in skipped]
    if not kept:
        raise InputError("no block is left to simulate", "Check the column, and domains.skip.", section.file)
    is_named = (
        job.has_named_domains and not job.geology
        if job.samples
        else bool(found.sub_blocks) or any(v.domains for v in job.variables.values())
    )
    recode = np.full(len(keys) + 1, -1, np.int16)
    recode[kept] = np.arange(len(kept)) if is_named else 0
    if job.geology:
        _note_mask(section.file.name, len(kept), journal)
    elif not is_named and len(kept) > 1:
        _warn_of_pooling(section.file.name, found, kept, grid, journal)
    names = tuple(found.names[code] for code in kept) if is_named else (EVERYWHERE,)
    if boxes := (simulated := found.recoded(recode)).sub_blocks:
        job = with_enough_nodes(with_nodes_for_contacts(given, boxes, len(names)), table)
        domains = _by_node(job, boxes, boxes.flag(job.flagged_grid), names, journal)
    else:
        domains = Domains(simulated.codes, names)
    is_skipped = [key in skipped - {"0"} for key in keys]  # In a plain mask, 0 only says where it ends.
    domains = domains.with_wall(domains.outside() if is_named else skipped_in_mask(job, found, is_skipped))
    return replace(domains, is_named=is_named, skipped=tuple(sorted(skipped)))


def _note_mask(source: str, count: int, journal: Journal) -> None:
    """Note that the `count` domains of a job with simulated geology only say which ground is simulated."""
    if count > 1:
        journal.note(
            f"{source} has {count} domains, but with [geology] it is a plain mask, "
            "and they are simulated as one."
        )


def _warn_of_pooling(source: str, found: DomainMap, kept: list[int], grid: Grid, journal: Journal) -> None:
    """Warn that the `kept` domains of a block model are simulated as one, since the samples have none."""
    boxes, names = found.sub_blocks, tuple(found.names)
    volumes = (boxes.volumes(grid, len(names)) if boxes else Domains(found.codes, names).volumes())[kept]
    journal.warn(
        f"{source} has {len(kept)} domains, but the samples have none. So it is a plain mask, and they are "
        "simulated as one: rich samples raise the grade of poor domains.",
        subject=source,
        effect=1 - volumes.max() / volumes.sum() if volumes.any() else 0,
        answer="domains.flag_samples",
        remedy="Name the samples' column of domains in samples.domain, or set domains.flag_samples = true.",
    )


def _by_node(
    job: Job, shapes: Shapes, tiles: Iterable[Flagged], names: tuple[str, ...], journal: Journal
) -> Domains:
    """Return the domains from the node codes of `tiles`, and note their volumes against the true ones."""
    nodes = NodeCodes.of_tiles(job.flagged_grid, tiles, len(names))
    describe_volumes(shapes, nodes.grid, names, volumes := nodes.volumes(), job.whole_blocks, journal)
    if not volumes.any():
        raise job.refuse(("domains",), "no node lies in a domain", "Use a finer grid.discretization.")
    if job.whole_blocks:
        return Domains(replace(nodes.commonest(), grid=job.node_grid), names)
    return Domains(nodes.commonest(), names, nodes=nodes)


def apply_masks(
    job: Job, grid: Grid, domains: Domains, table: SampleTable | None, seam: Seam | None, journal: Journal
) -> Domains:
    """Return the domains without the blocks that are in the air, far from samples or outside the seam.

    Domains that go by node lose the nodes that are in the air. Domains of which nothing is left go.
    The wall rock gains what lies outside the seam, and loses the air as the domains do.
    """
    if not (seam or job.mask.topography or job.mask.max_distance or job.domains):
        return domains
    codes, nodes, wall = domains.codes, domains.nodes, domains.wall

    def keep(kept: BlockField, key: tuple[str, ...], place: str) -> BlockField:
        left = codes.only(kept, -1)
        count = codes.map(np.not_equal, left).count
        lie, are = ("lies", "is") if count == 1 else ("lie", "are")
        journal.note(f"{counted(count, 'block')} {lie} {place}, and {are} not simulated")
        if left.values.max() < 0:
            raise job.refuse(key, f"all blocks lie {place}", "Check this key, and the grid's position.")
        return left

    if seam:
        codes = keep(seam.holds, ("stratigraphy",), "outside the seam")
        wall = seam.with_walls(wall)
    if section := job.mask.topography:
        ground = heights_over_columns(
            surface := read_surface(section, journal), grid, section, journal, bool(nodes)
        )
        if table:
            check_topography(surface, section.file, table.points[table.is_placed], grid, journal)
        nodes = nodes and nodes.below(ground)
        is_below = (
            nodes.patterns.map(np.greater, 0) if nodes else mask_by_elevation(grid, np.less_equal, ground)
        )
        codes = keep(is_below, ("mask", "topography"), "above the topography")
        if wall:
            wall = wall.below(ground) if nodes else NodeCodes.of_mask(wall.holding(0).only(is_below, False))
    if job.mask.max_distance and table:
        wanted, points = codes.map(np.greater_equal, 0), table.points[table.is_placed]
        near = near_or_between(wanted, points, job.mask.max_distance, job.mask.max_gap)
        place = f"farther than {rounded(job.mask.max_distance)} from every sample"
        if gap := job.mask.max_gap:
            place += f" and in no gap of up to {rounded(gap)} between samples"
        codes = keep(near, ("mask", "max_distance"), place)
    active = codes.map(np.greater_equal, 0)
    nodes = nodes and nodes.recoded(np.append(np.arange(nodes.count), -1).astype(np.int16), active)
    counts = replace(domains, codes=codes, nodes=nodes).volumes()
    names, lost = (
        [name for name, n in zip(domains.names, counts, strict=True) if bool(n) == left]
        for left in (True, False)
    )
    if lost:
        before = domains.volumes()
        journal.warn(
            f"No block is left of {', '.join(lost)}.",
            affects=("tonnage", "metal"),
            effect=before[counts == 0].sum() / before.sum(),
            remedy="If that ground should count, check the grid, [mask] and any seam. "
            "If not, list it in domains.skip.",
        )
    recode = np.append(np.where(counts > 0, np.cumsum(counts > 0) - 1, -1), -1).astype(np.int16)
    nodes = nodes and nodes.recoded(recode, active)
    return replace(
        domains.with_wall(wall),
        codes=nodes.commonest() if nodes else codes.map(recode.take),
        names=tuple(names),
        skipped=(*domains.skipped, *map(label_key, lost)),
        nodes=nodes if nodes and nodes.mixed.count else None,
    )


def read_surface(section: SurfaceFile, journal: Journal) -> Surface:
    """Read a surface from a mesh, from strings, or from a table of x, y and z."""
    if is_mesh(section.file):
        return _mesh_surface(section, journal)
    table = read_table(section.file, **section.dialect)
    kinds: tuple[Any, ...] = ("coordinate", "coordinate", "signed")
    columns = zip(
        [coordinate_column(table, axis, getattr(section, axis)) for axis in "xyz"], kinds, strict=True
    )
    points = np.column_stack(
        [table.numbers(column, kind=kind, missing=section.missing) for column, kind in columns]
    )
    log_reading(journal, section.file.name, table)
    if not (known := np.isfinite(points).all(axis=1)).any():
        raise InputError("no row has x, y and z", "Check the surface's columns.", section.file)
    if not known.all():
        journal.warn(
            f"{section.file.name}: left out for lack of a value: {counted(int((~known).sum()), 'row')} "
            f"({some_lines(table.lines[~known], table.path)}).",
            subject=section.file.name,
            affects=("tonnage", "metal"),
            effect=np.mean(~known),
            remedy="Fill in their x, y and z.",
            topic="Points of a surface lack a coordinate",
        )
    return Surface(_one_height_each(points[known], table.lines[known], section, journal))


def _mesh_surface(section: SurfaceFile, journal: Journal) -> Surface:
    """Read a surface from a mesh or strings, and warn if it is coarsely rounded or overhangs."""
    mesh, elements, rounding = read_mesh(section.file, section.element, takes_strings=True)
    name, count = section.file.name, len(mesh.triangles)
    size = counted(count, "triangle") if count else f"{counted(len(mesh.vertices), 'point')} of strings"
    journal.note(f"{name}: {size}, {describe_extent(mesh.extent, 3)}")
    if len(elements) > 1:
        listed = ", ".join(map(repr, elements[:10]))
        journal.note(f"{name}: its parts {listed} are taken as one surface. To take one, set `element`.")
    if not count:
        return Surface(_one_height_each(mesh.vertices, None, section, journal))
    areas = np.abs(mesh.areas).sum(axis=0)
    if areas @ rounding > _ROUNDED_HEIGHT * areas[2] > 0:
        moved = areas @ rounding / areas[2]
        journal.warn(
            f"{name}: its coordinates have so few digits that its heights have moved by up to "
            f"{rounded(moved, 2)} on average.",
            subject=name,
            affects=("tonnage", "metal"),
            effect=moved / max(np.ptp(mesh.extent[:, 2]), moved),
            remedy="Export it with all digits.",
            topic="A mesh's coordinates are coarsely rounded",
        )
    low, high = mesh.heights(pierce_vertically(mesh, *mesh.extent)[0])
    if twice := np.count_nonzero(high - low > 1e-6 * np.ptp(mesh.extent, axis=0).max()):
        share = twice / np.count_nonzero(np.isfinite(high))
        journal.warn(
            f"{name}: over {share:.1%} of its plan it has several heights, and the highest counts.",
            subject=name,
            affects=("tonnage", "metal"),
            effect=share,
            remedy="If the file holds several surfaces, choose one with `element`.",
            topic="A surface has several heights at one place",
        )
    return Surface(mesh.vertices, mesh.triangles)


_ROUNDED_HEIGHT = 0.1  # A surface whose heights rounding has moved by more, on average, gets a warning.
# Two heights at one place may differ by this length, or by this share of the relief if that is more.
_TWINS_APART, _TWINS_SHARE = 2.0, 0.05


def _one_height_each(
    points: np.ndarray, lines: np.ndarray | None, section: SurfaceFile, journal: Journal
) -> np.ndarray:
    """Return a surface's points, sorted, with the heights at one x and y averaged.

    Twin holes share a place, and their collars differ a little in height. Heights far apart are refused.
    """
    points, rows = np.unique(points, axis=0, return_index=True)

    def where(is_named: np.ndarray) -> str:
        own = is_named.repeat(counts)
        return (
            describe_extent(points[own], 2) if lines is None else some_lines(lines[rows[own]], section.file)
        )

    first = np.flatnonzero(np.r_[True, np.diff(points[:, :2], axis=0).any(axis=1)])
    counts = np.diff(np.r_[first, len(points)])
    heights = np.add.reduceat(points[:, 2], first) / counts
    apart = points[first + counts - 1, 2] - points[first, 2]
    if (far := apart > max(_TWINS_APART, _TWINS_SHARE * np.ptp(heights))).any():
        cause = f"the surface has two heights at one place, up to {rounded(apart.max(), 4)} apart"
        raise InputError(cause, "Keep one of them.", section.file, where(far))
    if (twins := counts > 1).any():
        journal.warn(
            f"{section.file.name}: heights up to {rounded(apart.max(), 4)} apart are averaged at "
            f"{counted(int(twins.sum()), 'place')} ({where(twins)}).",
            subject=section.file.name,
            affects=("tonnage", "metal"),
            effect=twins.mean() * apart.max() / max(np.ptp(heights), apart.max()),
            remedy="If one of the heights is wrong, remove it.",
            topic="A surface has two points at one place",
        )
    return np.column_stack([points[first, :2], heights])


def heights_over_columns(
    surface: Surface, grid: Grid, section: SurfaceFile, journal: Journal, by_node: bool = False
) -> np.ndarray:
    """Return a surface's height (y, x) over each column of blocks, or with `by_node` of nodes.

    A surface that misses the grid is refused, and one that covers only a part gets a warning.
    """
    nx, ny, _ = grid.node_shape if by_node else grid.shape
    centres = (
        column_points(grid, slice(ny), slice(nx))
        if by_node
        else grid.to_world(grid.block_indices(np.arange(nx * ny)))
    )
    heights, is_beyond = surface.heights(centres)
    low, high = grid.extent()[:, :2]
    if (
        is_beyond.all()
        and not ((surface.points[:, :2] >= low) & (surface.points[:, :2] <= high)).all(axis=1).any()
    ):
        cause = f"the surface spans {describe_extent(surface.points, 2)}"
        cause += f", and the grid {describe_extent(grid.extent(), 2)}"
        raise InputError(cause, "Check its coordinates and their units.", section.file)
    if is_beyond.any():
        # The ground beyond may rise and fall about as much as the surface does.
        doubt = surface.points[:, 2].std() / (grid.shape[2] * grid.spacing[2])
        journal.warn(
            f"{section.file.name}: {is_beyond.mean():.1%} of the grid's columns lie beyond it, "
            "and take the nearest point's height.",
            subject=section.file.name,
            affects=("tonnage", "metal"),
            effect=is_beyond.mean() * min(doubt, 1),
            remedy="Give a surface that covers the whole grid.",
            topic="A surface does not cover the grid",
        )
    return heights.reshape(ny, nx)


def read_seam(job: Job, section: StratigraphySection, grid: Grid, journal: Journal) -> Seam:
    """Read a seam's floor and roof, and return the coordinates in which it is simulated flat."""
    bottom, top = (read_surface(each, journal) for each in (section.bottom, section.top))
    floor, roof = (
        heights_over_columns(bottom, grid, section.bottom, journal),
        heights_over_columns(top, grid, section.top, journal),
    )
    if not (roof > floor).any():
        raise job.refuse(("stratigraphy",), "the top is nowhere above the bottom", "They seem to be swapped.")
    thickness = float((roof - floor)[roof > floor].mean())
    if (layers := max(round(thickness / grid.spacing[2]), 1)) > 10 * grid.shape[2] + 100:
        cause = f"the seam is {rounded(thickness, 4)} thick, far more than the grid is high"
        raise job.refuse(("stratigraphy",), cause, "Check the surfaces' columns and units.")
    slices = (3 if grid.discretization[2] == 1 else 2) if job.has_cells else 1
    layers *= slices
    journal.note(
        f"The seam is {rounded(thickness, 4)} thick on average, and is simulated flat in {layers:,} layers"
    )
    return Seam(grid, floor, roof, layers, replace(bottom), replace(top), slices)
