"""The stopes of one panel: the best intervals across a body, between plane and parallel walls.

A panel is a bundle of rows of cells that run across the body. Its values are summed along the walls, which
leaves a problem in one dimension. Dynamic programming solves that exactly, in linear time.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcsim.compiled import kernel

_SLACK = 1e-7  # A width that misses a limit by no more than this share of a cell's length meets it.
_NOISE = 1e-9  # A stope must add this share of the panel's positive values to be worth more than none.


class Widths(NamedTuple):
    """The limits on a stope's width across the body, with the widths of its pillars and its overbreak."""

    least: float
    most: float
    pillar: float = 0.0  # The least rock that stands between two stopes, after their overbreak.
    overbreak: float = 0.0  # What falls from each of a stope's two walls.

    def times(self, factor: float) -> "Widths":
        """Return all four widths multiplied by `factor`."""
        return Widths(*(factor * each for each in self))


@dataclass(frozen=True, eq=False)
class StopePanel:
    """A bundle of parallel rows of cells across an orebody, within which stopes are chosen.

    Places and widths are counted in cells, from the start of the rows.
    """

    values: np.ndarray  # [row, cell]: what mining each cell gains
    shifts: np.ndarray  # [row]: where a wall crosses the row, less where it crosses the panel's middle
    is_barred: NDArray[np.bool] | None = None  # [row, cell]: the cells that no stope may touch

    def stopes(self, widths: Widths) -> np.ndarray:
        """Return the walls [stope, 2] of the best stopes, with their overbreak.

        The walls are placed first, since no mine draws them inside the ore and counts on the rest to fall.
        A stope is then kept only if it pays with its overbreak.
        """
        margin = np.abs(self.shifts).max() + widths.overbreak
        edges = np.arange(self.values.shape[1] + 1.0)
        walls = np.unique(edges + np.c_[[0, widths.least, -widths.least, widths.most, -widths.most]])
        walls = walls[(walls >= margin - _SLACK) & (walls <= edges[-1] - margin + _SLACK)]
        earliest = walls.searchsorted(walls - widths.most - _SLACK)
        if self.is_barred is not None and self.is_barred.any():
            before, after = (self.totals(self.is_barred, walls + side * widths.overbreak) for side in (-1, 1))
            earliest = np.maximum(earliest, before.searchsorted(after - len(self.shifts) * _SLACK))
        latest = walls.searchsorted(walls - widths.least + _SLACK, "right") - 1
        previous = walls.searchsorted(walls - widths.pillar - 2 * widths.overbreak + _SLACK, "right") - 1
        noise = _NOISE * float(self.values.clip(0).sum())
        chosen = _best_intervals(self.totals(self.values, walls), earliest, latest, previous, noise)
        broken = walls[chosen[::-1]] + [-widths.overbreak, widths.overbreak]
        return broken[np.diff(self.totals(self.values, broken.ravel()).reshape(-1, 2))[:, 0] > noise]

    def totals(self, amounts: np.ndarray, walls: np.ndarray) -> np.ndarray:
        """Return the sum of the cells' `amounts` that lies before each of these `walls`."""
        places = (walls + self.shifts[:, None]).clip(0, amounts.shape[1])
        cells = places.astype(np.int64).clip(max=amounts.shape[1] - 1)
        through, own = (np.take_along_axis(each, cells, 1) for each in (amounts.cumsum(axis=1), amounts))
        return (through - own * (cells + 1 - places)).sum(axis=0)

    def shares(self, walls: np.ndarray) -> np.ndarray:
        """Return the share of each cell [row, cell] that lies between these two `walls`."""
        starts = np.arange(self.values.shape[1]) - self.shifts[:, None]
        shares = (walls[1] - starts).clip(0, 1) - (walls[0] - starts).clip(0, 1)
        return np.where(shares > 2 * _SLACK, shares, 0)


@kernel
def _best_intervals(
    totals: np.ndarray, earliest: np.ndarray, latest: np.ndarray, previous: np.ndarray, noise: float
) -> np.ndarray:
    """Return the first and last wall [interval, 2] of the intervals with the greatest sum, last one first.

    `totals` has the value that lies before each candidate wall. An interval that ends at a wall must start
    between that wall's `earliest` and `latest`. One that starts at a wall can follow only intervals that end
    by that wall's `previous`. None of those three arrays decreases. Gains under `noise` are ignored.
    """
    count = len(totals)
    best, starts = np.zeros(count + 1), np.full(count, -1)  # `best[n]` has only the first n walls.
    # The starts that are still of use, with what each has gained before it. Those gains fall.
    queue, gains, head, tail, offered = np.empty(count, np.int64), np.empty(count), 0, 0, 0
    for end in range(count):
        while offered <= min(latest[end], end - 1):
            gain = best[min(previous[offered], offered) + 1] - totals[offered]
            while tail > head and gains[tail - 1] <= gain + noise:
                tail -= 1
            queue[tail], gains[tail], tail, offered = offered, gain, tail + 1, offered + 1
        while head < tail and queue[head] < earliest[end]:
            head += 1
        best[end + 1] = best[end]
        # Each interval costs a trifle, so that of two equal choices the one with fewer wins.
        if head < tail and gains[head] + totals[end] - 4 * noise > best[end] + noise:
            best[end + 1], starts[end] = gains[head] + totals[end] - 4 * noise, queue[head]
    found, size, end = np.empty((count, 2), np.int64), 0, count - 1
    while end >= 0:
        start = starts[end]
        if start < 0:
            end -= 1
        else:
            found[size, 0], found[size, 1], size = start, end, size + 1
            end = min(previous[start], start)
    return found[:size]
