"""A table of intervals down holes: the assays, or a log such as lithology, weathering or density."""

from collections.abc import Mapping, Sequence

import numpy as np

from hpcsim.analysis.compositing import depths_reached
from hpcsim.errors import InputError, counted, option, option_text, rounded, suggest
from hpcsim.io.tables import label_key
from hpcsim.io.tables.remarks import shift_without
from hpcsim.io.usual_names import USUAL, columns_of
from hpcsim.journal import Journal
from hpcsim.tools.columns import (
    given_column,
    grade_candidates,
    has_role,
    is_bookkeeping,
    names_a_property,
    unrecorded,
)
from hpcsim.tools.drillholes.request import Compositing
from hpcsim.tools.drillholes.sheets import DrillSheet

TOUCHING = 1e-6
_FEW_CODES = 10


class IntervalTable:
    """One table of intervals down holes, read and checked: its depths, numbers, rock types and texts.

    `names` are its columns of numbers, and `labels` the texts that composites carry besides the rock type.
    """

    def __init__(self, sheet: DrillSheet, grades: list[str], codes: list[str]):
        self.sheet, self.is_assay, request = sheet, sheet.title == "assay", sheet.request
        table, taken = sheet.table, [*sheet.columns.values(), *codes]
        self.tops, self.bottoms = sheet.numbers("from"), sheet.numbers("to")
        self.valid = (self.tops >= 0) & (self.bottoms > self.tops)
        for row in np.flatnonzero(~self.valid).tolist():
            sheet.report("bad interval", row, self.span(row), "the row is left out")
        self.rule = request.prefer if self.is_assay else None
        self.ranks, ranking = _ranks(self.rule or "higher", sheet, self.bottoms - self.tops)

        self.names = list(grades)
        if not (self.is_assay and request.grades):
            self.names += grade_candidates(table, [*taken, *grades, ranking], request.missing)
        self.is_grade = np.array([self.is_assay or name in grades for name in self.names], bool)
        self.is_fillable = self.is_grade & ~np.array([*map(names_a_property, self.names)], bool)
        # A choice for the user about each column whose negative values look like marks of no value.
        self.marks: dict[str, InputError] = {}
        self.values = np.empty((len(table), len(self.names)))
        self.is_voided = np.zeros(self.values.shape, bool)  # The negative values that were declared missing.
        for at, name in enumerate(self.names):
            self.values[:, at], self.is_voided[:, at] = self._numbers(name, request)
        self._report_negatives(request)
        texts = [] if self.is_assay else [name for name in columns_of(table) if _is_carried(name)]
        texts = [*codes, *(name for name in texts if name not in (*taken, *self.names))]
        self.labels = {name: table.labels(name, missing=request.missing) for name in texts}
        self.labels = {name: cells for name, cells in self.labels.items() if name in codes or any(cells)}
        self.rocks = np.full(len(table), "", object)
        if "rock" in sheet.columns:
            self.rocks = table.labels(sheet.columns["rock"], missing=request.missing)
        self.has_value = np.isfinite(self.values).sum(axis=1) > 0
        has_text = np.any([cells != "" for cells in (self.rocks, *self.labels.values())], axis=0)
        self.informed = self.valid & (self.has_value | has_text | self.is_voided.any(axis=1))
        self.lengths = np.where(self.informed, self.bottoms - self.tops, 0.0)

    @property
    def makes_composites(self) -> bool:
        """Whether the table has grades or rock types, so that its intervals alone give a hole composites."""
        return bool(self.is_grade.any()) or "rock" in self.sheet.columns

    def valid_rows(self, key: str) -> np.ndarray:
        """Return the rows of a hole that have a valid from and to, from the top down."""
        rows = np.array(self.sheet.rows.get(key, []), np.int64)
        rows = rows[self.valid[rows]]
        return rows[np.lexsort((self.bottoms[rows], self.tops[rows]))]

    def of(self, key: str) -> np.ndarray:
        """Return a hole's rows that have any value, in the order in which they win overlaps.

        The hole's gaps and overlaps are reported.
        """
        rows = self.valid_rows(key)
        before = depths_reached(self.bottoms[rows])
        apart = np.flatnonzero(np.abs(self.tops[rows] - before)[1:] > TOUCHING) + 1
        for row, depth in zip(rows[apart].tolist(), before[apart].tolist(), strict=True):
            if self.tops[row] < depth:
                detail = f"{self.span(row)}, after an interval that ends at {depth:.10g}"
                self.sheet.report("overlap", row, detail, self._overlap_action)
            elif self.makes_composites:  # Density and the like are measured on pieces here and there.
                action = "counted as not assayed" if self.is_grade.any() else "counted as not logged"
                self.sheet.report("gap", row, f"from {depth:.10g} to {self.tops[row]:.10g}", action)
        rows = rows[self.informed[rows]]
        if self.is_assay:  # An empty row must not hide an assay.
            graded = self.has_value[rows]
            rows = rows[graded | ~self._meets(rows, rows[graded])]
        return rows[np.argsort(self.ranks[rows], kind="stable")]

    def span(self, row: int) -> str:
        """Return a row's depths in words, such as "from 2 to 4"."""
        return f"from {self.tops[row]:.10g} to {self.bottoms[row]:.10g}"

    def describe(self, journal: Journal) -> None:
        """Note how each column will be composited, and warn of numbers that look like codes."""
        table = self.sheet.table
        if self.is_assay:
            journal.note(f"Grades: {', '.join(self.names) or 'none'}.")
        elif self.names:
            journal.note(f"{table.path.name}: weighted by length: {', '.join(self.names)}.")
        if self.labels:
            journal.note(f"{table.path.name}: the longest value is taken of {', '.join(self.labels)}.")
        if self.sheet.request.unsampled_grade >= 0 and (is_spared := self.is_grade & ~self.is_fillable).any():
            spared = ", ".join(np.array(self.names)[is_spared])
            journal.note(f"{option('unsampled')} does not fill {spared}, since barren rock has that too.")
        used = {*self.sheet.columns.values(), *self.names, *self.labels}
        if rest := [name for name in columns_of(table) if name not in used]:
            journal.note(f"{table.path.name}: not composited: {', '.join(rest)}.")
        for name, values, is_grade in zip(self.names, self.values.T, self.is_grade, strict=True):
            known = values[np.isfinite(values)]
            if not (is_grade or (known % 1).any()) and 0 < len(set(known)) <= min(_FEW_CODES, len(known) / 2):
                journal.warn(
                    f"{table.path.name}: {name!r} has only a few whole numbers, which are averaged.",
                    subject=name,
                    affects=(),
                    remedy=f"If they are codes, name it in {option('codes')}.",
                    topic="Numbers that look like codes are averaged",
                )

    @property
    def _overlap_action(self) -> str:
        """The words for what is done about an overlap, for the list of problems."""
        if self.rule:
            return f"each grade is that of the row which {self.rule} prefers"
        if self.is_assay:
            return (
                "the higher interval with grades keeps the shared length, "
                f"unless {option('prefer')} says otherwise"
            )
        return "the higher interval keeps the shared length"

    def _meets(self, rows: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Return for each of the `rows` whether it overlaps any of the `others`, sorted by depth."""
        starting_above = np.searchsorted(self.tops[others], self.bottoms[rows] - TOUCHING)
        return depths_reached(np.r_[self.bottoms[others], 0.0])[starting_above] > self.tops[rows] + TOUCHING

    def _numbers(self, name: str, request: Compositing) -> tuple[np.ndarray, np.ndarray]:
        """Read a column. Return its values, and where a negative one was declared missing."""
        table = self.sheet.table
        given = values = table.numbers(name, missing=request.missing, negative=request.negative or "keep")
        if request.negative in ("detection-limit", "missing"):
            with unrecorded(table):
                given = table.numbers(name, missing=request.missing, negative="keep")
            self._warn_of_negatives(name, given, request)
        elif request.negative == "keep" and (count := int((values < 0).sum())):
            kept = f"kept {counted(count, 'negative value')}, down to {rounded(np.nanmin(values))}"
            table.notes.append(f"Column {name!r}: {kept}.")
        if request.negative is None and (values < 0).any():
            try:
                with unrecorded(table):
                    table.numbers(name, missing=request.missing)
            except InputError as error:  # One value, again and again: a mark, or a detection limit.
                remedy = (
                    f"{error.remedy} If it is a detection limit, "
                    f"give {option('negative', 'detection-limit')}."
                )
                self.marks[name] = InputError(error.cause, remedy, error.file, error.place)
        return values, (given < 0) & np.isnan(values)

    def _warn_of_negatives(self, name: str, values: np.ndarray, request: Compositing) -> None:
        """Note what became of a column's negative values, or warn if one is too large for a limit."""
        table, rows = self.sheet.table, np.flatnonzero(values < 0)
        if not len(rows):
            return
        meaning = "missing" if request.negative == "missing" else "half the detection limit"
        text = f"Column {name!r}: {counted(len(rows), 'negative value')} became {meaning}"
        text += f" ({table.line(rows[0])})."
        lowest, positive = values[rows].min(), values[values > 0]
        if request.negative != "missing" and len(positive) and -lowest > np.quantile(positive, 0.75):
            table.warn(
                f"{text} {rounded(lowest)} is large for a limit.",
                affects=("grade", "metal"),
                effect=shift_without(np.where(values < 0, -values / 2, values), values == lowest),
                remedy=f"If it marks no value, give {option('missing', [lowest])}.",
                topic="A negative value is too large for a detection limit",
            )
        else:
            table.notes.append(text)

    def _report_negatives(self, request: Compositing) -> None:
        if request.negative is None:
            action = (
                f"averaged in as it stands, unless you give {option('negative', 'detection-limit')}, "
                f"or {option_text('missing')}"
            )
            for row in np.flatnonzero((self.values < 0).any(axis=1) & self.valid).tolist():
                pairs = zip(self.names, self.values[row], strict=True)
                detail = ", ".join(f"{name} is {rounded(value)}" for name, value in pairs if value < 0)
                self.sheet.report("negative grade", row, detail, action)


def read_intervals(
    sheets: Mapping[str, DrillSheet], request: Compositing, journal: Journal
) -> list[IntervalTable]:
    """Read every sheet that has intervals, and return them with the assays first. Refuse a useless one."""
    own = [sheet for sheet in sheets.values() if "from" in sheet.columns]
    grades, codes = (
        _columns_by_sheet(request.grades, own, option("grades")),
        _columns_by_sheet(request.codes, own, option("codes")),
    )
    tables = []
    for sheet in own:
        if twice := {*codes[sheet]} & {*grades[sheet], *sheet.columns.values()}:
            cause = f"column {min(twice)!r} has another use"
            raise InputError(cause, f"Leave it out of {option('codes')}.", sheet.table.path)
        tables.append(each := IntervalTable(sheet, grades[sheet], codes[sheet]))
        if not each.valid.any():
            remedy = "Check the columns of from and to."
            raise InputError("no interval ends below its start", remedy, sheet.table.path)
        if not (each.is_assay or each.informed.any()):
            remedy = f"Check its columns, or leave it out of {option('intervals')}."
            raise InputError("no column holds anything to composite", remedy, sheet.table.path)
        each.describe(journal)
    if not any(each.makes_composites for each in tables):
        raise InputError(
            "no column holds grades or rock types", f"Name them with {option('grades')}.", own[0].table.path
        )
    return tables


def _is_carried(name: str) -> bool:
    """Say whether a column of text goes into the composites: not if it is bookkeeping, or places a row."""
    return not (is_bookkeeping(name) or has_role(name, *(USUAL.keys() - {"rock"})))


def _columns_by_sheet(
    names: Sequence[str], sheets: list[DrillSheet], place: str
) -> dict[DrillSheet, list[str]]:
    """Return the columns among `names` by sheet. Each goes to the first sheet that has it.

    `place` is the option that gave the names, for the error if no sheet has one.
    """
    found: dict[DrillSheet, list[str]] = {sheet: [] for sheet in sheets}
    for name in names:
        sheet = next((each for each in sheets if each.table.has(name)), sheets[0])
        if len(sheets) > 1 and not (sheet.table.has(name) or name.isdigit()):
            known = [column for each in sheets for column in each.table.names]
            raise InputError(f"no table has a column {name!r}", suggest(name, known, "columns"), place=place)
        if (column := given_column(sheet.table, name)) not in found[sheet]:
            found[sheet].append(column)
    return found


def _ranks(rule: str, sheet: DrillSheet, lengths: np.ndarray) -> tuple[np.ndarray, str | None]:
    """Return each row's rank under the `rule` of --prefer, and the column that the rule reads, if any.

    The lowest rank wins an overlap.
    """
    table, order = sheet.table, np.arange(len(lengths))
    lengths = lengths.round(6)
    plain = {"higher": 0 * order, "first": order, "last": -order, "shorter": lengths, "longer": -lengths}
    if rule in plain:
        return plain[rule], None
    if rule.startswith(("max:", "min:")):
        column = given_column(table, rule[4:].strip())
        labels = table.labels(column, missing=sheet.missing).astype(str)
        if np.char.count(labels, "-").max() >= 2:
            values = _dates(labels, sheet, column)
        else:
            values = table.numbers(column, kind="signed", missing=sheet.missing)
        return np.nan_to_num(-values if rule.startswith("max") else values, nan=np.inf), column
    name, _, listed = rule.partition("=")
    if not (name.strip() and listed.strip()):
        remedy = f"Give {', '.join(plain)}, COLUMN=BEST,NEXT, max:COLUMN or min:COLUMN."
        raise InputError(f"{rule!r} is not a rule", remedy, place=option("prefer"))
    column = given_column(table, name.strip())
    labels, which = np.unique(table.labels(column, missing=sheet.missing), return_inverse=True)
    keys, wanted = [*map(label_key, labels)], listed.split(",")
    found = np.full(len(keys), len(wanted))
    for rank, value in reversed([*enumerate(wanted)]):
        if label_key(value) not in keys:
            cause = f"no row has {value.strip()!r}, which {option('prefer')} names"
            raise InputError(cause, suggest(value, labels, "values"), table.path, f"column {column!r}")
        found[keys.index(label_key(value))] = rank
    return found[which], column


def _dates(labels: np.ndarray, sheet: DrillSheet, column: str) -> np.ndarray:
    """Return a column's ISO dates as seconds since 1970, with NaN for a blank. Refuse any other text."""
    from pandas import Timestamp, to_datetime

    dates = to_datetime(labels, format="ISO8601", errors="coerce", utc=True)
    if len(bad := np.flatnonzero(dates.isna() & (labels != ""))):
        place = f"{sheet.table.line(bad[0])}, column {column!r}"
        cause = f"{str(labels[bad[0]])!r} is not a date"
        raise InputError(cause, "Write it as in 2021-03-31.", sheet.table.path, place)
    return np.array((dates - Timestamp(0, tz="UTC")).total_seconds())
