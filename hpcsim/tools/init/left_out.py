"""A quick prediction of each hole from the others, by which `init` chooses among its candidates."""

import numpy as np
from scipy.spatial import KDTree

from hpcsim.tools.init.contents import HoleSamples
from hpcsim.tools.init.metals import richness
from hpcsim.tools.init.ore_types import BARREN, UNKNOWN

_FOLDS, _MOST_TRIED = 8, 4000
_FLATNESS = 5.0  # A step across a body counts as this many along it.
_FOR_TYPE, _FOR_GRADE = 2, 4  # Samples from each fold.
_CAP = 0.99  # The quantile of the grades above their mean. A few assays must not decide.


def unexplained_share(
    core: HoleSamples, normal: np.ndarray | None, codes: np.ndarray | None, is_waste: np.ndarray
) -> float:
    """Return the share of the grades' variance that is missed at holes which are left out.

    The holes are dealt into folds, and a sample is predicted by inverse distance from the nearest samples of
    each other fold. A body's `normal` shortens the reach across it. With the samples' types as `codes`, the
    prediction is the sum of each ore type's chance times its grade nearby. Otherwise all samples are pooled.
    A sample that `is_waste` and has no assay tells a prediction no grade, but should be predicted as 0.
    """
    values = richness(core.grades)
    is_assayed = np.isfinite(values)
    values = values.clip(max=np.quantile(values[values >= np.nanmean(values)], _CAP))
    values[is_waste & ~is_assayed] = 0
    points = core.points - core.points.mean(axis=0)
    if normal is not None:
        points = points + (_FLATNESS - 1) * np.outer(points @ normal, normal)
    folds = np.unique(core.holes.astype(str), return_inverse=True)[1] % _FOLDS
    tried = np.flatnonzero(is_assayed | is_waste)
    tried = tried[np.lexsort(core.points[tried].T)][:: len(tried) // _MOST_TRIED + 1]

    def nearby(known: np.ndarray, quantity: np.ndarray, count: int) -> np.ndarray:
        sums, weights = np.zeros((2, len(tried), quantity.shape[1]))
        for fold in np.unique(folds[known]):
            own, others = np.flatnonzero(known & (folds == fold)), folds[tried] != fold
            ranks = [*range(1, min(count, len(own)) + 1)]
            distances, found = KDTree(points[own]).query(points[tried[others]], ranks)
            closeness = 1 / (distances[..., None] ** 2 + 1e-12)
            sums[others] += (closeness * quantity[own[found]]).sum(axis=1)
            weights[others] += closeness.sum(axis=1)
        return sums / weights.clip(1e-300)

    if codes is None:
        predicted = nearby(is_assayed, values[:, None], _FOR_TYPE)[:, 0]
    else:
        ores = np.arange(BARREN + 1, codes.max() + 1)
        chances = nearby(codes != UNKNOWN, codes[:, None] == ores, _FOR_TYPE)
        grades = np.hstack([nearby(is_assayed & (codes == ore), values[:, None], _FOR_GRADE) for ore in ores])
        predicted = (chances * grades).sum(axis=1)
    return float(np.mean((predicted - values[tried]) ** 2) / max(values[tried].var(), 1e-300))
