"""The periodic grid that holds a domain and its samples, with room against wrap-around."""

from dataclasses import dataclass
from math import prod

import numpy as np

from hpcsim.covariance.model import Covariance
from hpcsim.geometry.ellipsoid import half_widths
from hpcsim.geometry.fields import BlockField
from hpcsim.geometry.grid import Grid, turn
from hpcsim.methods.problem import Problem

RIM = 2  # A sample between nodes is drawn from those up to this many away.


@dataclass(frozen=True, eq=False)
class Embedding:
    """Triples are in nodes, in the order x, y, z."""

    low: np.ndarray
    size: np.ndarray
    support: np.ndarray  # Past this lag the covariance is gone.
    samples: np.ndarray  # The indices of those within the search radius of the domain.

    @classmethod
    def of(cls, problem: Problem, mask: BlockField) -> "Embedding":
        grid = mask.grid
        low, high = mask.box * grid.discretization
        spans = half_widths(problem.ellipsoid.matrix, grid.axes) / grid.node_spacing + 1
        indices = grid.to_node_indices(problem.points)
        samples = np.flatnonzero(((indices >= low - spans) & (indices <= high + spans)).all(axis=1))
        rim = np.where(np.arange(3) < grid.dimension, RIM, 0)
        cells = np.rint(indices[samples]).astype(np.int64)
        low, high = np.vstack([low, cells - rim]).min(axis=0), np.vstack([high, cells + rim + 1]).max(axis=0)
        support = problem.covariance.support(grid.axes) / grid.node_spacing
        return cls(
            low, high - low, np.where(high - low > 1, support.clip(0, 1e12), 0).astype(np.int64), samples
        )

    @property
    def cells(self) -> int:
        return prod((self.size + self.support).tolist())

    def amplitudes(self, covariance: Covariance, grid: Grid) -> tuple[np.ndarray, list[int]]:
        """The deviation of each coefficient of the half spectrum (z, y, x), and the periods in that order.

        The covariance is summed over its periodic images, which keeps every eigenvalue positive.
        """
        from scipy import fft

        periods = [fft.next_fast_len(int(n), real=True) for n in (self.size + self.support)[::-1]]
        x, y, z = (np.arange(-n, n + 1) for n in self.support)
        folded = np.zeros(periods)
        rows = max(1, 2**18 // len(x))
        for level in z:
            for some in np.split(y, range(rows, len(y), rows)):
                offsets = np.stack(np.broadcast_arrays(x, some[:, None], level), axis=-1).reshape(-1, 3)
                cells = (some[:, None] % periods[1]) * periods[2] + x % periods[2]
                np.add.at(
                    folded[level % periods[0]].reshape(-1),
                    cells.ravel(),
                    covariance(turn(offsets, grid.node_steps.T)),
                )
        variances = np.maximum(fft.rfftn(folded).real, 0) / folded.size
        variances[:, :, 1 : (periods[2] + 1) // 2] /= 2  # The inverse transform counts these twice.
        return np.sqrt(variances).astype(np.float32), periods
