"""Each block's chances of the truncated Gaussian types, the steering to targets, and the zone of doubt."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hpcsim.geometry.fields import BlockField, PackedField
from hpcsim.geometry.grid import turn
from hpcsim.methods.categories.truncated import Fork, Logged, chance_above
from hpcsim.methods.problem import Ensemble
from hpcsim.parallel.halo import Share

RAREST = 0.004  # A type that is less likely than this anywhere in a block is not simulated there.
_CHUNK, _MOST_STEERING, _UNIT = 2**16, 6.0, 2**20


class Outline(NamedTuple):
    forks: tuple[Fork, ...]  # With their steering.
    codes: BlockField
    rivals: BlockField
    chances: np.ndarray  # float32 [type, block], of this rank's part
    shares: np.ndarray  # [type]: of the volume, in the mean


class _Heights(NamedTuple):
    """Per block, as standard normal quantiles."""

    centre: np.ndarray  # The chance that a fork's field is above 0 at the centre,
    anywhere: np.ndarray  # and at a point that may be as far off as the block's nodes are.
    deviation: np.ndarray  # Of kriging, which is 0 at the samples.
    leverage: np.ndarray  # What adding that to the field adds to the heights.


def outline(
    samples: Logged,
    forks: list[Fork],
    oldest: int,
    share: Share,
    volumes: np.ndarray,
    targets: np.ndarray,
    most: int,
) -> Outline:
    """`volumes` are of the part's blocks, and `targets` are shares or NaN. Collective."""
    from scipy.special import ndtr

    grid, blocks, team = share.grid, share.part.blocks, share.team
    kind = np.min_scalar_type(2 ** len(samples.names) - 1)
    chances, rivals = np.zeros((len(samples.names), len(blocks)), np.float32), np.zeros(len(blocks), kind)
    left, possibly_left, steered = np.ones(len(blocks)), np.ones(len(blocks)), []
    total = team.total(int(volumes.sum()))

    def share_of(own: np.ndarray, rows: np.ndarray | slice = slice(None)) -> float:
        """From whole numbers, which add up alike on any ranks."""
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
            fork = replace(fork, steering=PackedField.of(grid, _gathered(share, blocks[rows], added, 0)))
        above, somewhere = (ndtr(each + push * heights.leverage) for each in heights[:2])
        chances[fork.code, rows], left[rows] = left[rows] * above, left[rows] * (1 - above)
        rivals[rows] |= (possibly_left[rows] * np.maximum(above, somewhere) > RAREST).astype(
            kind
        ) << kind.type(fork.code)
        possibly_left[rows] *= 1 - np.minimum(above, somewhere)
        steered.append(fork)
    chances[oldest] = left
    likeliest = chances.argmax(axis=0)
    rivals |= ((possibly_left > RAREST).astype(kind) << kind.type(oldest)) | (
        kind.type(1) << likeliest.astype(kind)
    )
    codes, possible = (
        _gathered(share, blocks, likeliest.astype(np.int16), -1),
        _gathered(share, blocks, rivals, 0),
    )
    holders = grid.block_of(samples.points)
    np.bitwise_or.at(
        possible.reshape(-1), holders[holders >= 0], kind.type(1) << samples.codes[holders >= 0].astype(kind)
    )
    fields = PackedField.of(grid, codes), PackedField.of(grid, possible * (codes >= 0))
    return Outline(tuple(steered), *fields, chances, np.array([share_of(each) for each in chances]))


def _goals(targets: np.ndarray, order: list[int], oldest: int) -> Callable[[int, float], float]:
    """From a fork's type and the share that is left to it, the share that it should take, or NaN.

    The oldest type has no fork. The last one without a target of its own makes room for it.
    """
    free = [code for code in order if np.isnan(targets[code])]

    def goal(code: int, left: float) -> float:
        if free and code == free[-1]:
            return left - targets[[*order[order.index(code) + 1 :], oldest]].sum()
        return float(targets[code])

    return goal


def _heights(samples: Logged, fork: Fork, share: Share, blocks: np.ndarray, most: int) -> _Heights:
    from scipy.special import ndtri

    grid, found = share.grid, np.empty((4, len(blocks)))
    centres = replace(grid, discretization=(1, 1, 1))
    problem = fork.problem(samples.logs(fork.code, fork.rows), "", most, Ensemble(1, 0))
    corners = (np.indices((2, 2, 2)).reshape(3, -1).T - 0.5) * np.subtract(grid.discretization, 1)
    covariance = fork.covariance
    within = 2 * (covariance.variogram(turn(corners, grid.node_steps.T)).max() - covariance.nugget).clip(0)
    for start in range(0, len(blocks), _CHUNK):
        own = slice(start, start + _CHUNK)
        kriged = problem.krige_nodes(centres, blocks[own], most)
        prior = fork.prior(grid.to_world(grid.block_indices(blocks[own])))
        estimates, variance = fork.residuals(kriged) + prior.astype(np.float32)[:, None], kriged.variance
        # A guide may change within a block by more than the residual does.
        spread = within + (fork.weight / 3) ** 2 * (grid.nodes_per_block > 1) * (
            np.abs(prior - fork.mean) < 0.99 * fork.weight
        )
        found[:2, own] = [
            ndtri(chance_above(estimates, each).clip(1e-9, 1 - 1e-9))
            for each in (variance, variance + spread)
        ]
        found[2:, own] = np.sqrt([variance, variance / (variance + estimates.var(axis=1)).clip(1e-12)])
    return _Heights(*found)


def _gathered(share: Share, blocks: np.ndarray, values: np.ndarray, blank: int) -> np.ndarray:
    """Over the whole grid (z, y, x), from all ranks. Collective."""
    whole = np.full(share.grid.shape[::-1], blank, values.dtype)
    for numbers, own in share.team.all_gather((blocks, values)):
        whole.flat[numbers] = own
    return whole
