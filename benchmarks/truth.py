"""How often P10-P90 holds a known truth: `make bench-truth`.

Each trial drills a truth anew, and runs the job that `hpcsim init` writes for those samples, on the truth's
own blocks. It uses the released interface alone, so it can score any release that is on the path.
"""

import argparse
import contextlib
import io
import json
import logging
import os
import re
import tempfile
import zlib
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import fft

import hpcsim
from hpcsim.cli import main as command
from tests import oracle
from tests.support import DATA

REALIZATIONS = 200
POOLED = ("mean grade", "tonnes", "grade", "metal")


class Deposit(NamedTuple):
    grades: dict  # By name: (z, y, x), on cells of `cell`
    cell: tuple  # x, y and perhaps z
    block: tuple  # in cells
    panel: tuple  # in blocks, along z, y and x
    feature: Callable[[Path], dict] | None = (
        None  # Writes any files into a folder, and gives a variable's keys.
    )


def gaussian_field(random, shape, cell):
    """(z, y, x), from a model of one or two structures that is drawn at random too."""
    dimension, azimuth, nugget = len(cell), random.uniform(0, 180), random.uniform(0.05, 0.35)
    ranges = random.uniform(50, 150) * np.array([1, random.uniform(0.4, 1), random.uniform(0.1, 0.4)])
    angles = [azimuth, random.uniform(-20, 0), 0][: 2 * dimension - 3]
    shares = [1.0] if random.random() < 0.5 else [short := random.uniform(0.3, 0.6), 1 - short]
    structures = [
        {
            "type": random.choice(["spherical", "exponential"]),
            "sill": share * (1 - nugget),
            "ranges": scale * ranges[:dimension],
            "angles": angles,
        }
        for share, scale in zip(shares, [0.35, 1.3] if len(shares) > 1 else [1], strict=True)
    ]
    periods = [2 * n if n > 1 else 1 for n in shape]
    steps = (fft.fftfreq(n, 1 / n) * side for n, side in zip(periods[::-1], cell, strict=False))
    lags = np.stack(np.meshgrid(*steps, indexing="ij"), axis=-1).reshape(-1, dimension)
    table = oracle.covariance({"nugget": nugget, "structures": structures}, lags, np.zeros((1, dimension)))
    spectrum = fft.fftn(table.reshape(periods[::-1]).T).real.clip(0)
    field = fft.ifftn(np.sqrt(spectrum) * fft.fftn(random.standard_normal(periods))).real
    return field[tuple(slice(n) for n in shape)]


@cache
def walker_lake(name):
    table = pd.read_csv(DATA / "walker_lake" / "Exhaustive_set.csv").sort_values(["Y", "X"])
    return Deposit({name: table[name].to_numpy().reshape(1, 300, 260)}, (1, 1), (10, 10), (1, 5, 4))


def lognormal(random):
    field = gaussian_field(random, (1, 150, 130), (2, 2))
    return Deposit({"Cu": np.exp(random.uniform(0.5, 1.1) * field)}, (2, 2), (5, 5), (1, 5, 4))


def solid(random):
    field = gaussian_field(random, (30, 60, 60), (4, 4, 2))
    return Deposit({"Cu": np.exp(random.uniform(0.5, 1.1) * field)}, (4, 4, 2), (3, 3, 3), (2, 5, 5))


def three_grades(random):
    common, *own = (gaussian_field(random, (1, 150, 130), (2, 2)) for _ in range(4))
    shares = random.uniform(0.4, 0.8, 3)
    grades = {
        name: np.exp(random.uniform(0.4, 0.9) * (np.sqrt(share) * common + np.sqrt(1 - share) * each))
        for name, share, each in zip(("Cu", "Au", "Mo"), shares, own, strict=True)
    }
    return Deposit(grades, (2, 2), (5, 5), (1, 5, 4))


def zoned(make, random):
    """The logarithm of the grade fades from a core, which makes 45% to 70% of its variance."""
    deposit = make(random)
    logs = np.log(deposit.grades["Cu"])
    places = np.moveaxis(np.indices(logs.shape), 0, -1) / logs.shape
    core = np.exp(
        -np.square(
            (places - random.uniform(0.3, 0.7, 3)) / random.uniform([0.5, 0.3, 0.3], [1, 0.5, 0.5])
        ).sum(axis=-1)
    )
    share = random.uniform(0.45, 0.7)
    logs = np.sqrt(share) * (core - core.mean()) / core.std() * logs.std() + np.sqrt(1 - share) * logs
    return deposit._replace(grades={"Cu": np.exp(logs)}, feature=lambda folder: {"trend": "auto"})


def fold(random, height):
    """Its offset and slope along x."""
    number, phase = 2 * np.pi / random.uniform(160, 300), random.uniform(0, 2 * np.pi)
    return lambda x: (height * np.sin(number * x + phase), height * number * np.cos(number * x + phase))


