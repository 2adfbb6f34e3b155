"""The errors of declustered histograms against known truths: `python -m benchmarks.weights`.

Nothing is simulated. Each kind of weights gives a mean, and a share of samples above the true P90.
"""

import argparse
import re
import zlib
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks import known_deposits as known
from hpcsim.analysis import declustering
from hpcsim.analysis.ground_weights import Volume, ground_weights
from hpcsim.covariance.model import Covariance
from hpcsim.geometry.fields import BlockField
from hpcsim.geometry.grid import Grid


class Case(NamedTuple):
    points: np.ndarray
    values: np.ndarray
    mask: BlockField
    truth: np.ndarray  # Point grades, spread evenly through the drilled ground.
    expected: float
    covariance: Covariance  # The true one, less any trend.


def box(random, dimension, nuggets=(0.05, 0.35), pattern="even", margin=0):
    """A box with vertical holes, in a grid that is wider by `margin` times its size on every side."""
    shape, cell, mesh = ((30, 40, 40), (6, 6, 2), 48) if dimension == 3 else ((1, 100, 86), (3, 3), 30)
    nugget, deviation, level = random.uniform(*nuggets), random.uniform(0.5, 1.1), 0.0
    structures = known.random_structures(random, dimension, 1 - nugget)
    if pattern == "core":
        _, y, x = np.indices(shape)
        core = np.exp(-((x / shape[2] - 0.5) ** 2 + (y / shape[1] - 0.5) ** 2) / 0.3**2)
        deviation *= 0.7
        level = deviation * (core - core.mean()) / core.std()
    field = known.gaussian_field(random, shape, cell, structures=structures)
    deposit = known.Deposit({"Cu": (grade := known.lognormal_grade(field, deviation, level))}, cell)
    samples, axes = known.drill(deposit, mesh, random), [*"xyz"[:dimension]]
    if pattern == "infill":
        samples = known.with_infill(deposit, samples, mesh, random)
    if pattern == "core":
        dense = known.drill(deposit, mesh / 2.5, random)
        samples = pd.concat([samples, dense[np.hypot(dense.x - 125, dense.y - 135) < 55]]).drop_duplicates(
            axes
        )
    counts, spacing = np.array(shape[::-1][:dimension]) // 2, 2.0 * np.array(cell)
    grid = Grid.of(spacing * (0.5 - margin * counts), spacing, (counts * (1 + 2 * margin)).tolist())
    points = np.pad(samples[axes].to_numpy(float), ((0, 0), (0, 3 - dimension)))
    covariance = Covariance.from_table({"nugget": nugget, "structures": structures})
    mask = BlockField.full(grid, np.True_)
    return Case(points, samples.Cu.to_numpy(), mask, grade.points, grade.expected, covariance)


