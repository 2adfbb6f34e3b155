"""A piecewise-linear function that kernels can evaluate in constant time."""

from typing import NamedTuple

import numpy as np

from hpcsim.compiled import kernel
from hpcsim.compiled.lanes import LANES, at, convert, load, maximum, minimum, put, store

_RUN = 256


class Curve(NamedTuple):
    """Passes exactly through its float32 knots, and is flat beyond the ends.

    Its x axis is cut into equal bins, most of which hold one knot at most, so one look-up gives a value.
    """

    knots: np.ndarray  # [knot, 4]: x, y, and the slopes before and after it
    bins: np.ndarray  # [bin, 4]: its knot, or the one before it; with several, NaN and the first's index
    low: np.float32
    high: np.float32
    scale: np.float32  # Bins per unit of x.


def make_curve(x: np.ndarray, y: np.ndarray) -> Curve:
    """From knots whose `x` strictly increase in float32."""
    x, y = x.astype(np.float32), y.astype(np.float32)
    # Slopes are a shade low, so that rounding never carries a value past the next knot's.
    slopes = np.pad(np.diff(y.astype(float)) / np.diff(x.astype(float)) * (1 - 3e-7), 1)
    knots = np.column_stack([x, y, slopes[:-1], slopes[1:]]).astype(np.float32)
    scale = np.float32(
        min(len(x), 2**20 / max(float(x[-1] - x[0]), 1e-20))
    )  # Normal scores: 0.4 knots a bin.
    counts = np.bincount(((x - x[0]) * scale).astype(np.int64))
    last = np.cumsum(counts) - 1
    bins = knots[last]
    bins[counts > 1, 0], bins[counts > 1, 1] = np.nan, (last - counts + 1)[counts > 1]
    return Curve(knots, bins, x[0], x[-1], scale)


@kernel
def follow(curve: Curve, values: np.ndarray) -> None:
    """Replace float32 `values`, a whole number of lanes, by the curve's values there."""
    knots, bins, low, high, scale = curve
    places, zero = np.empty(_RUN, np.int32), np.float32(0)
    for start in range(0, values.size, _RUN):
        count = min(_RUN, values.size - start)
        for i in range(0, count, LANES):
            lanes = minimum(maximum(load(values, start + i), low), high)
            store(values, start + i, lanes)
            store(places, i, convert((lanes - low) * scale, np.int32) * 4)
        for i in range(count):
            x, p = at(values, start + i), at(places, i)
            gap, y, before, after = x - at(bins, p), at(bins, p + 1), at(bins, p + 2), at(bins, p + 3)
            if gap != gap:
                p = 4 * np.int64(y)
                while p + 4 < knots.size and at(knots, p + 4) <= x:
                    p += 4
                gap, y, before, after = x - at(knots, p), at(knots, p + 1), at(knots, p + 2), at(knots, p + 3)
            back = gap if gap < zero else zero
            put(values, start + i, y + (back * before + (gap - back) * after))


def evaluate(curve: Curve, x: np.ndarray) -> np.ndarray:
    """The curve at any array."""
    flat = np.pad(np.ravel(x).astype(np.float32), (0, -np.size(x) % LANES))
    follow(curve, flat)
    return flat[: np.size(x)].reshape(np.shape(x))
