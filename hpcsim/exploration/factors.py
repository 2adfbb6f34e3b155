"""The correlations between variables that are simulated together and the factors that stand for them."""

import numpy as np

from hpcsim.model.grades import GradeModel
from hpcsim.transforms.normal_score import NormalScore


def loadings(grades: GradeModel) -> np.ndarray:
    """Return the weighted correlations [variable, factor] of the variables' normal scores with the factors.

    Log-ratios and projection pursuit are not linear, so no matrix of the transform would say as much.
    """
    samples = grades.samples
    table = np.full((len(grades.variables), len(grades.fields)), np.nan)
    for row, values in zip(table, samples.values.T, strict=True):
        known = np.isfinite(values) & (samples.weights > 0)
        values, weights = values[known], samples.weights[known]
        if len(values) > 2 and np.ptp(values):
            scores = NormalScore.fit(values, weights)[0].apply(values)
            moments = np.cov(scores, grades.scores[known].T, aweights=weights, bias=True)
            row[:] = moments[0, 1:] / np.sqrt(moments[0, 0] * np.diag(moments)[1:]).clip(1e-12)
    return table
