"""The method of turning bands, and its unconditional field."""

from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from hpcsim.compiled.lanes import LANES, aligned
from hpcsim.geometry.grid import Grid
from hpcsim.geometry.patches import cover, patch_shape
from hpcsim.methods.bands.lines import draw_frequencies, lay_lines, own_amplitudes
from hpcsim.methods.bands.waves import BLOCK, PAIRS, TOGETHER, add_at_points, add_patch_sums, sum_on_patches
from hpcsim.methods.conditioning import Conditioned, conditioned_at, conditioning_cost
from hpcsim.methods.influence import HashedPoints, changed_blocks
from hpcsim.methods.method import NOT_SEQUENTIAL, ONE_ORIENTATION, Cost, Feature, Load, Method, Plan
from hpcsim.methods.problem import PlanRecord, Problem
from hpcsim.parallel.halo import Share
from hpcsim.random.deviates import normal_table

_PATCHES_AT_ONCE = 512
_LEAST_LINES = 250


@dataclass(frozen=True)
class TurningBands(Method):
    """The turning-bands method: a sum of random cosine waves, which is then conditioned by kriging.

    `lines` is the number of waves for each structure of the variogram. A node's value depends on no other
    node, so ranks exchange no values, and the field can be drawn at any point.
    """

    lines: int = 1000

    name = "turning-bands"
    features = frozenset(
        {
            Feature.VARIATION,
            Feature.HYPERCUBE,
            Feature.CELLS,
            Feature.DIRECT_BLOCKS,
            Feature.LOCAL_MEAN,
            Feature.UPDATE,
            Feature.SPANS,
            Feature.PARTS,
        }
    )
    reasons: ClassVar = {
        Feature.TABLE: "its waves need the spectrum of a formula",
        Feature.COLLOCATED: NOT_SEQUENTIAL,
        Feature.ORIENTATION: ONE_ORIENTATION,
    }

    def plan(self, problem: Problem, share: Share, path: int) -> Plan:
        return Conditioned(problem, share, partial(Bands, self.lines))

    def cost(self, load: Load) -> Cost:
        cost, problem = conditioning_cost(load), load.problem
        lines = _lines_each(problem, self.lines) * (len(problem.link.covariances) if problem.link else 1)
        waves = lines * len(problem.values) * (4.5e-11 * load.nodes + 1e-9 * len(problem.points))
        return cost._replace(draw_seconds=cost.draw_seconds + waves)

    def revise(self, old: Problem, new: Problem, share: Share) -> tuple[np.ndarray, PlanRecord]:
        return changed_blocks(
            HashedPoints.of(old), HashedPoints.of(new), old.most_samples, share
        ), old.history

    def draw_at(self, problem: Problem, grid: Grid, points: np.ndarray, lanes: np.ndarray) -> np.ndarray:
        return conditioned_at(problem, grid, points, lanes, partial(Bands, self.lines))


class Bands:
    """The unconditional turning-bands field, at some nodes of a grid and at the problem's `used` samples."""

    def __init__(self, lines: int, problem: Problem, grid: Grid, nodes: np.ndarray, used: np.ndarray):
        self.problem, self.grid = problem, grid
        self.lines = lay_lines(problem.pooled, grid, _lines_each(problem, lines))
        patches = cover(grid, nodes, patch_shape(grid, 2 * PAIRS))
        self.rows = patches.rows
        centres = np.pad(2 * patches.corners + patches.shape - 1, ((0, -len(self.rows) % TOGETHER), (0, 0)))
        self.centres = centres.astype(np.int32)
        self.spokes = np.ascontiguousarray((2 * patches.offsets - patches.shape + 1)[:PAIRS].T, np.int32)
        halves = 2 * grid.to_node_indices(problem.points[used])
        self.cells = _wrapped(np.rint(halves))
        self.fractions = (halves - np.rint(halves)).astype(np.float32)

    def add(self, field: int, realizations: np.ndarray, at_nodes: np.ndarray, at_points: np.ndarray) -> None:
        """Add the field, without its nugget, to `at_nodes` and `at_points` [node or sample, realization]."""
        problem, count = self.problem, len(self.lines.amplitudes)
        frequencies = np.zeros((3, count + -count % BLOCK))
        table = aligned((2, BLOCK, PAIRS), np.float32)
        sums = aligned((LANES, min(_PATCHES_AT_ONCE, len(self.centres)), 2, PAIRS), np.float32)
        keys = problem.key("lines", field), problem.stream("waves", field)
        coefficients = aligned((LANES, 2, frequencies.shape[1]), np.float32)
        for column in range(0, len(realizations), LANES):
            some = realizations[column : column + LANES]
            deviates = normal_table(keys[1], np.arange(2 * count), some, problem.ensemble.hypercube)
            coefficients[:, :, :count] = deviates.T.reshape(LANES, 2, count) * self.lines.amplitudes
            waves = []
            for place, realization in enumerate(dict.fromkeys(some.tolist())):  # Padding repeats the last.
                # A hypercube stratifies the coefficients, which needs the same waves in every realization.
                draw_frequencies(
                    self.lines, keys[0], 0 if problem.ensemble.hypercube else realization, frequencies
                )
                if problem.link:
                    coefficients[place, :, :count] *= own_amplitudes(
                        problem.covariance, problem.pooled, self.grid, frequencies[:, :count]
                    )
                waves.append((_wrapped(np.rint(frequencies % 2 * 2.0**31)), *coefficients[place]))
                single = frequencies.astype(np.float32)
                add_at_points(single, *waves[-1], self.cells, self.fractions, at_points[:, column + place])
                if problem.cell:
                    coefficients[place] *= _block_means(single, problem.cell.grid.discretization)
            sums[len(waves) :] = 0
            for start in range(0, len(self.rows), _PATCHES_AT_ONCE):
                chunk = slice(start, start + _PATCHES_AT_ONCE)
                for wave, own in zip(waves, sums, strict=False):
                    sum_on_patches(*wave, self.centres[chunk], self.spokes, table, own)
                add_patch_sums(sums, self.rows[chunk], column, at_nodes)


def _lines_each(problem: Problem, lines: int) -> int:
    """Return the number of lines per structure. Correlated grades pool their waves, so each needs fewer."""
    return max(lines // len(problem.link.covariances), min(lines, _LEAST_LINES)) if problem.link else lines


def _block_means(frequencies: np.ndarray, nodes: tuple[int, ...]) -> np.ndarray:
    """Return the factor by which averaging over a block's nodes scales each wave.

    `frequencies` [axis, wave] are in turns per block, and `nodes` is the block's discretization.
    """
    kept = np.ones(frequencies.shape[1], np.float32)
    for own, count in zip(frequencies, nodes, strict=True):
        turns = (np.arange(count, dtype=np.float32) - (count - 1) / 2) * (2 * np.pi / count)
        kept *= np.cos(turns[:, None] * own).mean(axis=0)
    return kept


def _wrapped(whole: np.ndarray) -> np.ndarray:
    """Convert whole numbers to int32, wrapping around on overflow as phases do."""
    return whole.astype(np.int64).astype(np.int32)
