"""The report's first screen: the main numbers, and what their range stands for."""

from typing import NamedTuple

import numpy as np

from hpcsim.journal import QUANTITIES, Figure
from hpcsim.model.model import Model
from hpcsim.report.pages.risk_tables import ranged
from hpcsim.report.pages.scales import Scales, Unit
from hpcsim.report.pages.statement_tables import ShownStatement
from hpcsim.resource.assessment import Assessment
from hpcsim.resource.groupings import ALL
from hpcsim.resource.terms import Terms
from hpcsim.resource.weights import VariableDensity


class Card(NamedTuple):
    """One of the main numbers on the first screen, with its range."""

    kind: Figure
    title: str
    unit: str
    figures: dict[str, str]  # By HEADINGS.
    spread: str  # P10 and P90 about the mean, in percent.


class Headline(NamedTuple):
    """The main numbers, and the words that say what ore they are of."""

    subject: str
    cards: list[Card]


def headline(assessment: Assessment, scales: Scales) -> Headline | None:
    """Return the main line of the statement, or without one the main variable's ore."""
    terms = assessment.terms
    if not terms.variables:
        return None
    curves = assessment.curves[terms.primary]
    name, at = curves.name, curves.cutoffs.main
    subject = [f"{name} at or above {curves.cutoffs.values[at]:,.10g} {curves.units}".strip()]
    found = dict(enumerate(curves.table.figures[:, :, 1 + at]))
    if assessment.statement:
        shown = ShownStatement(assessment.statement, terms, scales)
        zone, _, category = shown.labels(line := shown.main_line)
        subject[:0] = [
            each for each, is_named in ((category, terms.classes), (zone, line.zone != ALL)) if is_named
        ]
        own = [each for each in shown.quantities([line], at) if each.variable == name]
        found = {each.kind: each.figures[:, 0] * each.unit.size for each in own}
    titles, units = (scales.amount, f"{name} grade", f"{name} metal"), scales.of_variable(name)
    cards = [_card(QUANTITIES[kind], titles[kind], units[kind], own) for kind, own in found.items()]
    return Headline(", ".join(subject), cards)


def _card(kind: Figure, title: str, unit: Unit, values: np.ndarray) -> Card:
    texts = {name: column[0] for name, column in ranged(values[:, None] / unit.size).items()}
    spread = "{:+.1%} to {:+.1%}".format(*(values[[1, 3]] / values[0] - 1)) if values[0] > 0 else ""
    return Card(kind, title, unit.name, texts, spread.replace("-", "\N{MINUS SIGN}"))


def scope(model: Model, terms: Terms) -> tuple[list[str], list[str]]:
    """Return the sources of uncertainty that the range includes, and those that it leaves out."""
    density, is_doubted = (
        terms.weights.density,
        any(cell.doubt for each in model.grades for cell in each.cells),
    )
    has_formulas = any(each.formula for each in terms.variables.values())
    sources = {
        "the grades between the samples": True if model.sets else None,
        "the uncertainty of the histogram": any(each.tables.size for each in model.grades)
        if model.sets
        else None,
        "assays that are missing": any(
            each.variation and each.variation.imputed.size and np.isnan(each.samples.values).any()
            for each in model.grades
        )
        or None,
        "where the contacts lie": model.categories.is_drawn,
        "the density": isinstance(density, VariableDensity) if density is not None else None,
        "errors of sampling, assay and survey": False,
        "how much the nugget and the short ranges leave blocks to vary": is_doubted or None,
        "other errors in the variograms" if is_doubted else "errors in the variograms": False,
        "the errors of grade control": bool(terms.control) if terms.has_statement else None,
        f"dilution and ore loss beyond the {'stopes' if terms.stopes else 'mining unit'}": False
        if model.sets
        else None,
        "prices, costs and recoveries": False if has_formulas or terms.prices else None,
    }
    return [each for each, has in sources.items() if has], [
        each for each, has in sources.items() if has is False
    ]
