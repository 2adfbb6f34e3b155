"""The nugget, extrapolated from the shortest lags."""

from dataclasses import replace

import numpy as np

from hpcsim.analysis.variograms.classes import classes_by_length
from hpcsim.analysis.variograms.misfit import Terms
from hpcsim.analysis.variograms.nested import ISOTROPIC, fit_single
from hpcsim.analysis.variograms.samples import Samples

_MAX_LAG = 6.5  # in sample spacings


def short_lag_nugget(samples: Samples, terms: Terms) -> float:
    """The intercept of one structure through the first lags, in units of the samples' variance."""
    # In clustered samples the median gap is a cluster's, and would leave too few pairs.
    gap = samples.spacing if samples.holes is not None else max(samples.spacing, samples.gaps.mean())
    max_lag = _MAX_LAG * gap
    classes = classes_by_length(samples, max_lag)
    if len(classes.values) < 3:
        return float(classes.values[-1]) if len(classes.values) else 1.0
    # A structure that is over within two samples cannot be told from a nugget.
    free = replace(terms, sill=None, nugget=None, shortest=2 * gap, longest=20 * max_lag)
    return float(fit_single(classes, free, np.eye(3), np.full(3, max_lag), ISOTROPIC).sills[0])
