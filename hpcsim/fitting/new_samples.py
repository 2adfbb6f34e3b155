"""Adding samples to a model that is already fitted."""

import json
from collections.abc import Iterable
from dataclasses import fields, replace
from pathlib import Path

import numpy as np

from hpcsim.errors import InputError, suggest
from hpcsim.fitting.grades import check_proximity
from hpcsim.fitting.model import modeller_of
from hpcsim.inputs.reading import Inputs, check_domain_names, warn_of_strays
from hpcsim.job.load import overridden
from hpcsim.job.origin import Origin
from hpcsim.job.schema import Job
from hpcsim.journal import Journal, some_lines
from hpcsim.kriging.search import place_keys
from hpcsim.model.grades import GradeModel, SampleSet
from hpcsim.model.model import Model


def with_new_samples(model: Model, job: Job, file: Path, overrides: Iterable[str], journal: Journal) -> Model:
    """`job` made the `model`, and `overrides` say how the `file` differs from its samples."""
    inputs = Inputs.beside(model, _reading(job, list(overrides)), file.absolute(), journal)
    check_domain_names(inputs)
    warn_of_strays(inputs)
    too_far: list[InputError] = []
    new = replace(model, sets=[[_extended(inputs, each, too_far) for each in some] for some in model.sets])
    extended = sum(a is not b for a, b in zip(model.grades, new.grades, strict=True))
    if not extended:
        remedy = "Check the file: samples that the result has already, or that lack a value, are left out."
        raise InputError("there is no new sample", remedy, file)
    # One domain's new samples may all be far off. The coordinates are suspect only if every domain's are.
    if len(too_far) == extended:
        raise too_far[0]
    for error in too_far:
        journal.warn(f"{file.name}: {error.cause}.")
    return new


def _reading(job: Job, overrides: list[str]) -> Job:
    """The job, with the new table's columns and dialect."""
    for setting in overrides:
        key = setting.partition("=")[0].strip()
        is_table = key.startswith("samples.") and key not in ("samples.file", "samples.move_to_nodes")
        if not (is_table or key.endswith(".column")) or key == "domains.column":
            remedy = (
                "Only the columns and dialect of the new table can be set. To change the model, run the job."
            )
            raise InputError("an update keeps the stored model", remedy, place=f"--set {key}")
    tables = json.loads(job.model_dump_json(exclude_unset=True))
    reading = overridden(tables, overrides, Origin(job.origin.path))
    for name in reading.variables:
        if name not in job.variables:
            cause = f"the result has no variable {name!r}"
            raise reading.refuse(("variables", name), cause, suggest(name, job.variables))
    return reading


def _extended(inputs: Inputs, old: GradeModel, too_far: list[InputError]) -> GradeModel:
    modeller, journal, held = modeller_of(inputs, old.variables[0], old.code), inputs.journal, old.samples
    given, title = modeller.read(), modeller.title
    twins = _twins(held.points, given.points)
    # A new assay of some variables leaves the others as they were.
    given = replace(
        given,
        values=np.where(np.isnan(given.values) & (twins >= 0)[:, None], held.values[twins], given.values),
    )
    is_fresh = (twins < 0) | ~np.isclose(held.values[twins], given.values, 1e-12, 0, equal_nan=True).all(
        axis=1
    )
    fresh, twins = given.take(is_fresh), twins[is_fresh]
    repeats = f", and {(~is_fresh).sum():,} that the result has already" if not is_fresh.all() else ""
    journal.note(f"{title}: {len(fresh):,} new samples{repeats}")
    if not len(fresh):
        return old
    if len(lines := fresh.lines[twins >= 0]):
        journal.warn(
            f"{title}: {len(lines):,} new samples replace old ones at their places ({some_lines(lines)})."
        )
    try:
        check_proximity(inputs, replace(old, samples=fresh), title)
    except InputError as error:
        too_far.append(error)
    # The stored histogram stands, so a new sample has no weight in it.
    fresh = replace(fresh, weights=np.where(twins >= 0, held.weights[twins], 0.0))
    kept = np.delete(np.arange(len(held)), twins[twins >= 0])
    both = SampleSet(
        *(np.concatenate([getattr(held, f.name)[kept], getattr(fresh, f.name)]) for f in fields(held))
    )
    values = modeller.completed(both, old.transform)[len(kept) :]
    transform, is_beyond = old.transform.reaching(values)
    if len(lines := fresh.lines[is_beyond]):
        journal.warn(
            f"{title}: {len(lines):,} new samples lie beyond the stored histogram ({some_lines(lines)}). "
            "Its tails are lengthened to reach them, in the recomputed blocks alone."
        )
    order = np.lexsort(both.points.T)
    scores = np.concatenate([old.scores[kept], transform.apply(values)])[order]
    # Each realization keeps its table, and its draws for the old samples. New ones are imputed once.
    variation = old.variation and replace(
        old.variation, slots=np.append(old.variation.slots[kept], np.full(len(fresh), -1))[order]
    )
    return replace(old, samples=both.take(order), scores=scores, transform=transform, variation=variation)


def _twins(held: np.ndarray, given: np.ndarray) -> np.ndarray:
    """For each given point, the held one at the same place, or -1."""
    twins = np.full(len(given), -1)
    _, olds, news = np.intersect1d(place_keys(held), place_keys(given), return_indices=True)
    twins[news] = olds
    return twins
