"""The calibrated band about the contacts of signed distances, after Wilde and Deutsch.

A constant is added to the magnitude of each sample's distance. Each realization then moves all of a type's
distances by its own share of that constant, which shifts the contacts between holes and none at a sample.
"""

import numpy as np

from hpcsim.kriging.search import Neighbourhood, SampleSearch
from hpcsim.kriging.solve import krige, weighted_sum
from hpcsim.methods.categories.anisotropy import Rocks
from hpcsim.methods.categories.left_out_distances import left_out_distances
from hpcsim.methods.problem import CHUNK, Ensemble
from hpcsim.random.deviates import fill_normal

_HELD = 0.5  # The share of the mistakes at left-out holes that the band must hold.
_DEVIATIONS = 2.5  # The shifts' standard deviations from the band's middle to its edge.
_MOST_TRIED = 600  # The most samples of one fold that are predicted.


def calibrated_band(rocks: Rocks, most: int) -> float:
    """Return the narrowest band with which half of the wrong types at left-out holes could come right.

    Each sample is kriged from the `most` nearest.
    """
    distances, signs = left_out_distances(rocks, most, _MOST_TRIED)
    own = rocks.codes, np.arange(len(rocks.codes))
    wrong = np.flatnonzero(np.isfinite(distances[own]) & (distances.argmin(axis=0) != rocks.codes))
    if not len(wrong):
        return 0.0
    gaps, room = distances[own][wrong] - distances[:, wrong], 2 - signs[own][wrong] + signs[:, wrong]
    needed = (gaps / room.clip(1e-9)).max(axis=0)
    return float(min(np.quantile(needed, _HELD), np.abs(rocks.distances).max()))


def within_band(distances: np.ndarray, signs: np.ndarray, band: float) -> np.ndarray:
    """Return a mask [type, block] of the types that some realization's shift could give each block to."""
    return distances + band * (signs - 1) <= (distances + band * (signs + 1)).min(axis=0)


def signs_at(rocks: Rocks, code: int, points: np.ndarray, most: int) -> np.ndarray:
    """Return the kriged sign of a type's distance at the `points`, as float32 from -1 to 1."""
    covariance, signs = rocks.covariances[code], np.empty(len(points), np.float32)
    search = SampleSearch(rocks.points, Neighbourhood(covariance.nearness(), spread=True, for_fit=True))
    for start in range(0, len(points), CHUNK):
        found = search.find(some := points[start : start + CHUNK], min(most, len(rocks.points)))
        weights = krige(covariance, some, rocks.points, found, ordinary=True).weights
        signs[start : start + CHUNK] = weighted_sum(weights, found, np.sign(rocks.distances[code]))
    return signs.clip(-1, 1)


def shifts(names: tuple[str, ...], code: int, ensemble: Ensemble, lanes: np.ndarray) -> np.ndarray:
    """Return a type's share of the band in each of these realizations, as float32 from -1 to 1."""
    if len(names) == 2 and code:  # One distance is the other's negative.
        return -shifts(names, 0, ensemble, lanes)
    key, deviates = ensemble.key("band", names[code].casefold()), np.empty((1, len(lanes)), np.float32)
    fill_normal(key, np.zeros(1, np.int64), lanes, ensemble.hypercube, np.ones(1, np.float32), deviates)
    return (deviates[0] / _DEVIATIONS).clip(-1, 1)
