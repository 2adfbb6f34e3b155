"""The samples' logged rock types, as grouped, and the job's keys that name them."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import TypeVar

import numpy as np

from hpcsim.analysis.compositing import MOST_UNLOGGED
from hpcsim.analysis.intercepts import DownHoles
from hpcsim.errors import InputError, counted, suggest
from hpcsim.geometry.grid import Grid, describe_extent
from hpcsim.inputs.samples import SampleTable
from hpcsim.io.tables import label_key
from hpcsim.job.origin import Key
from hpcsim.job.schema import Geology, Job
from hpcsim.journal import Journal, some_lines
from hpcsim.model.grades import SampleSet

T = TypeVar("T")
MOST_TYPES, FEW_SAMPLES = 64, 10
ORE, WASTE = "ore", "waste"  # The types of a grade shell.
GROUPING = 'Group it with another, as in geology.groups = {{ NAME = ["{}", ...] }}'


def code_of(job: Job, names: tuple[str, ...], key: Key, name: str | float) -> int:
    """Return the index among `names` of a rock type that the job names at `key`, or refuse the name."""
    keys = [label_key(each) for each in names]
    if label_key(str(name)) not in keys:
        assert job.geology is not None
        lists = {f"geology.groups.{group}": members for group, members in job.geology.groups.items()}
        for place, members in (lists | {"geology.skip": job.geology.skip}).items():
            is_listed = label_key(str(name)) in (label_key(str(member)) for member in members)
            if is_listed and key[1] not in ("groups", "skip"):
                cause = f"{name!r} is no longer a rock type, since it is in {place}"
                raise job.refuse(key, cause, f"Name one of {', '.join(map(repr, names))}.")
        raise job.refuse(key, f"no sample has the rock type {name!r}", suggest(str(name), names, "types"))
    return keys.index(label_key(str(name)))


def by_code(job: Job, names: tuple[str, ...], key: str, table: Mapping[str, T]) -> dict[int, T]:
    """Return the job's table `geology.<key>`, keyed by each rock type's index instead of its name."""
    found: dict[int, T] = {}
    for name, item in table.items():
        if (code := code_of(job, names, ("geology", key), name)) in found:
            cause = f"the rock type {names[code]!r} is listed twice"
            raise job.refuse(("geology", key, name), cause, "Keep one of its spellings.")
        found[code] = item
    return found


def _describe(names: tuple[str, ...], codes: np.ndarray, journal: Journal) -> None:
    """Note the number of samples of each rock type, and warn of types that have few."""
    counts = dict(zip(names, np.bincount(codes), strict=True))
    words = {name: f"{count:,} sample{'' if count == 1 else 's'}" for name, count in counts.items()}
    for name in names:
        journal.note(f"Rock type {name}: {words[name]}")
    for name in names:
        if counts[name] < FEW_SAMPLES:
            journal.warn(
                f"Rock type {name} has only {words[name]}, which is too few to tell its shape.",
                subject=name,
                effect=counts[name] / len(codes),
                answer="geology.groups",
                remedy=f"{GROUPING.format(name)}.",
                topic="A rock type has too few samples",
            )


def logged_types(
    job: Job, section: Geology, table: SampleTable, grid: Grid
) -> tuple[tuple[str, ...], SampleSet]:
    """Return the rock types' names, and one sample per position whose value is its type's index.

    The rock types, as grouped, also become the domains of the `table`.
    """
    _check_groups(job, section, table)
    _check_unlogged(job, section, table)
    regroup(section, table)
    is_logged = table.is_placed & (table.labels != "")
    found, codes = np.unique(table.labels[is_logged].astype(str), return_inverse=True)
    rows = SampleSet(
        table.points, table.holes, np.zeros((len(is_logged), 1)), np.ones(len(is_logged)), table.table.lines
    )
    numbers = [float(name) if re.fullmatch(r"-?[0-9]*\.?[0-9]+", name) else np.inf for name in found]
    order = np.lexsort((np.char.lower(found), np.array(numbers)))
    rows = replace(rows.take(is_logged), values=np.argsort(order)[codes, None].astype(float))
    rows = rows.take(np.lexsort((rows.holes.astype(str), rows.values[:, 0], *rows.points.T)))
    is_first = np.diff(rows.points, axis=0, prepend=np.nan).any(axis=1)
    if len(lines := rows.lines[~is_first & (np.diff(rows.values[:, 0], prepend=0) != 0)]):
        cause = "samples at one place have different rock types"
        raise InputError(cause, "Correct or remove them.", table.file, some_lines(lines, table.file))
    if not 2 <= len(found) <= MOST_TYPES:
        cause = f"the samples must have 2 to {MOST_TYPES} rock types, and have {len(found)}"
        raise job.refuse(_source(section), cause, "Check this key, and geology.groups.")
    if not (grid.block_of(rows.points) >= 0).any():
        spans = (describe_extent(each, grid.dimension) for each in (rows.points, grid.extent()))
        cause = "no sample lies in the grid: the samples span {}, and the grid {}".format(*spans)
        raise InputError(cause, "Check grid.origin, the units and the columns.", table.file)
    names, samples = tuple(found[order].tolist()), rows.take(np.flatnonzero(is_first))
    _describe(names, samples.values[:, 0].astype(np.int8), table.journal)
    return names, samples


def _source(section: Geology) -> Key:
    """Return the key that gives the samples their types."""
    return ("geology", "grade_shell" if section.grade_shell else "column")


def _as_logged(section: Geology, table: SampleTable) -> np.ndarray:
    """Return each row's type before any grouping, or "": from the logs, or else from the grade shell."""
    if not (shell := section.grade_shell):
        assert section.column is not None
        return table.table.labels(section.column, missing=table.section.missing)
    grades = table.table.numbers(shell.column, kind="signed", missing=table.section.missing)
    rows = np.flatnonzero(table.is_placed & np.isfinite(grades))
    labels = np.full(len(grades), "", object)
    if len(rows):
        down = DownHoles.of(table.points[rows], table.holes[rows])
        is_ore = down.shell(grades[rows], shell.grade, shell.max_waste, shell.min_end)
        places = np.unique(table.points[rows], axis=0, return_inverse=True)[1].ravel()
        labels[rows] = np.where(np.isin(places, places[is_ore]), ORE, WASTE)  # One place has one type.
    return labels


