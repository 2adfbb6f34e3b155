"""A report's resource classes, from the drill spacing of its blocks."""

from dataclasses import replace

import numpy as np

from hpcsim.errors import counted, rounded
from hpcsim.geometry.fields import BlockField
from hpcsim.geometry.grid import Grid
from hpcsim.geometry.nodes import Part
from hpcsim.geometry.windows import tile_window
from hpcsim.job.reported import primary_of, sources
from hpcsim.job.schema import Classification, Job
from hpcsim.journal import Journal
from hpcsim.kriging.search import SampleSearch, lie_down_holes, place_keys
from hpcsim.model.grades import SampleSet
from hpcsim.model.model import Model
from hpcsim.resource.boxes import block_indices
from hpcsim.resource.classes import (
    CLASSES,
    HOLES,
    Classes,
    ProductionVolumes,
    classify_blocks,
    drill_spacing,
    hole_search,
    production_volumes,
)
from hpcsim.resource.effects import NEARLY_ALL
from hpcsim.resource.holes import in_lone_fences
from hpcsim.resource.ore_map import OreMap


def classes_of(
    job: Job, section: Classification, model: Model, journal: Journal, drilled: Model | None = None
) -> Classes:
    """Return the drill spacing and the class of each simulated block, before any constraint.

    The holes are those of the `drilled` model, which is by default `model` itself.
    """
    grid, (name, points, holes) = model.grid, _holes(job, drilled or model)
    blocks, spacing, codes, largest = _classified(section, model, points, holes, journal)
    widest = {label: each for label, each in section.spacing if each}
    journal.note(
        f"The drill spacing is from {counted(len(np.unique(holes)), 'hole')} with {name}, and its median is "
        f"{rounded(np.nanmedian(spacing), 4)}. The classes are a proposal for the competent person."
    )
    _warn_of_limits(job, widest, codes, spacing, journal)
    spacings, field = (BlockField.of_blocks(grid, blocks, *each) for each in ((spacing, np.nan), (codes, -1)))
    return Classes(
        widest, spacings, field, field, [], bool(section.volumes), 16 * largest + 100 * len(blocks)
    )


def classes_with_holes(
    job: Job, section: Classification, model: Model, points: np.ndarray, holes: np.ndarray
) -> BlockField:
    """Return the blocks' classes as they would be with more samples, at `points` in numbered `holes`.

    A sample at the very position of an earlier one is left out, as it would be merged with that in a run.
    """
    _, own_points, own = _holes(job, model)
    points, holes = np.vstack([own_points, points]), np.append(own, own.max() + 1 + holes)
    is_kept = np.arange(len(points)) < len(own)
    is_kept[np.unique(place_keys(points), return_index=True)[1]] = True
    blocks, _, codes, _ = _classified(section, model, points[is_kept], holes[is_kept], Journal(is_quiet=True))
    return BlockField.of_blocks(model.grid, blocks, codes, -1)


def _classified(
    section: Classification, model: Model, points: np.ndarray, holes: np.ndarray, journal: Journal
) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
    """Return the simulated blocks, their drill spacings and classes, and the size of the largest body."""
    grid, search = model.grid, hole_search(points, holes)
    part = Part(model.domains.active, grid.box)
    centres = (
        grid.to_world(block_indices(tile_window(grid, tile), own.astype(np.int64)))
        for tile, own in part.tiles
    )
    spacing = np.concatenate([drill_spacing(search, each) for each in centres], dtype=np.float32)
    limits = [each for _, each in section.spacing]
    judged = _without_lone_fences(section, search, holes, grid, part.blocks, spacing, journal)
    codes, largest = classify_blocks(grid.block_indices(part.blocks), judged, limits, grid.spacing[1::-1])
    return part.blocks, spacing, codes, largest


def stated_classes(
    job: Job,
    section: Classification,
    classes: Classes,
    stated: BlockField,
    journal: Journal,
    ore: OreMap | None = None,
) -> Classes:
    """Return the `classes` with their production volumes, and with no class outside the constraint.

    `stated` is each block's share that is unmined and within any constraint. Volumes that are given in tonnes
    are cut from the `ore`, and are left out without it.
    """
    grid = classes.codes.grid
    blocks = np.sort(classes.codes.map(np.greater_equal, 0).blocks())
    codes, left = classes.codes.at_blocks(blocks), stated.at_blocks(blocks).astype(np.float32)
    shown = np.where(left == 0, np.int8(len(CLASSES) - 1), codes) if job.report.resource_zones else codes
    volumes = section.volumes or {"default": [max(classes.widest.values())] * grid.dimension}
    if not section.volumes and job.report.panel:
        volumes = {"panel": job.report.panel}
    elif not section.volumes:
        journal.note(
            "A production volume is as long as the widest spacing. Set report.classification.volumes."
        )
    found = []
    for name, size in volumes.items():
        if isinstance(size, list):
            sides = np.divide(grid.spacing, [*size, 1.0][:3], dtype=np.float32)
            shares = left * sides.prod(dtype=float)
            found.append(_volumes(name, tuple(size), grid, blocks, codes, shares, sides))
        elif ore:
            found.append(_volumes_of_ore(job, name, size, classes, ore))
    return replace(classes, stated=BlockField.of_blocks(grid, blocks, shown, -1), volumes=found)


