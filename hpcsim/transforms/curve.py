"""A piecewise-linear function that kernels can evaluate in constant time."""

from typing import NamedTuple

import numpy as np

from hpcsim.compiled import inline, kernel
from hpcsim.compiled.lanes import (
    LANES,
    Vector,
    any_lane,
    convert,
    fma,
    gather,
    load,
    maximum,
    minimum,
    store,
    where,
)


class Curve(NamedTuple):
    """Passes exactly through its float32 knots, and is flat beyond the ends."""

    knots: np.ndarray  # [knot, 4]: x, y, the slope to the next knot, and that knot's x
    first_knots: np.ndarray  # [bin]: a knot at or below every x in this bin of equal width
    low: np.float32
    high: np.float32
    scale: np.float32  # Bins per unit of x.


def make_curve(x: np.ndarray, y: np.ndarray) -> Curve:
    """From knots whose `x` strictly increase in float32."""
    x, y = x.astype(np.float32), y.astype(np.float32)
    # Slopes are a shade low, so that rounding never carries a value past the next knot's.
    slopes = np.diff(y.astype(float)) / np.diff(x.astype(float)) * (1 - 3e-7)
    knots = np.column_stack([x, y, np.append(slopes, 0), np.append(x[1:], np.inf)]).astype(np.float32)
    scale = np.float32(min(16 * len(x), 2**20) / max(float(x[-1] - x[0]), 1e-20))
    bins = ((x - x[0]) * scale).astype(np.int64)
    first_knots = np.maximum(np.searchsorted(bins, np.arange(bins[-1] + 1)) - 1, 0).astype(np.int32)
    return Curve(knots, first_knots, x[0], x[-1], scale)


@inline
def along(
    knots: np.ndarray, first_knots: np.ndarray, low: float, high: float, scale: float, x: Vector
) -> Vector:
    """The curve at float32 lanes."""
    x = minimum(maximum(x, low), high)
    place = gather(first_knots, convert((x - low) * scale, np.int32)) * 4
    place = where(x >= gather(knots, place + 3), place + 4, place)
    is_past = x >= gather(knots, place + 3)
    while any_lane(is_past):
        place = where(is_past, place + 4, place)
        is_past = x >= gather(knots, place + 3)
    return fma(x - gather(knots, place), gather(knots, place + 2), gather(knots, place + 1))


@kernel
def follow(curve: Curve, values: np.ndarray) -> None:
    """Replace float32 `values`, a whole number of lanes, by the curve's values there."""
    knots, first_knots, low, high, scale = curve
    for i in range(0, values.size, LANES):
        store(values, i, along(knots, first_knots, low, high, scale, load(values, i)))


def evaluate(curve: Curve, x: np.ndarray) -> np.ndarray:
    """The curve at any array."""
    flat = np.pad(np.ravel(x).astype(np.float32), (0, -np.size(x) % LANES))
    follow(curve, flat)
    return flat[: np.size(x)].reshape(np.shape(x))
