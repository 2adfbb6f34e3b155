"""Made-up lenses and veins, from raw tables by `composite` and `init` with no edit: `make bench-truth`.

Each body dips 55 to 80 degrees, and is drilled by angled holes on a mesh of about 40 m in its plane, which
end about 35 m past it. Half of the studies have logs. Lenses are composited to 2 m, and veins to 1 m.
The truth is all of the body's ore, wherever it lies: the body's part of each block of the job's lattice
is ore if that part's mean grade reaches the cutoff.
"""

import argparse
import logging
import time
from dataclasses import dataclass

import numpy as np
import pandas as pd

import hpcsim
from benchmarks.rock_volumes import waves

DENSITY, MESH, PAST = 3.0, 40.0, 35.0
CUTOFFS = (0.0, 4.0)  # The body's mean grade is about 6.
CENTRE = np.array([5000.0, 8000.0, 300.0])
SURFACE = 480.0


@dataclass
class Lens:
    """A bent body that swells and thins, and pinches out at a ragged edge."""

    axes: np.ndarray  # Rows: along strike, down dip, and towards the hanging wall.
    radii: np.ndarray
    thickness: float

    def __init__(self, random: np.random.Generator, is_vein: bool):
        towards, dip = np.radians([random.uniform(0, 360), random.uniform(55, 80)])
        level = np.array([np.sin(towards), np.cos(towards), 0])
        down = np.cos(dip) * level - [0, 0, np.sin(dip)]
        pole = np.sin(dip) * level + [0, 0, np.cos(dip)]
        self.axes, self.radii = (
            np.array([np.cross(down, pole), down, pole]),
            random.uniform([140, 100], [190, 130]),
        )
        self.thickness = random.uniform(5, 9) if is_vein else random.uniform(15, 28)
        self._bend, self._swell, self._edge = (waves(random, [n, n, 1e9], 12) for n in (110, 50, 70))
        self._grade, self._host = waves(random, [35, 35, 8], 80, 0.6), waves(random, [40, 40, 20], 20)

    def holds(self, points: np.ndarray) -> np.ndarray:
        local = (points - CENTRE) @ self.axes.T
        flat = local * [1, 1, 0]
        out = np.square(local[:, :2] / self.radii).sum(axis=1) * np.exp(0.15 * self._edge(flat))
        half = self.thickness / 2 * np.sqrt((1 - out).clip(0)) * np.exp(0.25 * self._swell(flat))
        return np.abs(local[:, 2] - 4 * self._bend(flat)) < half

    def grades(self, points: np.ndarray) -> np.ndarray:
        local = (points - CENTRE) @ self.axes.T
        return np.where(
            self.holds(points), 5.3 * np.exp(0.5 * self._grade(local)), 0.06 * np.exp(0.6 * self._host(local))
        )


