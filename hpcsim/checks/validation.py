"""Checking a stored result against its own samples and model."""

import json
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hpcsim.checks import distributions
from hpcsim.checks.block_support import describe_support, support_warning
from hpcsim.checks.evidence import Examiner
from hpcsim.checks.findings import Chapter, Check, CrossVariogram, Validation
from hpcsim.checks.geology import Logs, examine_geology
from hpcsim.checks.populations import population_warnings
from hpcsim.checks.together import Probed, correlation_check, cross_variogram_check, linked_pairs
from hpcsim.checks.tonnage import obstacle, tonnage
from hpcsim.journal import Journal, Note
from hpcsim.model.grades import SampleSet
from hpcsim.model.model import Model
from hpcsim.parallel.team import Team
from hpcsim.parallel.turns import taking_turns
from hpcsim.resource.curves import Curves
from hpcsim.resource.terms import Terms
from hpcsim.resource.weights import DomainDensity
from hpcsim.results.recorded import RecordedResult


class HeldBack(NamedTuple):
    """Samples that the run did not see."""

    samples: Sequence[SampleSet | None]  # For each of the model's grades.
    logs: Logs | None
    notes: Sequence[Note]


def validate(
    result: RecordedResult,
    terms: Terms,
    curves: Mapping[str, Curves],
    held: HeldBack | None = None,
    team: Team | None = None,
) -> Validation:
    """Check a result and its in-situ `curves`. With no samples `held` back, its own are left out in turn.

    The ranks of a `team` share the checks. All must call this, and all but rank 0 get none.
    """
    journal, model, settings = Journal(), result.model, result.provenance.job
    held = held or HeldBack([None] * len(model.grades), None, [])
    probed = [*zip(model.grades, result.record.probes, strict=True)]
    subjects = [
        each for each in zip(probed, held.samples, strict=True) if np.isfinite(each[0][1].values).any()
    ]
    simulated = [curves[name] for name in model.units]
    obstacles = {
        each.name: "some ground is mined out" if terms.is_depleted else obstacle(model, each)
        for each in simulated
    }
    density = terms.weights.density
    densities = density.by_code if isinstance(density, DomainDensity) else np.ones(len(model.domains.names))
    with taking_turns(team) as turns:
        geologies = turns.map(
            lambda logs: examine_geology(result, settings["geology"].get("proportions", {}), logs),
            [held.logs] if model.categories.is_drawn else [],
        )
        chapters = turns.map(lambda subject: _chapter(model, *subject), subjects)
        correlations = turns.map(correlation_check, linked_pairs(probed))
        crossed = turns.map(
            lambda pair: cross_variogram_check(model.coordinates.grid, pair), linked_pairs(probed)
        )
        tonnages = turns.map(
            lambda each: tonnage(model, each, densities),
            [each for each in simulated if not obstacles[each.name]],
        )
    if team and not team.leads:
        return Validation([], [], [], None, [], [])
    running = [
        distributions.convergence(each.name, means[np.isfinite(means)], model.ensemble.is_latin)
        for each in simulated
        if np.isfinite(means := each.whole.grade).any()
    ]
    general = [*filter(None, correlations), *(check for _, check in (*running, *tonnages))]
    cross_variograms: dict[str, list[CrossVariogram]] = {}
    for pictures, check in filter(None, crossed):
        cross_variograms.setdefault(check.domain, []).extend(pictures)
        general.append(check)
    for name, reason in obstacles.items():
        if reason:
            journal.note(f"The grade-tonnage curve of {name} is not checked, since {reason}.")
    _describe_model(model, settings["simulation"].get("histogram") == "fixed", journal)
    for finding, advice in model.method.caveats.items() if model.sets else ():
        general.append(Check.of("method_bias", ("all", "all"), 1, 0, finding, advice, effect=None))
    return Validation(
        chapters,
        [found for found, _ in running],
        [found for found, _ in tonnages],
        geologies[0] if geologies else None,
        general,
        [*held.notes, *journal.entries],
        cross_variograms,
    )


def _chapter(model: Model, probed: Probed, held: SampleSet | None) -> Chapter:
    return Examiner(model, *probed).chapter(held)


def _describe_model(model: Model, has_fixed_histogram: bool, journal: Journal) -> None:
    """Note what the model is known to get wrong, whatever the checks find."""
    for grades in model.grades:
        for name, lacking in zip(grades.variables, np.isnan(grades.samples.values).T, strict=False):
            if lacking.any():
                journal.note(
                    f"{model.domains.title(name, grades.code)} is imputed at {lacking.mean():.0%} of the "
                    f"samples ({lacking.sum():,} of {len(lacking):,}). It is checked against measured ones."
                )
    for note in population_warnings(model):
        journal.add(note)
    journal.note(describe_support(model))
    if warning := support_warning(model):
        journal.add(warning)
    if has_fixed_histogram and any(len(each.samples) and each.transform.steps for each in model.grades):
        journal.warn(
            "All realizations share one histogram, so the intervals of the whole deposit's tonnes, grade "
            "and metal are too narrow.",
            remedy='Set simulation.histogram = "uncertain".',
            affects=("range",),
            answer="simulation.histogram",
        )
    for caveat in model.categories.caveats:
        journal.add(caveat)


def checks_as_json(checks: Sequence[Check]) -> str:
    """Return the text of checks.json. JSON has no NaN or infinity, so such values are null."""
    rows = [
        {key: None if isinstance(v, float) and not math.isfinite(v) else v for key, v in check.row.items()}
        for check in checks
    ]
    return json.dumps(rows, indent=1, allow_nan=False) + "\n"
