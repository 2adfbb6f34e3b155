"""Adding samples to a model that is already fitted."""

import json
import re
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hpcsim.errors import InputError, as_texts, counted, override, rounded, suggest
from hpcsim.fitting.conditioned import with_samples
from hpcsim.fitting.effects import mean_change, share_of_metal
from hpcsim.fitting.matching import Matches, agree, hole_keys, match, rounding
from hpcsim.fitting.new_logs import revised_logs
from hpcsim.fitting.proximity import check_proximity
from hpcsim.fitting.sets import GradeSet
from hpcsim.fitting.soft import read_lender, with_more_borrowed
from hpcsim.fitting.sources import with_sources
from hpcsim.geometry.grid import describe_extent
from hpcsim.geometry.nodes import Part
from hpcsim.inputs.reading import Inputs, check_domain_names, warn_of_unused_samples
from hpcsim.job.load import overridden
from hpcsim.job.origin import Origin
from hpcsim.job.schema import Job
from hpcsim.journal import Journal
from hpcsim.kriging.search import place_keys
from hpcsim.methods.influence import blocks_near, in_ellipsoid
from hpcsim.model.grades import GradeModel, SampleSet
from hpcsim.model.model import Model

_DATABASE = 0.2  # A table that repeats this share of the samples is taken to be the whole database.
_MOST_HOLES = 30
_FIXED_KEYS = ("samples.file", "samples.move_to_nodes")
# Other keys that end in "column" are of other files.
_TABLE_KEY = re.compile(
    r"samples\..+|geology\.(grade_shell\.)?column|variables\..+\.secondary\.sample_column"
    r"|variables\..+(?<!\.secondary)(?<!\.reference)(?<!\.trend)\.column"
)


class Revision(NamedTuple):
    """A model whose grades have their new samples, and the logs that any rock types are yet to be given."""

    model: Model
    logs: SampleSet | None


def with_new_samples(
    model: Model, job: Job, file: Path, overrides: Iterable[str], journal: Journal
) -> Revision:
    """Add the samples of a `file` to the `model` that `job` made. `overrides` say how that file differs."""
    inputs = Inputs.for_new_samples(model, _reading(job, list(overrides)), file.absolute(), journal)
    check_domain_names(inputs)
    geology = revised_logs(inputs) if job.geology else None
    warn_of_unused_samples(inputs)
    _warn_of_mask(inputs, model)
    stored = model.grades
    if geology and len(geology.retyped):
        model = replace(
            model, sets=[[_without(inputs, each, geology.retyped) for each in some] for some in model.sets]
        )
    given = {old: GradeSet.holding(inputs, old.variables[0], old.code).read() for old in model.grades}
    matches = {old: match(old.samples, given[old], inputs.grid) for old in model.grades}
    repeats = sum(int((each.twins >= 0).sum()) for each in matches.values())
    is_database = repeats >= _DATABASE * sum(len(old.samples) for old in model.grades)
    too_far: list[InputError] = []

    def revised(old: GradeModel) -> GradeModel:
        _warn_of_absent(inputs, model.title(old), old.samples, given[old], matches[old], is_database)
        grades = _extended(inputs, old, given[old], matches[old], too_far)
        return with_more_borrowed(inputs, grades, old, partial(read_lender, inputs, old))

    new = replace(model, sets=[with_sources(inputs, [*map(revised, some)]) for some in model.sets])
    extended = sum(a is not b for a, b in zip(stored, new.grades, strict=True))
    if not (extended or (geology and geology.changes)):
        remedy = "Check the file: samples that the result has already, or that lack a value, are left out."
        raise InputError("there is no new sample", remedy, file)
    # One domain's new samples may all be far off. The coordinates are suspect only if every domain's are.
    if too_far and len(too_far) == extended:
        raise too_far[0]
    for error in too_far:
        journal.warn(
            f"{file.name}: {error.cause}.",
            subject=file.name,
            affects=(),
            remedy="Check the coordinates of those new samples, which change no block.",
            topic="New samples are too far from the grid to change it",
        )
    return Revision(new, geology.logs if geology else None)


def with_first_samples(tables: dict[str, Any], file: Path, overrides: Iterable[str], origin: Origin) -> Job:
    """Return the job of an unconditional result, with the `file` as its samples.

    `tables` have the job's defaults written out, since some of those would change with samples. Unless the
    `overrides` name their column of domains, the samples take the domains that they lie in.
    """
    keys = _table_keys(overrides := as_texts(overrides))
    tables = tables | {"samples": {"file": str(file.absolute())}}
    if tables.get("domains") and "samples.domain" not in keys:
        tables["domains"] = tables["domains"] | {"flag_samples": True}
    return overridden(tables, overrides, origin)