def folded_bands(random):
    """In plan, with their azimuth in each block."""
    field, shape = gaussian_field(random, (1, 200, 130), (1.4, 10)), fold(random, random.uniform(25, 48))
    y, x = np.indices((150, 130))
    grades = np.exp(
        random.uniform(0.5, 1.1) * field[:, np.rint(y + 25 - shape(2 * x + 1)[0] / 2).astype(int), x]
    )

    def feature(folder):
        slopes = shape(10 * np.indices((30, 26))[1].ravel() + 5)[1]
        pd.DataFrame({"AZ": 90 - np.degrees(np.arctan(slopes))}).to_csv(folder / "angles.csv", index=False)
        return {"orientation": {"file": folder / "angles.csv", "azimuth": "AZ"}}

    return Deposit({"Cu": grades}, (2, 2), (5, 5), (1, 5, 4), feature)


def folded_vein(random):
    """A rich vein and its banded walls, with its middle as a guiding surface."""
    field, shape = gaussian_field(random, (50, 60, 60), (3, 3, 4)), fold(random, random.uniform(12, 19))
    z, y, x = np.indices((30, 60, 60))
    layers = np.rint(z + 10 - shape(4 * x + 2)[0] / 2).astype(int)
    logs = random.uniform(0.5, 0.8) * field[layers, y, x] + 1.2 * np.exp(-(((layers - 25) / 3) ** 2))

    def feature(folder):
        y, x = np.mgrid[-10:251:20, -10:251:4].reshape(2, -1)
        pd.DataFrame({"x": x, "y": y, "z": 30 + shape(x)[0]}).to_csv(folder / "vein.csv", index=False)
        return {"orientation": {"surfaces": [{"file": folder / "vein.csv"}]}}

    return Deposit({"Cu": np.exp(logs)}, (4, 4, 2), (3, 3, 3), (2, 5, 5), feature)


# The truth, and the mesh that it is drilled on.
FAMILIES = {
    "Walker V, 90 samples": (lambda random: walker_lake("V"), 30),
    "Walker V, 350 samples": (lambda random: walker_lake("V"), 15),
    "Walker U, 90 samples": (lambda random: walker_lake("U"), 30),
    "Walker U, 350 samples": (lambda random: walker_lake("U"), 15),
    "Lognormal, 90 samples": (lognormal, 30),
    "Lognormal, 350 samples": (lognormal, 15),
    "3-D, 25 holes": (solid, 48),
    "3-D, 64 holes": (solid, 30),
    "Three grades, 350 samples": (three_grades, 15),
}
# Each of these is run without its feature, and with it.
UNSTEADY = {
    "Zoned, 90 samples": (partial(zoned, lognormal), 30),
    "Zoned, 3-D, 25 holes": (partial(zoned, solid), 48),
    "Folded, 350 samples": (folded_bands, 15),
    "Folded vein, 36 holes": (folded_vein, 40),
}
WITH = ", with"
ROWS = [*FAMILIES, "All single grades", *(name + each for name in UNSTEADY for each in ("", WITH))]


