"""The spectral method, and its unconditional field on the nodes and at the samples between them."""

from dataclasses import dataclass, replace
from functools import partial
from math import log2, prod
from typing import ClassVar

import numpy as np

from hpcsim.compiled import kernel
from hpcsim.compiled.lanes import LANES, at, load, put, store
from hpcsim.covariance.model import Covariance
from hpcsim.geometry.ellipsoid import half_widths
from hpcsim.geometry.fields import BlockField
from hpcsim.geometry.grid import Grid, turn
from hpcsim.geometry.nodes import index_points
from hpcsim.kriging.earlier import EarlierSearch
from hpcsim.kriging.nodes import add_weighted
from hpcsim.kriging.search import place_keys
from hpcsim.kriging.solve import krige
from hpcsim.methods.conditioning import Conditioned, conditioning_cost
from hpcsim.methods.method import (
    NOT_SEQUENTIAL,
    ONE_ORIENTATION,
    UNRETURNED,
    Cost,
    Feature,
    Load,
    Method,
    Plan,
)
from hpcsim.methods.problem import Problem
from hpcsim.parallel.halo import Share
from hpcsim.random.deviates import Stream, deviate, fill_normal

_NEIGHBOURS = 48
RIM = 2  # A sample between nodes is drawn from those up to this many away.


@dataclass(frozen=True)
class Spectral(Method):
    """The spectral method: an unconditional field from an FFT of a padded grid, conditioned by kriging."""

    name = "spectral"
    features = frozenset(
        {Feature.CELLS, Feature.VARIATION, Feature.HYPERCUBE, Feature.TABLE, Feature.LOCAL_MEAN}
    )
    reasons: ClassVar = {
        Feature.DIRECT_BLOCKS: "its samples are drawn from nodes around them, which direct blocks lack",
        Feature.COLLOCATED: NOT_SEQUENTIAL,
        Feature.ORIENTATION: ONE_ORIENTATION,
        Feature.UPDATE: "new samples can change its padded grid, and so the whole field",
    }

    def plan(self, problem: Problem, share: Share, path: int) -> Plan:
        return Conditioned(problem, share, partial(SpectralField, Embedding.of(problem, share.mask)))

    def cost(self, load: Load) -> Cost:
        cost, problem = conditioning_cost(load), load.problem
        cells = Embedding.of(problem, load.mask).cells if load.nodes and problem.covariance.structures else 0
        return cost._replace(
            held=cost.held + 2 * cells + 8 * _NEIGHBOURS * len(problem.points),
            planning=max(cost.planning, 36 * cells),
            # Eight realizations' complex half spectra and their transforms, which every batch frees.
            drawing=70 * cells + UNRETURNED,
            draw_seconds=cost.draw_seconds + 1.5e-9 * cells * log2(cells + 1) * len(problem.values),
        )


