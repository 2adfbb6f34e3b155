"""Kernels that compile at once, for tests of the cache."""

from typing import Any, NamedTuple

import numpy as np

from hpcsim.compiled import kernel, routine


class Pair(NamedTuple):
    first: Any
    second: Any


@kernel
def double(number):
    return 2 * number


@kernel
def total(pair):
    return pair.first[-1] * pair.second[0] + 2


@routine
def _zeros(count):
    return np.zeros(count)


@kernel
def ramp(count):
    values = _zeros(count)
    for place in range(count):
        values[place] = double(place)
    return values
