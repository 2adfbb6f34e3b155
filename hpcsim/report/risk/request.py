"""What is asked of a result: the report's options, resolved into all that the ranks need to stream it."""

import json
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from math import prod
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hpcsim.analysis.risk.figures import Grade, Specification, automatic_cutoffs, ladder
from hpcsim.analysis.risk.units import doubt_in_units, grade_share
from hpcsim.errors import InputError, counted, suggest
from hpcsim.geometry.fields import BlockField
from hpcsim.geometry.grid import Grid
from hpcsim.geometry.node_codes import NodeCodes
from hpcsim.geometry.sub_blocks import SubBlocks
from hpcsim.geometry.windows import Window
from hpcsim.io.domains import read_periods
from hpcsim.io.tables import label_key
from hpcsim.job.load import overridden
from hpcsim.job.origin import Origin
from hpcsim.job.reported import reported_names, sources, units_of
from hpcsim.job.schema import DomainsFile, Job
from hpcsim.journal import Journal
from hpcsim.model.model import Model
from hpcsim.parallel.memory import describe_size
from hpcsim.report.risk.estimate import Estimator, estimators
from hpcsim.report.risk.ground import read_ground, unmined_nodes
from hpcsim.report.risk.panels import panel_counts
from hpcsim.report.risk.terms import Terms, choose_terms, in_blocks
from hpcsim.report.risk.weighing import Weighing, choose_weighing
from hpcsim.results.stored import StoredResult

Cutoffs = Sequence[float] | Mapping[str, Sequence[float]]


def requested_job(
    result: StoredResult, cutoffs: Cutoffs | None, schedule: Path | None, overrides: Iterable[str]
) -> Job:
    tables = json.loads(result.provenance.job_as_given)
    report: dict[str, Any] = tables.setdefault("report", {})
    if schedule:
        report["schedule"] = {**(report.get("schedule") or {}), "file": str(schedule)}
    overrides = [overrides] if isinstance(overrides, str) else list(overrides)
    for setting in overrides:
        if not setting.lstrip().startswith(("report.", "report=")):
            remedy = "Only keys of [report] can be set here, as in report.density=2.7."
            raise InputError("the result is made already", remedy, place=f"--set {setting}")
    job = overridden(tables, overrides, Origin(result.path))
    if schedule and not (job.report.schedule and job.report.schedule.file == schedule.absolute()):
        raise InputError("--set replaces this schedule", "Give only one of them.", place="--schedule")
    if cutoffs is None:
        return job
    if not job.variables:
        raise InputError("the result has no grades", "Leave out this option.", result.path, "--cutoffs")
    if any(setting.lstrip().startswith("report.cutoffs") for setting in overrides):
        raise InputError("--set gives cutoffs too", "Give only one of them.", place="--cutoffs")
    by_name = cutoffs if isinstance(cutoffs, Mapping) else dict.fromkeys(reported_names(job), cutoffs)
    try:
        return overridden(tables, {"report.cutoffs": {**job.report.cutoffs, **by_name}}, job.origin)
    except InputError as error:
        raise InputError(error.cause, error.remedy, place="--cutoffs") from None


_PROGRAM_BYTES = 250e6  # Python, numba and the NetCDF library.
_MOST_WORKING_BYTES = 256e6  # More is no faster.
_BYTES_PER_VALUE = 48  # A value, its sorted copy, its masses and their temporaries.


class Periods(NamedTuple):
    """A block that sub-blocks divide among periods has one of them in each layer."""

    codes: list[BlockField]  # Per layer: an index into `names`, or -1,
    shares: list[BlockField]  # and its share of the block's tonnes. Whole blocks have none.
    names: list[str]


@dataclass(frozen=True, eq=False)
class Request:
    grid: Grid
    realizations: int
    tiles: list[Window]  # Those with a simulated block.
    grades: list[Grade]
    weighing: Weighing
    periods: Periods | None
    specification: dict[str, Specification]
    panel: tuple[int, ...] | None  # Blocks along z, y and x.
    slab: int  # How many blocks are held at a time, with all their realizations.
    notes: list[str]
    counts_nodes: bool  # As the result does.
    estimators: list[Estimator]
    terms: Terms | None  # Of the statement.
    working: float  # The bytes that a rank may spend on blocks.

    @property
    def estimated(self) -> list[str]:
        """The variables that have a kriged estimate."""
        kriged = {name for each in self.estimators for name in each.values}
        return [each.name for each in self.grades if self.weighing.variables.sources[each.name] <= kriged]


