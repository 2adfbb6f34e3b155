"""Rules for `[report]` and `[output]`."""

from hpcsim.errors import InputError, suggest
from hpcsim.formulas import Formula
from hpcsim.job.origin import Key
from hpcsim.job.rules.grid import check_length
from hpcsim.job.schema import Job


def check_report(job: Job) -> None:
    report = job.report
    check_length(job, ("report", "panel"), report.panel)
    if not job.variables and (given := [key for key in report.model_fields_set if getattr(report, key)]):
        raise job.refuse(("report", min(given)), "this is for grades, and the job has none", "Remove it.")
    for name, cutoffs in report.cutoffs.items():
        _check_variable(job, ("report", "cutoffs", name), name)
        if len(set(cutoffs)) < len(cutoffs):
            raise job.refuse(("report", "cutoffs", name), "a cutoff is given twice", "Keep one of them.")
    for name, bounds in report.specification.items():
        _check_variable(job, key := ("report", "specification", name), name)
        if bounds.min is None and bounds.max is None:
            raise job.refuse(key, "there is no limit", "Give min, max or both, as in { min = 60 }.")
        if bounds.min is not None and bounds.max is not None and bounds.min >= bounds.max:
            raise job.refuse(key, "min is not below max", "Give the lower limit as min.")
    if isinstance(report.density, str):
        _check_variable(job, ("report", "density"), report.density)
    if isinstance(report.density, dict) and not job.has_named_domains:
        raise job.refuse(("report", "density"), "the job has no named domains", "Give one number.")
    if report.recovery_unit and not (job.multivariate and job.multivariate.recovery):
        raise job.refuse(("report", "recovery_unit"), "the job has no recovery", "Remove this key.")
    for axis, size, spacing in zip("xyz", report.panel or (), job.grid.spacing, strict=False):
        if abs((count := size / spacing) - round(count)) > 1e-4 * count:
            cause = f"{size:g} along {axis} is not a whole number of blocks of {spacing:g}"
            raise job.refuse(("report", "panel"), cause, "Give lengths that are multiples of grid.spacing.")


def _check_variable(job: Job, key: Key, name: str) -> None:
    if name not in job.variables:
        raise job.refuse(key, f"there is no variable {name!r}", suggest(name, job.variables, "variables"))


def check_files(job: Job) -> None:
    for axis in job.samples.fixed if job.samples else ():
        if job.samples and axis in job.samples.model_fields_set:
            raise job.refuse(("samples", "fixed"), f"{axis} has a column too", "Keep one of them.")
        if axis == "z" and job.dimension == 2:
            raise job.refuse(("samples", "fixed"), "a 2-D job has no z", "Remove it.")
    if job.samples and job.samples.where:
        try:
            Formula(job.samples.where, is_condition=True)
        except InputError as error:
            raise job.refuse(("samples", "where"), error.cause, error.remedy) from None
    if job.output.gslib_missing is not None and not job.output.gslib:
        raise job.refuse(("output", "gslib_missing"), "no Geo-EAS file is named", "Give output.gslib.")
