"""The changes between two statements, laid out for the page and for the terminal."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hpcsim.report.pages.changes_figures import WaterfallChart, change_maps, waterfalls
from hpcsim.report.pages.page import render_page
from hpcsim.report.pages.risk_tables import PageTable, headed
from hpcsim.report.pages.scales import Unit, amount_name, metal_unit, rounded_text, tonnage_unit
from hpcsim.report.pages.statement_tables import cutoff_titles, describe_basis
from hpcsim.resource.changes import CAUSES, STEPS, Changes, RangeTest, headline_class
from hpcsim.resource.classes import CLASSES
from hpcsim.resource.groupings import ALL
from hpcsim.resource.terms import Terms
from hpcsim.results.recorded import RecordedResult
from hpcsim.units import grade_share

_LIKE, _PLAIN = "like for like", "as stated"
_PLACES = ("below", "within", "above")
_ROWS = [step.capitalize() for step in STEPS]


class Measure(NamedTuple):
    """The tonnes, or one variable's metal, as a comparison shows them."""

    title: str
    variable: str
    kind: int  # 0 for tonnes, and 1 for metal.
    unit: Unit
    decimals: int

    @property
    def heading(self) -> str:
        return headed(self.title, self.unit.name)

    def text(self, value: float) -> str:
        """Write a value in this measure's unit, with its decimals."""
        return rounded_text(float(value) / self.unit.size, self.decimals)

    def steps(self, waterfall: np.ndarray) -> list[str]:
        """Write this measure's column of a `waterfall` [step, tonnes or metal], with signs on the changes."""
        old, *changes, new = waterfall[:, self.kind].tolist()
        sizes = {each: self.text(abs(each)) for each in changes}
        signed = [
            f"{'+' if each > 0 else '-'}{sizes[each]}" if sizes[each].strip("0.") else "0" for each in changes
        ]
        return [self.text(old), *signed, self.text(new)]


@dataclass(frozen=True, eq=False)
class ShownChanges:
    """The `changes` between two `results`, in the units and words that the page and the terminal share."""

    changes: Changes
    results: Sequence[RecordedResult]

    @cached_property
    def measures(self) -> list[Measure]:
        """The quantities that are shown: the tonnes, the leading variable's metal, and each other metal.

        A price or a mass is left out, unless it leads or no variable has the units of a grade.
        """
        changes, lead = self.changes, self.changes.mapped
        base, variables = changes.new.terms.weights.tonnes_unit, changes.variables
        asked = {**changes.old.terms.metal_units, **changes.new.terms.metal_units}
        grades = [name for name, each in variables.items() if not each.is_mass]
        metals = [name for name in grades if grade_share(variables[name].units)] or grades
        tonnes = changes.waterfall(lead)[:, 0]
        found = [_measure(amount_name(base), lead, 0, tonnage_unit(tonnes, base), tonnes)]
        for name in dict.fromkeys([lead, *metals]):
            metal = changes.waterfall(name)[:, 1]
            unit = metal_unit(metal, base, variables[name].units, asked.get(name))
            found.append(_measure(f"{name} metal", name, 1, unit, metal))
        return found

    @property
    def is_within(self) -> bool | None:
        """Whether the leading variable's new metal is within the old P10 to P90, like for like, or None."""
        test = self._lead_test(_LIKE)
        return not test.sides[1] if test else None

    @property
    def verdicts(self) -> list[str]:
        """Sentences that say whether the new metal lies within the old range, like for like and as stated."""
        if self.results[0].model.ensemble.realizations < 2:
            return ["The old result has one realization, and so no range to set the new figure against."]
        lead, verdicts = self.measures[1], []
        for basis in (_LIKE, _PLAIN):
            if not (test := self._lead_test(basis)):
                verdicts.append(f"The two cannot be compared like for like, since {self._why_unlike}.")
                continue
            low, high, new = map(lead.text, (test.old[1, 1], test.old[1, 3], test.new[1]))
            place, amount = _PLACES[test.sides[1] + 1], f"{new} {lead.unit.name}".strip()
            verdicts.append(
                f"{basis.capitalize()}, the new {lead.title} lies {place} the old range: "
                f"{amount}, where P10 to P90 was {low} to {high}."
            )
        return verdicts

    @property
    def bases(self) -> list[str]:
        """Two phrases that say which ore the old and the new statement count."""
        return [_basis(each.terms) for each in (self.changes.old, self.changes.new)]

    @property
    def summary(self) -> str:
        """The verdicts and the waterfall, as the terminal shows them."""
        columns = [[heading, *cells] for heading, cells in self.table().groups["Mean"].items()]
        columns = [[cell.rjust(max(map(len, own))) for cell in own] for own in columns]
        names = [name.ljust(max(map(len, _ROWS))) for name in ("", *_ROWS)]
        old, new = self.bases
        titles = [f"{new}:"] if old == new else [f"Old: {old}.", f"New: {new}."]
        return "\n".join([*self.verdicts, "", *titles, *map("  ".join, zip(names, *columns, strict=True))])

    def table(self) -> PageTable:
        """Return the table of the steps from the old statement to the new, for the tonnes and each metal."""
        columns = {each.heading: each.steps(self.changes.waterfall(each.variable)) for each in self.measures}
        return PageTable("Step", _ROWS, {"Mean": columns})

    def class_table(self) -> PageTable | None:
        """Lay out the tonnes and the leading metal of each class that has any, if there are classes."""
        changes = self.changes
        if not (changes.old.terms.classes or changes.new.terms.classes):
            return None
        falls = {name.capitalize(): changes.waterfall(changes.mapped, name) for name in CLASSES}
        groups = {
            each.heading: {name: each.steps(own) for name, own in falls.items() if own.any()}
            for each in self.measures[:2]
        }
        return PageTable("Step", _ROWS, groups) if any(groups.values()) else None

    def range_table(self) -> PageTable:
        """Return the table of each new mean beside the old mean, P10 and P90. A dash stands for unknown."""
        groups = {}
        for basis, tests in self.changes.tests.items():
            rows = [_range_cells(each, tests.get(each.variable)) for each in self.measures]
            headings = ("Old", "Old P10", "Old P90", "New", "It lies")
            groups[basis.capitalize()] = dict(zip(headings, map(list, zip(*rows, strict=True)), strict=True))
        return PageTable("", [each.heading for each in self.measures], groups, "It lies")

    def falls(self) -> list[WaterfallChart]:
        """Return what the waterfall chart of each measure shows."""
        changes, found = self.changes, []
        for each in self.measures:
            means = changes.waterfall(each.variable)
            ranges = [own.figures(each.variable)[each.kind, [1, 3]] for own in (changes.old, changes.new)]
            numbers = (own / each.unit.size for own in (means[:, each.kind], np.array(ranges)))
            found.append(WaterfallChart(each.title, each.unit.name, each.steps(means), *numbers))
        return found

    def _lead_test(self, basis: str) -> RangeTest | None:
        """Return the test of the leading metal against its old range, or None if it cannot be made."""
        has_range = self.results[0].model.ensemble.realizations > 1
        return self.changes.tests.get(basis, {}).get(self.changes.mapped) if has_range else None

    @property
    def _why_unlike(self) -> str:
        """The reason why the two results cannot be compared like for like."""
        if "economics" not in self.changes.causes:
            return "neither model can be stated with the other's economics"
        if self.changes.like_for_like:
            return f"only one of the models can give {self.changes.mapped} by the same formula"
        return "the old resource has no ore left in ground that both have simulated"


