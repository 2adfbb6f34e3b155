"""The order in which a job's `[report]` becomes `Terms`."""

from math import prod

import numpy as np

from hpcsim.geometry.fields import BlockField
from hpcsim.job.reported import primary_of
from hpcsim.job.schema import Job
from hpcsim.journal import Journal
from hpcsim.resource.boxes import ONE_BLOCK, Size, in_blocks
from hpcsim.resource.cutoffs import Cutoffs
from hpcsim.resource.ground import Ground
from hpcsim.resource.groupings import CutBlocks
from hpcsim.resource.parts import graded_codes
from hpcsim.resource.statement import statement_count
from hpcsim.resource.terms import Limits, MetalUnit, Prices, Terms
from hpcsim.resource.variables import pilot_values
from hpcsim.resource.weights import Weights
from hpcsim.results.realizations import Realizations
from hpcsim.results.recorded import RecordedResult
from hpcsim.terms.assumptions import describe_result, describe_statement, describe_wall
from hpcsim.terms.classes import classes_of
from hpcsim.terms.ground import periods_of, unmined_ground, zones_of
from hpcsim.terms.weights import variables_of, weights_of
from hpcsim.units import MASSES, grade_share

_MOST_ROWS = 1_000_000  # Of a worksheet.


def choose_terms(
    result: RecordedResult, job: Job, needs_statement: bool = False, unit: Size | None = None
) -> Terms:
    """Read the report's files and make its choices. Warnings are logged, and the terms keep all the notes.

    `unit` replaces the job's mining unit, for a selection that takes the wall rock of other units.
    """
    model, report, journal = result.model, job.report, Journal(is_quiet=True)
    unit = unit or (in_blocks(report.block, model.grid) if report.block else ONE_BLOCK)
    whole = Ground.of(model, unit)
    ground = unmined_ground(job, whole, model, unit, journal)
    zones, variables = zones_of(job, whole, ground, model, journal), variables_of(job, journal)
    pilots = pilot_values(result, variables)
    weights = Weights(ground, variables)
    if variables:
        weights = weights_of(job, model, variables, ground, unit, pilots.__getitem__, journal)
    costs = {report.value.variable: [report.value.cost]} if report.value else {}
    classes = None
    if report.classification:
        classes = classes_of(
            job, report.classification, model, _stated(ground, zones, report.constraint), journal
        )
    terms = Terms(
        title=report.title or f"Report on {result.name}",
        weights=weights,
        cutoffs={name: Cutoffs.of((costs | report.cutoffs).get(name), pilots[name]) for name in variables},
        primary=primary_of(job) if variables else "",
        has_statement=report.has_statement or needs_statement,
        has_mining_units=bool(report.block),
        has_samples=bool(job.samples),
        is_depleted=bool(report.depleted),
        has_barren_types=bool(model.categories.barren),
        has_wall=bool(variables) and ground.has_wall(model),
        domains={code: model.domains.names[code] for code in graded_codes(model)},
        zones=zones,
        constraint=report.constraint,
        classes=classes,
        periods=periods_of(job, report.schedule, ground, model, journal) if report.schedule else None,
        schedule_name=report.schedule.file.name if report.schedule else "",
        specification={name: Limits(each.min, each.max) for name, each in report.specification.items()},
        prices=Prices(**report.value.model_dump()) if report.value else None,
        panel=in_blocks(report.panel, model.grid) if report.panel else None,
        metal_units={
            name: MetalUnit(own, MASSES[own] / (grade_share(variables[name].units) or np.nan))
            for name, own in report.metal_units.items()
        },
        notes=journal.entries,
    )
    if terms.has_statement:
        count = statement_count(terms)
        rows = prod(len(each.labels) + 2 for each in count.by) * len(terms.ore.cutoffs) * len(variables)
        if rows > _MOST_ROWS:
            cause = f"the statement would have some {rows:,} rows"
            raise job.refuse(("report",), cause, "Give fewer cutoffs or zones.")
        describe_statement(job, model, terms, journal)
    describe_wall(job, terms, journal)
    describe_result(job, result, journal)
    return terms


def block_weights(result: Realizations, job: Job, journal: Journal) -> Weights:
    """Return only what it takes to weigh single blocks, which needs no zone, schedule or class."""
    model, variables = result.model, variables_of(job, journal)
    ground = unmined_ground(job, Ground.of(model), model, ONE_BLOCK, journal)
    return weights_of(
        job, model, variables, ground, ONE_BLOCK, lambda name: pilot_values(result, variables)[name], journal
    )


def _stated(ground: Ground, zones: CutBlocks | None, constraint: str | None) -> BlockField:
    """Return each block's share that is simulated, unmined and within any constraint."""
    if not (zones and constraint):
        return ground.division.total(ground.division.table.kinds != ground.wall)
    table = zones.division.table
    return zones.division.total(
        (table.kinds != ground.wall) & (table.labels == zones.labels.index(constraint))
    )
