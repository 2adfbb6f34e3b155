"""Each block's chances of the truncated Gaussian types, the steering to targets, and the zone of doubt."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hpcsim.geometry.fields import BlockField
from hpcsim.geometry.grid import turn
from hpcsim.kriging.nodes import NodeWeights
from hpcsim.kriging.solve import krige
from hpcsim.methods.categories.drawn import add_logged
from hpcsim.methods.categories.trends import Trend
from hpcsim.methods.categories.truncated import Fork, Logged, chance_above
from hpcsim.methods.problem import Ensemble
from hpcsim.parallel.halo import Share

RAREST = 0.004  # A type that is less likely than this anywhere in a block is not simulated there.
_BETWEEN = 1 / 16  # The variance between the corners and the centre, over that from one to the other.
_CHUNK, _MOST_STEERING, _UNIT = 2**14, 6.0, 2**20


class Outline(NamedTuple):
    """The maps of truncated Gaussians: each block's likeliest and possible types, and their chances."""

    forks: tuple[Fork, ...]  # The forks, with any steering to the targets.
    codes: BlockField
    rivals: BlockField
    chances: np.ndarray  # float32 [type, block], of this rank's part
    shares: np.ndarray  # [type]: of the volume, in the mean


class _Heights(NamedTuple):
    """The chances that a rock type's latent field is above 0 in each block, as standard normal quantiles."""

    centre: np.ndarray  # The quantile at the block's centre.
    highest: np.ndarray  # The highest quantile among the block's nodes.
    lowest: np.ndarray  # The lowest quantile among the block's nodes.
    deviation: np.ndarray  # The kriging standard deviation, which is 0 at the samples.
    leverage: np.ndarray  # The rise in the quantiles when one such deviation is added to the field.


def outline(
    samples: Logged,
    forks: list[Fork],
    oldest: int,
    share: Share,
    volumes: np.ndarray,
    targets: np.ndarray,
    most: int,
) -> Outline:
    """Map the chances of the rock types in this rank's `share`, steered to any `targets`. Collective.

    `volumes` are those of the share's blocks, and `targets` are shares of the volume, or NaN. Each block is
    kriged from the `most` nearest samples.
    """
    from scipy.special import ndtr

    blocks, team = share.part.blocks, share.team
    kind = np.min_scalar_type(2 ** len(samples.names) - 1)
    chances, rivals = np.zeros((len(samples.names), len(blocks)), np.float32), np.zeros(len(blocks), kind)
    left, possibly_left, steered = np.ones(len(blocks)), np.ones(len(blocks)), []
    total = team.total(int(volumes.sum()))

    def share_of(own: np.ndarray, rows: np.ndarray | slice = slice(None)) -> float:
        """Return the share of the volume that these chances give, summed alike on any ranks."""
        return team.total(int(np.sum(np.rint(own * _UNIT).astype(np.int64) * volumes[rows]))) / _UNIT / total

    goals = _goals(targets, [fork.code for fork in forks], oldest)
    for fork in forks:
        rows = np.flatnonzero(possibly_left > RAREST)
        heights, push = _heights(samples, fork, share, blocks[rows], most), 0.0
        if np.isfinite(goal := goals(fork.code, share_of(left))):
            for step in _MOST_STEERING / 2.0 ** np.arange(1, 16):
                push += step * np.sign(
                    goal - share_of(left[rows] * ndtr(heights.centre + push * heights.leverage), rows)
                )
            added = (push * heights.deviation).astype(np.float32)
            fork = replace(fork, steering=share.gathered(blocks[rows], added, 0))
        above, most_of, least_of = (ndtr(each + push * heights.leverage) for each in heights[:3])
        chances[fork.code, rows], left[rows] = left[rows] * above, left[rows] * (1 - above)
        rivals[rows[possibly_left[rows] * most_of > RAREST]] |= kind.type(1 << fork.code)
        possibly_left[rows] *= 1 - least_of
        steered.append(fork)
    chances[oldest] = left
    likeliest = chances.argmax(axis=0)
    rivals |= ((possibly_left > RAREST).astype(kind) << kind.type(oldest)) | (
        kind.type(1) << likeliest.astype(kind)
    )
    add_logged(share.part, rivals, samples.points, samples.codes)
    fields = share.gathered(blocks, likeliest.astype(np.int16), -1), share.gathered(blocks, rivals, 0)
    return Outline(tuple(steered), *fields, chances, np.array([share_of(each) for each in chances]))


