"""Whether `infill` keeps its promise on known truths, and beats a regular mesh: `make bench-truth`.

The proposed holes are drilled in the truth, and the job is fitted and run again from the start. A gain is the
fall in the standard deviation of the ore's metal. The mesh covers the same ground, with at least as many
metres. `python -m benchmarks.infill --cost` times a proposal on the copper example instead.
"""

import argparse
import logging
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import hpcsim
from benchmarks import known_deposits, lenses
from benchmarks.spacing import seconds
from benchmarks.truth import bare_job

FAMILIES = {"Lognormal, 90 samples": 36, "Zoned, 90 samples": 25, "3-D, 25 holes": 16, "Lens": 12}  # Holes.
REALIZATIONS = 400


def variance(job, samples):
    """Return the variance of the ore's metal over the realizations of a run."""
    job = job | {"simulation": job["simulation"] | {"realizations": REALIZATIONS}}
    metal = hpcsim.open_result(hpcsim.simulate(job, samples)).inventory().metal.isel(cutoff=1, variable=0)
    return float(metal.sum([each for each in metal.dims if each != "realization"]).var())


def mesh(low, high, least):
    """Return the centres of at least so many nearly square cells that fill a box."""
    across = max(round((least * (high - low)[0] / (high - low)[1]) ** 0.5), 1)
    shares = np.meshgrid(*((np.arange(n) + 0.5) / n for n in (across, -(-least // across))))
    return low + np.stack(shares, -1).reshape(-1, 2) * (high - low)


def in_plain_ground(family, seed, count):
    """Return a job, its samples, a proposal, and the samples of that and of a mesh."""
    deposit, samples, cutoff = known_deposits.drilled(family, seed)
    job = bare_job(deposit, samples, seed) | {"report": {"cutoffs": {"Cu": [cutoff]}}}
    plan, sides = hpcsim.infill(job, propose=count, samples=samples), deposit.spacing * deposit.grid["shape"]

    def assayed(collars, lengths):
        found = [known_deposits.assayed(deposit, each[None], None) for each in collars]
        if len(sides) == 2:
            return pd.concat(found)
        cut = [each[each.z > sides[2] - length] for each, length in zip(found, lengths, strict=True)]
        return pd.concat(each.assign(hole=f"N{number}") for number, each in enumerate(cut))

    depth = sides[2] if len(sides) == 3 else 1
    regular = mesh(np.zeros(2), sides[:2], int(np.ceil(plan.drilled.iloc[-1] / depth)))
    proposed = assayed(plan[["x", "y"]].to_numpy(), plan.get("length"))
    return job, samples, plan, proposed, assayed(regular, np.full(len(regular), depth))


def in_lens(seed, count):
    """Do the same for a steep lens with angled holes, whose job `init` writes, with simulated contacts."""
    random = np.random.default_rng(seed)
    lens = lenses.Lens(random, is_vein=False)
    collars, assays = lenses.drilled(lens, random, is_logged=False)
    kept = collars.hole[random.random(len(collars)) < 0.6]
    samples = hpcsim.composite(collars[collars.hole.isin(kept)], assays[assays.hole.isin(kept)], 2)
    job = hpcsim.init(samples, units="m", density=lenses.DENSITY)
    job["report"] = {"density": lenses.DENSITY, "cutoffs": {"Zn_pct": [4.0]}}
    plan = hpcsim.infill(job, propose=count, samples=samples)
    azimuth, dip = np.radians([plan.azimuth[0], plan.dip[0]])
    way = np.array([np.sin(azimuth) * np.cos(dip), np.cos(azimuth) * np.cos(dip), np.sin(dip)])

    def assayed(collars, lengths):
        found = []
        for number, (collar, length) in enumerate(zip(collars, lengths, strict=True)):
            depths = np.arange(0.25, 2 * (length // 2), 0.5)
            grades = lens.grades(collar + np.outer(depths, way)).reshape(-1, 4).mean(axis=1)
            grades *= np.exp(random.normal(-0.01, 0.14, len(grades)))
            table = pd.DataFrame(collar + np.outer(depths.reshape(-1, 4).mean(axis=1), way), columns=[*"xyz"])
            found.append(table.assign(hole=f"N{number}", Zn_pct=grades, length=2.0))
        return pd.concat(found)

    for least in range(count // 2, 4 * count):  # The mesh is given the lens's true outline.
        targets = lenses.CENTRE + mesh(-0.85 * lens.radii, 0.85 * lens.radii, least) @ lens.axes[:2]
        depths = (targets[:, 2] - plan.z[0]) / way[2]
        if (depths + lens.thickness).sum() >= plan.drilled.iloc[-1]:
            break
    order = random.permutation(len(targets))  # Holes beyond the proposal's metres are left out.
    order = order[: (depths + lens.thickness)[order].cumsum().searchsorted(plan.drilled.iloc[-1]) + 1]
    regular = assayed((targets - np.outer(depths, way))[order], depths[order] + lens.thickness)
    return job, samples, plan, assayed(plan[[*"xyz"]].to_numpy(), plan.length), regular


def trial(family, seed):
    count = FAMILIES[family]
    job, samples, plan, *new = (
        in_lens(seed, count) if family == "Lens" else in_plain_ground(family, seed, count)
    )
    today, found, regular = (variance(job, pd.concat([samples, each])) for each in (None, *new))
    left = {
        "promised": plan.deviation.iloc[-1],
        "found": (found / today) ** 0.5,
        "mesh": (regular / today) ** 0.5,
    }
    return {"family": family, "seed": seed} | {name: 1 - each for name, each in left.items()}


def cost():
    with tempfile.TemporaryDirectory() as name:
        run = "run", "--output", Path(name) / "result.nc"
        seconds(*run)
        one, study = seconds(*run), seconds("infill", "--propose", 20, "--output", Path(name) / "infill")
    print(
        f"A run with its fit kept takes {one:.1f} s, and 20 proposals {study:.1f} s: {study / one:.1f} runs"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*", default=[*FAMILIES])
    parser.add_argument("--trials", type=int, default=12)
    parser.add_argument("--first", type=int, default=1000, help="the first seed")
    parser.add_argument("--cost", action="store_true")
    arguments, rows = parser.parse_args(), []
    if arguments.cost:
        return cost()
    logging.getLogger("hpcsim").setLevel(logging.ERROR)
    for family in arguments.families:
        for seed in range(arguments.first, arguments.first + arguments.trials):
            rows.append(row := trial(family, seed))
            print(family, seed, *(f"{name} {row[name]:.3f}" for name in [*row][2:]), flush=True)
    print(pd.DataFrame(rows).drop(columns="seed").groupby("family").agg(["mean", "sem"]).round(3).to_string())


if __name__ == "__main__":
    main()
