"""The job that a result was made with, as a report's options change it."""

import json
from collections.abc import Iterable, Mapping, Sequence
from copy import deepcopy
from pathlib import Path
from typing import Any

import numpy as np

from hpcsim.errors import InputError, as_texts, option, override
from hpcsim.job.load import overridden
from hpcsim.job.reported import reported_names
from hpcsim.job.schema import Job
from hpcsim.results.recorded import RecordedResult
from hpcsim.terms.report_keys import ReportKeys

CutoffLists = Sequence[float] | Mapping[str, Sequence[float]]  # One list for every variable, or one for some.


def requested_job(
    result: RecordedResult,
    cutoffs: CutoffLists | None = None,
    schedule: Path | None = None,
    overrides: Iterable[str] = (),
    keys: Mapping[str, Any] | None = None,
    chosen: ReportKeys | None = None,
) -> Job:
    """Return the result's job with the `chosen` keys of `[report]`, by default the stored ones.

    The other arguments replace some of those: `overrides` are texts KEY=VALUE, and `keys` are whole keys.
    """
    chosen = chosen or ReportKeys.stored(result)
    report = deepcopy(chosen.keys)
    tables = json.loads(result.provenance.job_as_given) | {"report": report}
    if schedule:
        report["schedule"] = {**(report.get("schedule") or {}), "file": str(schedule)}
    for setting in (overrides := as_texts(overrides)):
        if not setting.lstrip().startswith(("report.", "report=")):
            remedy = "Only keys of [report] can be set here, as in report.density=2.7."
            raise InputError("the result is made already", remedy, place=override(setting))
    keys = dict(keys or {})
    if isinstance(keys.get("cutoffs"), list | tuple | np.ndarray):
        cutoffs = keys.pop("cutoffs")
    for name in (name for name, value in keys.items() if value is None):
        report.pop(name, None)
    given = {f"report.{name}": value for name, value in keys.items() if value is not None}
    job = overridden(tables, given or overrides, chosen.origin)
    if schedule and not (job.report.schedule and job.report.schedule.file == schedule.absolute()):
        cause = f"{option('overrides')} replaces this schedule"
        raise InputError(cause, "Give only one of them.", place=option("schedule"))
    if cutoffs is None:
        return job
    if not job.variables:
        raise InputError("the result has no grades", "Leave out this option.", result.path, option("cutoffs"))
    if any(setting.lstrip().startswith("report.cutoffs") for setting in overrides):
        cause = f"{option('overrides')} gives cutoffs too"
        raise InputError(cause, "Give only one of them.", place=option("cutoffs"))
    return with_cutoffs(job, tables, cutoffs)


def with_cutoffs(job: Job, tables: dict[str, Any], cutoffs: CutoffLists) -> Job:
    """Return the `job` of these `tables` with other `cutoffs`, given for all its variables or for some."""
    by_name = cutoffs if isinstance(cutoffs, Mapping) else dict.fromkeys(reported_names(job), cutoffs)
    try:
        return overridden(tables, {"report.cutoffs": {**job.report.cutoffs, **by_name}}, job.origin)
    except InputError as error:
        raise InputError(error.cause, error.remedy, place=option("cutoffs")) from None
