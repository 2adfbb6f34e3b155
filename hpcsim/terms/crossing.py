"""The jobs that lie between two statements, each with some keys of the old `[report]` and some of the new."""

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from hpcsim.formulas import Formula
from hpcsim.job.reported import primary_of
from hpcsim.job.schema import Job
from hpcsim.job.validation import validate
from hpcsim.results.recorded import RecordedResult

OLD, NEW = 0, 1
Keys = dict[str, Any]
_WEIGHING = ("density", "waste_density", "recovery_unit")
_SELECTING = ("block", "constraint", "grade_control", "value")


class Version(NamedTuple):
    """One of the two results, with the job that says how it is stated."""

    result: RecordedResult
    job: Job


class Crossing(NamedTuple):
    """A statement between the old and the new, which takes each of its four causes from one side."""

    depletion: int
    economics: int
    model: int
    classes: int


def crossed_keys(jobs: Sequence[Job], crossing: Crossing) -> Keys:
    """Return the keys of `[report]` of a `crossing`, each from the old or the new of the two `jobs`.

    Keys that move no tonne of it, such as a schedule, are left out, so that their files are not needed.
    """
    model, economics = jobs[crossing.model], jobs[crossing.economics]
    keys = _given(model, _WEIGHING) | _given(economics, _SELECTING) | _variable_keys(model, economics)
    if economics.report.constraint in economics.report.zones:  # An earlier zone may take some of its ground.
        keys["zones"] = _given(economics, ["zones"])["zones"]
    for name in economics.report.designs:
        keys[name] = _given(economics, [name])[name]
        if name in model.report.designs:  # The lie of the land belongs to the model.
            keys[name]["topography"] = _given(model, [name])[name].get("topography")
    if jobs[crossing.depletion].report.depleted:
        keys |= _given(jobs[crossing.depletion], ["depleted"])
    if section := jobs[crossing.classes].report.classification:
        keys["classification"] = {"spacing": section.spacing.model_dump(exclude_none=True)}
    return keys


def job_with_keys(version: Version, keys: Keys) -> Job:
    """Return a result's job with these `keys` as its whole `[report]`, or refuse keys that do not suit it."""
    tables = json.loads(version.result.provenance.job_as_given)
    return validate(tables | {"report": keys}, version.job.origin)


def differing_keys(one: Mapping[str, Any], other: Mapping[str, Any]) -> list[str]:
    """Return the keys whose values are not the same in two tables."""
    return [key for key in {**one, **other} if one.get(key) != other.get(key)]


def _given(job: Job, names: Iterable[str]) -> Keys:
    """Return those of the keys `names` that the job's `[report]` sets."""
    return job.report.model_dump(mode="json", exclude_unset=True, include=set(names))


def _variable_keys(model: Job, economics: Job) -> Keys:
    """Return the formulas, units and cutoffs of the job `economics` that suit the grades of `model`.

    The formula of a density is the model's. A formula that chooses the ore always stays, and so is refused if
    it lacks a grade.
    """
    report, primary = economics.report, primary_of(economics)
    choosing = _formulas_for(economics, [primary, *([report.value.variable] if report.value else [])])
    stated = report.derived.keys() - _formulas_for(economics, [report.density]).keys()
    derived = dict(choosing)
    for name in (name for name in report.derived if name in stated):
        formulas = _formulas_for(economics, [name])
        used = {each for text in formulas.values() for each in Formula(text, is_condition=False).names}
        if used <= {*formulas, *model.variables}:
            derived |= formulas
    weighing = _formulas_for(model, [model.report.density])
    derived = {name: text for name, text in derived.items() if name not in model.variables} | weighing
    units = {name: own for name, own in report.units.items() if name in derived and name not in weighing}
    units |= {name: own for name, own in model.report.units.items() if name in {*model.variables, *weighing}}
    cutoffs = {primary: sorted(report.cutoffs[primary])} if primary in report.cutoffs else {}
    return {"derived": derived, "units": units, "primary": primary, "cutoffs": cutoffs}


def _formulas_for(job: Job, wanted: Sequence[object]) -> dict[str, str]:
    """Return, by name, the formulas of the `wanted` variables and of the derived ones that these use."""
    derived = job.report.derived
    names = [each for each in wanted if isinstance(each, str) and each in derived]
    for name in names:
        used = Formula(derived[name], is_condition=False).names
        names += [each for each in used if each in derived and each not in names]
    return {name: derived[name] for name in names}
