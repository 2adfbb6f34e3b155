"""A statement laid out to be read: on the page, in the terminal, and for the workbook."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hpcsim.errors import rounded
from hpcsim.report.pages.risk_tables import (
    MEAN_AND_RANGE,
    Columns,
    PageTable,
    aligned,
    beside,
    differences,
    headed,
    percent,
    ranged,
    spread,
)
from hpcsim.report.pages.scales import Scales, Unit, tonnage_unit
from hpcsim.resource.assessment import Assessment, Nearest
from hpcsim.resource.classes import CLASSES
from hpcsim.resource.figures import figures
from hpcsim.resource.groupings import ALL, DILUTION, DOMAIN
from hpcsim.resource.intercepts import Intercepts
from hpcsim.resource.planning import MinePlan, present_values
from hpcsim.resource.statement import MEASURED_AND_INDICATED, Line, Statement
from hpcsim.resource.stopes import STOPES
from hpcsim.resource.terms import Terms
from hpcsim.units import describe_lengths, grade_share


class Quantity(NamedTuple):
    """One column group of a statement, such as the tonnes or one metal, with its numbers for each line."""

    heading: str
    variable: str
    kind: int  # 0 for tonnes, 1 for a grade and 2 for metal.
    unit: Unit
    figures: np.ndarray  # [HEADINGS, line], in that unit


@dataclass(frozen=True, eq=False)
class ShownStatement:
    """A statement with the lines, columns and units that the page, the workbook and the terminal show."""

    statement: Statement
    terms: Terms
    scales: Scales
    is_in_situ: bool = False  # Whether it stands beside one of mining units.

    @classmethod
    def all_of(cls, assessment: Assessment, scales: Scales) -> list["ShownStatement"]:
        """Return any statement and, where wall rock dilutes it, the in-situ one."""
        terms, shown = assessment.terms, []
        if assessment.statement:
            shown.append(cls(assessment.statement, terms, scales))
        if assessment.in_situ_statement and terms.is_diluted:
            shown.append(cls(assessment.in_situ_statement, terms, scales, is_in_situ=True))
        return shown

    @property
    def title(self) -> str:
        """The heading above the statement."""
        if self.is_in_situ:
            return "In situ, before dilution"
        return (
            f"Resource statement within {self.terms.constraint}"
            if self.terms.constraint
            else "Resource statement"
        )

    @cached_property
    def lines(self) -> list[Line]:
        """The lines that have ore at some cutoff, with those within any constraint first.

        Totals that reporting codes forbid are left out: Inferred with the better classes, and a resource with
        ground outside it.
        """
        constraint, every = self.terms.constraint, self.statement.lines
        lines = [
            each
            for each in every
            if self._is_resource(each) and (each.category != ALL or not self.terms.classes)
        ]
        if constraint:
            lines += [
                each
                for each in every
                if each.zone not in (constraint, *self.terms.resource, ALL) and each.category == ALL
            ]
        return [each for each in lines if each.figures[0, 0].any()] or [self.main_line]

    @cached_property
    def main_line(self) -> Line:
        """The line that the headline quotes.

        It is Measured + Indicated within the constraint, or else in the first zone with ore. Without such
        ore, it is that zone's first total.
        """
        totals = [each for each in self.statement.lines if each.domain == ALL and self._is_resource(each)]
        shown = [each for each in totals if each.category != ALL or not self.terms.classes]
        with_ore = [each for each in shown if each.figures[0, 0].any()] or totals[-1:]
        zones = [each.zone for each in with_ore]
        zone = self.terms.constraint if self.terms.constraint in zones else zones[0]
        in_zone = [each for each in with_ore if each.zone == zone]
        return next((each for each in in_zone if each.category == MEASURED_AND_INDICATED), in_zone[0])

    def labels(self, line: Line) -> tuple[str, str, str]:
        """Return the names of a line's zone, domain and class."""
        category = (
            "Measured + Indicated" if line.category == MEASURED_AND_INDICATED else line.category.capitalize()
        )
        return (
            "All zones" if line.zone == ALL else line.zone,
            "All domains" if line.domain == ALL else line.domain,
            category if self._is_resource(line) else "No resource",
        )

    def quantities(self, lines: list[Line], cutoff: int) -> list[Quantity]:
        """Return the tonnes of ore and products, the grades and the metals, the primary variable's first."""
        terms, scales = self.terms, self.scales
        names = sorted(terms.variables, key=lambda name: name != terms.primary)
        masses = [name for name in names if terms.variables[name].is_mass]
        grades = [name for name in names if name not in masses or name == terms.primary]
        with_metal = [n for n in grades if n in terms.metal_units or grade_share(terms.variables[n].units)]
        chosen = [(scales.amount, terms.primary, 0), *((name, name, 1) for name in names)]
        chosen += [
            (f"{name} metal", name, 2) for name in with_metal or grades
        ]  # A density or a price has none.
        found, quantities = np.stack([each.figures[:, :, cutoff] for each in lines], axis=-1), []
        for title, name, kind in chosen:
            unit, own = scales.of_variable(name)[kind], found[kind, :, self.statement.variables.index(name)]
            quantities.append(Quantity(headed(title, unit.name), name, kind, unit, own / unit.size))
        for place, name in enumerate(masses, 1):  # The "metal" of a mass is its product.
            own = found[2, :, self.statement.variables.index(name)] / terms.weights.full_mass
            heading = headed(f"Product {name.removeprefix('mass_')}", scales.tonnes.name)
            quantities.insert(place, Quantity(heading, "", 0, scales.tonnes, own / scales.tonnes.size))
        return quantities

    def table(self, cutoff: int, by_domain: bool = False) -> PageTable:
        """Return the statement at the cutoff with this index: its totals, or else its lines `by_domain`.

        Every quantity has its mean. The tonnes and the primary variable also have P10 and P90.
        """
        lines = self._lines_with_ore(cutoff, by_domain)
        groups: dict[str, Columns] = {}
        for each in self.quantities(lines, cutoff):
            headings = MEAN_AND_RANGE if each.variable == self.terms.primary else ["Mean"]
            groups[each.heading] = ranged(each.figures, headings)
            if not each.kind and self.terms.is_diluted and not (self.is_in_situ or by_domain):
                groups["Dilution"] = {
                    "Mean": percent(np.array([self._dilution(own, cutoff) for own in lines]))
                }
        return PageTable("", [self._row_name(each) for each in lines], groups, "Mean")

    def nearest_table(self, both: Nearest, cutoff: int) -> PageTable:
        """Set the nearest-neighbour model's tonnes and metal beside the means of this statement's lines."""
        lines, name = self._lines_with_ore(cutoff, by_domain=False), self.terms.primary
        found = [{(each.zone, each.category): each.figures for each in own.lines} for own in both]
        picked = [[own[each.zone, each.category] for each in lines] for own in found]
        # These are [model, tonnes or grade or metal, HEADINGS, cutoff, line].
        figures = np.moveaxis(np.array(picked)[..., self.statement.variables.index(name)], 1, -1)
        groups, (tonnes, _, metal) = {}, self.scales.of_variable(name)
        for title, unit, kind, at in (
            (self.scales.amount, tonnes, 0, 1 + cutoff),
            (f"{name} metal", metal, 2, 1 + cutoff),
            (f"{name} metal with no cutoff", metal, 2, 0),
        ):
            nearest, simulated = figures[:, kind, :, at] / unit.size
            groups[headed(title, unit.name)] = beside("Nearest", nearest[0], simulated) | {
                "Difference": differences(simulated[0], nearest[0])
            }
        return PageTable("", [*map(self._row_name, lines)], groups, "Difference")

    def _lines_with_ore(self, cutoff: int, by_domain: bool) -> list[Line]:
        lines = [each for each in self.lines if (each.domain != ALL) == by_domain]
        return [each for each in lines if each.figures[0, 0, cutoff].any()] or [self.main_line]

    def _is_resource(self, line: Line) -> bool:
        return self.terms.constraint in (None, line.zone) or line.zone in self.terms.resource

    def _row_name(self, line: Line) -> str:
        is_used = self.terms.zones, line.domain != ALL, self.terms.classes or not self._is_resource(line)
        return ", ".join(name for name, used in zip(self.labels(line), is_used, strict=True) if used) or "All"

    def _dilution(self, line: Line, cutoff: int) -> float:
        """Return the share of a line's tonnes that is wall rock."""
        return self.statement.share_of({**line.labels, DOMAIN: DILUTION}, line, cutoff, self.terms.primary)


