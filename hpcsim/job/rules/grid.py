"""Rules for `[grid]`, for the masks that bound it, and for any list with a number per axis."""

from math import prod

from hpcsim.geometry.crs import units_of
from hpcsim.job.origin import Key
from hpcsim.job.schema import Job

MOST_ELONGATION = 1e13


def check_length(job: Job, key: Key, values: list | None) -> None:
    """Refuse a list that does not have one number for each axis of the job."""
    if values is not None and len(values) != job.dimension:
        cause = f"there are {len(values)} numbers, but grid.shape makes the job {job.dimension}-D"
        raise job.refuse(key, cause, f"Give {job.dimension} numbers.")


def check_shape(job: Job, key: Key, radii: list[float] | None) -> None:
    """Refuse ranges or radii whose ratio is too large to compute with."""
    if radii and max(radii) > MOST_ELONGATION * min(radii):
        cause = f"these differ by a factor of more than {MOST_ELONGATION:g}, which rounding would swamp"
        raise job.refuse(
            key, cause, "For a zonal structure, a thousand times the grid's length is endless enough."
        )


def check_angles(job: Job, key: Key, angles: list[float] | None) -> None:
    """Refuse a dip or a roll in a 2-D job."""
    if job.dimension == 2 and angles and any(angles[1:]):
        raise job.refuse(key, "a 2-D job has no dip or roll", "Give the azimuth alone.")


MOST_BLOCKS, MOST_NODES_PER_BLOCK = 2**31 - 1, 4096


def check_grid(job: Job) -> None:
    """Refuse a grid that is too large, or whose lists, units or projection do not agree."""
    grid = job.grid
    for name in ("origin", "spacing", "discretization"):
        check_length(job, ("grid", name), getattr(grid, name))
    if prod(grid.shape) > MOST_BLOCKS:
        cause = f"{prod(grid.shape):,} blocks are more than the limit of {MOST_BLOCKS:,}"
        raise job.refuse(("grid", "shape"), cause, "The shape counts blocks, not metres.")
    if prod(grid.discretization or ()) > MOST_NODES_PER_BLOCK:
        cause = f"a block can have at most {MOST_NODES_PER_BLOCK} nodes"
        raise job.refuse(("grid", "discretization"), cause, "Use fewer nodes or smaller blocks.")
    if grid.crs:
        _check_reference_system(job, grid.crs)
    if job.samples and job.samples.z is not None and job.dimension == 2:
        cause = "the samples have a z, but grid.shape makes the job 2-D"
        raise job.refuse(("samples", "z"), cause, "Remove z, or give the grid three numbers in each list.")


def _check_reference_system(job: Job, crs: str) -> None:
    try:
        units = units_of(crs)
    except ValueError as error:
        remedy = 'Give a code such as "EPSG:32612". For a mine\'s own grid, give grid.units alone.'
        raise job.refuse(("grid", "crs"), str(error), remedy) from None
    if job.grid.units not in (None, units):
        raise job.refuse(("grid", "units"), f"grid.crs has its lengths in {units}", "Correct one of the two.")


def check_bounds(job: Job) -> None:
    """Refuse a topography, a seam or a mask by distance that this job cannot use."""
    for key, given in ((("mask", "topography"), job.mask.topography), (("stratigraphy",), job.stratigraphy)):
        if given and job.dimension == 2:
            raise job.refuse(key, "a 2-D job has no elevations", "Remove this, or make the grid 3-D.")
    if job.mask.max_distance and not job.samples:
        raise job.refuse(("mask", "max_distance"), "the job has no samples", "Remove this key.")
    if job.mask.max_gap and not job.mask.max_distance:
        remedy = "Give that too: it is how far the mask reaches beyond the outermost samples."
        raise job.refuse(("mask", "max_gap"), "this adds to the ground within mask.max_distance", remedy)
