"""Write the samples and jobs of a made-up bauxite plateau, already flattened on its seam."""

from pathlib import Path

import numpy as np
import pandas as pd

HERE = Path(__file__).parent
JOB = """\
# {title}. The samples are made up, and make.py wrote this file.

[samples]
file = "samples.csv"            # 0.5 m samples; grades are those of the washed fraction, in percent
hole = "Hole"

[grid]
origin = [25.0, 25.0, 0.25]
spacing = [50.0, 50.0, 0.5]
shape = [48, 36, 10]

[simulation]
realizations = 100

[multivariate]                  # each factor's variogram is fitted
variables = ["Al2O3", "SiO2", "Fe2O3", "TiO2"]
recovery = "Rec"                # the washed fraction's share of the mass, which weights the grades
{keys}
"""
# The five combinations of Abichequer (2016), and the default chain.
JOBS = {
    "raw": ("Each grade on its own", 'logratio = "none"\nfactors = "none"'),
    "ilr": ("Log-ratios, each on its own", 'factors = "none"'),
    "maf": ("MAF of the grades", 'logratio = "none"\nfactors = "maf"'),
    "filler": ("MAF of log-ratios with a filler", 'closure = "filler"\nfactors = "maf"'),
    "rescale": ("MAF of rescaled log-ratios", 'closure = "rescale"\nfactors = "maf"'),
    "ppmt": ("Projection pursuit of log-ratios with a filler", 'factors = "ppmt"'),
}
FRACTIONS_JOB = """\
# Three size fractions. The samples are made up, and make.py wrote this file.

[samples]
file = "fractions.csv"          # 1 m samples; masses and grades are in percent
hole = "Hole"

[grid]
origin = [25.0, 25.0, 0.5]
spacing = [50.0, 50.0, 1.0]
shape = [32, 24, 5]
units = "m"

[simulation]
realizations = 50

[multivariate.fractions]        # the result has mass_coarse, Al2O3_coarse and so on
coarse = { mass = "Coarse", grades = { Al2O3 = "Al2O3_Coarse", SiO2 = "SiO2_Coarse" } }
medium = { mass = "Medium", grades = { Al2O3 = "Al2O3_Medium", SiO2 = "SiO2_Medium" } }
fines = { mass = "Fines", grades = { Al2O3 = "Al2O3_Fines", SiO2 = "SiO2_Fines" } }

[variables]                     # the head grades, which are derived; the fractions take their units
Al2O3.units = "%"
SiO2.units = "%"

[report]
density = 1.6
block = [100.0, 100.0, 1.0]     # the mining unit; the statement gives each fraction as a product
primary = "Al2O3"
cutoffs = { Al2O3 = [50.0, 52.0] }
"""


def field(points, ranges, rng, waves=2000):
    """A Gaussian field with an exponential covariance and a tenth of nugget, as a sum of waves."""
    frequencies = 3 * rng.standard_normal((waves, 3)) / np.abs(rng.standard_normal((waves, 1))) / ranges
    smooth = (
        np.cos(points @ frequencies.T + rng.uniform(0, 2 * np.pi, waves)).sum(axis=1) * (2 / waves) ** 0.5
    )
    return 0.95 * smooth + 0.31 * rng.standard_normal(len(points))


def samples(rng):
    collars = np.mgrid[60:2400:130, 55:1800:130].reshape(2, -1).T + rng.uniform(-20, 20, (252, 2))
    points = np.array([(*collar, z) for collar in collars.round(1) for z in np.arange(0.25, 5, 0.5)])
    clay, iron, titania, fines = (
        field(points, [a, 0.7 * a, c], rng) for a, c in ((700, 4), (450, 2.5), (900, 6), (350, 2))
    )
    # Grades follow from minerals, which ties them together in curved ways and keeps their sum below 100.
    kaolinite, hematite = np.exp(-2.2 + 0.75 * clay), np.exp(-1.9 + 0.55 * iron - 0.15 * clay**2)
    anatase = np.exp(-4 + 0.2 * titania + 0.2 * iron)
    gibbsite = 1 / (1 + kaolinite + hematite + anatase)
    grades = {
        "Al2O3": (65.4 + 39.5 * kaolinite + 2 * fines.clip(-2, 0)) * gibbsite,
        "SiO2": 46.5 * kaolinite * gibbsite,
        "Fe2O3": 92 * hematite * gibbsite,
        "TiO2": 100 * anatase * gibbsite,
        "Rec": 100 / (1 + np.exp(-0.9 + 0.45 * clay + 0.35 * fines)),
    }
    holes = np.repeat([f"BX{number:03}" for number in range(1, len(collars) + 1)], 10)
    table = pd.DataFrame({"Hole": holes, **dict(zip("xyz", points.T, strict=True)), **grades}).round(2)
    table.loc[table.index < 150, "TiO2"] = np.nan  # The first holes were not assayed for it.
    return table


def sieved_samples(rng):
    """Return samples of three size fractions. Clay makes the ore finer, and gathers in the fines."""
    collars = np.mgrid[60:1600:130, 55:1200:130].reshape(2, -1).T + rng.uniform(-20, 20, (108, 2))
    points = np.array([(*collar, z) for collar in collars.round(1) for z in np.arange(0.5, 5)])
    clay, iron, lumps = (field(points, [a, 0.7 * a, c], rng) for a, c in ((700, 4), (450, 3), (500, 3)))
    sizes = np.exp([0.2 - 0.6 * clay + 0.5 * lumps, 0 * clay, -0.4 + 0.5 * clay])
    sizes[0, sizes[0] < 0.06 * sizes.sum(axis=0)] = 0  # Earthy ore has no lumps at all.
    masses = (100 * sizes / sizes.sum(axis=0)).round(1)
    holes = np.repeat([f"BX{number:03}" for number in range(1, len(collars) + 1)], 5)
    table = pd.DataFrame({"Hole": holes, **dict(zip("xyz", points.T, strict=True))})
    for name, mass, level in zip(("Coarse", "Medium", "Fines"), masses, (-2.8, -2.0, -0.4), strict=True):
        kaolinite = np.exp(level + 0.6 * clay + 0.25 * field(points, [400, 300, 3], rng))
        hematite = np.exp(-1.7 + 0.45 * iron + 0.15 * field(points, [400, 300, 3], rng))
        gibbsite = np.where(mass > 0, 1 / (1 + kaolinite + hematite), np.nan)
        table[name] = mass
        table[f"Al2O3_{name}"] = (65.4 + 39.5 * kaolinite) * gibbsite
        table[f"SiO2_{name}"] = 46.5 * kaolinite * gibbsite
    table.loc[table.index < 40, ["Al2O3_Fines", "SiO2_Fines"]] = np.nan  # The first holes' fines were lost.
    return table.round(2)


if __name__ == "__main__":
    samples(np.random.default_rng(16)).to_csv(HERE / "samples.csv", index=False)
    for name, (title, keys) in JOBS.items():
        (HERE / f"{name}.toml").write_text(JOB.format(title=title, keys=keys))
    sieved_samples(np.random.default_rng(17)).to_csv(HERE / "fractions.csv", index=False)
    (HERE / "fractions.toml").write_text(FRACTIONS_JOB)
