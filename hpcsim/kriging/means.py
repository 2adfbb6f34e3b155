"""The models of the mean in kriging: 0, unknown, or given by a secondary variable that every block has."""

from dataclasses import dataclass, replace

import numpy as np

from hpcsim.geometry.fields import BlockField
from hpcsim.geometry.grid import Grid
from hpcsim.kriging.nodes import NodeWeights
from hpcsim.kriging.solve import weighted_sum

Secondaries = tuple[np.ndarray, np.ndarray]  # Values at the points that are kriged from, and at the targets.


@dataclass(frozen=True, eq=False)
class Mean:
    """The model of the mean in kriging. This base class is simple kriging about 0, or `ordinary` kriging.

    An estimate is the weighted sum of its neighbours' values plus a shift, which is the same in every
    realization. A subclass uses a secondary variable: either it adds a `drift` to the system, or the solution
    is `adjusted` afterwards.
    """

    ordinary: bool = False

    def at(self, samples: int, grid: Grid, nodes: np.ndarray) -> np.ndarray:
        """Return the secondary variable at all the samples and then at the `nodes`, or 0 if there is none.

        `samples` is the number of samples.
        """
        return np.broadcast_to(0.0, samples + len(nodes))

    def of_samples(self, kept: np.ndarray) -> "Mean":
        """Return the same mean for only the `kept` samples."""
        return self

    def of_points(self, grid: Grid, points: np.ndarray) -> "Mean":
        """Return the same mean for other samples, which lie at `points` within the simulated blocks."""
        return self

    def joined(self, other: "Mean") -> "Mean":
        """Return the mean for its own samples, followed by the samples of the `other`."""
        return self

    def drift(self, known: Secondaries) -> Secondaries | None:
        """Return the external drift to give to `krige`, from the `known` secondary values, or None."""
        return None

    def adjusted(self, kriged: NodeWeights, known: Secondaries, sill: float) -> NodeWeights:
        """Return the `kriged` weights, variances and shifts, corrected by the `known` secondary values."""
        return kriged


@dataclass(frozen=True, eq=False, kw_only=True)
class _WithSecondary(Mean):
    """A mean that uses a secondary variable, whose values are known at all `blocks` and `samples`."""

    blocks: BlockField  # float32
    samples: np.ndarray

    def at(self, samples: int, grid: Grid, nodes: np.ndarray) -> np.ndarray:
        at_nodes = self.blocks.at(grid.node_indices(nodes) // grid.discretization)
        return np.concatenate([self.samples, at_nodes]).astype(float)

    def of_samples(self, kept: np.ndarray) -> Mean:
        return replace(self, samples=self.samples[kept])

    def of_points(self, grid: Grid, points: np.ndarray) -> Mean:
        return replace(self, samples=self.blocks.at(grid.block_indices(grid.block_of(points))))

    def joined(self, other: Mean) -> Mean:
        assert isinstance(other, _WithSecondary)
        return replace(self, samples=np.concatenate([self.samples, other.samples]))


class LocalMean(_WithSecondary):
    """Simple kriging of the residuals from the secondary, which is in Gaussian units."""

    def adjusted(self, kriged: NodeWeights, known: Secondaries, sill: float) -> NodeWeights:
        shift = known[1] - weighted_sum(kriged.weights, kriged.neighbours, known[0])
        return kriged._replace(shift=np.where(kriged.variance > 0, shift, 0))


class ExternalDrift(_WithSecondary):
    """Ordinary kriging whose weights also reproduce the secondary, which has a variance of about 1."""

    def drift(self, known: Secondaries) -> Secondaries:
        return known


@dataclass(frozen=True, eq=False, kw_only=True)
class Collocated(_WithSecondary):
    """Collocated cokriging under the Markov model, with the normal scores of the secondary variable.

    Under that model only the secondary's value at the target matters, so it updates the solution of simple
    kriging.
    """

    correlation: float  # The correlation between the primary and the secondary variable.
    variance_reduction: float  # A factor on the kriging variance, as in GSLIB.

    def adjusted(self, kriged: NodeWeights, known: Secondaries, sill: float) -> NodeWeights:
        rho, left = self.correlation, kriged.variance.astype(float) / sill
        weight = rho * left / np.maximum(1 - rho**2 * (1 - left), 1e-12)
        kept = (1 - rho * weight).astype(np.float32)
        variance = kriged.variance * kept * np.float32(self.variance_reduction)
        shift = weight * np.sqrt(sill) * known[1]
        return NodeWeights(kriged.neighbours, kriged.weights * kept[:, None], variance, shift)
