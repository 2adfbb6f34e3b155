"""Rules for `[geology]`."""

from hpcsim.job.rules.grid import check_angles, check_length, check_shape
from hpcsim.job.rules.variables import check_variogram
from hpcsim.job.schema import Geology, Job


def check_geology(job: Job, section: Geology) -> None:
    if not job.samples:
        raise job.refuse(("geology",), "rock types come from samples", "Add [samples].")
    if job.samples.domain not in (None, section.column):
        cause = "with [geology], the rock types are the domains"
        raise job.refuse(("samples", "domain"), cause, "Remove this key. [domains] can still be a mask.")
    if section.angles and not section.ranges:
        raise job.refuse(("geology", "angles"), "angles have no effect without ranges", "Give ranges too.")
    if not job.variables:
        _check_without_grades(job, section)
    check_length(job, ("geology", "ranges"), section.ranges)
    check_shape(job, ("geology", "ranges"), section.ranges)
    check_angles(job, ("geology", "angles"), section.angles)
    for name, rock in (("", section), *section.types.items()):
        place = ("geology", "types", name) if name else ("geology",)
        if rock.variogram:
            check_variogram(job, (*place, "variogram"), rock.variogram)


def _check_without_grades(job: Job, section: Geology) -> None:
    assert job.samples is not None
    idle = [
        ("simulation", key)
        for key in sorted(
            {"method", "kriging", "paths", "lines", "histogram"} & job.simulation.model_fields_set
        )
    ]
    idle += [("search", key) for key in sorted(job.search.model_fields_set)]
    idle += [("geology", "barren")] * bool(section.barren) + [
        ("samples", "move_to_nodes")
    ] * job.samples.move_to_nodes
    for table, name in idle:
        # A job that has no grade can only mean the geology's method.
        if name != "method" or job.simulation.method != job.geology_method:
            remedy = "Remove it. [geology] has its own method and max_samples."
            raise job.refuse((table, name), "this is for grades, and the job has none", remedy)