def skipped_rows(section: Geology, table: SampleTable) -> np.ndarray:
    """Return a mask of the rows whose type is in `geology.skip`, be it logged or `geology.unlogged`."""
    logged = _as_logged(section, table)
    return _is_skipped(section, np.where(logged == "", _unlogged_type(section), logged))


def _is_skipped(section: Geology, types: np.ndarray) -> np.ndarray:
    keys = {label_key(str(name)) for name in section.skip}
    return np.isin(types, [name for name in set(types) if label_key(name) in keys])


def _check_unlogged(job: Job, section: Geology, table: SampleTable) -> None:
    """Refuse a job that does not say what to do with many samples that have no rock type.

    If they were dropped where only the ore is logged, ore would fill the grid.
    """
    logged = _as_logged(section, table)
    is_blank = table.is_placed & (logged == "")
    count, total = int(is_blank.sum()), int((table.is_placed & ~_is_skipped(section, logged)).sum())
    if section.unlogged is None and MOST_UNLOGGED * total < count < total:
        cause = (
            f"{count:,} of {counted(total, 'sample')} ({count / total:.1%}) in {table.file.name} have "
            f"no rock type ({some_lines(table.table.lines[is_blank], table.file)})"
        )
        remedy = (
            'Name their type, as in geology.unlogged = "waste", which suits logs that cover only the ore. '
            'Or set geology.unlogged = "skip" to leave them out, and the logged types will fill their ground.'
        )
        raise job.refuse(_source(section), cause, remedy)
    if (name := _unlogged_type(section)) and label_key(name) == "missing":
        remedy = 'Give "skip" to leave these samples out, or the name of their type.'
        raise job.refuse(("geology", "unlogged"), f"{name!r} cannot name a rock type", remedy)


def _unlogged_type(section: Geology) -> str:
    """Return the type that the job gives to samples with none, or "" if it gives none."""
    name = (section.unlogged or "").strip()
    return "" if label_key(name) == "skip" else name


def _check_groups(job: Job, section: Geology, table: SampleTable) -> None:
    """Refuse a group with no name, and rock types in groups or `skip` that are unknown or listed twice."""
    if any(not label_key(group) for group in section.groups):
        raise job.refuse(("geology", "groups"), "a group has no name", "Name it, or use geology.skip.")
    labels = _as_logged(section, table)
    logged, taken = tuple(sorted({*labels, _unlogged_type(section)} - {""})), set()
    for group, members in {**section.groups, "": section.skip}.items():
        key = ("geology", "groups", group) if group else ("geology", "skip")
        for member in members:
            if (code := code_of(job, logged, key, member)) in taken:
                raise job.refuse(key, f"the rock type {member!r} is listed twice", "Put it in one list only.")
            taken.add(code)


def regroup(section: Geology, table: SampleTable) -> None:
    """Make the rock types, as grouped, the table's domains. It need not have every type that is listed.

    Samples with no type get that of `geology.unlogged`, which is then grouped like any other.
    """
    logged = _as_logged(section, table)
    spellings, groups = {label_key(name): name for name in set(logged)}, dict[str, str]()
    if name := _unlogged_type(section):
        count = np.count_nonzero(table.is_placed & (logged == ""))
        logged = np.where(logged == "", spellings.setdefault(label_key(name), name), logged)
        table.journal.note(f"{table.file.name}: geology.unlogged makes {counted(count, 'sample')} {name}")
    for group, members in {**section.groups, "": section.skip}.items():
        groups |= dict.fromkeys(
            map(label_key, map(str, members)), spellings.setdefault(label_key(group), group)
        )
    names = {name: groups.get(label_key(name), name) for name in set(logged)}
    table.relabel(np.array([names[name] for name in logged], object))
    if lacking := np.count_nonzero(table.is_placed & (table.labels == "")):
        table.journal.warn(
            f"Not used, for having no rock type or a skipped one: {counted(lacking, 'sample')}. "
            "The other types fill their ground.",
            affects=("tonnage", "metal"),
            effect=lacking / table.is_placed.sum(),
            answer="geology.unlogged",
            remedy="If they are waste, give them a barren type with geology.unlogged or geology.groups.",
        )
