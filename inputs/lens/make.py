"""Write the drill tables of a made-up steep zinc-lead lens, for docs/lens.md.

The tables have the faults of real ones. Only the core in and beside the lens is assayed, only the lens is
logged, grades under the detection limit are negative, and some holes go upwards from a drift.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

CENTRE, DIP = np.array([1000.0, 2000.0, 370.0]), np.radians(65)
STRIKE = np.array([0.0, 1.0, 0.0])
DOWN_DIP = np.array([np.cos(DIP), 0.0, -np.sin(DIP)])
ACROSS = np.array([np.sin(DIP), 0.0, np.cos(DIP)])
HALF_LENGTH, HALF_HEIGHT, THICKNESS = 150.0, 110.0, 10.0
DRIFT = np.array([950.0, 2000.0, 300.0])
DETECTION_LIMIT = 0.02
NEVER_ASSAYED = ["DH01"]


def random_field(rng, ranges):
    """Return a function that gives a standard Gaussian field at points (strike, down dip, across)."""
    waves = 2 * rng.standard_normal((800, 3)) / np.abs(rng.standard_normal((800, 1))) / ranges
    phases = rng.uniform(0, 2 * np.pi, 800)
    return lambda points: np.cos(points @ waves.T + phases).sum(axis=1) / 20


def ground(place):
    """Return the elevation of the hillside at a point (x, y)."""
    x, y = place
    return 505 + 0.05 * (y - CENTRE[1]) - 0.04 * (x - CENTRE[0])


def holes(rng):
    """Yield each hole's collar and the point of the lens's plane that it aims at."""
    for along in np.arange(-160, 161, 40):
        for down in (-80, -40, 0, 40, 90):
            if down < 40 or along % 80 == 0:
                offsets = np.array([along, down]) + rng.uniform(-6, 6, 2)
                target = CENTRE + offsets @ [STRIKE, DOWN_DIP]
                place = target[:2] + np.array([0.7 * (500 - target[2]), 0])
                yield np.array([*place, ground(place)]), target
    for along in (-20, 20):
        for down in (-20, 60):
            yield DRIFT + along * STRIKE, CENTRE + along * STRIKE + down * DOWN_DIP


def tables(rng):
    """Return the collar, survey, assay and lithology tables by name."""
    swell, zinc, lead = (
        random_field(rng, ranges) for ranges in ([300, 250, 1e9], [130, 90, 10], [90, 60, 8])
    )
    rows = {"collar": [], "survey": [], "assay": [], "litho": []}
    for number, (collar, target) in enumerate(holes(rng), 1):
        name, distance = f"DH{number:02}", np.linalg.norm(target - collar)
        direction, end = (target - collar) / distance, round(distance) + 25
        azimuth, dip = np.degrees([np.arctan2(*direction[:2]), np.arcsin(direction[2])])
        rows["collar"].append((name, *collar, end))
        rows["survey"] += [(name, depth, azimuth % 360, dip) for depth in (0, end)]

        tops = np.arange(end)
        points = (collar + np.outer(tops + 0.5, direction) - CENTRE) @ np.array([STRIKE, DOWN_DIP, ACROSS]).T
        taper = 1 - (points[:, 0] / HALF_LENGTH) ** 2 - (points[:, 1] / HALF_HEIGHT) ** 2
        half_width = THICKNESS / 2 * np.sqrt(taper.clip(0)) * np.exp(0.25 * swell(points))
        is_ore = np.abs(points[:, 2]) < half_width
        scores, noise = zinc(points), 0.15 * rng.standard_normal((2, end))
        zn = np.where(is_ore, 7, 0.08) * np.exp(0.45 * scores + noise[0])
        pb = np.where(is_ore, 2.5, 0.02) * np.exp(0.4 * scores + 0.35 * lead(points) + noise[1])
        pb[pb < DETECTION_LIMIT] = -DETECTION_LIMIT
        codes = np.select([points[:, 2] < -0.5 * half_width, scores > 0], ["STR", "MS"], "BS")
        is_assayed = (np.abs(points[:, 2]) < half_width + 2) & (name not in NEVER_ASSAYED)
        rows["assay"] += [(name, top, top + 1, zn[top], pb[top]) for top in tops[is_assayed]]
        rows["litho"] += [(name, top, top + 1, codes[top]) for top in tops[is_ore]]
    columns = {
        "collar": ["HoleID", "East", "North", "RL", "EOH"],
        "survey": ["HoleID", "Depth", "Azimuth", "Dip"],
        "assay": ["HoleID", "From", "To", "Zn_pct", "Pb_pct"],
        "litho": ["HoleID", "From", "To", "Code"],
    }
    return {name: pd.DataFrame(rows[name], columns=columns[name]) for name in rows}


if __name__ == "__main__":
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent
    for name, table in tables(np.random.default_rng(1)).items():
        table.round(2).to_csv(folder / f"{name}.csv", index=False)
