"""The terms of a resource statement: its cutoffs, mining unit, zones, classes and prices."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, pairwise
from math import prod
from typing import NamedTuple

import numpy as np

from hpcsim.analysis.checks.distributions import rank_correlations
from hpcsim.analysis.risk.classification import (
    CLASSES,
    HOLES,
    classify_blocks,
    drill_spacing,
    hole_search,
    production_volumes,
)
from hpcsim.analysis.risk.figures import Grade
from hpcsim.analysis.risk.statement import ALL, OUTSIDE, MetalUnit
from hpcsim.analysis.risk.units import MASSES, grade_share
from hpcsim.errors import counted
from hpcsim.geometry.fields import BlockField
from hpcsim.geometry.grid import Grid
from hpcsim.geometry.nodes import Part
from hpcsim.geometry.windows import tile_window
from hpcsim.job.reported import primary_of, sources
from hpcsim.job.schema import Classification, Job, Value
from hpcsim.journal import Journal
from hpcsim.kriging.search import lie_down_holes, place_keys
from hpcsim.model.grades import SampleSet
from hpcsim.model.model import Model
from hpcsim.report.risk.ground import Ground
from hpcsim.report.risk.variables import block_centres

Size = tuple[int, ...]  # In blocks along z, y and x.
_MOST_ROWS = 1_000_000  # Of a worksheet.
_CORRELATED = 0.3  # A rank correlation that matters, if it is also beyond three standard errors.


class Volumes(NamedTuple):
    """Production volumes of one size, each within one class."""

    name: str
    lengths: tuple[float, ...]
    codes: BlockField  # int16: the block's volume, or -1
    classes: np.ndarray  # [volume]


@dataclass(frozen=True, eq=False)
class Classes:
    widest: dict[str, float]
    spacing: BlockField  # float32
    codes: BlockField  # int8: an index into CLASSES, or -1
    volumes: list[Volumes]
    nbytes: int  # What it took to make them.


@dataclass(frozen=True, eq=False)
class Terms:
    primary: Grade
    unit: Size
    ground: Ground
    zones: list[str]  # With the rest last. Without zones, none.
    domains: dict[int, str]  # By code, those that have grades.
    classes: Classes | None
    metal_units: dict[str, MetalUnit]
    value: Value | None
    periods: int
    bytes_per_value: int

    @property
    def shape(self) -> tuple[int, int, int]:
        """The zones, domains and classes that are summed apart."""
        return len(self.zones) or 1, len(self.domains), len(CLASSES) if self.classes else 1

    @property
    def volumes(self) -> list[Volumes]:
        return self.classes.volumes if self.classes else []

    @property
    def levels(self) -> int:
        """A block's level is the number of cutoffs that it reaches."""
        return len(self.primary.cutoffs) + 1

    def held_bytes(self, realizations: int, variables: int) -> int:
        """The totals, a window's sums and their copies, and the ground that rank 0 classifies."""
        cells = variables * (prod(self.shape) + self.periods * self.shape[2]) + sum(
            len(each.classes) for each in self.volumes
        )
        grids = 2 * self.ground.whole.nbytes + (self.classes.nbytes if self.classes else 0)
        return 3 * 24 * realizations * self.levels * cells + grids

    @property
    def least_bytes(self) -> int:
        """For one realization of the largest window."""
        grid = self.ground.whole.grid
        sides = np.minimum(np.add(self.unit, grid.tile_shape[::-1]), grid.shape[::-1])
        return int(sides.prod()) * 3 * self.bytes_per_value


def in_blocks(lengths: list[float], grid: Grid) -> Size:
    sizes = zip([*lengths, 1.0], grid.spacing, grid.shape, strict=False)
    return tuple(min(round(size / spacing), count) for size, spacing, count in sizes)[::-1]


def describe_lengths(lengths: Sequence[float]) -> str:
    return " \N{MULTIPLICATION SIGN} ".join(f"{each:g}" for each in lengths)


