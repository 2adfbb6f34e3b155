"""The spread of a large average between dense holes under SGS, over the exact one: `make bench-truth`.

Sixteen vertical holes on a 60 m mesh have 2 m composites. The average is that of all the ground between them.
"""

import numpy as np
import pandas as pd

import hpcsim
from tests import oracle
from tests.methods.cases import structure

REALIZATIONS, MESH, DEPTH = 4000, 60, 50
POINTS = np.array(
    [(MESH * x + 1, MESH * y + 2, z) for x in range(4) for y in range(4) for z in range(1, DEPTH, 2)]
)
SHAPES = {
    "Spherical": lambda sill: [structure("spherical", sill, [170, 120, 45], 70, -5, 0)],
    "Nested": lambda sill: [
        structure("exponential", 0.4 * sill, [70, 50, 25], 140, 0, 0),
        structure("spherical", 0.6 * sill, [260, 200, 90], 140, 0, 0),
    ],
}


def exact_deviation(grid, model):
    shape, nodes = np.array(grid["shape"]), oracle.centres(grid)
    lags = np.indices(2 * shape - 1).reshape(3, -1).T - (shape - 1)
    within = oracle.covariance(model, lags * grid["spacing"], np.zeros((1, 3)))[:, 0]
    across = np.array([oracle.covariance(model, point[None], nodes).mean() for point in POINTS])
    explained = across @ np.linalg.solve(oracle.covariance(model, POINTS, POINTS), across)
    return np.sqrt(np.average(within, weights=(shape - abs(lags)).prod(axis=1)) - explained)


def spread(between, model):
    """Return the ratio, with so many nodes from hole to hole."""
    step = MESH / between
    grid = {"origin": [0, 0, 2.5], "spacing": [step, step, 5], "shape": [3 * between + 1] * 2 + [DEPTH // 5]}
    job = {
        "samples": {},
        "grid": grid,
        "simulation": {"realizations": REALIZATIONS},
        "variables": {"v": {"transform": "none", "variogram": model}},
    }
    samples = pd.DataFrame(POINTS, columns=[*"xyz"]).assign(v=oracle.draw(model, POINTS))
    means = hpcsim.simulate(job, samples).v.values.mean(axis=(1, 2, 3), dtype=float)
    return means.std() / exact_deviation(grid, model)


if __name__ == "__main__":
    print("| Variogram | Nugget | 5 nodes from hole to hole | 12 nodes |\n|" + " --- |" * 4)
    for title, shape in SHAPES.items():
        for nugget in (0.05, 0.4):
            model = {"nugget": nugget, "structures": shape(1 - nugget)}
            print(
                f"| {title} | {nugget:.0%} | {spread(5, model):.2f} | {spread(12, model):.2f} |", flush=True
            )
