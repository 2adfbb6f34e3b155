"""The tonnes, grade and metal of one variable above its own cutoffs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcsim.resource.cutoffs import Cutoffs
from hpcsim.resource.figures import PERCENTILES, Amounts
from hpcsim.resource.groupings import INSIDE, WITHIN
from hpcsim.resource.inventory import NO_CUTOFF, Count, Inventory, inventories
from hpcsim.resource.selections import InSitu
from hpcsim.resource.terms import Terms
from hpcsim.resource.variables import ReportVariable
from hpcsim.results.realizations import Realizations


@dataclass(frozen=True, eq=False)
class Curves:
    """The grade-tonnage curves of one variable, in every realization."""

    variable: ReportVariable
    cutoffs: Cutoffs
    table: Amounts  # [no cutoff and then each of the cutoffs' values, realization]
    ladder: Amounts  # [each cutoff of the ladder, realization]

    @classmethod
    def of(cls, inventory: Inventory, variable: ReportVariable, cutoffs: Cutoffs) -> "Curves":
        """Return the curves of an inventory of `in_situ_count` or `stated_count`, within any constraint."""
        amounts, every = inventory.total(WITHIN, INSIDE).of(variable.name), inventory.cutoffs
        table, ladder = (every.searchsorted(each) for each in ([NO_CUTOFF, *cutoffs.values], cutoffs.ladder))
        return cls(variable, cutoffs, amounts[table], amounts[ladder])

    @property
    def name(self) -> str:
        return self.variable.name

    @property
    def units(self) -> str:
        return self.variable.units

    @property
    def whole(self) -> Amounts:
        """The amounts [realization] with no cutoff."""
        return self.table[0]

    @cached_property
    def ranked(self) -> dict[int, int]:
        """The realizations whose total metal ranks nearest P10, P50 and P90, keyed by 10, 50 and 90."""
        order = np.argsort(self.whole.metal, kind="stable")
        return {percent: int(order[round(percent / 100 * (len(order) - 1))]) for percent in PERCENTILES}


def in_situ_count(terms: Terms, name: str) -> Count:
    """Return what to count for a variable's curves on single blocks, over all the simulated ground."""
    return Count([name], (), InSitu(name, terms.cutoffs[name].every))


def in_situ_curves(realizations: Realizations, terms: Terms) -> dict[str, Curves]:
    """Return each variable's in-situ curves, with none of an assessment's other figures."""
    found = inventories(
        realizations, terms.weights, {name: in_situ_count(terms, name) for name in terms.variables}
    )
    return {name: Curves.of(own, terms.variables[name], terms.cutoffs[name]) for name, own in found.items()}


def stated_cutoffs(terms: Terms, name: str) -> Cutoffs:
    """Return the cutoffs of a variable's curves in the statement. With dilution they start at 0."""
    return terms.cutoffs[name].from_zero() if terms.is_diluted else terms.cutoffs[name]


def stated_count(terms: Terms, name: str) -> Count:
    """Return what to count for a variable's curves in the statement's mining units and constraint."""
    return Count([name], terms.within, terms.selection(name, stated_cutoffs(terms, name).every))