def _goals(targets: np.ndarray, order: list[int], oldest: int) -> Callable[[int, float], float]:
    """Return a function that gives the share of the volume that a rock type should take, or NaN for any.

    It takes the type's code and the share that the younger types have left. The oldest type has no latent
    field. The last one without a target of its own makes room for it.
    """
    free = [code for code in order if np.isnan(targets[code])]

    def goal(code: int, left: float) -> float:
        if free and code == free[-1]:
            return left - targets[[*order[order.index(code) + 1 :], oldest]].sum()
        return float(targets[code])

    return goal


def _heights(samples: Logged, fork: Fork, share: Share, blocks: np.ndarray, most: int) -> _Heights:
    """Return the chances that a rock type's latent field is above 0 in each of the `blocks`.

    The variogram bounds how far a block's nodes can differ from its centre. Where that leaves doubt, the
    block's corners are kriged too.
    """
    from scipy.special import ndtri

    grid, found, covariance = share.grid, np.empty((5, len(blocks))), fork.covariance
    problem = fork.problem(samples.logs(fork.code, fork.rows), "", most, Ensemble(1, 0))
    steps = (np.indices((2, 2, 2)).reshape(3, -1).T - 0.5) * np.subtract(grid.discretization, 1)
    corners = turn(np.unique(steps, axis=0), grid.node_steps.T)
    within = 2 * (covariance.variogram(corners).max() - covariance.nugget).clip(0)
    for start in range(0, len(blocks), _CHUNK):
        own, some = found[:, start : start + _CHUNK], blocks[start : start + _CHUNK]
        kriged = problem.krige_nodes(replace(grid, discretization=(1, 1, 1)), some, most)
        centres = grid.to_world(grid.block_indices(some))
        estimates, variance = fork.estimates(kriged, centres), kriged.variance
        own[:3] = ndtri(chance_above(estimates, variance).clip(1e-9, 1 - 1e-9))
        own[3:] = np.sqrt([variance, variance / (variance + estimates.var(axis=1)).clip(1e-12)])
        if len(corners) == 1:
            continue
        # A guide or a trend may change within a block by more than the residual does.
        swing, hidden = _within(fork.trend, centres, corners)
        spread = within + swing**2
        if fork.guide:
            spread += (fork.weight / 3) ** 2 * (np.abs(fork.guide.at(centres)) < 0.99)
        near = np.flatnonzero(np.abs(chance_above(estimates, variance + spread) - 0.5) < 0.5 - RAREST)
        targets, neighbours = centres[near, None] + corners, kriged.neighbours[near]
        there = NodeWeights(
            neighbours.repeat(len(corners), axis=0), *krige(covariance, targets, problem.points, neighbours)
        )
        values = fork.estimates(there, targets.reshape(-1, 3))
        heights = ndtri(chance_above(values, there.variance + _BETWEEN * within).clip(1e-9, 1 - 1e-9))
        heights = np.column_stack([heights.reshape(-1, len(corners)), own[0, near]])
        own[1:3, near] = heights.max(axis=1), heights.min(axis=1)
        own[1, near] += hidden[near] / np.sqrt(variance[near] + _BETWEEN * within).clip(1e-4)
    return _Heights(*found)


def _within(trend: Trend | None, centres: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """Return [2, block]: how far a trend strays from its value at the centre, and how far it peaks unseen.

    A sheet that is thinner than the blocks can pass between a block's centre and its corners.
    """
    if trend is None:
        return np.zeros((2, len(centres)))
    points = centres[:, None] + np.vstack([np.zeros(3), corners])
    seen, highest = trend.at(points.reshape(-1, 3)).reshape(points.shape[:2]), trend.highest(points)
    return np.array(
        [np.maximum(highest - seen[:, 0], seen[:, 0] - seen.min(axis=1)), highest - seen.max(axis=1)]
    )