def choose_terms(
    model: Model, job: Job, grades: list[Grade], ground: Ground, periods: list[str], journal: Journal
) -> Terms:
    report, grid = job.report, model.grid
    primary = next(each for each in grades if each.name == primary_of(job))
    if not (report.primary or report.value) and len(grades) > 1:
        journal.warn(
            f"The cutoffs of {primary.name} choose the statement's ore. Set report.primary to choose."
        )
    _warn_of_lost_correlation(model, job, sources(job, primary.name), journal)
    if primary.cutoffs_are_automatic:
        journal.warn(f"The statement's cutoffs are automatic. Set report.cutoffs.{primary.name}.")
    if report.density is not None and not grid.units:
        journal.warn("The job has no grid.units, so tonnes are right only if its lengths are in metres.")
    for name, text in report.derived.items():
        journal.note(f"{name} = {text}, in each block and realization.")
    unit = in_blocks(report.block, grid) if report.block else (1, 1, 1)
    journal.note(
        f"The statement selects ore in units of {describe_lengths(report.block or job.grid.spacing)}, "
        "whose grades it takes to be known when they are mined."
    )
    if prod(unit) > 1:
        journal.note(
            "The maps of grades, the curves and the key figures are of single blocks, not of those units."
        )
    names = [
        f"{each} (domain)" if each == ALL and len(model.domains.names) > 1 else each
        for each in model.domains.names
    ]
    terms = Terms(
        primary,
        unit,
        ground,
        [*report.zones, OUTSIDE] if report.zones else [],
        {code: names[code] for code in sorted({each.code for each in model.grades})},
        _classes(model, job, report.classification, ground, journal) if report.classification else None,
        {each.name: _metal_unit(each, own) for each in grades if (own := report.metal_units.get(each.name))},
        report.value,
        len(periods),
        100 + 4 * len(grades) + (8 * len(names) if model.categories.is_drawn else 0),
    )
    if (rows := prod(n + 2 for n in terms.shape) * terms.levels * len(grades)) > _MOST_ROWS:
        raise job.refuse(
            ("report",), f"the statement would have some {rows:,} rows", "Give fewer cutoffs or zones."
        )
    if report.value:
        is_recovered = any(each.is_recovered for each in grades if each.name == report.value.variable)
        _describe_value(report.value, is_recovered, periods, journal)
        if report.density is None:
            journal.warn("Without report.density, revenue and costs are per unit of volume, not per tonne.")
        if is_recovered and primary.name == report.value.variable:
            journal.warn(
                f"The cutoffs of {primary.name} are per tonne of product, and its cost is per tonne of ore. "
                "To select the ore that pays, put the recovery in its formula."
            )
        if report.classification:
            journal.note(
                "Money counts only Measured and Indicated ore. Inferred and Unclassified ore is mined as "
                "waste, and what it would add is given apart."
            )
    return terms


def _warn_of_lost_correlation(model: Model, job: Job, selecting: list[str], journal: Journal) -> None:
    """Ore that one grade selects is rich in a correlated one too, but not if they were simulated apart."""
    found = []
    for one, other in combinations(model.grades, 2):
        if one.code != other.code or (one.link and other.variables[0] in one.link.names):
            continue
        keys = place_keys(one.samples.points), place_keys(other.samples.points)
        _, rows, other_rows = np.intersect1d(*keys, return_indices=True)
        values = np.hstack([one.samples.values[rows], other.samples.values[other_rows]])
        across = rank_correlations(values, one.samples.weights[rows])[: len(one.variables)]
        for (i, j), rank in np.ndenumerate(across[:, len(one.variables) :]):
            names = one.variables[i], other.variables[j]
            if {*names} & {*selecting} and abs(rank) > max(_CORRELATED, 3 / max(len(rows), 1) ** 0.5):
                found.append((rank, *names))
    if found:
        rank, first, second = max(found, key=lambda each: abs(each[0]))
        remedy = "List both in [multivariate]" if job.simulation.joint else "Set simulation.joint = true"
        journal.warn(
            f"{first} and {second} have a rank correlation of {rank:.2f} in the samples, and were simulated "
            f"apart. So the ore's grades are biased. {remedy}, and run again."
        )


def _metal_unit(grade: Grade, name: str) -> MetalUnit:
    return MetalUnit(name, MASSES[name] / (grade_share(grade.units) or np.nan))


def _describe_value(value: Value, is_recovered: bool, periods: list[str], journal: Journal) -> None:
    basis = "product" if is_recovered else "ore"
    journal.note(f"A tonne of {basis} earns {value.variable}, and a tonne of ore costs {value.cost:g}.")
    if not periods:
        if value.discount_rate or value.mining_cost or value.periods_per_year != 1:
            journal.warn("Without a schedule there is no cash flow, so report.value gives only its maps.")
        return
    journal.note(
        f"Each tonne that has grades costs {value.mining_cost:g} to mine. Cash flows fall at periods' ends, "
        f"{value.periods_per_year:g} a year, and are discounted at {100 * value.discount_rate:g}% a year."
    )
    if not value.discount_rate:
        return
    found = [re.fullmatch(r"(\D*?)(-?\d+)", each) for each in periods]
    if all(found) and len({each[1] for each in found if each}) == 1:
        for last, own in pairwise(filter(None, found)):
            if abs(int(own[2]) - int(last[2])) > 1:
                return journal.warn(f"Period {own[0]} is discounted as the very next after period {last[0]}.")
    elif len(periods) > 1 and not all(re.match(r"(19|20)\d\d", each) for each in periods):
        listed = ", ".join(periods[:30]) + ", ..." * (len(periods) > 30)
        journal.warn(f"The periods are discounted in this order: {listed}. If it is wrong, number them.")