def cutoff_titles(terms: Terms) -> list[str]:
    """Return a title for each of the statement's cutoffs, such as "Cu at or above 0.5 %"."""
    units = terms.variables[terms.primary].units
    return [f"{terms.primary} at or above {cutoff:.10g} {units}".strip() for cutoff in terms.ore.cutoffs]


def units_name(terms: Terms) -> str:
    """Return the name of what is taken or left as a whole: blocks, mining units or stopes."""
    usual = "mining units" if terms.has_mining_units else "blocks"
    if not terms.stopes:
        return usual
    return "stopes" if terms.resource == [STOPES] else f"stopes and {usual}"


def describe_basis(terms: Terms) -> str:
    """Return a phrase for what a statement counts, such as "blocks of 10 x 10 x 5 m, within the pit"."""
    grid = terms.weights.grid
    lengths = describe_lengths(np.multiply(terms.weights.unit[::-1], grid.spacing)[: grid.dimension].tolist())
    support = f"{'mining units' if terms.has_mining_units else 'blocks'} of {lengths} {grid.units}".strip()
    if terms.has_wall:
        support += ", with their wall rock" if terms.has_mining_units else ", in situ"
    if terms.control:
        support += ", chosen by grade control"
    if terms.stopes:
        whole = "whole stopes, with their waste"
        if terms.resource == [STOPES]:
            return whole
        support = f"{whole}, and elsewhere {support}"
    return f"{support}, within {terms.constraint}" if terms.constraint else support


