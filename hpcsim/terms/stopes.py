"""A report's own stopes, from `report.stopes`: the rock about the ore, and what is assumed."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hpcsim.errors import counted, option, rounded
from hpcsim.geometry.coordinates import Surface
from hpcsim.geometry.node_codes import NodeCodes
from hpcsim.job.schema import Job, StopesSection
from hpcsim.job.stopes import check_stope_size, stope_attitude
from hpcsim.journal import Journal
from hpcsim.mining.attitudes import attitude_of
from hpcsim.mining.stopes import Widths
from hpcsim.model.model import Model
from hpcsim.parallel.memory import describe_size
from hpcsim.parallel.team import Team
from hpcsim.resource.effects import NEARLY_ALL
from hpcsim.resource.selections import MinedShapes, WasteRock
from hpcsim.resource.stope_layout import Frame, Site, Stope
from hpcsim.resource.stope_values import PayingGround, Payment, PortionValues, expected_values
from hpcsim.resource.stopes import StopeLayout, Stopes, stope_amounts
from hpcsim.resource.terms import Terms
from hpcsim.resource.variables import Values
from hpcsim.resource.weights import VariableDensity
from hpcsim.results.recorded import RecordedResult
from hpcsim.terms.ground import ground_surface, mined_out
from hpcsim.terms.stope_grid import coarse_grid_warning, placing_width

_KEY = ("report", "stopes")
_BYTES_PER_PORTION = 250  # Of its value and its place, and of what stopes may take of it.
_MUCH_LEFT_OUT = 0.2  # A few lone stopes are usual. Beyond this share of the volume, the user should decide.


def design_stopes(
    result: RecordedResult,
    job: Job,
    terms: Terms,
    zones: tuple[Sequence[NodeCodes], Sequence[NodeCodes]],
    journal: Journal,
    team: Team,
    room: float,
    memory: float,
) -> tuple[Stopes, MinedShapes] | None:
    """Return the job's stopes, and their shapes for counting, to rank 0. Others get None. Collective.

    `zones` has those that stopes keep out of, and then those that they take their ground from. A rank has
    `room` bytes in all, and spends `memory` on blocks.
    """
    section, weights = job.report.stopes, terms.weights
    assert section is not None
    payment, waste = Payment.of(terms, section.mining_cost), _waste_rock(job, terms)
    _check_memory(job, stope_bytes(result.model), room - memory / 2)
    check_stope_size(job, result.grid, stope_attitude(job), ", and run again")
    surface = team.on_leader(lambda: ground_surface(job, "stopes", result, journal))
    values = expected_values(result, terms, payment, waste, team, memory / 2)

    def lay_out() -> StopeLayout:
        assert values is not None
        site = _site(job, terms, zones, values, surface)
        gains, spare = values.gains(weights.ground, site.grid), room - stope_bytes(result.model)
        frame, stopes = _stopes(job, result.model, site, gains, spare, journal)
        layout = StopeLayout.of(frame, stopes, site.nodes.division, sum(map(len, zones)) + 1, waste)
        sums = 3 * layout.whole_count(weights).bytes_for(result.model.ensemble.realizations)
        _check_memory(job, sums + layout.shapes.ground.division.nbytes, room - memory / 2)
        return layout

    layout = team.on_leader(lay_out)
    values = None
    if not (found := layout.counted(result, weights, team, memory / 2)):
        return None
    _describe(job, terms, payment, len(layout.geometry), journal)
    grades = {name: each.sum(-1).grade for name, each in stope_amounts(layout, found).items()}
    return Stopes.of(layout, found, payment), replace(layout.shapes, grades=grades)


def stope_bytes(model: Model) -> int:
    """Return about the bytes that rank 0 needs to lay out stopes."""
    cut = model.domains.nodes.has_contact.count if model.domains.nodes else 0
    return _BYTES_PER_PORTION * (model.domains.active.count + cut)


def _check_memory(job: Job, need: float, room: float) -> None:
    """Refuse stopes whose `need` of memory is more than the `room` of a rank."""
    if need > room:
        cause = f"the stopes need {describe_size(need - room + 1e6)} more memory on a rank"
        raise job.refuse(_KEY, cause, f"Check their sizes, raise {option('memory')}, or start fewer ranks.")


def _waste_rock(job: Job, terms: Terms) -> WasteRock:
    """Return the density and the variables of the unsimulated rock, in which every grade is 0."""
    weights, variables = terms.weights, dict(terms.variables)
    density = job.report.waste_density or (weights.density.usual if weights.density else 1.0)
    barren = Values(variables, lambda _: np.zeros(1, np.float32))
    if isinstance(weights.density, VariableDensity):
        barren[weights.density.name] = np.full(1, density, np.float32)
    grades = {name: float(barren[name][0]) for name in variables}
    for name in {terms.primary, terms.prices.variable if terms.prices else terms.primary}:
        if np.isnan(grades[name]):
            cause = "stopes take barren rock, and this formula gives no number where the grades are 0"
            raise job.refuse(("report", "derived", name), cause, "Guard it, as in where(Cu > 0, Au / Cu, 0).")
    masses = {name: 0.0 if each.is_recovered else 1.0 for name, each in variables.items()}
    return WasteRock(density * weights.cubic_metres, grades, masses)


def _site(
    job: Job,
    terms: Terms,
    zones: tuple[Sequence[NodeCodes], Sequence[NodeCodes]],
    values: PortionValues,
    surface: Surface | None,
) -> Site:
    """Return all the rock that stopes could take, with its zones, topography and depletion."""
    ground, depleted = terms.weights.ground, mined_out(job, terms.weights.grid)
    return Site(
        ground.labelled([*zones[0], *zones[1]]), ground.wall, len(zones[0]), values, surface, depleted
    )


def _stopes(
    job: Job, model: Model, site: Site, gains: PayingGround, room: float, journal: Journal
) -> tuple[Frame | None, list[Stope]]:
    """Return the frame of panels and its best stopes, without lone ones unless the job keeps those."""
    section, grid, given = job.report.stopes, site.grid, stope_attitude(job)
    assert section is not None
    if not len(gains.amounts):
        return None, []
    is_cut_off = (gains.first.min(axis=0) == 0) & (gains.last.max(axis=0) == grid.node_shape - 1)
    open_axes = np.flatnonzero(is_cut_off == is_cut_off.all()).tolist()
    attitude = given or attitude_of(gains.centres, gains.amounts, max(grid.spacing) / 2, open_axes)
    check_stope_size(job, model.grid, attitude, ", and run again")
    sides, pillars = (section.length, section.height), (section.rib_pillar, section.sill_pillar)
    frame = Frame.over(grid, attitude, gains, sides, pillars)
    widths = Widths(section.min_width, section.max_width, section.least_pillar, section.overbreak)
    _check_memory(job, frame.panel_bytes(gains, widths), room)
    stopes = [*frame.stopes(site, gains, widths, follows=not given)]
    _describe_frame(section, model, frame, bool(given), journal)
    _warn_of_coarse_grid(section, model, frame, stopes, journal)
    is_alone = frame.stand_alone(stopes, section.min_width)
    if section.isolated or not is_alone.any():
        return frame, stopes
    if is_alone.all():
        journal.warn(
            "Every stope stands alone, and may not pay for its access.",
            affects=("tonnage", "metal"),
            effect=NEARLY_ALL,
            answer="report.stopes",
            remedy="Check their sizes. To accept such stopes, set report.stopes.isolated = true.",
        )
        return frame, stopes
    volumes = np.array([each.simulated + each.waste for each in stopes])
    share = volumes[is_alone].sum() / volumes.sum()
    lone = counted(int(is_alone.sum()), "stope")
    text = f"Left out for standing alone: {lone}, with {share:.1%} of the volume."
    key = "report.stopes.isolated"
    remedy = f"To keep them, set {key} = true."
    if share < _MUCH_LEFT_OUT:
        journal.note(text, remedy=remedy)
    else:
        journal.warn(text, affects=("tonnage", "metal"), effect=share, answer=key, remedy=remedy)
    return frame, [each for each, alone in zip(stopes, is_alone, strict=True) if not alone]


def _describe_frame(
    section: StopesSection, model: Model, frame: Frame, is_given: bool, journal: Journal
) -> None:
    """Note the sizes and the attitude of the stopes."""
    grid, attitude = model.grid, frame.attitude
    (dip, direction), (length, height) = attitude.angles(grid.azimuth), map(rounded, frame.sides)
    size = (
        f"{length} long and {height} high"
        if attitude.axes[2] == 2
        else f"{length} by {height} along the body"
    )
    walls = "Their walls dip" if is_given else "Their walls follow the body, which as a whole dips"
    journal.note(
        f"Stopes are {size}, with true widths of {rounded(section.min_width)} to "
        f"{rounded(section.max_width)}, "
        f"an overbreak of {rounded(section.overbreak)} from each wall, and pillars of at least "
        f"{rounded(section.least_pillar)} between those that lie side by side. "
        f"{walls} {dip:.0f} degrees towards {direction:03.0f}."
    )


def _warn_of_coarse_grid(
    section: StopesSection, model: Model, frame: Frame, stopes: Sequence[Stope], journal: Journal
) -> None:
    """Warn if the result places ore less exactly than the narrowest stope is wide."""
    if width := placing_width(section, model, frame.attitude):
        mined = np.array([np.ptp(each.walls) / each.attitude.stretch for each in stopes])
        planned = mined - 2 * section.overbreak
        # A vein that lies across two cells looks twice as wide as one.
        needless = np.where(planned <= 2 * width, planned.clip(max=width) - section.min_width, 0).clip(0)
        effect = needless.sum() / mined.sum() if stopes else None
        journal.add(coarse_grid_warning(model, width, effect, "and run again"))


def _describe(job: Job, terms: Terms, payment: Payment, count: int, journal: Journal) -> None:
    """Note the rule for a stope's profit, and warn if no stope makes one or if the costs are doubtful."""
    if payment.is_cutoff:
        rule, key = (
            f"{payment.variable} exceeds {rounded(payment.cost)}",
            f"report.cutoffs.{payment.variable}",
        )
    else:
        rule, key = (
            f"{payment.variable} pays {rounded(payment.cost)} a tonne to mine and treat",
            "report.value",
        )
    journal.note(
        f"There {'is' if count == 1 else 'are'} {counted(count, 'stope')} whose mean {rule}. Each is counted "
        "whole in every realization, at the cutoffs that its mean grade reaches."
        + (" Unclassified ground earns nothing towards that." if terms.classes else "")
    )
    if terms.weights.density:
        density = rounded(job.report.waste_density or terms.weights.density.usual, 4)
        journal.note(f"In stopes, rock that is not simulated is waste with the density {density}.")
    if not count:
        journal.warn(
            "No stope pays, so the stopes hold no resource.",
            affects=("tonnage", "metal"),
            effect=NEARLY_ALL,
            answer=key,
            remedy=f"Check {key} and its units, and the widths in report.stopes.",
        )
    elif payment.cost <= 0:
        text = f"Stopes go by a cutoff of {rounded(payment.cost)}, so they take any grade."
        journal.warn(text, answer=key, remedy=f"Set {key} to what pays for mining and treating a tonne.")
    has_own_cost = job.report.stopes and job.report.stopes.mining_cost is not None
    if terms.periods and has_own_cost:
        text = "The cash flows pay report.value.mining_cost on all rock, and not the stopes' own cost."
        remedy = "For the cash flows of the stopes, set report.value.mining_cost to their cost."
        journal.warn(text, affects=(), answer="report.value.mining_cost", remedy=remedy)
    if job.report.shell and not has_own_cost:
        text = "Stopes have the pit's cost of mining, which is likely too low."
        journal.warn(text, answer="report.stopes.mining_cost", remedy="Set report.stopes.mining_cost.")
