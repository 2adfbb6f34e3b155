"""The bauxite example's combinations side by side, and cells against 5 x 5 points a block."""

import json
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import hpcsim
from benchmarks.programs import ROOT, simulation_seconds

FOLDER = ROOT / "inputs" / "bauxite"
GRADES = ["Al2O3", "SiO2", "Fe2O3", "TiO2"]
POINTS = {"simulation.support": "nodes", "grid.discretization": [1, 1, 1]}


def run(name, scratch, keys=()):
    """The values, and the seconds from the search to the blocks."""
    path = hpcsim.run(hpcsim.load_job(FOLDER / f"{name}.toml", keys), Path(scratch, "r.nc"), overwrite=True)
    reverting = json.loads(path.with_suffix(".timing.json").read_text())["phases"]["revert"]["max"]
    return xr.load_dataset(path).to_dataframe(), simulation_seconds(path) + reverting


def means(table):
    known = table.dropna()
    return np.average(known[GRADES], axis=0, weights=known["Rec"])


if __name__ == "__main__":
    samples = pd.read_csv(FOLDER / "samples.csv")[[*GRADES, "Rec"]]
    low, high = samples[GRADES].dropna().sum(axis=1).quantile([0, 1])
    with tempfile.TemporaryDirectory() as scratch:
        for name in ("raw", "ilr", "maf", "filler", "rescale", "ppmt"):
            (blocks, seconds), (points, _) = run(name, scratch), run(name, scratch, POINTS)
            off = (points[samples.columns].corr("spearman") - samples.corr("spearman")).abs().max().max()
            sums, error = points[GRADES].sum(axis=1), np.abs(means(blocks) / means(samples) - 1).max()
            odd = 1 - sums.between(low, high).mean()
            print(
                f"| `{name}` | {off:.2f} | {(sums > 100).mean():.2%} | {odd:.1%} | "
                f"{error:.1%} | {seconds:.1f} |"
            )
        one = {"multivariate": {"variables": ["Al2O3", "SiO2"], "logratio": "none", "factors": "none"}}
        for title, keys in (("ppmt", {}), ("two plain grades", one)):
            for method in ("sgs", "turning-bands"):
                for count in (20, 100):
                    own = keys | {"simulation.method": method, "simulation.realizations": count}
                    cells, nodes = (
                        run("ppmt", scratch, own | more)[1]
                        for more in ({}, POINTS | {"grid.discretization": [5, 5, 1]})
                    )
                    print(
                        f"{title}, {method}, {count} realizations: "
                        f"cells {cells:.2f} s, {nodes / cells:.1f} times as fast"
                    )
