"""The time to flag a million blocks by a wireframe, against their SGS: `python -m benchmarks.wireframes`."""

import json
import tempfile
from pathlib import Path
from time import process_time

import numpy as np

import hpcsim
from hpcsim.inputs.domains import load_domains
from hpcsim.inputs.wireframes import flag_wireframes
from hpcsim.journal import Journal
from tests import solids
from tests.small_study import variogram
from tests.studies import write_job

SIMULATION = ("search", "kriging", "draw", "halo")


def measure(folder, discretization):
    """A lobed body of 100,000 triangles that fills half of 100 x 100 x 100 blocks."""
    tables = {
        "grid": {
            "origin": [-495] * 3,
            "spacing": [10] * 3,
            "shape": [100] * 3,
            "discretization": discretization,
        },
        "domains": {"wireframes": [{"file": "body.stl"}]},
        "simulation": {"realizations": 100},
        "variables": {"v": {"variogram": variogram(150, 100, 50)}},
    }
    job, seconds = hpcsim.load_job(write_job(folder, tables)), []
    for _ in range(2):  # The first loads the kernels.
        start, journal = process_time(), Journal()
        load_domains(job, flag_wireframes(job, journal, None), set(), journal)
        seconds.append(process_time() - start)
    result = hpcsim.run(job)
    phases = json.loads(result.with_suffix(".timing.json").read_text())["phases"]
    result.unlink()
    sgs = sum(phases[name]["max"] for name in SIMULATION)
    print(
        f"| {' x '.join(map(str, discretization))} | {seconds[1]:.2f} | {sgs:.2f} | {seconds[1] / sgs:.2f} |"
    )


def main():
    corners = solids.sphere(np.zeros(3), 470, 50_002)
    corners *= 1 + 0.05 * np.sin(corners[..., :1] / 60) * np.cos(corners[..., 2:] / 45)
    print(
        "| Nodes per block | Reading, mending and flagging, s | SGS, s | Ratio |\n| --- | --- | --- | --- |"
    )
    with tempfile.TemporaryDirectory() as name:
        solids.saved(Path(name) / "body.stl", solids.binary_stl(corners))
        for discretization in ([1, 1, 1], [2, 2, 2]):
            measure(Path(name), discretization)


if __name__ == "__main__":
    main()
