"""The grade-control samples that a run takes, which no fit depends on."""

from dataclasses import replace

from hpcsim.job.reported import primary_of, sources
from hpcsim.job.schema import Job
from hpcsim.model.grade_control import GradeControl
from hpcsim.model.model import Model


def with_grade_control(job: Job, model: Model) -> Model:
    """Return the model with the meshes of grade-control samples that the job asks for, if any.

    The extra meshes, which are for comparison, sample only the grades that choose the ore.
    """
    if not (section := job.report.grade_control):
        return model
    used, sets = {*sources(job, primary_of(job))}, [some[0].variables for some in model.sets]
    deciding = tuple(name for names in sets if used & {*names} for name in names)
    control = GradeControl.of(tuple(section.spacing), section.error, model.grid, (*model.units,), deciding)
    return replace(model, control=control)
