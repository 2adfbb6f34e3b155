"""Standard normal deviates within an interval, as functions of a place's key and the realization's number."""

import numpy as np

from hpcsim.compiled import inline
from hpcsim.random.keys import hash_pair

_ATTEMPTS = 1000


@inline
def _uniform(key: int, counter: int) -> float:
    """Return a uniform deviate between 0 and 1, as a hash of the `key` and the `counter`."""
    return ((hash_pair(key, counter) >> 11 & (2**53 - 1)) + 0.5) * 2.0**-53


@inline
def truncated_normal(
    least: float, most: float, first: float, key: int, place: int, realization: int
) -> float:
    """Return a standard normal deviate that is truncated to the interval from `least` to `most`.

    It is the deviate `first` if that lies inside. Otherwise it is drawn by rejection, with random numbers
    from the `key`, `place` and `realization`. The proposals are those of Robert (1995), so few are rejected
    however narrow or far out the interval is.
    """
    if least < first < most:
        return first
    sign = -1.0 if least + most < 0 else 1.0
    low, high = min(sign * least, sign * most), max(sign * least, sign * most)
    own, rate = hash_pair(hash_pair(key, place), realization), (low + np.sqrt(low * low + 4)) / 2
    for attempt in range(0, 2 * _ATTEMPTS, 2):
        u, v = _uniform(own, attempt), _uniform(own, attempt + 1)
        if (high - low) * max(rate, 1.0) < 1:
            value = low + u * (high - low)
            is_taken = -2 * np.log(v) > value**2 - max(low, 0.0) ** 2
        elif low < 0:
            value = np.sqrt(-2 * np.log(u)) * np.cos(2 * np.pi * v)
            is_taken = value > low
        else:
            value = low - np.log(u) / rate
            is_taken = -2 * np.log(v) > (value - rate) ** 2
        if is_taken and value < high:
            return sign * value
    return sign * low
