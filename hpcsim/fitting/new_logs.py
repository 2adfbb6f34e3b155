"""The logged rock types of a new table, set against those that a model has."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hpcsim.errors import InputError, counted, suggest
from hpcsim.fitting.geology import logs_of
from hpcsim.fitting.matching import match
from hpcsim.geometry.grid import describe_extent
from hpcsim.inputs.reading import Inputs
from hpcsim.io.tables import label_key
from hpcsim.model.grades import SampleSet


class RevisedLogs(NamedTuple):
    """The logged rock types after an update, and what changed in them."""

    logs: SampleSet  # All the logs, old and new, with their types' codes as their values.
    changes: int  # How many are new, have moved or have another type.
    retyped: np.ndarray  # [sample, 3]: the stored places of those that have another type


def revised_logs(inputs: Inputs) -> RevisedLogs:
    """Add the table's logs to those of the rock types. Where both have a sample, the table's type counts."""
    held, given, journal = logs_of(inputs.categories), _read(inputs), inputs.journal
    twins, is_moved, is_superseded = match(held, given, inputs.grid)
    has_twin = twins >= 0
    # A place that is only rounded stays.
    given = replace(given, points=np.where((has_twin & ~is_moved)[:, None], held.points[twins], given.points))
    is_retyped = has_twin & (held.values[twins, 0] != given.values[:, 0])
    is_fresh = ~has_twin | is_moved | is_retyped
    _check_place(inputs, given.points[is_fresh])
    repeats = "" if is_fresh.all() else f", and {(~is_fresh).sum():,} that the result has already"
    journal.note(f"Geology: {counted(int(is_fresh.sum()), 'new logged sample')}{repeats}")
    if len(lines := given.lines[is_retyped]):
        journal.warn(
            f"Geology: new rock types replace old ones in {counted(len(lines), 'sample')} "
            f"({inputs.some_lines(lines)}). Their grades count for the new types.",
            subject="Geology",
            effect=len(lines) / len(held),
            remedy="If they were not logged again, correct those rows.",
        )
    if is_moved.any():
        journal.warn(
            f"Geology: logs move to their new places in {counted(int(is_moved.sum()), 'sample')} "
            f"({inputs.some_lines(given.lines[is_moved])}).",
            subject="Geology",
            effect=is_moved.sum() / len(held),
            remedy="If those holes were not surveyed again, correct their coordinates.",
        )
    kept = np.setdiff1d(np.flatnonzero(~is_superseded), twins[is_fresh])
    logs = SampleSet.joined(held.take(kept), given.take(is_fresh))
    return RevisedLogs(logs, int(is_fresh.sum()), held.points[twins[is_retyped]])


def _check_place(inputs: Inputs, points: np.ndarray) -> None:
    """Refuse new logs that all lie farther from the grid than it is long, as in another system."""
    grid, extent = inputs.grid, inputs.grid.extent()
    gaps = np.linalg.norm(points - points.clip(*extent), axis=1)
    if inputs.table and len(points) and gaps.min() > np.linalg.norm(np.ptp(extent, axis=0)):
        spans = (describe_extent(each, grid.dimension) for each in (points, extent))
        cause = "no new log lies near the grid: the logs span {}, and the grid {}".format(*spans)
        raise InputError(cause, "Check the units and the columns.", inputs.table.file)


def _read(inputs: Inputs) -> SampleSet:
    """Return one logged sample for each position of the table. A type that the model lacks is refused."""
    table, names = inputs.table, inputs.domains.names
    assert table is not None
    codes = np.full(len(table.points), -1.0)
    for code, name in enumerate(names):
        codes[table.domain_keys == label_key(name)] = code
    is_logged = table.is_placed & (table.labels != "")
    if len(strangers := np.flatnonzero(is_logged & (codes < 0))):
        name = table.labels[strangers[0]]
        remedy = (
            f"{suggest(name, names, 'types')} Correct it, leave its rows out with samples.where, "
            "or run the job again with all the samples."
        )
        lines = table.table.lines[is_logged & (table.labels == name)]
        raise InputError(
            f"the result has no rock type {name!r}", remedy, table.file, inputs.some_lines(lines)
        )
    rows = SampleSet(table.points, table.holes, codes[:, None], np.ones(len(codes)), table.table.lines)
    rows = rows.take(is_logged)
    rows = rows.take(np.lexsort((rows.holes.astype(str), rows.values[:, 0], *rows.points.T)))
    is_first = np.diff(rows.points, axis=0, prepend=np.nan).any(axis=1)
    if len(lines := rows.lines[~is_first & (np.diff(rows.values[:, 0], prepend=0) != 0)]):
        cause = "samples at one place have different rock types"
        raise InputError(cause, "Correct or remove them.", table.file, inputs.some_lines(lines))
    return rows.take(np.flatnonzero(is_first))