def resolve_request(result: StoredResult, job: Job, budget: int) -> Request:
    grid, report, active = result.grid, job.report, result.model.domains.active
    realizations = job.simulation.realizations
    notes: list[str] = []
    journal = Journal(is_quiet=True)
    ground = read_ground(result.model, job, report.zones, journal) if report.has_statement else None
    weighing = choose_weighing(result, job, notes, ground)
    periods = _periods(job, report.schedule, result.model, notes, journal) if report.schedule else None
    tiles = [window for _, window, _ in active.tiles()]
    for name in reported_names(job):
        if doubt := doubt_in_units(units_of(job, name)):
            raise job.refuse(("report", "units", name), *doubt)
    grades = [_grade(job, name, weighing.variables.pilot(result, name)) for name in reported_names(job)]
    names = periods.names if periods else []
    terms = choose_terms(result.model, job, grades, ground, names, journal) if ground else None
    for name, units in report.units.items():
        own = name in job.variables and job.variables[name].units
        if own and grade_share(own) not in (None, grade_share(units)):
            journal.warn(f"{name} was in {own} and is now called {units}. report.units converts no values.")
    notes += journal.lines
    panel = in_blocks(report.panel, grid) if report.panel else None
    if realizations < 10:
        count = f"{realizations} realization{'s' * (realizations > 1)}"
        notes.append(f"With only {count}, the percentiles and chances understate the risk.")

    # The totals, a tile's sums, and what the figures are made into.
    classes = sum(len(grade.edges) + 1 + len(names) for grade in grades)
    panels = prod(panel_counts(grid.shape[::-1], panel)) if panel else 0
    fixed = (
        _PROGRAM_BYTES
        + 8 * result.model.domains.codes.nbytes
        + 4 * 24 * realizations * classes
        + 24 * panels * len(grades)
    )
    fixed += terms.held_bytes(realizations, len(grades)) if terms else 0
    per_block = (_BYTES_PER_VALUE + weighing.variables.bytes_per_value) * realizations
    if (least := fixed + max(64 * per_block, terms.least_bytes if terms else 0)) > budget:
        cause = f"the report needs {describe_size(least + 1e6)} per rank, and has {describe_size(budget)}"
        raise InputError(cause, "Raise --memory, or start fewer ranks on each machine.", result.path)
    working = min(budget - fixed, _MOST_WORKING_BYTES)
    slab = max(int(working // per_block), 1)
    notes = notes if grades else []
    if not result.counts_nodes:
        notes.append("This result has only each block's commonest rock type, which its shares then count.")
    limits = {name: Specification(each.min, each.max) for name, each in report.specification.items()}
    return Request(
        grid,
        realizations,
        tiles,
        grades,
        weighing,
        periods,
        limits,
        panel,
        slab,
        notes,
        result.counts_nodes,
        estimators(result.model),
        terms,
        working,
    )


def _grade(job: Job, name: str, values: np.ndarray) -> Grade:
    given, section, value = job.report.cutoffs.get(name), job.multivariate, job.report.value
    given = given or ([value.cost] if value and value.variable == name else None)
    cutoffs = np.sort(np.array(given, float)) if given else automatic_cutoffs(values)
    is_recovered = bool(section and section.recovery and set(sources(job, name)) <= set(section.parts))
    is_recovered &= name in job.variables or name != job.report.density  # A density is that of the rock.
    return Grade(name, units_of(job, name), cutoffs, not given, ladder(values), is_recovered)


def _periods(job: Job, section: DomainsFile, model: Model, notes: list[str], journal: Journal) -> Periods:
    if not os.path.lexists(section.file):
        remedy = "Give its place with --schedule, or go without it with --set report.schedule=false."
        raise InputError("the schedule does not exist", remedy, section.file)
    grid, active = model.domains.codes.grid, model.domains.active
    found = read_periods(section.file, section.column, grid, **section.reading)
    keys, skipped = [label_key(name) for name in found.names], [label_key(str(name)) for name in section.skip]
    if unknown := [key for key in skipped if key not in keys]:
        remedy = suggest(unknown[0], found.names, "periods")
        raise job.refuse(("report", "schedule", "skip"), f"there is no period {unknown[0]!r}", remedy)
    kept = [code for code, key in enumerate(keys) if key not in skipped]
    recode = np.full(len(keys) + 1, -1, np.int16)
    recode[kept] = np.arange(len(kept))
    found = found.recoded(recode)
    layers, shares = [found.codes], list[BlockField]()
    if found.sub_blocks:
        nodes = unmined_nodes(model, job, journal)
        layers, shares = _layers(found.sub_blocks, nodes.grid if nodes else grid, nodes, len(kept))
    scheduled = layers[0].map(np.greater_equal, 0)
    if not (mined := scheduled.only(active, False).count):
        raise InputError(
            "no simulated block has a period", "Check the coordinates, and `skip`.", section.file
        )
    if idle := scheduled.count - mined:
        found.notes.append(
            f"Scheduled but not simulated, and so counted for nothing: {counted(idle, 'block')}."
        )
    if "0" in keys and "0" not in skipped:
        found.notes.append(
            "0 is taken as a period. If it marks unmined blocks, set report.schedule.skip = [0]."
        )
    notes += [f"{section.file.name}: {note}" for note in (*found.notes, *found.warnings)]
    return Periods(layers, shares, [found.names[code] for code in kept])


def _layers(
    boxes: SubBlocks, grid: Grid, nodes: NodeCodes | None, count: int
) -> tuple[list[BlockField], list[BlockField]]:
    own, blocks, volumes = boxes.overlaps(grid, nodes)
    is_mined = boxes.codes[own] >= 0
    keys, which = np.unique((blocks * count + boxes.codes[own])[is_mined], return_inverse=True)
    (blocks, periods), volumes = np.divmod(keys, max(count, 1)), np.bincount(which, volumes[is_mined])
    if nodes:
        volumes = volumes / nodes.shares.at(grid.block_indices(blocks))
    layers = np.arange(len(blocks)) - blocks.searchsorted(blocks)
    rows = [layers == layer for layer in range(layers.max(initial=0) + 1)]
    return (
        [BlockField.of_blocks(grid, blocks[each], periods[each].astype(np.int16), -1) for each in rows],
        [BlockField.of_blocks(grid, blocks[each], volumes[each], 0) for each in rows],
    )