def drill(deposit, mesh, random):
    """Vertical holes on a shifted mesh, each off its place by up to a quarter of that."""
    nz, ny, nx = next(iter(deposit.grades.values())).shape
    sides, cell = np.multiply((nx, ny), deposit.cell[:2]), np.array(deposit.cell)
    lines = (np.arange(random.uniform(0, mesh), side, mesh) for side in sides)
    collars = np.stack(np.meshgrid(*lines), axis=-1).reshape(-1, 2)
    collars += random.uniform(-mesh / 4, mesh / 4, collars.shape)
    columns = np.unique((collars.clip(0, sides - 1e-9) // cell[:2]).astype(int), axis=0)
    x, y, z = *columns.repeat(nz, axis=0).T, np.tile(np.arange(nz), len(columns))
    table = pd.DataFrame(
        {axis: (at + 0.5) * side for axis, at, side in zip("xyz", (x, y, z), cell, strict=False)}
    )
    if nz > 1:
        table["hole"] = [f"H{number}" for number in np.arange(len(columns)).repeat(nz)]
    table = table.assign(**{name: values[z, y, x] for name, values in deposit.grades.items()})
    if "Mo" in table:
        table.loc[random.random(len(table)) < 0.5, "Mo"] = np.nan
    return table


def averaged(values, sides):
    """Over boxes of `sides` along the last three axes. What is left over at the far ends is dropped."""
    for axis, side in zip((-3, -2, -1), sides, strict=True):
        values = np.moveaxis(values, axis, -1)
        values = values[..., : values.shape[-1] // side * side]
        values = np.moveaxis(values.reshape(*values.shape[:-1], -1, side).mean(axis=-1), -1, axis)
    return values


def figures(blocks, cutoff):
    """[..., figure], in the order of `POOLED`."""
    blocks = blocks.reshape(*blocks.shape[:-3], -1).astype(float)
    tonnes, metal = (blocks >= cutoff).mean(axis=-1), (blocks * (blocks >= cutoff)).mean(axis=-1)
    grade = np.divide(metal, tonnes, out=np.full_like(metal, cutoff), where=tonnes > 0)
    return np.stack([blocks.mean(axis=-1), tonnes, grade, metal], axis=-1)


def scored(simulated, truth):
    """Whether P10-P90 holds each truth, and the interval score in the truth's units."""
    low, high = np.percentile(simulated, [10, 90], axis=0)
    outside = np.maximum(np.maximum(low - truth, truth - high), 0)
    return outside <= 1e-6 * np.abs(truth), high - low + 10 * outside


def trial(settings, family, seed):
    """Per quantity, whether it is held and its score as a share of the truth."""
    has_feature, family = family.endswith(WITH), family.removesuffix(WITH)
    make, mesh = (FAMILIES | UNSTEADY)[family]
    random = np.random.default_rng([zlib.crc32(family.encode()), seed])
    deposit = make(random)
    samples, sides = drill(deposit, mesh, random), (*deposit.block, 1)[2::-1]
    truths = {name: averaged(values, sides) for name, values in deposit.grades.items()}
    spacing = np.multiply(deposit.cell, deposit.block).astype(float)
    keys = {
        "grid.origin": spacing / 2,
        "grid.spacing": spacing,
        "grid.shape": next(iter(truths.values())).shape[::-1][: len(spacing)],
        "mask": {},
        "simulation.realizations": REALIZATIONS,
        "simulation.seed": seed,
    }
    if len(truths) > 1:  # As the job's comment advises.
        keys["variables"] = {}
        keys["multivariate"] = {"variables": list(truths), "logratio": "none", "declustering": "cell"}
    own = {key.replace("*", name): value for key, value in settings.items() for name in truths}
    with tempfile.TemporaryDirectory() as name, contextlib.redirect_stdout(io.StringIO()):
        folder = Path(name)
        if has_feature:
            keys |= {f"variables.Cu.{key}": value for key, value in deposit.feature(folder).items()}
        samples.to_csv(folder / "samples.csv", index=False)
        with contextlib.redirect_stderr(io.StringIO()):
            assert command(["init", f"{name}/samples.csv", "--output", f"{name}/job.toml"]) == 0
        logging.getLogger("hpcsim").setLevel(logging.ERROR)
        result = xr.load_dataset(hpcsim.run(hpcsim.load_job(folder / "job.toml", keys | own)))
    outcome = {}
    for name, truth in truths.items():
        blocks, cutoff = result[name].values, samples[name].quantile(0.6)
        held, scores = scored(figures(blocks, cutoff), exact := figures(truth, cutoff))
        if len(truths) > 1:
            outcome[f"mean {name}"] = held[0], scores[0] / exact[0]
            continue
        outcome |= dict(zip(POOLED, zip(held, scores / exact, strict=True), strict=True))
        for title, size in (("blocks", (1, 1, 1)), ("panels", deposit.panel)):
            held, scores = scored(averaged(blocks, size), averaged(truth, size))
            outcome[title] = held.mean(), scores.mean() / truth.mean()
    return outcome


def tabulate(outcomes):
    """A row per family, of each quantity's share held and its interval score."""
    rows = defaultdict(lambda: defaultdict(list))
    for family, outcome in outcomes:
        for row in [family, "All single grades"] if "blocks" in outcome and family in FAMILIES else [family]:
            for quantity, pair in outcome.items():
                rows[row][quantity].append(pair)
                rows[row]["pooled"] += [pair] * (quantity in POOLED)
    for family in sorted(rows, key=ROWS.index):
        means = {name: np.mean(pairs, axis=0) for name, pairs in rows[family].items() if pairs}
        cells = (f"{name} {held:.0%} ({score:.3f})" for name, (held, score) in means.items())
        print(f"{family:28}", ", ".join(cells))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=50, help="per family")
    parser.add_argument("--first-seed", type=int, default=1000, help="tune on seeds below the default")
    parser.add_argument("--only", default="", help="the families whose names match this pattern")
    parser.add_argument(
        "--set", action="append", default=[], metavar="KEY=JSON", help="change the job; * is the grade"
    )
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    options = parser.parse_args()
    settings = {key: json.loads(text) for key, text in (each.split("=", 1) for each in options.set)}
    seeds = range(options.first_seed, options.first_seed + options.trials)
    tasks = [
        (family, seed)
        for family in ROWS
        if re.search(options.only, family) and "All" not in family
        for seed in seeds
    ]
    print(f"{len(tasks)} trials of hpcsim {hpcsim.__version__}: share held (interval score)")
    with ProcessPoolExecutor(options.workers, get_context("spawn")) as pool:
        outcomes = pool.map(partial(trial, settings), *zip(*tasks, strict=True))
        tabulate(zip((family for family, _ in tasks), outcomes, strict=True))


if __name__ == "__main__":
    main()
