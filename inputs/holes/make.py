"""Write the drill tables and the wireframes of a made-up zinc deposit, for the tutorial."""

from pathlib import Path

import numpy as np
import pandas as pd
import trimesh

HERE = Path(__file__).parent
CENTRE, RADII, DIP = np.array([155, 120, 450]), np.array([165, 135, 38]), np.radians(7)
AXES = np.array([[np.cos(DIP), 0, -np.sin(DIP)], [0, 1, 0], [np.sin(DIP), 0, np.cos(DIP)]])


def tables(rng):
    places = np.mgrid[20:320:50, 20:270:50].reshape(2, -1).T + rng.uniform(-10, 10, (30, 2))
    collar = pd.DataFrame(
        {"BHID": [f"ZN{n:02}" for n in range(1, 31)], "X": places[:, 0], "Y": places[:, 1], "Z": 500.0}
    )
    survey = collar[["BHID"]].merge(
        pd.DataFrame({"AT": [0, 50, 100], "AZ": 90, "DIP": [-80, -78, -76]}), "cross"
    )
    assay = collar.merge(pd.DataFrame({"FROM": np.arange(0, 100, 2.5)}), "cross")
    depth = assay["FROM"] + 1.25
    points = np.column_stack([assay["X"] + 0.21 * depth, assay["Y"], -0.98 * depth])
    waves = 3 * rng.standard_normal((1500, 3)) / np.abs(rng.standard_normal((1500, 1))) / [160, 110, 30]
    field = np.cos(points @ waves.T + rng.uniform(0, 2 * np.pi, 1500)).sum(axis=1) / 750**0.5
    in_lens = np.linalg.norm((points + np.array([0, 0, 500]) - CENTRE) @ AXES.T / RADII, axis=1) < 1
    grades = np.where(in_lens, 3, 0.3) * np.exp(0.5 * field + 0.15 * rng.standard_normal(len(field)))
    assay = assay.assign(TO=assay["FROM"] + 2.5, Zn=grades)
    return {"collar": collar, "survey": survey, "assay": assay[["BHID", "FROM", "TO", "Zn"]]}


def wireframes():
    """A lens that dips east, and a pit that is closed above the ground."""
    lens, pit = trimesh.creation.icosphere(3), trimesh.creation.cylinder(1, 2, sections=32)
    lens.vertices = CENTRE + lens.vertices * RADII @ AXES
    is_rim = pit.vertices[:, 2:] > 0
    pit.vertices = np.where(is_rim, [*CENTRE[:2], 505], [*CENTRE[:2], 425]) + pit.vertices * np.where(
        is_rim, [150, 150, 0], [80, 80, 0]
    )
    return {"lens": lens, "pit": pit}


if __name__ == "__main__":
    for name, mesh in wireframes().items():
        mesh.export(HERE / f"{name}.obj", digits=2, header=None)
    for name, table in tables(np.random.default_rng(5)).items():
        table.round(2).to_csv(HERE / f"{name}.csv", index=False)
