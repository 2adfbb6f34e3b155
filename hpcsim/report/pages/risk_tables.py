"""The tables of the report's page, other than those of the statement."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpcsim.errors import rounded
from hpcsim.geometry.grid import Grid
from hpcsim.report.pages.page import number
from hpcsim.report.pages.scales import Scales, amount_name, rounded_text, supported_decimals, tonnage_unit
from hpcsim.resource.curves import Curves
from hpcsim.resource.figures import PERCENTILES, Amounts, figures
from hpcsim.resource.planning import Schedule

HEADINGS = ("Mean", "P10", "P50", "P90")
MEAN_AND_RANGE, PERCENTILE_HEADINGS = ("Mean", "P10", "P90"), HEADINGS[1:]
Columns = dict[str, list[str]]


@dataclass(frozen=True)
class PageTable:
    """A table of finished texts, whose columns stand in groups under shared headings.

    `corner` heads the column of the rows' names. Columns that are named `bold` are stressed.
    """

    corner: str
    rows: Sequence[str]
    groups: dict[str, Columns]  # A heading, and the columns below it.
    bold: str = "P50"


def cutoff_table(curves: Curves, scales: Scales) -> PageTable:
    """Return the table of a variable's tonnes, grade and metal, with no cutoff and then at each cutoff."""
    groups = _amounts(curves.table, curves.name, scales, MEAN_AND_RANGE)
    return PageTable(headed("Cutoff", curves.units), _cutoff_rows(curves), groups, "Mean")


def kriged_table(curves: Curves, kriged: Curves, scales: Scales) -> PageTable:
    """Set the kriged estimate beside the mean of the realizations, in the rows of `cutoff_table`."""
    groups, names = {}, (scales.amount, "Grade", "Metal")
    for name, unit, estimate, simulated in zip(
        names, scales.of_variable(curves.name), kriged.table.figures, curves.table.figures, strict=True
    ):
        groups[headed(name, unit.name)] = beside("Kriged", estimate[0] / unit.size, simulated / unit.size)
    return PageTable(headed("Cutoff", curves.units), _cutoff_rows(curves), groups)


def _cutoff_rows(curves: Curves) -> list[str]:
    return ["None", *(f"{cutoff:.10g}" for cutoff in curves.cutoffs.values)]


def period_table(schedule: Schedule, name: str, scales: Scales) -> PageTable:
    """Return the table of a variable's tonnes, grade and metal in each period of a schedule."""
    amounts = schedule.variables[name]
    groups = _amounts(amounts, name, scales, PERCENTILE_HEADINGS)
    groups["Within 15%"] = {"Grade": percent(amounts.chances[1]), "Metal": percent(amounts.chances[2])}
    return PageTable("Period", schedule.periods, groups)


def specification_table(schedule: Schedule) -> PageTable | None:
    """Return the table of each period's chance of missing each limit, or None without a specification."""
    if schedule.miss_chance is None:
        return None
    columns = {"Any limit": percent(schedule.miss_chance)}
    for name, limits in schedule.limits.items():
        low = "" if limits.low is None else f"{rounded(limits.low)} ≤ "
        high = "" if limits.high is None else f" ≤ {rounded(limits.high)}"
        columns[f"{low}{name}{high}"] = percent(schedule.miss_chances[name])
    return PageTable("Period", schedule.periods, {"Chance of missing": columns})


def ranking_table(curves: Sequence[Curves]) -> PageTable:
    """Return the table of the realizations that rank at P10, P50 and P90 of each variable's metal."""
    columns = {f"P{p}": [str(each.ranked[p]) for each in curves] for p in PERCENTILES}
    return PageTable("Variable", [each.name for each in curves], {"Realization, counted from 0": columns})


def volume_table(names: Sequence[str], volumes: np.ndarray, grid: Grid) -> PageTable:
    """Return the table of the rock types' volumes and shares, from `volumes` [realization, type]."""
    base = (grid.units or "units") + "²³"[grid.dimension - 2]
    unit = tonnage_unit(volumes, base)
    groups = {
        headed(amount_name(base), unit.name): spread(volumes.T / unit.size),
        "Share (%)": spread(100 * volumes.T / volumes.sum(axis=1)),
    }
    return PageTable("Rock type", names, groups)


def _amounts(amounts: Amounts, name: str, scales: Scales, headings: Sequence[str]) -> dict[str, Columns]:
    """Return the groups of columns for a variable's tonnes, any product, grade and metal."""
    tonnes, grade, metal = zip(amounts.figures, scales.of_variable(name), strict=True)
    product = {"Product": (figures(amounts.mass), scales.tonnes)} if amounts.is_recovered else {}
    quantities = {scales.amount: tonnes, **product, "Grade": grade, "Metal": metal}
    return {
        headed(title, unit.name): ranged(own / unit.size, headings)
        for title, (own, unit) in quantities.items()
    }


def spread(values: np.ndarray) -> Columns:
    """Return the columns P10, P50 and P90 of `values` [row, realization], as text."""
    return ranged(figures(values), PERCENTILE_HEADINGS)


def ranged(found: np.ndarray, headings: Sequence[str] = HEADINGS) -> Columns:
    """Return the columns `headings` of the statistics `found` [mean or P10 or P50 or P90, row], as text.

    Each row has as many digits as its range from P10 to P90 supports.
    """
    decimals = supported_decimals(found).tolist()
    return {name: [*map(rounded_text, found[HEADINGS.index(name)].tolist(), decimals)] for name in headings}


def beside(title: str, values: np.ndarray, simulated: np.ndarray) -> Columns:
    """Return two columns of text: another model's `values` [row], and the means of the `simulated` values.

    Both have the digits that the simulated range supports.
    """
    decimals = supported_decimals(simulated).tolist()
    columns = {title: values, "Simulated": simulated[0]}
    return {name: [*map(rounded_text, own.tolist(), decimals)] for name, own in columns.items()}


def differences(values: np.ndarray, others: np.ndarray) -> list[str]:
    """Write by how many percent the `values` exceed the `others`."""
    pairs = zip(values.tolist(), others.tolist(), strict=True)
    return [f"{own / other - 1:+z.0%}" if other > 0 else "\N{EN DASH}" for own, other in pairs]


def aligned(names: Sequence[str], found: np.ndarray) -> Columns:
    """Return the numbers `found` [column, row] as named columns of text, all with the same decimals."""
    largest = np.abs(found[np.isfinite(found)]).max(initial=0) or 1.0
    decimals = max(0, 3 - int(np.floor(np.log10(largest))))

    def text(value: float) -> str:
        is_plain = decimals < 8 and (value == 0 or abs(value) >= 10.0**-decimals)
        return (
            f"{value:,.{decimals}f}" if is_plain else number(float(f"{value:.2g}" if decimals < 8 else value))
        )

    return {name: [text(value) for value in row] for name, row in zip(names, found, strict=True)}


def percent(chances: np.ndarray) -> list[str]:
    """Write shares as whole percentages. A dash stands for NaN."""
    return [f"{chance:.0%}" if np.isfinite(chance) else number(chance) for chance in chances]


def headed(name: str, unit: str) -> str:
    """Return a column's heading with its unit in brackets, if it has one."""
    return f"{name} ({unit})" if unit else name
