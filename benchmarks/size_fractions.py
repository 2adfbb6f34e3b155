"""The CPU time of three size fractions, against their nine columns as plain joint grades."""

import os
import time
import tomllib
from pathlib import Path
from tempfile import TemporaryDirectory

import hpcsim
from benchmarks.programs import ROOT

FOLDER = ROOT / "inputs" / "bauxite"
LARGER = {"grid.origin": [12.5, 12.5, 0.5], "grid.spacing": [25.0, 25.0, 1.0], "grid.shape": [64, 48, 5]}


def as_joint_grades(text: str) -> str:
    """Return the job with each mass and grade as one part of a single composition."""
    fractions = tomllib.loads(text)["multivariate"]["fractions"].values()
    columns = [column for each in fractions for column in (each["mass"], *each["grades"].values())]
    return f"{text.split('[multivariate')[0]}[multivariate]\nvariables = {columns}\ntotal = 400.0\n"


def seconds(text: str, folder: Path) -> float:
    (path := folder / "job.toml").write_text(text)
    job = hpcsim.load_job(path, LARGER | {"samples.file": str(FOLDER / "fractions.csv")})
    start = time.process_time()
    hpcsim.run(job, folder / "result.nc", ranks=1, overwrite=True)
    return time.process_time() - start


if __name__ == "__main__":
    os.environ["HPCSIM_FITS"] = "none"
    job = (FOLDER / "fractions.toml").read_text()
    with TemporaryDirectory() as name:
        runs = [[seconds(text, Path(name)) for text in (job, as_joint_grades(job))] for _ in range(2)]
    own, joint = map(min, zip(*runs, strict=True))
    print(f"Size fractions {own:.1f} s, joint grades {joint:.1f} s, ratio {own / joint:.2f}")
