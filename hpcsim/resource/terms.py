"""The terms of a report: all that is asked of a result, with every file read and every choice made."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcsim.journal import Note
from hpcsim.resource.boxes import Size
from hpcsim.resource.classes import Classes
from hpcsim.resource.control_estimates import Estimates
from hpcsim.resource.cutoffs import Cutoffs
from hpcsim.resource.designs import Design
from hpcsim.resource.grade_control import OnEstimates
from hpcsim.resource.groupings import Grouping, total_name, within
from hpcsim.resource.selections import InSitu, MinedShapes, MiningUnits, PerTonneOfOre, Selection
from hpcsim.resource.variables import Variables
from hpcsim.resource.weights import Weights


class MetalUnit(NamedTuple):
    """A unit in which metal is reported, such as ounces."""

    name: str
    size: float  # Divide tonnes times grade by it.


class Limits(NamedTuple):
    """The limits within which a grade must lie."""

    low: float | None
    high: float | None

    def are_met(self, values: np.ndarray) -> np.ndarray:
        """Return whether each value lies within the limits, which NaN never does."""
        low, high = -np.inf if self.low is None else self.low, np.inf if self.high is None else self.high
        return (values >= low) & (values <= high)


class Prices(NamedTuple):
    """The revenue, the costs and the discounting of `report.value`."""

    variable: str  # The variable that is the revenue per tonne.
    cost: float  # The cost of processing a tonne of ore.
    mining_cost: float  # The cost of mining a tonne of ore or waste.
    discount_rate: float
    periods_per_year: float


@dataclass(frozen=True, eq=False)
class Terms:
    """All that a report is asked to count: the weights, cutoffs, zones, classes, periods and prices.

    `hpcsim.terms` makes these from a job's `[report]`, and `hpcsim.resource.assessment` counts them.
    """

    title: str
    weights: Weights
    cutoffs: Mapping[str, Cutoffs]  # Of every variable.
    primary: str  # The variable whose cutoffs choose the statement's ore.
    has_statement: bool
    has_mining_units: bool  # Their size is that of `weights`.
    has_samples: bool
    is_depleted: bool
    has_barren_types: bool
    has_wall: bool  # Whether any block or mining unit has wall rock.
    domains: Mapping[int, str]  # The names of those that have grades, by their codes.
    zones: Grouping | None
    resource: Sequence[str]  # The zones whose ground is the resource. With none, all the ground is.
    designs: Sequence[Design]  # The zones that were made here.
    stopes: MinedShapes | None
    control: Sequence[Estimates]  # Grade control's estimates, from the job's mesh and then from others.
    classes: Classes | None
    periods: Grouping | None
    schedule_name: str
    specification: Mapping[str, Limits]
    prices: Prices | None
    panel: Size | None
    metal_units: Mapping[str, MetalUnit]  # The units that the job asks for, by variable.
    notes: Sequence[Note]  # What was assumed, and what is in doubt.

    @property
    def variables(self) -> Variables:
        return self.weights.variables

    @property
    def is_diluted(self) -> bool:
        """Whether mining units or stopes can take any rock that has no grades."""
        return (self.has_mining_units and self.has_wall) or bool(self.stopes)

    @property
    def constraint(self) -> str | None:
        """The name of the resource's zone, or of the total of its zones."""
        return total_name(self.resource) or None

    @property
    def maps_wall(self) -> bool:
        """Whether a map of mean grades must count wall rock as 0, since it would otherwise look too rich."""
        return self.has_barren_types or self.is_diluted

    @property
    def within(self) -> list[Grouping]:
        """A list of the one grouping into the constraint and the rest. With no constraint it is empty."""
        return [within(self.zones, self.resource)] if self.zones and self.resource else []

    @property
    def counting(self) -> list[Grouping]:
        """The groupings that decide whether ore counts towards money: any constraint, and any classes."""
        return [*self.within, self.classes.grouping] if self.classes else self.within

    def selection(self, variable: str, cutoffs: Sequence[float]) -> Selection:
        """Return the selection of ore at these cutoffs, with any mining units, grade control and stopes."""
        select = self._controlled(self.perfect(variable, cutoffs))
        return self.stopes.select(variable, select) if self.stopes else select

    def perfect(self, variable: str, cutoffs: Sequence[float]) -> Selection:
        """Return the selection of blocks or mining units by their true grades, with no stopes."""
        if self.has_mining_units:
            return MiningUnits(variable, cutoffs, self.weights.unit)
        return InSitu(variable, cutoffs)

    def _controlled(self, perfect: Selection) -> Selection:
        """Return a `perfect` selection as grade control would make it, if the job has any."""
        return OnEstimates(perfect, self.control[0]) if self.control else perfect

    def paying(self, cutoffs: Sequence[float]) -> Selection:
        """Return the selection of the ore whose revenue per tonne reaches these cutoffs."""
        assert self.prices is not None
        if self.variables[name := self.prices.variable].is_recovered:
            return self._controlled(PerTonneOfOre(name, cutoffs, self.weights.unit, self.has_mining_units))
        return self.selection(name, cutoffs)

    @property
    def main_cutoff(self) -> float:
        """The cutoff of the primary variable at which the headline is stated."""
        cutoffs = self.cutoffs[self.primary]
        return float(cutoffs.values[cutoffs.main])

    @property
    def ore(self) -> Selection:
        """The selection of the statement's ore, at all the cutoffs of the primary variable."""
        return self.selection(self.primary, self.cutoffs[self.primary].values.tolist())