def _without(inputs: Inputs, grades: GradeModel, points: np.ndarray) -> GradeModel:
    """Return the grades without their samples at these `points`."""
    if (is_kept := ~np.isin(place_keys(grades.samples.points), place_keys(points))).all():
        return grades
    return with_samples(inputs, grades, np.flatnonzero(is_kept), grades.samples.take(np.zeros(0, int)))[0]


def _table_keys(overrides: Iterable[str]) -> list[str]:
    """Return the keys of the `overrides`, and refuse any that is not of a table's columns or dialect."""
    keys = [setting.partition("=")[0].strip() for setting in overrides]
    for key in keys:
        if key in _FIXED_KEYS or not _TABLE_KEY.fullmatch(key):
            remedy = (
                "Only the columns and dialect of the new table can be set. To change the model, run the job."
            )
            raise InputError("an update keeps the stored model", remedy, place=override(key))
    return keys


def _reading(job: Job, overrides: list[str]) -> Job:
    """Return the job with the `overrides` that describe the new table's columns and dialect."""
    _table_keys(overrides)
    tables = json.loads(job.model_dump_json(exclude_unset=True))
    reading = overridden(tables, overrides, Origin(job.origin.path))
    for name in reading.variables:
        if name not in job.variables:
            cause = f"the result has no variable {name!r}"
            raise reading.refuse(("variables", name), cause, suggest(name, job.variables))
    if job.samples and job.samples.source is None and reading.samples and reading.samples.source is not None:
        remedy = "Put samples.source into the job, and run it with all the samples."
        raise InputError("the result's samples have no sources", remedy, place=override("samples.source"))
    return reading


def _extended(
    inputs: Inputs, old: GradeModel, given: SampleSet, matches: Matches, too_far: list[InputError]
) -> GradeModel:
    """Return the `old` grades with the `given` samples that are new, moved or assayed again.

    If those all lie far from the grid, the error is added to `too_far` and is not raised.
    """
    (twins, is_moved, is_superseded), journal, held = matches, inputs.journal, old.samples
    title, has_twin = inputs.domains.title(", ".join(old.variables), old.code), twins >= 0
    # The stored histogram stands, so a new sample has no weight in it. Without one, all count alike.
    given, is_assayed = replace(given, weights=np.full(len(given), float(not len(held)))), has_twin
    if len(held):
        given = replace(
            given,
            # A place that is only rounded stays. A new assay of some variables leaves the others alone.
            points=np.where((has_twin & ~is_moved)[:, None], held.points[twins], given.points),
            values=np.where(np.isnan(given.values) & has_twin[:, None], held.values[twins], given.values),
            weights=np.where(has_twin, held.weights[twins], 0.0),
        )
        is_assayed = has_twin & ~agree(held.values[twins], given.values)
    is_fresh = ~has_twin | is_assayed | is_moved
    repeats = f", and {(~is_fresh).sum():,} that the result has already" if not is_fresh.all() else ""
    journal.note(f"{title}: {counted(int(is_fresh.sum()), 'new sample')}{repeats}")
    if not is_fresh.any():
        return old
    if len(lines := given.lines[is_assayed]):
        revised = held.values.copy()
        revised[twins[is_assayed]] = given.values[is_assayed]
        journal.warn(
            f"{title}: new assays replace old ones in {counted(len(lines), 'sample')} "
            f"({inputs.some_lines(lines)}).",
            subject=title,
            affects=("grade", "metal"),
            effect=mean_change(held.values, revised),
            remedy="If they were not assayed again, check the new table's columns and units.",
            topic="New assays replace old ones",
        )
    if is_moved.any():
        farthest = np.linalg.norm(given.points - held.points[twins], axis=1)[is_moved].max()
        dropped = f" Not given again, and so removed: {_by_hole(inputs, held.take(is_superseded))}."
        journal.warn(
            f"{title}: samples move to their new places, by up to {rounded(farthest, 3)}: "
            f"{_by_hole(inputs, given.take(is_moved))}.{dropped if is_superseded.any() else ''}",
            subject=title,
            effect=is_moved.sum() / len(held),
            remedy="If those holes were not surveyed again, correct their coordinates.",
            topic="Stored samples move to new places",
        )
    fresh, twins = given.take(is_fresh), twins[is_fresh]
    try:
        check_proximity(inputs, replace(old, samples=fresh), title, len(fresh) / (len(fresh) + len(held)))
    except InputError as error:
        too_far.append(error)
    grades, is_beyond = with_samples(inputs, old, np.setdiff1d(np.flatnonzero(~is_superseded), twins), fresh)
    if len(lines := fresh.lines[is_beyond]):
        journal.warn(
            f"{title}: {counted(len(lines), 'new sample')} {'lies' if len(lines) == 1 else 'lie'} beyond the "
            f"stored histogram ({inputs.some_lines(lines)}). "
            "Its tails are lengthened to reach them, in the blocks that are simulated again.",
            subject=title,
            affects=("grade", "metal"),
            effect=share_of_metal(fresh.values[is_beyond], grades.samples.values),
            remedy="Check those assays. If they are right and many, run the job again with all the samples.",
            topic="New samples lie beyond the stored histogram",
        )
    return grades


