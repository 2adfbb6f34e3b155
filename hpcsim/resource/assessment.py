"""All the tonnes, grades and metal of a report, counted in one reading of the realizations."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from math import prod
from typing import NamedTuple

import numpy as np

from hpcsim.errors import rounded
from hpcsim.journal import Journal, Note
from hpcsim.model.model import Model
from hpcsim.parallel.team import Team
from hpcsim.resource import curves, planning, statement
from hpcsim.resource.boxes import box_counts
from hpcsim.resource.classes import CLASSES, COUNTED
from hpcsim.resource.composites import Composites
from hpcsim.resource.control_losses import ControlLosses, control_counts
from hpcsim.resource.curves import Curves
from hpcsim.resource.effects import NEARLY_ALL
from hpcsim.resource.figures import CONFIDENCE
from hpcsim.resource.groupings import DOMAIN
from hpcsim.resource.intercepts import Intercepts
from hpcsim.resource.inventory import Count, Inventory, bytes_per_realization, inventories
from hpcsim.resource.localized import localizing_bytes, localizing_notes, map_localized
from hpcsim.resource.long_section import LongSection
from hpcsim.resource.maps import BYTES_PER_VALUE, MeanMaps, Write, map_statistics
from hpcsim.resource.nearest import NearestNeighbour
from hpcsim.resource.panels import Panels, panel_chances
from hpcsim.resource.planning import MinePlan, Schedule
from hpcsim.resource.reconciliation import Reconciliation
from hpcsim.resource.statement import ClassEvidence, Statement
from hpcsim.resource.terms import Terms
from hpcsim.resource.variables import allowed_to_fail
from hpcsim.results.realizations import Realizations


class Nearest(NamedTuple):
    """The nearest-neighbour model's statement beside the simulation's, by zone and class.

    The first cutoff of each is minus infinity, and so has both ore and waste.
    """

    nearest: Statement  # That of the nearest-neighbour model.
    simulated: Statement


@dataclass(frozen=True, eq=False)
class Assessment:
    """All the statistics that a report's `terms` ask for. Its mappings are by variable."""

    terms: Terms
    realizations: int
    curves: Mapping[str, Curves]  # On the statement's basis: its mining units, within its constraint.
    kriged: Mapping[str, Curves]  # Of the kriged estimate as one realization, on the statement's basis.
    in_situ_curves: Mapping[str, Curves]  # On the grid's blocks, over all the simulated ground.
    panels: Mapping[str, Panels]
    statement: Statement | None
    in_situ_statement: Statement | None  # Where the statement is of mining units or stopes.
    evidence: Sequence[ClassEvidence]
    schedule: Schedule | None  # All the rock with grades in each period.
    plans: list[MinePlan]  # Per cutoff of the statement, with a schedule.
    control: ControlLosses | None
    nearest: Nearest | None
    intercepts: Intercepts | None  # At the main cutoff.
    long_section: LongSection | None
    notes: Sequence[Note]
    reconciliation: Reconciliation | None = None  # It has terms of its own, so `assess` leaves it out.


def counts_of(terms: Terms) -> dict[Hashable, Count]:
    """Return what must be counted for each table and curve of a report, keyed by its use."""
    counts: dict[Hashable, Count] = {}
    for name in terms.variables:
        counts["in situ", name] = curves.in_situ_count(terms, name)
        if terms.has_mining_units or terms.stopes or terms.within:
            counts["stated", name] = curves.stated_count(terms, name)
    if terms.has_statement:
        counts["statement"] = statement.statement_count(terms)
    if terms.has_mining_units or terms.stopes:
        counts["in situ"] = statement.in_situ_count(terms)
    for volumes in terms.classes.volumes if terms.classes else ():
        counts["volumes", volumes.name] = statement.evidence_count(terms, volumes)
    if terms.periods:
        counts["schedule"] = planning.schedule_count(terms)
    if terms.periods and terms.has_statement:
        counts["plan"] = planning.plan_count(terms)
    return counts | control_counts(terms) if terms.control else counts


def assess(
    realizations: Realizations,
    terms: Terms,
    write: Write,
    team: Team | None,
    memory: float,
) -> Assessment | None:
    """Count all the statistics that the `terms` ask for, and have rank 0 `write` the maps.

    All ranks call this, and only rank 0 gets the assessment. A rank spends about `memory` bytes on blocks.
    """
    model, weights = realizations.model, terms.weights
    intercepts, section = None, None
    if terms.has_statement and terms.has_samples and model.grid.dimension == 3:
        intercepts = Intercepts.of(Composites.of(model, terms.variables), terms.primary, terms.main_cutoff)
        section = (
            LongSection.over(model.domains.active, intercepts.plane) if len(intercepts.holes) > 2 else None
        )
    means = MeanMaps(realizations, terms, write, section)
    if terms.variables:
        map_statistics(realizations, terms, team, memory, write)
    found = inventories(realizations, weights, counts_of(terms), team, memory, means)
    panels = panel_chances(realizations, weights, terms.panel, team, memory) if terms.panel else {}
    map_localized(realizations, terms, team, memory, write)
    nearest = _nearest(model, terms, team, memory) if terms.has_statement and terms.has_samples else {}
    if team and not team.leads:
        return None
    in_situ, stated, kriged = {}, {}, {}
    for name, variable in terms.variables.items():
        cutoffs = curves.stated_cutoffs(terms, name)
        in_situ[name] = Curves.of(found["in situ", name], variable, terms.cutoffs[name])
        stated[name] = Curves.of(found.get(("stated", name), found["in situ", name]), variable, cutoffs)
        if name in means.sums and means.sums[name].any():
            kriged[name] = Curves.of(
                means.counts[name].labelled(means.sums[name], weights), variable, cutoffs
            )
    volumes = terms.classes.volumes if terms.classes else []
    evidence = [ClassEvidence.of(each, found["volumes", each.name], terms.primary) for each in volumes]
    journal, count = Journal(is_quiet=True), model.ensemble.realizations
    for note in (*localizing_notes(terms), *_findings(terms, in_situ, evidence, means.unweighed / count)):
        journal.add(note)
    return Assessment(
        terms,
        count,
        stated,
        kriged,
        in_situ,
        panels,
        Statement.of(found["statement"], terms.resource) if "statement" in found else None,
        Statement.of(found["in situ"], terms.resource) if "in situ" in found else None,
        evidence,
        Schedule.of(found["schedule"], terms.specification) if terms.periods else None,
        planning.plans(found["plan"], terms) if "plan" in found else [],
        ControlLosses.of(found, terms) if terms.control else None,
        Nearest(*(_by_class(each["statement"], terms) for each in (nearest, found))) if nearest else None,
        intercepts,
        section,
        [*terms.notes, *journal.entries],
    )


