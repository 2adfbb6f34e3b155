"""What a statement assumes, and what is doubtful in the way that it was asked for."""

import re
from collections.abc import Sequence
from itertools import combinations, pairwise

import numpy as np

from hpcsim.analysis.correlation import rank_correlations
from hpcsim.errors import rounded
from hpcsim.geometry.crs import METRES
from hpcsim.job.reported import sources
from hpcsim.job.schema import Job
from hpcsim.journal import Journal, Note
from hpcsim.kriging.search import place_keys
from hpcsim.model.model import Model
from hpcsim.resource.boxes import filled_boxes, in_blocks
from hpcsim.resource.effects import NEARLY_ALL
from hpcsim.resource.terms import Prices, Terms
from hpcsim.results.recorded import RecordedResult
from hpcsim.units import describe_lengths

_CORRELATED = 0.3  # A rank correlation that matters, if it is also beyond three standard errors.


def describe_result(job: Job, result: RecordedResult, journal: Journal) -> None:
    """Add notes if a result has too few realizations, or lacks what later formats store."""
    if job.variables and (count := result.model.ensemble.realizations) < 10:
        few = f"{count} realization{'s' if count > 1 else ''}"
        journal.note(f"With only {few}, the percentiles and chances understate the risk.")
    if not result.counts_nodes:
        journal.note("This result has only each block's commonest rock type, which its shares then count.")
    if isinstance(job.report.density, dict) and (result.model.has_minority or result.model.has_cut_blocks):
        journal.note(
            "Each part of a block that a contact cuts has its own density."
            if result.counts_nodes
            else "A block that a contact cuts has the density of its commonest rock type with grades."
        )
    domains = result.model.domains
    if job.report.has_statement and not result.has_cut_grades:
        is_fixed = domains.nodes and not result.model.categories.is_drawn
        cut = domains.nodes.has_contact.count if domains.nodes and is_fixed else None
        journal.warn(
            "This result has one grade for each block that a contact cuts, so a narrow domain's grade leans "
            "to its neighbour's.",
            affects=("grade", "metal"),
            effect=None if cut is None else min(cut / domains.active.count, NEARLY_ALL),
            remedy="Run the job again to mend that.",
        )
    if job.report.block and not domains.knows_wall:
        units = filled_boxes(domains.active, in_blocks(job.report.block, result.grid))
        journal.warn(
            "This result does not tell wall rock from air and masked ground, so only barren rock types "
            "dilute its mining units.",
            affects=("tonnage", "grade"),
            effect=units.count / domains.active.count - 1 or None,  # Single blocks may be partly wall rock.
            remedy="Run the job again to mend that.",
        )


def volumes_for_tonnes(terms: Terms) -> str | None:
    """Return the sentence that says that a report's amounts are not tonnes, if it has no density."""
    if terms.weights.density or not terms.variables:
        return None
    size = "volume" if terms.weights.grid.dimension == 3 else "area"
    return (
        f"These figures are {size}s, not tonnes, since the job has no density. "
        f"Metal is {size} times grade. For tonnes, set report.density."
    )


def describe_statement(job: Job, model: Model, terms: Terms, journal: Journal) -> None:
    """Note what the statement assumes, and warn of the choices that the job has left to the program."""
    report, primary = job.report, terms.primary
    if not (report.primary or report.value) and len(terms.variables) > 1:
        is_clear = report.cutoffs.keys() == {primary}
        journal.add(
            Note(
                f"The cutoffs of {primary} choose the statement's ore, since the job names no variable.",
                "note" if is_clear else "warning",
                affects=(),
                answer="report.primary",
                remedy="Set report.primary to choose.",
            )
        )
    _warn_of_lost_correlation(job, model, terms, journal)
    if terms.cutoffs[primary].are_automatic:
        key = f"report.cutoffs.{primary}"
        journal.warn(
            f"The statement's cutoffs are automatic. The main one, {rounded(terms.main_cutoff)}, is near the "
            f"median {primary} of the blocks, and says nothing of what pays.",
            affects=(),
            answer=key,
            remedy=f"Set {key}.",
        )
    if report.density is not None and not model.grid.units:
        journal.warn(
            "The job has no grid.units, so tonnes are right only if its lengths are in metres. "
            f"In feet, they are {METRES['ft'] ** -3:.0f} times too high.",
            affects=("tonnage", "metal"),
            answer="grid.units",
            remedy='Set grid.units to "m" or "ft", and run again.',
        )
    for name, text in report.derived.items():
        journal.note(f"{name} = {text}, in each block and realization.")
    subject = "Outside the stopes, the statement" if terms.stopes else "The statement"
    known = "" if terms.control else ", whose grades it takes to be known when they are mined"
    journal.note(
        f"{subject} selects ore in units of {describe_lengths(report.block or job.grid.spacing)}{known}."
    )
    if terms.has_mining_units:
        journal.note(
            "The maps, grade_tonnage.csv and schedule.csv are of the grid's blocks, not of those units."
        )
    if terms.prices:
        _describe_prices(terms.prices, terms, journal)


