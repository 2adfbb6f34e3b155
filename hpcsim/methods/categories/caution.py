"""A last test of a fitted latent field: whether its confident statements come true, as a run makes them.

The fit judges a field by its sites, which leave out much of the logs and so state milder chances.
"""

from dataclasses import replace

import numpy as np

from hpcsim.geometry.ellipsoid import Ellipsoid
from hpcsim.geometry.grid import turn
from hpcsim.methods.categories.latent_fit import Shape
from hpcsim.methods.categories.order import down_holes
from hpcsim.methods.categories.truncated import Fork, Logged, left_out_chances

_LEAST_HOLES = 100  # Fewer holes with the type cannot show that a chance is some points too high.
_CONFIDENT, _SHORTER, _MOST_STEPS, _FOLDS = 0.8, 0.7, 3, 2


def cautious(fork: Fork, shape: Shape, samples: Logged, most: int) -> Shape:
    """Return a latent field's `shape`, with its ranges across the holes cut until it is not overconfident."""
    if len(np.unique(samples.holes[samples.codes == fork.code])) < _LEAST_HOLES:
        return shape
    holes = np.unique(samples.holes, return_inverse=True)[1]
    for _ in range(_MOST_STEPS):
        chances = left_out_chances(replace(fork, covariance=shape.covariance), samples, holes % _FOLDS, most)
        if not is_too_sure(chances[fork.rows], samples.codes[fork.rows] == fork.code, holes[fork.rows]):
            break
        radii = np.array(shape.ranges.radii) * _SHORTER ** _across_holes(samples, shape.ranges.axes)
        shape = replace(shape, ranges=Ellipsoid.of(radii.tolist(), shape.ranges.angles))
    return shape


def _across_holes(samples: Logged, axes: np.ndarray) -> np.ndarray:
    """Return 1 for an axis that is square to all holes, and down to 0 for one that they all follow."""
    order = down_holes(samples.points, samples.holes)[0]
    steps = np.diff(samples.points[order], axis=0)[np.diff(samples.holes[order]) == 0]
    along = np.square(turn(steps, axes))
    return 1 - (along / along.sum(axis=1, keepdims=True)).sum(axis=0) / max(len(steps), 1)


def is_too_sure(chances: np.ndarray, truths: np.ndarray, holes: np.ndarray) -> bool:
    """Return whether confident `chances` prove wrong more often than they state, by over a standard error."""
    doubts = np.minimum(chances, 1 - chances)
    excess = np.bincount(holes, (((chances > 0.5) != truths) - doubts) * (doubts < 1 - _CONFIDENT))
    return bool(excess.sum() > np.sqrt(excess @ excess))
