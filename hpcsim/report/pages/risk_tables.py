"""The tables of the report's page."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpcsim.analysis.risk.results import (
    PERCENTILES,
    Inventory,
    Risk,
    Schedule,
    VariableRisk,
    chance_near_mean,
    percentiles,
)
from hpcsim.report.pages.page import number
from hpcsim.report.pages.units import amount_name, metal_unit, tonnage_unit

Columns = dict[str, list[str]]


@dataclass(frozen=True)
class PageTable:
    corner: str
    rows: Sequence[str]
    groups: dict[str, Columns]  # A heading, and the columns below it.


def cutoff_table(variable: VariableRisk, tonnes_unit: str) -> PageTable:
    """All blocks, and then those at or above each cutoff."""
    above, has_product = variable.above, variable.above.product_tonnes is not None
    with np.errstate(invalid="ignore", divide="ignore"):
        product = variable.metal / variable.mean_grade
    inventory = Inventory(
        np.vstack([variable.tonnes, above.tonnes]),
        np.vstack([variable.mean_grade, above.grade]),
        np.vstack([variable.metal, above.metal]),
        np.vstack([product, np.asarray(above.product_tonnes)]) if has_product else None,
    )
    rows = ["None", *(f"{cutoff:.10g}" for cutoff in variable.cutoffs)]
    return PageTable(
        _headed("Cutoff", variable.units), rows, _inventory(inventory, variable.units, tonnes_unit)
    )


def period_table(schedule: Schedule, variable: VariableRisk, tonnes_unit: str) -> PageTable:
    inventory = schedule.variables[variable.name]
    near = {"Grade": chance_near_mean(inventory.grade), "Metal": chance_near_mean(inventory.metal)}
    groups = _inventory(inventory, variable.units, tonnes_unit)
    groups["Within 15%"] = {name: _percent(chances) for name, chances in near.items()}
    return PageTable("Period", schedule.periods, groups)


def specification_table(schedule: Schedule) -> PageTable | None:
    if schedule.miss_chance is None:
        return None
    columns = {"Any limit": _percent(schedule.miss_chance)}
    for limit in schedule.limits:
        low = "" if limit.low is None else f"{limit.low:g} ≤ "
        high = "" if limit.high is None else f" ≤ {limit.high:g}"
        columns[f"{low}{limit.variable}{high}"] = _percent(limit.miss_chance)
    return PageTable("Period", schedule.periods, {"Chance of missing": columns})


def ranking_table(risk: Risk) -> PageTable:
    columns = {f"P{p}": [str(each.ranked.get(p, "")) for each in risk.variables] for p in PERCENTILES}
    return PageTable(
        "Variable", [each.name for each in risk.variables], {"Realization, counted from 0": columns}
    )


def volume_table(names: Sequence[str], volumes: np.ndarray, dimension: int) -> PageTable:
    """`volumes` is [realization, type]."""
    base = "units³" if dimension == 3 else "units²"
    unit = tonnage_unit(volumes, base)
    groups = {
        _headed(amount_name(base), unit.name): _spread(volumes.T / unit.size),
        "Share (%)": _spread(100 * volumes.T / volumes.sum(axis=1)),
    }
    return PageTable("Rock type", names, groups)


def _inventory(inventory: Inventory, grade_unit: str, tonnes_unit: str) -> dict[str, Columns]:
    tonnes, metal = (
        tonnage_unit(inventory.tonnes, tonnes_unit),
        metal_unit(inventory.metal, tonnes_unit, grade_unit),
    )
    groups = {_headed(amount_name(tonnes_unit), tonnes.name): _spread(inventory.tonnes / tonnes.size)}
    if inventory.product_tonnes is not None:
        groups[_headed("Product", tonnes.name)] = _spread(inventory.product_tonnes / tonnes.size)
    groups[_headed("Grade", grade_unit)] = _spread(inventory.grade)
    groups[_headed("Metal", metal.name)] = _spread(inventory.metal / metal.size)
    return groups


def _spread(values: np.ndarray) -> Columns:
    """P10, P50 and P90 of `values` [row, realization], all with the same decimals."""
    found = percentiles(values)
    largest = np.abs(found[np.isfinite(found)]).max(initial=0) or 1.0
    decimals = max(0, 3 - int(np.floor(np.log10(largest))))

    def text(value: float) -> str:
        is_plain = decimals < 8 and (value == 0 or abs(value) >= 10.0**-decimals)
        return (
            f"{value:,.{decimals}f}" if is_plain else number(float(f"{value:.2g}" if decimals < 8 else value))
        )

    return {f"P{p}": [text(value) for value in row] for p, row in zip(PERCENTILES, found, strict=True)}


def _percent(chances: np.ndarray) -> list[str]:
    return [f"{chance:.0%}" if np.isfinite(chance) else number(chance) for chance in chances]


def _headed(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name
