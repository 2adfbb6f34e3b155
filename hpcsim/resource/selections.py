"""Ways to tell ore from waste."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcsim.resource.boxes import ONE_BLOCK, Size
from hpcsim.resource.groupings import CutBlocks
from hpcsim.resource.mining_units import units_of
from hpcsim.resource.rock import Rock
from hpcsim.resource.sums import cutoffs_reached


class Selection(ABC):
    """A rule that says which rock is ore in each realization, at each of some increasing `cutoffs`.

    A subclass has those `cutoffs`, and `levels`. If it looks at boxes of several blocks, it gives their size
    as its `unit`, and is then shown only whole ones. Wall rock is in an inventory only if it `takes_wall`.
    """

    cutoffs: Sequence[float]
    unit: Size = ONE_BLOCK
    takes_wall: bool = False

    @abstractmethod
    def levels(self, rock: Rock) -> np.ndarray:
        """Return how many of the cutoffs make each part of a block ore, as [realization, part]."""

    def grade(self, rock: Rock, name: str) -> NDArray[np.float32]:
        """Return the values [realization, part] of a variable that the blocks' parts are counted at."""
        return units_of(rock, self.unit, self.takes_wall).grade(name)


@dataclass(frozen=True, eq=False)
class InSitu(Selection):
    """The selection of single blocks whose rock with grades reaches the cutoff, with no dilution."""

    variable: str
    cutoffs: Sequence[float]

    def levels(self, rock: Rock) -> np.ndarray:
        units = units_of(rock, self.unit, self.takes_wall)
        reached = cutoffs_reached(units.mean(self.variable), np.asarray(self.cutoffs))
        return units.to_parts(self.variable, reached)


@dataclass(frozen=True, eq=False)
class MiningUnits(InSitu):
    """The selection of whole mining units, with their wall rock, whose grade reaches the cutoff."""

    unit: Size = ONE_BLOCK
    takes_wall: bool = True


@dataclass(frozen=True, eq=False)
class PerTonneOfOre(MiningUnits):
    """The selection of mining units by cutoffs per tonne of ore, for a variable per tonne of product."""

    def levels(self, rock: Rock) -> np.ndarray:
        mass = rock.values.variables[self.variable].mass
        assert mass is not None
        units = units_of(rock, self.unit, self.takes_wall)
        means = units.mean(self.variable) * units.mean(mass) / rock.full_mass
        return units.to_parts(self.variable, cutoffs_reached(means, np.asarray(self.cutoffs)))


class Everything(Selection):
    """The selection of all the rock that has grades, with no cutoff."""

    cutoffs = ()

    def levels(self, rock: Rock) -> np.ndarray:
        return np.zeros((len(rock.realizations), len(rock.parts)), np.int16)


class WasteRock(NamedTuple):
    """The density and the grades of the unsimulated rock that stopes take. Mappings are by variable."""

    density: float  # Tonnes in the grid's unit of volume.
    grades: Mapping[str, float]
    masses: Mapping[str, float]  # What a grade is a grade of, in a tonne.


@dataclass(frozen=True, eq=False)
class MinedShapes:
    """Shapes such as stopes, each of which is mined whole in every realization.

    A shape may take rock of which the result knows nothing. So all its rock that is not simulated is counted
    with the ground that is, in proportion, and has that ground's class and period.
    """

    ground: CutBlocks  # The labels of the shapes follow those of the zones that lie outside them.
    first: int  # The label of the first shape.
    waste: np.ndarray  # [shape]: the volume of its rock that is not simulated, over that of the rest
    rock: WasteRock
    grades: Mapping[str, np.ndarray] = field(default_factory=dict)  # [shape]: the means, with the waste

    def select(self, variable: str, rest: Selection) -> "WithinShapes":
        """Return the selection that takes each shape whole, at the cutoffs that its mean `variable` reaches.

        The ground outside the shapes is chosen by `rest`.
        """
        levels = cutoffs_reached(self.grades[variable][None], np.asarray(rest.cutoffs))[0]
        return WithinShapes(rest, self, levels, rest.unit)


@dataclass(frozen=True, eq=False)
class WithinShapes(Selection):
    """The selection of whole shapes, such as stopes, and of the other ground by the rule of `rest`.

    Shapes cut the parts of blocks, so `Count` applies the `shape_levels`, and `levels` serves only the rest.
    """

    rest: Selection  # Of the ground outside the shapes.
    shapes: MinedShapes
    shape_levels: np.ndarray
    unit: Size = ONE_BLOCK
    takes_wall: bool = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "cutoffs", self.rest.cutoffs)

    def levels(self, rock: Rock) -> np.ndarray:
        """Return the cutoffs that each part reaches, judged on only the rock that the shapes leave."""
        pieces = self.shapes.ground.pieces(rock)
        if (is_left := pieces.labels < self.shapes.first).all():
            return self.rest.levels(rock)
        shares = np.bincount(pieces.parts, pieces.shares * is_left, len(rock.parts))
        shares[np.bincount(pieces.parts, ~is_left, len(rock.parts)) == 0] = 1  # Exactly, for the same bits.
        left = replace(rock, volumes=rock.volumes * shares, tonnes=rock.tonnes * shares, cache={})
        levels = self.rest.levels(left)
        left.release()
        return levels

    def grade(self, rock: Rock, name: str) -> NDArray[np.float32]:
        return self.rest.grade(rock, name)
