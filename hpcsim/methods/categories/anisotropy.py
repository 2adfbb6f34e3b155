"""Signed distances of the samples, and the one anisotropy that all rock types' distances are measured in."""

from dataclasses import dataclass

import numpy as np

from hpcsim.covariance.model import Covariance, Structure
from hpcsim.geometry.ellipsoid import Ellipsoid
from hpcsim.geometry.grid import turn
from hpcsim.kriging.search import Neighbourhood, SampleSearch, nearest
from hpcsim.kriging.solve import krige, weighted_sum


@dataclass(frozen=True, eq=False)
class Rocks:
    """The logged samples of a signed-distance model, with their distances and those distances' models."""

    names: tuple[str, ...]
    points: np.ndarray  # [sample, 3]
    holes: np.ndarray  # [sample]: numbers
    codes: np.ndarray  # [sample]: indices of `names`
    anisotropy: Ellipsoid
    distances: np.ndarray  # [type, sample]: negative inside
    covariances: tuple[Covariance, ...]  # [type]: of its distances' normal scores, with a sill of 1
    hole_names: np.ndarray | None = None  # [sample]


def signed_distances(points: np.ndarray, codes: np.ndarray, anisotropy: Ellipsoid) -> np.ndarray:
    """Return each sample's distance [type, sample] to the nearest sample across that type's contact.

    It is negative inside the type. Distances are true along the shortest axis of the `anisotropy`, and shrink
    along the others.
    """
    metric = anisotropy.matrix * min(anisotropy.radii)
    distances = np.empty((codes.max() + 1, len(points)))
    for code, own in enumerate(distances):
        for side, sign in ((codes == code, -1), (codes != code, 1)):
            across = points[~side][nearest(points[~side], points[side], 1, metric)[:, 0]]
            own[side] = sign * np.linalg.norm(turn(across - points[side], metric), axis=1)
    return distances


_FOLDS, _MOST_TRIED, _NEIGHBOURS = 6, 2000, 32


def pooled(indicators: list[Covariance], counts: np.ndarray, dimension: int) -> Ellipsoid:
    """Return the mean shape of the types' indicator variograms, weighted by each indicator's variance."""
    form = np.zeros((dimension, dimension))
    for covariance, count in zip(indicators, counts, strict=False):
        matrix = covariance.nearness()[:, :dimension]
        form += count * (counts.sum() - count) * matrix.T @ matrix / np.square(matrix).sum()
    return Ellipsoid.of_form(np.linalg.inv(form))


def shapes_near(fitted: Ellipsoid, dimension: int) -> list[Ellipsoid]:
    """Return the `fitted` shape and some rounder or flatter ones, as candidates for the anisotropy.

    Indicators seen in a few holes often show an elongation that is only chance.
    """
    a, b, c = np.divide(fitted.radii, min(fitted.radii))
    shapes: list[tuple[float, ...]] = [(1, 1), (a**0.5, 1), (a, 1)]
    if dimension == 3:
        shapes = [*((n * (a * b) ** 0.5,) * 2 + (c,) for n in (1, 2, 4)), (b, b, c), (a, b, c), (1, 1, 1)]
    angles = np.round(fitted.angles, 1).tolist()
    return [*dict.fromkeys(Ellipsoid.of(np.round(shape, 2).tolist(), angles) for shape in shapes)]


def left_out_mistakes(shape: Ellipsoid, points: np.ndarray, holes: np.ndarray, codes: np.ndarray) -> int:
    """Return a count of the wrong rock types that an anisotropy gives at left-out holes.

    Mistakes that do not cancel in the types' totals count twice, since a bad `shape` can shrink every lens.
    """
    folds = np.unique(holes, return_inverse=True)[1] % _FOLDS
    span = float(np.linalg.norm(np.ptp(turn(points, shape.matrix), axis=0)))
    ranges = Ellipsoid.of((0.7 * span * np.array(shape.radii)).tolist(), shape.angles)
    model, wrong = Covariance(0.001, (Structure("cubic", 1.0, ranges),)), 0
    excess = np.zeros(codes.max() + 1, np.int64)
    for fold in np.unique(folds):
        known, tried = folds != fold, np.flatnonzero(folds == fold)
        present, own = np.unique(codes[known], return_inverse=True)
        if len(present) > 1:
            tried, others = tried[:: len(tried) // _MOST_TRIED + 1], points[known]
            found = SampleSearch(others, Neighbourhood(shape.matrix, spread=True, for_fit=True)).find(
                points[tried], _NEIGHBOURS
            )
            weights = krige(model, points[tried], others, found, ordinary=True).weights
            kriged = [weighted_sum(weights, found, each) for each in signed_distances(others, own, shape)]
            guesses = present[np.argmin(kriged, axis=0)]
            wrong += int(np.count_nonzero(guesses != codes[tried]))
            excess += np.bincount(guesses, minlength=len(excess)) - np.bincount(
                codes[tried], minlength=len(excess)
            )
    return wrong + int(np.abs(excess).sum()) // 2
