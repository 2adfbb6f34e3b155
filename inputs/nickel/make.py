"""Write the samples of a made-up nickel deposit: a folded, pinching ore layer under cover, cut by a dyke."""

from pathlib import Path

import numpy as np
import pandas as pd


def waves(points, lengths, rng, count=300):
    """A smooth Gaussian field."""
    frequencies = rng.standard_normal((count, 3)) / lengths
    return np.cos(points @ frequencies.T + rng.uniform(0, 2 * np.pi, count)).sum(axis=1) * (2 / count) ** 0.5


def samples(rng):
    collars = np.mgrid[30:600:60, 30:400:68].reshape(2, -1).T + rng.uniform(-12, 12, (60, 2))
    depths = np.arange(1.5, 120, 3)
    slant = np.outer(depths, [np.sin(0.2), 0, -np.cos(0.2)])
    points = np.concatenate([np.append(collar, 120) + slant for collar in collars]).round(1)
    x, y, z = points.T
    middle = 58 + 16 * np.sin(x / 85) + 5 * waves(points, [90, 90, 1e9], rng)
    half = 15 + 6 * waves(points, [80, 80, 1e9], rng)
    rock = np.where(np.abs(z - middle) < half, "ore", "host")
    rock = np.where(np.abs(x + 0.9 * z - 0.25 * y - 400) < 32, "dyke", rock)
    rock = np.where(z > 104 + 4 * waves(points, [70, 70, 1e9], rng), "cover", rock)
    scores = 0.9 * waves(points, [45, 45, 10], rng) + 0.4 * rng.standard_normal(len(points))
    nickel = np.where(rock == "ore", 1.3, 0.15) * np.exp(0.4 * scores)
    nickel = np.where(np.isin(rock, ["ore", "host"]), nickel.round(3), np.nan)
    holes = np.repeat([f"NK{number:02}" for number in range(1, 61)], len(depths))
    return pd.DataFrame({"Hole": holes, "x": x, "y": y, "z": z, "Rock": rock, "Ni": nickel})


if __name__ == "__main__":
    samples(np.random.default_rng(7)).to_csv(Path(__file__).with_name("samples.csv"), index=False)
