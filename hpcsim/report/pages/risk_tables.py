"""The tables of the report's page, and units in which their tonnes and metal have few digits."""

import re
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
    mean,
    percentiles,
)
from hpcsim.analysis.risk.units import grade_share
from hpcsim.geometry.grid import Grid
from hpcsim.report.pages.page import number

_MASSES = {1e-6: "g", 1e-3: "kg", 1.0: "t", 1e3: "kt", 1e6: "Mt", 1e9: "Gt"}
_MULTIPLES = {1.0: "", 1e3: "thousand ", 1e6: "million ", 1e9: "billion "}


@dataclass(frozen=True)
class Unit:
    name: str
    size: float  # Divide by it.


def amount_name(base: str) -> str:
    """Without a density, tonnes stand for a volume or an area."""
    return {"³": "Volume", "²": "Area"}.get(base[-1:], "Tonnage")


def tonnage_unit(tonnes: np.ndarray, base: str) -> Unit:
    """Where the grid has no units, a volume has none either."""
    base = re.sub(
        "^units[²³]( \N{MULTIPLICATION SIGN})? ?",
        lambda found: "volume \N{MULTIPLICATION SIGN} " * bool(found[1]),
        base,
    )
    names = {
        size: word + base if base else f"{word.strip()}s" * bool(word) for size, word in _MULTIPLES.items()
    }
    names = _MASSES if base == "t" else names
    largest = np.abs(tonnes[np.isfinite(tonnes)]).max(initial=0) or 1.0
    size = max((size for size in names if size <= largest), default=min(names))
    return Unit(names[size], size)


def metal_unit(metal: np.ndarray, base: str, grade_unit: str) -> Unit:
    """For tonnes times grade: a mass if the grade is a known share of the mass, or else that product."""
    share = grade_share(grade_unit)
    if share is None or base != "t":
        return tonnage_unit(metal, f"{base} \N{MULTIPLICATION SIGN} {grade_unit or 'grade'}")
    mass = tonnage_unit(metal * share, "t")
    return Unit(mass.name, mass.size / share)


Columns = dict[str, list[str]]


@dataclass(frozen=True)
class PageTable:
    corner: str
    rows: Sequence[str]
    groups: dict[str, Columns]  # A heading, and the columns below it.
    bold: str = "P50"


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
    return PageTable(
        headed("Cutoff", variable.units),
        _cutoff_rows(variable),
        _inventory(inventory, variable.units, tonnes_unit),
    )


def kriged_table(variable: VariableRisk, tonnes_unit: str) -> PageTable | None:
    """The kriged estimate beside the mean of the realizations, with the rows of `cutoff_table`."""
    if not (kriged := variable.kriged):
        return None
    groups, above = {}, variable.above
    for name, unit, estimate, simulated in (
        (
            amount_name(tonnes_unit),
            tonnage_unit(variable.tonnes, tonnes_unit),
            kriged.tonnes,
            (variable.tonnes, above.tonnes),
        ),
        ("Grade", Unit(variable.units, 1.0), kriged.grade, (variable.mean_grade, above.grade)),
        (
            "Metal",
            metal_unit(variable.metal, tonnes_unit, variable.units),
            kriged.metal,
            (variable.metal, above.metal),
        ),
    ):
        found = np.array([estimate[:, 0], mean(np.vstack(simulated))]) / unit.size
        groups[headed(name, unit.name)] = aligned(("Kriged", "Simulated"), found)
    return PageTable(headed("Cutoff", variable.units), _cutoff_rows(variable), groups)


def _cutoff_rows(variable: VariableRisk) -> list[str]:
    return ["None", *(f"{cutoff:.10g}" for cutoff in variable.cutoffs)]


def period_table(schedule: Schedule, variable: VariableRisk, tonnes_unit: str) -> PageTable:
    inventory = schedule.variables[variable.name]
    near = {"Grade": chance_near_mean(inventory.grade), "Metal": chance_near_mean(inventory.metal)}
    groups = _inventory(inventory, variable.units, tonnes_unit)
    groups["Within 15%"] = {name: percent(chances) for name, chances in near.items()}
    return PageTable("Period", schedule.periods, groups)


def specification_table(schedule: Schedule) -> PageTable | None:
    if schedule.miss_chance is None:
        return None
    columns = {"Any limit": percent(schedule.miss_chance)}
    for limit in schedule.limits:
        low = "" if limit.low is None else f"{limit.low:g} ≤ "
        high = "" if limit.high is None else f" ≤ {limit.high:g}"
        columns[f"{low}{limit.variable}{high}"] = percent(limit.miss_chance)
    return PageTable("Period", schedule.periods, {"Chance of missing": columns})


def ranking_table(risk: Risk) -> PageTable:
    columns = {f"P{p}": [str(each.ranked.get(p, "")) for each in risk.variables] for p in PERCENTILES}
    return PageTable(
        "Variable", [each.name for each in risk.variables], {"Realization, counted from 0": columns}
    )


def volume_table(names: Sequence[str], volumes: np.ndarray, grid: Grid) -> PageTable:
    """`volumes` is [realization, type]."""
    base = (grid.units or "units") + "²³"[grid.dimension - 2]
    unit = tonnage_unit(volumes, base)
    groups = {
        headed(amount_name(base), unit.name): spread(volumes.T / unit.size),
        "Share (%)": spread(100 * volumes.T / volumes.sum(axis=1)),
    }
    return PageTable("Rock type", names, groups)


def _inventory(inventory: Inventory, grade_unit: str, tonnes_unit: str) -> dict[str, Columns]:
    tonnes, metal = (
        tonnage_unit(inventory.tonnes, tonnes_unit),
        metal_unit(inventory.metal, tonnes_unit, grade_unit),
    )
    groups = {headed(amount_name(tonnes_unit), tonnes.name): spread(inventory.tonnes / tonnes.size)}
    if inventory.product_tonnes is not None:
        groups[headed("Product", tonnes.name)] = spread(inventory.product_tonnes / tonnes.size)
    groups[headed("Grade", grade_unit)] = spread(inventory.grade)
    groups[headed("Metal", metal.name)] = spread(inventory.metal / metal.size)
    return groups


def spread(values: np.ndarray) -> Columns:
    """P10, P50 and P90 of `values` [row, realization]."""
    return aligned([f"P{p}" for p in PERCENTILES], percentiles(values))


def aligned(names: Sequence[str], found: np.ndarray) -> Columns:
    """From `found` [column, row], all with the same decimals."""
    largest = np.abs(found[np.isfinite(found)]).max(initial=0) or 1.0
    decimals = max(0, 3 - int(np.floor(np.log10(largest))))

    def text(value: float) -> str:
        is_plain = decimals < 8 and (value == 0 or abs(value) >= 10.0**-decimals)
        return (
            f"{value:,.{decimals}f}" if is_plain else number(float(f"{value:.2g}" if decimals < 8 else value))
        )

    return {name: [text(value) for value in row] for name, row in zip(names, found, strict=True)}


def percent(chances: np.ndarray) -> list[str]:
    return [f"{chance:.0%}" if np.isfinite(chance) else number(chance) for chance in chances]


def headed(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name
