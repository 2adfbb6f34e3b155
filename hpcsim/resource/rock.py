"""Weighed rock: the parts of blocks, with their tonnes and grades."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcsim.geometry.grid import Grid
from hpcsim.resource.boxes import block_indices
from hpcsim.resource.parts import Parts
from hpcsim.resource.variables import Values
from hpcsim.results.realizations import Realizations


@dataclass(frozen=True, eq=False)
class Rock:
    """The parts of the blocks of a window in some realizations, with their tonnes and grades.

    Arrays are [realization, part]. Volumes, tonnes and masses have one row where all realizations agree.
    """

    grid: Grid
    parts: Parts
    realizations: range
    volumes: NDArray[np.float64]
    tonnes: NDArray[np.float64]
    values: Values  # Of the parts that have grades.
    full_mass: float = 100.0  # A product's mass where all the rock becomes that product: 1 or 100.
    wall_values: Mapping[str, np.ndarray] = field(default_factory=dict)  # Wall rock's density variable.
    source: Realizations | None = None  # What it was read from, for a selection that must look further.
    cache: dict[Hashable, Any] = field(default_factory=dict)  # Arrays that several counts share.

    @property
    def centres(self) -> np.ndarray:
        """The world coordinates [part, 3] of the centre of the block that each part lies in."""
        return self.grid.to_world(block_indices(self.parts.window, self.parts.places))

    def grade(self, name: str) -> NDArray[np.float32]:
        """Return a variable in each part of each block, or NaN. Every simulated grade of wall rock is 0."""
        if name not in self.cache:
            self.cache[name] = self.with_wall(self.values[name], self.wall_grade(name))
        return self.cache[name]

    def wall_grade(self, name: str) -> NDArray[np.float32]:
        """Return a variable's values in the wall rock. One value stands for all its parts if they agree."""
        return self._barren[name]

    def mass(self, name: str) -> NDArray[np.float64]:
        """Return the tonnes that a variable is a grade of: those of the rock, or of its product."""
        if not (mass := self.values.variables[name].mass):
            return self.tonnes
        if (key := ("product", mass)) not in self.cache:
            self.cache[key] = self.tonnes * self.grade(mass) / self.full_mass
        return self.cache[key]

    def with_wall(self, graded: np.ndarray, wall: np.ndarray) -> NDArray[np.float32]:
        """Return the values [realization, part] of the parts with grades, followed by the wall rock's."""
        if self.parts.graded == len(self.parts):
            return graded
        values = np.empty((len(graded), len(self.parts)), np.float32)
        values[:, : self.parts.graded], values[:, self.parts.graded :] = graded, wall
        return values

    def release(self) -> None:
        """Empty the cache, whose entries refer back to this rock and so would outlive its use."""
        for each in self.cache.values():
            if isinstance(each, Rock):
                each.release()
        self.cache.clear()

    @cached_property
    def _barren(self) -> Values:
        """The values of all the variables in wall rock, where every simulated grade is 0."""
        shape = next((each.shape for each in self.wall_values.values()), (1, 1))
        barren = Values(self.values.variables, lambda _: np.zeros(shape, np.float32))
        barren.update({name: each.astype(np.float32) for name, each in self.wall_values.items()})
        return barren
