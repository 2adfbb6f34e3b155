"""A trend as a step of the transform: a score y becomes the residual r = Phi^-1(F(y | m)) at the trend m.

Unlike a subtraction, this keeps grades within their histogram, and lets their spread change with the trend.
"""

from dataclasses import dataclass

import numpy as np

from hpcsim.compiled import kernel
from hpcsim.compiled.lanes import LANES, convert, floor, fma, gather, load, maximum, minimum, store
from hpcsim.geometry.lattices import Lattice
from hpcsim.transforms.rescoring import KNOTS

FOLDS = 10  # Holes are dealt into this many folds, each of which is left out of the trend in turn.
_FIRST, _STEP = float(KNOTS[0]), float(KNOTS[1] - KNOTS[0])


@dataclass(frozen=True, eq=False)
class Trend:
    """One variable's trend m in space, with the conditional distribution of its normal score y given m."""

    lattice: Lattice
    # float32 [layer, z, y, x] on the lattice. The first layer is from all the samples. A fitted trend has
    # another for each fold, which leaves that fold out.
    values: np.ndarray
    ends: np.ndarray  # The lowest and the highest trend at the samples, beyond which it is cut off.
    # float32 [level, knot]: the score y at each residual in `KNOTS`. The *levels* are even steps of m between
    # the `ends`.
    table: np.ndarray

    def at(self, points: np.ndarray, folds: np.ndarray | None = None) -> np.ndarray:
        """Return the trend at `points`. With `folds`, each gets the trend fitted without its own fold."""
        if folds is None or len(self.values) == 1:
            return self.lattice.interpolated(self.values[0], points)
        return left_out_trend(self.lattice, self.values, points, folds)

    def levels(self, trend: np.ndarray) -> np.ndarray:
        """Return values of the `trend` as *levels*, which are float32 fractional rows of the table."""
        shares = (trend - self.ends[0]) / max(self.ends[1] - self.ends[0], 1e-30)
        return (shares.clip(0, 1 - 1e-6) * (len(self.table) - 1)).astype(np.float32)

    def residuals(self, scores: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """Return the Gaussian residuals of normal `scores`, given the trend's `levels` at their places.

        This is the exact inverse of `retrend`, so that a node on a sample gets that sample's grade.
        """
        rows, above = levels.astype(np.int64), levels.astype(float) % 1

        def score_at(knots: np.ndarray) -> np.ndarray:
            return (1 - above) * self.table[rows, knots] + above * self.table[rows + 1, knots]

        knots = np.zeros(len(scores), np.int64)
        for stride in 2 ** np.arange(7, -1, -1):
            further = np.minimum(knots + stride, len(KNOTS) - 2)
            knots = np.where(score_at(further) <= scores, further, knots)
        low = score_at(knots)
        return KNOTS[knots] + _STEP * (scores - low) / (score_at(knots + 1) - low)


def left_out_trend(lattice: Lattice, values: np.ndarray, points: np.ndarray, folds: np.ndarray) -> np.ndarray:
    """Return the trend at each of the `points`, from the layer of `values` that leaves its own fold out."""
    found = np.empty(len(points), np.float32)
    for fold in np.unique(folds):
        found[folds == fold] = lattice.interpolated(values[1 + fold], points[folds == fold])
    return found


@dataclass(frozen=True, eq=False)
class Detrending:
    """The step of a chain that replaces each coordinate's normal score by its residual from a trend.

    It needs the trends' `levels` at the places of the values, which a `Chain` hands to it.
    """

    trends: tuple[Trend | None, ...]  # [coordinate], with None for a coordinate that has no trend
    # Samples with no hole name get their folds from their places in plan, measured from here. Results of
    # formats 1 and 2 have none.
    origin: np.ndarray | None = None

    def levels(self, points: np.ndarray, folds: np.ndarray | None = None) -> np.ndarray:
        """Return each trend at `points`, as float32 fractional rows [coordinate, point] of its table.

        With `folds`, each point gets the trend that was fitted without its own fold.
        """
        none = np.zeros(len(points), np.float32)
        return np.array([each.levels(each.at(points, folds)) if each else none for each in self.trends])

    def apply(self, values: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """Return the residuals of normal scores `values` [sample, coordinate], at the trends' `levels`."""
        columns = zip(self.trends, values.T, levels, strict=True)
        return np.column_stack([each.residuals(own, rows) if each else own for each, own, rows in columns])

    def back_transform_lanes(self, rows: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """Replace the float32 residuals in `rows` [coordinate, value] by normal scores, and return them."""
        for trend, row, own in zip(self.trends, rows, levels, strict=True):
            if trend:
                retrend(trend.table, own, row)
        return rows


@kernel
def retrend(table: np.ndarray, levels: np.ndarray, values: np.ndarray) -> None:
    """Replace float32 residuals by the normal scores that a trend's `table` gives them at their `levels`.

    The `values` must fill whole vectors.
    """
    knots = table.shape[1]
    for i in range(0, len(values), LANES):
        steps, level = (load(values, i) - _FIRST) * (1 / _STEP), load(levels, i)
        step, row = minimum(maximum(floor(steps), 0), knots - 2), floor(level)
        place, above = convert(row, np.int32) * knots + convert(step, np.int32), level - row
        low, high = gather(table, place), gather(table, place + 1)
        low = fma(gather(table, place + knots) - low, above, low)
        high = fma(gather(table, place + knots + 1) - high, above, high)
        store(values, i, fma(high - low, steps - step, low))
