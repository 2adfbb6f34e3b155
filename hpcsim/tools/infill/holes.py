"""Straight holes that are not yet drilled, and the samples that they would take."""

from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcsim.geometry.desurvey import directions
from hpcsim.geometry.grid import Grid

MOST_HOLES = 500  # In one plan.


class PlannedSamples(NamedTuple):
    """The samples that planned holes would take, sorted by hole and then by depth."""

    holes: NDArray[np.int64]  # [sample]: the index of its hole
    depths: NDArray[np.float64]  # [sample]: from the collar to its middle
    points: NDArray[np.float64]  # [sample, 3], in world coordinates

    def take(self, chosen: np.ndarray) -> "PlannedSamples":
        return PlannedSamples(self.holes[chosen], self.depths[chosen], self.points[chosen])


@dataclass(frozen=True, eq=False)
class NewHoles:
    """Straight holes that are not yet drilled. In a 2-D job, each is one sample and has the length 1."""

    names: np.ndarray
    collars: NDArray[np.float64]  # [hole, 3]
    azimuths: NDArray[np.float64]  # Degrees clockwise from north.
    dips: NDArray[np.float64]  # Degrees below the level.
    lengths: NDArray[np.float64]

    @classmethod
    def in_plan(cls, names: np.ndarray, collars: np.ndarray) -> "NewHoles":
        """Return the holes of a 2-D job, each of which is one sample at its collar."""
        count = len(names)
        return cls(names, collars, np.zeros(count), np.full(count, 90.0), np.ones(count))

    def __len__(self) -> int:
        return len(self.names)

    def take(self, chosen: np.ndarray) -> "NewHoles":
        return NewHoles(*(getattr(self, each.name)[chosen] for each in fields(self)))

    @property
    def ways(self) -> NDArray[np.float64]:
        """The unit vectors [hole, 3] down the holes."""
        return directions(self.azimuths, self.dips)

    @property
    def ends(self) -> NDArray[np.float64]:
        """The world coordinates [hole, 3] of the holes' far ends."""
        return self.collars + self.lengths[:, None] * self.ways

    def samples(self, grid: Grid, step: float) -> PlannedSamples:
        """Cut each hole into equal composites near `step` long, and return those that lie in the grid."""
        if grid.dimension == 2:
            found = PlannedSamples(np.arange(len(self)), np.zeros(len(self)), self.collars)
            return found.take(grid.block_of(found.points) >= 0)
        steps = self.lengths / (counts := np.maximum(np.rint(self.lengths / step), 1))
        low, high = grid.extent()
        nearest, reach = ((low + high) / 2 - self.collars) * self.ways, np.linalg.norm(high - low) / 2
        # Only the stretch that passes the grid is cut, however long the hole is.
        first, stop = (((nearest.sum(axis=1) + each) / steps).clip(0, counts) for each in (-reach, reach))
        numbers = [*map(np.arange, np.floor(first), np.ceil(stop))]
        holes = np.arange(len(self)).repeat([*map(len, numbers)])
        depths = (np.concatenate(numbers) + 0.5) * steps[holes]
        found = PlannedSamples(holes, depths, self.collars[holes] + depths[:, None] * self.ways[holes])
        return found.take(grid.block_of(found.points) >= 0)
