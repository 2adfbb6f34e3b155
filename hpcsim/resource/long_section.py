"""The ore's thickness and accumulation, seen across the plane of the orebody."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from hpcsim.geometry.fields import BlockField
from hpcsim.geometry.windows import Window
from hpcsim.resource.boxes import block_indices
from hpcsim.resource.intercepts import Plane
from hpcsim.resource.rock import Rock
from hpcsim.resource.selections import InSitu
from hpcsim.resource.sums import MASS, METAL, Pieces, add_up

_MOST_CELLS = 160  # Along a side.
_POINTS = np.array([*product([-0.25, 0.25], repeat=3)])  # Of a block, which share its ore among the cells.


class Projected(NamedTuple):
    """The ore that one window adds to some cells of a long section."""

    cells: np.ndarray
    sums: np.ndarray  # [2, cell]


@dataclass(frozen=True, eq=False)
class LongSection:
    """A long section: square cells on the orebody's plane, onto which the ore is projected.

    The ore is summed over the realizations.
    """

    plane: Plane
    corner: np.ndarray  # Along the strike and up the dip.
    side: float
    sums: np.ndarray  # [volume or volume x grade, up the dip, along the strike]

    @classmethod
    def over(cls, active: BlockField, plane: Plane) -> "LongSection":
        """Return an empty section that covers the `active` blocks."""
        grid = active.grid
        corners = grid.to_world(np.array([*product(*(active.box - 0.5).T)])) @ plane.axes[:2].T
        extent = np.ptp(corners, axis=0)
        side = max(*abs(plane.axes[:2] @ grid.axes.T) @ grid.spacing, *extent / _MOST_CELLS)
        return cls(plane, corners.min(axis=0), side, np.zeros((2, *(extent[::-1] // side + 1).astype(int))))

    def project(self, active: BlockField, window: Window, ore: np.ndarray) -> Projected:
        """Return a window's `ore` [volume or volume x grade, block], projected onto the cells."""
        grid, places = active.grid, np.flatnonzero(ore[0])
        centres, shares = (
            self.places(grid.to_world(block_indices(window, places))),
            ore[:, places] / len(_POINTS),
        )
        sums = np.zeros((2, self.sums[0].size))
        for offset in (_POINTS * grid.spacing) @ grid.axes @ self.plane.axes[:2].T:
            across, up = ((centres + offset) / self.side).astype(int).T
            cells = np.ravel_multi_index((up, across), self.sums.shape[1:], "clip")
            sums += [np.bincount(cells, each, sums.shape[1]) for each in shares]
        cells = np.flatnonzero(sums[0])
        return Projected(cells, sums[:, cells])

    def add(self, projected: Projected) -> None:
        """Add a window's projected ore to the section."""
        self.sums.reshape(2, -1)[:, projected.cells] += projected.sums

    def places(self, points: np.ndarray) -> np.ndarray:
        """Return where `points` [n, 3] are seen, as distances [n, 2] from the section's corner."""
        return points @ self.plane.axes[:2].T - self.corner

    def means(self, realizations: int) -> np.ndarray:
        """Return the mean thickness and accumulation [2, up, along], smoothed to hide the blocks."""
        from scipy.ndimage import gaussian_filter

        return gaussian_filter(self.sums / (realizations * self.side**2), (0, 0.7, 0.7), mode="constant")


class BlockOre:
    """A counter of each block's ore in a window, summed over the realizations."""

    def __init__(self, blocks: int, select: InSitu):
        self._select, self._sums = select, np.zeros((1, blocks, 2, 3))

    def counting(self, rocks: Iterator[Rock]) -> Iterator[Rock]:
        """Yield the `rocks` unchanged, and count their ore on the way."""
        for rock in rocks:
            pieces = Pieces.whole(rock.parts.places[: rock.parts.graded])
            grades = self._select.grade(rock, self._select.variable)
            add_up(self._sums, pieces, rock.volumes, rock.volumes, grades, self._select.levels(rock))
            yield rock

    @property
    def sums(self) -> np.ndarray:
        """The volume of ore, and that volume times its grade, as [2, block]."""
        return self._sums[0, :, 1][:, [MASS, METAL]].T
