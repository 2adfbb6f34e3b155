"""What a table of samples holds: positions, holes, rock types and grades."""

from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from hpcsim.analysis.strays import outlying
from hpcsim.errors import InputError, command, counted, option
from hpcsim.inputs.rock_types import FEW_SAMPLES, MOST_TYPES
from hpcsim.io.tables import Table
from hpcsim.io.tables.reader import TableSource
from hpcsim.io.tables.remarks import log_reading
from hpcsim.io.usual_names import DEGREES, METRES_IN_A_DEGREE, columns_of, fits, usual_columns
from hpcsim.journal import Journal, some_lines
from hpcsim.tools import columns as roles
from hpcsim.tools.init.metals import main_first
from hpcsim.tools.sources import SourceColumn, find_sources

ROLES = ("x", "y", "z", "hole", "rock")
_MOST_GRADES, _MOST_LOGS, _FEWEST_SAMPLES = 3, 4, 4
_POOLED_SOURCES = 0.23  # The bias of metal in the benchmark where biased samples are taken as exact.


@dataclass(frozen=True)
class Hints:
    """What the user says about the table of samples: its columns, grades, missing marks and dialect."""

    columns: Mapping[str, str] = field(default_factory=dict)
    grades: Sequence[str] = ()
    missing: Sequence[str] = ()
    dialect: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class HoleSamples:
    """All the samples down named holes, with or without grades, from which the deposit is modelled."""

    points: np.ndarray  # [sample, 3]
    holes: np.ndarray  # [sample]
    grades: dict[str, np.ndarray]  # The grades to simulate, with the main one first.
    logs: dict[str, np.ndarray]  # The labels in each column that may hold rock types.


@dataclass(frozen=True, eq=False)
class Contents:
    """What `init` finds in a table of samples: its columns, positions, holes, rock types and grades."""

    columns: dict[str, str]  # By role.
    points: np.ndarray  # [sample, 2 or 3]: the samples that have a chosen grade
    holes: np.ndarray | None  # [sample]
    rocks: dict[str, int]  # The number of samples of each rock type.
    grades: dict[str, np.ndarray]  # The values of every usable column.
    chosen: list[str]  # The grades to simulate.
    sheet: str | None = None  # The workbook's sheet, if it was found by its columns.
    core: HoleSamples | None = None  # Only in 3-D, with named holes.
    rare: Sequence[str] = ()  # The rock types with too few assays of a chosen grade.
    sources: SourceColumn | None = None


