"""Rules for what varies from place to place: a variable's `trend` and `orientation`."""

from hpcsim.io.meshes import holds_no_blocks
from hpcsim.job.origin import Key
from hpcsim.job.rules.domains import check_surface
from hpcsim.job.rules.grid import check_length
from hpcsim.job.schema import Job, OrientationSection, Section, TrendKey, TrendSection


def check_trend(job: Job, key: Key, trend: TrendKey | None) -> None:
    """Refuse a trend in a job without samples, or one that has neither radii nor a file and column."""
    if trend not in (None, "none") and not job.samples:
        raise job.refuse(key, "a trend is set against samples", "Add [samples], or remove this key.")
    if not isinstance(trend, TrendSection):
        return
    if trend.radii:
        _refuse_other_keys(job, key, trend, "radii", {"radii"})
        check_length(job, (*key, "radii"), trend.radii)
    elif not (trend.file and trend.column):
        raise job.refuse(
            key, "this needs radii, or a file and its column", 'Give them, or write trend = "auto".'
        )


def check_orientation(job: Job, key: Key, section: OrientationSection) -> None:
    """Refuse an orientation unless it has either surfaces or a file of angles that suits the job."""
    if section.surfaces:
        _refuse_other_keys(job, key, section, "surfaces", {"surfaces", "axis"})
        for number, surface in enumerate(section.surfaces):
            check_surface(job, (*key, "surfaces", number), surface)
    elif section.file and holds_no_blocks(section.file):
        remedy = f'Give it as in surfaces = [{{ file = "{section.file.name}" }}].'
        raise job.refuse((*key, "file"), "this is a mesh, not a table of angles", remedy)
    elif not (section.file and section.azimuth):
        raise job.refuse(
            key, "this needs surfaces, or a file and its column of azimuths", "Give one or the other."
        )
    else:
        _refuse_other_keys(job, key, section, "a file", section.model_fields_set - {"axis"})
    for name in ("surfaces", "dip", "roll") if job.dimension == 2 else ():
        if getattr(section, name):
            raise job.refuse((*key, name), "a 2-D job has no elevations", "Give a file of azimuths alone.")


def _refuse_other_keys(job: Job, key: Key, section: Section, source: str, allowed: set[str]) -> None:
    """Refuse any given key of a `section` that is not `allowed`, as having no effect with `source`."""
    if idle := {name for name in section.model_fields_set - allowed if getattr(section, name)}:
        raise job.refuse((*key, min(idle)), f"this has no effect with {source}", "Remove this key.")
