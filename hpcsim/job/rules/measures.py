"""Rules for the projection and the units of a new run. Stored results are exempt, so they always open."""

from hpcsim.geometry.crs import distortion
from hpcsim.job.schema import Job
from hpcsim.units import doubt_in_units


def check_measures(job: Job) -> None:
    """Refuse a projection that distorts the grid's areas or directions, and ambiguous units."""
    if job.grid.crs and (cause := distortion(job.grid.crs, *job.block_grid.extent().mean(axis=0)[:2])):
        remedy = "Project the data into the local UTM zone. For a mine's own grid, give grid.units alone."
        raise job.refuse(("grid", "crs"), cause, remedy)
    stated = {("variables", name, "units"): each.units or "" for name, each in job.variables.items()}
    for key, units in (
        stated | {("report", "units", name): u for name, u in job.report.units.items()}
    ).items():
        if doubt := doubt_in_units(units):
            raise job.refuse(key, *doubt)