def describe_wall(job: Job, terms: Terms, journal: Journal) -> None:
    """Add notes on how the report treats wall rock, which is the rock that has no grades."""
    report = job.report
    if not terms.has_wall:
        if report.waste_density and not report.designs:
            journal.note("No block or mining unit has wall rock, so report.waste_density is not used.")
        return
    if terms.has_mining_units:
        journal.note(
            "A mining unit takes all its rock. Its wall rock, in which every grade is 0, is the dilution."
        )
    elif terms.has_statement and not terms.stopes:
        journal.note(
            "The statement is in situ, and wall rock dilutes nothing. For mining units, set report.block."
        )
    ground, has_surface = terms.weights.ground, job.dimension == 2 or (job.mask and job.mask.topography)
    if terms.has_mining_units and ground.wall in ground.kinds and not has_surface:
        text = "The job has no mask.topography, so any air above the domains is taken for wall rock."
        journal.note(text, answer="mask.topography")
    if report.waste_density:
        journal.note(f"Wall rock has the density {rounded(report.waste_density)}.")
    elif not isinstance(report.density, int | float | None):
        journal.note(
            "Wall rock with no density of its own has that of the graded rock in its unit. "
            "Set report.waste_density."
        )


def _warn_of_lost_correlation(job: Job, model: Model, terms: Terms, journal: Journal) -> None:
    """Warn if a grade that chooses the ore was simulated apart from another that it is correlated with.

    Real ore is then richer or poorer in the other grade than the simulated ore is.
    """
    found, selecting = [], sources(job, terms.primary)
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
                order = slice(None, None, 1 if names[0] in selecting else -1)
                chooser, follower = values[:, [i, len(one.variables) + j]].T[order]
                cutoff = terms.main_cutoff if terms.primary in names else np.nanmedian(chooser)
                found.append(
                    (rank, *names, _enrichment(follower, chooser >= cutoff, one.samples.weights[rows]))
                )
    if found:
        rank, first, second, effect = max(found, key=lambda each: abs(each[0]))
        remedy = "List both in [multivariate]" if job.simulation.joint else "Set simulation.joint = true"
        journal.warn(
            f"{first} and {second} have a rank correlation of {rank:.2f} in the samples, and were simulated "
            "apart. So the ore's grades are biased.",
            subject=f"{first} and {second}",
            affects=("grade", "metal"),
            effect=effect,
            remedy=f"{remedy}, and run again.",
            answer="multivariate" if job.simulation.joint else "simulation.joint",
        )


def _enrichment(grades: np.ndarray, is_ore: np.ndarray, weights: np.ndarray) -> float | None:
    """Return by what share the mean of the samples' `grades` in ore differs from their mean overall."""
    weights, grades = np.where(np.isnan(grades), 0, weights), np.nan_to_num(grades)
    if not weights[is_ore].any() or not (mean := np.average(grades, weights=weights)):
        return None
    return float(abs(np.average(grades[is_ore], weights=weights[is_ore]) / mean - 1))


def _describe_prices(prices: Prices, terms: Terms, journal: Journal) -> None:
    """Note how money is counted, and warn of the keys of `report.value` that may not do what was meant."""
    is_recovered = terms.variables[prices.variable].is_recovered
    basis = "product" if is_recovered else "ore"
    journal.note(
        f"A tonne of {basis} earns {prices.variable}, and a tonne of ore costs {rounded(prices.cost)}."
    )
    if terms.periods:
        mined = "tonne of a mining unit" if terms.is_diluted else "tonne that has grades"
        journal.note(
            f"Each {mined} costs {rounded(prices.mining_cost)} to mine. Cash flows fall at periods' ends, "
            f"{prices.periods_per_year:g} a year, "
            f"and are discounted at {100 * prices.discount_rate:g}% a year."
        )
        if prices.discount_rate and (doubt := _doubt_of_order(terms.periods.labels)):
            remedy = "If that is wrong, number them one by one in the file of report.schedule."
            journal.warn(doubt, affects=(), answer="report.schedule", remedy=remedy)
    elif prices.discount_rate or (prices.mining_cost and not terms.designs) or prices.periods_per_year != 1:
        text = "Without a schedule there is no cash flow, so report.value gives only its maps and any design."
        journal.warn(
            text, affects=(), answer="report.schedule", remedy="For cash flows, set report.schedule."
        )
    if not terms.weights.density:
        text = "Without report.density, revenue and costs are per unit of volume, not per tonne."
        journal.warn(text, affects=(), answer="report.density", remedy="Set report.density.")
    if is_recovered and terms.primary == prices.variable:
        journal.warn(
            f"The cutoffs of {terms.primary} are per tonne of product, and its cost is per tonne of ore, "
            "so some of the ore does not pay.",
            remedy="To select the ore that pays, put the recovery in its formula in report.derived.",
            answer=f"report.derived.{terms.primary}",
        )
    if terms.constraint:
        journal.note(f"Money counts only the ore within {terms.constraint}. The rest is unclassified.")
    if terms.classes:
        money = "Other than in the designs, money" if terms.designs else "Money"
        journal.note(
            f"{money} counts only Measured and Indicated ore. Inferred and Unclassified ore is mined as "
            "waste, and what it would add is given apart."
        )


def _doubt_of_order(periods: Sequence[str]) -> str | None:
    """Return why the periods may not be discounted at the times that the user means, or None."""
    found = [re.fullmatch(r"(\D*?)(-?\d+)", each) for each in periods]
    if all(found) and len({each[1] for each in found if each}) == 1:
        for last, own in pairwise(filter(None, found)):
            if abs(int(own[2]) - int(last[2])) > 1:
                return f"Period {own[0]} is discounted as the very next after period {last[0]}."
    elif len(periods) > 1 and not all(re.match(r"(19|20)\d\d", each) for each in periods):
        listed = ", ".join([*periods[:30], "..."] if len(periods) > 30 else periods)
        return f"The periods are discounted in this order: {listed}."
    return None
