"""Studies small enough for the exact oracle."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tests import oracle
from tests.studies import columns, simulate


def structure(kind, sill, ranges, *angles):
    return {"type": kind, "sill": sill, "ranges": ranges} | ({"angles": angles} if angles else {})


@dataclass(frozen=True, eq=False)
class Case:
    grid: dict
    model: dict
    points: np.ndarray

    @cached_property
    def values(self):
        return oracle.draw(self.model, self.points)

    @cached_property
    def exact(self):
        return oracle.conditional(self.model, self.points, self.values, oracle.centres(self.grid))

    def ensemble(self, folder, realizations, search=(), model=None, walk=(), **simulation):
        """Values [realization, node]."""
        tables = {
            "grid": self.grid,
            "simulation": {"realizations": realizations, **simulation},
            "search": dict(search),
            "random_walk": dict(walk),
            "variables": {"v": {"transform": "none", "variogram": model or self.model}},
        }
        samples = columns(self.points, v=self.values) if len(self.points) else None
        return simulate(folder, tables, samples)["v"].values.reshape(realizations, -1)

    def errors(self, folder, realizations, **options):
        return oracle.errors(self.ensemble(folder, realizations, **options), *self.exact)

    @property
    def every_sample(self):
        return {"radii": [1e4] * self.points.shape[1], "max_samples": len(self.points)}

    def but(self, **changes):
        return replace(self, **changes)


def _scattered(grid, count, seed):
    """Samples in and around the grid, of which the first three lie on nodes."""
    rng, nodes = np.random.default_rng(seed), oracle.centres(grid)
    points = nodes[0] + rng.uniform(-0.1, 1.1, (count, nodes.shape[1])) * (nodes[-1] - nodes[0])
    points[:3] = rng.choice(nodes, 3, replace=False)
    return points


_GRID_2D = {"origin": [500_002.5, 7_000_002.0], "spacing": [5, 4], "shape": [16, 14]}
_GRID_3D = {"origin": [5, 5, 2.5], "spacing": [10, 10, 5], "shape": [7, 6, 5]}
FLAT = Case(
    _GRID_2D,
    {
        "nugget": 0.1,
        "structures": [
            structure("spherical", 0.4, [30, 15], 30),
            structure("exponential", 0.5, [70, 35], 60),
        ],
    },
    _scattered(_GRID_2D, 24, 1),
)
SOLID = Case(
    _GRID_3D,
    {
        "nugget": 0.1,
        "structures": [
            structure("spherical", 0.5, [60, 35, 20], 40, -20, 15),
            structure("exponential", 0.4, [90, 50, 30], 110, 10, -25),
        ],
    },
    _scattered(_GRID_3D, 24, 2),
)
# Composites of 2 m in vertical holes on a 50 m mesh.
HOLES = Case(
    {"origin": [5, 5, 2.5], "spacing": [10, 10, 5], "shape": [11, 11, 10]},
    {
        "nugget": 0.05,
        "structures": [
            structure("spherical", 0.3, [80, 60, 50], 30, -10, 0),
            structure("spherical", 0.65, [220, 160, 120], 60, 0, 10),
        ],
    },
    np.array([(x, y, z) for x in (2, 52, 102) for y in (3, 53, 103) for z in range(1, 50, 2)], float),
)
CASES = {"2-D": FLAT, "3-D": SOLID}
