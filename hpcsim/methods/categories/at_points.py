"""A conditional Gaussian field at scattered points, such as the samples of holes that were left out."""

import numpy as np

from hpcsim.kriging.earlier import PointSimulator
from hpcsim.kriging.nodes import add_weighted
from hpcsim.kriging.solve import krige
from hpcsim.methods.problem import Problem
from hpcsim.random.deviates import padded


def field_at(problem: Problem, points: np.ndarray) -> np.ndarray:
    """Return float32 values [point, padded realization] of the problem's first field, drawn jointly.

    As on a grid, an unconditional field is corrected by the kriging of its misfit at the samples.
    """
    ensemble, count = problem.ensemble, len(problem.points)
    lanes = padded(np.arange(ensemble.realizations))
    found = problem.sample_search().find(points, min(problem.most_samples, count))
    used = np.unique(found[found >= 0])
    places, which = np.unique(np.vstack([problem.points[used], points]), axis=0, return_inverse=True)
    simulator = PointSimulator(places, problem.covariance)
    free = simulator.draw(problem.key("at points", 0), range(ensemble.realizations))[which.ravel()][:, lanes]
    misfits = np.zeros((count, len(lanes)), np.float32)
    misfits[used] = problem.sample_values(0, used, lanes) - free[: len(used)]
    values = np.ascontiguousarray(free[len(used) :])
    add_weighted(found, krige(problem.covariance, points, problem.points, found).weights, misfits, values)
    return values