def evidence_tables(assessment: Assessment, scales: Scales) -> dict[str, PageTable]:
    """Return, for each production volume, a titled table of each class's chance of lying within 15%."""
    terms, tables = assessment.terms, {}
    widest = terms.classes.widest if terms.classes else {}
    for own in assessment.evidence:
        codes, cutoffs = np.nonzero(np.isfinite(own.tonnes))
        names, tonnes = [CLASSES[code] for code in codes], own.tonnes[codes, cutoffs] / scales.tonnes.size
        chances = map(percent, own.chances[codes, cutoffs].T)
        groups = {
            "Drill spacing": {"At most": [rounded(widest[name]) if name in widest else "" for name in names]},
            headed("Cutoff", terms.variables[terms.primary].units): {
                terms.primary: [f"{terms.ore.cutoffs[at]:.10g}" for at in cutoffs.tolist()]
            },
            "Volumes": {"In the class": [_volume_count(own.counts[code]) for code in codes]},
            "Ore in a volume": {scales.tonnes.name: [rounded(each, 2) for each in tonnes]},
            "Chance of lying within 15%": dict(zip((scales.amount, "Grade", "Metal"), chances, strict=True)),
        }
        size = (
            describe_lengths(own.size)
            if isinstance(own.size, tuple)
            else f"about {rounded(own.size / scales.tonnes.size, 3)} {scales.tonnes.name} of ore"
        )
        title = f"Production volumes of {size} ({own.name})"
        tables[title] = PageTable("Class", [*map(str.capitalize, names)], groups, "Metal")
    return tables


