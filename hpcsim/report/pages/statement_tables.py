"""A statement laid out to be read: on the page, in the terminal, and for the workbook."""

from typing import NamedTuple

import numpy as np

from hpcsim.analysis.checks.results import Validation
from hpcsim.analysis.risk.classification import CLASSES
from hpcsim.analysis.risk.results import mean
from hpcsim.analysis.risk.statement import ALL, MEASURED_AND_INDICATED, Line, Mining, Statement, figures
from hpcsim.analysis.risk.units import grade_share
from hpcsim.journal import log
from hpcsim.model.model import Model
from hpcsim.report.pages.risk_tables import (
    Columns,
    PageTable,
    Unit,
    aligned,
    amount_name,
    headed,
    metal_unit,
    percent,
    spread,
    tonnage_unit,
)
from hpcsim.report.risk.terms import describe_lengths
from hpcsim.report.support import describe_support, support_warning

HEADINGS = ("Mean", "P10", "P50", "P90")


class Quantity(NamedTuple):
    heading: str
    variable: str
    kind: int  # Tonnes, grade or metal.
    unit: Unit
    figures: np.ndarray  # [HEADINGS, line], in that unit


def caveats(model: Model, validation: Validation) -> list[str]:
    """What the page says beside the statement, for a workbook that travels alone."""
    support, warning = describe_support(model), support_warning(model)
    failed = [
        f"warning: {', '.join(filter(None, [each.name, each.variable, each.domain]))}: {each.reason}"
        for each in validation.checks
        if not each.passed
    ]
    return [support, *[f"warning: {warning}"] * bool(warning), *validation.notes, *failed]


def cutoff_titles(statement: Statement) -> list[str]:
    primary = statement.primary
    return [f"{primary.name} at or above {cutoff:.10g} {primary.units}".strip() for cutoff in primary.cutoffs]


def shown_lines(statement: Statement) -> list[Line]:
    """Reporting codes forbid a total of Inferred with the better classes. Lines with no ore are left out."""
    lines = [each for each in statement.lines if each.category != ALL or not statement.spacings]
    return [each for each in lines if each.figures[:, :, 0, 0].any()] or lines[-1:]


def labels(line: Line) -> tuple[str, str, str]:
    category = (
        "Measured + Indicated" if line.category == MEASURED_AND_INDICATED else line.category.capitalize()
    )
    return (
        "All zones" if line.zone == ALL else line.zone,
        "All domains" if line.domain == ALL else line.domain,
        category,
    )


def quantities(statement: Statement, lines: list[Line], cutoff: int, base: str) -> list[Quantity]:
    """The ore's tonnes, each grade, and each metal. The primary variable comes first."""
    found, total = np.array([each.figures[cutoff] for each in lines]), statement.lines[-1].figures[0]
    grades = sorted(enumerate(statement.grades), key=lambda pair: pair[1].name != statement.primary.name)
    has_masses = any(grade_share(grade.units) for _, grade in grades)
    chosen = [(amount_name(base), *grades[0], 0, tonnage_unit(total[grades[0][0], 0] / 10, base))]
    chosen += [(grade.name, at, grade, 1, Unit(grade.units, 1.0)) for at, grade in grades]
    for at, grade in grades:
        if asked := statement.metal_units.get(grade.name):
            chosen.append((f"{grade.name} metal", at, grade, 2, Unit(*asked)))
        elif grade_share(grade.units) or not has_masses:  # A density or a price has no metal.
            chosen.append(
                (f"{grade.name} metal", at, grade, 2, metal_unit(total[at, 2] / 10, base, grade.units))
            )
    return [
        Quantity(headed(name, unit.name), grade.name, kind, unit, found[:, at, kind].T / unit.size)
        for name, at, grade, kind, unit in chosen
    ]


def resource_table(statement: Statement, cutoff: int, base: str, by_domain: bool = False) -> PageTable:
    """Means, with P10 and P90 for the tonnes and the primary variable."""
    lines = [each for each in shown_lines(statement) if (each.domain != ALL) == by_domain]
    lines = [each for each in lines if each.figures[cutoff, :, 0, 0].any()] or statement.lines[-1:]
    is_used = any(each.zone != ALL for each in statement.lines), by_domain, bool(statement.spacings)
    rows = [
        ", ".join(name for name, used in zip(labels(each), is_used, strict=True) if used) or "All"
        for each in lines
    ]
    groups: dict[str, Columns] = {}
    for each in quantities(statement, lines, cutoff, base):
        picks = [0, 1, 3] if each.variable == statement.primary.name else [0]
        groups[each.heading] = aligned([HEADINGS[at] for at in picks], each.figures[picks])
    return PageTable("", rows, groups, "Mean")


