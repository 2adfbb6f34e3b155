"""What signed distances state at samples whose holes are left out."""

import numpy as np

from hpcsim.kriging.search import Neighbourhood, SampleSearch, shape_keys
from hpcsim.kriging.solve import krige, weighted_sum
from hpcsim.methods.categories.anisotropy import Rocks, signed_distances

_FOLDS = 10


def left_out_distances(rocks: Rocks, most: int, most_tried: int | None = None) -> np.ndarray:
    """Return [2, type, sample]: the distances and their signs, kriged from the other folds of whole holes.

    The distances are measured again without the fold, since they would tell where its contacts are.
    A type that only the fold has is infinitely far, as are all at a fold's samples past the `most_tried`.
    """
    folds, order = (
        np.unique(rocks.holes, return_inverse=True)[1] % _FOLDS,
        np.argsort(shape_keys(rocks.points)),
    )
    kriged = np.ones((2, len(rocks.names), len(folds)))
    kriged[0] = np.inf
    for fold in np.unique(folds):
        tried, known = order[folds[order] == fold][:most_tried], folds != fold
        present, codes = np.unique(rocks.codes[known], return_inverse=True)
        if len(present) < 2:  # No contact is left, or with a single hole, nothing.
            for code in present if len(present) else range(len(rocks.names)):
                kriged[:, code, tried] = 0
            continue
        targets, points = rocks.points[tried], rocks.points[known]
        distances = signed_distances(points, codes, rocks.anisotropy)
        covariances = [rocks.covariances[code] for code in present]
        for covariance in dict.fromkeys(covariances):
            search = SampleSearch(points, Neighbourhood(covariance.nearness(), spread=True))
            found = search.find(targets, min(most, len(points)))
            weights = krige(covariance, targets, points, found, ordinary=True).weights
            for row in (row for row, own in enumerate(covariances) if own == covariance):
                kriged[0, present[row], tried] = weighted_sum(weights, found, distances[row])
                kriged[1, present[row], tried] = weighted_sum(weights, found, np.sign(distances[row])).clip(
                    -1, 1
                )
    return kriged
