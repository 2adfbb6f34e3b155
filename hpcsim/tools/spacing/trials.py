"""The grades of production volumes on a trial mesh, from the inventory of its simulations."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcsim.engine.budget import BATCH_BYTES
from hpcsim.geometry.fields import BlockField
from hpcsim.methods.method import UNRETURNED
from hpcsim.model.model import Model
from hpcsim.parallel.team import Team
from hpcsim.resource.inventory import Count, inventories
from hpcsim.resource.weights import Weights
from hpcsim.tools.spacing.meshes import DrillMesh
from hpcsim.tools.spacing.redrilled import Redrilled, simulation_bytes
from hpcsim.tools.spacing.volumes import Volumes

_COUNTING_BYTES = 32e6  # For the rock that is being counted. More is no faster.
_XARRAY_BYTES = 20e6  # The library of inventories, which a run does not load.


@dataclass(frozen=True, eq=False)
class Trials:
    """What all the meshes of a study share. The first `truths` realizations of the `model` are drilled."""

    model: Model
    truths: int
    volumes: Sequence[Volumes]
    weights: Weights

    def grades(self, mesh: DrillMesh, world: Team, room: float) -> list[dict[str, np.ndarray]]:
        """Return each size's grades [volume, truth, realization] by variable, in `room` bytes.

        Every rank must call this, and all but rank 0 get an empty list.
        """
        spare = min(room - _XARRAY_BYTES, BATCH_BYTES) - UNRETURNED
        counting = min(spare / 4, _COUNTING_BYTES)
        source = Redrilled(self.model, mesh, self.truths, self._counted, spare - counting)
        found = []
        for inventory in inventories(source, self.weights, self._counts, world, counting).values():
            grades = inventory.amounts[:, 0].grade.swapaxes(0, 1)
            by_truth = grades.reshape(*grades.shape[:2], -1, self.truths).swapaxes(2, 3)
            found.append(dict(zip(self.model.units, by_truth, strict=True)))
        return found

    def sums_bytes(self) -> float:
        """Return the bytes of the inventories, of a window's share of them, and of the figures' arrays."""
        rows = self.truths * self.model.ensemble.realizations
        return 2.0 * sum(each.bytes_for(rows) for each in self._counts.values())

    def held_bytes(self) -> float:
        """Return the bytes of the volumes and the ground, and of the fewest simulations of a window."""
        fields = sum(each.numbers.nbytes for each in self.volumes) + 2 * self.weights.ground.division.nbytes
        tiles = (window for _, window, _ in self.model.domains.active.tiles())
        return fields + 2.0 * max(simulation_bytes(self.model, self.truths, each) for each in tiles)

    @cached_property
    def _counts(self) -> dict[str, Count]:
        return {each.name: Count([*self.model.units], [each.grouping]) for each in self.volumes}

    @cached_property
    def _counted(self) -> BlockField:
        """The mask of the blocks that have ground in a volume of any size."""

        def in_any(has_ground: np.ndarray, *numbers: np.ndarray) -> np.ndarray:
            return has_ground & (np.max(numbers, axis=0) >= 0)

        return self.weights.ground.blocks.map(in_any, *(each.numbers for each in self.volumes))