def evidence_columns(assessment: Assessment, scales: Scales) -> list[list[str]]:
    """Return the headed columns of each class's volumes at the lowest cutoff, or none if no class has ore."""
    rows = [
        [
            f"{name.capitalize()}, {own.name}",
            _volume_count(own.counts[code]),
            rounded(own.tonnes[code, 0] / scales.tonnes.size, 2),
            *percent(own.chances[code, 0, 2:]),
        ]
        for code, name in enumerate(CLASSES[:-1])
        for own in assessment.evidence
        if np.isfinite(own.tonnes[code, 0])
    ]
    headings = ["", "Volumes", f"Ore in one ({scales.tonnes.name})", "Metal within 15%"]
    return [*map(list, zip(headings, *rows, strict=True))] if rows else []


def _volume_count(count: float) -> str:
    """Return how many production volumes a class fills, and say so if that is less than one."""
    return f"less than one ({rounded(count, 2)})" if count < 0.995 else f"{count:,.{int(count < 10)}f}"


def intercept_table(intercepts: Intercepts, terms: Terms, most: int = 15) -> PageTable:
    """Return the table of the `most` intercepts with the greatest thickness times grade."""
    name, length, accumulations = (
        terms.primary,
        terms.weights.grid.units,
        intercepts.accumulations(terms.primary),
    )
    rows = np.argsort(-np.nan_to_num(accumulations), kind="stable")[:most]
    lengths = np.array([intercepts.lengths[rows], intercepts.thicknesses[rows]])
    groups = {
        headed("Length", length): aligned(("Down the hole", "True thickness"), lengths),
        headed(name, terms.variables[name].units): aligned(["Grade"], intercepts.grades[name][None, rows])
        | aligned(["Accumulation"], accumulations[None, rows]),
    }
    return PageTable("Hole", intercepts.holes[rows].tolist(), groups, "True thickness")


def money_unit(plans: list[MinePlan]) -> Unit:
    """Return the one unit of all the cash flows and present values."""
    return tonnage_unit(np.array([*present_values(plans).values()]), "")


def plan_table(plan: MinePlan, terms: Terms, scales: Scales, money: Unit) -> PageTable:
    """Return the table of each period's ore, waste, grade and any cash flow, at one cutoff."""
    ore, unit = plan.ore.variables[terms.primary], scales.tonnes
    groups = {headed("Ore", unit.name): spread(ore.tonnes / unit.size)}
    if plan.uncounted_tonnes:
        groups[headed("Of that, on average", unit.name)] = {
            name.capitalize(): ranged(figures(own) / unit.size)["Mean"]
            for name, own in plan.uncounted_tonnes.items()
        }
    groups[headed("Waste", unit.name)] = spread(plan.waste / unit.size)
    groups[headed(terms.primary, scales.grades[terms.primary].name)] = spread(ore.grade)
    if plan.money:
        groups[headed("Cash flow", money.name)] = spread(plan.money.cash_flow / money.size)
    if plan.ore.miss_chance is not None:
        groups["Specification"] = {"Missed": percent(plan.ore.miss_chance)}
    return PageTable("Period", plan.ore.periods, groups)


def titled_values(plans: list[MinePlan]) -> dict[str, np.ndarray]:
    """Return the net present values, and what each uncounted class would add, each under its title.

    The values are [cutoff, realization].
    """
    values = present_values(plans).items()
    return {
        f"{name.capitalize()} ore would add" if name else "Net present value": own for name, own in values
    }


def valued_ore(terms: Terms) -> str:
    """Return the name of the ore that the net present value counts."""
    ore = "Measured + Indicated ore" if terms.classes else "Ore"
    return f"{ore} within {terms.constraint}" if terms.constraint else ore


def value_table(assessment: Assessment) -> PageTable | None:
    """Return the table of the net present value at each cutoff, or None if there is none."""
    if not (found := titled_values(assessment.plans)):
        return None
    ((title, values), *apart), unit = found.items(), money_unit(assessment.plans)
    groups = {
        headed(title, unit.name): ranged(figures(values) / unit.size),
        "Chance": {"of a loss": percent((values < 0).mean(axis=1))},
    }
    groups |= {
        headed(title, unit.name): ranged(figures(own) / unit.size, MEAN_AND_RANGE) for title, own in apart
    }
    return PageTable(valued_ore(assessment.terms), cutoff_titles(assessment.terms), groups, "Mean")
