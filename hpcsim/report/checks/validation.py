"""Checking a stored result against its own samples and model."""

import json
import math
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

import numpy as np

from hpcsim.analysis.checks import distributions
from hpcsim.analysis.checks.results import Check, Validation
from hpcsim.analysis.risk.results import Risk, percentiles
from hpcsim.errors import InputError, counted
from hpcsim.fitting.matching import match
from hpcsim.fitting.model import modeller_of
from hpcsim.inputs.reading import Inputs
from hpcsim.job.schema import Job
from hpcsim.journal import Journal, Note, log, tell
from hpcsim.model.grades import SampleSet
from hpcsim.model.model import Model
from hpcsim.report.checks.evidence import Examiner
from hpcsim.report.checks.geology import Logs, examine_geology, held_back_logs
from hpcsim.report.checks.together import correlation_checks
from hpcsim.report.checks.tonnage import obstacle, tonnage
from hpcsim.report.risk.weighing import Weighing
from hpcsim.report.support import describe_support, support_warning
from hpcsim.results.stored import StoredResult


def validate(result: StoredResult, job: Job, risk: Risk, weighing: Weighing, file: Path | None) -> Validation:
    """`file` has samples that the run did not see."""
    journal, model = Journal(), result.model
    held, logs = _held_back(model, job, file, journal) if file else ([None] * len(model.grades), None)
    chapters = [
        Examiner(model, grades, probes).chapter(samples)
        for grades, probes, samples in zip(model.grades, result.record.probes, held, strict=True)
        if np.isfinite(probes.values).any()
    ]
    simulated = [each for each in risk.variables if each.name in model.units]
    general = correlation_checks(model, result.record.probes)
    means = {variable.name: variable.mean_grade for variable in simulated}
    running = [
        distributions.convergence(name, each[np.isfinite(each)], model.ensemble.is_latin)
        for name, each in means.items()
        if np.isfinite(each).any()
    ]
    general += [check for _, check in running]
    density, tonnages = weighing.density, []
    densities = density if isinstance(density, np.ndarray) else np.ones(len(model.domains.names))
    for variable in simulated:
        if reason := "some ground is mined out" if weighing.unmined else obstacle(model, variable):
            journal.note(f"The grade-tonnage curve of {variable.name} is not checked, since {reason}.")
            continue
        curves, check = tonnage(model, variable, densities)
        tonnages.append(curves)
        general.append(check)
    for grades in model.grades:
        for name, lacking in zip(grades.variables, np.isnan(grades.samples.values).T, strict=False):
            if lacking.any():
                journal.note(
                    f"{model.domains.title(name, grades.code)} is imputed at {lacking.mean():.0%} of the "
                    f"samples ({lacking.sum():,} of {len(lacking):,}). It is checked against measured ones."
                )
    geology = examine_geology(result, job.geology.proportions, logs) if job.geology else None
    log.info("%s", describe_support(model))
    if warning := support_warning(model):
        tell(Note(warning, is_warning=True))
    if (
        any(len(each.samples) and each.transform.steps for each in model.grades)
        and job.simulation.histogram == "fixed"
    ):
        journal.warn(
            "All realizations share one histogram, so the intervals of the whole deposit's tonnes, grade "
            'and metal are too narrow. Set simulation.histogram = "uncertain".'
        )
    for caveat in model.categories.caveats:
        journal.warn(caveat)
    for finding, advice in model.method.caveats.items() if model.sets else ():
        general.append(Check.of("method_bias", ("all", "all"), 1, 0, finding, advice))
    return Validation(
        chapters, [picture for picture, _ in running], tonnages, geology, general, journal.lines
    )


def _held_back(
    model: Model, job: Job, file: Path, journal: Journal
) -> tuple[list[SampleSet | None], Logs | None]:
    if not job.samples:
        raise InputError("this result has no sampled grade to validate", "Leave out --validation.", file)
    inputs = Inputs.beside(model, job, file, journal, is_held_back=True)
    found: list[SampleSet | None] = []
    for grades in model.grades:
        samples = modeller_of(inputs, grades.variables[0], grades.code).read()
        is_new = match(grades.samples, samples, inputs.grid).twins < 0
        title = model.title(grades)
        if not is_new.all():
            journal.warn(
                f"{title}: left out, since the run has seen them: {counted((~is_new).sum(), 'row')} "
                f"of {file.name}."
            )
        if not is_new.any():
            journal.warn(f"{title}: {file.name} has no new sample, so the run's own are left out in turn.")
        found.append(samples.take(is_new) if is_new.any() else None)
    logs = held_back_logs(model, inputs.table, journal) if job.geology and inputs.table else None
    if job.geology and not logs and any(found):
        journal.warn(f"Rock types: {file.name} has none to score, so the run's own are left out in turn.")
    if not (any(found) or logs):
        raise InputError("there is no sample here that the run did not see", "Give held-back samples.", file)
    return found, logs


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


def tell_verdict(risk: Risk, checks: Sequence[Check]) -> None:
    for note in risk.notes:
        if not note.startswith("warning: "):  # Those were logged as they arose.
            log.info("%s", note)
    for variable in risk.variables:
        low, middle, high = percentiles(variable.mean_grade[None])[:, 0]
        log.info("Mean %s: P10 %.4g, P50 %.4g, P90 %.4g", variable.name, low, middle, high)
    failed = [check for check in checks if not check.passed]
    for check in failed:
        subject = ", ".join(filter(None, [check.name, check.variable, check.domain]))
        log.warning("%s: %s", subject, check.reason)
    verdict = f"{len(checks) - len(failed)} of {len(checks)} checks pass" if checks else "no check applies"
    log.info("\nVerdict: %s%s", verdict, f", and {len(failed)} warn{'s' * (len(failed) == 1)}" * bool(failed))
