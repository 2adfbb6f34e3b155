"""The warning that a grid is too coarse for the narrowest stope, before a run and after it."""

import numpy as np

from hpcsim.errors import rounded
from hpcsim.job.schema import Job, StopesSection
from hpcsim.job.stopes import stope_attitude
from hpcsim.journal import Note
from hpcsim.mining.attitudes import Attitude
from hpcsim.model.model import Model


def placing_width(section: StopesSection, model: Model, attitude: Attitude) -> float | None:
    """Return the width across the body to which ore is placed, if the narrowest stope is less than that."""
    sides = model.grid.node_spacing if _places_nodes(model) else model.grid.spacing
    width = float((np.abs(attitude.normal) * sides).max())
    return width if width > 1.001 * section.min_width else None


def coarse_grid_warning(model: Model, width: float, effect: float | None, when: str) -> Note:
    """Return the warning that ore is placed only to within this `width`. `when` ends its remedy."""
    cell, finer, key = (
        ("a node", "more nodes", "grid.discretization")
        if _places_nodes(model)
        else ("a block", "smaller blocks", "grid.spacing")
    )
    return Note(
        f"The result places ore only to within {cell}, which is {rounded(width, 3)} across the body, "
        "so narrow stopes take more waste than they need.",
        "warning",
        affects=("tonnage", "grade"),
        effect=effect,
        answer=key,
        remedy=f"Give the grid {finer} ({key}) {when}.",
    )


def foreseen_coarse_grid(job: Job, model: Model) -> Note | None:
    """Return that warning before the run, if the job gives the attitude of its stopes or of its geology."""
    section, attitude = job.report.stopes, stope_attitude(job) or _geology_attitude(job)
    if section and attitude and (width := placing_width(section, model, attitude)):
        return coarse_grid_warning(model, width, None, "before you run the job")
    return None


def _places_nodes(model: Model) -> bool:
    return bool(model.domains.nodes) and not model.categories.is_drawn


def _geology_attitude(job: Job) -> Attitude | None:
    """Return the attitude of `[geology]`, if its first axis points down the dip of a tabular body."""
    if not (job.geology and (ranges := job.geology.ranges) and (angles := job.geology.angles)):
        return None
    azimuth, dip, rake = [*angles, 0.0, 0.0][:3]
    if rake or len(ranges) < 3 or ranges[2] >= min(ranges[:2]):
        return None
    return Attitude.of_dip(-dip, azimuth - job.grid.azimuth)
