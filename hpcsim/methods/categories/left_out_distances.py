"""The probabilities that signed distances state at samples whose holes are left out."""

import numpy as np

from hpcsim.kriging.search import Neighbourhood, SampleSearch
from hpcsim.kriging.solve import krige, weighted_sum
from hpcsim.methods.categories.anisotropy import Rocks, signed_distances
from hpcsim.methods.categories.outline import probabilities

_FOLDS = 10


def left_out_probabilities(rocks: Rocks, offsets: np.ndarray, gamma: float, most: int) -> np.ndarray:
    """[type, sample], from the `most` nearest samples of the other folds of whole holes.

    The distances are measured again without the fold, since they would tell where its contacts are.
    A type that only the fold has gets no probability.
    """
    folds, types = np.unique(rocks.holes, return_inverse=True)[1] % _FOLDS, len(rocks.names)
    stated = np.zeros((types, len(folds)), np.float32)
    for fold in np.unique(folds):
        tried, known = np.flatnonzero(folds == fold), folds != fold
        present, codes = np.unique(rocks.codes[known], return_inverse=True)
        if len(present) < 2:  # No contact is left, or with a single hole, nothing.
            stated[:, tried] = np.isin(np.arange(types), present)[:, None] if len(present) else 1 / types
            continue
        targets, points = rocks.points[tried], rocks.points[known]
        distances, kriged = (
            signed_distances(points, codes, rocks.anisotropy),
            np.empty((len(present), len(tried))),
        )
        covariances = [rocks.covariances[code] for code in present]
        for covariance in dict.fromkeys(covariances):
            search = SampleSearch(points, Neighbourhood(covariance.nearness(), spread=True))
            found = search.find(targets, min(most, len(points)))
            weights = krige(covariance, targets, points, found, ordinary=True).weights
            for row in (row for row, own in enumerate(covariances) if own == covariance):
                kriged[row] = weighted_sum(weights, found, distances[row])
        stated[present[:, None], tried] = probabilities(kriged + offsets[present, None], gamma)
    return stated