def _nearest(model: Model, terms: Terms, team: Team | None, memory: float) -> dict[str, Inventory]:
    """Count the nearest-neighbour model as the statement is counted.

    A formula that holds in every block may still fail at a sample, as at a grade of 0, and is let pass.
    """
    variables = allowed_to_fail(terms.variables)
    weights, counts = (
        replace(terms.weights, variables=variables),
        {"statement": statement.statement_count(terms)},
    )
    return inventories(NearestNeighbour(model), weights, counts, team, memory)


def _by_class(inventory: Inventory, terms: Terms) -> Statement:
    """Return the statement of an inventory by zone and class, with its domains added together."""
    return Statement.of(inventory.total(DOMAIN), terms.resource, with_waste=True)


def held_bytes(realizations: Realizations, terms: Terms) -> int:
    """Return about what a rank holds throughout an assessment: the sums and their copies, and the ground."""
    model = realizations.model
    sums = sum(each.bytes_for(model.ensemble.realizations) for each in counts_of(terms).values())
    panels = prod(box_counts(model.grid.shape[::-1], terms.panel)) if terms.panel else 0
    ground = 8 * model.domains.codes.nbytes + 2 * terms.weights.ground.nodes.table.nbytes
    ground += 2 * terms.stopes.ground.division.nbytes if terms.stopes else 0
    return (
        3 * sums
        + 24 * panels * len(terms.variables)
        + ground
        + (terms.classes.nbytes if terms.classes else 0)
    )


def least_bytes(realizations: Realizations, terms: Terms) -> int:
    """Return the least memory in which a rank can count.

    It must hold one realization of a window, or all the realizations of a few blocks.
    """
    grid, count = realizations.grid, realizations.model.ensemble.realizations
    sides = np.minimum(np.add(terms.weights.unit, grid.tile_shape[::-1]) - 1, grid.shape[::-1])
    one = bytes_per_realization(realizations, terms.weights, tuple(slice(0, n) for n in sides.tolist()))
    return max(one + localizing_bytes(terms, count), 64 * BYTES_PER_VALUE * count)


def _findings(
    terms: Terms, in_situ: Mapping[str, Curves], evidence: Sequence[ClassEvidence], unweighed: float
) -> Iterator[Note]:
    """Yield the warnings that arise only once the ground has been counted.

    They are of blocks with no density, tonnes that lack a variable, and classes that are too poorly known.
    """
    if unweighed:
        count = rounded(unweighed, 4)
        text = f"{count} blocks per realization have grades but no density, and count for no tonnes."
        yield Note(
            text,
            "warning",
            affects=("tonnage", "metal"),
            effect=min(unweighed / terms.weights.ground.simulated_total, NEARLY_ALL),
            answer="report.density",
            remedy="Set report.density to a number, or to a variable that every domain has.",
        )
    tonnes = {name: each.whole.tonnes.sum() for name, each in in_situ.items()} if terms.has_statement else {}
    for name, own in tonnes.items():
        if (lacking := 1 - own / max(*tonnes.values(), 1e-300)) > 1e-9:
            outcome = "is never ore" if name == terms.primary else "is in none of its figures"
            text = f"{lacking:.2%} of the tonnage has no {name}, and {outcome}."
            yield Note(
                text,
                "warning",
                subject=name,
                topic="Some of the tonnage lacks a variable",
                affects=("tonnage", "metal"),
                effect=min(lacking, NEARLY_ALL),
                remedy=f"If that ground has {name}, simulate it in every domain or widen [search].",
            )
    if not (terms.classes and terms.classes.are_judged):
        return
    # Measured is judged on the smallest volume and Indicated on the next, at the lowest cutoff.
    for code, volumes in enumerate(sorted(evidence, key=lambda each: float(np.prod(each.size)))[:COUNTED]):
        if (chance := volumes.chances[code, 0, 2]) < CONFIDENCE - 0.005:
            text = (
                f"{CLASSES[code].capitalize()} misses the rule of 15% at 90%: the metal of a volume "
                f"({volumes.name}) lies within 15% with a chance of {chance:.0%}."
            )
            yield Note(  # It moves ore from one class to another, and no total.
                text,
                "warning",
                subject=CLASSES[code].capitalize(),
                topic="A class is less well known than the usual rule asks",
                affects=(),
                answer="report.classification.spacing",
                remedy=f"Tighten that class's spacing, report.classification.spacing.{CLASSES[code]}.",
            )
