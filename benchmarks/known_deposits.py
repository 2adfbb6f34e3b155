"""Deposits whose every block is known, and the drilling of them. `benchmarks.truth` scores a job on these.

A sample is a point, with its nugget. A true block has none: it is the mean of its cells' expected grades
over the variation within a cell.
"""

import zlib
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import fft, special

from tests import oracle
from tests.support import DATA

PLAN, PLAN_CELL = (1, 150, 130), (2, 2)
SOLID, SOLID_CELL = (30, 60, 60), (4, 4, 2)


class Field(NamedTuple):
    """A Gaussian field over (z, y, x), of which `smooth` is the part that outlasts a cell."""

    smooth: np.ndarray
    noise: np.ndarray
    nugget: float  # The variance of the noise.

    def at(self, *indices):
        return Field(self.smooth[indices], self.noise[indices], self.nugget)


class Grade(NamedTuple):
    points: np.ndarray  # (z, y, x): what a sample at each cell's centre would assay.
    cells: np.ndarray  # The mean grade of each cell.
    expected: float  # The mean grade of all deposits of this model, which no draw affects.


class Deposit(NamedTuple):
    grades: dict[str, Grade]
    cell: tuple  # x, y and perhaps z
    feature: Callable[[Path], dict] | None = None  # Writes any files, and gives a variable's keys.

    @property
    def spacing(self):
        """The size of a block."""
        return np.array([10.0, 10.0] if len(self.cell) == 2 else [12.0, 12.0, 6.0])

    @property
    def panel(self):
        """The size of a panel in blocks, along z, y and x."""
        return (1, 5, 4) if len(self.cell) == 2 else (2, 5, 5)

    @property
    def grid(self):
        """The job's table for the true blocks."""
        shape = self.blocks(next(iter(self.grades))).shape[::-1][: len(self.cell)]
        return {"origin": self.spacing / 2, "spacing": self.spacing, "shape": shape}

    def blocks(self, name):
        counts = np.rint(self.spacing / self.cell).astype(int)
        return averaged(self.grades[name].cells, (*counts, 1)[2::-1])


