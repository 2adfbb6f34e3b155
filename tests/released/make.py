"""Writes the made-up tables, the results and the expected figures of this folder.

It must be run at commit e96061e, the release, with this folder copied into that checkout:

    PYTHONPATH=. python tests/released/make.py

Files that later code makes prove nothing about the release's, so never remake them to mend a test.
"""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import xarray as xr

HERE = Path(__file__).parent
WORK = Path("/tmp/study")  # Results hold the absolute paths of their inputs.
RELEASE = "e96061e"
UPDATES = {"bands": "new.csv", "joint": "new.csv", "walks": "flat_new.csv", "walks_updated": "flat_newer.csv"}


def field(points, seed):
    """Smooth, and about standard normal."""
    random = np.random.default_rng(seed)
    waves, phases = random.normal(size=(3, 40)) / [[22], [16], [9]], random.uniform(0, 2 * np.pi, 40)
    return np.cos(points @ waves + phases).sum(axis=1) / np.sqrt(20)


def assays(points, holes, random):
    a, b, c, d = (0.9 * field(points, seed) + 0.3 * random.normal(size=len(points)) for seed in range(4))
    level = points[:, 2] + 2 * field(points, 4)
    table = pd.DataFrame({"Hole": holes, **dict(zip("xyz", points.T, strict=True))})
    return table.assign(
        Zone=np.where(points[:, 2] > 10, "oxide", "fresh"),
        Rock=np.select([level > 15, level > 7], ["cover", "ore"], "halo"),
        Cu=0.6 * np.exp(0.5 * a),
        Au=0.3 * np.exp(0.4 * a + 0.5 * b),
        Fe=52 + 8 * np.tanh(a / 2),
        SiO2=8 * np.exp(0.25 * c - 0.3 * a),
        Rec=70 + 20 * np.tanh((d + a) / 3),
        Weight=random.uniform(0.5, 1.5, len(points)),
    )


def write_tables(folder):
    random = np.random.default_rng(1)

    def save(name, table):
        pd.DataFrame(table).round(3).to_csv(folder / name, index=False)

    def holes(collars, prefix):
        points = [(x + 0.1 * z, y, z) for x, y in collars for z in np.arange(1.7, 20, 4.1)]
        names = np.repeat([f"{prefix}{n}" for n in range(len(collars))], 5)
        return assays(np.array(points) + random.uniform(-0.3, 0.3, (len(points), 3)), names, random)

    def flat(places, prefix):
        points = np.column_stack([places, np.zeros(len(places))])
        names = [f"{prefix}{n}" for n in range(len(places))]
        return assays(points, names, random)[["Hole", "x", "y", "Cu", "Weight"]]

    lattice = np.array([(x, y) for x in range(12, 120, 24) for y in range(10, 80, 20)])
    save("samples.csv", holes(lattice + random.uniform(-7, 7, lattice.shape), "H"))
    save("new.csv", holes([(21.3, 19.4)], "N"))
    save("flat.csv", flat(random.uniform(0, [120, 80], (60, 2)), "H"))
    save("flat_new.csv", flat([(12.3, 14.1), (19.8, 8.6)], "N"))
    save("flat_newer.csv", flat([(104.4, 66.2), (20.9, 17.7)], "M"))

    z, y, x = np.indices((4, 8, 12)).reshape(3, -1)
    save("zones.csv", {"Zone": np.where(x + y > 15, "NA", np.where(z > 1, "oxide", "fresh"))})
    save("plan.csv", {"Year": 2030 + x // 4})
    y, x = 2.5 + 5 * np.indices((16, 24)).reshape(2, -1)
    save("survey.csv", {"Signal": 0.6 * np.exp(0.4 * field(np.column_stack([x, y, 0 * x]), 0))})
    y, x = 20.0 * np.indices((7, 9)).reshape(2, -1) - 20
    save("seam.csv", {"x": x, "y": y, "Roof": 16.1 + 3 * np.sin(x / 31), "Floor": 3.2 + 2 * np.cos(y / 23)})


def hpcsim(*words):
    subprocess.run([sys.executable, "-m", "hpcsim", *map(str, words)], check=True)


def kept_blocks(name, samples):
    """Those that an update copies. Values cannot tell, since a recomputed block may come out alike."""
    marked, output = shutil.copy(WORK / f"{name}.nc", WORK / "marked.nc"), WORK / "marked_updated.nc"
    with netCDF4.Dataset(marked, "a") as file:
        variable = next(iter(json.loads(file.job)["variables"]))
        file[variable][:] = -1
    hpcsim("update", marked, "--samples", WORK / samples, "--output", output, "--overwrite")
    return (xr.load_dataset(output)[variable] == -1).all("realization").values


def figures(name):
    """What the release's report and export say of a result."""
    result, report, blocks = WORK / f"{name}.nc", WORK / name, WORK / f"{name}.blocks.csv"
    hpcsim("report", result, "--output", report)
    hpcsim("export", result, "--format", "csv", "--output", blocks)
    checks = json.loads((report / "checks.json").read_text())
    return {
        "checks": pd.DataFrame(checks).drop(columns="reason"),
        "grade_tonnage": pd.read_csv(report / "grade_tonnage.csv"),
        "columns": pd.DataFrame({"column": [" ".join(pd.read_csv(blocks).columns)]}),
    }


def main():
    if subprocess.run(["git", "diff", "--quiet", RELEASE, "--", "hpcsim"]).returncode:
        sys.exit(f"Run this in a checkout of {RELEASE}.")
    write_tables(HERE / "study")
    shutil.copytree(HERE / "study", WORK)
    names = sorted(job.stem for job in WORK.glob("*.toml"))
    for name in names:
        hpcsim("run", WORK / f"{name}.toml", "--output", WORK / f"{name}.nc")
    updated = {}
    for name, samples in UPDATES.items():
        output = WORK / f"{name}_updated.nc"
        hpcsim("update", WORK / f"{name}.nc", "--samples", WORK / samples, "--output", output)
        for variable, values in xr.load_dataset(output).data_vars.items():
            if values.dtype == np.float32:
                updated[f"{name}.{variable}"] = values.values
        updated[f"{name}.kept"] = kept_blocks(name, samples)
    names.append("walks_updated")
    found = {name: figures(name) for name in names}

    for folder in ("results", "expected"):
        (HERE / folder).mkdir(exist_ok=True)
    for name in names:
        shutil.copy(WORK / f"{name}.nc", HERE / "results")
    shutil.copy(WORK / "sgs" / "summary.nc", HERE / "results")
    np.savez_compressed(HERE / "expected" / "updated.npz", **updated)
    for kind in ("checks", "grade_tonnage", "columns"):
        table = pd.concat({name: found[name][kind] for name in names}, names=["result"]).droplevel(1)
        table.to_csv(HERE / "expected" / f"{kind}.csv", float_format="%.9g")
    shutil.rmtree(WORK)


if __name__ == "__main__":
    main()