def _warn_of_absent(
    inputs: Inputs, title: str, held: SampleSet, given: SampleSet, matches: Matches, is_database: bool
) -> None:
    """Warn of stored samples that the new table seems to withdraw.

    They stay in the model, since the table may simply not list them.
    """
    assert inputs.table is not None
    table, absent = (
        inputs.table,
        held.take(np.setdiff1d(np.flatnonzero(~matches.is_superseded), matches.twins)),
    )
    if not len(absent := absent.take(np.isfinite(absent.values).any(axis=1))):  # The others were imputed.
        return
    holes, name = hole_keys(absent), table.file.name
    is_redrilled = (holes != "") & np.isin(holes, hole_keys(given)[matches.twins < 0])
    if is_redrilled.any():
        inputs.journal.warn(
            f"{title}: {name} has new places in holes whose stored samples it does not repeat, and these "
            f"stay too: {_by_hole(inputs, absent.take(is_redrilled))}. That is right for a deepened hole. "
            "One that was resurveyed or composited anew now counts twice.",
            subject=title,
            effect=is_redrilled.sum() / len(held),
            remedy="Unless those holes were deepened, run the job again with all the samples.",
            topic="Holes have both stored and new samples, and may count twice",
        )
    # A row at a sample's place that is not among the given has lost its value, or is in another domain.
    others = table.points[table.is_placed & ~np.isin(table.table.lines, given.lines)]
    is_withdrawn = is_database | _is_near(others, absent.points, rounding(inputs.grid))
    if (is_withdrawn := is_withdrawn & ~is_redrilled).any():
        inputs.journal.warn(
            f"{title}: stored samples that {name} no longer gives stay in the result: "
            f"{_by_hole(inputs, absent.take(is_withdrawn))}.",
            subject=title,
            effect=is_withdrawn.sum() / len(held),
            remedy="If they were withdrawn, moved or given to another domain, run the job again.",
            topic="Stored samples that the new table lacks stay in the result",
        )


def _warn_of_mask(inputs: Inputs, model: Model) -> None:
    """Warn if the new samples would widen `mask.max_distance`'s ground, which an update cannot do."""
    job, grid, table = inputs.job, model.grid, inputs.table
    if not (table and (distance := job.mask.max_distance)):
        return
    points = model.coordinates.real_points(table.points[table.is_placed])
    near = blocks_near(model.domains.codes.map(np.less, 0), points, np.eye(3) / distance)
    centres = grid.to_world(grid.block_indices(Part(near, grid.box).blocks))
    centres = centres[_is_near(points, centres, distance)]
    if is_bounded := bool(job.domains or job.mask.topography):  # Those near old samples are out of bounds.
        stored = [each.samples.points[each.samples.weights > 0] for each in model.grades]
        known = model.coordinates.real_points(np.concatenate([*stored, model.categories.logged()[0]]))
        centres = centres[~_is_near(known, centres, distance)]
    if len(centres):
        inputs.journal.warn(
            f"An update keeps the result's {counted(model.domains.active.count, 'block')}, and so misses "
            f"{'up to ' if is_bounded else ''}{counted(len(centres), 'block')} within mask.max_distance of "
            f"{table.file.name}.",
            affects=("tonnage", "metal"),
            effect=len(centres) / model.domains.active.count,
            remedy="Run the job again with all samples to simulate that ground.",
        )


def _is_near(sources: np.ndarray, targets: np.ndarray, distance: float) -> np.ndarray:
    """Return a mask of the `targets` that lie within the `distance` of any of the `sources`."""
    if not (len(sources) and len(targets)):
        return np.zeros(len(targets), bool)
    return in_ellipsoid(sources, np.eye(3) / distance, targets)


def _by_hole(inputs: Inputs, samples: SampleSet) -> str:
    """Return a list of the samples by hole, as in "H0 (10 samples), H4 (1 sample)".

    Samples that name no hole are described by their extent.
    """
    holes, counts = np.unique(samples.holes[samples.holes != ""].astype(str), return_counts=True)
    parts = [f"{hole} ({counted(int(n), 'sample')})" for hole, n in zip(holes, counts, strict=True)]
    if len(parts) > _MOST_HOLES:
        parts[_MOST_HOLES:] = [f"and {counted(len(parts) - _MOST_HOLES, 'other hole')}"]
    if len(points := samples.points[samples.holes == ""]):
        parts.append(f"{counted(len(points), 'sample')} at {describe_extent(points, inputs.grid.dimension)}")
    return ", ".join(parts)
