"""Variograms of grids with gaps, at every lag at once, by FFT."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpcsim.analysis.variograms.experimental import Experimental

MEASURES = ("variogram", "covariance", "correlogram")


class LagGrid(NamedTuple):
    """A variogram, covariance or correlogram at every lag of a grid, with the number of pairs at each.

    The arrays have the axes of the grid that they came from, with lag zero in the middle.
    """

    values: np.ndarray  # NaN where there is no pair
    pairs: np.ndarray

    def along(self, step: Sequence[int], count: int, spacing: Sequence[float] | float = 1.0) -> Experimental:
        """Return the experimental curve at the first `count` multiples of `step`, which is a lag in cells.

        Both `step` and the cells' `spacing` follow the order of the array's axes.
        """
        offsets, half = np.outer(np.arange(1, count + 1), step), np.array(self.values.shape) // 2
        inside = (abs(offsets) <= half).all(axis=1)
        places = tuple((half + offsets * inside[:, None]).T)
        pairs = self.pairs[places] * inside
        lags = np.linalg.norm(offsets * np.asarray(spacing), axis=1)
        return Experimental(
            np.where(pairs, lags, np.nan), np.where(pairs, self.values[places], np.nan), pairs
        )


def gridded(
    grid: np.ndarray,
    reach: int | Sequence[int] | None = None,
    *,
    measure: str = "variogram",
    other: np.ndarray | None = None,
) -> LagGrid:
    """Return the variogram, or another `measure`, of a `grid` at every lag up to `reach` cells.

    The grid's gaps are NaN. With `other`, the measure is between the two grids.

    Each sum over pairs is a cross-correlation of the masked values, their products and the mask. The
    covariance and correlogram use each lag's own means, with `grid` at the tail and `other` at the head.
    """
    from scipy import fft

    if measure not in MEASURES:
        raise ValueError(f"the measure {measure!r} is not one of {', '.join(MEASURES)}")
    a, b = np.asarray(grid, float), np.asarray(grid if other is None else other, float)
    if a.shape != b.shape:
        raise ValueError(f"the two grids have the shapes {a.shape} and {b.shape}")
    known = np.isfinite(a) & np.isfinite(b)
    a, b = (np.where(known, each - each[known].sum() / max(known.sum(), 1), 0.0) for each in (a, b))
    half = np.array(a.shape) - 1
    if reach is not None:
        half = np.clip(reach, 0, half)
    padded = [fft.next_fast_len(int(size), real=True) for size in a.shape + half]
    window = np.ix_(*(np.arange(-h, h + 1) for h in half))

    def total(tail: np.ndarray, head: np.ndarray) -> np.ndarray:
        return fft.irfftn(tail.conj() * head, padded)[window]

    mask, first, second = (fft.rfftn(each, padded) for each in (known.astype(float), a, b))
    pairs = np.rint(total(mask, mask)).astype(np.int64)
    n = np.where(pairs, pairs, np.nan)
    if measure == "variogram":
        one_way = total(fft.rfftn(a * b, padded), mask) - total(first, second)
        values = (one_way + np.flip(one_way)) / (2 * n)
        return LagGrid(np.maximum(values, 0) if other is None else values, pairs)
    tail, head = total(first, mask) / n, total(mask, second) / n
    values = total(first, second) / n - tail * head
    if measure == "correlogram":
        tails = total(fft.rfftn(a * a, padded), mask) / n - tail**2
        heads = total(mask, fft.rfftn(b * b, padded)) / n - head**2
        varies = (tails > 1e-9 * a.var()) & (heads > 1e-9 * b.var())
        values /= np.sqrt(np.where(varies, tails * heads, np.nan))
    return LagGrid(values, pairs)
