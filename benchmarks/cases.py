"""The benchmark cases. `python -m benchmarks.cases CASE FOLDER` writes one's samples and job.

Values are Gaussian with mean 0. This module needs numpy alone, as the peers import it too.
"""

import argparse
from dataclasses import dataclass, replace
from math import prod
from pathlib import Path

import numpy as np


@dataclass(frozen=True)
class Case:
    """A grid with its corner at zero, samples on a regular mesh, and a nested spherical model.

    A structure is (sill, ranges). Its first range lies along `azimuth`, the second is horizontal
    and across it, and the third is vertical.
    """

    shape: tuple[int, ...]
    spacing: tuple[float, ...]
    first_sample: tuple[float, ...]
    sample_step: tuple[float, ...]
    azimuth: float
    nugget: float
    structures: tuple[tuple[float, tuple[float, ...]], ...]

    @property
    def dimension(self):
        return len(self.shape)

    @property
    def nodes(self):
        return prod(self.shape)

    @property
    def origin(self):
        return tuple(step / 2 for step in self.spacing)

    def with_one_anisotropy(self):
        """Return the case whose structures keep their first range, and have the last one's proportions."""
        last = self.structures[-1][1]
        structures = (
            (sill, tuple(own[0] * each / last[0] for each in last)) for sill, own in self.structures
        )
        return replace(self, structures=tuple(structures))


_SMALL_2D = Case(
    shape=(480, 240),
    spacing=(3.125, 3.125),
    first_sample=(12, 12),
    sample_step=(25, 25),
    azimuth=90,
    nugget=0.05,
    structures=((0.30, (250, 200)), (0.65, (1200, 600))),
)
_PLAIN_2D = replace(_SMALL_2D, shape=(1920, 960), first_sample=(0, 0))

CASES = {
    "small-2d": _SMALL_2D,
    "small-3d": Case(
        shape=(64, 64, 32),
        spacing=(6.25, 6.25, 5),
        first_sample=(24, 24, 4),
        sample_step=(50, 50, 10),
        azimuth=60,
        nugget=0.05,
        structures=((0.27, (50, 80, 45)), (0.29, (175, 190, 152)), (0.39, (1106, 190, 157))),
    ),
    "plain-2d": _PLAIN_2D,
    "plain-2d-100m": replace(_PLAIN_2D, sample_step=(100, 100)),
}


def covariance(case, lags):
    """The model's covariance at lags [..., dimension]."""
    sin, cos = np.sin(np.radians(case.azimuth)), np.cos(np.radians(case.azimuth))
    axes = np.array([[sin, cos, 0], [-cos, sin, 0], [0, 0, 1]])[: case.dimension, : case.dimension]
    total = case.nugget * ~lags.any(axis=-1)
    for sill, ranges in case.structures:
        h = np.minimum(np.linalg.norm(lags @ axes.T / ranges, axis=-1), 1)
        total += sill * (1 - 1.5 * h + 0.5 * h**3)
    return total


def draw_samples(case, seed=1):
    """Coordinates [n, dimension] and values [n], drawn from the model by FFT on the samples' mesh.

    The draw is exact: spherical covariances end at their range, and the mesh is padded by that much.
    """
    step = np.array(case.sample_step)
    counts = ((np.multiply(case.shape, case.spacing) - case.first_sample) // step).astype(int) + 1
    reach = np.ceil(max(max(ranges) for _, ranges in case.structures) / step).astype(int)
    periods = np.maximum(counts, reach + 1) + reach
    cells = np.moveaxis(np.indices(periods), 0, -1)
    lags = ((cells + periods // 2) % periods - periods // 2) * step
    spectrum = np.fft.fftn(covariance(case, lags)).real
    noise = np.random.default_rng(seed).standard_normal(periods)
    field = np.fft.ifftn(np.sqrt(spectrum) * np.fft.fftn(noise)).real
    mesh = tuple(slice(count) for count in counts)
    return case.first_sample + cells[mesh].reshape(-1, case.dimension) * step, field[mesh].ravel()


def job_text(case):
    angles = [case.azimuth, 0, 0] if case.dimension == 3 else [case.azimuth]
    columns = "\n".join(f'{axis} = "{axis}"' for axis in "xyz"[: case.dimension])
    structures = "\n".join(
        f'  {{ type = "spherical", sill = {sill}, ranges = {list(ranges)}, angles = {angles} }},'
        for sill, ranges in case.structures
    )
    return f"""\
[samples]
file = "samples.csv"
{columns}

[grid]
origin = {list(case.origin)}
spacing = {list(case.spacing)}
shape = {list(case.shape)}

[simulation]
realizations = 100
seed = 1

[search]
max_samples = 16
max_nodes = 24

[variables.v]
transform = "none"

[variables.v.variogram]
nugget = {case.nugget}
structures = [
{structures}
]
"""


def write_case(case, folder):
    """Write samples.csv and job.toml into `folder`, and return the job's path."""
    folder.mkdir(parents=True, exist_ok=True)
    header = ",".join([*"xyz"[: case.dimension], "v"])
    table = np.column_stack(draw_samples(case))
    np.savetxt(folder / "samples.csv", table, fmt="%.8g", delimiter=",", header=header, comments="")
    (folder / "job.toml").write_text(job_text(case))
    return folder / "job.toml"


def read_samples(folder):
    """The coordinates and values that `write_case` wrote."""
    table = np.loadtxt(Path(folder) / "samples.csv", delimiter=",", skiprows=1)
    return table[:, :-1].copy(), table[:, -1].copy()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Write a benchmark case's samples and job.")
    parser.add_argument("case", choices=CASES)
    parser.add_argument("folder", type=Path)
    arguments = parser.parse_args()
    print(write_case(CASES[arguments.case], arguments.folder))
