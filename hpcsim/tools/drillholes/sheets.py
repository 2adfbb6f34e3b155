"""The drill tables, with their columns found, and what is wrong in their rows."""

from collections.abc import Mapping
from itertools import islice
from typing import NamedTuple

import numpy as np

from hpcsim.errors import InputError, by_caller, counted, option, suggest
from hpcsim.inputs.where import Condition
from hpcsim.io.tables import Table, label_key
from hpcsim.io.tables.numbers import Kind
from hpcsim.io.tables.reader import TableSource
from hpcsim.io.tables.subset import subset
from hpcsim.io.usual_names import DEGREES, METRES_IN_A_DEGREE, columns_of, fits, unit_of, usual_columns
from hpcsim.journal import Journal
from hpcsim.tools.columns import (
    check_distinct,
    given_column,
    grade_candidates,
    names_a_property,
    no_column,
    open_best_sheet,
    usual_column,
)
from hpcsim.tools.drillholes.request import ROLES, Compositing

# A column number given for one of these roles holds for every table.
_BY_NUMBER = ("hole", "from", "to", "rock")
_FEET_IN_A_METRE = 1 / 0.3048


class Finding(NamedTuple):
    """One problem in a row of a drill table, with where it is and what was done about it."""

    problem: str
    hole: str
    file: str
    line: int
    detail: str
    action: str


class DrillSheet:
    """One drill table, with its `columns` by role and its `rows` by hole, read as the `request` says.

    A hole's key is its name as `label_key` normalizes it. All sheets report to one list of `findings`.
    """

    def __init__(self, title: str, source: TableSource, request: Compositing, findings: list[Finding]):
        self.request, self.findings = request, findings
        self.title, self.kind, self.missing = title, title.rstrip("0123456789"), request.missing
        sheet = request.sheets.get(title, request.sheets.get(self.kind))
        self.table, _ = open_best_sheet(source, title, {**request.dialect, "sheet": sheet}, self._suits)
        self.options_used: set[str] = set()
        roles = [role for role in ROLES[self.kind] if role != "rock"]
        if title == "assay" and request.survey is not None:
            roles = [role for role in roles if role not in ("azimuth", "dip")]
        found = {role: self.named(role) or self._usual(role) for role in roles}
        self._bottom = None  # A survey by intervals has its stations at their middles.
        if title == "survey" and not found["depth"] and (top := self._usual("from")):
            found["depth"], self._bottom = top, self._usual("to")
        has_angles = title == "survey" or found.get("azimuth") or found.get("dip")
        optional = {"end"} if has_angles else {"end", "azimuth", "dip"}
        if lacking := {role: f"{title}.{role}" for role in found if not (found[role] or role in optional)}:
            raise no_column(self.table, lacking)
        check_distinct(self.table, found)
        self.columns = {role: name for role, name in found.items() if name}
        self.holes = self.table.labels(self.columns["hole"], missing=self.missing)
        self._group_rows()

    def _suits(self, table: Table) -> int:
        """Rate how well a workbook's sheet suits this table, from 0 if it lacks a needed column.

        A sheet that also has the columns of another kind of table rates lower.
        """

        def has(role: str) -> bool:
            given = (self.request.columns.get(each) for each in (f"{self.title}.{role}", role))
            return any(map(table.has, filter(None, given))) or bool(usual_columns(table.names, role))

        needed = {"collar": ("x", "y", "z"), "survey": ("azimuth", "dip")}.get(self.kind, ("from", "to"))
        if not all(map(has, ("hole", *needed))):
            return 0
        if self.kind in ("collar", "survey"):
            return 1 + (not has("from" if self.kind == "collar" else "x"))
        has_grades = any(not names_a_property(each) for each in grade_candidates(table, [], self.missing))
        return 1 + (has_grades == (self.kind == "assay")) + (not has("dip"))

    def keep(self, is_kept: np.ndarray) -> None:
        """Keep only the rows where `is_kept` is true, as if the file had no others."""
        self.table, self.holes = subset(self.table, is_kept), self.holes[is_kept]
        self._group_rows()

    def _group_rows(self) -> None:
        keys = {name: label_key(name) for name in set(self.holes)}
        self.rows: dict[str, list[int]] = {}
        for row, name in enumerate(self.holes):
            self.rows.setdefault(keys[name], []).append(row)

    def numbers(self, role: str, kind: Kind = "signed") -> np.ndarray:
        """Return the numbers in the column with this `role`. A survey by intervals gives middle depths."""
        values = self.table.numbers(self.columns[role], kind=kind, missing=self.missing)
        if role == "depth" and self._bottom:
            return (values + self.table.numbers(self._bottom, kind=kind, missing=self.missing)) / 2
        return values

    def report(self, problem: str, row: int, detail: str, action: str) -> None:
        """Add a problem in one `row` to the findings, with the `action` that was taken."""
        file, line = self.table.path.name, int(self.table.lines[row])
        self.findings.append(Finding(problem, self.holes[row], file, line, detail, action))

    def named(self, role: str) -> str | None:
        """Return the column that the user named for a role, or None if none was named for this table."""
        is_shared = sum(role in roles for roles in ROLES.values()) > 1
        for key in (f"{self.title}.{role}", f"{self.kind}.{role}", role):
            if (name := self.request.columns.get(key)) is None:
                continue
            is_own = key == f"{self.title}.{role}" or not is_shared
            if is_own or self.table.has(name) or (name.isdigit() and (key != role or role in _BY_NUMBER)):
                self.options_used.add(key)
                return given_column(self.table, name)
        return None

    def _usual(self, role: str) -> str | None:
        """Return the column with a usual name for a role, or None. Two for a hole's depth only warn."""
        if role == "end" and len(found := usual_columns(columns_of(self.table), role)) > 1:
            self.table.warn(
                f"Both {found[0]!r} and {found[1]!r} could be the holes' depth, so no interval is checked "
                "against it.",
                affects=(),
                remedy=f"Choose with {option('columns', {'end': 'NAME'})}.",
            )
            return None
        return usual_column(self.table, role, f"{self.title}.{role}")


