"""Checking a stored result against its own samples and model."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import NamedTuple

import numpy as np

from hpcsim.checks import distributions
from hpcsim.checks.block_support import describe_support, support_warning
from hpcsim.checks.evidence import Examiner
from hpcsim.checks.findings import Check, Validation
from hpcsim.checks.geology import Logs, examine_geology
from hpcsim.checks.together import correlation_checks
from hpcsim.checks.tonnage import obstacle, tonnage
from hpcsim.journal import Journal, Note
from hpcsim.model.grades import SampleSet
from hpcsim.model.model import Model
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
    result: RecordedResult, terms: Terms, curves: Mapping[str, Curves], held: HeldBack | None = None
) -> Validation:
    """Check a result and its in-situ `curves`. With no samples `held` back, its own are left out in turn."""
    journal, model, settings = Journal(), result.model, result.provenance.job
    held = held or HeldBack([None] * len(model.grades), None, [])
    chapters = [
        Examiner(model, grades, probes).chapter(samples)
        for grades, probes, samples in zip(model.grades, result.record.probes, held.samples, strict=True)
        if np.isfinite(probes.values).any()
    ]
    simulated = [curves[name] for name in model.units]
    running = [
        distributions.convergence(each.name, means[np.isfinite(means)], model.ensemble.is_latin)
        for each in simulated
        if np.isfinite(means := each.whole.grade).any()
    ]
    general = [*correlation_checks(model, result.record.probes), *(check for _, check in running)]
    density, tonnages = terms.weights.density, []
    densities = density.by_code if isinstance(density, DomainDensity) else np.ones(len(model.domains.names))
    for each in simulated:
        if reason := "some ground is mined out" if terms.is_depleted else obstacle(model, each):
            journal.note(f"The grade-tonnage curve of {each.name} is not checked, since {reason}.")
            continue
        found, check = tonnage(model, each, densities)
        tonnages.append(found)
        general.append(check)
    geology = None
    if model.categories.is_drawn:
        geology = examine_geology(result, settings["geology"].get("proportions", {}), held.logs)
    _describe_model(model, settings["simulation"].get("histogram") == "fixed", journal)
    for finding, advice in model.method.caveats.items() if model.sets else ():
        general.append(Check.of("method_bias", ("all", "all"), 1, 0, finding, advice))
    pictures = [picture for picture, _ in running]
    return Validation(chapters, pictures, tonnages, geology, general, [*held.notes, *journal.entries])


def _describe_model(model: Model, has_fixed_histogram: bool, journal: Journal) -> None:
    """Say what the model is known to get wrong, whatever the checks find."""
    for grades in model.grades:
        for name, lacking in zip(grades.variables, np.isnan(grades.samples.values).T, strict=False):
            if lacking.any():
                journal.note(
                    f"{model.domains.title(name, grades.code)} is imputed at {lacking.mean():.0%} of the "
                    f"samples ({lacking.sum():,} of {len(lacking):,}). It is checked against measured ones."
                )
    journal.note(describe_support(model))
    if warning := support_warning(model):
        journal.warn(warning, answer="simulation.support")
    if has_fixed_histogram and any(len(each.samples) and each.transform.steps for each in model.grades):
        journal.warn(
            "All realizations share one histogram, so the intervals of the whole deposit's tonnes, grade "
            'and metal are too narrow. Set simulation.histogram = "uncertain".',
            affects=("range",),
            answer="simulation.histogram",
        )
    for caveat in model.categories.caveats:
        journal.warn(caveat, affects=("range",), answer="geology.model")


def checks_as_json(checks: Sequence[Check]) -> str:
    """JSON has no NaN or infinity, so those are null."""
    rows = [
        {
            key: None if isinstance(v, float) and not math.isfinite(v) else v
            for key, v in asdict(check).items()
        }
        for check in checks
    ]
    return json.dumps(rows, indent=1, allow_nan=False) + "\n"
