"""The report's first screen: the main figures, what their range stands for, and what casts doubt on each."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpcsim.checks.findings import Check, Validation
from hpcsim.errors import counted
from hpcsim.journal import QUANTITIES, Figure, Note
from hpcsim.model.model import Model
from hpcsim.report.pages.risk_tables import ranged
from hpcsim.report.pages.scales import Scales, Unit
from hpcsim.report.pages.statement_tables import ShownStatement
from hpcsim.resource.assessment import Assessment
from hpcsim.resource.groupings import ALL
from hpcsim.resource.terms import Terms
from hpcsim.resource.weights import VariableDensity

_AMOUNTS = QUANTITIES
_GRADES, _RANGE = _AMOUNTS[1:], ("range",)

# Per check: what a failure means to one who relies on the figures, and which of them it touches.
_MEANINGS: dict[str, tuple[str, Sequence[str]]] = {
    "grid_position": ("The blocks may not lie where the drilling is", _AMOUNTS),
    "declustering": ("Closely drilled ground counts for too much in the mean grade", _GRADES),
    "histogram": ("The simulated grades are not distributed as the samples are", _AMOUNTS),
    "mean": ("The simulated mean grade differs from that of the samples", _GRADES),
    "swath": ("In parts of the deposit, the simulated grade strays from the kriged one", _GRADES),
    "grade_tonnage": ("The share of ore above a cutoff differs from what the samples imply", _AMOUNTS),
    "accuracy": (
        "At samples that were left out, the stated ranges do not hold as often as they claim",
        _RANGE,
    ),
    "hole_means": (
        "For whole holes that were held back, the ranges do not hold as often as they claim",
        _RANGE,
    ),
    "bias": ("Samples that were held back are predicted too rich or too poor", _GRADES),
    "conditional_bias": ("Ground that is predicted rich or poor turns out otherwise", _AMOUNTS),
    "variogram": (
        "The model's continuity differs from the samples' at short distances",
        ("tonnage", "grade", "range"),
    ),
    "variogram_fit": (
        "The model's continuity differs from the samples' in some direction",
        ("tonnage", "grade", "range"),
    ),
    "grade_variogram": (
        "Grades vary over distance otherwise than the model says",
        ("tonnage", "grade", "range"),
    ),
    "variogram_reproduction": (
        "The realizations are smoother or rougher than the model",
        ("tonnage", "grade"),
    ),
    "correlation": ("The grades do not go together as they do in the samples", _GRADES),
    "cross_variogram": ("Over distance, the grades do not vary together as the samples do", _GRADES),
    "variation_matrix": ("The ratios between the grades do not vary as they do in the samples", _GRADES),
    "sum": ("Grades add up to more than their total", _GRADES),
    "proportions": (
        "The rock types' shares differ from those of the logs or the targets",
        ("tonnage", "metal"),
    ),
    "indicator_variogram": ("The rock types are more, or less, continuous than in the logs", ("tonnage",)),
    "contacts": ("The rock types do not touch each other as they do in the logs", ("tonnage",)),
    "reliability": ("A rock type is not found as often as its stated chance says", ("tonnage", "range")),
    "convergence": ("There are too few realizations for a steady P10 and P90", _RANGE),
    "method_bias": ("The method of simulation overstates the uncertainty of averages", _RANGE),
}


class Doubt(NamedTuple):
    text: str
    affects: Sequence[str]  # The figures that it touches.
    checks: Sequence[Check] = ()
    details: Sequence[str] = ()


class Card(NamedTuple):
    """One main figure."""

    kind: Figure
    title: str
    unit: str
    figures: dict[str, str]  # By HEADINGS.
    spread: str  # P10 and P90 about the mean, in percent.


class Headline(NamedTuple):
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
    cards = [_card(_AMOUNTS[kind], titles[kind], units[kind], own) for kind, own in found.items()]
    return Headline(", ".join(subject), cards)


def _card(kind: Figure, title: str, unit: Unit, values: np.ndarray) -> Card:
    texts = {name: column[0] for name, column in ranged(values[:, None] / unit.size).items()}
    spread = "{:+.1%} to {:+.1%}".format(*(values[[1, 3]] / values[0] - 1)) if values[0] > 0 else ""
    return Card(kind, title, unit.name, texts, spread.replace("-", "\N{MINUS SIGN}"))


def doubts(assessment: Assessment, validation: Validation, log: Sequence[Note]) -> list[Doubt]:
    """Return every warning, once. Failed checks of one kind stand together."""
    notes = (*assessment.notes, *validation.notes)
    found = [Doubt(each.text, each.affects) for each in notes if each.is_warning]
    failed, unjudged = dict[str, list[Check]](), list[Check]()
    for check in (each for each in validation.checks if not each.passed):
        is_judged = check.limit == check.limit or check.name == "convergence"
        (failed.setdefault(check.name, []) if is_judged else unjudged).append(check)
    for name, checks in failed.items():
        meaning, affects = _MEANINGS[name]
        found.append(Doubt(f"{meaning}{_subjects(checks)}.", affects, checks))
    if unjudged:
        text = f"There are too few samples to judge {counted(len(unjudged), 'check')}{_subjects(unjudged)}."
        found.append(Doubt(text, (*_AMOUNTS, *_RANGE), unjudged))
    if len(logged := [note for note in log if note.is_warning]) <= 2:
        return found + [Doubt(each.text, each.affects) for each in logged]
    text = f"The run gave {counted(len(logged), 'warning')} on the data and the model."
    affects = [*dict.fromkeys(figure for each in logged for figure in each.affects)]
    return [*found, Doubt(text, affects, details=[each.text for each in logged])]


def _subjects(checks: Sequence[Check]) -> str:
    pairs = ((name for name in (each.variable, each.domain) if name not in ("", ALL)) for each in checks)
    names = [*filter(None, dict.fromkeys(map(" in ".join, pairs)))]
    shown = [*names[:4], f"and {len(names) - 4} more"] if len(names) > 4 else names
    return f" ({'; '.join(shown)})" if names else ""


def scope(model: Model, terms: Terms) -> tuple[list[str], list[str]]:
    """Return what the range includes, and what it leaves out."""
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
