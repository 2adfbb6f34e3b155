"""The order of compositing: read, place, cut, account, write."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hpcsim.analysis import compositing
from hpcsim.errors import InputError, as_texts, expect
from hpcsim.geometry.desurvey import offsets
from hpcsim.io.destination import check_destinations, expanded, write_together
from hpcsim.io.spreadsheet import write_csv
from hpcsim.io.tables.reader import TableSource
from hpcsim.journal import Journal
from hpcsim.tools.columns import advising_options, in_options, parse_roles
from hpcsim.tools.drillholes.assays import Assays
from hpcsim.tools.drillholes.sheets import ROLE_OPTIONS, Compositing, Finding, Findings, Sheet, read_sheets
from hpcsim.tools.drillholes.surveys import Surveys, read_collars

if TYPE_CHECKING:
    from pandas import DataFrame

MOST_COMPOSITES = 5_000_000


def problems_path(output: Path) -> Path:
    return output.with_name(f"{output.stem}.problems.csv")


def composite(
    collar: TableSource,
    assay: TableSource,
    length: float,
    *,
    survey: "TableSource | None" = None,
    output: str | Path | None = None,
    min_length: float | None = None,
    columns: Mapping[str, str | int] | None = None,
    rock: str | None = None,
    grades: Sequence[str] = (),
    no_rock: bool = False,
    dip_down: str | None = None,
    keep_outlying: bool = False,
    missing: Sequence[str | float] = (),
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    overwrite: bool = False,
) -> "DataFrame":
    """Desurvey drill holes, and composite their assays into samples.

    Bad input raises `InputError`. Each kind of problem in the tables is a warning of the logger "hpcsim".

    Parameters
    ----------
    collar, assay, survey
        DataFrames, or the paths of tables. Their columns are found by their usual names. Without `survey`,
        the angles come from the assay or collar rows.
    length
        Of a composite, in the tables' unit.
    output
        A CSV file to write the composites to as well, with their problems beside it.
    min_length
        The least assayed length that is kept. The default is half of `length`.
    columns
        Columns with unusual names, by role, as in `{"hole": "BHID", "survey.depth": "AT"}`.
    rock, no_rock
        The column of rock types, at whose contacts composites end; or composite across them.
    grades
        The default is every other column of numbers.
    dip_down
        The dips that point down: "positive", "negative" or "both". The default is what the tables show.
    keep_outlying
        Use collars that lie far from the rest.
    missing
        Numbers or words that mean no value, beyond the built-in ones.
    separator, decimal, encoding
        Of the files. By default they are detected.
    overwrite
        Replace the output if it exists.

    Returns
    -------
    pandas.DataFrame
        A row per composite: hole, x, y, z, from, to, length, any rock, and the grades and their lengths.
        `attrs["problems"]` lists what was wrong, and what was done about it.
    """
    from pandas import DataFrame

    expect(Real, "Give a number.", length=length, min_length=0 if min_length is None else min_length)
    expect(Mapping | None, 'Give a dictionary, as in {"hole": "BHID"}.', columns=columns)
    dialect = {"separator": separator, "decimal": decimal, "encoding": encoding}
    expect(str | None, "Give a text, or None to have it detected.", **dialect)
    pairs = [*(columns or {}).items(), *[("rock", rock)] * (rock is not None)]
    roles = parse_roles([f"{role}={name}" for role, name in pairs], ROLE_OPTIONS)
    choices = as_texts(grades), no_rock, dip_down, keep_outlying, as_texts(missing), dialect
    request = Compositing(collar, assay, length, survey, min_length, roles, *choices)
    path = None if output is None else expanded(output)
    header, rows, problems, _ = composite_holes(request, path, overwrite)
    frame = DataFrame(rows, columns=header)
    frame.attrs["problems"] = [each._asdict() for each in problems]
    return frame


def composite_holes(
    request: Compositing, output: Path | None, overwrite: bool = False
) -> tuple[list[str], list[list[Any]], list[Finding], "Balance"]:
    """The header, rows, problems and balance. With an `output`, the rows and the problems are written too."""
    check_destinations(
        [output, problems_path(output)] if output else [], overwrite, [*request.files.values()]
    )
    journal, findings = Journal(), Findings()
    with advising_options():
        sheets = read_sheets(request)
        for sheet in sheets.values():
            roles = ", ".join(f"{role} = {name}" for role, name in sheet.columns.items())
            journal.note(f"{sheet.table.path.name}: {len(sheet.table):,} rows; {roles}.")
        assays = Assays(sheets["assay"], request, findings, journal)
        header = _header(assays)
        _check_size(assays, request)
        deepest = float(np.median(assays.bottoms[assays.valid]))
        collars = read_collars(sheets["collar"], sheets["assay"], deepest, request.keep_outlying, findings)
        surveys = Surveys(sheets, (assays.tops + assays.bottoms) / 2, request.dip_down, findings, journal)
    _match_holes(sheets, findings)

    balance = Balance(assays.names)
    rows: list[list[Any]] = []
    balance.assays += metal(assays.lengths, assays.grades)
    for key, own in sheets["assay"].rows.items():
        if key in collars and (stations := surveys.of(key)):
            rows.extend(_hole(key, collars[key], stations, assays, request, balance))
        else:
            balance.unplaced += metal(assays.lengths[own], assays.grades[own])

    for sheet in sheets.values():
        journal.notes(sheet.table.path.name, map(in_options, sheet.table.notes))
    for line in findings.summary():
        journal.warn(line)
    if not rows:
        remedy = "Check that the tables name the same holes, and that --length and --min-length suit them."
        raise InputError("no composite is left", remedy, request.files["assay"])
    if output:
        problems = partial(write_csv, header=Finding._fields, rows=findings.rows)
        write_together(
            {problems_path(output): problems, output: partial(write_csv, header=header, rows=rows)}
        )
    journal.note(f"{len(rows):,} composites in {len({row[0] for row in rows}):,} holes.")
    return header, rows, findings.rows, balance


def _hole(
    key: str,
    collar: np.ndarray,
    stations: tuple[np.ndarray, np.ndarray],
    assays: Assays,
    request: Compositing,
    balance: "Balance",
) -> Iterator[list[Any]]:
    own, (rows, tops) = assays.sheet.rows[key], assays.of(key)
    if not len(rows):
        return
    hidden = np.setdiff1d(own, rows)
    balance.overlaps += metal(assays.lengths[hidden], assays.grades[hidden])
    balance.overlaps += metal(tops - assays.tops[rows], assays.grades[rows])
    cut = compositing.composite(
        tops, assays.bottoms[rows], assays.rocks[rows], assays.grades[rows], request.length
    )
    slack = compositing.ROUNDING * request.length
    least = max(request.shortest - slack, slack)
    graded = cut.assayed >= least
    balance.composites += (cut.metal * graded).sum(axis=0)
    balance.short += (cut.metal * ~graded).sum(axis=0)
    grades = np.divide(cut.metal, cut.assayed, out=np.full(graded.shape, np.nan), where=graded)
    places = collar + offsets(*stations, (cut.tops + cut.bottoms) / 2)
    numbers = np.column_stack(
        [places.round(6), cut.tops, cut.bottoms, cut.lengths, grades, np.where(graded, cut.assayed, np.nan)]
    )
    name, has_rock = assays.sheet.holes[own[0]], "rock" in assays.sheet.columns
    for at in np.flatnonzero(graded.any(axis=1) | ((cut.rocks != "") & (cut.lengths >= least))):
        cells = [float(f"{value + 0.0:.13g}") for value in numbers[at].tolist()]
        yield [name, *cells[:6], *[cut.rocks[at]] * has_rock, *cells[6:]]


def _header(assays: Assays) -> list[str]:
    header = ["hole", "x", "y", "z", "from", "to", "length", *["rock"] * ("rock" in assays.sheet.columns)]
    header += [*assays.names, *(f"{name}_length" for name in assays.names)]
    name, count = Counter(header).most_common(1)[0]
    if count > 1:
        remedy = "Rename the column, or leave it out of --grades."
        raise InputError(f"the output would have two columns {name!r}", remedy, assays.sheet.table.path)
    return header


def _check_size(assays: Assays, request: Compositing) -> None:
    if not assays.valid.any():
        remedy = "Check the columns of from and to."
        raise InputError("no interval ends below its start", remedy, request.files["assay"])
    if assays.lengths.sum() > MOST_COMPOSITES * request.length:
        line = assays.sheet.table.lines[assays.lengths.argmax()]
        remedy = f"Give a greater --length, or check the longest interval, on line {line}."
        raise InputError(
            f"there would be over {MOST_COMPOSITES:,} composites", remedy, request.files["assay"]
        )


def _match_holes(sheets: Mapping[str, Sheet], findings: Findings) -> None:
    collar = sheets["collar"]
    for sheet in sheets.values():
        for key, rows in sheet.rows.items():
            if not key:
                for row in rows:
                    findings.add("row without a hole", sheet, row, "no name", "the row is left out")
            elif key not in collar.rows:
                detail = f"not in {collar.table.path.name}; rows: {len(rows):,}"
                findings.add("unknown hole", sheet, rows[0], detail, "its rows are left out")
            elif sheet is collar and key not in sheets["assay"].rows:
                findings.add("hole without assays", sheet, rows[0], "no rows", "it has no composites")


class Balance:
    """Sums per grade. Each is added up on its own, so that their agreement is a check."""

    def __init__(self, names: Sequence[str]):
        self.names = names
        self.assays, self.composites, self.short, self.overlaps, self.unplaced = np.zeros((5, len(names)))

    def describe(self) -> str:
        sums = (self.assays, self.composites, self.short, self.overlaps, self.unplaced)
        width = max(map(len, ["Length x grade", *self.names]))
        titles = ("assays", "= composites", "+ too short", "+ overlaps", "+ holes left out")
        lines = [f"{'Length x grade':{width}}" + "".join(f"{title:>18}" for title in titles)]
        for at, name in enumerate(self.names):
            lines.append(f"{name:{width}}" + "".join(f"{each[at]:18.10g}" for each in sums))
        return "\n".join(lines)


def metal(lengths: np.ndarray, grades: np.ndarray) -> np.ndarray:
    return np.nansum(lengths[:, None] * grades, axis=0)
