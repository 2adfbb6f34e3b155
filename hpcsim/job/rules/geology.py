"""Rules for `[geology]`."""

from hpcsim.job.rules.grid import check_angles, check_length, check_shape
from hpcsim.job.rules.variables import check_variogram
from hpcsim.job.schema import Geology, Job


def check_geology(job: Job, section: Geology) -> None:
    """Refuse `[geology]` if it has no source of rock types, or keys that do not go together."""
    if not job.samples:
        raise job.refuse(("geology",), "rock types come from samples", "Add [samples].")
    if (section.column is None) == (section.grade_shell is None):
        cause = (
            "there is both a column and a grade_shell" if section.column else "this is required but not given"
        )
        raise job.refuse(("geology", "column"), cause, "Give either the logs' 'column' or a 'grade_shell'.")
    for key in ("max_waste", "min_end") if section.grade_shell and job.samples.hole is None else ():
        if getattr(section.grade_shell, key):
            cause = "this works down holes, and the samples have none"
            raise job.refuse(("geology", "grade_shell", key), cause, "Set samples.hole, or remove this key.")
    if job.samples.domain not in (None, section.column):
        cause = "with [geology], the rock types are the domains"
        raise job.refuse(("samples", "domain"), cause, "Remove this key. [domains] can still be a mask.")
    if section.angles and not section.ranges:
        raise job.refuse(("geology", "angles"), "angles have no effect without ranges", "Give ranges too.")
    _check_model(job, section)
    if not job.variables:
        _check_without_grades(job, section)
    check_length(job, ("geology", "ranges"), section.ranges)
    check_shape(job, ("geology", "ranges"), section.ranges)
    check_angles(job, ("geology", "angles"), section.angles)
    for name, rock in (("", section), *section.types.items()):
        place = ("geology", "types", name) if name else ("geology",)
        if rock.variogram:
            check_variogram(job, (*place, "variogram"), rock.variogram)
            if section.model != "signed-distance" and any(
                s.type == "table" for s in rock.variogram.structures
            ):
                cause = "a latent field has no values to make a table from"
                raise job.refuse((*place, "variogram"), cause, "Give a formula, or leave it to be fitted.")


_OWN_KEYS = {"signed-distance": ("gamma", "zone_cutoff"), "truncated-gaussian": ("order", "interpretation")}


def _check_model(job: Job, section: Geology) -> None:
    """Refuse keys of the model that is not chosen, and a variogram that could belong to either."""
    has_variogram = any(each.variogram for each in (section, *section.types.values()))
    if has_variogram and "model" not in section.model_fields_set:
        cause = (
            "a variogram may be that of a latent field or that of signed distances, and the job does not say"
        )
        remedy = (
            'Set geology.model = "truncated-gaussian" for the first, or "signed-distance" for the second.'
        )
        raise job.refuse(("geology", "variogram" if section.variogram else "types"), cause, remedy)
    for model, keys in _OWN_KEYS.items():
        for key in keys if model != section.model else ():
            if getattr(section, key) not in (None, []):
                remedy = f'Remove it, or set geology.model = "{model}".'
                raise job.refuse(("geology", key), f'model = "{section.model}" has no use for this', remedy)
    if section.interpretation and (job.dimension == 2 or job.stratigraphy):
        cause = (
            "a 2-D job has no elevations"
            if job.dimension == 2
            else "wireframes are not laid flat with a seam"
        )
        raise job.refuse(("geology", "interpretation"), cause, "Remove this key.")


def _check_without_grades(job: Job, section: Geology) -> None:
    """Refuse the keys for grades in a job that simulates only rock types."""
    assert job.samples is not None
    idle = [
        ("simulation", key)
        for key in sorted(
            {"method", "kriging", "paths", "lines", "histogram", "joint"} & job.simulation.model_fields_set
        )
    ]
    idle += [("search", key) for key in sorted(job.search.model_fields_set)]
    if section.barren:
        idle.append(("geology", "barren"))
    if job.samples.move_to_nodes:
        idle.append(("samples", "move_to_nodes"))
    for table, name in idle:
        # A job that has no grade can only mean the geology's method.
        if name != "method" or job.simulation.method != job.geology_method:
            remedy = "Remove it. [geology] has its own method and max_samples."
            raise job.refuse((table, name), "this is for grades, and the job has none", remedy)