def lens(random, pattern="even"):
    """A lens of 400 by 300 m that dips 55 to 80 degrees east, with holes that dip 50 degrees west.

    It is up to 30 m thick. With the pattern "upper", it is richer and more closely drilled near its top.
    """
    dip, cell, shape = np.radians(random.uniform(55, 80)), np.array([5.0, 5.0, 1.0]), (30, 60, 80)
    axes = np.array([[0, 1, 0], [np.cos(dip), 0, -np.sin(dip)], [np.sin(dip), 0, np.cos(dip)]])
    half, nugget = cell * shape[::-1] / 2, random.uniform(0.05, 0.35)
    ranges = random.uniform(60, 150) * np.array([1, random.uniform(0.5, 1), 0.1])
    structure = {"type": "spherical", "sill": 1 - nugget, "ranges": ranges}
    field = known.gaussian_field(random, shape, cell, structures=[structure])
    level = np.linspace(0.7, -0.7, shape[1])[:, None] * (pattern == "upper")
    grade = known.lognormal_grade(field, random.uniform(0.5, 1.0), level)

    def is_inside(places):
        return np.square(places / half).sum(axis=-1) < 1

    def drilled(targets):
        along = axes @ [-np.cos(np.radians(50)), 0, -np.sin(np.radians(50))]
        places = np.pad(targets, ((0, 0), (0, 1)))[:, None] + np.arange(-29, 30, 2)[:, None] * along
        holes, steps = np.nonzero(is_inside(places))
        x, y, z = ((places[holes, steps] + half) // cell).astype(int).T
        return places[holes, steps], grade.points[z, y, x], holes

    def mesh(side):
        targets = (np.mgrid[-12:12, -12:12].reshape(2, -1).T + random.uniform(0, 1, 2)) * side
        return targets + random.uniform(-side / 4, side / 4, targets.shape)

    targets = mesh(50)
    if pattern == "infill":
        means = pd.Series((first := drilled(targets))[1]).groupby(first[2]).mean()
        rich = targets[means.index[means >= means.quantile(0.8)]]
        around = (rich[:, None] + [[17, 0], [0, 17], [-17, 0], [0, -17]]).reshape(-1, 2)
        targets = np.vstack([targets, around + random.uniform(-5, 5, around.shape)])
    if pattern == "upper":
        targets = np.vstack([targets, (dense := mesh(25))[dense[:, 1] < -50]])
    places, values, _ = drilled(targets)
    grid = Grid.of([-98, -195, -147.5], [4, 10, 5], [50, 40, 60])
    centres = grid.to_world(np.moveaxis(np.indices(grid.shape[::-1])[::-1], 0, -1).reshape(-1, 3))
    mask = BlockField.of(grid, is_inside(centres @ axes.T).reshape(grid.shape[::-1]))
    cells = (np.moveaxis(np.indices(shape)[::-1], 0, -1) + 0.5) * cell - half
    turned = structure | {"ranges": ranges[[1, 0, 2]], "angles": [90, -np.degrees(dip), 0]}
    covariance = Covariance.from_table({"nugget": nugget, "structures": [turned]})
    return Case(places @ axes, values, mask, grade.points[is_inside(cells)], grade.expected, covariance)


CASES = {
    **{
        f"{dimension}-D, {name}": partial(box, dimension=dimension, **keys)
        for dimension in (2, 3)
        for name, keys in {
            "even": {},
            "infill": {"pattern": "infill"},
            "infill, high nugget": {"pattern": "infill", "nuggets": (0.4, 0.6)},
            "dense rich core": {"pattern": "core"},
            "grid 5 times as wide": {"margin": 2},
        }.items()
    },
    "Steep lens, even": lens,
    "Steep lens, infill": partial(lens, pattern="infill"),
    "Steep lens, dense rich top": partial(lens, pattern="upper"),
}
KINDS = {
    "none": lambda case: np.full(len(case.points), 1 / len(case.points)),
    "cell": lambda case: declustering.automatic_weights(
        case.points, case.mask.grid.dimension, np.ones(len(case.points), bool)
    )[0],
    "nearest": lambda case: declustering.nearest_weights(case.points, case.mask),
    "kriging": lambda case: declustering.kriging_weights(case.points, case.mask, case.covariance),
    "auto": lambda case: ground_weights(case.points, case.values[:, None], Volume(case.mask)),
}


def errors(name, seeds, kinds):
    """Return a row per trial and kind: the errors of the mean and of the tail, and the effective share."""
    rows = []
    for seed in seeds:
        case = CASES[name](np.random.default_rng([zlib.crc32(name.encode()), seed]))
        case = case._replace(points=np.ascontiguousarray(case.points))
        is_high = case.values > np.quantile(case.truth, 0.9)
        for kind in kinds:
            weights = KINDS[kind](case)
            mean = (weights @ case.values - case.truth.mean()) / case.expected
            rows.append((kind, mean, 10 * (weights @ is_high) - 1, 1 / (weights @ weights) / len(weights)))
    return pd.DataFrame(rows, columns=["kind", "mean", "tail", "effective"])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=40, help="per case")
    parser.add_argument("--first-seed", type=int, default=1000, help="tune on seeds below the default")
    parser.add_argument("--only", default="", help="the cases whose names match this pattern")
    parser.add_argument(
        "--kinds", nargs="+", choices=KINDS, default=list(KINDS), help="kriging is given the true variogram"
    )
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.trials)
    print("Bias / RMS error of the mean and of the share above P90, and the samples' effective share")
    for name in filter(partial(re.search, options.only), CASES):
        print(name)
        for kind, rows in errors(name, seeds, options.kinds).groupby("kind", sort=False):
            cells = (
                f"{key} {rows[key].mean():+6.1%} / {np.sqrt(np.square(rows[key]).mean()):5.1%}"
                for key in ("mean", "tail")
            )
            print(f"  {kind:8}", *cells, f"{rows.effective.mean():.0%}", sep="   ", flush=True)


if __name__ == "__main__":
    main()
