"""Probes: the few nodes whose Gaussian values a run keeps, so that it can be checked at point support."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from hpcsim.geometry.ellipsoid import Ellipsoid
from hpcsim.geometry.fields import BlockField

REALIZATIONS = 64  # The most realizations whose values are kept.
_SPREAD, _RULERS = 2048, 200  # The most evenly spread probes, and the most rulers in each direction.
_MARKS = np.array([0, 1, 2, 4, 8, 12, 16, 24])  # Where the probes lie along a ruler, in steps.
LAGS = (1, 2, 4, 8, 12, 16, 24)  # The lags at which the variogram is measured, in steps.


@dataclass(frozen=True, eq=False)
class Probes:
    """A small set of a domain's nodes, with their simulated Gaussian values.

    Some are spread evenly through the domain, to check histograms. The others lie on *rulers*, which are
    short lines of nodes along each axis of continuity, to check variograms.
    """

    nodes: np.ndarray  # [probe]: the nodes' numbers, which increase
    spread: np.ndarray  # The indices of the probes that are spread evenly through the domain.
    steps: np.ndarray  # [direction, axis]: the step along a ruler, in nodes
    rulers: np.ndarray  # [direction, ruler, mark]: probes at multiples of the step, or -1
    values: np.ndarray  # float32 [field, realization, probe], NaN where left out

    @classmethod
    def lay(cls, domain: BlockField, ellipsoid: Ellipsoid, fields: int, realizations: int) -> "Probes":
        """Choose the probes of a `domain`, and return them with values that are all NaN.

        The rulers follow the axes of the `ellipsoid`, and are about as long as its radii, or half the domain.
        """
        grid, rng, per_block = domain.grid, np.random.default_rng(0), domain.grid.nodes_per_block
        count = min(_SPREAD, domain.count * per_block)
        bounds = np.arange(count + 1) * (domain.count * per_block) // max(count, 1)
        block, inner = np.divmod(rng.integers(bounds[:-1], bounds[1:]), per_block)
        within = np.transpose(np.unravel_index(inner, grid.discretization))
        spread = grid.block_indices(domain.nth(block)) * grid.discretization + within
        steps = np.zeros((grid.dimension, 3), np.int64)
        for step, axis, radius in zip(steps, ellipsoid.axes, ellipsoid.radii, strict=False):
            along = grid.axes @ axis / grid.node_spacing
            span = np.ptp(spread / (along @ along) @ along) if count else 0.0
            step[:] = np.rint(along * max(min(radius, span / 2) / _MARKS[-1], 1 / np.abs(along).max()))
        starts = spread[rng.permutation(count)[:_RULERS]]
        marks = starts[:, None] + (_MARKS[:, None] - 4) * steps[:, None, None]
        clipped = marks.clip(0, grid.node_shape - 1)
        is_active = domain.at((clipped // grid.discretization).reshape(-1, 3)).reshape(marks.shape[:-1])
        is_active &= (marks == clipped).all(axis=-1)
        numbering = grid.node_numbering
        nodes = np.union1d(spread @ numbering, marks[is_active] @ numbering)
        rulers = np.where(is_active, nodes.searchsorted(marks @ numbering), -1).astype(np.int16)
        values = np.full((fields, min(realizations, REALIZATIONS), len(nodes)), np.nan, np.float32)
        return cls(nodes, nodes.searchsorted(spread @ numbering).astype(np.int16), steps, rulers, values)

    def variogram(self, field: int, direction: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return one field's experimental variogram along the rulers of one direction.

        The three arrays are the lags that have enough pairs, in steps; their numbers of pairs; and the
        variogram [realization, lag].
        """
        is_known = np.append(np.isfinite(self.values[field, 0]), False)
        lags, counts, values = [], [], []
        for lag in LAGS:
            ends = [pair for pair in combinations(range(len(_MARKS)), 2) if np.ptp(_MARKS[list(pair)]) == lag]
            pairs = np.unique(self.rulers[direction][:, ends].reshape(-1, 2), axis=0)
            if len(pairs := pairs[is_known[pairs].all(axis=1)]) >= 10:
                lags.append(lag)
                counts.append(len(pairs))
                values.append(np.square(np.diff(self.values[field][:, pairs], axis=2)).mean(axis=(1, 2)) / 2)
        return np.array(lags), np.array(counts), np.reshape(values, (len(lags), self.values.shape[1])).T
