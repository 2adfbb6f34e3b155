"""How well either model of rock types states its chances on public data, where it has not seen the logs.

Every fifth hole of Marvin and of the phosphate deposit is left out of the whole fit, and Jura has its own
validation points. `HPCSIM_TEST_DATA` names the folder of the data.
"""

import argparse
import logging

import numpy as np
import pandas as pd
import xarray as xr

import hpcsim
from hpcsim.analysis import category_scores
from hpcsim.io.tables import read_table
from tests.support import public_data

FEWEST = 50  # Samples of a type, and of a bin of stated chances.


def by_holes(table, spacing):
    table = table.dropna(subset="rock")
    table = table[table.groupby("rock").rock.transform("size") >= FEWEST]
    low, high = table[[*"xyz"]].quantile([0.02, 0.98]).to_numpy()
    is_held = (pd.factorize(table.hole, sort=True)[0] % 5 == 2) & (
        (table[[*"xyz"]] > low) & (table[[*"xyz"]] < high)
    ).all(axis=1)
    known = table[~table.hole.isin(table.hole[is_held])]
    return (
        known,
        table[is_held],
        {"origin": low, "spacing": spacing, "shape": ((high - low) // spacing + 2).astype(int)},
    )


def marvin():
    files = {name: public_data(f"marvin/{name}.csv") for name in ("collar", "survey", "assay")}
    table = hpcsim.composite(**files, intervals=[public_data("marvin/litho.csv")], rock="DOMAIN", length=5)
    return by_holes(table, [12, 12, 8])


def phosphate():
    table = pd.read_csv(public_data("phosphate/drillholes.csv"), na_values="-")
    return by_holes(
        table.rename(columns={"BHID": "hole", "LITO": "rock", "X": "x", "Y": "y", "Z": "z"}), [50, 50, 4]
    )


def jura():
    tables = (read_table(public_data(f"jura/{name}.dat")) for name in ("prediction", "validation"))
    known, held = (
        pd.DataFrame(
            {
                "x": each.numbers("x"),
                "y": each.numbers("y"),
                "rock": each.numbers("Rock").astype(int).astype(str),
            }
        )
        .rename_axis("hole")
        .reset_index()
        for each in tables
    )
    return known, held, {"origin": [0.3, 0.3], "spacing": [0.025, 0.025], "shape": [190, 220]}


def scores(model, known, held, grid):
    job = {"samples": {"hole": "hole"}, "grid": grid, "simulation": {"realizations": 1}}
    result = hpcsim.simulate(job | {"geology": {"column": "rock", "model": model}}, known)
    held = held[held.rock.isin(result.category.values)]
    places = {
        axis: xr.DataArray(held[axis].to_numpy() if axis in held else np.zeros(len(held))) for axis in "xyz"
    }
    stated = result.geology_probability.sel(places, method="nearest").values
    codes = pd.Index(result.category.values).get_indexer(held.rock)
    bins = category_scores.reliability(stated, codes, held.hole.to_numpy())
    gap = np.abs(bins.stated - bins.found)
    worst = gap[bins.counts >= FEWEST].max()
    right, brier = category_scores.accuracy(stated, codes), category_scores.brier_score(stated, codes)
    return f"{right:.0%} | {brier:.3f} | {100 * worst:.0f}", bins


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", nargs="+", default=["marvin", "phosphate", "jura"])
    parser.add_argument("--models", nargs="+", default=["truncated-gaussian", "signed-distance"])
    parser.add_argument("--bins", action="store_true", help="also print each bin")
    options = parser.parse_args()
    logging.getLogger("hpcsim").setLevel(logging.ERROR)
    print("| Data | Model | Right | Brier score | Largest gap of stated and found, points |")
    for name in options.data:
        study = {each.__name__: each for each in (marvin, phosphate, jura)}[name]()
        for model in options.models:
            row, bins = scores(model, *study)
            print(f"| {name} | {model} | {row} |", flush=True)
            if options.bins:
                print(pd.DataFrame(bins._asdict()).round(2).T.to_string(header=False))


if __name__ == "__main__":
    main()
