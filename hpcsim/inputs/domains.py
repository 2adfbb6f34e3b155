"""Which blocks are simulated, and in which domain: the file of domains, masks, surfaces and a seam."""

from typing import Any

import numpy as np

from hpcsim.errors import InputError, counted
from hpcsim.geometry.coordinates import Seam, Surface
from hpcsim.geometry.fields import PackedField
from hpcsim.geometry.grid import Grid, describe_extent
from hpcsim.inputs.samples import SampleTable
from hpcsim.io.domains import read_domains
from hpcsim.io.tables import label_key, read_table
from hpcsim.io.usual_names import coordinate_column
from hpcsim.job.schema import Job, StratigraphySection, SurfaceFile
from hpcsim.journal import Journal, some_lines
from hpcsim.kriging.search import Neighbourhood, SampleSearch
from hpcsim.model.model import EVERYWHERE, Domains


def load_domains(job: Job, grid: Grid, sample_labels: set[str], journal: Journal) -> Domains:
    """`sample_labels` are the keys of the domains that samples have. A 0 among them is a domain too."""
    section = job.domains
    if section is None:
        return Domains(PackedField.of(grid, np.broadcast_to(np.int16(0), grid.shape[::-1])))
    axes = {axis: column for axis in "xyz" if (column := getattr(section, axis)) is not None}
    found = read_domains(section.file, section.column, grid, **axes, **section.dialect)
    journal.notes(section.file.name, found.notes, found.warnings)
    keys = [label_key(name) for name in found.names]
    skipped = {label_key(str(name)) for name in section.skip}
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
        job.samples.domain is not None and not job.geology
        if job.samples
        else any(v.domains for v in job.variables.values())
    )
    recode = np.full(len(keys) + 1, -1, np.int16)
    recode[kept] = np.arange(len(kept)) if is_named else 0
    names = tuple(found.names[code] for code in kept)
    if not is_named and len(names) > 1:
        journal.warn(
            f"{section.file.name} has {len(names)} domains, "
            f"but {'with [geology]' if job.geology else 'without samples.domain'} "
            "it is a plain mask, "
            "and they are simulated as one."
        )
    return Domains(
        PackedField.of(grid, recode[found.codes]),
        names if is_named else (EVERYWHERE,),
        is_named,
        tuple(sorted(skipped)),
    )


_CHUNK = 2**20


def masked(
    job: Job, grid: Grid, domains: Domains, table: SampleTable | None, seam: Seam | None, journal: Journal
) -> Domains:
    """Without the blocks whose centres are in the air, far from every sample, or outside the seam."""
    if not (seam or job.mask.topography or job.mask.max_distance):
        return domains
    codes = domains.codes.whole()

    def keep(kept: np.ndarray, key: tuple[str, ...], reason: str) -> np.ndarray:
        journal.note(f"{np.count_nonzero((codes >= 0) & ~kept):,} blocks {reason}, and are not simulated")
        if not (kept & (codes >= 0)).any():
            raise job.refuse(key, f"all blocks {reason}", "Check this key, and the grid's position.")
        return np.where(kept, codes, np.int16(-1))

    if seam:
        codes = keep(seam.holds, ("stratigraphy",), "lie outside the seam")
    if section := job.mask.topography:
        ground = over_columns(read_surface(section, journal), grid, section, journal)
        codes = keep(
            grid.centres(2)[:, None, None] <= ground, ("mask", "topography"), "lie above the topography"
        )
    if job.mask.max_distance and table:
        sphere = np.eye(3) / job.mask.max_distance
        search, near = (
            SampleSearch(table.points[table.is_placed], Neighbourhood(np.eye(3), sphere)),
            np.zeros(codes.shape, bool),
        )
        active = np.flatnonzero(codes >= 0)
        for blocks in np.split(active, range(_CHUNK, len(active), _CHUNK)):
            near.reshape(-1)[blocks] = search.find(grid.to_world(grid.block_indices(blocks)), 1)[:, 0] >= 0
        codes = keep(
            near, ("mask", "max_distance"), f"are farther than {job.mask.max_distance:g} from every sample"
        )
    counts = np.bincount(codes[codes >= 0], minlength=len(domains.names))
    names, lost = (
        [name for name, n in zip(domains.names, counts, strict=True) if bool(n) == left]
        for left in (True, False)
    )
    if lost:
        journal.warn(f"No block is left of {', '.join(lost)}.")
    renumbered = np.append(np.cumsum(counts > 0) - 1, -1).astype(np.int16)[codes]
    return Domains(
        PackedField.of(grid, renumbered),
        tuple(names),
        domains.is_named,
        (*domains.skipped, *map(label_key, lost)),
    )


