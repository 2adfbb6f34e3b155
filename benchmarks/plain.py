"""On plain-2d: the random walk's auxiliary points and variance to restore, and the time of an update."""

import re
import tempfile
from pathlib import Path

import numpy as np
from netCDF4 import Dataset

import hpcsim
from benchmarks.cases import CASES, read_samples, write_case
from benchmarks.programs import simulation_seconds


def run(job, keys):
    return hpcsim.run(hpcsim.load_job(job, {"search": {}, **keys}), overwrite=True)


def gaps(jobs):
    for case, radius in (("plain-2d", None), *(("plain-2d-100m", radius) for radius in (None, 30, 20))):
        walk = {"auxiliary_radii": [radius] * 2} if radius else {"auxiliary": False}
        keys = {"simulation.method": "random-walk", "simulation.realizations": 1, "random_walk": walk}
        with Dataset(run(jobs[case], keys)) as result:
            print(f"{case}, radius {radius}:", re.search(r"[\d,]+ auxiliary.*", result.log)[0], flush=True)


def updates(job):
    """Twenty samples within 300 m of one corner, with the values of their nearest old ones."""
    points, values = read_samples(job.parent)
    new = np.random.default_rng(0).uniform(0, 300, (20, 2))
    table = np.column_stack([new, values[np.linalg.norm(points - new[:, None], axis=2).argmin(axis=1)]])
    np.savetxt(job.with_name("new.csv"), table, delimiter=",", header="x,y,v", comments="")
    for method in ("turning-bands", "random-walk"):
        old = run(job, {"simulation.method": method})
        updated = hpcsim.update(old, job.with_name("new.csv"), job.with_name("new.nc"), overwrite=True)
        full, local = simulation_seconds(old), simulation_seconds(updated)
        print(f"{job.parent.name}, {method}: run {full:.2f} s, update {local:.2f} s, {local / full:.1%}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        jobs = {case: write_case(CASES[case], Path(scratch, case)) for case in ("plain-2d", "plain-2d-100m")}
        gaps(jobs)
        for job in jobs.values():
            updates(job)
