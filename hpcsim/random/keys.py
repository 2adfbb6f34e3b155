"""Keys of random streams, and the hashes that turn a key and a place into random bits."""

import hashlib
import json

import numpy as np

from hpcsim.compiled import inline
from hpcsim.compiled.lanes import Vector

_LOW_56 = (1 << 56) - 1


def stream_key(seed: int, purpose: str, *names: str | int) -> int:
    """Return the 63-bit key of the random numbers for one seed, purpose and list of names.

    Arguments that differ at all give unrelated streams.
    """
    digest = hashlib.blake2b(json.dumps([seed, purpose, *names]).encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little") >> 1


@inline
def hash_pair(key: int, counter: int) -> np.int64:
    """Return 64 random bits: output number `counter` of the SplitMix64 generator that starts at `key`."""
    x = np.uint64(key) + np.uint64(counter) * np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64(x ^ (x >> np.uint64(31)))


@inline
def shuffled(key: int, number: int) -> int:
    """Return a 56-bit `number` under a keyed one-to-one map, which gives a random order with no ties."""
    x = ((number + key) * 0x3779B97F4A7C15) & _LOW_56
    x = ((x ^ (x >> 28)) * 0x58476D1CE4E5B9) & _LOW_56
    return ((x ^ (x >> 28)) * 0x5049BB133111EB) & _LOW_56


@inline
def mix(x: Vector) -> Vector:
    """Return each int32 lane of `x` scrambled by a one-to-one hash."""
    x = (x ^ (x >> 16)) * 0x7FEB352D
    x = (x ^ (x >> 15)) * 0x846CA68B
    return x ^ (x >> 16)


@inline
def hash_lanes(key: int, counters: Vector) -> Vector:
    """Return 32 random bits for each int32 lane of `counters`, under a 64-bit `key`.

    Each half of the key enters its own round of mixing.
    """
    return mix(mix(counters + key) ^ (key >> 32))
