"""Ways to tell ore from waste."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hpcsim.resource.boxes import ONE_BLOCK, Size
from hpcsim.resource.mining_units import units_of
from hpcsim.resource.rock import Rock
from hpcsim.resource.sums import cutoffs_reached


class Selection(ABC):
    """Says which ground is ore in each realization, at each of some increasing `cutoffs`.

    A subclass has those `cutoffs`, and `levels`. If it looks at boxes of several blocks, it gives their size
    as its `unit`, and is then shown only whole ones. Wall rock is in an inventory only if it `takes_wall`.
    """

    cutoffs: Sequence[float]
    unit: Size = ONE_BLOCK
    takes_wall: bool = False

    @abstractmethod
    def levels(self, rock: Rock) -> np.ndarray:
        """Return at how many of the cutoffs, from the lowest on, each part is ore: [realization, part]."""

    def grade(self, rock: Rock, name: str) -> NDArray[np.float32]:
        """Return the values [realization, part] of a variable that the parts are counted at."""
        return units_of(rock, self.unit, self.takes_wall).grade(name)


@dataclass(frozen=True, eq=False)
class InSitu(Selection):
    """A block is ore where its rock with grades reaches the cutoff. Nothing dilutes it."""

    variable: str
    cutoffs: Sequence[float]

    def levels(self, rock: Rock) -> np.ndarray:
        units = units_of(rock, self.unit, self.takes_wall)
        reached = cutoffs_reached(units.mean(self.variable), np.asarray(self.cutoffs))
        return units.to_parts(self.variable, reached)


@dataclass(frozen=True, eq=False)
class MiningUnits(InSitu):
    """A box of blocks is ore as a whole, with its wall rock, where their joint grade reaches the cutoff."""

    unit: Size = ONE_BLOCK
    takes_wall: bool = True


@dataclass(frozen=True, eq=False)
class PerTonneOfOre(MiningUnits):
    """The cutoffs are per tonne of ore, though the variable is per tonne of its product."""

    def levels(self, rock: Rock) -> np.ndarray:
        assert rock.recovery is not None
        units = units_of(rock, self.unit, self.takes_wall)
        means = units.mean(self.variable) * units.mean(rock.recovery.name) / rock.recovery.full
        return units.to_parts(self.variable, cutoffs_reached(means, np.asarray(self.cutoffs)))


class Everything(Selection):
    """All the rock that has grades, with no cutoff."""

    cutoffs = ()

    def levels(self, rock: Rock) -> np.ndarray:
        return np.zeros((len(rock.realizations), len(rock.parts)), np.int16)
