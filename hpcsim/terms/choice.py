"""The order in which a job's `[report]` becomes `Terms`."""

from collections.abc import Sequence
from dataclasses import replace
from math import prod
from typing import NamedTuple

import numpy as np

from hpcsim.geometry.fields import BlockField
from hpcsim.geometry.node_codes import NodeCodes
from hpcsim.job.reported import primary_of
from hpcsim.job.schema import Job
from hpcsim.journal import Journal
from hpcsim.model.model import Model
from hpcsim.parallel.memory import default_budget
from hpcsim.parallel.team import Team
from hpcsim.resource.boxes import ONE_BLOCK, Size, in_blocks
from hpcsim.resource.cutoffs import Cutoffs
from hpcsim.resource.designs import Design
from hpcsim.resource.ground import Division, MinableGround
from hpcsim.resource.groupings import OUTSIDE, ZONE, CutBlocks, Grouping, Merged
from hpcsim.resource.inventory import USUAL_MEMORY
from hpcsim.resource.ore_map import OreMap
from hpcsim.resource.parts import graded_codes
from hpcsim.resource.selections import MinedShapes
from hpcsim.resource.shell import BYTES_PER_BLOCK, SHELL
from hpcsim.resource.statement import statement_count
from hpcsim.resource.stopes import STOPES
from hpcsim.resource.terms import Limits, MetalUnit, Prices, Terms
from hpcsim.resource.variables import pilot_values
from hpcsim.resource.weights import Weights
from hpcsim.results.realizations import Realizations
from hpcsim.results.recorded import RecordedResult
from hpcsim.terms.assumptions import describe_result, describe_statement, describe_wall
from hpcsim.terms.classes import classes_of, stated_classes
from hpcsim.terms.grade_control import grade_control_estimates
from hpcsim.terms.ground import describe_zones, periods_of, read_zones, unmined_ground
from hpcsim.terms.shell import design_shell
from hpcsim.terms.stopes import design_stopes, stope_bytes
from hpcsim.terms.weights import variables_of, weights_of
from hpcsim.units import MASSES, grade_share

_MOST_ROWS = 1_000_000  # Of a worksheet.


class Draft(NamedTuple):
    """A report's terms with its files read, but before its pit, stopes and zones are made by all ranks."""

    job: Job
    terms: Terms
    whole: MinableGround  # Before depletion.
    zones: dict[str, NodeCodes]  # The user's own.
    journal: Journal
    only_counts: bool = False  # If so, a shell has its zone, but not each realization's own pit.


def choose_terms(
    result: RecordedResult,
    job: Job,
    needs_statement: bool = False,
    unit: Size | None = None,
    *,
    only_counts: bool = False,
) -> Terms:
    """Return the finished terms of a job's `[report]`, made in this process alone.

    `needs_statement` asks for a statement even if the job does not. `unit` replaces the job's mining unit.
    With `only_counts`, the terms are quicker to make, and give tonnes and metal but not a report's maps.
    """
    draft = draft_terms(result, job, needs_statement, unit)._replace(only_counts=only_counts)
    return settle_terms(result, draft, Team.alone(), default_budget(1), USUAL_MEMORY)


def undesigned_terms(result: Realizations, job: Job, journal: Journal) -> Terms:
    """Return the terms of a job that has no designs and no classes, which need no stored result."""
    draft = draft_terms(result, job, needs_statement=True, journal=journal)
    zones = _cut_by(draft.terms, [*draft.zones], [*draft.zones.values()])
    return replace(draft.terms, zones=zones, resource=job.report.resource_zones)


