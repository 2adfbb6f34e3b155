"""What the failure of each check means to one who relies on the figures, and the warning that says so."""

from typing import NamedTuple

from hpcsim.checks.findings import Check
from hpcsim.journal import QUANTITIES, Figure, Note
from hpcsim.resource.groupings import ALL

_GRADES: tuple[Figure, ...] = ("grade", "metal")
_ORE: tuple[Figure, ...] = ("tonnage", "grade")
_ROCK: tuple[Figure, ...] = ("tonnage", "metal")
_RANGE: tuple[Figure, ...] = ("range",)
_SHARE, _FACTOR, _GAP = "{:.1%}", "a factor of {:.2f}", "{:.2f}"


class _Meaning(NamedTuple):
    """What a kind of check warns of. Kinds that find one fault in several ways share a topic."""

    topic: str
    affects: tuple[Figure, ...]
    form: str = _SHARE  # How its value and its limit are written.


_DISTRIBUTION = "The simulated grades are not distributed as the samples are"
_VARIOGRAM = "The variogram does not fit the samples"
_RELATIONS = "The grades do not go together as they do in the samples"
_COVERAGE = "At samples that were left out, the stated ranges are not of the right width"
_BODIES = "The rock types do not have the shapes that the logs show"
_MEANINGS = {
    "grid_position": _Meaning("The blocks may not lie where the drilling is", QUANTITIES),
    "declustering": _Meaning("Closely drilled ground counts for too much in the mean grade", _GRADES),
    "histogram": _Meaning(_DISTRIBUTION, _ORE),
    "mean": _Meaning(_DISTRIBUTION, _GRADES),
    "grade_tonnage": _Meaning(_DISTRIBUTION, _ROCK),
    "swath": _Meaning("In parts of the deposit, the simulated grade strays from the kriged one", _GRADES),
    "accuracy": _Meaning(_COVERAGE, _RANGE),
    "hole_means": _Meaning(_COVERAGE, _RANGE),
    "bias": _Meaning("Samples that were held back are predicted too rich or too poor", _GRADES),
    "conditional_bias": _Meaning("Ground that is predicted rich or poor turns out otherwise", _ORE),
    "variogram": _Meaning(_VARIOGRAM, _ORE),
    "variogram_fit": _Meaning(_VARIOGRAM, _ORE, _FACTOR),
    "grade_variogram": _Meaning(_VARIOGRAM, _ORE, _FACTOR),
    "variogram_reproduction": _Meaning("The realizations are smoother or rougher than the model", _ORE),
    "correlation": _Meaning(_RELATIONS, _GRADES, _GAP),
    "cross_variogram": _Meaning(_RELATIONS, _GRADES, _GAP),
    "variation_matrix": _Meaning(_RELATIONS, _GRADES, _FACTOR),
    "sum": _Meaning("Grades add up to more than their total", _GRADES),
    "proportions": _Meaning("The rock types' shares differ from those of the logs or the targets", _ROCK),
    "indicator_variogram": _Meaning(_BODIES, _ORE, _FACTOR),
    "contacts": _Meaning(_BODIES, _ORE),
    "reliability": _Meaning("A rock type is not found as often as its stated chance says", ("tonnage",)),
    "convergence": _Meaning("There are too few realizations for a steady P10 and P90", _RANGE),
    "method_bias": _Meaning("The method of simulation overstates the uncertainty of averages", _RANGE, ""),
}
_UNJUDGED = "There are too few samples to check the model"
_MORE_SAMPLES = "Merge small domains or add samples, and until then take these figures as unchecked."


# The checks whose subject is not a grade.
_OF_NO_GRADE = {
    "grid_position",
    "proportions",
    "indicator_variogram",
    "contacts",
    "reliability",
    "method_bias",
}


class GradeWarning(Note):
    """A warning whose subject is a grade, and which names it, lest its effect be taken for the whole's."""

    @property
    def consequence(self) -> str:
        return super().consequence.replace("It", f"For {self.subject}, it", 1)


def failure_warning(check: Check) -> Note:
    """Return the warning of a check that has failed, or that had too few samples to be judged."""
    topic, affects, _ = _MEANINGS[check.name]
    variable = f"{check.variable} of {', '.join(check.grades)}" if check.grades else check.variable
    subject = " in ".join(name for name in (variable, check.domain) if name not in ("", ALL))
    finding, effect, remedy = check.reason.removesuffix(check.advice).strip(), check.effect, check.advice
    if not check.is_judged:
        topic, affects, effect, remedy = _UNJUDGED, QUANTITIES, None, _MORE_SAMPLES
    text = f"{topic}{f' ({subject})' if subject else ''}. {finding}"
    kind = GradeWarning if subject and check.name not in _OF_NO_GRADE else Note
    return kind(
        text, "warning", subject=subject or None, affects=affects, effect=effect, remedy=remedy, topic=topic
    )


def against_limit(check: Check) -> str:
    """Return a check's gap beside its limit, in the form that its finding has, or nothing if it has none."""
    if not (check.is_judged and (form := _MEANINGS[check.name].form)):
        return ""
    return f"{form.format(check.value)}, limit {form.removeprefix('a factor of ').format(check.limit)}"
