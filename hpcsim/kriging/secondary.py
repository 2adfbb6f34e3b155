"""Kriging with a secondary variable that is known in every block."""

from dataclasses import dataclass

import numpy as np

from hpcsim.geometry.grid import Grid
from hpcsim.kriging.solve import Kriged


@dataclass(frozen=True, eq=False)
class Secondary:
    blocks: np.ndarray  # float32 (z, y, x)
    samples: np.ndarray  # [sample]
    correlation: float = 0.0
    variance_reduction: float = 1.0

    def at(self, grid: Grid, nodes: np.ndarray) -> np.ndarray:
        """At the samples, and then at `nodes`."""
        indices = grid.node_indices(nodes) // grid.discretization
        return np.concatenate([self.samples, self.blocks[tuple(indices.T[::-1])]]).astype(float)

    def collocated(self, simple: Kriged, sill: float) -> tuple[Kriged, np.ndarray]:
        """Collocated cokriging's weights and variance, and the weight of the secondary score on the target.

        Under the Markov model the secondary tells only of the target, so it updates simple kriging.
        """
        rho, left = self.correlation, simple.variance.astype(float) / sill
        weight = rho * left / np.maximum(1 - rho**2 * (1 - left), 1e-12)
        kept = (1 - rho * weight).astype(np.float32)
        variance = simple.variance * kept * np.float32(self.variance_reduction)
        return Kriged(simple.weights * kept[:, None], variance), weight * np.sqrt(sill)