def averaged(values, sides):
    """Average over boxes of `sides` along the last three axes, and drop what is left at the far ends."""
    for axis, side in zip((-3, -2, -1), sides, strict=True):
        values = np.moveaxis(values, axis, -1)
        values = values[..., : values.shape[-1] // side * side]
        values = np.moveaxis(values.reshape(*values.shape[:-1], -1, side).mean(axis=-1), -1, axis)
    return values


def random_structures(random, dimension, sill):
    """Draw one or two structures of a variogram, as a job would give them."""
    ranges = random.uniform(50, 150) * np.array([1, random.uniform(0.4, 1), random.uniform(0.1, 0.4)])
    angles = [random.uniform(0, 180), random.uniform(-20, 0), 0][: 2 * dimension - 3]
    shares = [1.0] if random.random() < 0.5 else [short := random.uniform(0.3, 0.6), 1 - short]
    return [
        {
            "type": random.choice(["spherical", "exponential"]),
            "sill": share * sill,
            "ranges": scale * ranges[:dimension],
            "angles": angles,
        }
        for share, scale in zip(shares, [0.35, 1.3] if len(shares) > 1 else [1], strict=True)
    ]


def _covariances(structures, steps):
    """Tabulate the covariance over (x, y, z), for the lags in `steps` along each axis."""
    lags = np.stack(np.meshgrid(*steps, indexing="ij"), axis=-1)
    origin = np.zeros((1, len(steps)))
    table = oracle.covariance({"structures": structures}, lags.reshape(-1, len(steps)), origin)
    return table.reshape(lags.shape[:-1])


def _hidden_nugget(structures, cell, side=4):
    """Return the variance of the structures that acts as a nugget among the centres of cells.

    It is what must be taken out for the mean of `side` centres each way to vary as their whole box does.
    """

    def variance(count):
        steps = np.arange(1 - count, count)
        table = _covariances(structures, [steps * side / count * size for size in cell])
        for _ in cell:
            table = table @ (count - abs(steps)) / count**2
        return table

    return (variance(side) - variance(4 * side)) * side ** len(cell)


def gaussian_field(random, shape, cell, nuggets=(0.05, 0.35), structures=None):
    """Draw a field of variance 1, from `structures` or else from a model that is drawn at random too."""
    structures = structures or random_structures(random, len(cell), 1 - random.uniform(*nuggets))
    periods = [2 * n if n > 1 else 1 for n in shape]
    steps = [fft.fftfreq(n, 1 / n) * side for n, side in zip(periods[::-1], cell, strict=False)]
    hidden = _hidden_nugget(structures, cell)
    spectrum = (fft.rfftn(_covariances(structures, steps).T.reshape(periods)).real - hidden).clip(0)
    smooth = fft.irfftn(np.sqrt(spectrum) * fft.rfftn(random.standard_normal(periods)), periods)
    nugget = 1 - sum(each["sill"] for each in structures) + hidden
    return Field(smooth[tuple(map(slice, shape))], np.sqrt(nugget) * random.standard_normal(shape), nugget)


def mixed(first, second, share):
    """Combine two independent fields into one, of whose variance the first makes `share`."""
    a, b = np.sqrt(share), np.sqrt(1 - share)
    nugget = share * first.nugget + (1 - share) * second.nugget
    return Field(a * first.smooth + b * second.smooth, a * first.noise + b * second.noise, nugget)


def lognormal_grade(field, deviation, level=0.0):
    """Return the grade whose logarithm is `level` plus `deviation` times the field."""
    logs = level + deviation * field.smooth
    return Grade(
        np.exp(logs + deviation * field.noise),
        np.exp(logs + deviation**2 * field.nugget / 2),
        float(np.mean(np.exp(level + deviation**2 / 2))),
    )


@cache
def _walker_lake(name):
    table = pd.read_csv(DATA / "walker_lake" / "Exhaustive_set.csv").sort_values(["Y", "X"])
    values = table[name].to_numpy().reshape(1, 300, 260)
    return Deposit({name: Grade(values, values, values.mean())}, (1, 1))


def walker_lake(name, random):
    """The exhaustive set, in which a block is the mean of all its 100 values."""
    return _walker_lake(name)


def lognormal(random, shape=PLAN, cell=PLAN_CELL):
    field = gaussian_field(random, shape, cell)
    return Deposit({"Cu": lognormal_grade(field, random.uniform(0.5, 1.1))}, cell)


solid = partial(lognormal, shape=SOLID, cell=SOLID_CELL)


def gold(random):
    field = gaussian_field(random, SOLID, SOLID_CELL, nuggets=(0.4, 0.6))
    return Deposit({"Au": lognormal_grade(field, random.uniform(1.4, 1.8))}, SOLID_CELL)


def connected(random):
    """High grades form channels, by Zinn and Harvey's transform: the values nearest to 0 become the highest.

    The transform about halves the ranges, so they start twice as long. Fine cells follow the thin crests.
    """
    field = gaussian_field(random, (1, 300, 260), (0.5, 0.5))
    deviation = np.sqrt(1 - field.nugget)
    smooth = -deviation * special.ndtri(special.erf(np.abs(field.smooth) / deviation / np.sqrt(2)))
    return Deposit({"Cu": lognormal_grade(field._replace(smooth=smooth), random.uniform(0.5, 1.1))}, (1, 1))


def correlated(names, shares, random, shape=PLAN, cell=PLAN_CELL):
    """Each grade has a field of its own, and so its own variogram, beside one that all share."""
    common = gaussian_field(random, shape, cell)
    fields = (mixed(common, gaussian_field(random, shape, cell), random.uniform(*shares)) for _ in names)
    grades = (lognormal_grade(field, random.uniform(0.5, 1.0)) for field in fields)
    return Deposit(dict(zip(names, grades, strict=True)), cell)


two_grades = partial(correlated, ("Zn", "Pb"), (0.5, 0.85))
three_grades = partial(correlated, ("Cu", "Au", "Mo"), (0.4, 0.8))


def zoned(random, shape=PLAN, cell=PLAN_CELL):
    """The logarithm of the grade fades from a core, which makes 45% to 70% of its variance."""
    places = np.moveaxis(np.indices(shape), 0, -1) / shape
    offsets = (places - random.uniform(0.3, 0.7, 3)) / random.uniform([0.5, 0.3, 0.3], [1, 0.5, 0.5])
    core = np.exp(-np.square(offsets).sum(axis=-1))
    share, deviation = random.uniform(0.45, 0.7), random.uniform(0.5, 1.1)
    level = deviation * np.sqrt(share) * (core - core.mean()) / core.std()
    grade = lognormal_grade(gaussian_field(random, shape, cell), deviation * np.sqrt(1 - share), level)
    return Deposit({"Cu": grade}, cell)


def _fold(random, height):
    """Return a function that gives a fold's offset and slope along x."""
    number, phase = 2 * np.pi / random.uniform(160, 300), random.uniform(0, 2 * np.pi)
    return lambda x: (height * np.sin(number * x + phase), height * number * np.cos(number * x + phase))


def folded_bands(random):
    """Bands that are folded in plan. The feature gives their azimuth in each block."""
    field, shape = gaussian_field(random, (1, 200, 130), (1.4, 10)), _fold(random, random.uniform(25, 48))
    z, y, x = np.indices(PLAN)
    field = field.at(z, np.rint(y + 25 - shape(2 * x + 1)[0] / 2).astype(int), x)

    def feature(folder):
        slopes = shape(10 * np.indices((30, 26))[1].ravel() + 5)[1]
        pd.DataFrame({"AZ": 90 - np.degrees(np.arctan(slopes))}).to_csv(folder / "angles.csv", index=False)
        return {"orientation": {"file": folder / "angles.csv", "azimuth": "AZ"}}

    return Deposit({"Cu": lognormal_grade(field, random.uniform(0.5, 1.1))}, PLAN_CELL, feature)


def folded_vein(random):
    """A rich vein and its banded walls. The feature gives its middle as a guiding surface."""
    field, shape = gaussian_field(random, (50, 60, 60), (3, 3, 4)), _fold(random, random.uniform(12, 19))
    z, y, x = np.indices(SOLID)
    layers = np.rint(z + 10 - shape(4 * x + 2)[0] / 2).astype(int)
    level = 1.2 * np.exp(-(((layers - 25) / 3) ** 2))

    def feature(folder):
        y, x = np.mgrid[-10:251:20, -10:251:4].reshape(2, -1)
        pd.DataFrame({"x": x, "y": y, "z": 30 + shape(x)[0]}).to_csv(folder / "vein.csv", index=False)
        return {"orientation": {"surfaces": [{"file": folder / "vein.csv"}]}}

    grade = lognormal_grade(field.at(layers, y, x), random.uniform(0.5, 0.8), level)
    return Deposit({"Cu": grade}, SOLID_CELL, feature)


def _sides(deposit):
    return np.multiply(next(iter(deposit.grades.values())).points.shape[:0:-1], deposit.cell[:2])


def assayed(deposit, collars, random):
    """Return the samples of vertical holes, one in each cell below a collar."""
    nz = len(next(iter(deposit.grades.values())).points)
    columns = np.unique((collars.clip(0, _sides(deposit) - 1e-9) // deposit.cell[:2]).astype(int), axis=0)
    x, y, z = *columns.repeat(nz, axis=0).T, np.tile(np.arange(nz), len(columns))
    table = pd.DataFrame(
        {axis: (at + 0.5) * side for axis, at, side in zip("xyz", (x, y, z), deposit.cell, strict=False)}
    )
    if nz > 1:
        table["hole"] = [f"H{number}" for number in np.arange(len(columns)).repeat(nz)]
    table = table.assign(**{name: grade.points[z, y, x] for name, grade in deposit.grades.items()})
    if "Mo" in table:
        table.loc[random.random(len(table)) < 0.5, "Mo"] = np.nan
    return table


def drill(deposit, mesh, random):
    """Drill vertical holes on a shifted mesh, each off its place by up to a quarter of that."""
    lines = (np.arange(random.uniform(0, mesh), side, mesh) for side in _sides(deposit))
    collars = np.stack(np.meshgrid(*lines), axis=-1).reshape(-1, 2)
    return assayed(deposit, collars + random.uniform(-mesh / 4, mesh / 4, collars.shape), random)


def with_infill(deposit, first, mesh, random):
    """Add four holes around each of the richest fifth of the `first` holes, a third of the mesh away."""
    means = first.groupby(["x", "y"])[next(iter(deposit.grades))].mean()
    collars = means.index.to_frame().to_numpy()
    around = collars[means >= means.quantile(0.8), None] + mesh / 3 * np.array(
        [[1, 0], [0, 1], [-1, 0], [0, -1]]
    )
    around = (around + random.uniform(-mesh / 10, mesh / 10, around.shape)).reshape(-1, 2)
    is_inside = ((around > 0) & (around < _sides(deposit))).all(axis=1)
    return assayed(deposit, np.vstack([collars, around[is_inside]]), random)


class Family(NamedTuple):
    make: Callable[[np.random.Generator], Deposit]
    mesh: float
    has_infill: bool = False
    quantile: float = 0.6  # The cutoff is this quantile of the samples on the mesh.


STEADY = {
    "Walker V, 90 samples": Family(partial(walker_lake, "V"), 30),
    "Walker V, 350 samples": Family(partial(walker_lake, "V"), 15),
    "Walker U, 90 samples": Family(partial(walker_lake, "U"), 30),
    "Walker U, 350 samples": Family(partial(walker_lake, "U"), 15),
    "Lognormal, 90 samples": Family(lognormal, 30),
    "Lognormal, 350 samples": Family(lognormal, 15),
    "3-D, 25 holes": Family(solid, 48),
    "3-D, 64 holes": Family(solid, 30),
}
HARD = {
    "Infill, 90 + 70 samples": Family(lognormal, 30, has_infill=True),
    "Infill, 3-D, 25 + 20 holes": Family(solid, 48, has_infill=True),
    "Gold, 36 holes": Family(gold, 40, quantile=0.8),
    "Connected, 350 samples": Family(connected, 15),
}
TWO_GRADES = {
    "Two grades, 200 samples": Family(two_grades, 20),
    "Two grades, 3-D, 36 holes": Family(partial(two_grades, shape=SOLID, cell=SOLID_CELL), 40),
}
THREE_GRADES = {"Three grades, 350 samples": Family(three_grades, 15)}
ZONED = {
    "Zoned, 90 samples": Family(zoned, 30),
    "Zoned, 3-D, 25 holes": Family(partial(zoned, shape=SOLID, cell=SOLID_CELL), 48),
}
FOLDED = {
    "Folded, 350 samples": Family(folded_bands, 15),
    "Folded vein, 36 holes": Family(folded_vein, 40),
}
FAMILIES = STEADY | HARD | TWO_GRADES | THREE_GRADES | ZONED | FOLDED


def drilled(name, seed):
    """Return a deposit of the named family, its samples, and a cutoff on the sum of its grades."""
    family, random = FAMILIES[name], np.random.default_rng([zlib.crc32(name.encode()), seed])
    deposit = family.make(random)
    samples = drill(deposit, family.mesh, random)
    cutoff = samples[list(deposit.grades)].sum(axis=1, skipna=False).quantile(family.quantile)
    if family.has_infill:
        samples = with_infill(deposit, samples, family.mesh, random)
    return deposit, samples, cutoff
