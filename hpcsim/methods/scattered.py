"""Sequential simulation at scattered points, which serves any covariance, orientation and mean."""

from dataclasses import replace

import numpy as np

from hpcsim.geometry.grid import Grid
from hpcsim.kriging.earlier import EarlierSearch, earlier_unfolded
from hpcsim.kriging.nodes import add_weighted
from hpcsim.kriging.search import place_keys
from hpcsim.methods.problem import Problem
from hpcsim.random.deviates import normal_table


def drawn_in_turn(problem: Problem, grid: Grid, points: np.ndarray, lanes: np.ndarray) -> np.ndarray:
    """Return the fields [field, point, lane] at distinct `points` in the simulated blocks.

    The points take turns in an order that their places alone set, so linked grades follow one path. Each is
    kriged from the samples and from the nearest earlier points.
    """
    from scipy.sparse import csr_array, eye_array
    from scipy.sparse.linalg import spsolve_triangular

    problem, count, order = replace(problem, cell=None), len(problem.points), np.argsort(place_keys(points))
    points = points[order]
    samples = problem.sample_search().find(points, min(problem.most_samples, count))
    earlier = _earlier(problem, points)
    found = np.hstack([samples, np.where(earlier < 0, earlier, earlier + count)]).astype(np.int32)
    secondary = problem.mean.at(count, grid, grid.node_of(points))
    _, weights, variance, shift = problem.krige(
        points, np.vstack([problem.points, points]), found, (secondary, secondary[count:]), None
    )
    of_samples, of_earlier = (np.ascontiguousarray(each) for each in np.hsplit(weights, [samples.shape[1]]))
    rows, slots = np.nonzero(earlier >= 0)
    entries = of_earlier[rows, slots].astype(float), (rows.astype(np.int32), earlier[rows, slots])
    system = csr_array(eye_array(len(points)) - csr_array(entries, shape=(len(points), len(points))))
    fields = np.empty((len(problem.values), len(points), len(lanes)), np.float32)
    for field in range(len(fields)):
        stream = problem.stream("scattered points", field)
        own = normal_table(stream, place_keys(points), lanes, problem.ensemble.hypercube)
        own *= np.sqrt(variance.clip(0))[:, None]
        if shift is not None:
            own += shift[:, None].astype(np.float32)
        values = np.broadcast_to(problem.sample_values(field, np.arange(count), lanes), (count, len(lanes)))
        add_weighted(samples, of_samples, np.array(values, order="C"), own)
        fields[field, order] = spsolve_triangular(system, own.astype(float))
    return fields


def _earlier(problem: Problem, points: np.ndarray) -> np.ndarray:
    """Return each point's neighbours [point, k] among those before it, but for any that lie on a sample."""
    turns, rules, most = np.arange(len(points)), problem.neighbourhood, max(problem.most_nodes, 1)
    if problem.orientation:
        found = earlier_unfolded(points, turns, problem.orientation, rules.metric, most)[1]
    else:
        found = EarlierSearch(points, rules.metric, problem.ellipsoid.matrix).finder(turns, most)(turns)
    is_on_sample = np.isin(place_keys(points), place_keys(problem.points))
    return np.where(is_on_sample[found], -1, found)[:, : problem.most_nodes].astype(np.int32)