@dataclass(frozen=True, eq=False)
class Embedding:
    """The box of nodes that the FFT must cover, and the padding that keeps its field from wrapping around.

    The box holds the domain and the samples near it. Triples are in nodes, in the order x, y, z.
    """

    low: np.ndarray
    size: np.ndarray
    support: np.ndarray  # Past this lag the covariance is gone.
    samples: np.ndarray  # The indices of the samples within the search radius of the domain.

    @classmethod
    def of(cls, problem: Problem, mask: BlockField) -> "Embedding":
        """Return the box about the blocks of `mask` and the samples that their searches can reach."""
        grid = mask.grid
        low, high = mask.box * grid.discretization
        spans = half_widths(problem.ellipsoid.matrix, grid.axes) / grid.node_spacing + 1
        indices = grid.to_node_indices(problem.points)
        samples = np.flatnonzero(((indices >= low - spans) & (indices <= high + spans)).all(axis=1))
        rim = np.where(np.arange(3) < grid.dimension, RIM, 0)
        # Linked grades must have the same waves, and so the same box.
        cells = np.rint(problem.link.box if problem.link else indices[samples]).astype(np.int64)
        low, high = np.vstack([low, cells - rim]).min(axis=0), np.vstack([high, cells + rim + 1]).max(axis=0)
        support = problem.pooled.support(grid.axes) / grid.node_spacing
        return cls(
            low, high - low, np.where(high - low > 1, support.clip(0, 1e12), 0).astype(np.int64), samples
        )

    @property
    def cells(self) -> int:
        """The number of nodes in the padded box, before its sides are rounded up to fast FFT lengths."""
        return prod((self.size + self.support).tolist())

    def amplitudes(self, covariance: Covariance, grid: Grid) -> tuple[np.ndarray, list[int]]:
        """Return each Fourier coefficient's standard deviation, and the FFT's length along each axis.

        Both are in the order z, y, x, and the coefficients are those of a real FFT's half spectrum. The
        covariance is summed over its periodic images, which keeps every eigenvalue positive.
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


class SpectralField:
    """The spectral method's unconditional field, at some nodes and at the problem's `used` samples.

    The FFT gives values at nodes only. Each sample's value is then drawn in sequence, given the nodes around
    it and the samples before it.
    """

    def __init__(self, box: Embedding, problem: Problem, grid: Grid, nodes: np.ndarray, used: np.ndarray):
        self.box, self.problem = box, problem
        covariance = replace(problem.covariance, nugget=0.0)
        self.amplitudes, self.periods = box.amplitudes(covariance, grid)
        strides = np.array([1, self.periods[2], self.periods[2] * box.size[1]])
        self.cells = (grid.node_indices(nodes) - box.low) @ strides
        keys = place_keys(problem.points[box.samples])
        order = np.argsort(keys)
        self.keys, samples = keys[order], problem.points[box.samples[order]]
        self.wanted = np.argsort(order)[box.samples.searchsorted(used)]
        offsets = np.indices([2 * RIM + 1] * grid.dimension + [1] * (3 - grid.dimension)).reshape(3, -1).T
        own = np.rint(grid.to_node_indices(samples)).astype(np.int64) - box.low
        around = np.unique(np.unique(own @ strides)[:, None] + (offsets - offsets.max(axis=0) // 2) @ strides)
        self.around, (z, rest) = around, np.divmod(around, strides[2])
        indices = np.column_stack([*np.divmod(rest, strides[1])[::-1], z]) + box.low
        points = np.concatenate([samples, index_points(grid, indices)])
        turns = np.where(np.arange(len(points)) < len(samples), np.arange(len(points)), -1)
        search = EarlierSearch(points, covariance.nearness(), problem.covariance.ellipsoid().matrix / 2)
        self.neighbours = search.finder(turns, _NEIGHBOURS)(np.arange(len(samples)))
        self.weights, variance = krige(covariance, samples, points, self.neighbours)
        self.deviations = np.sqrt(variance)

    def add(self, field: int, realizations: np.ndarray, at_nodes: np.ndarray, at_points: np.ndarray) -> None:
        """Add the field, without its nugget, to `at_nodes` and `at_points` [node or sample, realization]."""
        from scipy import fft

        problem, count, (_, ny, nz) = self.problem, len(self.keys), self.box.size
        hypercube = problem.ensemble.hypercube
        of_waves, of_samples = problem.stream("spectrum", field), problem.stream("between nodes", field)
        noise = np.empty((*self.amplitudes.shape, LANES), np.complex64)
        for column in range(0, len(realizations), LANES):
            some = realizations[column : column + LANES]
            _fill_spectrum(of_waves, some, hypercube, self.amplitudes, noise.view(np.float32))
            waves = fft.ifft(noise, axis=0, norm="forward", overwrite_x=True)[:nz]
            waves = fft.ifft(waves, axis=1, norm="forward", overwrite_x=True)[:, :ny]
            values = fft.irfft(waves, self.periods[2], axis=2, norm="forward").reshape(-1, LANES)
            _add_rows(values, self.cells, column, at_nodes)
            known = np.concatenate([np.empty((count, LANES), np.float32), values[self.around]])
            fill_normal(of_samples, self.keys, some, hypercube, self.deviations, known)
            add_weighted(self.neighbours, self.weights, known, known)
            at_points[:, column : column + LANES] += known[self.wanted]


@kernel
def _fill_spectrum(
    stream: Stream, realizations: np.ndarray, hypercube: int, amplitudes: np.ndarray, noise: np.ndarray
) -> None:
    """Fill `noise` [cell, lane, 2] with Fourier coefficients: complex deviates times the `amplitudes`."""
    lanes, parts = load(realizations, 0), np.empty((2, LANES), np.float32)
    for cell in range(amplitudes.size):
        for part in range(2):
            store(
                parts,
                part * LANES,
                deviate(stream, 2 * cell + part, lanes, hypercube) * at(amplitudes, cell),
            )
        for i in range(LANES):
            put(noise, 2 * (cell * LANES + i), at(parts, i))
            put(noise, 2 * (cell * LANES + i) + 1, at(parts, LANES + i))


@kernel
def _add_rows(source: np.ndarray, rows: np.ndarray, column: int, values: np.ndarray) -> None:
    """Add `source[rows]`, which has one vector of realizations, to `values` from `column` on."""
    for row in range(len(rows)):
        place = row * values.shape[1] + column
        store(values, place, load(values, place) + load(source, rows[row] * LANES))