def read_surface(section: SurfaceFile, journal: Journal) -> Surface:
    table = read_table(section.file, **section.dialect)
    kinds: tuple[Any, ...] = ("coordinate", "coordinate", "signed")
    columns = zip(
        [coordinate_column(table, axis, getattr(section, axis)) for axis in "xyz"], kinds, strict=True
    )
    points = np.column_stack(
        [table.numbers(column, kind=kind, missing=section.missing) for column, kind in columns]
    )
    journal.notes(section.file.name, table.notes, table.warnings)
    if not (known := np.isfinite(points).all(axis=1)).any():
        raise InputError("no row has x, y and z", "Check the surface's columns.", section.file)
    if not known.all():
        journal.warn(
            f"{section.file.name}: left out for lack of a value: {counted(int((~known).sum()), 'row')} "
            f"({some_lines(table.lines[~known])})."
        )
    return Surface(_one_height_each(points[known], table.lines[known], section, journal))


_TWINS_APART, _TWINS_SHARE = 2.0, 0.05  # In height, and of the surface's relief: the greater holds.


def _one_height_each(
    points: np.ndarray, lines: np.ndarray, section: SurfaceFile, journal: Journal
) -> np.ndarray:
    """Twin holes share a place, and their collars differ a little in height. Those are averaged."""
    points, rows = np.unique(points, axis=0, return_index=True)
    first = np.flatnonzero(np.r_[True, np.diff(points[:, :2], axis=0).any(axis=1)])
    counts = np.diff(np.r_[first, len(points)])
    heights = np.add.reduceat(points[:, 2], first) / counts
    apart = points[first + counts - 1, 2] - points[first, 2]
    if (far := apart > max(_TWINS_APART, _TWINS_SHARE * np.ptp(heights))).any():
        cause = f"the surface has two heights at one place, up to {apart.max():.4g} apart"
        raise InputError(
            cause, "Keep one of them.", section.file, some_lines(lines[rows[far.repeat(counts)]])
        )
    if (twins := counts > 1).any():
        journal.warn(
            f"{section.file.name}: heights up to {apart.max():.4g} apart are averaged at "
            f"{counted(int(twins.sum()), 'place')} ({some_lines(lines[rows[twins.repeat(counts)]])})."
        )
    return np.column_stack([points[first, :2], heights])


def over_columns(surface: Surface, grid: Grid, section: SurfaceFile, journal: Journal) -> np.ndarray:
    centres = grid.to_world(grid.block_indices(np.arange(grid.shape[0] * grid.shape[1])))
    heights, is_beyond = surface.heights(centres)
    low, high = grid.extent()[:, :2]
    if (
        is_beyond.all()
        and not ((surface.points[:, :2] >= low) & (surface.points[:, :2] <= high)).all(axis=1).any()
    ):
        cause = f"the surface spans {describe_extent(surface.points, 2)}"
        cause += f", and the grid {describe_extent(grid.extent(), 2)}"
        raise InputError(cause, "Check its columns and units.", section.file)
    if is_beyond.any():
        journal.warn(
            f"{section.file.name}: {is_beyond.mean():.1%} of the grid's columns lie beyond it, "
            "and take the nearest point's height."
        )
    return heights.reshape(grid.shape[1::-1])


def read_seam(job: Job, section: StratigraphySection, grid: Grid, journal: Journal) -> Seam:
    bottom, top = (read_surface(each, journal) for each in (section.bottom, section.top))
    floor, roof = (
        over_columns(bottom, grid, section.bottom, journal),
        over_columns(top, grid, section.top, journal),
    )
    if not (roof > floor).any():
        raise job.refuse(("stratigraphy",), "the top is nowhere above the bottom", "They seem to be swapped.")
    thickness = float((roof - floor)[roof > floor].mean())
    if (layers := max(round(thickness / grid.spacing[2]), 1)) > 10 * grid.shape[2] + 100:
        cause = f"the seam is {thickness:.4g} thick, far more than the grid is high"
        raise job.refuse(("stratigraphy",), cause, "Check the surfaces' columns and units.")
    journal.note(f"The seam is {thickness:.4g} thick on average, and is simulated flat in {layers:,} layers")
    return Seam(grid, floor, roof, layers, bottom.points, top.points)
