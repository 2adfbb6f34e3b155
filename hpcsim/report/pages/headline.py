"""The report's first screen: the main figures, what their range stands for, and what casts doubt on each."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from hpcsim.analysis.checks.results import Check, Validation
from hpcsim.analysis.risk.results import Risk, VariableRisk
from hpcsim.analysis.risk.statement import ALL, MEASURED_AND_INDICATED, Statement, figures
from hpcsim.errors import counted
from hpcsim.job.schema import Job
from hpcsim.journal import Note
from hpcsim.model.model import Model
from hpcsim.report.pages.risk_tables import Unit, aligned, amount_name, metal_unit, tonnage_unit
from hpcsim.report.pages.statement_tables import HEADINGS, labels, quantities, shown_lines
from hpcsim.report.support import support_warning

Affected = Literal["tonnage", "grade", "metal", "range"]
_AMOUNTS: tuple[Affected, ...] = ("tonnage", "grade", "metal")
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
    affects: Sequence[str]  # Of `Affected`.
    checks: Sequence[Check] = ()
    details: Sequence[str] = ()


class Card(NamedTuple):
    """One main figure."""

    kind: Affected
    title: str
    unit: str
    figures: dict[str, str]  # By HEADINGS.
    spread: str  # P10 and P90 about the mean, in percent.


class Headline(NamedTuple):
    subject: str
    cards: list[Card]


def main_cutoff(variable: VariableRisk) -> int:
    """The lowest that was given, or the middle one of those that are automatic."""
    return len(variable.cutoffs) // 2 if variable.cutoffs_are_automatic else 0


def headline(risk: Risk, statement: Statement | None) -> Headline | None:
    """Measured + Indicated in the first zone, or as near to that as the job goes."""
    if not risk.variables:
        return None
    variable = next(each for each in risk.variables if not statement or each.name == statement.primary.name)
    at, base = main_cutoff(variable), risk.tonnes_unit
    subject = f"{variable.name} at or above {variable.cutoffs[at]:,.10g} {variable.units}".strip()
    if statement:
        lines = [each for each in shown_lines(statement) if each.domain == ALL] or statement.lines[-1:]
        in_zone = [each for each in lines if each.zone == lines[0].zone]
        line = next((each for each in in_zone if each.category == MEASURED_AND_INDICATED), in_zone[0])
        zone, _, category = labels(line)
        named = [category] * bool(statement.spacings) + [zone] * (line.zone != ALL)
        own = [each for each in quantities(statement, [line], at, base) if each.variable == variable.name]
        found = [(each.kind, each.unit, each.figures[:, 0]) for each in own]
        subject = ", ".join([*named, subject])
    else:
        totals = [each[at] for each in (variable.above.tonnes, variable.above.grade, variable.above.metal)]
        units = (
            tonnage_unit(totals[0], base),
            Unit(variable.units, 1.0),
            metal_unit(totals[2], base, variable.units),
        )
        found = [(kind, unit, figures(totals[kind]) / unit.size) for kind, unit in enumerate(units)]
    titles = amount_name(base), f"{variable.name} grade", f"{variable.name} metal"
    return Headline(subject, [_card(_AMOUNTS[kind], titles[kind], unit, own) for kind, unit, own in found])


def _card(kind: Affected, title: str, unit: Unit, values: np.ndarray) -> Card:
    texts = {name: column[0] for name, column in aligned(HEADINGS, values[:, None]).items()}
    spread = "{:+.1%} to {:+.1%}".format(*(values[[1, 3]] / values[0] - 1)) if values[0] > 0 else ""
    return Card(kind, title, unit.name, texts, spread.replace("-", "\N{MINUS SIGN}"))


def doubts(model: Model, risk: Risk, validation: Validation, log: Sequence[Note]) -> list[Doubt]:
    """Every warning, once. Failed checks of one kind stand together."""
    found = [Doubt(text, _AMOUNTS) for text in [support_warning(model), *_warnings(risk.notes)] if text]
    for text in _warnings(validation.notes):
        found.append(Doubt(text, _RANGE if "too narrow" in text else ()))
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
    if logged := [note.text for note in log if note.is_warning]:
        text = f"The run gave {counted(len(logged), 'warning')} on the data and the model."
        found += (
            [Doubt(each, _AMOUNTS) for each in logged]
            if len(logged) <= 2
            else [Doubt(text, _AMOUNTS, details=logged)]
        )
    return found


def _warnings(lines: Sequence[str]) -> list[str]:
    return [line.removeprefix("warning: ") for line in lines if line.startswith("warning: ")]


def _subjects(checks: Sequence[Check]) -> str:
    pairs = ((name for name in (each.variable, each.domain) if name not in ("", ALL)) for each in checks)
    names = [*filter(None, dict.fromkeys(map(" in ".join, pairs)))]
    return f" ({'; '.join(names[:4])}{f'; and {len(names) - 4} more' * (len(names) > 4)})" if names else ""


def scope(model: Model, job: Job) -> tuple[list[str], list[str]]:
    """What the range includes, and what it leaves out."""
    density, is_doubted = job.report.density, any(cell.doubt for each in model.grades for cell in each.cells)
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
        "the density": isinstance(density, str) if density is not None else None,
        "errors of sampling, assay and survey": False,
        "how much the nugget and the short ranges leave blocks to vary": is_doubted or None,
        f"{'other ' * is_doubted}errors in the variograms": False,
        "dilution and ore loss beyond the mining unit": False if model.sets else None,
        "prices, costs and recoveries": False if job.report.derived or job.report.value else None,
    }
    return [each for each, has in sources.items() if has], [
        each for each, has in sources.items() if has is False
    ]
