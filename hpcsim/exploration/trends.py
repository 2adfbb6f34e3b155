"""Swaths that compare a trend with the samples that it was fitted to."""

from itertools import product

import numpy as np

from hpcsim.exploration.findings import TrendSwath
from hpcsim.geometry.grid import Grid
from hpcsim.model.grades import GradeModel
from hpcsim.transforms.chain import Chain
from hpcsim.transforms.fractions import FractionRatios
from hpcsim.transforms.logratio import LogRatio

_SLICES = 14


def swaths_of(grades: GradeModel, grid: Grid) -> list[TrendSwath]:
    """Return a swath along each of the grid's axes, for each variable or log-ratio that has a trend."""
    chain, samples, step = grades.transform, grades.samples, grades.transform.trend
    if not step:
        return []
    levels, trended = chain.levels(samples.points), [n for n, each in enumerate(step.trends) if each]
    scores = chain.with_trend(grades.scores, levels)[1].T
    trend = Chain((step,)).back_transform_fields(list(np.zeros(scores.shape, np.float32)), levels)
    residuals = step.apply(scores.T, levels).T
    places = (grid.origin + grid.to_indices(samples.points) * grid.spacing).T
    are_ratios, swaths = isinstance(chain.steps[0], LogRatio | FractionRatios), []
    for coordinate, axis in product(trended, range(grid.dimension)):
        edges = np.histogram_bin_edges(places[axis][samples.weights > 0], _SLICES)
        masses = np.histogram(places[axis], edges, weights=samples.weights)[0]
        middles, means = ((edges[1:] + edges[:-1]) / 2)[masses > 0], []
        for values in (scores[coordinate], trend[coordinate], residuals[coordinate]):
            sums = np.histogram(places[axis], edges, weights=samples.weights * values)[0]
            means.append(sums[masses > 0] / masses[masses > 0])
        name = f"Coordinate {coordinate + 1}" if are_ratios else grades.variables[coordinate]
        swaths.append(TrendSwath(name, axis, middles, *means))
    return swaths
