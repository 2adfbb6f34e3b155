"""What a mining schedule brings: each period's rock, its ore and waste, and its money."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcsim.resource.classes import CLASSES, COUNTED
from hpcsim.resource.figures import Amounts
from hpcsim.resource.groupings import CLASS, INSIDE, PERIOD, WITHIN
from hpcsim.resource.inventory import Count, Inventory
from hpcsim.resource.terms import Limits, Prices, Terms


@dataclass(frozen=True, eq=False)
class Schedule:
    """The tonnes and grades of each period, and its chances of missing the specification."""

    periods: tuple[str, ...]  # In natural order.
    variables: Mapping[str, Amounts]  # [period, realization]
    limits: Mapping[str, Limits]
    miss_chances: Mapping[str, np.ndarray]  # The chance that each variable misses its limits.
    miss_chance: np.ndarray | None  # The chance of missing any limit.

    @classmethod
    def of(cls, inventory: Inventory, limits: Mapping[str, Limits], level: int = 0) -> "Schedule":
        """Return an inventory by period as a schedule of all its rock, or of the ore at cutoff `level`."""
        variables = {each.name: inventory.of(each.name)[:, level] for each in inventory.variables}
        misses = {name: ~each.are_met(variables[name].grade) for name, each in limits.items()}
        either = np.any([*misses.values()], axis=0).mean(axis=1) if misses else None
        chances = {name: each.mean(axis=1) for name, each in misses.items()}
        return cls(tuple(inventory.by[PERIOD]), variables, limits, chances, either)


class Money(NamedTuple):
    """Cash flows and their present values, as [period, realization]."""

    cash_flow: np.ndarray
    discounted: np.ndarray

    @classmethod
    def of(cls, cash_flow: np.ndarray, prices: Prices) -> "Money":
        """Return the cash flows with their present values. Each falls at the end of its period."""
        years = np.arange(1, len(cash_flow) + 1) / prices.periods_per_year
        return cls(cash_flow, cash_flow / (1 + prices.discount_rate) ** years[:, None])

    @property
    def net_present_value(self) -> np.ndarray:
        """The sum of the discounted cash flows in each realization."""
        return self.discounted.sum(axis=0)


@dataclass(frozen=True, eq=False)
class MinePlan:
    """The ore, waste and money of a mining schedule at one cutoff. Arrays are [period, realization].

    `money` pays to mine Inferred and unclassified ore, such as that outside a constraint, and earns nothing
    from it.
    """

    ore: Schedule  # Of every class.
    waste: np.ndarray
    money: Money | None
    uncounted_tonnes: dict[str, np.ndarray]  # The ore of each class that `money` leaves out.
    uncounted_money: dict[str, Money]  # What the ore of each such class would add at the plant.


def schedule_count(terms: Terms) -> Count:
    """Return what to count for all the rock with grades in each period."""
    assert terms.periods is not None
    return Count([*terms.variables], [terms.periods])


def plan_count(terms: Terms) -> Count:
    """Return what to count for the statement's ore in each period and class."""
    assert terms.periods is not None
    return Count([*terms.variables], [terms.periods, *terms.counting], terms.ore)


def plans(inventory: Inventory, terms: Terms) -> list[MinePlan]:
    """Return the plan at each cutoff, from an inventory of `plan_count`."""
    every, inside = inventory.total(WITHIN).total(CLASS), inventory.total(WITHIN, INSIDE)
    counted, mined = [inside.total(CLASS, slice(COUNTED))], every.of(terms.primary).tonnes[:, 0]
    codes = range(COUNTED, len(CLASSES)) if terms.classes else ()
    uncounted = {CLASSES[code]: [inside.total(CLASS, slice(code, code + 1))] for code in codes}
    if terms.within:  # Ground outside the constraint is in no class.
        uncounted.setdefault(CLASSES[-1], []).append(inventory.total(WITHIN, slice(1, 2)).total(CLASS))

    def plan(level: int) -> MinePlan:
        def tonnes_of(some: list[Inventory]) -> np.ndarray:
            return np.sum([each.of(terms.primary).tonnes[:, level] for each in some], axis=0)

        ore, waste = Schedule.of(every, terms.specification, level), mined - tonnes_of([every])
        tonnes = {name: tonnes_of(some) for name, some in uncounted.items()}
        if not (prices := terms.prices):
            return MinePlan(ore, waste, None, tonnes, {})

        def earned(some: list[Inventory]) -> np.ndarray:
            revenue = np.sum([each.of(prices.variable).metal[:, level] for each in some], axis=0)
            return revenue - prices.cost * tonnes_of(some)

        apart = {name: Money.of(earned(some), prices) for name, some in uncounted.items()}
        return MinePlan(
            ore, waste, Money.of(earned(counted) - prices.mining_cost * mined, prices), tonnes, apart
        )

    return [plan(level) for level in range(1, len(inventory.cutoffs))]


def present_values(every: list[MinePlan]) -> dict[str, np.ndarray]:
    """Return the net present values [cutoff, realization] of the plans, under the key "".

    Each class that they leave out has, under its name, what it would add. With no prices, it is empty.
    """
    if not (counted := [each.money.net_present_value for each in every if each.money]):
        return {}
    return {"": np.array(counted)} | {
        name: np.array([each.uncounted_money[name].net_present_value for each in every])
        for name in every[0].uncounted_money
    }
