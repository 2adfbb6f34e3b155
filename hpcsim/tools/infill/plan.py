"""A scored drilling plan, and its table."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from hpcsim.errors import counted, rounded
from hpcsim.tools.infill.gains import Gains
from hpcsim.tools.infill.holes import NewHoles
from hpcsim.tools.infill.ore import cutoff_of
from hpcsim.tools.infill.request import Prospect
from hpcsim.tools.infill.upgrades import Upgrades

if TYPE_CHECKING:
    import pandas


@dataclass(frozen=True, eq=False)
class DrillPlan:
    """Holes in the order of their drilling, with what each would gain."""

    prospect: Prospect
    holes: NewHoles
    gains: Gains
    metal: NDArray[np.float64]  # [realization]: the ore's, as tonnes times grade
    upgrades: Upgrades | None
    is_proposed: bool

    @cached_property
    def deviations(self) -> NDArray[np.float64]:
        """The standard deviation of the metal after each hole, as a ratio to its value before any."""
        return np.sqrt((1 - self.gains.shares.cumsum()).clip(0))

    @property
    def deviation_error(self) -> float:
        """The standard error of the last of the `deviations`."""
        return float(self.gains.error / (2 * max(self.deviations[-1], self.gains.error**0.5, 1e-9)))

    @property
    def subject(self) -> str:
        """The metal whose uncertainty is judged, in words."""
        terms = self.prospect.cells.terms
        cutoff, within = cutoff_of(terms), f" within {terms.constraint}" if terms.constraint else ""
        basis = "with no cutoff" if cutoff is None else f"at a cutoff of {rounded(cutoff)}"
        return f"the {terms.primary} metal{within}, {basis},"

    @property
    def summary(self) -> str:
        """What the whole plan would gain, in a sentence."""
        grid, holes = self.prospect.ore.grid, counted(len(self.holes), "hole")
        if grid.dimension == 3:
            holes += f", with {self.holes.lengths.sum():,.0f} {grid.units or 'units'} in all,"
        fall, error = 1 - self.deviations[-1], self.deviation_error
        return (
            f"{holes} would cut the uncertainty of {self.subject} by {fall:.1%} (standard error {error:.1%})."
        )


def plan_table(plan: DrillPlan) -> "pandas.DataFrame":
    """Return the table of infill.csv. A dip below 0 points down."""
    import pandas

    holes, dimension = plan.holes, plan.prospect.ore.grid.dimension
    columns = {"hole": holes.names, **dict(zip("xyz"[:dimension], holes.collars.T, strict=False))}
    if dimension == 3:
        columns |= {"azimuth": holes.azimuths, "dip": 0.0 - holes.dips, "length": holes.lengths}
    falls = 0.0 - np.diff(plan.deviations, prepend=1)
    risen = plan.upgrades.risen if plan.upgrades else np.full(len(holes), np.nan)
    columns |= {"drilled": holes.lengths.cumsum(), "deviation": plan.deviations, "fall": falls}
    columns |= {"fall_per_length": falls / holes.lengths, "upgraded": risen}
    table = pandas.DataFrame(columns | {"upgraded_per_length": risen / holes.lengths})
    table.attrs = {"summary": plan.summary, "error": plan.deviation_error}
    return table
