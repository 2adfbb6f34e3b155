"""Generated deposits of the size of published ones. `python -m benchmarks.deposits CASE FOLDER` writes one.

A case is anything with `write(folder)`, which returns the path of its job.
"""

import argparse
from dataclasses import dataclass
from math import prod
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from netCDF4 import Dataset
from scipy.special import ndtr


class Domain(NamedTuple):
    name: str
    nodes: int
    grades: tuple[float, float]  # The lowest and the highest.


@dataclass(frozen=True)
class Layered:
    """A folded lens of ore, with its domains one below the other, drilled by vertical holes.

    The grid's corner is at zero. A structure is (sill, ranges), spherical, with its first range on `azimuth`.
    """

    variable: str
    shape: tuple[int, int, int]
    spacing: tuple[float, float, float]
    discretization: tuple[int, int, int]
    domains: tuple[Domain, ...]
    samples: int
    realizations: int
    azimuth: float
    nugget: float
    structures: tuple[tuple[float, tuple[float, float, float]], ...]

    def write(self, folder):
        folder.mkdir(parents=True, exist_ok=True)
        codes = self.codes()
        with Dataset(folder / "domains.nc", "w") as file:
            for axis, count, step in zip("xyz", self.shape, self.spacing, strict=True):
                file.createDimension(axis, count)
                file.createVariable(axis, "f8", (axis,))[:] = (np.arange(count) + 0.5) * step
            rock = file.createVariable("rock", "i1", ("z", "y", "x"), fill_value=-1, compression="zlib")
            rock.flag_values = np.arange(len(self.domains), dtype=np.int8)
            rock.flag_meanings = " ".join(domain.name for domain in self.domains)
            rock[:] = codes
        self._drill(codes).to_csv(folder / "samples.csv", index=False, float_format="%.3f")
        (folder / "job.toml").write_text(self._job_text())
        return folder / "job.toml"

    def codes(self):
        """Each block's domain (z, y, x), or -1. Blocks are ranked, so every domain has its very size."""
        z, y, x = np.meshgrid(*(np.linspace(-1, 1, n) for n in self.shape[::-1]), indexing="ij", sparse=True)
        across = y - 0.3 * np.sin(2.5 * x)
        height = z - 0.3 * np.sin(4 * x + 1) * np.cos(2 * y) - 0.3 * across
        remoteness = x**2 + (across / 0.75) ** 2 + (height / 0.5) ** 2
        counts = [domain.nodes // prod(self.discretization) for domain in self.domains]
        ore = np.argsort(remoteness, axis=None, kind="stable")[: sum(counts)]
        depth = -(height + 0.12 * np.sin(9 * x) * np.sin(7 * y)).ravel()[ore]
        codes = np.full(remoteness.shape, -1, np.int8)
        codes.ravel()[ore[np.argsort(depth, kind="stable")]] = np.repeat(np.arange(len(counts)), counts)
        return codes

    def _drill(self, codes):
        """A sample per block of ore, down holes at random places, until there are enough."""
        random = np.random.default_rng(1)
        columns = random.permutation(np.argwhere((codes >= 0).any(axis=0)))
        hole, level = (each[: self.samples] for each in np.nonzero(codes[:, *columns.T].T >= 0))
        y, x = columns[hole].T
        within = random.uniform(0.05, 0.95, (len(columns), 3))[hole]
        points = (np.column_stack([x, y, level]) + within) * self.spacing
        rock = codes[level, y, x]
        low, high = np.array([domain.grades for domain in self.domains])[rock].T
        grades = high - (high - low) * ndtr(-self.scores(points, random)) ** 2  # With a tail of low grades.
        names = np.array([domain.name for domain in self.domains])[rock]
        places = dict(zip("xyz", points.T, strict=True))
        return pd.DataFrame({"hole": hole + 1, **places, "rock": names, self.variable: grades})

    def scores(self, points, random, lines=400):
        """Values with the model's covariance: a saw-tooth on a random line has the spherical one."""
        sin, cos = np.sin(np.radians(self.azimuth)), np.cos(np.radians(self.azimuth))
        turned = points @ np.array([[sin, cos, 0], [-cos, sin, 0], [0, 0, 1]]).T
        scores = np.sqrt(self.nugget) * random.standard_normal(len(points))
        for sill, ranges in self.structures:
            directions = random.standard_normal((3, lines))
            along = turned / ranges @ (directions / np.linalg.norm(directions, axis=0))
            tooth, place = np.divmod(along - along.min() + random.random(lines), 1)
            signs = random.choice([-1, 1], (int(tooth.max()) + 1, lines))[tooth.astype(int), np.arange(lines)]
            scores += np.sqrt(12 * sill / lines) * (signs * (place - 0.5)).sum(axis=1)
        return scores

    def _job_text(self):
        structures = "\n".join(
            f'  {{ type = "spherical", sill = {sill}, ranges = {list(ranges)}, '
            f"angles = [{self.azimuth}, 0, 0] }},"
            for sill, ranges in self.structures
        )
        return f"""\
[samples]
file = "samples.csv"
x = "x"
y = "y"
z = "z"
hole = "hole"
domain = "rock"

[grid]
origin = {[step / 2 for step in self.spacing]}
spacing = {list(self.spacing)}
shape = {list(self.shape)}
discretization = {list(self.discretization)}

[domains]
file = "domains.nc"
column = "rock"

[simulation]
realizations = {self.realizations}
seed = 1
support = "nodes"
histogram = "fixed"

[search]
max_samples = 16
max_nodes = 24

[variables.{self.variable}.variogram]
nugget = {self.nugget}
structures = [
{structures}
]
"""


def drilled_box(shape, discretization, samples, realizations=8, **tables):
    """A job and its samples: a full box of `iron-3d`'s blocks, with its variogram and its search.

    Holes are vertical and at random places, with a sample in each block.
    """
    iron, random = DEPOSITS["iron-3d"], np.random.default_rng(5)
    hole, level = np.divmod(np.arange(samples), shape[2])
    collars = random.uniform(0, shape[:2], (hole[-1] + 1, 2))
    points = np.column_stack([collars[hole], level + 0.5]) * iron.spacing
    grades = 50 - 30 * ndtr(-iron.scores(points, random, lines=24)) ** 2
    structures = [
        {"type": "spherical", "sill": sill, "ranges": ranges, "angles": [iron.azimuth, 0, 0]}
        for sill, ranges in iron.structures
    ]
    grid = {"origin": np.divide(iron.spacing, 2), "spacing": iron.spacing, "shape": shape}
    job = {
        "samples": {"hole": "hole"},
        "grid": grid | {"discretization": discretization},
        "simulation": {"realizations": realizations, "support": "nodes", "histogram": "fixed"},
        "search": {"max_samples": 16, "max_nodes": 24},
        "variables": {"Fe": {"variogram": {"nugget": iron.nugget, "structures": structures}}},
    }
    return job | tables, {
        "hole": hole,
        **dict(zip("xyz", points.round(2).T, strict=True)),
        "Fe": grades.round(3),
    }


SIDE, REALIZATIONS = 50, 100  # A part's side in weak scaling, in blocks of 2 x 2 x 2 nodes.


def million_nodes_a_part(parts):
    """The `drilled_box` of weak scaling, with so many `parts` along each axis."""
    return drilled_box(np.multiply(parts, SIDE), [2, 2, 2], 100 * prod(parts), REALIZATIONS)


DEPOSITS = {
    "iron-3d": Layered(
        variable="Fe",
        shape=(320, 160, 60),
        spacing=(12.5, 12.5, 10.0),
        discretization=(2, 2, 2),
        domains=(
            Domain("canga", 154_176, (45, 67)),
            Domain("hematite", 201_512, (60, 69.5)),
            Domain("friable", 840_568, (35, 62)),
            Domain("compact", 2_954_864, (20, 50)),
        ),
        samples=8_310,
        realizations=100,
        azimuth=60,
        nugget=0.05,
        structures=((0.38, (200, 70, 120)), (0.57, (690, 400, 120))),
    ),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Write a generated deposit's samples, domains and job.")
    parser.add_argument("case", choices=DEPOSITS)
    parser.add_argument("folder", type=Path)
    arguments = parser.parse_args()
    print(DEPOSITS[arguments.case].write(arguments.folder))
