"""The uncertainty in the share of a point's variance that a block keeps.

That share decides how much richer than the cutoff the ore is. It hangs on the nugget and on the shortest
ranges, which sparse samples leave in doubt. It also hangs on the shapes of rich and poor ground, which no
variogram shows.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hpcsim.analysis.variograms.vecchia import Vecchia
from hpcsim.covariance.cells import block_share
from hpcsim.covariance.model import Covariance
from hpcsim.geometry.ellipsoid import Ellipsoid
from hpcsim.geometry.grid import Grid

_STEP = 0.05  # In the logarithm of a sill or a range.
_PRIOR = 1.0  # The standard error of such a logarithm, where the samples say nothing of it.
# The error of the share's logit that no number of samples removes. It was set on known deposits.
_NOT_GAUSSIAN = 0.2


def doubt_in_block_share(points: np.ndarray, scores: np.ndarray, covariance: Covariance, grid: Grid) -> float:
    """Return the standard error of the logit of the share of a point's variance that a block keeps.

    It comes from the samples' Fisher information on the sills and ranges of the `covariance`.
    """

    def logit(model: Covariance) -> float:
        share = np.clip(block_share(model, grid), 1e-6, 1 - 1e-6)
        return float(np.log(share / (1 - share)))

    samples = Vecchia(points, scores, covariance.nearness())
    errors, others = samples.errors(covariance), list(_perturbed_models(covariance, grid.dimension))
    slopes = np.array([errors.change_to(samples.errors(each)) for each in others]) / _STEP
    effects = (np.array([*map(logit, others)]) - logit(covariance)) / _STEP
    information = slopes @ slopes.T + np.eye(len(others)) / _PRIOR**2
    return float(np.sqrt(effects @ np.linalg.solve(information, effects) + _NOT_GAUSSIAN**2))


def _perturbed_models(covariance: Covariance, dimension: int) -> Iterator[Covariance]:
    """Yield the model after a small step in each sill, in each structure's size, and along each axis."""
    count, factor = len(covariance.structures), float(np.exp(_STEP))

    def stretched(factors: np.ndarray) -> Covariance:
        structures = (
            replace(each, ranges=Ellipsoid.of((own * each.ranges.radii).tolist(), each.ranges.angles))
            for each, own in zip(covariance.structures, np.broadcast_to(factors, (count, 3)), strict=True)
        )
        return replace(covariance, structures=tuple(structures))

    for weights in factor ** np.eye(count):
        pairs = zip(covariance.structures, weights.tolist(), strict=True)
        heavier = replace(covariance, structures=tuple(replace(s, sill=s.sill * w) for s, w in pairs))
        yield heavier.scaled(covariance.sill / heavier.sill)
        yield stretched(weights[:, None])
    yield from map(stretched, factor ** np.eye(3)[:dimension])
