"""Values at targets, from known points: their kriging, their weighted walks, and white noise."""

import numpy as np

from hpcsim.errors import InputError
from hpcsim.geometry.grid import Grid
from hpcsim.kriging.nodes import NodeWeights
from hpcsim.methods.problem import Problem
from hpcsim.methods.walks.steps import MOST_STEPS, Walks
from hpcsim.random.deviates import fill_normal


class Residual:
    """`places` [target] key the noise. Without a `step`, each target's walks get its kriging variance."""

    def __init__(
        self,
        problem: Problem,
        grid: Grid,
        lag: float,
        points: np.ndarray,
        targets: np.ndarray,
        places: np.ndarray,
        kriged: NodeWeights,
    ):
        self.problem, self.places, self.variance = problem, places, kriged.variance
        self.shift = kriged.shift
        metric = problem.covariance.nearness()
        # Distances are true along the axis of shortest range, and shrink along the others.
        ruler = metric / np.linalg.norm(metric[:, : grid.dimension], 2) / lag
        self.walks = Walks(points, targets, kriged, ruler)
        if self.walks.longest >= MOST_STEPS:
            cause = f"a walk would take {MOST_STEPS:,} steps or more"
            raise InputError(cause, "Lengthen the lag, or shorten search.radii.", place="random_walk.lag")
        # Where no walk arrives, noise stands in for it. On a point, the variance is 0.
        nugget = np.minimum(np.float32(problem.covariance.nugget), self.variance)
        self.noise = np.where(self.walks.spread > 1e-30, nugget, self.variance)

    def scales(self, step: float | None) -> np.ndarray:
        if step is not None:
            return np.full(len(self.noise), step, np.float32)
        return np.sqrt((self.variance - self.noise) / np.maximum(self.walks.spread, np.float32(1e-30)))

    def draw(
        self, field: int, realizations: np.ndarray, known: np.ndarray, step: float | None, values: np.ndarray
    ) -> None:
        fill_normal(
            self.problem.key("walk nugget", field), self.places, realizations, 0, np.sqrt(self.noise), values
        )
        self.walks.add(self.problem.key("walks", field), realizations, known, self.scales(step), values)
        if self.shift is not None:
            values += self.shift[:, None].astype(np.float32)
