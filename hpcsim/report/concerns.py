"""A report's warnings, and the share of the resource that the subject of each stands for."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpcsim.checks.findings import Validation
from hpcsim.checks.meanings import GradeWarning, failure_warning
from hpcsim.journal import Note
from hpcsim.model.model import Model
from hpcsim.resource.assessment import Assessment
from hpcsim.resource.terms import Terms
from hpcsim.resource.variables import sources_of
from hpcsim.resource.weights import VariableDensity

_BY_PRODUCT = 0.25  # What a grade counts for, if it neither chooses the ore, nor weighs it, nor pays for it.
_NO_DENSITY = Note(
    "The job has no density, so the statement is wrong if it is read as tonnes.",
    "warning",
    affects=("tonnage", "metal"),
    effect=1.7,  # A cubic metre of usual rock weighs 2.7 t.
    answer="report.density",
    remedy="Set report.density.",
)


def report_notes(run: Sequence[Note], assessment: Assessment, validation: Validation) -> list[Note]:
    """Return every note of a report: those of its terms, of its `run` and of its checks."""
    failures = [failure_warning(check) for check in validation.checks if not check.passed]
    terms = assessment.terms
    volumes = [_NO_DENSITY] if terms.has_statement and not terms.weights.density else []
    run = [GradeWarning(**vars(note)) if _is_about_a_grade(note, terms) else note for note in run]
    return [*volumes, *assessment.notes, *run, *validation.notes, *failures]


def _is_about_a_grade(note: Note, terms: Terms) -> bool:
    """Tell whether a note is a warning with a subject such as "Cu" or "Cu, Au in oxide"."""
    names = (note.subject or "").partition(" in ")[0].split(", ")
    return note.is_warning and all(name in terms.variables for name in names)


@dataclass(frozen=True)
class ResourceShares:
    """The share of the resource that each grade and domain stands for, by which warnings are ranked."""

    grades: dict[str, float]
    domains: dict[str, float]

    @classmethod
    def of(cls, model: Model, terms: Terms) -> "ResourceShares":
        """Work out the shares. With no statement and no cutoff, no grade is known to matter most."""
        if not terms.variables or (not terms.has_statement and terms.cutoffs[terms.primary].are_automatic):
            return cls({}, {})
        choosing = sources_of(terms.variables, terms.primary)
        named = [*terms.specification, *([terms.prices.variable] if terms.prices else [])]
        named += [name for name, each in terms.variables.items() if each.is_mass]
        if isinstance(density := terms.weights.density, VariableDensity):
            named.append(density.name)
        main = choosing.union(*(sources_of(terms.variables, name) for name in named))
        grades = {name: 1.0 if name in main else _BY_PRODUCT for name in terms.variables}
        return cls(grades, _domain_shares(model, choosing))

    def __call__(self, note: Note) -> float:
        """Return the share of a subject such as "Cu", "oxide" or "Cu, Au in oxide". Others have all."""
        subject, share = note.subject or "", 1.0
        if subject in self.domains and subject not in self.grades:
            return self.domains[subject]
        if domain := next((name for name in self.domains if subject.endswith(f" in {name}")), None):
            subject, share = subject.removesuffix(f" in {domain}"), self.domains[domain]
        return share * max(self.grades.get(name, 1.0) for name in subject.split(", "))


def _domain_shares(model: Model, choosing: set[str]) -> dict[str, float]:
    """Return each domain's greatest share of the metal of a grade that chooses the ore, as its samples imply.

    The metal is also counted with squared grades, so that a small, rich domain with much of the ore is not
    made light of.
    """
    volumes, shares = model.domains.volumes(), dict[str, float]()
    for name in choosing:
        own = [each for each in model.grades if name in each.variables]
        moments = np.zeros((len(own), 2))
        for row, grades in zip(moments, own, strict=True):
            values = np.abs(grades.samples.values[:, grades.variables.index(name)])
            if not (weights := grades.samples.weights[is_known := np.isfinite(values)]).any():
                return {}  # Nothing says how rich this domain is.
            values = values[is_known]
            row[:] = volumes[grades.code] * np.average([values, values**2], axis=1, weights=weights)
        for grades, row in zip(own, moments / np.maximum(moments.sum(axis=0), 1e-300), strict=True):
            shares[grades.domain] = max(shares.get(grades.domain, 0.0), float(row.max()))
    return shares