def drilled(
    lens: Lens, random: np.random.Generator, is_logged: bool, spacing: float = MESH
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the collars and the assays. The mesh goes on until the outermost holes miss the body.

    Assays are 1 m long, with an error of 20%. Logged core is also cut at the contacts.
    """
    reach, most = lens.radii + 0.75 * spacing, round(7 * MESH / spacing)
    mesh = np.stack(
        np.meshgrid(*[spacing * (np.arange(-most, most + 1) + random.random()) for _ in "ab"]), -1
    ).reshape(-1, 2)
    mesh = mesh[np.square(mesh / reach).sum(axis=1) < 1]
    azimuth, dip = np.degrees(np.arctan2(*-lens.axes[2, :2])), random.uniform(50, 62)
    collars, assays = [], []
    for number, place in enumerate(mesh + random.normal(0, spacing / 10, mesh.shape)):
        own = azimuth + random.normal(0, 4), dip + random.normal(0, 3)
        a, d = np.radians(own)
        way = np.array([np.sin(a) * np.cos(d), np.cos(a) * np.cos(d), -np.sin(d)])
        target = CENTRE + place @ lens.axes[:2]
        depth = (target[2] - SURFACE) / way[2]
        collar, end = target - depth * way, round(depth + PAST + random.uniform(0, 10))
        fine = collar + np.outer(np.arange(10 * end) / 10 + 0.05, way)
        is_ore, starts = lens.holds(fine), np.arange(0, 10 * end, 10)
        if is_logged:
            starts = np.union1d(starts, np.flatnonzero(np.diff(is_ore)) + 1)
        stops = np.r_[starts[1:], 10 * end]
        grades = np.add.reduceat(lens.grades(fine), starts) / (stops - starts)
        grades *= np.exp(random.normal(-0.02, 0.2, len(grades)))
        frame = pd.DataFrame({"hole": f"H{number}", "from": starts / 10, "to": stops / 10, "Zn_pct": grades})
        if is_logged:
            walls = np.where(starts / 10 < depth, "shale", "sandstone")
            frame["rock"] = np.where(is_ore[starts], random.choice(["massive", "banded"]), walls)
        collars.append((f"H{number}", *collar, own[0] % 360, -own[1]))
        assays.append(frame.round(3))
    return pd.DataFrame(collars, columns=["hole", "x", "y", "z", "azimuth", "dip"]), pd.concat(assays)


def truth(lens: Lens, grid: dict, random: np.random.Generator) -> np.ndarray:
    """Return the tonnes and the metal [cutoff, 2], from a random point in each small cell about the body."""
    cell = np.array([2.0, 2.0, 1.0])
    reach = np.r_[1.3 * lens.radii, lens.thickness + 15]
    local = np.stack(np.meshgrid(*map(np.arange, -reach, reach, cell)), -1).reshape(-1, 3)
    points = CENTRE + (local + cell * random.random(local.shape)) @ lens.axes
    points = points[lens.holds(points)]
    c, s = np.cos(turn := np.radians(grid.get("azimuth", 0))), np.sin(turn)
    indices = np.round(
        (points - grid["origin"]) @ np.array([[c, s, 0], [-s, c, 0], [0, 0, 1]]) / grid["spacing"]
    )
    blocks = np.unique(indices, axis=0, return_inverse=True)[1].ravel()
    counts, sums = np.bincount(blocks), np.bincount(blocks, lens.grades(points))
    totals = [(counts[ore := sums >= cutoff * counts].sum(), sums[ore].sum() / 100) for cutoff in CUTOFFS]
    return DENSITY * cell.prod() * np.array(totals)


def trial(seed: int, realizations: int) -> list[dict]:
    """Study one body. Its seed says whether it is a vein, and whether it is logged."""
    random, is_vein, is_logged = np.random.default_rng(seed), seed % 4 >= 2, seed % 2 == 0
    lens, started = Lens(random, is_vein), time.process_time()
    samples = hpcsim.composite(*drilled(lens, random, is_logged), 1 if is_vein else 2)
    job = hpcsim.init(samples, units="m", density=DENSITY)
    job["simulation"]["realizations"] = realizations
    counted = hpcsim.open_result(hpcsim.simulate(job, samples)).inventory(cutoffs={"Zn_pct": [*CUTOFFS]})
    seconds, rows = time.process_time() - started, []
    for cutoff, true in zip(CUTOFFS, truth(lens, job["grid"], random), strict=True):
        for name, actual, scale in zip(("tonnes", "metal"), true, (1, 100), strict=True):
            own = counted[name].sel(cutoff=cutoff)
            values = own.sum([each for each in own.dims if each != "realization"]).to_numpy() / scale
            low, high = np.quantile(values, [0.1, 0.9], method="weibull")
            rows.append(
                {"seed": seed, "body": "vein" if is_vein else "lens", "logged": is_logged, "cutoff": cutoff}
                | {"quantity": name, "bias": values.mean() / actual - 1, "held": low <= actual <= high}
                | {"width": (high - low) / actual, "seconds": seconds}
            )
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=32)
    parser.add_argument("--first", type=int, default=1000, help="the first seed")
    parser.add_argument("--realizations", type=int, default=30)
    arguments = parser.parse_args()
    logging.getLogger("hpcsim").setLevel(logging.ERROR)
    rows = []
    for seed in range(arguments.first, arguments.first + arguments.trials):
        rows += (own := trial(seed, arguments.realizations))
        figures = ", ".join(
            f"{row['bias']:+.1%} of {row['width']:.0%} {'held' if row['held'] else 'missed'}" for row in own
        )
        print(
            f"{seed} {own[0]['body']}, logged {own[0]['logged']}: {figures}; {own[0]['seconds']:.0f} s",
            flush=True,
        )
    table, figures = pd.DataFrame(rows), ["bias", "held", "width"]
    for by in (["cutoff", "quantity"], ["body", "logged", "cutoff", "quantity"]):
        print(table.groupby(by)[figures].mean().round(3).to_string())


if __name__ == "__main__":
    main()
