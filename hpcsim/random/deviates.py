"""Standard normal deviates, as functions of a place's key and the realization's number."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from hpcsim.compiled import inline, kernel
from hpcsim.compiled.functions import ln, polynomial
from hpcsim.compiled.lanes import (
    LANES,
    WIDE,
    Vector,
    at,
    convert,
    fma,
    load,
    load_wide,
    maximum,
    sqrt,
    store,
    where,
)
from hpcsim.random.keys import hash_lanes, hash_pair

# Least-squares fit of z / (1 - 2p) in sqrt(w + 2) - 3, where w = -log(4p(1 - p)) runs from 0 to 30.
_QUANTILE_FIT = (
    -4.27719245e-05, 0.000265936, -0.000149622603, -0.00214990064, 0.00444013012, 0.00314019058,
    -0.0206047473, 0.0293385864, -0.0153415023, -0.0328859311, 1.58867316, 3.50694501,
)  # fmt: skip
_SHUFFLE_ROUNDS = 10


@inline
def upper_quantile(p: Vector) -> Vector:
    """Return the z that a standard normal exceeds with probability p.

    The absolute error is up to about 3e-5, for z between -4 and 4.
    """
    w = 2.0 - ln(4.0 * p * (1.0 - p))
    return fma(p, -2.0, 1.0) * polynomial(_QUANTILE_FIT, sqrt(w) - 3.0)


@inline
def _stratum(key: int, realizations: Vector, hypercube: int) -> Vector:
    """Return each realization's stratum in a Latin hypercube, as a keyed permutation of 0..hypercube-1.

    It needs no table, since it is the swap-or-not shuffle followed by a shift. The shift alone makes each
    realization's stratum exactly uniform. The shuffle makes the realizations' strata unrelated.
    """
    x = realizations
    for turn in range(1, _SHUFFLE_ROUNDS + 1):
        bits = hash_pair(key, turn)
        partner = (((bits & 0xFFFFFFFF) * hypercube) >> 32) - x
        partner = where(partner < 0, partner + hypercube, partner)
        x = where(maximum(x, partner) * (bits >> 32) + (bits << 12) < 0, partner, x)
    x = x - (((hash_pair(key, 0) & 0xFFFFFFFF) * hypercube) >> 32)
    return where(x < 0, x + hypercube, x)


@inline
def normal(key: int, realizations: Vector, hypercube: int) -> Vector:
    """Return a float32 standard normal deviate for each lane of int32 `realizations`, as a hash of the `key`.

    With `hypercube` = L above 0, the L realizations fall one in each of L equally likely intervals.
    """
    bits = hash_lanes(key, realizations)
    uniform = fma(convert(bits & 0x7FFFFFFF, np.float32), 2.0**-31, 2.0**-32)
    if hypercube == 0:
        tail, is_low = uniform * 0.5, bits < 0
    else:
        # Count from the nearer end, where float32 resolves small probabilities.
        stratum = _stratum(key, realizations, hypercube)
        mirror = (hypercube - 1) - stratum
        is_low = stratum < mirror
        tail = (convert(where(is_low, stratum, mirror), np.float32) + uniform) * (1.0 / hypercube)
        tail = where(tail < 1.0, tail, 1.0 - 2.0**-24)
    z = upper_quantile(tail)
    return where(is_low, 0.0 - z, z)


def padded(realizations: np.ndarray) -> np.ndarray:
    """Return the realizations' numbers as int32, with the last repeated to fill whole vectors of `LANES`."""
    return np.pad(realizations.astype(np.int32), (0, -len(realizations) % LANES), mode="edge")


class Stream(NamedTuple):
    """A source of standard normal deviates, which are a weighted sum of those of several random keys.

    Streams that share keys are correlated.
    """

    keys: np.ndarray  # int64
    loadings: np.ndarray  # float32, whose squares sum to 1

    @classmethod
    def of(cls, source: "Mapping[int, float] | Stream | int") -> "Stream":
        """Make a stream from the loading of each key, or from a single key."""
        if isinstance(source, Stream):
            return source
        given = source if isinstance(source, Mapping) else {source: 1.0}
        used = {key: loading for key, loading in given.items() if loading}
        return cls(np.array([*used], np.int64), np.array([*used.values()], np.float32))


@inline
def deviate(stream: Stream, place: int, realizations: Vector, hypercube: int) -> Vector:
    """Return the `stream`'s standard normal deviate at a `place`, for each lane of `realizations`."""
    keys, loadings = stream
    total = normal(hash_pair(at(keys, 0), place), realizations, hypercube) * at(loadings, 0)
    for n in range(1, len(keys)):
        total = fma(normal(hash_pair(at(keys, n), place), realizations, hypercube), at(loadings, n), total)
    return total


def normal_table(
    key: Stream | int, places: np.ndarray, realizations: np.ndarray, hypercube: int
) -> np.ndarray:
    """Return float32 standard normal deviates [place, realization], for `padded` realizations.

    Each is a function of the `key`, the place's number and the realization's. A `hypercube` above 0
    stratifies the deviates at each place, and is the number of strata.
    """
    table = np.empty((len(places), len(realizations)), np.float32)
    fill_normal(key, places, realizations, hypercube, np.ones(1, np.float32), table)
    return table


def fill_normal(
    key: Stream | int,
    places: np.ndarray,
    realizations: np.ndarray,
    hypercube: int,
    deviations: np.ndarray,
    table: np.ndarray,
    adds: bool = False,
) -> None:
    """Fill `table` [place, realization] with normal deviates of mean 0, or with `adds` add them to it.

    `deviations` has a standard deviation for each place, or one for all. The other arguments are those of
    `normal_table`.
    """
    fill_rows(Stream.of(key), places, realizations, hypercube, deviations, table, adds)


@kernel
def fill_rows(
    stream: Stream,
    places: np.ndarray,
    realizations: np.ndarray,
    hypercube: int,
    deviations: np.ndarray,
    table: np.ndarray,
    adds: bool,
) -> None:
    """Fill `table` [place, realization] with the `stream`'s deviates, times their `deviations`.

    With `adds` they are added to the table. This is `fill_normal` in a form that other kernels can call.
    """
    width = len(realizations)
    wide = width - width % WIDE
    for row in range(len(places)):
        place, deviation, first = places[row], deviations[min(row, len(deviations) - 1)], row * width
        for column in range(0, wide, WIDE):
            noise = deviate(stream, place, load_wide(realizations, column), hypercube) * deviation
            store(table, first + column, load_wide(table, first + column) + noise if adds else noise)
        for column in range(wide, width, LANES):
            rest = deviate(stream, place, load(realizations, column), hypercube) * deviation
            store(table, first + column, load(table, first + column) + rest if adds else rest)
