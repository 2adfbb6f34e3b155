"""A piecewise-linear function that kernels can evaluate in constant time."""

from typing import NamedTuple

import numpy as np

from hpcsim.compiled import inline, kernel
from hpcsim.compiled.lanes import (
    LANES,
    any_lane,
    at,
    convert,
    gather_fours,
    load,
    maximum,
    minimum,
    put,
    store,
    where,
)

_RUN = 256


class Curve(NamedTuple):
    """A piecewise-linear function that passes exactly through its float32 knots, and is flat beyond them.

    Its x axis is cut into equal bins, most of which hold one knot at most, so one look-up gives a value.
    """

    knots: np.ndarray  # [knot, 4]: x, y, and the slopes before and after it
    # [bin, 4]: the row of `knots` for the knot in the bin, or else for the last one before it. A bin with
    # several knots has inf and the index of its first.
    bins: np.ndarray
    low: np.float32  # The x of the first knot.
    high: np.float32  # The x of the last knot.
    scale: np.float32  # Bins per unit of x.


def make_curve(x: np.ndarray, y: np.ndarray) -> Curve:
    """Return the piecewise-linear curve through the knots (x, y). `x` must strictly increase in float32."""
    x, y = x.astype(np.float32), y.astype(np.float32)
    # Slopes are a shade low, so that rounding never carries a value past the next knot's.
    slopes = np.pad(np.diff(y.astype(float)) / np.diff(x.astype(float)) * (1 - 3e-7), 1)
    knots = np.column_stack([x, y, slopes[:-1], slopes[1:]]).astype(np.float32)
    # With this scale, the densest bins of normal scores hold 0.4 knots on average.
    scale = np.float32(min(len(x), 2**20 / max(float(x[-1] - x[0]), 1e-20)))
    counts = np.bincount(((x - x[0]) * scale).astype(np.int64))
    last = np.cumsum(counts) - 1
    bins = knots[last]
    bins[counts > 1, 0], bins[counts > 1, 1] = np.inf, (last - counts + 1)[counts > 1]
    return Curve(knots, bins, x[0], x[-1], scale)


@inline
def _in_crowded_bin(knots: np.ndarray, first: int, x: float) -> float:
    """Return the curve's value at `x`, in a bin that has several `knots` from the index `first` on."""
    p = 4 * first
    while p + 4 < knots.size and at(knots, p + 4) <= x:
        p += 4
    gap = x - at(knots, p)
    return at(knots, p + 1) + gap * at(knots, p + (2 if gap < 0 else 3))


@kernel
def follow(curve: Curve, values: np.ndarray) -> None:
    """Replace each of the float32 `values` by the curve's value there. They must fill whole vectors."""
    knots, bins, low, high, scale = curve
    bounded, places = np.empty(_RUN, np.float32), np.empty(_RUN, np.int32)
    for start in range(0, values.size, _RUN):
        count = min(_RUN, values.size - start)
        for i in range(0, count, LANES):
            x = minimum(maximum(load(values, start + i), low), high)
            store(bounded, i, x)
            store(places, i, convert((x - low) * scale, np.int32) * 4)
        for i in range(0, count, LANES):
            knot, y, before, after = gather_fours(bins, places, i)
            gap = load(bounded, i) - knot
            store(values, start + i, y + gap * where(gap < 0.0, before, after))
            if any_lane(knot == np.inf):
                for j in range(i, i + LANES):
                    if at(bins, at(places, j)) == np.inf:
                        first = np.int64(at(bins, at(places, j) + 1))
                        put(values, start + j, _in_crowded_bin(knots, first, at(bounded, j)))
