"""Writes the made-up tables, and the results and expected figures of one release.

It must be run with that release on the path, and is told the format that the release writes:

    PYTHONPATH=CHECKOUT python tests/released/make.py FORMAT

Files that later code makes prove nothing about the release's, so never remake them to mend a test.
"""

import importlib.util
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
# For each format: the release's commit, and its jobs.
RELEASES = {
    1: ("e96061e", "bands geology joint seam secondary sgs spectral unconditional walks"),
    2: ("f5c24c9", "bare direct_fixed direct_joint direct_uncertain folded imputed solids truncated"),
}
UPDATES = {
    **dict.fromkeys(["bands", "joint", "bare", "imputed"], "new.csv"),
    **dict.fromkeys(["direct_fixed", "direct_joint", "direct_uncertain"], "new.csv"),
    "walks": "flat_new.csv",
    "walks_updated": "flat_newer.csv",
}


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

    gaps = pd.read_csv(folder / "samples.csv")[["Hole", "x", "y", "z", "Fe", "SiO2"]]
    save("gaps.csv", gaps.assign(SiO2=gaps.SiO2.mask(gaps.index % 6 == 2)))
    corners = [(x + 0.8 * z, y, z) for x in (21.3, 73.9) for y in (6.1, 66.7) for z in (-1.0, 21.0)]
    faces = ["1 2 4 3", "5 7 8 6", "1 5 6 2", "3 4 8 7", "1 3 7 5", "2 6 8 4"]
    lines = [f"v {x:g} {y:g} {z:g}" for x, y, z in corners] + [f"f {face}" for face in faces]
    (folder / "lens.obj").write_text("\n".join(lines) + "\n")


def hpcsim(*words):
    subprocess.run([sys.executable, "-m", "hpcsim", *map(str, words)], check=True, cwd=WORK)


def kept_blocks(name, samples):
    """Those that an update copies. Values cannot tell, since a recomputed block may come out alike."""
    marked, output = shutil.copy(WORK / f"{name}.nc", WORK / "marked.nc"), WORK / "marked_updated.nc"
    with netCDF4.Dataset(marked, "a") as file:
        variables = list(json.loads(file.job)["variables"])
        for variable in variables:
            file[variable][:] = -1
        if "checksums" in file["model"].groups:  # They would tell of the edit.
            file["model"].renameGroup("checksums", "unused")
    hpcsim("update", marked, "--samples", WORK / samples, "--output", output, "--overwrite")
    return (xr.load_dataset(output)[variables].to_array() == -1).all(["variable", "realization"]).values


def figures(name):
    """What the release's report and export say of a result."""
    result, report, blocks = WORK / f"{name}.nc", WORK / name, WORK / f"{name}.blocks.csv"
    hpcsim("report", result, "--output", report)
    hpcsim("export", result, "--format", "csv", "--output", blocks)
    checks, table = json.loads((report / "checks.json").read_text()), pd.read_csv(blocks)
    means = table.select_dtypes("number").mean()
    return {
        "checks": pd.DataFrame(checks).drop(columns="reason"),
        "columns": pd.DataFrame({"column": [" ".join(table.columns)]}),
        "exported": pd.DataFrame({"column": means.index, "mean": means.values}),
        **{
            kind: pd.read_csv(report / f"{kind}.csv")
            for kind in ("grade_tonnage", "statement", "classification", "ore_schedule", "cash_flow")
            if (report / f"{kind}.csv").exists()
        },
    }


def assert_on_path(commit):
    """The package that would be run has the commit's files."""
    package = Path(importlib.util.find_spec("hpcsim").origin).parent
    git = ["git", "-C", HERE.parents[1], "--work-tree", package.parent]
    if subprocess.run([*git, "diff", "--quiet", commit, "--", package]).returncode:
        sys.exit(f"Put a checkout of {commit} on PYTHONPATH.")


def main(number):
    commit, jobs = RELEASES[number]
    assert_on_path(commit)
    write_tables(HERE / "study")
    shutil.copytree(HERE / "study", WORK)
    names = jobs.split()
    for name in names:
        hpcsim("run", WORK / f"{name}.toml", "--output", WORK / f"{name}.nc")
    names += ["walks_updated"] if "walks" in names else []
    updated = {}
    for name in filter(UPDATES.get, names):
        output = WORK / f"{name}_updated.nc"
        hpcsim("update", WORK / f"{name}.nc", "--samples", WORK / UPDATES[name], "--output", output)
        for variable, values in xr.load_dataset(output).data_vars.items():
            if values.dtype == np.float32:
                updated[f"{name}.{variable}"] = values.values
        updated[f"{name}.kept"] = kept_blocks(name, UPDATES[name])
    found = {name: figures(name) for name in names}

    folder = HERE / "expected" / f"format_{number}"
    folder.mkdir(parents=True, exist_ok=True)
    for name in names:
        shutil.copy(WORK / f"{name}.nc", HERE / "results")
    if "sgs" in names:
        shutil.copy(WORK / "sgs" / "summary.nc", HERE / "results")
    np.savez_compressed(folder / "updated.npz", **updated)
    for kind in {kind for tables in found.values() for kind in tables}:
        tables = {name: found[name][kind] for name in names if kind in found[name]}
        table = pd.concat(tables, names=["result"]).droplevel(1)
        table.to_csv(folder / f"{kind}.csv", float_format="%.9g")
    shutil.rmtree(WORK)


if __name__ == "__main__":
    main(int(sys.argv[1]))
