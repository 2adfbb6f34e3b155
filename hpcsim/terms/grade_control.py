"""The estimates on which a job's `grade_control` chooses the ore."""

from hpcsim.errors import rounded
from hpcsim.job.grade_control import KEY
from hpcsim.job.reported import primary_of, sources
from hpcsim.job.schema import Job
from hpcsim.journal import Journal
from hpcsim.resource.control_estimates import Estimates, fit_estimates
from hpcsim.resource.weights import Weights
from hpcsim.results.realizations import Realizations
from hpcsim.units import describe_lengths


def grade_control_estimates(
    job: Job, result: Realizations, weights: Weights, journal: Journal
) -> list[Estimates]:
    """Return the fitted estimates from the job's mesh of samples, and then from the meshes for comparison.

    A job with no grade control has none. One whose run took other samples, or none, is refused.
    """
    if not (section := job.report.grade_control):
        return []
    taken, remedy = result.model.control, "Put this key in the job, and run that again."
    if not taken:
        raise job.refuse(
            KEY, "its samples are taken from the nodes during a run, and this one took none", remedy
        )
    own = taken.meshes[0]
    if (own.spacing, taken.error) != (tuple(section.spacing), section.error):
        cause = (
            "its samples are taken from the nodes during a run, and this one had "
            f"a mesh of {describe_lengths(own.spacing)} with an error of {rounded(taken.error)}"
        )
        raise job.refuse(KEY, cause, remedy)
    error = f"an error of {100 * taken.error:.3g}%" if taken.error else "no error"
    journal.note(
        f"Ore is chosen on kriged estimates from samples on a mesh of {describe_lengths(own.spacing)}, "
        f"which have {error}, and is counted at its true grades."
    )
    if job.report.stopes:
        journal.warn(
            "Stopes are chosen on the mean and mined whole, so grade control selects only outside them.",
            affects=(),
            answer="report.grade_control",
            remedy="For its effect on all the ore, leave out report.stopes.",
        )
    used = {*sources(job, primary_of(job))}
    return fit_estimates(result, weights, [each for each in taken.meshes if used <= {*each.names}])
