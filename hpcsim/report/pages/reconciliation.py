"""Production beside the prediction, as the page and the terminal show it."""

from dataclasses import dataclass, replace

import numpy as np

from hpcsim.report.drawing.sheet import Sheet
from hpcsim.report.pages.pictures import ORANGE, charts, picture, short
from hpcsim.report.pages.risk_figures import draw_ranges, name_periods, with_unit
from hpcsim.report.pages.risk_tables import Columns, PageTable, headed
from hpcsim.report.pages.scales import Unit, metal_unit, rounded_text, supported_decimals, tonnage_unit
from hpcsim.report.pages.statement_tables import cutoff_titles, describe_basis
from hpcsim.resource.reconciliation import Reconciled, Reconciliation

_MOST_DRAWN = 9  # Quantities: the tonnes, and the grade and metal of four variables.


@dataclass(frozen=True)
class ShownReconciliation:
    """A comparison of production with its prediction, as tables and plots with titles, units and digits."""

    found: Reconciliation

    @property
    def basis(self) -> str:
        """A phrase that says which ore the production is compared with."""
        terms = self.found.terms
        ore = "all the scheduled rock, since the job gives no cutoff"
        if self.found.has_cutoff:
            ore = f"the scheduled ore with {cutoff_titles(terms)[0]}"
        dilution = "" if terms.has_mining_units or terms.stopes else ", with no dilution"
        selection = (
            ", perfectly selected" if self.found.has_cutoff and not (terms.control or terms.stopes) else ""
        )
        return f"{ore}, in {describe_basis(replace(terms, resource=()))}{selection}{dilution}"

    @property
    def totals(self) -> PageTable:
        """The table of each quantity over all the periods, with how many periods lie within its range."""
        every = self.found.quantities
        own = [self._columns(each) for each in every]
        columns = {name: [each[name][-1] for each in own] for name in own[0]}
        counts = [(each.is_within[:-1].sum(), np.isfinite(each.percentiles[:-1]).sum()) for each in every]
        within = {"Within P10-P90": [f"{inside} of {count}" for inside, count in counts]}
        groups = {"All periods together": columns, "Periods": within}
        return PageTable("", [*map(self._heading, every)], groups, "Ratio")

    @property
    def by_period(self) -> list[PageTable]:
        """The tables by period: one of the tonnes, and one of each variable's grade and metal."""
        tonnes, *rest = self.found.quantities
        pairs = [[tonnes], *(rest[at : at + 2] for at in range(0, len(rest), 2))]
        return [
            PageTable(
                "Period",
                self.found.periods,
                {self._heading(each): self._columns(each) for each in some},
                "Ratio",
            )
            for some in pairs
        ]

    @picture
    def plots(self) -> Sheet:
        """Draw each period's actual over its predicted range."""
        shown = self.found.quantities[:_MOST_DRAWN]
        sheet, panels = charts(len(shown))
        for panel, each in zip(panels, shown, strict=True):
            unit = self._unit(each)
            draw_ranges(panel, each.simulated[:-1] / unit.size)
            actual = each.actual[:-1] / unit.size
            panel.marks(np.arange(len(actual)), actual, ORANGE, "Actual", size=5)
            title = (
                "Tonnage"
                if each.kind == "tonnes"
                else f"{each.kind.capitalize()} of {short(each.variable, 20)}"
            )
            panel.name(title, "Period", with_unit(title.split()[0], unit.name))
        name_periods(panels, self.found.periods[:-1])
        return sheet

    def _unit(self, each: Reconciled) -> Unit:
        terms, usual = self.found.terms, np.append(each.figures[0, :-1], each.actual[:-1])
        if each.kind == "tonnes":
            return tonnage_unit(usual, "t")
        units, asked = terms.variables[each.variable].units, terms.metal_units.get(each.variable)
        if each.kind == "grade":
            return Unit(units, 1.0)
        return metal_unit(usual, "t", units, asked)

    def _heading(self, each: Reconciled) -> str:
        return headed(
            "Tonnage" if each.kind == "tonnes" else f"{each.variable} {each.kind}", self._unit(each).name
        )

    def _columns(self, each: Reconciled) -> Columns:
        size = self._unit(each).size
        figures, actual = each.figures / size, each.actual / size
        # Where nothing is predicted, the actual alone gives the digits.
        decimals = supported_decimals(np.where(np.nan_to_num(figures[0]) == 0, actual, figures)).tolist()
        values = {"Actual": actual, "Predicted": figures[0], "P10": figures[1], "P90": figures[3]}
        return {
            **{name: [*map(rounded_text, own.tolist(), decimals)] for name, own in values.items()},
            "Ratio": [rounded_text(ratio, 2) for ratio in each.ratios.tolist()],
            "Percentile": [rounded_text(rank, 0) for rank in each.percentiles.tolist()],
        }