def read_contents(source: TableSource, hints: Hints, journal: Journal) -> Contents:
    """Read a table of samples, find what its columns are for, and choose the grades to simulate."""
    table, sheet = roles.open_best_sheet(source, "samples", hints.dialect, partial(_suits, hints))
    path, columns = table.path, _columns(table, hints, journal)
    if sources := find_sources(table, [*columns.values(), *hints.grades], hints.missing):
        listed = ", ".join(f"{name} ({count:,})" for name, count in sources.counts.items())
        journal.warn(
            f"Column {sources.name!r} seems to tell sources of samples apart: {listed}. "
            "The job takes all as exact.",
            affects=("grade", "metal"),
            effect=_POOLED_SOURCES,
            remedy="If some are noisy or biased, set samples.source and samples.trusted.",
        )
    axes = [columns[axis] for axis in "xyz" if axis in columns]
    points = np.column_stack([table.numbers(name, kind="coordinate", missing=hints.missing) for name in axes])
    if len(axes) == 3 and len(np.unique(points[np.isfinite(points[:, 2]), 2])) < 2:
        journal.note(f"Column {columns.pop('z')!r} does not vary, so the job is 2-D.")
        points = points[:, :2]
    placed = np.isfinite(points).all(axis=1)
    if not placed.any():
        raise InputError(
            "no row has all its coordinates", f"Name them with {option('columns', {'x': 'NAME'})}.", path
        )
    try:
        grades = _grades(table, [*axes, *columns.values()], placed, hints, journal)
    except InputError:  # What was dropped in reading may be why there is no grade.
        for warning in table.warnings:
            journal.add(warning.about(path.name))
        raise
    chosen = (
        [*grades] if hints.grades else main_first({name: grades[name] for name in _default_grades(grades)})
    )
    used = placed & np.any([np.isfinite(grades[name]) for name in chosen], axis=0)
    is_far = outlying(points, np.unique(points[used], axis=0))
    far = used & is_far
    if far.any():
        lines = some_lines(table.lines[far], path)
        journal.warn(
            f"The grid leaves out {counted(int(far.sum()), 'sample')} far from the rest ({lines}).",
            affects=("tonnage", "metal"),
            effect=far.sum() / used.sum(),
            remedy="Correct their coordinates, or widen [grid] if they are right.",
        )
    used &= ~far
    if len(np.unique(points[used], axis=0)) < _FEWEST_SAMPLES:
        cause = f"the samples lie at fewer than {_FEWEST_SAMPLES} places"
        raise InputError(cause, "Check the columns of coordinates.", path)
    labels = {role: table.labels(columns[role], missing=hints.missing) for role in columns.keys() - {*"xyz"}}
    log_reading(journal, path.name, table)
    holes, logged, core = labels.get("hole"), labels.get("rock", np.full(len(used), "", object)), None
    rocks = dict(sorted(Counter(filter(None, logged[used])).items()))
    assays = [Counter(logged[used & np.isfinite(grades[name])]) for name in chosen]
    rare = [name for name in sorted({*logged[placed]} - {""}) if min(n[name] for n in assays) < FEW_SAMPLES]
    if holes is not None and points.shape[1] == 3 and (rows := placed & ~is_far & (holes != "")).any():
        logs = {name: each[rows] for name, each in _logs(table, columns, [*grades], hints).items()}
        core = HoleSamples(points[rows], holes[rows], {name: grades[name][rows] for name in chosen}, logs)
    holes = None if holes is None else holes[used]
    return Contents(columns, points[used], holes, rocks, grades, chosen, sheet, core, rare, sources)


def _logs(table: Table, columns: dict[str, str], grades: list[str], hints: Hints) -> dict[str, np.ndarray]:
    """Return the labels of the column of rock types, or without one those of the first columns of text."""
    if "rock" in columns:
        return {columns["rock"]: table.labels(columns["rock"], missing=hints.missing)}
    found = {}
    with roles.unrecorded(table):
        for name in (each for each in columns_of(table) if each not in (*columns.values(), *grades)):
            with suppress(InputError):  # Nobody asked for this column.
                labels = table.labels(name, missing=hints.missing)
                if len(names := {*labels} - {""}) <= MOST_TYPES and any(each[0].isalpha() for each in names):
                    found[name] = labels
    return dict([*found.items()][:_MOST_LOGS])


def _suits(hints: Hints, table: Table) -> int:
    """Rate a workbook's sheet as the samples: 0 without coordinates, 1 with them, and 2 with grades too."""
    given = [*hints.columns.values(), *hints.grades]
    if not all(map(table.has, given)) or not all(
        a in hints.columns or usual_columns(table.names, a) for a in "xy"
    ):
        return 0
    return 1 + bool(roles.grade_candidates(table, [], hints.missing))


