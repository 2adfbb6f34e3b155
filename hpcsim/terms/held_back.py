"""The samples that a run did not see, read as its own were."""

from dataclasses import replace
from pathlib import Path

from hpcsim.checks.geology import held_back_logs
from hpcsim.checks.validation import HeldBack
from hpcsim.errors import InputError, counted, option
from hpcsim.fitting.matching import match
from hpcsim.fitting.sets import GradeSet
from hpcsim.inputs.reading import Inputs
from hpcsim.job.schema import Job
from hpcsim.journal import Journal
from hpcsim.model.grades import SampleSet
from hpcsim.model.model import Model


def read_held_back(model: Model, job: Job, file: Path) -> HeldBack:
    """Return the samples and logs of a `file` that the run did not use, to test the model on.

    They are read by the job's keys. A file with no new sample is refused.
    """
    if not job.samples:
        raise InputError(
            "this result has no sampled grade to validate", f"Leave out {option('validation')}.", file
        )
    journal = Journal()
    inputs = Inputs.for_new_samples(model, job, file, journal, is_held_back=True)
    found: list[SampleSet | None] = []
    for grades in model.grades:
        samples = GradeSet.holding(inputs, grades.variables[0], grades.code).read()
        is_new, title = match(grades.samples, samples, inputs.grid).twins < 0, model.title(grades)
        if not is_new.all():
            seen = counted((~is_new).sum(), "row")
            journal.warn(
                f"{title}: left out, since the run has seen them: {seen} of {file.name}.",
                subject=title,
                topic="Some of the held-back samples were used in the run",
                affects=(),
                remedy="To test on them too, take them out of samples.file and run again.",
            )
        if not is_new.any():
            journal.warn(
                f"{title}: {file.name} has no new sample, so the run's own are left out in turn.",
                subject=title,
                topic="No held-back sample can test the model",
                affects=(),
                remedy=f"For a test on unseen samples, add some to {file.name}.",
            )
        found.append(samples.take(is_new) if is_new.any() else None)
    logs = held_back_logs(model, inputs.table, journal) if job.geology and inputs.table else None
    if job.geology and not logs and any(found):
        journal.warn(
            f"Rock types: {file.name} has none to score, so the run's own are left out in turn.",
            subject="Rock types",
            topic="No held-back sample can test the model",
            affects=(),
            remedy=f"For a test on unseen logs, add their rock types to {file.name}.",
        )
    if not (any(found) or logs):
        raise InputError("there is no sample here that the run did not see", "Give held-back samples.", file)
    # What is wrong with these samples moves no figure of the result.
    return HeldBack(found, logs, [replace(each, affects=(), effect=None) for each in journal.entries])
