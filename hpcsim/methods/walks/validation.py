"""Cross-validation: simulating at each sample from the other holes, with no auxiliary points."""

import numpy as np

from hpcsim.geometry.grid import Grid
from hpcsim.kriging.nodes import NodeWeights
from hpcsim.kriging.search import place_keys
from hpcsim.kriging.solve import krige
from hpcsim.methods.problem import Problem
from hpcsim.methods.walks.residual import Residual
from hpcsim.random.deviates import padded


def cross_validate(problem: Problem, grid: Grid) -> np.ndarray:
    """Gaussian values [field, sample, padded realization]. The problem's `past` gives the steps."""
    points, search = problem.points, problem.sample_search()
    found = search.find(points, min(problem.most_samples, len(points)), barred=search.holes)
    kriged = NodeWeights(found, *krige(problem.covariance, points, points, found, problem.ordinary))
    residual = Residual(problem, grid, points, points, place_keys(points), kriged)
    realizations = padded(np.arange(problem.simulation.realizations))
    values = np.empty((*problem.values.shape, len(realizations)), np.float32)
    for field, step in enumerate(problem.past["steps"]):
        known = np.repeat(problem.values[field, :, None].astype(np.float32), len(realizations), axis=1)
        residual.draw(field, realizations, known, step, values[field])
    return values