def changes_page(shown: ShownChanges) -> str:
    """Return the page of a comparison."""
    changes, names = shown.changes, [each.name for each in shown.results]
    base, lead = changes.new.terms.weights.tonnes_unit, changes.variables[changes.mapped]
    plans = np.array([each.views[0] for each in (changes.old, changes.new)])
    has_own_unit = changes.mapped in {**changes.old.terms.metal_units, **changes.new.terms.metal_units}
    unit = shown.measures[1].unit if has_own_unit else metal_unit(plans, base, lead.units)
    before, _ = changes.causes["model"]
    return render_page(
        "changes.html",
        title=f"Changes from {names[0]} to {names[1]}",
        shown=shown,
        changes=changes,
        causes=CAUSES,
        like_basis=_basis(before.terms),
        waterfalls=waterfalls(shown.falls()),
        maps=change_maps(changes, unit),
    )


def _measure(title: str, variable: str, kind: int, unit: Unit, values: np.ndarray) -> Measure:
    """Return a measure with the decimals that give the largest of its `values` three or four digits."""
    largest = abs(values).max() / unit.size or 1.0
    return Measure(title, variable, kind, unit, max(0, 2 - int(np.floor(np.log10(largest / 3)))))


def _range_cells(measure: Measure, test: RangeTest | None) -> list[str]:
    if not test:
        return [measure.text(np.nan)] * 5
    old, new, side = test.old[measure.kind], test.new[measure.kind], test.sides[measure.kind]
    return [*map(measure.text, (old[0], old[1], old[3], new)), _PLACES[side + 1]]


def _basis(terms: Terms) -> str:
    """Return a phrase for the ore that a statement counts: its classes, its cutoff and its mining units."""
    category = headline_class(terms)
    ore = "Ore" if category == ALL else f"{category.replace('+', ' + ').title()} ore"
    return f"{ore} with {cutoff_titles(terms)[terms.cutoffs[terms.primary].main]}, in {describe_basis(terms)}"