def _classes(model: Model, job: Job, section: Classification, ground: Ground, journal: Journal) -> Classes:
    grid, name = model.grid, sources(job, primary_of(job))[0]
    own = [(each.samples, each.variables.index(name)) for each in model.grades if name in each.variables]
    parts = [samples.take(np.isfinite(samples.values[:, index])) for samples, index in own]
    samples = SampleSet(*(np.concatenate([getattr(each, key) for each in parts]) for key in vars(parts[0])))
    points, holes, key = (
        model.coordinates.real_points(samples.points),
        samples.hole_numbers,
        ("report", "classification"),
    )
    if grid.dimension == 3 and lie_down_holes(points[samples.holes == ""]):
        cause = "samples lie down holes that have no names, so each would count as a hole"
        raise job.refuse(key, cause, "Set samples.hole, fill in its empty cells, and run again.")
    if (count := len(np.unique(holes))) < HOLES:
        raise job.refuse(key, f"only {counted(count, 'hole')} has {name}", "A drill spacing needs three.")
    search, ground_part = hole_search(points, holes), Part(model.domains.active, grid.box)
    own_spacing = [
        drill_spacing(search, block_centres(grid, tile_window(grid, tile), places.astype(np.int64)))
        for tile, places in ground_part.tiles
    ]
    blocks, spacing = ground_part.blocks, np.concatenate(own_spacing).astype(np.float32)
    limits = [each for _, each in section.spacing]
    codes, largest = classify_blocks(grid.block_indices(blocks), spacing, limits, grid.spacing[1::-1])
    widest = {label: each for label, each in section.spacing if each}
    journal.note(
        f"The drill spacing is from {counted(count, 'hole')} with {name}, and its median is "
        f"{np.nanmedian(spacing):.4g}. The classes are a proposal for the competent person."
    )
    if not np.isin(codes, range(len(CLASSES) - 1)).any():
        journal.warn("No block is drilled closely enough for any class. Check report.classification.spacing.")
    for label, limit in widest.items():
        if (share := np.mean(abs(spacing[codes >= 0] / limit - 1) < 0.07)) > 0.25:
            journal.warn(
                f"{share:.0%} of the blocks have a drill spacing within 7% of the limit of {label}, "
                f"{limit:g}, and may miss that class by chance. "
                "For a mesh of that size to count, raise the limit by 10%."
            )
    side = max(widest.values())
    if job.mask and (reach := job.mask.max_distance) and reach < side / 2:
        journal.warn(
            f"mask.max_distance leaves out ground beyond {reach:g} of a sample, which a spacing of {side:g} "
            f"would classify. For it to count, raise that key to {side / 2**0.5:.0f} and run again."
        )
    volumes = section.volumes or (
        {"panel": job.report.panel} if job.report.panel else {"default": [side] * grid.dimension}
    )
    if not (section.volumes or job.report.panel):
        journal.note(
            "A production volume is as long as the widest spacing. Set report.classification.volumes."
        )
    classes = BlockField.of_blocks(grid, blocks, codes, -1)
    left = np.concatenate(
        [ground.total(tile_window(grid, tile))[0, places] for tile, places in ground_part.tiles]
    )
    order = np.argsort(blocks)
    own_volumes = [
        _volumes(*each, grid, blocks[order], codes[order], left[order].astype(np.float32))
        for each in volumes.items()
    ]
    size = 16 * largest + 100 * len(blocks)
    return Classes(widest, BlockField.of_blocks(grid, blocks, spacing, np.nan), classes, own_volumes, size)


def _volumes(
    name: str, lengths: list[float], grid: Grid, blocks: np.ndarray, codes: np.ndarray, left: np.ndarray
) -> Volumes:
    """Of the simulated `blocks`, with their classes and the shares of them that are `left` to mine."""
    numbers, classes = np.full(len(blocks), -1, np.int16), list[int]()
    sides = np.divide(grid.spacing, [*lengths, 1.0][:3], dtype=np.float32)
    for code in range(len(CLASSES)):
        own = np.flatnonzero((codes == code) & (left > 0))
        places = grid.block_indices(blocks[own]).astype(np.float32) * sides
        for rows in production_volumes(places, left[own] * sides.prod(dtype=float)):
            numbers[own[rows]] = len(classes)
            classes.append(code)
    return Volumes(name, tuple(lengths), BlockField.of_blocks(grid, blocks, numbers, -1), np.array(classes))