def _holes(job: Job, model: Model) -> tuple[str, np.ndarray, np.ndarray]:
    """Return the grade whose holes give the drill spacing, and its samples' world coordinates and holes."""
    name = next(each for each in (*sources(job, primary_of(job)), *model.units) if each in model.units)
    own = [(each.samples, each.variables.index(name)) for each in model.grades if name in each.variables]
    parts = [samples.take(np.isfinite(samples.values[:, index])) for samples, index in own]
    samples = SampleSet(*(np.concatenate([getattr(each, key) for each in parts]) for key in vars(parts[0])))
    points, key = model.coordinates.real_points(samples.points), ("report", "classification")
    if model.grid.dimension == 3 and lie_down_holes(points[samples.holes == ""]):
        cause = "samples lie down holes that have no names, so each would count as a hole"
        raise job.refuse(key, cause, "Set samples.hole, fill in its empty cells, and run again.")
    if (count := len(np.unique(samples.hole_numbers))) < HOLES:
        raise job.refuse(key, f"only {counted(count, 'hole')} has {name}", "A drill spacing needs three.")
    return name, points, samples.hole_numbers


def _without_lone_fences(
    section: Classification,
    search: SampleSearch,
    holes: np.ndarray,
    grid: Grid,
    blocks: np.ndarray,
    spacing: np.ndarray,
    journal: Journal,
) -> np.ndarray:
    """Return the `spacing` of the `blocks`, made too wide for Indicated where one fence of holes gives it."""
    if not (limit := section.spacing.indicated or section.spacing.measured):
        return spacing
    is_fence = in_lone_fences(search.points, holes, drill_spacing(search, search.points), limit)
    if not is_fence.any():
        return spacing
    close = np.flatnonzero(spacing <= limit)
    close = close[is_fence[search.find(grid.to_world(grid.block_indices(blocks[close])), 1)[:, 0]]]
    if len(close):
        journal.note(
            f"Only a single fence of holes lies around {counted(len(close), 'block')} that would be "
            "Measured or Indicated by their spacing. They are Inferred at best."
        )
    judged = spacing.copy()
    judged[close] = np.nextafter(np.float32(limit), np.float32("inf"))
    return judged


def _warn_of_limits(
    job: Job, widest: dict[str, float], codes: np.ndarray, spacing: np.ndarray, journal: Journal
) -> None:
    """Warn where the `widest` spacings of the classes, or the mask, keep drilled ground out of a class."""
    key, is_classified = "report.classification.spacing", np.isin(codes, range(len(CLASSES) - 1))
    if not is_classified.any():
        journal.warn(
            "No block is drilled closely enough for any class, so there is no resource. "
            f"The closest drill spacing is {rounded(np.nanmin(spacing), 3)}.",
            affects=("tonnage", "metal"),
            effect=NEARLY_ALL,
            answer=key,
            remedy=f"Check {key}, which is in the grid's unit of length.",
        )
    for label, limit in widest.items():
        ratios = spacing[codes >= 0] / limit
        if (share := np.mean(is_near := abs(ratios - 1) < 0.07)) > 0.25:
            journal.warn(
                f"{share:.0%} of the blocks have a drill spacing within 7% of the limit of {label}, "
                f"{rounded(limit)}, and may miss that class by chance.",
                subject=label,
                topic="Much of the drilling lies at the very limit of a class",
                affects=("tonnage", "metal"),
                effect=min(np.mean(ratios[is_near | (ratios < 1)] > 1), NEARLY_ALL),
                answer=f"{key}.{label}",
                remedy=f"For a mesh of that size to count, raise the limit by 10%, in {key}.{label}.",
            )
    side = max(widest.values())
    if job.mask and (reach := job.mask.max_distance) and reach < side / 2 and (job.mask.max_gap or 0) < side:
        # Each hole of a square mesh has a square of ground, of which the mask keeps only a disc.
        whole_over_kept = (spacing[is_classified] ** 2 / (np.pi * reach**2)).clip(1)
        journal.warn(
            f"mask.max_distance leaves out ground beyond {rounded(reach)} of a sample, which a spacing of "
            f"{rounded(side)} would classify.",
            affects=("tonnage", "metal"),
            effect=whole_over_kept.mean() - 1 if is_classified.any() else None,
            answer="mask.max_distance",
            remedy=f"For it to count, raise that key to {side / 2**0.5:.0f} and run again.",
        )


def _volumes_of_ore(job: Job, name: str, tonnes: float, classes: Classes, ore: OreMap) -> ProductionVolumes:
    """Return the compact production volumes of each class that hold about so many `tonnes` of mean ore."""
    if tonnes < 0.999 * (most := ore.tonnes.max(initial=0)):
        cause = f"this is less than the ore of one block, which is up to {rounded(most, 3)}"
        remedy = "Give a period's ore in tonnes, as in 500_000."
        raise job.refuse(("report", "classification", "volumes", name), cause, remedy)
    codes, sides = classes.codes.at_blocks(ore.blocks), np.array(ore.grid.spacing, np.float32)
    return _volumes(name, tonnes, ore.grid, ore.blocks, codes, ore.tonnes / tonnes, sides)


def _volumes(
    name: str,
    size: tuple[float, ...] | float,
    grid: Grid,
    blocks: np.ndarray,
    codes: np.ndarray,
    shares: np.ndarray,
    sides: np.ndarray,
) -> ProductionVolumes:
    """Return the production volumes of each class, cut from `blocks` that each fill these `shares` of one.

    The volumes are compact on a scale in which a block has these `sides`.
    """
    numbers, classes = np.full(len(blocks), -1, np.int16), list[int]()
    counts = np.zeros(len(CLASSES))
    for code in range(len(CLASSES)):
        own = np.flatnonzero((codes == code) & (shares > 0))
        counts[code] = shares[own].sum()
        places = grid.block_indices(blocks[own]).astype(np.float32) * sides
        for rows in production_volumes(places, shares[own]):
            numbers[own[rows]] = len(classes)
            classes.append(code)
    field = BlockField.of_blocks(grid, blocks, numbers, -1)
    return ProductionVolumes(name, size, field, np.array(classes), counts)
