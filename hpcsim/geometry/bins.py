"""Which of many boxes reach into each cell of a lattice."""

from math import prod
from typing import NamedTuple

import numpy as np

from hpcsim.compiled import kernel


class Bins(NamedTuple):
    """Cells are numbered with x fastest, and each lists its boxes in their given order."""

    starts: np.ndarray  # [cell + 1]: into `members`
    members: np.ndarray

    @classmethod
    def of(cls, lows: np.ndarray, highs: np.ndarray, shape: np.ndarray) -> "Bins":
        """From the lowest and past-the-end cells [box, 3] of each box, which may reach beyond `shape`."""
        lows, highs = (np.clip(each, 0, shape).astype(np.int64) for each in (lows, highs))
        starts = np.zeros(prod(shape.tolist()) + 2, np.int64)
        members = np.empty((highs - lows).clip(0).prod(axis=1).sum(), np.int32)
        _sort_by_counting(lows, highs, shape.astype(np.int64), starts, members)
        return cls(starts[:-1], members)

    def of_cell(self, cell: int) -> np.ndarray:
        return self.members[self.starts[cell] : self.starts[cell + 1]]


@kernel
def _sort_by_counting(
    lows: np.ndarray, highs: np.ndarray, shape: np.ndarray, starts: np.ndarray, members: np.ndarray
) -> None:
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
