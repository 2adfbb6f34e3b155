"""The lines of a realization: evenly spread directions, each with the frequency of its wave.

A wave `a cos(w.x) + b sin(w.x)` with normal a and b has the covariance `cos(w.h)`. With w drawn from a
structure's spectrum, the mean of that is the structure's covariance, whatever the number of lines.
"""

from functools import cache, lru_cache
from math import cos, pi, sin, sqrt
from typing import NamedTuple

import numpy as np

from hpcsim.compiled import inline, kernel
from hpcsim.covariance.model import Covariance, Structure
from hpcsim.covariance.shapes import SMOOTH, spectrum
from hpcsim.geometry.grid import Grid, turn
from hpcsim.random.keys import hash_pair

_STEPS = 16  # Steps of the table of wavenumbers within one line's stratum.
_PEAK, _WIDEST = 4.0, 4096  # Spectra peak near this wavenumber; lines spread up to this many times it.
_EDGES = np.geomspace(1e-2, 1e8, 2**15)
_MIDDLES = np.sqrt(_EDGES[1:] * _EDGES[:-1])


class Lines(NamedTuple):
    """The directions, wavenumbers and amplitudes of the turning-band lines, which all realizations share.

    Each structure's spectrum is cut into one stratum per line. Line l draws its wavenumber from stratum l.
    """

    directions: np.ndarray  # [line, 3]
    wavenumbers: np.ndarray  # [structure, line * _STEPS + 1], in turns per range
    matrices: np.ndarray  # [structure, 3, 3]: from a lag in nodes to ranges
    amplitudes: np.ndarray  # [structure * line]


def lay_lines(covariance: Covariance, grid: Grid, count: int) -> Lines:
    """Return `count` evenly spread lines for each structure of the covariance, with their spectral strata."""
    matrices = np.array([each.ranges.matrix @ grid.node_steps.T for each in covariance.structures])
    strata = [
        _stratify(structure, np.linalg.norm(matrix, axis=0)[: grid.dimension].min(), count)
        for structure, matrix in zip(covariance.structures, matrices, strict=True)
    ]
    angle, height = 2 * pi * _van_der_corput(count, 2), 2 * _van_der_corput(count, 3) - 1
    girth = np.sqrt(1 - height**2)
    directions = np.column_stack([girth * np.cos(angle), girth * np.sin(angle), height])
    wavenumbers, amplitudes = map(np.array, zip(*strata, strict=True))
    return Lines(directions, wavenumbers / (2 * pi), matrices, amplitudes.ravel().astype(np.float32))


@lru_cache(32)  # The plan of every span of the grid asks for the same strata.
def _stratify(structure: Structure, node_step: float, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Cut a structure's spectrum into `count` strata. Return a table of wavenumbers, and each amplitude.

    Strata of equal variance would leave the shortest lags to a dozen lines, which show as bands. So strata
    narrow towards the nodes' own wavenumber, which gives each octave about as many lines as any other.
    """
    masses = _masses(structure.type)
    emphasis = _MIDDLES.clip(_PEAK, np.clip(pi / node_step, _PEAK, _PEAK * _WIDEST))
    emphasis **= 2 if structure.type in SMOOTH else 1
    variance, effort = (np.append(0, np.cumsum(m)) / m.sum() for m in (masses, masses * emphasis))
    bounds = np.interp(np.linspace(0, 1, count + 1), effort, variance)
    shares = np.interp(np.arange(count * _STEPS + 1) / _STEPS, np.arange(count + 1), bounds)
    shares[-1] -= (shares[-1] - shares[-2]) / 4  # The last step would otherwise reach to infinity.
    return np.interp(shares, variance, _EDGES), np.sqrt(structure.sill * np.diff(bounds))


def own_amplitudes(own: Covariance, pooled: Covariance, grid: Grid, frequencies: np.ndarray) -> np.ndarray:
    """Return the factor on each wave of the `pooled` structures that gives their sum the covariance `own`.

    Waves of different frequencies are uncorrelated, so grades that go together must share theirs. Each grade
    takes its part of the pooled spectrum at a wave's `frequencies` [axis, wave], which are in turns per node.
    """
    densities = {}
    for each in dict.fromkeys(pooled.structures):
        matrix = each.ranges.matrix @ grid.node_steps.T
        k = 2 * pi * np.linalg.norm(turn(frequencies.T, np.linalg.inv(matrix).T), axis=1).clip(1e-3)
        densities[each] = (
            each.sill * spectrum(each.type, k) / (_mass(each.type) * abs(np.linalg.det(matrix)) * k**2)
        )
    mine, total = (sum(densities[each] for each in some.structures) for some in (own.unit, pooled))
    return np.sqrt(own.sill * mine / np.maximum(total, 1e-300)).astype(np.float32)


@cache
def _mass(shape: str) -> float:
    """Return the integral of a variogram shape's spectrum, by which that spectrum is normalized."""
    return float(_masses(shape).sum())


def _masses(shape: str) -> np.ndarray:
    """Return the unnormalized variance of a variogram shape in each interval of wavenumbers in `_EDGES`."""
    return spectrum(shape, _MIDDLES) * np.diff(_EDGES)


def _van_der_corput(count: int, base: int) -> np.ndarray:
    """Return the first `count` numbers of the van der Corput sequence, which fills (0, 1) evenly."""
    powers = base ** np.arange(20)
    return (np.arange(1, count + 1)[:, None] // powers % base / (base * powers)).sum(axis=1)


@inline
def _uniform(key: int, counter: int) -> float:
    """Return the uniform random number in [0, 1) that a key and a counter hash to."""
    return (hash_pair(key, counter) & (2**53 - 1)) * 2.0**-53


@kernel
def draw_frequencies(lines: Lines, key: int, realization: int, frequencies: np.ndarray) -> None:
    """Draw the frequency vector of each wave of a realization, into `frequencies` [axis, structure * line].

    Each structure's lines are rotated at random as a whole, and each line takes a random wavenumber from its
    stratum of the spectrum. The unit is turns per node.
    """
    count = len(lines.directions)
    for s in range(len(lines.matrices)):
        own = hash_pair(hash_pair(key, realization), s)
        # Shoemake's uniform unit quaternion (w, i, j, k).
        share, first, second = _uniform(own, -1), 2 * pi * _uniform(own, -2), 2 * pi * _uniform(own, -3)
        w, i = sqrt(share) * cos(first), sqrt(share) * sin(first)
        j, k = sqrt(1 - share) * cos(second), sqrt(1 - share) * sin(second)
        matrix = lines.matrices[s]
        for line in range(count):
            place = (line + _uniform(own, line)) * _STEPS
            step = min(int(place), count * _STEPS - 1)
            low, high = lines.wavenumbers[s, step], lines.wavenumbers[s, step + 1]
            x, y, z = lines.directions[line, 0], lines.directions[line, 1], lines.directions[line, 2]
            p, q, r = 2 * (j * z - k * y), 2 * (k * x - i * z), 2 * (i * y - j * x)
            x, y, z = x + w * p + j * r - k * q, y + w * q + k * p - i * r, z + w * r + i * q - j * p
            for axis in range(3):
                along = x * matrix[0, axis] + y * matrix[1, axis] + z * matrix[2, axis]
                frequencies[axis, s * count + line] = (low + (place - step) * (high - low)) * along
