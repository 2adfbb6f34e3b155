"""The error on left-out holes of the phosphate deposit, with and without a trend and a local orientation.

Every fifth hole of the densely drilled ground is left out of the whole fit. The layers are weathered from
above, so the guiding surface is made of the other holes' highest samples. `HPCSIM_TEST_DATA` names the data.
"""

import logging
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import hpcsim
from benchmarks.truth import scored
from tests.support import public_data

GRID = {"origin": [1510, 1510, 202.5], "spacing": [20, 20, 5], "shape": [100, 100, 42]}


def main():
    logging.getLogger("hpcsim").setLevel(logging.ERROR)
    table = pd.read_csv(public_data("phosphate/drillholes.csv"), na_values="-")
    table = table.query("1500 < X < 3500 and 1500 < Y < 3500 and 200 < Z < 410")
    tops, table = table.loc[table.groupby("BHID").Z.idxmax()], table.dropna(subset="P2O5")
    held = table[pd.factorize(table.BHID, sort=True)[0] % 5 == 2]
    known, places = (
        table.drop(held.index),
        {axis: xr.DataArray(held[axis.upper()].to_numpy()) for axis in "xyz"},
    )
    job = {
        "samples": {"hole": "BHID"},
        "grid": GRID,
        "simulation": {"realizations": 100, "support": "nodes"},
    }
    print(f"{len(held):,} samples in {held.BHID.nunique()} holes, from {len(known):,}")
    print("| Keys | RMS error | Mean error | P10-P90 holds | Interval score |")
    with tempfile.TemporaryDirectory() as folder:
        tops[~tops.BHID.isin(held.BHID)].round({"X": 0, "Y": 0}).groupby(["X", "Y"]).Z.mean().to_csv(
            Path(folder) / "top.csv"
        )
        for title, keys in {
            "Neither": {"trend": "none"},
            'trend = "auto"': {"trend": "auto"},
            "trend.radii = [900, 900, 40]": {"trend": {"radii": [900, 900, 40]}},
            "orientation.surfaces": {
                "trend": "none",
                "orientation": {"surfaces": [{"file": Path(folder) / "top.csv"}]},
            },
        }.items():
            result = hpcsim.simulate(job | {"variables": {"P2O5": keys}}, known)
            drawn, truth = result.P2O5.sel(places, method="nearest").values, held.P2O5.to_numpy()
            errors, (is_held, scores) = drawn.mean(axis=0) - truth, scored(drawn, truth)
            cells = f"{np.sqrt(np.mean(errors**2)):.2f} | {errors.mean():+.2f}"
            cells += f" | {is_held.mean():.0%} | {scores.mean():.2f}"
            print(
                f"| {title} | {cells} |",
                *(line for line in result.log.splitlines() if "explains" in line),
                flush=True,
            )


if __name__ == "__main__":
    main()
