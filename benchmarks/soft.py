"""What `domains.soft` gains: on truths whose grade fades across a contact, and on left-out holes of Babbitt.

The truths are those of `benchmarks.known_deposits`, times a grade that falls from an ore body into its halo.
`HPCSIM_TEST_DATA` names the folder of the public data.
"""

import argparse
import logging
import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy.ndimage import distance_transform_edt

import hpcsim
from benchmarks.known_deposits import Deposit, Grade, drill, gaussian_field, lognormal_grade
from benchmarks.truth import POOLED, figures, scored
from hpcsim.geometry.mending import mended
from hpcsim.io.meshes import read_mesh
from tests.support import public_data

SHAPE, CELL, BLOCK = (1, 150, 130), 2, 5  # A block is so many cells wide.
NEAR = 10  # Of the contact, for a block's centre.


def zoned(random, is_sharp):
    """The deposit, and how deep each block's centre lies in the ore, which is an ellipse of whole blocks."""
    y, x = (np.indices(np.array(SHAPE[1:]) // BLOCK) + 0.5) * CELL * BLOCK
    offsets = (x - 130 + 1j * (y - 150)) * np.exp(1j * random.uniform(0, np.pi))
    is_ore = np.hypot(offsets.real / random.uniform(90, 120), offsets.imag / random.uniform(45, 80)) < 1
    cells = is_ore.repeat(BLOCK, axis=0).repeat(BLOCK, axis=1)
    depth = CELL * np.where(cells, distance_transform_edt(cells) - 0.5, 0.5 - distance_transform_edt(~cells))
    width, contrast = random.uniform(20, 50), np.log(random.uniform(2, 4))
    level = contrast / 2 * (np.sign(depth) if is_sharp else np.tanh(depth / width))
    deviation = random.uniform(0.5, 0.9)
    grade = lognormal_grade(gaussian_field(random, SHAPE, (CELL, CELL)), deviation, level)
    if is_sharp:
        halo = lognormal_grade(gaussian_field(random, SHAPE, (CELL, CELL)), deviation, level)
        grade = Grade(*np.where(cells, grade[:2], halo[:2]), grade.expected)
    centres = depth[BLOCK // 2 :: BLOCK, BLOCK // 2 :: BLOCK]
    return Deposit({"Cu": grade}, (CELL, CELL)), centres


def soft(distance, *names):
    return {"soft": [{"between": names, "distance": distance}]} if distance else {}


def trial(seed, mesh, distances, is_sharp, folder):
    """Per distance and quantity, whether P10-P90 holds it and its score as a share of the truth."""
    random = np.random.default_rng([19, mesh, seed])
    deposit, depth = zoned(random, is_sharp)
    samples, truth = drill(deposit, mesh, random), deposit.blocks("Cu")[0]
    is_ore, side = depth > 0, CELL * BLOCK
    pd.DataFrame({"zone": np.where(is_ore, "ore", "halo").ravel()}).to_csv(folder / "zones.csv", index=False)
    cutoff = samples.Cu[is_ore[(samples.y // side).astype(int), (samples.x // side).astype(int)]].median()
    grid = {"origin": [side / 2] * 2, "spacing": [side] * 2, "shape": truth.shape[::-1]}
    for distance in distances:
        job = {
            "grid": grid,
            "domains": {"file": folder / "zones.csv", "flag_samples": True} | soft(distance, "ore", "halo"),
            "simulation": {"realizations": 200, "seed": seed},
            "variables": {"Cu": {}},
        }
        blocks = hpcsim.simulate(job, samples).Cu.values[:, 0]
        exact = figures(truth[None, None, is_ore], cutoff)
        held, scores = scored(figures(blocks[:, None, None, is_ore], cutoff), exact)
        outcome = dict(zip(POOLED, zip(held, scores / exact, strict=True), strict=True))
        outcome["pooled"] = held.mean(), np.mean(scores / exact)
        for name, own in (("ore", is_ore), ("halo", ~is_ore)):
            near = own & (np.abs(depth) < NEAR)
            held, scores = scored(blocks[:, near], truth[near])
            outcome[f"{name} blocks at the contact"] = held.mean(), scores.mean() / truth[near].mean()
        yield distance, outcome


def truths(options):
    print("Share held (interval score), and the score's change from a hard boundary with its standard error")
    for mesh in options.meshes:
        rows = defaultdict(list)
        with tempfile.TemporaryDirectory() as folder:
            for seed in range(options.first_seed, options.first_seed + options.trials):
                for distance, outcome in trial(
                    seed, mesh, [0, *options.distances], options.sharp, Path(folder)
                ):
                    rows[distance].append(outcome)
        for distance, outcomes in rows.items():
            print(f"Mesh {mesh}, {f'soft within {distance:g}' if distance else 'hard'}")
            for name in outcomes[0]:
                (held, scores), (_, hard) = (
                    np.transpose([o[name] for o in each]) for each in (outcomes, rows[0])
                )
                changes = (scores - hard) / hard.mean()
                change = (
                    f" {changes.mean():+.1%} ± {changes.std() / len(hard) ** 0.5:.1%}" if distance else ""
                )
                print(f"  {name:28} {held.mean():.0%} ({scores.mean():.3f}){change}", flush=True)


def babbitt(options):
    """Each fold leaves every fifth hole out of the whole fit, and simulates nodes where its samples are."""
    files = {name: public_data(f"babbitt/{name}_BABBITT.csv") for name in ("collar", "survey", "assay")}
    table = hpcsim.composite(**files, length=20).dropna(subset="CU")
    wireframe = public_data("babbitt/Mpz.stl")
    table["zone"] = np.where(
        mended(read_mesh(wireframe, None).mesh)[0].holds(table[[*"xyz"]].to_numpy()), "Mpz", "host"
    )
    folds, spacing = pd.factorize(table.hole, sort=True)[0] % 5, np.array([200, 200, 20])
    low, high = table.loc[table.zone == "Mpz", [*"xyz"]].quantile([0, 1]).to_numpy()
    grid = {"origin": low, "spacing": spacing, "shape": ((high - low) // spacing + 2).astype(int)}
    gaps = table.groupby("hole").apply(_from_contact, include_groups=False).droplevel(0)
    print("| Distance, ft | Samples | Count | RMS error | Mean error | P10-P90 holds | Interval score |")
    for distance in [0, *options.feet]:
        domains = {"wireframes": [{"file": wireframe}], "rest": "host", "skip": ["host"]}
        job = {
            "samples": {"hole": "hole"},
            "grid": grid | {"discretization": [1, 1, 1]},
            "domains": domains | soft(distance, "Mpz", "host"),
            "simulation": {"realizations": 64, "support": "nodes"},
            "variables": {"CU": {}},
        }
        found = []
        for fold in range(options.folds):
            held = table[(folds == fold) & (table.zone == "Mpz")]
            places = {axis: xr.DataArray(held[axis].to_numpy()) for axis in "xyz"}
            drawn = hpcsim.simulate(job, table[folds != fold]).CU.sel(places, method="nearest").values
            is_held, scores = scored(drawn, held.CU.to_numpy())
            found.append(held.assign(error=drawn.mean(axis=0) - held.CU, held=is_held, score=scores))
        every = pd.concat(found).dropna(subset="error")
        for name, own in (
            ("all of Mpz", every),
            ("within 40 ft of a contact", every[gaps[every.index] <= 40]),
        ):
            errors = f"{np.sqrt(np.mean(own.error**2)):.4f} | {own.error.mean():+.4f}"
            intervals = f"{own.held.mean():.0%} | {own.score.mean():.3f}"
            print(f"| {distance:g} | {name} | {len(own):,} | {errors} | {intervals} |", flush=True)


def _from_contact(hole):
    """Down the hole, from each sample to the nearest one of the other zone."""
    depths, zones = hole["from"].to_numpy(), hole.zone.to_numpy()
    return pd.Series(
        np.where(zones != zones[:, None], abs(depths - depths[:, None]), np.inf).min(axis=1), hole.index
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["truths", "babbitt"])
    parser.add_argument("--trials", type=int, default=50, help="per mesh")
    parser.add_argument("--first-seed", type=int, default=1000, help="tune on seeds below the default")
    parser.add_argument("--meshes", type=int, nargs="+", default=[15, 25])
    parser.add_argument("--distances", type=float, nargs="+", default=[20], help="for the truths")
    parser.add_argument("--sharp", action="store_true", help="truths whose contact is in fact hard")
    parser.add_argument("--feet", type=float, nargs="+", default=[20, 60], help="the distances for Babbitt")
    parser.add_argument("--folds", type=int, default=5, choices=range(1, 6))
    options = parser.parse_args()
    logging.getLogger("hpcsim").setLevel(logging.ERROR)
    for study in (truths, babbitt):
        if options.only in (None, study.__name__):
            study(options)


if __name__ == "__main__":
    main()