def draft_terms(
    result: Realizations,
    job: Job,
    needs_statement: bool = False,
    unit: Size | None = None,
    *,
    drilled: Model | None = None,
    journal: Journal | None = None,
) -> Draft:
    """Read the files of a job's `[report]`, and return its terms without designs and zones.

    The classes go by the holes of the `drilled` model, which is by default the result's own. The terms keep
    all the notes of the `journal`. Without one, warnings are logged.
    """
    model, report, journal = result.model, job.report, journal or Journal(is_quiet=True)
    unit = unit or (in_blocks(report.block, model.grid) if report.block else ONE_BLOCK)
    whole = MinableGround.of(model, unit)
    ground = unmined_ground(job, whole, model, unit, journal)
    zones, variables = read_zones(job, whole, model, journal), variables_of(job, journal)
    pilots = pilot_values(result, variables)
    weights = Weights(ground, variables)
    if variables:
        weights = weights_of(job, model, variables, ground, unit, pilots.__getitem__, journal)
    costs = {report.value.variable: [report.value.cost]} if report.value else {}
    section = report.classification
    classes = classes_of(job, section, model, journal, drilled) if section else None
    terms = Terms(
        title=report.title or f"Report on {result.name}",
        weights=weights,
        cutoffs={name: Cutoffs.of((costs | report.cutoffs).get(name), pilots[name]) for name in variables},
        primary=primary_of(job) if variables else "",
        has_statement=report.has_statement or needs_statement,
        has_mining_units=report.has_mining_units,
        has_samples=bool(job.samples),
        is_depleted=bool(report.depleted),
        has_barren_types=bool(model.categories.barren),
        has_wall=bool(variables) and ground.has_wall(model),
        domains={code: model.domains.names[code] for code in graded_codes(model)},
        zones=None,
        resource=(),
        designs=(),
        stopes=None,
        control=grade_control_estimates(job, result, weights, journal),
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
    return Draft(job, terms, whole, zones, journal)


def settle_terms(result: RecordedResult, draft: Draft, team: Team, room: float, memory: float) -> Terms:
    """Make a draft's pit, stopes and zones, and return the finished terms. Collective.

    A rank has `room` bytes in all, of which it spends about `memory` on blocks.
    """
    job, terms, journal, given = draft.job, draft.terms, draft.journal, draft.zones
    shell = (
        design_shell(result, job, terms, journal, team, room, memory, not draft.only_counts)
        if job.report.shell
        else None
    )
    made = {SHELL: shell.zone} if shell else {}
    # A design takes its ground before the user's zones do, unless one of those is the constraint.
    earlier, later = (given | made, {}) if job.report.constraint in given else (made, given)
    names, zones = [*earlier, *later], ([*earlier.values()], [*later.values()])
    found = (
        design_stopes(result, job, terms, zones, journal, team, room, memory) if job.report.stopes else None
    )

    def finish() -> Terms:
        designs: list[Design] = [shell] if shell else []
        if found:
            own = replace(terms, designs=[*designs, found[0]], stopes=found[1])
            return _with_zones(result, draft, own, _with_stopes(names, len(earlier), found[1]))
        grouping = _cut_by(terms, names, [*zones[0], *zones[1]])
        return _with_zones(result, draft, replace(terms, designs=designs), grouping)

    return team.on_leader(finish)


def design_bytes(job: Job, model: Model) -> int:
    """Return a guess at the bytes that a rank needs to design the job's pit or stopes."""
    shell = 4 * BYTES_PER_BLOCK * job.block_grid.blocks if job.report.shell else 0
    return max(shell, stope_bytes(model) if job.report.stopes else 0)


def _cut_by(terms: Terms, names: Sequence[str], zones: Sequence[NodeCodes]) -> Grouping | None:
    """Return the grouping of the ground into `zones` with these `names`, if there are any."""
    return CutBlocks(ZONE, [*names, OUTSIDE], terms.weights.ground.divided(zones)) if zones else None


def _with_stopes(names: Sequence[str], place: int, stopes: MinedShapes) -> Grouping:
    """Return the grouping into the zones with these `names`, and one of all the `stopes` at index `place`."""
    codes = np.arange(len(stopes.ground.labels))
    codes = np.where(codes < stopes.first, codes + (codes >= place), place)
    return Merged(ZONE, [*names[:place], STOPES, *names[place:], OUTSIDE], stopes.ground, codes)


def _with_zones(result: RecordedResult, draft: Draft, terms: Terms, zones: Grouping | None) -> Terms:
    """Return the terms with these `zones` and their production volumes, and note what they assume."""
    job, whole, journal = draft.job, draft.whole, draft.journal
    report, model, variables = job.report, result.model, terms.variables
    terms = replace(terms, zones=zones, resource=report.resource_zones, notes=journal.entries)
    division = _zone_division(terms)
    if zones and division:
        describe_zones(job, zones.labels[:-1], division, whole, journal)
    if terms.classes and (section := report.classification):
        ore = None
        if not (draft.only_counts or all(isinstance(each, list) for each in section.volumes.values())):
            ore = OreMap.of(result, terms, terms.selection(terms.primary, terms.ore.cutoffs[:1]))
        classes = stated_classes(job, section, terms.classes, stated_shares(terms), journal, ore)
        terms = replace(terms, classes=classes)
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
    """Return the weights of single blocks by a job's density and depletion, without its other terms."""
    model, variables = result.model, variables_of(job, journal)
    ground = unmined_ground(job, MinableGround.of(model), model, ONE_BLOCK, journal)
    return weights_of(
        job, model, variables, ground, ONE_BLOCK, lambda name: pilot_values(result, variables)[name], journal
    )


def _zone_division(terms: Terms) -> Division | None:
    """Return each block's shares in the terms' zones, or None if there are no zones."""
    if isinstance(zones := terms.zones, Merged) and terms.stopes:
        division = terms.stopes.ground.division
        return replace(division, table=division.table._replace(labels=zones.codes[division.table.labels]))
    return zones.division if isinstance(zones, CutBlocks) else None


def stated_shares(terms: Terms) -> BlockField:
    """Return each block's share that is simulated, unmined and within any constraint."""
    ground, zones = terms.weights.ground, _zone_division(terms)
    if not (zones and terms.zones and terms.resource):
        return ground.division.total(ground.division.table.kinds != ground.wall)
    is_resource = np.isin(terms.zones.labels, terms.resource)
    return zones.total((zones.table.kinds != ground.wall) & is_resource[zones.table.labels])
