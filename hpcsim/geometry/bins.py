"""A spatial index that lists which of many boxes reach into each cell of a lattice."""

from math import prod
from typing import NamedTuple

import numpy as np

from hpcsim.compiled import kernel


class Bins(NamedTuple):
    """A spatial index that lists the boxes which reach into each cell of a lattice.

    Cells are numbered with x fastest, and each lists its boxes in their given order.
    """

    starts: np.ndarray  # [cell + 1]: where each cell's list starts in `members`
    members: np.ndarray  # The numbers of the boxes, cell after cell.

    @classmethod
    def of(cls, lows: np.ndarray, highs: np.ndarray, shape: np.ndarray) -> "Bins":
        """Index boxes by the cells that they cover in a lattice of this `shape`.

        `lows` and `highs` [box, 3] are each box's lowest and past-the-end cells, and may reach beyond the
        lattice.
        """
        lows, highs = (np.clip(each, 0, shape).astype(np.int64) for each in (lows, highs))
        starts = np.zeros(prod(shape.tolist()) + 2, np.int64)
        members = np.empty((highs - lows).clip(0).prod(axis=1).sum(), np.int32)
        _sort_by_counting(lows, highs, shape.astype(np.int64), starts, members)
        return cls(starts[:-1], members)

    def of_cell(self, cell: int) -> np.ndarray:
        """Return the numbers of the boxes that reach into a cell."""
        return self.members[self.starts[cell] : self.starts[cell + 1]]


@kernel
def _sort_by_counting(
    lows: np.ndarray, highs: np.ndarray, shape: np.ndarray, starts: np.ndarray, members: np.ndarray
) -> None:
    """Fill the `starts` and `members` of `Bins` in two passes: count each cell's boxes, then list them."""
    for is_counted in range(2):
        for box in range(len(lows)):
            for z in range(lows[box, 2], highs[box, 2]):
                for y in range(lows[box, 1], highs[box, 1]):
                    for x in range(lows[box, 0], highs[box, 0]):
                        cell = x + shape[0] * (y + shape[1] * z)
                        if is_counted:
                            members[starts[cell + 1]] = box
                        starts[cell + 2 - is_counted] += 1
        for cell in range(1, len(starts) * (1 - is_counted)):
            starts[cell] += starts[cell - 1]