def read_sheets(request: Compositing, findings: list[Finding], journal: Journal) -> dict[str, DrillSheet]:
    """Open the request's tables, find their columns, and return them by title, with the chosen holes only."""
    sheets = {
        title: DrillSheet(title, source, request, findings) for title, source in request.sources.items()
    }
    logs = [sheet for sheet in sheets.values() if "from" in sheet.columns]
    if not request.ignore_rock:
        _find_rock(logs, request)
    for key, name in request.columns.items():
        if not any(key in sheet.options_used for sheet in sheets.values()):
            known = [each for sheet in logs for each in sheet.table.names]
            if key in ("from", "to", "rock") and name not in known:
                cause = f"there is no column {name!r} for {key}"
                raise InputError(cause, suggest(name, known, "columns"), sheets["assay"].table.path)
            example = by_caller(shell="survey.dip=NAME", python=option("columns", {"survey.dip": "NAME"}))
            remedy = f"Check the name and that its table is given, or name the table, as in {example}."
            raise InputError(f"{key}={name} applies to no table", remedy, place=option("columns"))
    for sheet in sheets.values():
        roles = ", ".join(f"{role} = {name}" for role, name in sheet.columns.items())
        journal.note(f"{sheet.table.path.name}: {counted(len(sheet.table), 'row')}; {roles}.")
    _check_units(sheets, journal)
    return sheets if request.where is None else _chosen_holes(sheets, request.where, journal)


def _chosen_holes(sheets: Mapping[str, DrillSheet], where: str, journal: Journal) -> dict[str, DrillSheet]:
    """Leave out of every table the holes whose collar rows do not meet the condition.

    Rows of holes that have no collar stay, to be reported: their names may be misspelt.
    """
    collar, kept = sheets["collar"], {}
    axes = [collar.columns[axis] for axis in "xyz"]
    is_met = Condition(where, option("where"), collar.table, collar.missing, axes).choose(journal)
    others = {key for key, rows in collar.rows.items() if not is_met[rows].any()}
    chosen = collar.rows.keys() - others
    for title, sheet in sheets.items():
        if chosen.isdisjoint(sheet.rows):
            if title == "assay":
                cause = f"no row is of a hole that {option('where')} keeps"
                raise InputError(cause, "Check the condition, and the holes' names.", sheet.table.path)
            journal.warn(
                f"{sheet.table.path.name} is not used: no row is of a hole that {option('where')} keeps.",
                affects=(),
                remedy="Check that its holes are named as in the collar table.",
            )
            continue
        is_kept = is_met if sheet is collar else np.ones(len(sheet.table), bool)
        is_kept[[row for key in others for row in sheet.rows.get(key, ())]] = False
        sheet.keep(is_kept)
        kept[title] = sheet
    return kept


def _find_rock(sheets: list[DrillSheet], request: Compositing) -> None:
    """Give the role "rock" to one column of one sheet: the one named, or the first with a usual name."""
    is_number = request.columns.get("rock", "").isdigit()  # A column number is one of the assay table.
    named = [(sheet, name) for sheet in sheets[: 1 if is_number else None] if (name := sheet.named("rock"))]
    if len(named) > 1:
        (one, _), (other, name) = named[:2]
        cause = f"both {one.table.path.name} and {other.table.path.name} have the rock column"
        example = option("columns", {f"{other.title}.rock": name})
        raise InputError(cause, f"Name one, as in {example}.", place=option("rock"))
    if not any(key.endswith("rock") for key in request.columns):
        usual = ((sheet, usual_column(sheet.table, "rock", f"{sheet.title}.rock")) for sheet in sheets)
        named = [*islice(((sheet, name) for sheet, name in usual if name), 1)]
    for sheet, name in named:
        sheet.columns["rock"] = name
        check_distinct(sheet.table, sheet.columns)


def _check_units(sheets: Mapping[str, DrillSheet], journal: Journal) -> None:
    """Warn if the columns' names give different units of length, or the collars seem to be in degrees."""
    lengths = ("x", "y", "z", "end", "depth", "from", "to")
    names = [name for sheet in sheets.values() for role, name in sheet.columns.items() if role in lengths]
    units = {unit: name for name in names if (unit := unit_of(name))}
    if len(units) > 1:
        both = " and ".join(f"{name!r} in {unit}" for unit, name in units.items())
        journal.warn(
            f"The tables have {both}. Nothing is converted.",
            affects=("tonnage", "metal"),
            effect=_FEET_IN_A_METRE - 1,
            remedy="Give them all in one unit.",
        )
    if fits(DEGREES["y"], sheets["collar"].columns["y"]):
        journal.warn(
            "The collars look like degrees, and are used as lengths, so every hole is misplaced.",
            affects=("tonnage", "metal"),
            effect=METRES_IN_A_DEGREE,
            remedy="Project them first.",
        )
