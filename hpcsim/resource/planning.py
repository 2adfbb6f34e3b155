"""What a mining schedule brings: each period's rock, its ore and waste, and its money."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hpcsim.resource.classes import CLASSES, COUNTED
from hpcsim.resource.figures import Amounts
from hpcsim.resource.groupings import CLASS, PERIOD
from hpcsim.resource.inventory import Count
from hpcsim.resource.terms import Limits, Prices, Terms

if TYPE_CHECKING:
    import xarray


@dataclass(frozen=True, eq=False)
class Schedule:
    """Some of the rock of each period, and its chances [period] of missing the specification."""

    periods: tuple[str, ...]  # In natural order.
    variables: Mapping[str, Amounts]  # [period, realization]
    limits: Mapping[str, Limits]
    miss_chances: Mapping[str, np.ndarray]  # Of each variable that has limits.
    miss_chance: np.ndarray | None  # Of missing any limit.

    @classmethod
    def of(cls, inventory: "xarray.Dataset", limits: Mapping[str, Limits]) -> "Schedule":
        """Take it from an inventory over period, variable and realization."""
        variables = {name: Amounts.of(inventory, name) for name in inventory["variable"].values}
        misses = {name: ~each.are_met(variables[name].grade) for name, each in limits.items()}
        either = np.any([*misses.values()], axis=0).mean(axis=1) if misses else None
        chances = {name: each.mean(axis=1) for name, each in misses.items()}
        return cls(tuple(inventory[PERIOD].values), variables, limits, chances, either)


class Money(NamedTuple):
    """Cash flows and their present values, as [period, realization]."""

    cash_flow: np.ndarray
    discounted: np.ndarray

    @classmethod
    def of(cls, cash_flow: np.ndarray, prices: Prices) -> "Money":
        """Discount to the start of the first period, with each period's money at its end."""
        years = np.arange(1, len(cash_flow) + 1) / prices.periods_per_year
        return cls(cash_flow, cash_flow / (1 + prices.discount_rate) ** years[:, None])

    @property
    def net_present_value(self) -> np.ndarray:
        return self.discounted.sum(axis=0)


@dataclass(frozen=True, eq=False)
class Plan:
    """A schedule at one cutoff. Arrays are [period, realization].

    Under a classification, `money` pays to mine Inferred and unclassified ore, and earns nothing from it.
    """

    ore: Schedule  # Of every class.
    waste: np.ndarray
    money: Money | None
    uncounted_tonnes: dict[str, np.ndarray]  # The ore of each class that `money` leaves out.
    uncounted_money: dict[str, Money]  # What the ore of each such class would add at the plant.


def schedule_count(terms: Terms) -> Count:
    """Return the count of all the rock with grades in each period."""
    assert terms.periods is not None
    return Count([*terms.variables], [terms.periods])


def plan_count(terms: Terms) -> Count:
    """Return the count of the statement's ore in each period and class."""
    assert terms.periods is not None
    classes = [*terms.within, terms.classes.grouping] if terms.classes else []
    return Count([*terms.variables], [terms.periods, *classes], terms.ore)


def plans(inventory: "xarray.Dataset", terms: Terms) -> list[Plan]:
    """Return the plan at each cutoff, from an inventory of `plan_count`."""
    every = inventory.sum({"within", CLASS} & {*inventory.dims})
    counted, uncounted = every, {}
    if terms.classes:
        inside = inventory.isel(within=0) if terms.within else inventory
        counted = inside.isel({CLASS: slice(COUNTED)}).sum(CLASS)
        uncounted = {name: inside.sel({CLASS: name}, drop=True) for name in CLASSES[COUNTED:]}
        if terms.within:  # Ground outside the constraint is in no class.
            uncounted[CLASSES[-1]] = uncounted[CLASSES[-1]] + inventory.isel(within=1, drop=True).sum(CLASS)
    mined = Amounts.of(every, terms.primary).tonnes[:, 0]

    def plan(level: int) -> Plan:
        def tonnes_of(own: "xarray.Dataset") -> np.ndarray:
            return Amounts.of(own, terms.primary).tonnes[:, level]

        ore, waste = Schedule.of(every.isel(cutoff=level), terms.specification), mined - tonnes_of(every)
        tonnes = {name: tonnes_of(own) for name, own in uncounted.items()}
        if not (prices := terms.prices):
            return Plan(ore, waste, None, tonnes, {})

        def earned(own: "xarray.Dataset") -> np.ndarray:
            return Amounts.of(own, prices.variable).metal[:, level] - prices.cost * tonnes_of(own)

        money = Money.of(earned(counted) - prices.mining_cost * mined, prices)
        return Plan(
            ore, waste, money, tonnes, {n: Money.of(earned(own), prices) for n, own in uncounted.items()}
        )

    return [plan(level) for level in range(1, inventory.sizes["cutoff"])]


def present_values(every: list[Plan]) -> dict[str, np.ndarray]:
    """Return the plans' values [cutoff, realization] under "", and what each uncounted class would add."""
    if not (counted := [each.money.net_present_value for each in every if each.money]):
        return {}
    return {"": np.array(counted)} | {
        name: np.array([each.uncounted_money[name].net_present_value for each in every])
        for name in every[0].uncounted_money
    }