def evidence_tables(statement: Statement, base: str) -> dict[str, PageTable]:
    tables = {}
    for own in statement.evidence:
        codes, cutoffs = np.nonzero(np.isfinite(own.tonnes))
        names, unit = [CLASSES[code] for code in codes], tonnage_unit(own.tonnes, base)
        groups = {
            "Drill spacing": {
                "At most": [f"{statement.spacings[n]:g}" if n in statement.spacings else "" for n in names]
            },
            headed("Cutoff", statement.primary.units): {
                statement.primary.name: [f"{c:.10g}" for c in statement.primary.cutoffs[cutoffs]]
            },
            "Ore in a volume": aligned([unit.name], own.tonnes[None, codes, cutoffs] / unit.size),
            "Chance of lying within 15%": dict(
                zip(
                    (amount_name(base), "Grade", "Metal"),
                    map(percent, own.chances[codes, cutoffs].T),
                    strict=True,
                )
            ),
        }
        title = f"Production volumes of {describe_lengths(own.lengths)} ({own.name})"
        tables[title] = PageTable("Class", [*map(str.capitalize, names)], groups, "Metal")
    return tables


def plan_table(statement: Statement, mining: Mining, base: str) -> PageTable:
    ore, primary = mining.ore.variables[statement.primary.name], statement.primary
    unit = tonnage_unit(ore.tonnes + mining.waste, base)
    groups = {headed("Ore", unit.name): spread(ore.tonnes / unit.size)}
    if uncounted := mining.uncounted_tonnes:
        means = mean(np.array([*uncounted.values()])) / unit.size
        groups[headed("Of that, on average", unit.name)] = aligned([*map(str.capitalize, uncounted)], means)
    groups[headed("Waste", unit.name)] = spread(mining.waste / unit.size)
    groups[headed(primary.name, primary.units)] = spread(ore.grade)
    if mining.money:
        money = tonnage_unit(mining.money.cash_flow, "")
        groups[headed("Cash flow", money.name.strip())] = spread(mining.money.cash_flow / money.size)
    if mining.ore.miss_chance is not None:
        groups["Specification"] = {"Missed": percent(mining.ore.miss_chance)}
    return PageTable("Period", mining.ore.periods, groups)


def present_values(statement: Statement) -> dict[str, np.ndarray]:
    """Return the plan's value, and then what each uncounted class would add, as [cutoff, realization]."""
    if not (counted := [each.money.net_present_value for each in statement.mining if each.money]):
        return {}
    values = {"Net present value": np.array(counted)}
    for name in statement.mining[0].uncounted_money:
        own = [each.uncounted_money[name].net_present_value for each in statement.mining]
        values[f"{name.capitalize()} ore would add"] = np.array(own)
    return values


def valued_ore(statement: Statement) -> str:
    return "Measured + Indicated ore" if statement.spacings else "Ore"


def value_table(statement: Statement) -> PageTable | None:
    if not (found := present_values(statement)):
        return None
    (title, values), *apart = found.items()
    unit = tonnage_unit(np.array([*found.values()]), "")
    groups = {
        headed(title, unit.name.strip()): aligned(HEADINGS, figures(values) / unit.size),
        "Chance": {"of a loss": percent(mean(1.0 * (values < 0)))},
    }
    for title, own in apart:
        shown = aligned(HEADINGS, figures(own) / unit.size)
        groups[headed(title, unit.name.strip())] = {name: shown[name] for name in ("Mean", "P10", "P90")}
    return PageTable(valued_ore(statement), cutoff_titles(statement), groups, "Mean")


def tell_statement(statement: Statement, base: str) -> None:
    """The means at the lowest cutoff, any net present values, and the range of each table's first figure."""
    tables = {f"Statement for {cutoff_titles(statement)[0]}, as means": resource_table(statement, 0, base)}
    if values := value_table(statement):
        tables[f"Plan for {values.corner}, as means" if statement.spacings else "Plan, as means"] = values
    for title, table in tables.items():
        columns = [[heading, *own["Mean"]] for heading, own in table.groups.items() if "Mean" in own]
        first = next(iter(table.groups.values()))
        columns[1:1] = [[name, *first[name]] for name in ("P10", "P90")]
        columns = [[cell.rjust(max(map(len, own))) for cell in own] for own in columns]
        names = [name.ljust(max(map(len, table.rows))) for name in ("", *table.rows)]
        log.info("\n%s:\n%s", title, "\n".join(map("  ".join, zip(names, *columns, strict=True))))