def _columns(table: Table, hints: Hints, journal: Journal) -> dict[str, str]:
    """Return the table's columns by role, as named or by their usual names. Refuse one without x and y."""
    found = {role: roles.given_column(table, name) for role, name in hints.columns.items()}
    for role in ROLES:
        if role not in found and (name := roles.usual_column(table, role, role)) not in (
            None,
            *found.values(),
        ):
            found[role] = str(name)
    if "rock" not in found and (name := _rock_by_its_words(table, [*found.values()], hints)):
        found["rock"] = name
    if "x" in found and "y" not in found and "z" in found and "z" not in hints.columns and not table.has("y"):
        found["y"] = found.pop("z")
        journal.warn(
            f"No column has a usual name for y, so this is a section with {found['y']!r} as y.",
            affects=(),
            remedy=f"If the table has a y, name it with {option('columns', {'y': 'NAME'})}.",
        )
    if lacking := {axis: axis for axis in "xy" if axis not in found}:
        error = roles.no_column(table, lacking)
        if roles.usual_column(table, "from", "from"):
            remedy = f"For intervals down holes, run {command('composite')} first. {error.remedy}"
            raise InputError(error.cause, remedy, table.path)
        raise error
    roles.check_distinct(table, found)
    at_collars = "collar" in found["x"].casefold() and "x" not in hints.columns
    if at_collars and roles.usual_column(table, "from", "from"):
        cause = f"the rows are intervals down holes, and {found['x']!r} places only their collars"
        remedy = f"Run {command('composite')} first, or insist with {option('columns', {'x': found['x']})}."
        raise InputError(cause, remedy, table.path)
    if fits(DEGREES["y"], found["y"]):
        journal.warn(
            "The coordinates look like degrees, and are used as lengths, so every volume is wrong.",
            affects=("tonnage", "metal"),
            effect=METRES_IN_A_DEGREE,
            remedy="Project them for real work.",
        )
    return {role: found[role] for role in ROLES if role in found}


def _rock_by_its_words(table: Table, taken: list[str], hints: Hints) -> str | None:
    """Return the first free column with a word such as "domain" or "lith" in its name, or None.

    Its types are used only if they part ore from waste, so a looser name will do than for compositing.
    """
    with roles.unrecorded(table):
        named = [roles.given_column(table, name) for name in hints.grades]
        numbers = roles.grade_candidates(table, taken, hints.missing)
    return next(
        (n for n in columns_of(table) if roles.names_rocks(n) and n not in (*taken, *named, *numbers)), None
    )


def _grades(
    table: Table, taken: list[str], placed: np.ndarray, hints: Hints, journal: Journal
) -> dict[str, np.ndarray]:
    """Return the values of each usable column of grades, with NaN in the rows that are not `placed`.

    An unusable column is refused if the user named it, and otherwise left out with a warning.
    """
    named = [roles.given_column(table, name) for name in hints.grades]
    grades = {}
    for name in named or roles.grade_candidates(table, taken, hints.missing):
        try:
            values = np.where(placed, table.numbers(name, missing=hints.missing), np.nan)
            known = values[np.isfinite(values)]
            if len(known) < _FEWEST_SAMPLES or not np.ptp(known):
                cause = f"column {name!r} has fewer than {_FEWEST_SAMPLES} values, or they are all alike"
                raise InputError(cause, "It cannot be simulated.", table.path)
            grades[name] = values
        except InputError as error:
            if named:
                raise
            place = f"On {error.place}, " if error.place else "The "
            journal.warn(
                f"Column {name!r} is not in the job. {place}{error.cause}.",
                subject=name,
                affects=(),
                remedy=error.remedy,
                topic="A column cannot be used as a grade",
            )
    if not grades:
        raise InputError("no column holds usable grades", f"Name one with {option('grades')}.", table.path)
    return grades


def _look_like_codes(name: str, values: np.ndarray) -> bool:
    """Say whether a column seems to hold codes: whole numbers that are few, or repeat row after row."""
    if (values % 1).any():
        return False
    counts = np.unique(values, return_counts=True)[1]
    is_steady = (np.diff(values) == 0).mean() > 0.7 and counts.max() < len(values) / 2
    return len(counts) <= 10 or (bool(is_steady) and not roles.names_a_grade(name))


def _default_grades(grades: dict[str, np.ndarray]) -> list[str]:
    """Return the first three columns that are well sampled, preferring those that do not look like codes."""
    known = {name: values[np.isfinite(values)] for name, values in grades.items()}
    names = [name for name, v in known.items() if not _look_like_codes(name, v)] or [*known]
    most = max(len(known[name]) for name in names)
    return [name for name in names if 2 * len(known[name]) >= most][:_MOST_GRADES]
