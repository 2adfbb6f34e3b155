"""The unconditional field of the spectral method, on the nodes and at the samples between them."""

from dataclasses import replace
from functools import partial

import numpy as np

from hpcsim.compiled import kernel
from hpcsim.compiled.lanes import LANES, at, load, put, store
from hpcsim.geometry.grid import Grid
from hpcsim.geometry.nodes import index_points
from hpcsim.kriging.earlier import EarlierSearch
from hpcsim.kriging.nodes import add_weighted
from hpcsim.kriging.search import place_keys
from hpcsim.kriging.solve import krige
from hpcsim.methods.conditioning import Conditioned
from hpcsim.methods.problem import Problem
from hpcsim.methods.spectral.embedding import RIM, Embedding
from hpcsim.parallel.halo import Share
from hpcsim.random.deviates import fill_normal, normal
from hpcsim.random.keys import hash_pair

_NEIGHBOURS = 48


def plan(problem: Problem, share: Share, path: int) -> Conditioned:
    return Conditioned(problem, share, partial(Spectral, Embedding.of(problem, share.grid, share.mask)))


class Spectral:
    """A sample's value is drawn in sequence, given the nodes around it and the samples before it."""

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
        search = EarlierSearch(points, covariance.nearness(), problem.covariance.reach().matrix / 2)
        self.neighbours = search.finder(turns, _NEIGHBOURS)(np.arange(len(samples)))
        self.weights, variance = krige(covariance, samples, points, self.neighbours)
        self.deviations = np.sqrt(variance)

    def add(self, field: int, realizations: np.ndarray, at_nodes: np.ndarray, at_points: np.ndarray) -> None:
        from scipy import fft

        problem, count, (_, ny, nz) = self.problem, len(self.keys), self.box.size
        noise = np.empty((*self.amplitudes.shape, LANES), np.complex64)
        for column in range(0, len(realizations), LANES):
            some = realizations[column : column + LANES]
            _fill_spectrum(
                problem.key("spectrum", field), some, problem.strata, self.amplitudes, noise.view(np.float32)
            )
            waves = fft.ifft(noise, axis=0, norm="forward", overwrite_x=True)[:nz]
            waves = fft.ifft(waves, axis=1, norm="forward", overwrite_x=True)[:, :ny]
            values = fft.irfft(waves, self.periods[2], axis=2, norm="forward").reshape(-1, LANES)
            _add_rows(values, self.cells, column, at_nodes)
            known = np.concatenate([np.empty((count, LANES), np.float32), values[self.around]])
            fill_normal(
                problem.key("between nodes", field), self.keys, some, problem.strata, self.deviations, known
            )
            add_weighted(self.neighbours, self.weights, known, known)
            at_points[:, column : column + LANES] += known[self.wanted]


@kernel
def _fill_spectrum(
    key: int, realizations: np.ndarray, strata: int, amplitudes: np.ndarray, noise: np.ndarray
) -> None:
    """`noise` [cell, lane, 2] takes a real and an imaginary deviate, times the cell's amplitude."""
    lanes, parts = load(realizations, 0), np.empty((2, LANES), np.float32)
    for cell in range(amplitudes.size):
        for part in range(2):
            store(
                parts,
                part * LANES,
                normal(hash_pair(key, 2 * cell + part), lanes, strata) * at(amplitudes, cell),
            )
        for i in range(LANES):
            put(noise, 2 * (cell * LANES + i), at(parts, i))
            put(noise, 2 * (cell * LANES + i) + 1, at(parts, LANES + i))


@kernel
def _add_rows(source: np.ndarray, rows: np.ndarray, column: int, values: np.ndarray) -> None:
    for row in range(len(rows)):
        place = row * values.shape[1] + column
        store(values, place, load(values, place) + load(source, rows[row] * LANES))
