"""The densities and the tonnes of the parts of blocks."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from math import prod

import numpy as np

from hpcsim.errors import InputError
from hpcsim.geometry.crs import METRES
from hpcsim.geometry.fields import BlockField
from hpcsim.geometry.grid import Grid
from hpcsim.geometry.windows import Window
from hpcsim.resource.boxes import ONE_BLOCK, Size, box_numbers
from hpcsim.resource.ground import MinableGround
from hpcsim.resource.parts import Parts
from hpcsim.resource.rock import Rock
from hpcsim.resource.sums import METAL, TONNES, Pieces, add_up
from hpcsim.resource.variables import Values, Variables
from hpcsim.results.realizations import Realizations


class Density(ABC):
    """A way to give the parts of blocks their densities, in tonnes per cubic metre."""

    usual: float  # For wall rock that has no density of its own, and no graded rock beside it.

    @abstractmethod
    def of(self, parts: Parts, grades: Values, grid: Grid) -> np.ndarray:
        """Return a new array [realization or 1, part] of densities in blocks' parts, or NaN if unknown."""


@dataclass(frozen=True, eq=False)
class DomainDensity(Density):
    """One density for each domain or rock type."""

    by_code: np.ndarray  # Per domain or rock type, and last for wall rock that is not simulated.
    usual: float

    def of(self, parts: Parts, grades: Values, grid: Grid) -> np.ndarray:
        return self.by_code[parts.codes][None]


@dataclass(frozen=True, eq=False)
class BlockDensity(Density):
    """A density for each block, as read from a block model."""

    by_kind: Mapping[int, BlockField]  # Each block's mean over its unmined ground of that kind.
    usual: float

    def of(self, parts: Parts, grades: Values, grid: Grid) -> np.ndarray:
        densities = np.full(len(parts), np.nan)
        for kind in self.by_kind.keys() & np.unique(parts.kinds).tolist():
            is_own = parts.kinds == kind
            densities[is_own] = self.by_kind[kind].read(parts.window).ravel()[parts.places[is_own]]
        return densities[None]


@dataclass(frozen=True, eq=False)
class VariableDensity(Density):
    """A density that is the simulated or derived variable `name`, and so differs by realization."""

    name: str
    usual: float

    def of(self, parts: Parts, grades: Values, grid: Grid) -> np.ndarray:
        own = grades.checked(self.name, grid, parts.window, parts.places)
        if (own < 0).any():
            remedy = "Set report.density to a variable that is a density, or to a number."
            raise InputError(f"{self.name} is negative in some blocks", remedy, place="report.density")
        return np.hstack([own, np.full((len(own), len(parts) - parts.graded), np.nan)])


@dataclass(frozen=True, eq=False)
class Weights:
    """All that it takes to weigh the parts of blocks, and to say what mass each variable is a grade of.

    Wall rock takes the first density that is known of these: that in `wall_densities`, its own by `density`,
    and that of the graded rock in its mining `unit`. With no `density`, tonnes are volumes.
    """

    ground: MinableGround
    variables: Variables
    density: Density | None = None
    wall_densities: Mapping[int, float] = field(default_factory=dict)  # By the code of a part.
    full_mass: float = 100.0  # A product's mass where all the rock becomes that product: 1 or 100.
    unit: Size = ONE_BLOCK

    @property
    def grid(self) -> Grid:
        return self.ground.nodes.grid

    @property
    def has_products(self) -> bool:
        """Whether any variable is a grade of a product, such as a concentrate or a size fraction."""
        return any(each.is_recovered for each in self.variables.values())

    @property
    def tonnes_unit(self) -> str:
        """The unit of all tonnes: "t", or that of the volume or area which stands for them."""
        grid = self.grid
        return "t" if self.density else f"{grid.units or 'units'}{'²³'[grid.dimension - 2]}"

    @property
    def cubic_metres(self) -> float:
        """The cubic metres in the grid's unit of volume. With no density it is 1."""
        return METRES[self.grid.units or "m"] ** 3 if self.density else 1.0

    def weigh(self, realizations: Realizations, window: Window, rows: slice) -> Rock:
        """Return the weighed rock of a window of whole mining units, in a slice `rows` of realizations."""
        parts = Parts.read(realizations, self.ground, window, rows)
        grades = Values(self.variables, partial(parts.grades, realizations, rows=rows))
        volumes = parts.shares * (parts.left * prod(self.grid.spacing))
        tonnes = volumes
        if self.density:
            densities = self.density.of(parts, grades, self.grid)
            if parts.graded < len(parts):
                densities = self._with_wall(parts, volumes, densities, self.density.usual)
            tonnes = volumes * densities
            tonnes *= self.cubic_metres
        name = self.density.name if isinstance(self.density, VariableDensity) else None
        wall = {name: densities[:, parts.graded :]} if name else {}
        numbers = range(rows.start, rows.stop)
        return Rock(self.grid, parts, numbers, volumes, tonnes, grades, self.full_mass, wall, realizations)

    def _with_wall(
        self, parts: Parts, volumes: np.ndarray, densities: np.ndarray, usual: float
    ) -> np.ndarray:
        """Return the `densities` with those of the wall rock filled in."""
        for code, density in self.wall_densities.items():
            densities[:, parts.codes == code] = density
        if not len(lacking := parts.graded + np.flatnonzero(np.isnan(densities[0, parts.graded :]))):
            return densities
        densities = np.array(np.broadcast_to(densities, (max(len(densities), len(volumes)), len(parts))))
        units = box_numbers(parts.window, self.unit)[parts.places]
        sums = np.zeros((len(densities), units.max() + 1, 1, 3))
        add_up(sums, Pieces.whole(units[: parts.graded]), volumes, volumes, densities)
        mass, volume = (sums[:, units[lacking], 0, each] for each in (METAL, TONNES))
        densities[:, lacking] = np.divide(mass, volume, out=np.full(mass.shape, usual), where=volume > 0)
        return densities
