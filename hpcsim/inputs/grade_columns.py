"""The guard against grades that would be read from a column of coordinates, holes or domains.

Names of columns match in any case, so yttrium, Y, finds the northing y where it has no column of its own.
"""

from collections.abc import Iterator

from hpcsim.errors import InputError
from hpcsim.inputs.samples import SampleTable
from hpcsim.job.schema import Job


def check_grade_columns(job: Job, samples: SampleTable, is_own_table: bool = True) -> None:
    """Refuse a variable whose column serves as a coordinate, hole or domain, or warn if the job asks for it.

    A job asks for it by giving `column`. In a later table, such as that of an update, this counts only if
    both keys spell the column alike, since the variable's own column may just be absent there.
    """
    table, roles = samples.table, {f"samples.{key}": column for key, column in samples.roles.items()}
    if job.geology and job.geology.column is not None:
        roles["geology.column"] = job.geology.column
    taken = {table.find(column): key for key, column in roles.items() if table.has(column)}
    for name, given in _grade_columns(job):
        if not (table.has(column := given or name) and (key := taken.get(found := table.find(column)))):
            continue
        cause = f"{name} would be read from column {found!r}, which also serves as {key}"
        remedy = f"Give {name} a column of its own, and name it in variables.{name}.column."
        if given is None or not (is_own_table or given == roles[key]):
            raise InputError(cause, remedy, samples.file)
        samples.journal.warn(
            f"{name} is read from column {found!r}, which also serves as {key}.",
            subject=name,
            affects=(),
            remedy=f"If that is not meant, correct variables.{name}.column.",
            topic="A variable is read from a column that has another use",
        )


def _grade_columns(job: Job) -> Iterator[tuple[str, str | int | None]]:
    """Yield each variable's name with each column that the job gives it, or with None if it gives none."""
    for name, variable in job.variables.items():
        yield name, variable.column
        yield from ((name, each.column) for each in variable.domains.values() if each.column is not None)
