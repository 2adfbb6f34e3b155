"""The variables of a report: those that were simulated, and those that `report.derived` makes of them."""

from functools import cache

from hpcsim.formulas import Formula
from hpcsim.job.schema import Job


def reported_names(job: Job) -> list[str]:
    """Return the names of the simulated variables, followed by those of the derived ones."""
    return [*job.variables, *job.report.derived]


def sources(job: Job, name: str) -> list[str]:
    """Return the simulated variables that a variable is derived from, or itself if it is simulated."""
    names = [name]
    for each in names:
        if text := job.report.derived.get(each):
            names += [used for used in Formula(text, is_condition=False).names if used not in names]
    return [each for each in names if each in job.variables]


def units_of(job: Job, name: str) -> str:
    """Return a simulated or derived variable's units, or "" if they are not known.

    Unless the job gives them, an equivalent grade such as `Cu + 4.1 * Mo` has the units of the grade that
    stands in it with no factor.
    """

    @cache
    def units(name: str) -> str:
        if name in job.report.units or name in job.variables:
            return job.report.units.get(name) or (name in job.variables and job.variables[name].units) or ""
        found = {*map(units, Formula(job.report.derived[name], is_condition=False).plain_terms)}
        return found.pop() if len(found) == 1 else ""

    return units(name)


def primary_of(job: Job) -> str:
    """Return the name of the variable whose cutoffs choose the ore."""
    report, names = job.report, reported_names(job)
    return report.primary or (report.value and report.value.variable) or next(iter([*report.cutoffs, *names]))
